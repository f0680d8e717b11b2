"""`python -m qiskit_mpo`: the paper's two large experiments, beside Aer if it is installed."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Sequence

from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2

from .library import adder_network_circuit, qft_circuit
from .provider.backend import MPOSimulator

SHOTS = 1000
SHOWN_BITS = 24


def _experiments() -> Iterator[tuple[str, QuantumCircuit]]:
    start = QuantumCircuit(128)
    start.x(range(0, 128, 3))
    yield "QFT of a basis state", _measured(start.compose(qft_circuit(128)), range(128))
    for adders in (2, 25):
        start = QuantumCircuit(3 * adders + 1)
        start.h([qubit for qubit in range(3 * adders) if qubit % 3])
        network = start.compose(adder_network_circuit(adders))
        yield f"{adders} full adders on all inputs", _measured(network, range(0, 3 * adders + 1, 3))


def _measured(circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    measured = QuantumCircuit(circuit.num_qubits, len(qubits)).compose(circuit)
    measured.measure(qubits, range(len(qubits)))
    return measured


def _report(name: str, backend: BackendV2, circuit: QuantumCircuit) -> None:
    start = time.perf_counter()
    counts = backend.run(circuit, shots=SHOTS, seed_simulator=1).result().get_counts()
    seconds = time.perf_counter() - start
    if len(counts) <= 8:
        shown = "  ".join(f"{key}: {count}" for key, count in sorted(counts.items()))
    else:
        ((key, count),) = Counter(counts).most_common(1)
        shown = f"{len(counts)} outcomes, such as {key[:SHOWN_BITS]}...: {count}"
    print(f"  {name:<14}{seconds:8.3f} s   {shown}", flush=True)


def main() -> None:
    backend = MPOSimulator()
    try:
        from qiskit_aer import AerSimulator

        aer = AerSimulator(method="matrix_product_state")
    except ImportError:
        aer = None
        print('To see Aer beside it: pip install "qiskit-mpo[aer]"')
    for title, circuit in _experiments():
        print(f"\n{title}: {circuit.num_qubits} qubits, {SHOTS} shots")
        _report("MPOSimulator", backend, transpile(circuit, backend, optimization_level=0))
        if aer:
            # Aer runs these gates as they are, but `transpile` refuses it so many qubits.
            _report("Aer (MPS)", aer, circuit)


if __name__ == "__main__":
    main()

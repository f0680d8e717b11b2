"""The true infidelity over the estimated one: `python -m benchmarks.accuracy`. It needs Aer."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_aer.library import SaveStatevector

from qiskit_mpo import MPOSimulator, TruncationWarning

from . import workloads as w

LIMITS = [
    *({"matrix_product_state_max_bond_dimension": 2**bits} for bits in range(1, 7)),
    *({"matrix_product_state_truncation_threshold": weight} for weight in (1e-3, 1e-5)),
]
# Outside of these, the estimate means little or the loss is no concern.
FIDELITIES = 0.5, 1 - 1e-6


def _ratios(circuit: QuantumCircuit) -> Iterator[float]:
    circuit = circuit.remove_final_measurements(inplace=False)
    truth = Statevector(circuit).data
    circuit.append(SaveStatevector(circuit.num_qubits), circuit.qubits)
    for limit in LIMITS:
        result = MPOSimulator(form="mps", **limit).run(circuit, shots=1).result()
        fidelity = abs(np.vdot(truth, result.get_statevector().data)) ** 2
        metadata = result.results[0].metadata
        if metadata["fidelity_lower_bound"] > fidelity + 1e-12:
            raise AssertionError(f"The lower bound fails under {limit}.")
        if FIDELITIES[0] < fidelity < FIDELITIES[1]:
            yield (1 - fidelity) / (1 - metadata["fidelity_estimate"])


def _ising(
    shapes: Iterable[tuple[int, int]], runs: list[tuple[int, float]]
) -> list[QuantumCircuit]:
    graphs = [rx.generators.grid_graph(*shape) for shape in shapes]
    return [
        w.kicked_ising(len(graph), list(graph.edge_list()), steps, angle, angle)
        for graph in graphs
        for steps, angle in runs
    ]


def _qaoa(n: int, layers: int) -> QuantumCircuit:
    circuit = w.qaoa_cubic(n).remove_final_measurements(inplace=False)
    for item in circuit.data[n:] * (layers - 1):
        circuit.append(item)
    return circuit


def main() -> None:
    warnings.simplefilter("ignore", TruncationWarning)
    grids = (4, 4), (4, 5)
    families = {
        "Random brickwork, quantum volume": [
            *(w.brickwork(n, 0, depth) for n in (14, 20) for depth in (10, 20)),
            w.quantum_volume(14),
        ],
        "QAOA, one to three layers": [_qaoa(n, layers) for n in (14, 20) for layers in (1, 2, 3)],
        "Ising grid, 6 to 12 steps of angle 0.3": _ising(grids, [(6, 0.3), (12, 0.3)]),
        "Ising grid or chain, 12 to 40 steps of angle 0.15 to 0.2": _ising(
            [grids[0], (1, 18)], [(12, 0.2), (20, 0.15), (40, 0.2)]
        ),
    }
    for name, circuits in families.items():
        ratios = [ratio for circuit in circuits for ratio in _ratios(circuit)]
        print(f"| {name} | {min(ratios):.1f} to {max(ratios):.1f} |", flush=True)


if __name__ == "__main__":
    main()

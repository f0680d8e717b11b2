"""How each simulator is run. All get the same bond cap and threshold, and every core.

An adapter does the untimed work, such as converting the circuit, and returns the call to time.
That call gives counts in Qiskit's bit order, or expectation values, and a fidelity if it has one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import metadata
from typing import Any, NamedTuple, TypeAlias
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.quantum_info import SparsePauliOp

from .cases import Case

Run: TypeAlias = Callable[[], tuple[Any, float | None]]

PLAIN_GATES = ["u3", "h", "x", "rx", "ry", "rz", "cx", "cz", "cp", "cry", "ccx"]
WIDEST_STATEVECTOR = 28
# This helps Aer on some cases and not on others, so it runs with and without it.
# mps_lapack=True is left out, as Aer 0.18 then crashes on most entangled cases.
AER_TUNING = {"mps_sample_measure_algorithm": "mps_probabilities"}


class UnsupportedError(Exception):
    """The simulator does not take this kind of case, or has no adapter for it."""


def _options(case: Case) -> dict[str, Any]:
    options: dict[str, Any] = {
        "matrix_product_state_max_bond_dimension": case.max_bond,
        "matrix_product_state_truncation_threshold": case.threshold,
    }
    if case.noisy:
        from qiskit_aer.noise import NoiseModel, depolarizing_error

        options["noise_model"] = model = NoiseModel()
        model.add_all_qubit_quantum_error(depolarizing_error(0.0005, 1), ["u"])
        model.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), ["cz"])
        model.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])
    return options


def _sampling(backend: Any, case: Case, circuit: QuantumCircuit) -> Run:
    def run() -> tuple[Any, float | None]:
        result = backend.run(circuit, shots=case.shots, seed_simulator=1).result()
        own = getattr(result.results[0], "metadata", None) or {}
        return result.get_counts(), own.get("fidelity_estimate")

    return run


def _estimating(estimator: Any, case: Case, circuit: QuantumCircuit) -> Run:
    """An Ising ring with a transverse field: two terms for each qubit."""
    n = circuit.num_qubits
    terms = [term for q in range(n) for term in (("ZZ", [q, (q + 1) % n], 1), ("X", [q], 0.5))]
    values = np.random.default_rng(1).uniform(0, 2 * np.pi, (case.sweep, circuit.num_parameters))
    pub = circuit, SparsePauliOp.from_sparse_list(terms, n), values
    return lambda: (estimator.run([pub]).result()[0].data.evs, None)


def _plain(case: Case, circuit: QuantumCircuit) -> QuantumCircuit:
    if case.noisy or case.sweep or circuit.has_control_flow_op():
        raise UnsupportedError
    return transpile(circuit, basis_gates=PLAIN_GATES, optimization_level=0)


def _mpo(case: Case, circuit: QuantumCircuit, **more: Any) -> Run:
    from qiskit_mpo import MPOSimulator
    from qiskit_mpo.primitives import EstimatorV2

    backend = MPOSimulator(**_options(case), **more)
    if case.sweep:
        return _estimating(EstimatorV2.from_backend(backend), case, circuit)
    return _sampling(backend, case, circuit)


def _no_grouping(case: Case, circuit: QuantumCircuit) -> Run:
    """Each process runs one simulator, so a patch need not be undone."""
    from qiskit_mpo.compiler import _group, chain

    mock.patch.object(chain, "group", partial(_group.group, singly=True)).start()
    return _mpo(case, circuit)


def _no_fusion(case: Case, circuit: QuantumCircuit) -> Run:
    from qiskit_mpo.compiler import chain
    from qiskit_mpo.states.chain import apply

    mock.patch.object(chain, "fuse_for_free", lambda tape, stops, *_: (tape, stops)).start()
    mock.patch.object(apply._LargeBonds, "_product_rank", return_value=1).start()
    return _mpo(case, circuit)


def _aer(case: Case, circuit: QuantumCircuit, method: str, **tuning: Any) -> Run:
    from qiskit_aer import AerSimulator
    from qiskit_aer.primitives import EstimatorV2

    if method == "statevector" and circuit.num_qubits > WIDEST_STATEVECTOR:
        raise UnsupportedError
    backend = AerSimulator(method=method, **_options(case), **tuning)
    known = {*backend.operation_names, "measure", "barrier"}
    if not known.issuperset(circuit.count_ops()):
        basis = sorted(known & {*PLAIN_GATES, "p"})
        circuit = transpile(circuit, basis_gates=basis, optimization_level=0)
    if case.sweep:
        return _estimating(EstimatorV2.from_backend(backend), case, circuit)
    return _sampling(backend, case, circuit)


def _maestro(case: Case, circuit: QuantumCircuit) -> Run:
    import maestro

    config = maestro.SimulatorConfig(
        simulation_type=maestro.SimulationType.MatrixProductState,
        max_bond_dimension=case.max_bond,
        singular_value_threshold=case.threshold,
    )
    native = maestro.QasmToCirc().parse_and_translate(qasm2.dumps(_plain(case, circuit)))
    return lambda: (maestro.simple_execute(native, config, shots=case.shots)["counts"], None)


def _qevedo(case: Case, circuit: QuantumCircuit) -> Run:
    from qevedo import simulator

    native = simulator.Circuit.from_qasm(qasm2.dumps(_plain(case, circuit)))
    limits = {"max_bond_dimension": case.max_bond or 4096, "truncation_threshold": case.threshold}

    def run() -> tuple[Any, float | None]:
        result = simulator.run(native, case.shots, backend="mps", **limits)
        return result.counts, result.fidelity

    return run


def _ddsim(case: Case, circuit: QuantumCircuit) -> Run:
    from mqt.ddsim import DDSIMProvider

    if case.noisy or case.sweep or "unitary" in circuit.count_ops():
        circuit = _plain(case, circuit)
    return _sampling(DDSIMProvider().get_backend("qasm_simulator"), case, circuit)


class Simulator(NamedTuple):
    package: str
    prepare: Callable[[Case, QuantumCircuit], Run]
    # Whether its keys have clbit 0 first.
    reversed_keys: bool = False


SIMULATORS = {
    "mpo": Simulator("qiskit-mpo", _mpo),
    "no_grouping": Simulator("qiskit-mpo", _no_grouping),
    "no_ordering": Simulator("qiskit-mpo", partial(_mpo, qubit_order="given")),
    "no_fusion": Simulator("qiskit-mpo", _no_fusion),
    "aer_mps": Simulator("qiskit-aer", partial(_aer, method="matrix_product_state")),
    "aer_tuned": Simulator(
        "qiskit-aer", partial(_aer, method="matrix_product_state", **AER_TUNING)
    ),
    "aer_statevector": Simulator("qiskit-aer", partial(_aer, method="statevector")),
    "maestro": Simulator("qoro-maestro", _maestro, reversed_keys=True),
    "qevedo": Simulator("qevedo-simulator", _qevedo),
    "ddsim": Simulator("mqt.ddsim", _ddsim),
}


def version_of(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None

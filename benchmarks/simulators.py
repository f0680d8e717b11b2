"""How each simulator is run. All get the same bond cap and threshold, and every core.

An adapter does the untimed work, such as converting the circuit, and returns the call to time.
That call gives counts in Qiskit's bit order, or expectation values, and its metadata.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from importlib import metadata
from typing import Any, NamedTuple, TypeAlias
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit, qasm2, transpile
from threadpoolctl import threadpool_limits

from . import noises
from .cases import Case

# What is timed once a simulator is set up. It returns the answer and its metadata.
TimedCall: TypeAlias = Callable[[], tuple[Any, Mapping[str, Any]]]

PLAIN_GATES = ["u3", "h", "s", "t", "x", "rx", "ry", "rz", "cx", "cz", "cp", "cry", "ccx"]
# This helps Aer on some cases and not on others, so it runs with and without it.
# mps_lapack=True is left out, as Aer 0.18 then crashes on most entangled cases.
AER_TUNING = {"mps_sample_measure_algorithm": "mps_probabilities"}
QUIMB_BOND = 16


class UnsupportedError(Exception):
    """The simulator does not take this kind of case, or has no adapter for it."""


def _options(case: Case) -> dict[str, Any]:
    options: dict[str, Any] = {
        "matrix_product_state_max_bond_dimension": case.max_bond,
        "matrix_product_state_truncation_threshold": case.threshold,
    }
    if case.noise:
        options["noise_model"] = case.noise(case.size)
    return options


def _sampling(backend: Any, case: Case, circuit: QuantumCircuit) -> TimedCall:
    def run() -> tuple[Any, Mapping[str, Any]]:
        result = backend.run(circuit, shots=case.shots, seed_simulator=1).result()
        return result.get_counts(), getattr(result.results[0], "metadata", None) or {}

    return run


def _pub(case: Case, circuit: QuantumCircuit) -> tuple[QuantumCircuit, Any, Any]:
    circuit = circuit.remove_final_measurements(inplace=False)
    values = np.random.default_rng(1).uniform(0, 2 * np.pi, (case.sweep, circuit.num_parameters))
    return circuit, case.observable(circuit), values


def _estimating(estimator: Any, case: Case, circuit: QuantumCircuit) -> TimedCall:
    pub = _pub(case, circuit)

    def run() -> tuple[Any, Mapping[str, Any]]:
        result = estimator.run([pub]).result()[0]
        return result.data.evs, result.metadata

    return run


def _plain(case: Case, circuit: QuantumCircuit) -> QuantumCircuit:
    if case.noise or case.sweep or circuit.has_control_flow_op():
        raise UnsupportedError
    return transpile(circuit, basis_gates=PLAIN_GATES, optimization_level=0)


def _mpo(case: Case, circuit: QuantumCircuit, **more: Any) -> TimedCall:
    from qiskit_mpo import MPOSimulator
    from qiskit_mpo.primitives import EstimatorGradient, EstimatorV2

    backend = MPOSimulator(**_options(case), form=case.form, target_error=case.target_error, **more)
    if case.gradient:
        gradient, pub = EstimatorGradient(EstimatorV2.from_backend(backend)), _pub(case, circuit)

        def run() -> tuple[Any, Mapping[str, Any]]:
            result = gradient.run(*pub).result()
            return result.gradients[0], result.metadata[0]

        return run
    if case.sweep:
        return _estimating(EstimatorV2.from_backend(backend), case, circuit)
    return _sampling(backend, case, circuit)


def _no_grouping(case: Case, circuit: QuantumCircuit) -> TimedCall:
    """Each process runs one simulator, so a patch need not be undone."""
    from qiskit_mpo.compiler import _group, chain

    mock.patch.object(chain, "group", partial(_group.group, singly=True)).start()
    return _mpo(case, circuit)


def _no_fusion(case: Case, circuit: QuantumCircuit) -> TimedCall:
    from qiskit_mpo.compiler import chain
    from qiskit_mpo.states.chain import apply

    mock.patch.object(chain, "fuse_for_free", lambda tape, stops, *_: (tape, stops)).start()
    mock.patch.object(apply._LargeBonds, "_product_rank", return_value=1).start()
    return _mpo(case, circuit)


def _aer(case: Case, circuit: QuantumCircuit, method: str, **tuning: Any) -> TimedCall:
    from qiskit_aer import AerSimulator
    from qiskit_aer.primitives import EstimatorV2

    backend = AerSimulator(method=method, **_options(case), **tuning)
    known = {*backend.operation_names, "measure", "barrier"}
    if not (case.noise or known.issuperset(circuit.count_ops())):
        basis = sorted(known & {*PLAIN_GATES, "p"})
        circuit = transpile(circuit, basis_gates=basis, optimization_level=0)
    if case.sweep:
        return _estimating(EstimatorV2.from_backend(backend), case, circuit)
    return _sampling(backend, case, circuit)


def _maestro(case: Case, circuit: QuantumCircuit) -> TimedCall:
    import maestro

    config = maestro.SimulatorConfig(
        simulation_type=maestro.SimulationType.MatrixProductState,
        max_bond_dimension=case.max_bond,
        singular_value_threshold=case.threshold,
    )
    native = maestro.QasmToCirc().parse_and_translate(qasm2.dumps(_plain(case, circuit)))
    return lambda: (maestro.simple_execute(native, config, shots=case.shots)["counts"], {})


def _qevedo(case: Case, circuit: QuantumCircuit, method: str) -> TimedCall:
    from qevedo import simulator

    native = simulator.Circuit.from_qasm(qasm2.dumps(_plain(case, circuit)))
    limits = {"max_bond_dimension": case.max_bond or 4096, "truncation_threshold": case.threshold}

    def run() -> tuple[Any, Mapping[str, Any]]:
        result = simulator.run(native, case.shots, backend=method, precision="double", **limits)
        return result.counts, {"fidelity_estimate": result.fidelity}

    return run


def in_stim(circuit: QuantumCircuit, is_noisy: bool) -> Any:
    """A circuit that writes its clbits in order. Its noise is `noises.pauli`."""
    import stim

    names, lines = {"h": "H", "s": "S", "cx": "CX", "measure": "M", "reset": "R"}, []
    if not names.keys() >= circuit.count_ops().keys() - {"barrier"}:
        raise UnsupportedError
    for item in circuit.data:
        qubits = " ".join(str(circuit.find_bit(qubit).index) for qubit in item.qubits)
        lines += [f"{names[item.name]} {qubits}"] if item.name != "barrier" else []
        if is_noisy and item.name == "cx":
            lines.append(f"DEPOLARIZE2({noises.PAULI_RATE}) {qubits}")
    return stim.Circuit("\n".join(lines))


def _stim(case: Case, circuit: QuantumCircuit) -> TimedCall:
    if case.noise not in (None, noises.pauli):
        raise UnsupportedError
    native = in_stim(circuit, bool(case.noise))

    def run() -> tuple[Any, Mapping[str, Any]]:
        letters = native.compile_sampler().sample(case.shots).view(np.uint8) | ord("0")
        return Counter(row.tobytes().decode() for row in letters), {}

    return run


def _ddsim(case: Case, circuit: QuantumCircuit) -> TimedCall:
    from mqt.ddsim import DDSIMProvider

    if case.noise or case.sweep or "unitary" in circuit.count_ops():
        circuit = _plain(case, circuit)
    return _sampling(DDSIMProvider().get_backend("qasm_simulator"), case, circuit)


def _monoprop(case: Case, circuit: QuantumCircuit) -> TimedCall:
    """It drops coefficients under 1e-8, and no string for its length."""
    import monoprop
    from monoprop import qiskit_conversion as convert

    if not case.sweep:
        raise UnsupportedError
    circuit, observable, _ = _pub(case, circuit)
    gates, start = (
        convert.from_qiskit_circuit(circuit, []),
        convert.from_qiskit_operator(observable),
    )

    def run() -> tuple[Any, Mapping[str, Any]]:
        strings = monoprop.PauliPropagator(start, [], cutoff=circuit.num_qubits, lower_atol=1e-8)
        strings.propagate(gates)
        return np.array([strings.expectation_value()]), {}

    return run


def _quimb(case: Case, circuit: QuantumCircuit) -> TimedCall:
    """Simple update for one Z, at a bond that meets the target. It is faster on one thread."""
    from quimb import pauli, tensor

    if not case.sweep:
        raise UnsupportedError
    threadpool_limits(1)
    circuit, observable, _ = _pub(case, circuit)
    ((_, observed, _),) = observable.to_sparse_list()
    pins = [[circuit.find_bit(qubit).index for qubit in item.qubits] for item in circuit.data]
    edges = sorted({(min(qubits), max(qubits)) for qubits in pins if len(qubits) == 2})
    pairs = zip(circuit.data, pins, strict=True)
    gates = [tensor.Gate.from_raw(item.matrix, qubits[::-1]) for item, qubits in pairs]

    def run() -> tuple[Any, Mapping[str, Any]]:
        network = tensor.CircuitPEPSSimpleUpdate(edges=edges, max_bond=QUIMB_BOND)
        network.apply_gates(gates)
        network.equilibrate(max_iterations=10, tol=1e-4)
        return np.real([network.local_expectation(np.array(pauli("Z")), tuple(observed))]), {}

    return run


def _qulacs(case: Case, circuit: QuantumCircuit) -> TimedCall:
    """Its adjoint gradient, for plain rotations. They turn the other way than Qiskit's."""
    import qulacs

    if not case.gradient or circuit.num_qubits > 30:
        raise UnsupportedError
    circuit, observable, (values,) = _pub(case, circuit)
    native, columns = qulacs.ParametricQuantumCircuit(circuit.num_qubits), []
    for item in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        if item.params:
            columns.append(circuit.parameters.data.index(item.params[0]))
            axis = "XYZ".index(item.name[1].upper()) + 1
            native.add_parametric_multi_Pauli_rotation_gate(qubits, [axis], -values[columns[-1]])
        else:
            {"cx": native.add_CNOT_gate, "cz": native.add_CZ_gate}[item.name](*qubits)
    energy = qulacs.Observable(circuit.num_qubits)
    for letters, qubits, factor in observable.to_sparse_list():
        energy.add_operator(factor.real, " ".join(map("{} {}".format, letters, qubits)))
    return lambda: (-np.bincount(columns, native.backprop(energy)), {})


class Simulator(NamedTuple):
    package: str
    prepare: Callable[[Case, QuantumCircuit], TimedCall]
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
    "aer": Simulator("qiskit-aer", partial(_aer, method="automatic")),
    "maestro": Simulator("qoro-maestro", _maestro, reversed_keys=True),
    "qevedo_mps": Simulator("qevedo-simulator", partial(_qevedo, method="mps")),
    "qevedo": Simulator("qevedo-simulator", partial(_qevedo, method="auto")),
    "stim": Simulator("stim", _stim, reversed_keys=True),
    "ddsim": Simulator("mqt.ddsim", _ddsim),
    "monoprop": Simulator("monoprop", _monoprop),
    "quimb": Simulator("quimb", _quimb),
    "qulacs": Simulator("qulacs", _qulacs),
}


def version_of(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None

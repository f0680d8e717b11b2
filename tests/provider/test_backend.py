import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, QFTGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2, JobV1, QiskitBackendNotFoundError
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator, noise

from qiskit_mpo import InputError, MPOProvider, MPOSimulator, library
from qiskit_mpo.provider.options import merged, settings_of

from ..circuits import layered
from ..reference import assert_samples, measured, run

CAP = "matrix_product_state_max_bond_dimension"
BELL = measured(library.bell_circuit())


def test_provider():
    (backend,) = MPOProvider().backends()
    assert isinstance(backend, BackendV2)
    assert isinstance(MPOProvider().get_backend("mpo_simulator").run(BELL), JobV1)
    assert MPOProvider().backends("other") == []
    with pytest.raises(QiskitBackendNotFoundError):
        MPOProvider().get_backend("other")


@pytest.mark.parametrize("level", range(4))
def test_transpile_has_no_width_limit(level):
    circuit = library.ghz_circuit(150)
    circuit.mcx(list(range(149)), 149)
    circuit.append(QFTGate(5), range(5))
    circuit.append(QFTGate(5).inverse(), range(5))
    circuit.append(PauliEvolutionGate(SparsePauliOp("Z" * 40), 0.3), range(40))
    compiled = transpile(measured(circuit), MPOSimulator(), optimization_level=level)
    assert compiled.num_qubits == 150
    assert set(run(compiled).get_counts()) == {"0" * 150, "0" + "1" * 149}


def test_options_belong_to_the_run():
    backend = MPOSimulator(shots=10)
    first = backend.run(BELL, shots=7)
    backend.set_options(shots=3)
    assert [job.result().results[0].shots for job in (first, backend.run(BELL))] == [7, 3]
    backend.clear_options()
    assert backend.options.shots == 1024


@pytest.mark.parametrize(
    "duplicate",
    [
        copy.deepcopy,
        lambda backend: pickle.loads(pickle.dumps(backend)),
        lambda backend: MPOSimulator(**copy.deepcopy(backend.options)),
    ],
)
@pytest.mark.parametrize("is_given", [False, True])
def test_a_default_is_told_from_the_same_number_given(duplicate, is_given):
    defaults = {"shots": 1024, "matrix_product_state_truncation_threshold": 1e-16}
    backend = duplicate(MPOSimulator(**defaults) if is_given else MPOSimulator())
    assert {name: backend.options[name] for name in defaults} == defaults
    settings = settings_of(merged(vars(backend.options), {}))
    assert settings.may_add_shots == settings.is_truncation_unset == (not is_given)


def test_every_option_of_aer_is_accepted():
    options = dict(AerSimulator(method="matrix_product_state").options.items())
    assert sum(MPOSimulator(**options).run(BELL).result().get_counts().values()) == 1024


def test_the_circuit_is_neither_changed_nor_read_late():
    circuit = measured(layered("brickwork", 12, 8))
    before = circuit.copy()
    job = MPOSimulator(seed_simulator=1).run(circuit)
    assert circuit == before
    circuit.clear()
    assert job.result().get_counts() == run(before).get_counts()


def test_seeds():
    circuit = measured(layered("brickwork", 16, 14))
    one, two = (run(circuit, max_parallel_threads=n, shots=3000, memory=True) for n in (1, 2))
    assert one.get_memory() == two.get_memory()
    first, second = run([circuit, circuit]).get_counts()
    assert first != second
    assert run(circuit, seed_simulator=2).get_counts() != first


def test_a_backend_can_be_pickled():
    backend = pickle.loads(pickle.dumps(MPOSimulator(shots=5)))
    assert backend.run(BELL).result().results[0].shots == 5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shots": 0}, "shots"),
        ({"shots": 2.5}, "shots"),
        ({"shots": True}, "shots"),
        ({CAP: 0}, CAP),
        ({"matrix_product_state_truncation_threshold": float("nan")}, "threshold"),
        ({"device": "GPU"}, "'CPU'"),
        ({"shot": 5}, "Did you mean 'shots'"),
        ({"max_bond": 5}, f"Did you mean '{CAP}'"),
        ({"precision": "half"}, "precision"),
        ({"target_fidelity": 1.5}, "target_fidelity"),
        ({"noise_model": "depolarizing"}, "NoiseModel"),
        ({"executor": 4}, "Executor"),
        ({"qubit_order": "best"}, "qubit_order"),
        ({"qubit_order": [0, 0]}, "each of the circuit's 2 qubits once"),
        ({"shots": 10**15}, "fewer shots"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(QiskitError, match=cause):
        run(BELL, **options)
    with pytest.raises(QiskitError, match=cause):
        MPOSimulator(**options).run(BELL).result()


def _with(operation):
    circuit = QuantumCircuit(2)
    circuit.append(operation, range(operation.num_qubits))
    return measured(circuit)


def _rotation(angle):
    circuit = QuantumCircuit(1)
    circuit.rx(angle, 0)
    return measured(circuit)


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        (_rotation(Parameter("theta")), "unbound parameters: theta"),
        (_rotation(float("nan")), "finite"),
        (_rotation(float("inf")), "finite"),
        (_with(Gate("h", 1, [])), "opaque"),
        (_with(UnitaryGate(np.ones((2, 2)), check_input=False)), "not unitary"),
        ("OPENQASM 2.0;", "not str"),
        ([BELL, None], "not NoneType"),
    ],
)
def test_bad_circuits(circuit, cause):
    with pytest.raises(InputError, match=cause):
        run(circuit)


def test_a_gate_named_like_a_standard_one_keeps_its_own_meaning():
    impostor = QuantumCircuit(1, name="h")
    impostor.x(0)
    assert run(_with(impostor.to_gate()), shots=9).get_counts() == {"01": 9}


def test_binds_into_a_controlled_phase():
    t, circuit = Parameter("t"), QuantumCircuit(2)
    circuit.x(1)
    circuit.h(0)
    circuit.cp(t, 1, 0)
    circuit.h(0)
    result = run(measured(circuit), parameter_binds=[{t: [0, np.pi]}], shots=8)
    assert result.get_counts() == [{"10": 8}, {"11": 8}]


def test_binds_inside_control_flow_and_for_several_circuits():
    angles, circuit = ParameterVector("a", 2), QuantumCircuit(2, 2)
    circuit.rx(angles[0], 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(2 * angles[1], 1)
    circuit.measure(1, 1)
    binds = [{angles: [[0, 1], [np.pi, 0], [np.pi, np.pi / 2]]}, {}]
    counts = run([circuit, _rotation(np.pi)], parameter_binds=binds, shots=4).get_counts()
    assert counts == [{"00": 4}, {"01": 4}, {"11": 4}, {"1": 4}]


def test_bad_binds():
    t, other = Parameter("t"), Parameter("other")
    for binds, cause in [
        ({t: [1]}, "must be a list"),
        ([{t: [1]}, {t: [1]}], "2 for 1 circuits"),
        ([{other: [1]}], "unbound parameters: t"),
        ([{t: [float("nan")]}], "finite real"),
        ([{t: []}], "finite real"),
    ]:
        with pytest.raises(InputError, match=cause):
            run(_rotation(t), parameter_binds=binds)


def test_from_backend_matches_aer():
    device = GenericBackendV2(3, seed=4)
    circuit = library.ghz_circuit(3)
    circuit.delay(400_000, 1)
    ours = MPOSimulator.from_backend(device, seed_simulator=1)
    compiled = transpile(measured(circuit), ours, seed_transpiler=1)
    assert set(compiled.count_ops()) <= {*device.operation_names, "barrier"}
    aer = AerSimulator.from_backend(device, method="density_matrix", seed_simulator=1)
    truth = aer.run(compiled, shots=10**6).result().get_counts()
    assert truth["101"] > 50_000  # the delay's relaxation
    counts = ours.run(compiled, shots=5000).result().get_counts()
    assert_samples(counts, {int(key, 2): count / 10**6 for key, count in truth.items()})


def test_a_noise_model_or_a_coupling_map_shapes_the_target():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), "cx")
    circuit = QuantumCircuit(3)
    circuit.cz(0, 2)
    assert "cx" in transpile(circuit, MPOSimulator(noise_model=model)).count_ops()
    line = MPOSimulator(coupling_map=[[0, 1], [1, 2]], basis_gates=["u", "cx"])
    assert set(line.coupling_map.get_edges()) == {(0, 1), (1, 2)}
    assert set(transpile(circuit, line).count_ops()) == {"u", "cx"}


@pytest.mark.parametrize(
    "shape", [{"basis_gates": "cx"}, {"basis_gates": 5}, {"n_qubits": -3}, {"coupling_map": "abc"}]
)
def test_a_target_that_cannot_be_built_is_refused_at_once(shape):
    with pytest.raises(InputError, match=next(iter(shape))):
        MPOSimulator(**shape)


def test_basis_gates_are_never_passed_over_in_silence():
    with pytest.warns(UserWarning, match="cnot"):
        assert "u" in MPOSimulator(basis_gates=np.array(["u", "cnot"])).operation_names
    with pytest.warns(UserWarning, match="overrides basis_gates"):
        MPOSimulator(target=GenericBackendV2(2).target, basis_gates=["u", "cz"])

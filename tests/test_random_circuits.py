"""Random circuits through the whole pipeline, against dense algebra."""

from functools import partial, wraps

import numpy as np
import pytest
import qiskit
from hypothesis import assume, given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import (
    Operator,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_quantum_channel,
)
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise

from qiskit_mpo import InputError, MPOSimulator, circuit_to_mpo, circuit_to_mps
from qiskit_mpo.primitives import EstimatorV2

from . import reference
from .circuits import (
    add_gates,
    any_gate,
    cleaned_circuit,
    dynamic_circuit,
    layered,
    pick,
    random_circuit,
    some,
    standard_gate,
)
from .reference import Dense, assert_samples, measured, true_vector
from .tunings import lowered

seeds = st.integers(0, 2**32)


@pytest.fixture(scope="module", params=["auto", "mps", "statevector", "density_matrix"])
def form(request):
    return request.param


@pytest.fixture(scope="module")
def run(form):
    return partial(reference.run, form=form, matrix_product_state_truncation_threshold=0)


def saving(circuit, form):
    circuit = circuit.copy()
    (circuit.save_density_matrix if form == "density_matrix" else circuit.save_statevector)(
        label="it"
    )
    return circuit


def assert_state(saved, vector, atol=1e-9):
    truth = vector if saved.data.ndim == 1 else np.outer(vector, vector.conj())
    np.testing.assert_allclose(saved.data, truth, atol=atol)


def given_seeds(test):
    """Runs the test for many seeds, each with its own sizes for the engine's methods."""

    @given(seed=seeds)
    @wraps(test)
    def seeded(*, seed, **others):
        with lowered(seed):
            test(seed=seed, **others)

    return seeded


@given_seeds
def test_amplitudes(form, run, seed):
    circuit, rng = random_circuit(seed, seed % 9 + 1), np.random.default_rng(seed)
    truth = true_vector(circuit)
    for order in "auto", "given", rng.permutation(circuit.num_qubits):
        assert_state(run(saving(circuit, form), qubit_order=order).data()["it"], truth)
    result = run(saving(circuit, form), precision="single")
    assert_state(result.data()["it"], truth, atol=2e-5)
    assert form in ("auto", result.results[0].metadata["form"])


@given_seeds
def test_states(seed):
    circuit = random_circuit(seed)
    state = circuit_to_mps(circuit, matrix_product_state_truncation_threshold=0)
    np.testing.assert_allclose(state.to_vector(), true_vector(circuit), atol=1e-9)


@given_seeds
def test_saves_and_estimates_of_some_qubits(form, run, seed):
    circuit, rng = random_circuit(seed), np.random.default_rng(seed)
    state, width = Statevector(true_vector(circuit)), circuit.num_qubits
    labels = ["".join(rng.choice(list(letters), width)) for letters in ("IXYZ", "IXZ01+-rl") * 3]
    options = {"form": form, "matrix_product_state_truncation_threshold": 0}
    (result,) = EstimatorV2(options={"run_options": options}).run([(circuit, labels)]).result()
    sums = (SparsePauliOp.from_sparse_observable(SparseObservable(label)) for label in labels)
    truths = list(map(state.expectation_value, sums))
    np.testing.assert_allclose(result.data.evs, truths, atol=1e-9)
    if form == "auto":
        found = reference.estimate(circuit, labels, **options | {"form": "paulis"}).data.evs
        np.testing.assert_allclose(found, truths, atol=1e-9)
    qubits, indices = some(rng, width, rng.integers(1, width + 1)), some(rng, 2**width, 2)
    circuit.save_probabilities(qubits)
    circuit.save_probabilities_dict(qubits, "dictionary")
    circuit.save_density_matrix(qubits[:2])
    circuit.save_amplitudes_squared(indices)
    data = run(circuit).data()
    listed = [data["dictionary"].get(key, 0) for key in range(2 ** len(qubits))]
    for found in data["probabilities"], listed:
        np.testing.assert_allclose(found, state.probabilities(qubits), atol=1e-9)
    pair = SparsePauliOp("YX"[-len(qubits[:2]) :])
    found = data["density_matrix"].expectation_value(pair)
    assert found == pytest.approx(state.expectation_value(pair, qubits[:2]), abs=1e-9)
    np.testing.assert_allclose(
        data["amplitudes_squared"], state.probabilities()[indices], atol=1e-9
    )


@given(seeds)
def test_amplitudes_at_large_bonds(seed):
    rng = np.random.default_rng(seed)
    family = pick(rng, ["brickwork", "grid", "qaoa", "pairs"])
    circuit = add_gates(
        layered(family, 12, int(rng.integers(2, 12)), seed % 50), rng, 15, standard_gate
    )
    truth = true_vector(circuit)
    cap = pick(rng, [None, 64, 100])
    for form in "mps", "statevector", "auto":
        vector, _ = reference.simulate(
            circuit, form=form, matrix_product_state_max_bond_dimension=cap
        )
        np.testing.assert_allclose(vector, truth, atol=1e-9)


@given_seeds
def test_counts_of_some_qubits(run, seed):
    gates, rng = random_circuit(seed), np.random.default_rng(seed)
    qubits = some(rng, gates.num_qubits, rng.integers(1, gates.num_qubits + 1))
    circuit = QuantumCircuit(gates.num_qubits, len(qubits)).compose(gates)
    circuit.measure(qubits, range(len(qubits)))
    truth = Statevector(true_vector(gates)).probabilities(qubits)
    assert_samples(run(circuit, shots=20_000).get_counts(), truth)


@given_seeds
def test_every_gate_in_a_clifford_frame(seed):
    circuit, rng = random_circuit(seed), np.random.default_rng(seed)
    truth, width = Statevector(true_vector(circuit)), circuit.num_qubits
    observable = SparsePauliOp(["".join(rng.choice(list("IXYZ"), width)) for _ in range(9)])
    circuit.save_expectation_value(observable, range(width))
    try:
        result = reference.run(measured(circuit), shots=5000, form="clifford")
    except InputError as error:
        assume("matrix that is not Clifford" not in str(error))
        raise
    expected = truth.expectation_value(observable)
    assert result.data()["expectation_value"] == pytest.approx(expected, abs=1e-7)
    assert_samples(result.get_counts(), truth.probabilities())


@given_seeds
def test_operators(seed):
    circuit = random_circuit(seed, width=seed % 5 + 1)
    operator = circuit_to_mpo(circuit)
    np.testing.assert_allclose(operator.to_matrix(), Operator(circuit).data, atol=1e-9)


@given_seeds
def test_transpiled_for_this_backend(seed):
    circuit = random_circuit(seed, count=8)
    # The transpiler of Qiskit 2.2.0 panics on these.
    assume(qiskit.__version__ != "2.2.0" or "permutation" not in circuit.count_ops())
    compiled = transpile(measured(circuit), MPOSimulator(), optimization_level=seed % 4)
    assert_samples(
        reference.run(compiled, shots=5000).get_counts(), np.abs(true_vector(circuit)) ** 2
    )


@pytest.mark.parametrize("device", [CouplingMap.from_line(7), CouplingMap.from_heavy_hex(3)])
@given_seeds
def test_routed_circuits(device, seed):
    rng = np.random.default_rng(seed)
    circuit = random_circuit(seed, int(rng.integers(2, 7)), make=standard_gate)
    basis = pick(rng, [["u", "cx"], ["rz", "sx", "x", "cz"], ["rz", "sx", "x", "ecr"]])
    routed = transpile(
        circuit,
        basis_gates=basis,
        coupling_map=device,
        optimization_level=seed % 4,
        seed_transpiler=1,
    )
    used = sorted({routed.find_bit(q).index for item in routed.data for q in item.qubits})
    narrow = QuantumCircuit(max(len(used), 1), global_phase=routed.global_phase)
    for item in routed.data:
        narrow.append(item.operation, [used.index(routed.find_bit(q).index) for q in item.qubits])
    indices = [sum((k >> at & 1) << q for at, q in enumerate(used)) for k in range(2 ** len(used))]
    routed.save_amplitudes(indices)
    found = reference.run(routed, matrix_product_state_truncation_threshold=0).data()["amplitudes"]
    np.testing.assert_allclose(found, Statevector(narrow).data[: len(indices)], atol=1e-9)


@given_seeds
def test_dynamic_circuits(run, seed):
    circuit = dynamic_circuit(seed, any_gate if seed % 3 == 0 else standard_gate)
    assert_samples(run(circuit, shots=4000).get_counts(), Dense().distribution(circuit))


@given_seeds
def test_certain_resets(run, seed):
    circuit = cleaned_circuit(seed, any_gate if seed % 3 == 0 else standard_gate)
    assert_samples(run(circuit, shots=4000).get_counts(), Dense().distribution(circuit))


@given_seeds
def test_noisy_dynamic_circuits(run, seed):
    rng, circuit = np.random.default_rng(seed), dynamic_circuit(seed)
    single = [
        noise.depolarizing_error(0.2, 1),
        noise.amplitude_damping_error(0.3),
        noise.reset_error(0.1, 0.2),
        noise.thermal_relaxation_error(5, 7, 1),
        noise.coherent_unitary_error(Operator.from_label("H")),
    ]
    double = [
        noise.depolarizing_error(0.2, 2),
        noise.QuantumError(random_quantum_channel(4, rank=2, seed=rng)),
        pick(rng, single).tensor(pick(rng, single)),
    ]
    errors = {name: pick(rng, single) for name in ("ry", "h", "u", "sx", "measure", "reset")}
    errors |= {name: pick(rng, double) for name in ("cx", "swap", "rzz", "cp", "cu", "ecr")}
    errors = {name: error for name, error in errors.items() if rng.random() < 0.5}
    readout = np.array([[0.9, 0.1], [0.25, 0.75]]) if seed % 2 else None
    model = noise.NoiseModel()
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    if readout is not None:
        model.add_all_qubit_readout_error(readout)
    circuit.data = [item for item in circuit.data if item.name != "initialize"]
    counts = run(circuit, shots=1500, noise_model=model).get_counts()
    assert_samples(counts, Dense(errors, readout).distribution(circuit))


@given_seeds
def test_saves_and_estimates_after_dynamics(form, run, seed):
    rng, circuit = np.random.default_rng(seed), dynamic_circuit(seed)
    states = Dense().states(circuit)
    mixture = sum(list(states.values())[1:], next(iter(states.values())))
    observable = SparsePauliOp(["".join(rng.choice(list("IXYZ"), circuit.num_qubits))])
    estimator = EstimatorV2(
        options={"run_options": {"seed_simulator": 1, "shots": 2000, "form": form}}
    )
    data = estimator.run([(circuit, observable)]).result()[0].data
    # A branch too rare to be drawn adds nothing to the standard error.
    slack = 6 * data.stds + (0.02 if data.stds or circuit.has_control_flow_op() else 1e-9)
    assert abs(data.evs - mixture.expectation_value(observable)) <= slack
    circuit.save_density_matrix()
    saved = run(circuit, shots=4000).data()["density_matrix"]
    np.testing.assert_allclose(saved.data, mixture.data, atol=0.05)


@given_seeds
def test_parameter_sweeps(form, run, seed):
    rng, (a, b) = np.random.default_rng(seed), (Parameter("a"), Parameter("b"))
    circuit = random_circuit(seed, 4, 20)
    inner = QuantumCircuit(2, global_phase=a / 3)
    inner.rzx(a * b, 0, 1)
    circuit.append(inner.to_gate().control(annotated=bool(seed % 2)), some(rng, 4, 3))
    add_gates(circuit, rng, 3)
    circuit.cu(a, b, a + b, a.sin(), *some(rng, 4, 2))
    circuit.mcp(2 * b, [0, 1, 3], 2)
    circuit.global_phase += b
    values = {a: [0, np.pi, 0.7], b: [0, 1.1, -2.0]}
    truths = [
        true_vector(circuit.assign_parameters({a: x, b: y}))
        for x, y in zip(*values.values(), strict=True)
    ]
    result = run(saving(circuit, form), parameter_binds=[values])
    for index, truth in enumerate(truths):
        assert_state(result.data(index)["it"], truth)

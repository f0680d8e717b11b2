"""Gradients by each method, against finite differences of dense algebra and against formulas."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from operator import methodcaller

import numpy as np
import pytest
import rustworkx
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, InverseModifier, Parameter, ParameterVector
from qiskit.circuit import library as gates
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error

from qiskit_mpo import FidelityError, InputError, MemoryLimitError
from qiskit_mpo.methods.cones.method import ConeGradient
from qiskit_mpo.methods.gradient.chain import ChainGradient
from qiskit_mpo.methods.gradient.shallow import ShallowGradient
from qiskit_mpo.methods.gradient.shifts import Shifts
from qiskit_mpo.methods.gradient.vector import VectorGradient
from qiskit_mpo.primitives import EstimatorGradient, EstimatorV2
from qiskit_mpo.reader.parameters import free_parameters
from qiskit_mpo.runtime._tuning import TUNING

from ..circuits import STANDARD, add_gates, angle, any_gate, pick, some, standard_gate
from ..reference import Dense, estimate, noise_and_truth, true_vector
from ..tunings import lowered, preferring

CAP = "matrix_product_state_max_bond_dimension"
ANGLED = [gate for gate in STANDARD if gate.params]
seeds = st.integers(0, 2**32)
pytestmark = pytest.mark.filterwarnings(
    "ignore::qiskit_mpo.TruncationWarning", "ignore::scipy.sparse.SparseEfficiencyWarning"
)


def differentiate(circuit, observable, values, wanted=None, **options):
    estimator = EstimatorV2(options={"run_options": {"seed_simulator": 1, **options}})
    result = EstimatorGradient(estimator).run([circuit], [observable], [values], [wanted]).result()
    return result.gradients[0], result.metadata[0]


def differences(value, values, step=1e-3):
    """Of fourth order."""

    def across(shift):
        return value(values + shift) - value(values - shift)

    shifts = step * np.eye(len(values))
    return np.array([(8 * across(shift) - across(2 * shift)) / (12 * step) for shift in shifts])


def true_gradient(circuit, observable, values):
    if isinstance(observable, SparseObservable):
        observable = SparsePauliOp.from_sparse_observable(observable)

    def value(point):
        state = Statevector(true_vector(circuit.assign_parameters(point)))
        return state.expectation_value(observable).real

    return differences(value, np.array(values, float))


def mixed_gradient(truth, circuit, observable, values):
    def value(point):
        binds = dict(zip(free_parameters(circuit), point, strict=True))
        states = truth.states(circuit.assign_parameters(binds)).values()
        return sum(rho.expectation_value(observable).real for rho in states)

    return differences(value, np.array(values, float))


def open_gate(rng, room, parameters):
    def expression():
        first, second = pick(rng, parameters), pick(rng, parameters)
        return pick(rng, [first, first, first, 0.3 - 2 * first, first * second.sin(), angle(rng)])

    def plain(room):
        gate = pick(rng, [gate for gate in ANGLED if gate.num_qubits <= room])
        return gate.base_class(*(expression() for _ in gate.params))

    def custom():
        inner = QuantumCircuit(room, global_phase=expression())
        add_gates(inner, rng, 2, lambda _, inner_room: plain(inner_room))
        return inner.to_gate()

    def controlled():
        while not (base := plain(min(room - 1, 2))).num_qubits:
            pass
        count = int(rng.integers(1, room - base.num_qubits + 1))
        return base.control(count, ctrl_state=int(rng.integers(2**count)), annotated=True)

    def evolution():
        label = "".join(rng.choice(list("XYZ"), rng.integers(1, room + 1)))
        return gates.PauliEvolutionGate(SparsePauliOp(label, rng.normal()), expression())

    def sandwich():
        inner = QuantumCircuit(2)
        for _ in range(rng.integers(1, 3)):
            inner.append(pick(rng, [gates.CXGate(), gates.CZGate()]), some(rng, 2, 2))
            add_gates(inner, rng, 1, lambda *_: plain(1))
        inner.cx(*some(rng, 2, 2))
        return inner.to_gate()

    wide = [custom, controlled, evolution, sandwich] if room > 1 else []
    narrow = [lambda: plain(room), lambda: plain(1), lambda: inverse(plain(room))]
    return pick(rng, narrow + wide)()


def inverse(gate):
    return AnnotatedOperation(gate, InverseModifier()) if gate.num_qubits else gate


def random_case(seed, count=12, fixed=any_gate):
    rng = np.random.default_rng(seed)
    width, parameters = int(rng.integers(1, 7)), list(ParameterVector("p", 3))
    circuit = QuantumCircuit(width + rng.integers(2))
    circuit.ry(parameters[0], rng.integers(width))

    def make(rng, room):
        return open_gate(rng, room, parameters) if rng.random() < 0.5 else fixed(rng, room)

    add_gates(circuit, rng, count, make, some(rng, circuit.num_qubits, width))
    sizes = rng.integers(0, circuit.num_qubits + 1, rng.integers(1, 6))
    letters = list("XYZ01+-rl" if rng.random() < 0.3 else "XYZ")
    terms = [
        ("".join(rng.choice(letters, size)), some(rng, circuit.num_qubits, size), rng.normal())
        for size in sizes
    ]
    special = [0, 0, np.pi / 2, np.pi, angle(rng), angle(rng)]
    values = [pick(rng, special) if seed % 2 else angle(rng) for _ in circuit.parameters]
    return circuit, SparseObservable.from_sparse_list(terms, circuit.num_qubits), values


@given(seed=seeds)
def test_every_method_on_a_mix_of_all_gates(seed):
    case = random_case(seed, 3 + seed % 11, any_gate if seed % 3 else standard_gate)
    truth = true_gradient(*case)
    for method in VectorGradient, ShallowGradient, ChainGradient, ConeGradient, Shifts, None:
        with lowered(seed), preferring(method) if method else nullcontext():
            found, _ = differentiate(*case, max_memory_mb=100)
        np.testing.assert_allclose(found, truth, atol=2e-6, err_msg=str(method))


@pytest.mark.parametrize(
    "form", ["mps", "statevector", "density_matrix", "clifford", "paulis", "graph"]
)
def test_each_form(form):
    circuit, observable = gates.efficient_su2(4, reps=1), heisenberg(4)
    values = np.random.default_rng(0).choice([0, np.pi / 2, 0.4], 16)
    found, metadata = differentiate(circuit, observable, values, form=form)
    np.testing.assert_allclose(found, true_gradient(circuit, observable, values), atol=1e-7)
    assert metadata["form"] == form


def test_the_mix_reaches_each_method():
    answered = set()
    for method in VectorGradient, ShallowGradient, ChainGradient, ConeGradient, Shifts:
        with pytest.MonkeyPatch.context() as patch, preferring(method):

            def run(bid, original=method.run):
                outcome = original(bid)
                answered.add(type(bid))
                return outcome

            patch.setattr(method, "run", run)
            TUNING.methods_taken()
            for seed in range(30):
                with lowered(seed):
                    differentiate(*random_case(seed, 3 + seed % 11), max_memory_mb=100)
        assert method in answered
        assert method is not ChainGradient or "energy in parts" in TUNING.methods_taken()


def heisenberg(width):
    terms = [(2 * letter, [q, q + 1], 1) for q in range(width - 1) for letter in "XYZ"]
    return SparsePauliOp.from_sparse_list(terms, width)


def along(circuit, observable, values, direction, **options):
    """The derivative of the estimator's own values in one direction."""

    def value(shift):
        return float(estimate(circuit, observable, values + shift * direction, **options).data.evs)

    return differences(value, np.zeros(1))[0]


@pytest.mark.parametrize("start", [0, np.pi / 2, None])
@pytest.mark.parametrize("method", [ShallowGradient, ChainGradient, None])
def test_a_wide_ansatz(start, method):
    rng, circuit = np.random.default_rng(1), gates.efficient_su2(60, reps=2)
    values = rng.uniform(0, 6, 360) if start is None else np.full(360, start, float)
    observable = heisenberg(60) + SparsePauliOp.from_sparse_list([("X", [30], 1)], 60)
    with preferring(method) if method else nullcontext():
        found, metadata = differentiate(circuit, observable, values)
    direction = rng.normal(size=360) / 10
    assert found @ direction == pytest.approx(
        along(circuit, observable, values, direction), abs=1e-5
    )
    assert np.abs(found).max() > 0.1
    assert metadata["differentiation"] == "adjoint"


@pytest.mark.parametrize("basis", [None, ["cx", "rz", "sx"], ["cz", "rz", "sx"]])
@pytest.mark.parametrize("gamma", [0, 0.4])
def test_qaoa_on_a_graph_that_no_chain_holds(basis, gamma):
    """On an edge of a 3-regular graph without triangles, ⟨ZZ⟩ = sin 2β · sin γ · cos² γ."""
    graph, cost_angle = rustworkx.generators.generalized_petersen_graph(50, 13), Parameter("g")
    circuit, edges = QuantumCircuit(100), list(graph.edge_list())
    circuit.h(range(100))
    for edge in edges:
        circuit.rzz(cost_angle, *edge)
    circuit.rx(Parameter("b"), range(100))
    circuit = transpile(circuit, basis_gates=basis, optimization_level=1) if basis else circuit
    observable = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in edges], 100)
    found, metadata = differentiate(circuit, observable, [0.3, gamma])
    formula = lambda v: 150 * np.sin(2 * v[0]) * np.sin(v[1]) * np.cos(v[1]) ** 2  # noqa: E731
    np.testing.assert_allclose(found, differences(formula, np.array([0.3, gamma])), atol=1e-7)
    assert metadata["differentiation"] == "adjoint"


def test_a_transpiled_circuit_with_its_layout():
    circuit, observable = gates.efficient_su2(5, entanglement="full", reps=1), heisenberg(5)
    device = GenericBackendV2(40, coupling_map=[[q, q + 1] for q in range(39)], seed=1)
    routed = transpile(circuit, device, seed_transpiler=1)
    values = np.random.default_rng(2).uniform(0, 6, 20)
    truth = true_gradient(circuit, observable, values)
    for form in "auto", "mps", "statevector":
        found, _ = differentiate(routed, observable.apply_layout(routed.layout), values, form=form)
        np.testing.assert_allclose(found, truth, atol=1e-8)


def test_gates_without_a_formula():
    time, share = Parameter("a"), Parameter("b")
    inner, circuit = QuantumCircuit(2), QuantumCircuit(3)
    inner.rxx(share.log(), 0, 1)
    circuit.h(range(3))
    circuit.append(gates.HamiltonianGate(9 * SparsePauliOp(["XY", "ZI"]).to_matrix(), time), [0, 1])
    circuit.append(inner.to_gate().control(annotated=False), [0, 1, 2])
    truth = true_gradient(circuit, heisenberg(3), [0.3, 0.5])
    for precision, error in ("double", 1e-5), ("single", 2e-2):
        found, metadata = differentiate(circuit, heisenberg(3), [0.3, 0.5], precision=precision)
        np.testing.assert_allclose(found, truth, atol=error)
        assert metadata["differentiation"] == "differences"
        assert np.all(metadata["stds"] < 3 * error)


@pytest.mark.parametrize(("rate", "precision"), [(2, "double"), (200, "double"), (4, "single")])
def test_differences_do_not_pass_over_a_narrow_peak(rate, precision):
    time, circuit = Parameter("t"), QuantumCircuit(100)
    for qubit in range(100):
        circuit.append(gates.HamiltonianGate(np.array([[0, rate], [rate, 0]]), time), [qubit])
    found, metadata = differentiate(circuit, "Z" * 100, [0.04 / rate], precision=precision)
    truth = -200 * rate * np.sin(0.08) * np.cos(0.08) ** 99
    assert abs(found[0] - truth) < 3 * metadata["stds"][0] + 1e-9 * rate < 1e-2 * abs(truth)


def test_a_fine_target_keeps_amplitudes_that_the_default_threshold_drops():
    angles, circuit = ParameterVector("p", 29), QuantumCircuit(30)
    for _ in range(8):
        for qubit, theta in enumerate(angles):
            circuit.rxx(theta, qubit, qubit + 1)
        circuit.rzz(0.3, range(29), range(1, 30))
    observable = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(30)], 30)
    coarse, _ = differentiate(circuit, observable, [1e-4] * 29, form="mps")
    found, _ = differentiate(circuit, observable, [1e-8] * 29, form="mps", target_error=1e-7)
    assert np.abs(found).max() > 5e-7
    np.testing.assert_allclose(found, 1e-4 * coarse, atol=1e-7)


@pytest.mark.parametrize(
    "function",
    [
        *map(methodcaller, ["sin", "cos", "tan", "arcsin", "arccos", "arctan", "exp", "log"]),
        methodcaller("conjugate"),
        lambda p: abs(p - 1),
        lambda p: p**3 / (1 + p),
        lambda p: 2**p,
        lambda p: p**p,
        lambda p: p * p.sign(),
        lambda p: p - p,
    ],
)
def test_expressions(function):
    circuit = QuantumCircuit(1)
    circuit.ry(function(Parameter("p")) + 0.2, 0)
    truth = true_gradient(circuit, SparsePauliOp("X"), [0.4] * circuit.num_parameters)
    found, _ = differentiate(circuit, "X", [0.4] * circuit.num_parameters)
    np.testing.assert_allclose(found, truth, atol=1e-8)


@given(seed=seeds)
@settings(max_examples=1 + settings().max_examples // 10)
def test_noise(seed):
    rng, parameters = np.random.default_rng(seed), ParameterVector("p", 2)
    circuit = QuantumCircuit(3)
    for first, second in (some(rng, 3, 2) for _ in range(4)):
        circuit.u(parameters[0], angle(rng), parameters[1], first)
        circuit.crx(pick(rng, parameters), first, second)
        circuit.rzz(2 * parameters[1], first, second)
    errors = {"u": amplitude_damping_error(0.1), "rzz": depolarizing_error(0.05, 2)}
    (model, truth), values = noise_and_truth(errors, None), [angle(rng), angle(rng)]
    wanted = mixed_gradient(truth, circuit, heisenberg(3), values)
    found, metadata = differentiate(circuit, heisenberg(3), values, noise_model=model)
    np.testing.assert_allclose(found, wanted, atol=1e-7)
    assert not metadata["stds"].any()
    found, metadata = differentiate(circuit, heisenberg(3), values, noise_model=model, form="mps")
    assert np.all(np.abs(found - wanted) < 5 * metadata["stds"])
    assert np.all(metadata["stds"] < 0.5)


def _feedback(has_loop):
    first, second = ParameterVector("p", 2)
    circuit = QuantumCircuit(2, 1)
    circuit.ry(first, 0)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)) if has_loop else circuit.if_test((0, 1)):
        circuit.ry(second, 1)
        if has_loop:
            circuit.ry(2.4, 0)
            circuit.measure(0, 0)
    with circuit.for_loop(range(2), Parameter("k")) as index:
        circuit.rxx(first * index, 0, 1)
    return circuit


def test_control_flow():
    observable, values = SparsePauliOp(["ZI", "XZ"]), [1.7, 0.6]
    found, metadata = differentiate(_feedback(False), observable, values)
    truth = mixed_gradient(Dense(), _feedback(False), observable, values)
    np.testing.assert_allclose(found, truth, atol=1e-8)
    found, metadata = differentiate(_feedback(True), observable, values, shots=200_000)
    truth = mixed_gradient(Dense(), _feedback(True), observable, values)
    assert np.all(np.abs(found - truth) < 4 * metadata["stds"])
    assert np.all(metadata["stds"] < 0.1)


def deep_case(width=12, reps=8):
    circuit = gates.real_amplitudes(width, entanglement="pairwise", reps=reps)
    return circuit, heisenberg(width), np.random.default_rng(3).uniform(0, 1, width * (reps + 1))


def test_truncation_is_reported_for_both_states():
    truth, _ = differentiate(*deep_case(), form="statevector")
    errors = []
    for cap in 8, 16, 64:
        found, metadata = differentiate(*deep_case(), **{CAP: cap})
        there, back = (metadata[f"{way}_fidelity_estimate"] for way in ("forward", "backward"))
        assert there * back == pytest.approx(metadata["fidelity_estimate"])
        assert (there < 1 - 1e-9, back < 1 - 1e-9) == (cap < 64, cap < 64)
        errors.append(np.abs(found - truth).max())
        assert errors[-1] < 20 * np.sqrt(1 - there * back) + 1e-6
    assert errors[0] > errors[1] > errors[2]


@pytest.mark.parametrize("target", [1e-1, 1e-3])
def test_a_target_error_is_spent_and_kept(target):
    truth, _ = differentiate(*deep_case(14), form="statevector")
    with preferring(ChainGradient):
        found, metadata = differentiate(*deep_case(14), target_error=target)
    assert np.abs(found - truth).max() <= metadata["error_estimate"] + 1e-12 <= target
    assert metadata["fidelity_estimate"] < 1 - 1e-9 or target < 0.1
    with pytest.raises(FidelityError, match="target_error"):
        differentiate(*deep_case(), form="mps", target_error=target / 10, **{CAP: 2})


@pytest.mark.parametrize("form", ["statevector", "mps"])
def test_memory_does_not_grow_with_depth(form):
    """One vector of 12 qubits takes 1/16 MB, and there are 1,200 angles."""
    case = deep_case(12, 99)
    found, metadata = differentiate(*case, form=form, max_memory_mb=1 if form != "mps" else 16)
    assert metadata["differentiation"] == "adjoint"
    direction = np.random.default_rng(4).normal(size=1200) / 30
    assert found @ direction == pytest.approx(along(*case, direction), abs=1e-5)


def test_a_batch_keeps_its_order_and_its_choice_of_parameters():
    small, large = gates.real_amplitudes(2, reps=1), gates.efficient_su2(3, reps=1)
    circuits, rng = [small, large, small, small, QuantumCircuit(1)], np.random.default_rng(5)
    first, some_of = heisenberg(2), [large.parameters[k] for k in (7, 0, 7)]
    observables = [first, heisenberg(3), SparsePauliOp("ZX"), first, SparsePauliOp("Z")]
    values = [rng.uniform(0, 6, circuit.num_parameters) for circuit in circuits]
    truths = [true_gradient(*case) for case in zip(circuits, observables, values, strict=True)]
    truths[1] = truths[1][[7, 0, 7]]
    with ThreadPoolExecutor(2) as executor:
        for options in {}, {"executor": executor}:
            gradient = EstimatorGradient(EstimatorV2(options={"run_options": options}))
            wanted = [None, some_of, None, None, None]
            result = gradient.run(circuits, observables, values, wanted, precision=0.01).result()
            for found, truth in zip(result.gradients, truths, strict=True):
                np.testing.assert_allclose(found, truth, atol=1e-8)
    assert (result.precision, result.metadata[1]["parameters"]) == (0.01, some_of)
    again = pickle.loads(pickle.dumps(EstimatorGradient())).run(small, first, values[:1]).result()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(again)).gradients[0], truths[0], atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observables": ["ZZ", "XX"]}, "observables needs one entry"),
        ({"observables": [["ZZ", "XX"]]}, "one observable"),
        ({"observables": ["ZZZ"]}, "apply_layout"),
        ({"precision": -1}, "at least 0"),
        ({"parameter_values": [0.1] * 4}, "parameter_values needs one entry"),
        ({"parameter_values": [[0.1]]}, "4 parameters"),
        ({"parameter_values": [[1j] * 4]}, "4 parameters"),
        ({"parameter_values": [[np.nan] * 4]}, "finite"),
        ({"parameters": [[Parameter("other")]]}, "no parameter other"),
        ({"precision": [0.1, 0.2]}, "precision needs one entry"),
        ({"precision": [[0.1]]}, "at least 0"),
        ({"parameters": [0]}, "must be a sequence"),
        ({"parameters": [[[0]]]}, "no parameter"),
        ({"circuits": None}, "must be a sequence"),
        ({"circuits": ["h"]}, "QuantumCircuits"),
    ],
)
def test_bad_arguments(changes, message):
    good = {
        "circuits": [gates.real_amplitudes(2, reps=1)],
        "observables": ["ZZ"],
        "parameter_values": [[0.1] * 4],
    }
    with pytest.raises(InputError, match=message):
        EstimatorGradient().run(**good | changes).result()


def test_refusals():
    with pytest.raises(InputError, match="StatevectorEstimator"):
        EstimatorGradient(StatevectorEstimator())
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("p") ** 0.5, 0)
    with pytest.raises(InputError, match="no derivative"):
        differentiate(circuit, "Z", [0.0])
    circuit.rx(circuit.parameters[0].sign(), 0)
    with pytest.raises(InputError, match="no derivative"):
        differentiate(circuit, "Z", [1e-9])
    with pytest.raises(MemoryLimitError, match="statevector"):
        differentiate(*deep_case(50, 60), form="statevector")

"""Slopes that come from values: those an optimiser takes, ours, and those of angles."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Parameter, ParameterVector
from qiskit.circuit.classical import expr
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, real_amplitudes
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_mpo import InputError
from qiskit_mpo.primitives import EstimatorGradient, EstimatorV2
from qiskit_mpo.runtime.derivative import Value, derivative

from ..reference import estimate, run

# SciPy's step.
STEP = 1.5e-8
X = np.array([[0, 1], [1, 0]])


def differentiate(circuit, observable, values, by=None, **options):
    gradient = EstimatorGradient(EstimatorV2(options={"backend_options": options}))
    result = gradient.run([circuit], [observable], [values], [by]).result()
    return result.gradients[0], result.metadata[0]


def excited(width, angle, layers):
    """A double excitation in the middle of a state that `layers` have entangled elsewhere."""
    circuit, first = QuantumCircuit(width), width // 2 - 2
    others = [qubit for qubit in range(width) if not first <= qubit < first + 4]
    for _ in range(layers):
        for qubit in others:
            circuit.ry(0.7, qubit)
        for pair in pairwise(others):
            circuit.rzz(0.3, *pair)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XXXY", 1 / 8), angle), range(first, first + 4))
    return circuit, SparsePauliOp.from_sparse_list([("XXXX", range(first, first + 4), 1)], width)


@pytest.mark.parametrize("form", ["auto", "mps", "paulis", "graph", "clifford"])
@pytest.mark.parametrize(("width", "layers"), [(4, 0), (40, 0), (40, 3)])
def test_an_optimisers_step_from_zero_shows_the_slope(form, width, layers):
    """The value is sin(angle / 4)."""
    circuit, observable = excited(width, Parameter("a"), layers)
    values = estimate(circuit, observable, [[0], [STEP]], form=form).data.evs
    assert np.diff(values)[0] / STEP == pytest.approx(0.25, abs=1e-4)
    saving, _ = excited(width, STEP, layers)
    saving.save_expectation_value(observable, range(width))
    saved = run(saving, form=form).data()["expectation_value"]
    assert saved / STEP == pytest.approx(0.25, abs=1e-4)


def test_an_optimisers_step_is_not_swamped_by_truncation():
    """At the threshold 1e-16, the loss of this chain moves the difference by 7%."""
    angle, circuit = Parameter("a"), QuantumCircuit(40)
    for half in range(2):
        circuit.ry(1.2, range(40))
        for _ in range(6):
            for first in (*range(0, 39, 2), *range(1, 39, 2)):
                circuit.rzz(0.3, first, first + 1)
            circuit.rx(0.5, range(40))
        if not half:
            circuit.rzz(angle, 19, 20)
    terms = [("ZZ", [q, q + 1], 1) for q in range(39)] + [("X", [q], 1) for q in range(40)]
    points = [[0.4], [0.4 + STEP], [0.4 - 1e-3], [0.4 + 1e-3]]
    energy = SparsePauliOp.from_sparse_list(terms, 40)
    values = estimate(circuit, energy, points, form="mps").data.evs
    assert (values[1] - values[0]) / STEP == pytest.approx((values[3] - values[2]) / 2e-3, abs=2e-3)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: (x - y) ** 2,
        lambda x, y: (2 * x + y) ** 3 * y,
        lambda x, y: 2 ** (x * y),
        lambda x, y: x ** (3 * y),
        lambda x, y: (1e3 * x * x + y) ** 0.5,
        lambda x, y: np.sin((x + 1) ** -2) / y,
        lambda x, y: (x - 0.37) ** 2 * y,
        lambda x, y: 1.5 / (gap := y * 2 * x - (y - 2 * x)) - gap * gap * gap,
    ],
)
def test_the_chain_rule(formula):
    circuit, point = QuantumCircuit(1), np.array([0.37, 0.61])
    circuit.ry(formula(Parameter("x"), Parameter("y")), 0)
    # A step along the imaginary axis gives the derivative without any cancellation.
    truth = [np.cos(formula(*(point + 1e-30j * unit))).imag / 1e-30 for unit in np.eye(2)]
    np.testing.assert_allclose(differentiate(circuit, "Z", point)[0], truth, atol=1e-7, rtol=1e-7)


@given(st.integers(0, 2**32))
def test_a_derivative_at_any_scale(seed):
    """A slow wave, with a fast one on it that may be faint."""
    rng = np.random.default_rng(seed)
    rates, sizes = 10 ** rng.uniform([-3, 0], [2, 12]), np.array([1, 10 ** rng.uniform(-8, 0)])
    phases, point = rng.choice([0, np.pi / 2, 1.0], 2), rng.choice([0, 30]) / rates.max()

    def value_at(place):
        return Value(sizes @ np.sin(rates * place + phases), 1e-15, 1e-13)

    slope, error = derivative(value_at, point, value_at(point), 1e-3, rng.choice([1e-10, 1e-3]))
    truth, scale = (sizes * rates) @ np.cos(rates * point + phases), sizes @ rates
    assert abs(slope - truth) <= 5 * error + 1e-9 * scale
    assert error < 2e-3 * max(scale, 1)


@pytest.mark.parametrize("time", [0, 1e-10, 1.0003e-6])
@pytest.mark.parametrize("options", [{}, {"target_error": 1e6}])
def test_a_drive_of_a_gigahertz_with_the_time_in_seconds(time, options):
    rate, circuit = 2 * np.pi * 1e9, QuantumCircuit(1)
    circuit.append(HamiltonianGate(rate / 2 * X, Parameter("t")), [0])
    (found,), metadata = differentiate(circuit, "Y", [time], **options)
    error = abs(found + rate * np.cos(rate * time))
    assert error <= 5 * metadata["stds"][0] + 1e-9 * rate < 1e-3 * rate


def test_a_jump_has_no_derivative():
    circuit = QuantumCircuit(1)
    circuit.append(HamiltonianGate(X, (Parameter("t") - 1).sign()), [0])
    with pytest.raises(InputError, match="no derivative at t = 1"):
        differentiate(circuit, "Y", [1.0])


class Amplitudes(Instruction):
    """Loads its parameters as a state once they are bound, as `raw_feature_vector` does."""

    def __init__(self, data):
        super().__init__("amplitudes", len(data).bit_length() - 1, 0, list(data))

    def _define(self):
        vector = np.array([complex(value) for value in self.params])
        self.definition = QuantumCircuit(self.num_qubits)
        self.definition.initialize(vector / np.linalg.norm(vector))


def test_data_that_take_no_probes_leave_the_weights_to_the_adjoint_method():
    circuit, ansatz = QuantumCircuit(3), real_amplitudes(3, reps=2)
    circuit.append(Amplitudes(ParameterVector("data", 8)), range(3))
    data, weights = np.split(np.random.default_rng(0).uniform(-3, 3, 17), [8])
    start, observable = Statevector(data / np.linalg.norm(data)), SparsePauliOp("XIZ")

    def value(point):
        return start.evolve(ansatz.assign_parameters(point)).expectation_value(observable).real

    whole, by = circuit.compose(ansatz), list(ansatz.parameters)
    found, metadata = differentiate(whole, observable, np.r_[data, weights], by)
    shifts = np.pi / 2 * np.eye(9)
    truth = [(value(weights + shift) - value(weights - shift)) / 2 for shift in shifts]
    np.testing.assert_allclose(found, truth, atol=1e-10)
    assert metadata["differentiation"] != "differences"


def test_data_in_a_while_loop_need_no_differences():
    data, weight, circuit = Parameter("data"), Parameter("weight"), QuantumCircuit(1)
    is_first = circuit.add_var("is_first", True)
    with circuit.while_loop(is_first):
        circuit.ry(data, 0)
        circuit.store(is_first, expr.lift(False))
    circuit.ry(weight, 0)
    (found,), metadata = differentiate(circuit, "Z", [0.3, 0.4], [weight])
    assert found == pytest.approx(-np.sin(0.7), abs=1e-12)
    assert metadata["differentiation"] == "shifts"

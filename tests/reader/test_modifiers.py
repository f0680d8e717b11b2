"""Inverses, powers and controls mean what `transpile` makes of them."""

import numpy as np
import pytest
import qiskit
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
)
from qiskit.circuit import library as gates
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    random_clifford,
    random_statevector,
    random_unitary,
)

from qiskit_mpo import InputError, circuit_to_mpo

from ..circuits import layered, pick, some, standard_gate
from ..reference import run, simulate

seeds = st.integers(0, 2**32)


class ArrayOnly(Gate):
    def __array__(self, dtype=None, copy=None):
        return random_unitary(2, 1).data


class MatrixOnly(Gate):
    def to_matrix(self):
        return random_unitary(2, 1).data


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def lowered(operation):
    options = {"optimization_level": 0, "qubits_initially_zero": False}
    return Operator(transpile(holding(operation), basis_gates=["u", "cx"], **options)).data


def _base(rng):
    makers = [
        lambda: gates.PauliEvolutionGate(SparsePauliOp(["XI", "ZZ", "IY"]), rng.uniform(0.3, 1)),
        lambda: random_clifford(2, rng),
        lambda: gates.UnitaryGate(random_unitary(8, rng)),
        lambda: gates.DiagonalGate(np.exp(1j * rng.uniform(0, 6, 8))),
        lambda: gates.PermutationGate([1, 2, 0]),
        lambda: gates.StatePreparation(random_statevector(4, rng)),
        lambda: gates.QFTGate(2),
        lambda: gates.CUGate(*rng.uniform(0, 6, 4), ctrl_state=0),
        lambda: standard_gate(rng, 3),
    ]
    while not (base := pick(rng, makers)()).num_qubits:
        pass
    return base


def _modified(rng, depth):
    """A random nest of modifiers and definitions, and its matrix, with each base lowered."""
    if not depth:
        base = _base(rng)
        return base, lowered(base)
    inner, matrix = _modified(rng, depth - 1)
    choice = rng.integers(4 if inner.num_qubits < 5 else 3)
    if choice == 0:
        return AnnotatedOperation(inner, InverseModifier()), matrix.conj().T
    if choice == 1:
        power = pick(rng, [0, 2, -2, 17, -40])
        return AnnotatedOperation(inner, PowerModifier(power)), np.linalg.matrix_power(
            matrix, power
        )
    if choice == 2:
        gate, qubits = Gate("custom", inner.num_qubits, []), some(rng, inner.num_qubits, 1)
        gate.definition = holding(inner)
        gate.definition.global_phase = 0.3
        gate.definition.sx(qubits)
        return gate, np.exp(0.3j) * Operator(matrix).compose(gates.SXGate(), qubits).data
    fired = np.diag(rng.permutation(2))
    controlled = AnnotatedOperation(inner, ControlModifier(1, int(fired[1, 1])))
    return controlled, np.kron(matrix, fired) + np.kron(np.eye(len(matrix)), np.eye(2) - fired)


@pytest.mark.parametrize("depth", [1, 2, 4])
@given(seed=seeds)
def test_any_nest_of_modifiers(depth, seed):
    operation, matrix = _modified(np.random.default_rng(seed), depth)
    np.testing.assert_allclose(circuit_to_mpo(holding(operation)).to_matrix(), matrix, atol=1e-8)
    np.testing.assert_allclose(simulate(holding(operation))[0], matrix[:, 0], atol=1e-8)


@pytest.mark.parametrize(
    "modifiers",
    [
        [PowerModifier(0.5)],
        [PowerModifier(4), PowerModifier(0.5)],
        [PowerModifier(0.5), InverseModifier(), ControlModifier(2, 1)],
        [ControlModifier(1, 0), PowerModifier(-1.5), ControlModifier(1, 1)],
    ],
)
@pytest.mark.parametrize(
    "base", [gates.PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.8), gates.TGate()]
)
def test_fractional_powers(base, modifiers):
    operation = AnnotatedOperation(AnnotatedOperation(base, modifiers[0]), modifiers[1:])
    found = circuit_to_mpo(holding(operation)).to_matrix()
    np.testing.assert_allclose(found, lowered(operation), atol=1e-9)


@pytest.mark.parametrize("kind", [ArrayOnly, MatrixOnly])
@pytest.mark.parametrize("power", [1, -1, 30])
def test_a_gate_that_has_only_a_matrix(kind, power):
    found = circuit_to_mpo(holding(AnnotatedOperation(kind("own", 1, []), PowerModifier(power))))
    truth = np.linalg.matrix_power(random_unitary(2, 1).data, power)
    np.testing.assert_allclose(found.to_matrix(), truth, atol=1e-12)


def _custom(angle):
    circuit = QuantumCircuit(2)
    circuit.ryy(2 * angle, 0, 1)
    circuit.rx(angle, 0)
    return circuit.to_gate()


@pytest.mark.parametrize(
    "make", [gates.RZZGate, gates.RZXGate, gates.XXPlusYYGate, gates.RXGate, _custom]
)
@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize("inverse", [False, True])
def test_assigned_parameters_reach_a_controlled_gate(make, annotated, inverse):
    def build(angle):
        gate = make(angle).control(2, annotated=annotated)
        gate = gate.inverse(annotated=True) if inverse else gate
        return layered("pairs", 4, 1).compose(gate, range(gate.num_qubits))

    a = Parameter("a")
    truth, tripled = Operator(build(0.9)).data[:, 0], build(a).assign_parameters({a: 3 * a})
    np.testing.assert_allclose(simulate(build(a).assign_parameters([0.9]))[0], truth, atol=1e-9)
    np.testing.assert_allclose(simulate(tripled, parameter_binds=[{a: [0.3]}])[0], truth, atol=1e-9)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_a_matrix_of_five_digits_runs_any_number_of_times(width):
    hadamards = Operator.from_label("H" + "I" * (width - 1))
    typed = gates.UnitaryGate(hadamards.data.round(5))
    circuit, exact = QuantumCircuit(4), QuantumCircuit(4)
    for target, gate in (circuit, typed), (exact, gates.UnitaryGate(hadamards)):
        for _ in range(300):
            target.append(gate, range(width))
            target.t(width - 1)
            target.cx(width - 1, 3)
        target.append(gate.power(10**6 + 1, annotated=True), range(width))
    np.testing.assert_allclose(simulate(circuit)[0], simulate(exact)[0], atol=1e-8)


def test_what_has_no_inverse_or_power():
    resetting = QuantumCircuit(1)
    resetting.reset(0)
    for operation, cause in [
        (AnnotatedOperation(resetting.to_instruction(), InverseModifier()), "not unitary"),
        (AnnotatedOperation(resetting.to_instruction(), PowerModifier(0.5)), "not unitary"),
        (gates.QFTGate(11).power(0.5, annotated=True), "whole for a gate on more than 10"),
        (gates.XGate().power(10**400, annotated=True), "at most 1e"),
        (gates.XGate().power(1j, annotated=True), "must be real"),
    ]:
        with pytest.raises(InputError, match=cause):
            run(holding(operation))


@pytest.mark.parametrize("base", [gates.XGate(), gates.ZGate(), gates.SwapGate()])
def test_the_inverse_of_a_root_undoes_it(base):
    root = base.power(0.5, annotated=True)
    matrix = circuit_to_mpo(holding(root)).to_matrix()
    for inverse in root.inverse(), base.power(-0.5, annotated=True):
        found = circuit_to_mpo(holding(inverse)).to_matrix()
        np.testing.assert_allclose(found, matrix.conj().T, atol=1e-9)
    other = AnnotatedOperation(base, [InverseModifier(), PowerModifier(0.5)])
    np.testing.assert_allclose(circuit_to_mpo(holding(other)).to_matrix(), matrix, atol=1e-9)


def test_a_controlled_gate_that_is_not_what_its_base_says():
    inner, defined = QuantumCircuit(1), QuantumCircuit(2)
    inner.h(0)
    inner.s(0)
    defined.cx(0, 1)
    defined.t(1)
    for circuit in [
        holding(inner.to_gate().control(1, annotated=False)).reverse_ops(),
        holding(ControlledGate("own", 2, [], None, 1, defined, base_gate=gates.XGate())),
        holding(gates.MCMTGate(gates.CUGate(0.1, 0.2, 0.3, 0.4), 1, 2)),
    ]:
        found = circuit_to_mpo(circuit).to_matrix()
        np.testing.assert_allclose(found, Operator(circuit).data, atol=1e-9)


def test_a_matrix_of_the_wrong_size_is_refused():
    gate = gates.UnitaryGate(gates.XGate().to_matrix(), check_input=False, num_qubits=2)
    with pytest.raises(InputError, match="cannot act on 2 qubits"):
        run(holding(gate))


@pytest.mark.parametrize("label", ["II", "-II", "IX"])
def test_a_pauli_rotation_keeps_its_phase(label):
    kind = getattr(gates, "PauliProductRotationGate", None)
    if kind is None:
        pytest.skip("This Qiskit has no such gate.")
    gate, circuit = kind(qiskit.quantum_info.Pauli(label), 0.8), QuantumCircuit(2)
    circuit.append(gate, [0, 1])
    np.testing.assert_allclose(simulate(circuit)[0], gate.to_matrix()[:, 0], atol=1e-12)

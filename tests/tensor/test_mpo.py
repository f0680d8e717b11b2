import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, random_statevector, random_unitary

from qiskit_mpo import (
    MPO,
    MPS,
    InputError,
    MemoryLimitError,
    MPOGate,
    MPOSimulator,
    circuit_to_mpo,
    library,
)

from ..circuits import layered, random_circuit, standard_gate
from ..reference import measured, run, simulate, true_vector

A, B = np.random.default_rng(0).normal(size=(2, 8, 16)).view(complex)


def test_algebra():
    a, b, vector = MPO.from_matrix(A), MPO.from_matrix(B), random_statevector(8, 1).data
    for found, truth in [
        (a @ b, A @ B),
        (a + np.float64(2) * b, A + 2 * B),
        (a - a * 1j, A - 1j * A),
        (a - a, 0 * A),
        (a.tensor(b), np.kron(A, B)),
        (a.adjoint(), A.conj().T),
        (a.change_basis(1, B[:4, :4]), A),
        (MPO.diag(MPS.from_vector(vector)), np.diag(vector)),
    ]:
        np.testing.assert_allclose(found.to_matrix(), truth, atol=1e-11)
    np.testing.assert_allclose((a @ MPS.from_vector(vector)).to_vector(), A @ vector)
    assert (a @ b).ranks == (1, 4, 4, 1)


@given(st.integers(0, 2**32))
def test_ranks_are_minimal_and_equivalence_is_that_of_matrices(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(5)
    for _ in range(6):
        name, qubits = (
            rng.choice(["h", "t", "cx", "cs", "ccx", "swap"]),
            rng.permutation(5).tolist(),
        )
        getattr(circuit, name)(*qubits[: {"h": 1, "t": 1, "ccx": 3}.get(name, 2)])
    operator, matrix = circuit_to_mpo(circuit), Operator(circuit).data
    blocks = (matrix.reshape((2 ** (5 - k), 2**k) * 2).transpose(0, 2, 1, 3) for k in range(6))
    assert operator.ranks == tuple(
        np.linalg.matrix_rank(b.reshape(len(b) ** 2, -1), 1e-9) for b in blocks
    )
    assert operator.equiv(MPO.from_matrix(1j * matrix))
    assert not operator.equiv(MPO.from_matrix(1j * matrix), up_to_phase=False)
    assert not operator.equiv(2 * operator)
    circuit.cp(1e-5, 0, 3)
    assert not operator.equiv(circuit_to_mpo(circuit))


@given(st.integers(0, 2**32))
def test_a_circuit_is_equivalent_to_its_decomposition(seed):
    circuit = random_circuit(seed, 5, 8, standard_gate)
    lowered = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    assert circuit_to_mpo(circuit).equiv(circuit_to_mpo(lowered), up_to_phase=False)


def test_80_controls_are_not_the_identity():
    circuit = QuantumCircuit(81)
    circuit.mcx(list(range(80)), 80)
    operator = circuit_to_mpo(circuit)
    assert set(operator.ranks[1:-1]) == {2}
    assert not operator.equiv(MPO.identity(81))
    assert (operator @ operator).ranks == (1,) * 82
    assert MPO(operator.cores).is_unitary()
    assert not (0.5 * (operator + MPO.identity(81))).is_unitary()


@pytest.mark.parametrize("level", range(4))
def test_100_qubits_of_adders_equal_their_transpilation(level):
    circuit = library.adder_network_circuit(33)
    lowered = transpile(
        circuit, basis_gates=["u", "cx"], optimization_level=level, qubits_initially_zero=False
    )
    assert circuit_to_mpo(circuit).equiv(circuit_to_mpo(lowered))
    del lowered.data[len(lowered.data) // 2]
    assert not circuit_to_mpo(circuit).equiv(circuit_to_mpo(lowered))


def test_a_rank_explosion_ends_at_the_memory_limit():
    with pytest.raises(MemoryLimitError, match="max_memory_mb"):
        circuit_to_mpo(layered("pairs", 30, 6), max_memory_mb=20)


def test_core_notation():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 2)
    operator = circuit_to_mpo(circuit)
    assert str(operator) == "[C₀  C₁] ⊗ ⎡I  0⎤ ⊗ ⎡I⎤\n           ⎣0  I⎦   ⎣X⎦"
    assert r"\begin{bmatrix} C_0 & C_1 \end{bmatrix} \otimes" in operator._repr_latex_()
    assert str(MPO.from_matrix([[1, 2], [3j, 0]])) == "[(1 2; 3i 0)]"
    assert "2977 more cores" in str(library.adder_network_mpo(1000))


@pytest.mark.parametrize("level", range(4))
def test_an_mpo_gate_survives_transpile(level):
    circuit = QuantumCircuit(100)
    circuit.x([1, 2])
    circuit.append(MPOGate(library.adder_network_mpo(33)), range(100))
    compiled = transpile(measured(circuit), MPOSimulator(), optimization_level=level)
    assert compiled.count_ops()["mpo"] == 1
    assert run(pickle.loads(pickle.dumps(compiled)), shots=3).get_counts() == {"0" * 96 + "1110": 3}


def test_an_mpo_gate_on_any_qubits_inverted_and_controlled():
    gate, circuit = MPOGate(MPO.from_matrix(random_unitary(8, 1))), layered("pairs", 6, 1)
    circuit.append(gate, [4, 0, 3])
    circuit.append(gate.inverse(), [5, 2, 1])
    circuit.append(gate.control(2, ctrl_state=1), [3, 5, 0, 4, 1])
    np.testing.assert_allclose(
        simulate(circuit, qubit_order="given")[0], true_vector(circuit), atol=1e-11
    )


def test_bad_input():
    a = MPO.from_matrix(A)
    for call, cause in [
        (lambda: MPOGate(a), "not unitary"),
        (lambda: MPOGate(A), "takes an MPO"),
        (lambda: a @ MPO.identity(2), "3 and 2 qubits"),
        (lambda: a.change_basis(1, np.ones((4, 4))), "invertible"),
        (lambda: MPO.from_matrix(A[:4]), "shape"),
        (lambda: circuit_to_mpo(measured(QuantumCircuit(1))), "no single operator"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()

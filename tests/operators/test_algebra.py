"""Operator algebra at widths where the Frobenius norm sees nothing."""

import pickle
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import PhaseGate
from qiskit.quantum_info import Operator, random_unitary

from qiskit_mpo import MPO, MPS, InputError, MPOGate, circuit_to_mpo, circuit_to_mps, library

from ..circuits import layered, random_circuit, standard_gate
from ..reference import run
from ..sizes import sized

HADAMARD = Operator.from_label("H").data


def turns(width, seed):
    """The gates that make a product state of |0…0⟩: |+…+⟩ for the seed None."""
    rng = np.random.default_rng(seed)
    return [HADAMARD if seed is None else random_unitary(2, rng).data for _ in range(width)]


def state_of(gates):
    return MPS([gate[:, 0].reshape(1, 2, 1) for gate in gates])


def preparation(gates):
    circuit = QuantumCircuit(len(gates))
    for qubit, gate in enumerate(gates):
        circuit.unitary(gate, qubit)
    return circuit


def reflection_circuit(prepare, angle=np.pi):
    """Multiplies the state that `prepare` makes by e^(i · angle)."""
    width = prepare.num_qubits
    circuit = prepare.inverse()
    circuit.x(width - 1)
    circuit.append(PhaseGate(angle).control(width - 1, ctrl_state=0, annotated=True), range(width))
    circuit.x(width - 1)
    return circuit.compose(prepare)


def projector(gates, scale=1):
    """`scale` moves from every core to the last, as in 2⁻ⁿ times a matrix of ones."""
    cores = [scale * np.outer(gate[:, 0], gate[:, 0].conj()).reshape(1, 2, 2, 1) for gate in gates]
    return float(scale) ** -len(gates) * MPO(cores)


def mean(operator, state):
    return state.inner(operator @ state)


@pytest.mark.parametrize(("width", "seed"), [(5, 0), (40, None), (80, 1), (1000, None), (1000, 2)])
@pytest.mark.parametrize("source", ["circuit", "cores"])
def test_a_reflection_about_a_product_state(width, seed, source):
    width = min(width, sized(120, 1000))
    gates, identity = turns(width, seed), MPO.identity(width)
    state = state_of(gates)
    if source == "circuit":
        mirror = circuit_to_mpo(reflection_circuit(preparation(gates)))
    else:
        mirror = identity - 2 * projector(gates, scale=2)
    square, half = mirror @ mirror, 0.5 * (identity - mirror)
    assert [max(operator.ranks) for operator in (mirror, square, half)] == [2, 1, 1]
    found = [mean(operator, state) for operator in (mirror, square, half, mirror + half)]
    np.testing.assert_allclose(found, [-1, 1, 1, 0], atol=1e-9)
    assert square.equiv(identity, up_to_phase=False)
    assert not mirror.equiv(identity)
    assert (half @ half).equiv(projector(gates), up_to_phase=False)
    assert not half.equiv(0 * identity)
    assert (half @ (identity - half)).equiv(0 * identity)
    assert MPO(mirror.cores).is_unitary()
    assert not (identity - half).is_unitary()


def test_a_reflection_whose_cores_nearly_overflow():
    gates = turns(1000, 2)
    mirror = MPO.identity(1000) - 2 * projector(gates, scale=2)
    assert mean(mirror, state_of(gates)) == pytest.approx(-1, abs=1e-9)
    assert (mirror @ mirror).equiv(MPO.identity(1000), up_to_phase=False)


@pytest.mark.parametrize("width", [12, sized(100, 300)])
def test_reflections_about_several_states(width):
    sets = [turns(width, seed) for seed in range(3)]
    states = list(map(state_of, sets))
    mirrors = [pickle.loads(pickle.dumps(MPO.identity(width) - 2 * projector(s))) for s in sets]
    gram = np.array([[bra.inner(ket) for ket in states] for bra in states])
    order = [0, 1, 2, 0, 1]
    truth = reduce(np.matmul, [np.eye(3) - 2 * np.eye(3)[:, [k]] * gram[k] for k in order])
    product = reduce(MPO.__matmul__, [mirrors[k] for k in order])
    found = [[bra.inner(product @ ket) for ket in states] for bra in states]
    np.testing.assert_allclose(found, gram @ truth, atol=1e-10)
    assert not product.equiv(MPO.identity(width))
    # They commute but for the overlap of their states, which is 1e-3, or under 1e-20.
    assert (mirrors[0] @ mirrors[1]).equiv(mirrors[1] @ mirrors[0]) == (width > 12)


def test_nearly_equal_reflections_lose_no_accuracy():
    base, rng = turns(8, 0), np.random.default_rng(0)
    tilts = (
        [Operator(PhaseGate(1e-4 * rng.normal())).data @ gate for gate in base] for _ in range(3)
    )
    sets = list(tilts)
    circuit = reduce(QuantumCircuit.compose, [reflection_circuit(preparation(s)) for s in sets * 4])
    product = reduce(MPO.__matmul__, [MPO.identity(8) - 2 * projector(s) for s in sets[::-1] * 4])
    truth = reduce(np.matmul, [np.eye(256) - 2 * projector(s).to_matrix() for s in sets[::-1] * 4])
    for operator in product, circuit_to_mpo(circuit):
        np.testing.assert_allclose(operator.to_matrix(), truth, atol=1e-10)


@pytest.mark.parametrize("depth", [0, 1, 2, 3])
@pytest.mark.parametrize(("angle", "same"), [(np.pi, False), (1e-5, False), (1e-8, True)])
def test_a_phase_on_one_entangled_state_among_other_gates(depth, angle, same):
    width = sized(80, 200)
    prepare = layered("brickwork", width, min(depth, 2), 1)
    after = layered("brickwork", width, depth)
    ours = circuit_to_mpo(reflection_circuit(prepare, angle).compose(after))
    assert ours.equiv(circuit_to_mpo(after)) == same
    assert MPO(ours.cores).equiv(MPO(circuit_to_mpo(after).cores)) == same


@pytest.mark.parametrize(("angle", "same"), [(4e-7, False), (1e-8, False), (1e-10, True)])
def test_small_differences_add_up(angle, same):
    phases = MPO([np.diag([1, np.exp(1j * angle)]).reshape(1, 2, 2, 1)] * 500)
    assert phases.equiv(MPO.identity(500)) == same


@given(st.integers(0, 2**32))
def test_equivalence_is_that_of_the_spectral_norm(seed):
    rng, circuit = np.random.default_rng(seed), random_circuit(seed, 4, 8, standard_gate)
    other, size = circuit.copy(), rng.choice([0, 1e-12, 1e-9, 1e-5, 1e-2])
    other.mcp(size, [0, 1, 2], 3)
    idle = MPO.identity(int(rng.choice([1, 60])))
    first, second = (idle.tensor(circuit_to_mpo(c)) for c in (circuit, other))
    assert MPO(first.cores).equiv(1j * second) == (size < 1e-6)
    assert first.equiv(second, up_to_phase=False) == (size < 1e-6)


def test_scales_beyond_a_double():
    flip, identity = MPO.from_matrix(np.eye(4)[::-1]), MPO.identity(2)
    assert (1e160 * flip + identity).to_matrix()[0, 3] == pytest.approx(1e160)
    assert (1e-200 * flip + 1e-200 * flip).equiv(2e-200 * flip, up_to_phase=False)
    huge = MPO([1e10 * core for core in library.adder_network_mpo(20).cores])
    assert (huge + huge).equiv(2 * huge)
    assert not (huge + huge).equiv(huge)
    assert not huge.is_unitary()


def test_a_small_term_is_kept_if_it_shrinks_along_the_chain():
    uniform, zero = state_of(turns(200, None)), state_of([np.eye(2)] * 200)
    ones = state_of([np.eye(2)[::-1]] * 200)
    assert mean(MPO.diag(uniform) + MPO.diag(zero), ones) * 2**100 == pytest.approx(1)


def test_cores_that_cancel_too_nearly_are_refused():
    """The identity as (I + J) − J, where J is the matrix of ones."""
    eye, ones = np.eye(2), np.ones((2, 2))
    middle = np.moveaxis(np.array([[eye, 0 * eye], [ones - eye, ones]]), 1, -1)
    first, last = np.array([2, 1]), np.array([1, -1])
    hidden = MPO([np.tensordot(first, middle, 1)[None], *[middle] * 78, middle @ last[:, None]])
    for call in hidden.is_unitary, lambda: hidden @ hidden, lambda: hidden.equiv(MPO.identity(80)):
        with pytest.raises(InputError, match="cancel each other"):
            call()


@pytest.mark.parametrize(("width", "shuffle"), [(1000, False), (48, True)])
def test_a_wide_reflection_as_a_gate(width, shuffle):
    gates = turns(width, 3)
    gate = MPOGate(MPO.identity(width) - 2 * projector(gates, scale=2))
    order = np.random.default_rng(0).permutation(width) if shuffle else np.arange(width)
    prepare = QuantumCircuit(width).compose(preparation(gates), order.tolist())
    circuit = prepare.copy()
    circuit.append(gate, order.tolist())
    assert circuit_to_mps(prepare).inner(circuit_to_mps(circuit)) == pytest.approx(-1)
    tested = QuantumCircuit(width + 1, 1).compose(prepare, range(width))
    tested.h(width)
    tested.append(gate.control(), [width, *order.tolist()])
    tested.h(width)
    tested.measure(width, 0)
    assert run(tested, shots=20).get_counts() == {"1": 20}

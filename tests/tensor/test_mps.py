import copy

import numpy as np
import pytest
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, random_statevector

from qiskit_mpo import MPS, InputError, MemoryLimitError, TruncationWarning, circuit_to_mps, library

from ..circuits import layered
from ..reference import assert_samples, measured

STATE = random_statevector(64, 1)
SCALED = MPS.from_vector(3 * STATE.data)


def test_amplitudes_and_products():
    other = random_statevector(64, 2).data
    assert SCALED.ranks == (1, 2, 4, 8, 4, 2, 1)
    assert SCALED.amplitude("000110") == pytest.approx(3 * STATE.data[6])
    assert SCALED.inner(MPS.from_vector(other)) == pytest.approx(3 * np.vdot(STATE.data, other))
    assert SCALED.norm() == pytest.approx(3)
    np.testing.assert_allclose(MPS(SCALED.cores).to_vector(), 3 * STATE.data)


@pytest.mark.parametrize(
    "observable",
    [
        Pauli("XIYZIZ"),
        Pauli("-iXIYZIZ"),
        SparsePauliOp(["ZZIIII", "IXIIIY"], [2, 1j]),
        Operator.from_label("HI0IIT"),
    ],
)
def test_expectation_values(observable):
    assert SCALED.expectation_value(observable) == pytest.approx(
        STATE.expectation_value(observable)
    )


def test_schmidt_values_and_entropies():
    for cut, values in enumerate(SCALED.schmidt_values(), start=1):
        truth = np.linalg.svd(STATE.data.reshape(-1, 2**cut), compute_uv=False)
        np.testing.assert_allclose(values, truth)
    np.testing.assert_allclose(library.ghz_mps(500).entropies(), 1)


def test_orthonormal_forms():
    left, right = SCALED.left_orthonormalize(), SCALED.right_orthonormalize()
    for state in left, right:
        np.testing.assert_allclose(state.to_vector(), 3 * STATE.data)
    for core in [*left.cores[:-1], *(core.T for core in right.cores[1:])]:
        gram = np.einsum("lsa,lsb->ab", core.conj(), core)
        np.testing.assert_allclose(gram, np.eye(len(gram)), atol=1e-12)


def test_truncation_knows_its_fidelity():
    small = SCALED.truncate(max_bond=3)
    assert max(small.ranks) == 3
    assert small.fidelity_estimate == pytest.approx(abs(small.inner(SCALED) / 9) ** 2)
    with pytest.warns(TruncationWarning):
        rough = circuit_to_mps(layered("pairs", 8, 4), matrix_product_state_max_bond_dimension=2)
    assert rough.fidelity_estimate < 0.9


def test_probabilities_and_samples():
    np.testing.assert_allclose(SCALED.probabilities([4, 0, 3]), STATE.probabilities([4, 0, 3]))
    np.testing.assert_allclose(SCALED.probability_tensor().to_vector(), 9 * STATE.probabilities())
    assert_samples(SCALED.sample_counts(20_000, [4, 0], seed=1), STATE.probabilities([4, 0]))
    marginal = library.w_mps(2000).probabilities([1999, 3])
    np.testing.assert_allclose(marginal, [0.999, 0.0005, 0.0005, 0], atol=1e-12)


def test_postselection():
    truth = STATE.data * [(index & 0b10010) == 0b10 for index in range(64)]
    found = SCALED.postselect({4: 0, 1: 1}).to_vector()
    np.testing.assert_allclose(found, truth / np.linalg.norm(truth), atol=1e-12)
    assert set(library.ghz_mps(300).postselect({150: 1}).ranks) == {1}
    with pytest.raises(InputError, match="probability 0"):
        circuit_to_mps(library.ghz_circuit(300)).postselect({0: 0, 299: 1})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: MPS([]), "at least one core"),
        (lambda: MPS([np.ones((1, 2, 2)), np.ones((3, 2, 1))]), "Core 1"),
        (lambda: MPS.from_vector([1, 0, 0]), "shape"),
        (lambda: MPS.from_vector([1, np.nan]), "NaN"),
        (lambda: MPS.from_vector([0, 0]).sample_counts(1), "zero"),
        (lambda: SCALED.amplitude("01"), "6 0s and 1s"),
        (lambda: SCALED.amplitude("0 1_10"), "6 0s and 1s"),
        (lambda: SCALED.probabilities([6]), "from 0 to 5"),
        (lambda: SCALED.sample_counts(5, [1, 1]), "different"),
        (lambda: SCALED.expectation_value("ZZ"), "2 qubits"),
        (lambda: SCALED.postselect({0: 2}), "from 0 to 1"),
        (lambda: circuit_to_mps(measured(library.bell_circuit())), "remove_final_measurements"),
        (lambda: circuit_to_mps(library.bell_circuit(), shots=3), "not .'shots'"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_dense_vector_that_cannot_fit_is_refused():
    with pytest.raises(MemoryLimitError):
        library.ghz_mps(100).to_vector()


def test_an_inner_product_of_cores_that_share_their_scale_unevenly():
    small, large = (np.array([scale, 0]).reshape(1, 2, 1) for scale in (1e-200, 1e200))
    for state in MPS([small, large]), MPS([large, small]):
        assert state.inner(state) == pytest.approx(1)
    assert state.inner(MPS([0 * small, large])) == 0


def test_edges_of_the_arguments():
    state = library.ghz_mps(3)
    assert state.sample_counts(5, []) == {"": 5}
    assert not copy.deepcopy(state).cores[0].flags.writeable
    with pytest.raises(InputError, match="threshold"):
        state.truncate(threshold=10**400)
    with pytest.raises(InputError, match="fidelity_estimate"):
        MPS(state.cores, fidelity_estimate="high")

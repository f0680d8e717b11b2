import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_mpo.linalg._split import Splitter
from qiskit_mpo.runtime._guard import Guard

from ..tunings import lowered, tuned

seeds = st.integers(0, 2**32)
GUARD = Guard(2**30)


@given(seeds, st.sampled_from([0, 1e-16, 1e-9, 1e-3]))
def test_split(seed, threshold):
    rng = np.random.default_rng(seed)
    rows, cols, rank, cap = rng.integers(1, 130, 4).tolist()
    left, right = (rng.normal(size=(n, 2 * rank)).view(complex) for n in (rows, cols))
    matrix = left * 0.7 ** np.arange(rank) @ right.T
    with lowered(seed):
        factor, basis, dropped = Splitter(GUARD).split(matrix, threshold, cap)
        graded, missed = Splitter(GUARD).basis(matrix, threshold, cap)
    np.testing.assert_allclose(graded @ graded.conj().T, np.eye(len(graded)), atol=1e-12)
    rest = np.linalg.norm(matrix - matrix @ graded.conj().T @ graded) / np.linalg.norm(matrix)
    assert rest**2 == pytest.approx(missed, rel=1e-3, abs=1e-27)
    assert len(graded) == cap or missed <= threshold + 1e-27
    weights = np.linalg.svd(matrix, compute_uv=False) ** 2 / np.linalg.norm(matrix) ** 2
    np.testing.assert_allclose(basis @ basis.conj().T, np.eye(len(basis)), atol=1e-12)
    error = (np.linalg.norm(matrix - factor @ basis) / np.linalg.norm(matrix)) ** 2
    assert error == pytest.approx(dropped, rel=1e-3, abs=1e-27)
    assert dropped <= 1.001 * (threshold + weights[cap:].sum()) + 1e-27
    assert len(basis) <= cap


@pytest.mark.parametrize("blocked_from", [2, 320])
def test_dependent_rows_take_no_place_in_a_capped_basis(blocked_from):
    rows = np.random.default_rng(0).normal(size=(4, 24)).view(complex)
    with tuned(blocked_from=blocked_from):
        basis, dropped = Splitter(GUARD).basis(rows[[0, 0, 1, 0, 1, 2, 3]], 1e-16, 6)
    assert len(basis) == 4
    assert dropped < 1e-28

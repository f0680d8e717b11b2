import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_mpo.linalg._split import Splitter
from qiskit_mpo.runtime._guard import Guard

from ..tunings import lowered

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

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_mpo.linalg._gemm import product

from ..tunings import tuned

sizes = st.integers(1, 40) | st.sampled_from([127, 128, 129, 257, 300])


@pytest.mark.parametrize("vector_bytes", [0, 16, 32, 64])
@pytest.mark.parametrize(("kind", "rounding"), [(np.complex128, 1e-14), (np.complex64, 4e-6)])
@given(rows=sizes, inner=sizes, cols=sizes)
def test_product(rows, inner, cols, kind, rounding, vector_bytes):
    """Without vectors it goes to BLAS."""
    rng = np.random.default_rng([rows, inner, cols])
    # Rows of very different size must each be right to their own rounding.
    left = rng.normal(size=(rows, 2 * inner)).view(complex) * np.logspace(0, -20, rows)[:, None]
    right = rng.normal(size=(inner, 2 * cols)).view(complex)
    first, second = left.astype(kind), right.astype(kind)
    with tuned(vector_bytes=vector_bytes, product_bytes=vector_bytes or 99):
        for found in product(first, second), product(first, second.T.copy(), True):
            assert (abs(found - left @ right) <= rounding * abs(left) @ abs(right)).all()


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
def test_small_products_of_every_width(vector_bytes):
    """Whole numbers multiply exactly, in any order."""
    rng = np.random.default_rng(0)
    with tuned(vector_bytes=vector_bytes):
        for rows, inner, cols in itertools.product([1, 2, 5, 16], [1, 3, 8], range(1, 18)):
            left = rng.integers(-9, 9, (rows, 2 * inner)).astype(float).view(complex)
            right = rng.integers(-9, 9, (inner, 2 * cols)).astype(float).view(complex)
            assert np.array_equal(product(left, right), left @ right)


def test_matrices_that_do_not_fit_are_refused():
    square = np.eye(2, dtype=complex)
    for left, right in [
        (square, np.eye(3, dtype=complex)),
        (square, square.astype(np.complex64)),
        (square, square[::-1]),
        (square[:0], square),
        (square.real.copy(), square.real.copy()),
    ]:
        with pytest.raises(ValueError, match=r"shapes|wrong type|contiguous"):
            product(left, right)

import numpy as np
import pytest

from qiskit_mpo.runtime._guard import Guard
from qiskit_mpo.states.chain._chain import Chain


@pytest.mark.parametrize("left", [1, 2, 3])
@pytest.mark.parametrize("right", [1, 2, 3, 4, 5])
def test_turn_and_density_on_rows_of_whole_and_broken_vectors(left, right):
    rng = np.random.default_rng([left, right])
    bonds = [1, left, right, 1]
    cores = [rng.normal(size=(bonds[k], 2, 2 * bonds[k + 1])).view(complex) for k in range(3)]
    matrix = rng.normal(size=(2, 4)).view(complex)
    chain = Chain(3, Guard(1e6))
    chain.replace(0, cores, 1)
    chain.project(1, matrix)

    turned = np.einsum("oi,lir->lor", matrix, cores[1])
    turned /= np.linalg.norm(turned)
    density = np.einsum("lar,lbr->ab", turned, turned.conj())
    assert chain.core(1) == pytest.approx(turned, abs=1e-14)
    assert chain.density(1) == pytest.approx(density.ravel()[[0, 1, 3]], abs=1e-14)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from qiskit_mpo import InputError, library

from ..reference import run


@given(st.lists(st.integers(0, 63), min_size=1, max_size=7))
def test_solve_mod2(equations):
    span = {0}
    for solution in library.solve_mod2(f"{y:06b}" for y in equations):
        assert int(solution, 2) not in span
        span |= {old ^ int(solution, 2) for old in span}
    assert span == {b for b in range(64) if not any((b & y).bit_count() % 2 for y in equations)}


@pytest.mark.parametrize(
    "hidden", ["1", "0000", "0110", "".join(np.random.default_rng(1).choice(["0", "1"], 100))]
)
def test_simon(hidden):
    assert library.solve_simon(library.simon_oracle(hidden), seed=1) == hidden


def test_simon_notices_a_broken_promise():
    with pytest.raises(InputError, match="promise"):
        library.solve_simon(QuantumCircuit(6))


@pytest.mark.parametrize(
    ("base", "modulus"), [(1, 2), (7, 15), (14, 15), (2, 21), (3, 35), (2, 143), (5, 97)]
)
def test_find_order(base, modulus):
    order = next(r for r in range(1, modulus + 1) if pow(base, r, modulus) == 1)
    assert library.find_order(base, modulus, seed=1) == order
    metadata = run(library.order_finding_circuit(base, modulus), shots=2).results[0].metadata
    assert metadata["peak_bond_dimension"] <= order


@pytest.mark.parametrize("factors", [(3, 5), (3, 7), (5, 7), (11, 13), (17, 59), (2, 9), (7, 7)])
def test_factor(factors):
    assert library.factor(factors[0] * factors[1], seed=1) == factors


def test_a_prime_is_refused():
    with pytest.raises(InputError, match="prime"):
        library.factor(101)

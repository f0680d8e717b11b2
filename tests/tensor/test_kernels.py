"""Each compiled kernel against a plain NumPy statement of the same maths."""

from collections import Counter
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector, random_statevector, random_unitary

from qiskit_mpo.tensor import readout
from qiskit_mpo.tensor._guard import Guard
from qiskit_mpo.tensor._product import Product
from qiskit_mpo.tensor._random import split_by_event, split_by_weight
from qiskit_mpo.tensor._sample import Readout
from qiskit_mpo.tensor._split import Splitter
from qiskit_mpo.tensor._sweep import sweep
from qiskit_mpo.tensor._tally import Spelling
from qiskit_mpo.tensor._tape import Tape
from qiskit_mpo.tensor.cores import load_chain, orthonormalise, split_matrix, split_vector
from qiskit_mpo.tensor.engine import NO_CAP, Engine
from qiskit_mpo.tensor.fit import Attempt, Fit
from qiskit_mpo.tensor.machine import container_headroom
from qiskit_mpo.tensor.sampling import empty_rows, sample

from ..circuits import some
from ..reference import assert_samples

seeds = st.integers(0, 2**32)
GUARD = Guard(2**30)


def chain_of(vector):
    sites = range(len(vector).bit_length() - 1)
    return load_chain(orthonormalise(split_vector(vector, sites, GUARD))[0], GUARD)


def vector_of(chain):
    return readout.vector(readout.all_cores(chain), range(chain.sites), GUARD)


def random_tape(rng, sites, groups):
    tape, gates = Tape(sites), []
    for _ in range(groups):
        own = some(rng, sites, rng.integers(1, 4))
        gates.append((random_unitary(2 ** len(own), rng), own))
        tape.append(sorted(own), split_matrix(gates[-1][0].data, own, GUARD))
    return tape, gates


@given(seeds, st.sampled_from([0, 1e-16, 1e-9, 1e-3]))
def test_split(seed, threshold):
    rng = np.random.default_rng(seed)
    rows, cols, rank, cap = rng.integers(1, 130, 4).tolist()
    left, right = (rng.normal(size=(n, 2 * rank)).view(complex) for n in (rows, cols))
    matrix = left * 0.7 ** np.arange(rank) @ right.T
    factor, basis, dropped = Splitter(GUARD).split(matrix, threshold, cap)
    weights = np.linalg.svd(matrix, compute_uv=False) ** 2 / np.linalg.norm(matrix) ** 2
    np.testing.assert_allclose(basis @ basis.conj().T, np.eye(len(basis)), atol=1e-12)
    error = (np.linalg.norm(matrix - factor @ basis) / np.linalg.norm(matrix)) ** 2
    assert error == pytest.approx(dropped, rel=1e-3, abs=1e-27)
    assert dropped <= 1.001 * (threshold + weights[cap:].sum()) + 1e-27
    assert len(basis) <= cap


@given(seeds)
def test_sweep_and_product(seed):
    rng = np.random.default_rng(seed)
    start, (tape, gates) = random_statevector(64, rng), random_tape(rng, 6, 5)
    truth = reduce(lambda state, gate: state.evolve(*gate), gates, start).data
    chain, product = chain_of(start.data), Product(6, GUARD)
    sweep(chain, tape, 0, len(tape), 0, NO_CAP)
    product.multiply(tape)
    np.testing.assert_allclose(vector_of(chain), truth, atol=1e-11)
    np.testing.assert_allclose(
        readout.matrix(product.cores(), GUARD) @ start.data, truth, atol=1e-9
    )


@pytest.mark.parametrize("size", [3, 8, 16])
def test_a_fit_measures_its_own_fidelity(size):
    start, gate = random_statevector(256, 1), random_unitary(4, 2)
    chain = chain_of(start.data)
    operators = dict(zip([0, 7], split_matrix(gate.data, [0, 7], GUARD), strict=True))
    sizes = [min(size, 2**cut, 2 ** (8 - cut)) for cut in range(9)]
    with Engine(GUARD, 2) as engine:
        fit = Fit(chain, operators, [1, *[4] * 7, 1], Attempt(sizes, 0, size), engine)
        probed = fit.probed_loss()
    chain.replace(0, fit.cores, fit.centre)
    fidelity = abs(np.vdot(vector_of(chain), start.evolve(gate, [0, 7]).data)) ** 2
    assert 1 - fidelity == pytest.approx(fit.measured_loss, abs=1e-12)
    assert (fidelity > 1 - 1e-12) == (size == 16)
    assert probed < 1e-26 if size == 16 else 1 / 3 < probed / (1 / fidelity - 1) < 3


@given(seeds)
def test_sampling_entangled_blocks(seed):
    rng = np.random.default_rng(seed)
    blocks = [random_statevector(2 ** int(size), rng) for size in rng.integers(1, 4, 3)]
    state = reduce(Statevector.tensor, blocks)
    sites = some(rng, state.num_qubits, rng.integers(1, state.num_qubits + 1))
    chain = chain_of(state.data)
    chain.move_centre(int(rng.integers(chain.sites)))
    reading = Readout(chain.sites, len(sites), sites, range(len(sites)))
    rows = empty_rows(50_000, reading, GUARD)
    with Engine(GUARD, 2) as engine:
        sample(chain, reading, np.arange(len(rows)), seed, 0, rows, 0, engine)
    assert_samples(Spelling([len(sites)]).count_into({}, rows), state.probabilities(sites))


@pytest.mark.parametrize("chance", [0, 3e-6, 1 - 3e-6, 1])
def test_sampling_odds_finer_than_16_bits(chance):
    chain, reading = chain_of(np.sqrt([1 - chance, chance])), Readout(1, 1, [0], [0])
    rows = empty_rows(10**7, reading, GUARD)
    with Engine(GUARD) as engine:
        sample(chain, reading, np.arange(len(rows)), 1, 0, rows, 0, engine)
    assert_samples(Spelling([1]).count_into({}, rows), [1 - chance, chance])


def test_random_splits():
    shots, hazards = np.arange(10**5), -np.log([1, 0.9, 0.9, 0.45])
    for parts, truth in [
        (split_by_weight(shots, 1, 0, [2, 0, 6]), [0.25, 0, 0.75]),
        (split_by_event(shots, 1, 0, hazards, 0, 3), [0.1, 0, 0.45, 0.45]),
    ]:
        assert_samples({f"{choice:b}": len(own) for choice, own in parts}, truth)


@given(seeds)
def test_spelling(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(2**64, size=(9, 2), dtype=np.uint64)[rng.integers(9, size=40)]
    low = int(rng.integers(1, 128))
    bits = [f"{high:064b}{rest:064b}" for rest, high in rows.tolist()]
    truth = [f"{text[:-low]} {text[-low:]}" for text in bits]
    assert Spelling([low, 128 - low]).strings(rows) == truth
    assert Spelling([low, 128 - low]).count_into({}, rows) == Counter(truth)


def test_container_limits(tmp_path):
    group = tmp_path / "outer" / "inner"
    group.mkdir(parents=True)
    for folder, limit in (group, "max"), (group.parent, "1000"):
        (folder / "memory.max").write_text(limit)
        (folder / "memory.current").write_text("700")
        (folder / "memory.stat").write_text("anon 500\ninactive_file 150\nactive_file 50\n")
    assert container_headroom(tmp_path, "0::/outer/inner\n") == 500
    assert container_headroom(tmp_path, "0::/\n") == float("inf")

"""Each compiled kernel against a plain NumPy statement of the same maths."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector, random_statevector, random_unitary

from qiskit_mpo.operators import arrays
from qiskit_mpo.operators._product import Product
from qiskit_mpo.operators._tape import Tape
from qiskit_mpo.operators.cores import orthonormalise, split_matrix, split_vector
from qiskit_mpo.runtime._guard import Guard
from qiskit_mpo.runtime._tally import Spelling
from qiskit_mpo.runtime.engine import Engine
from qiskit_mpo.runtime.types import NO_CAP
from qiskit_mpo.states.chain._chain import Chain
from qiskit_mpo.states.chain._sweep import sweep
from qiskit_mpo.states.chain.fit import Attempt, Fit
from qiskit_mpo.states.chain.quantities import all_cores
from qiskit_mpo.states.chain.sampling import sample
from qiskit_mpo.states.readout import Readout, Sheet, empty_rows

from ...circuits import some
from ...reference import assert_samples

seeds = st.integers(0, 2**32)
GUARD = Guard(2**30)


def chain_of(vector):
    sites = range(len(vector).bit_length() - 1)
    chain = Chain(len(sites), GUARD)
    chain.replace(0, orthonormalise(split_vector(vector, sites, GUARD))[0], sites[-1])
    chain.truncate(0, 0, NO_CAP)
    return chain


def vector_of(chain):
    return arrays.vector(all_cores(chain), range(chain.sites), GUARD)


def random_tape(rng, sites, groups):
    tape, gates = Tape(sites), []
    for _ in range(groups):
        pins = some(rng, sites, rng.integers(1, 4))
        gates.append((random_unitary(2 ** len(pins), rng), pins))
        tape.append(sorted(pins), split_matrix(gates[-1][0].data, pins, GUARD))
    return tape, gates


@given(seeds)
def test_sweep_and_product(seed):
    rng = np.random.default_rng(seed)
    start, (tape, gates) = random_statevector(64, rng), random_tape(rng, 6, 5)
    truth = reduce(lambda state, gate: state.evolve(*gate), gates, start).data
    chain, product = chain_of(start.data), Product(6, GUARD)
    sweep(chain, tape, 0, len(tape), 0, NO_CAP)
    product.multiply(tape)
    np.testing.assert_allclose(vector_of(chain), truth, atol=1e-11)
    np.testing.assert_allclose(arrays.matrix(product.cores(), GUARD) @ start.data, truth, atol=1e-9)


@pytest.mark.parametrize("size", [3, 8, 16])
def test_a_fit_measures_its_own_fidelity(size):
    start, gate = random_statevector(256, 1), random_unitary(4, 2)
    chain = chain_of(start.data)
    tape = Tape(8)
    tape.append([0, 7], split_matrix(gate.data, [0, 7], GUARD))
    sizes = [min(size, 2**cut, 2 ** (8 - cut)) for cut in range(9)]
    with Engine(GUARD, 2) as engine:
        fit = Fit(chain, tape, 0, Attempt(sizes, 0, size), engine)
        probed = fit.probed_loss()
    fit.commit()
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
    reading = Readout(len(sites), sites, range(len(sites)))
    rows = empty_rows(50_000, 64 * reading.words, GUARD)
    with Engine(GUARD, 2) as engine:
        sample(chain, Sheet(reading, seed, rows, 0), np.arange(len(rows)), 0, engine)
    assert_samples(Spelling([len(sites)]).count_into({}, rows), state.probabilities(sites))


@pytest.mark.parametrize("chance", [0, 3e-6, 1 - 3e-6, 1])
def test_sampling_odds_finer_than_16_bits(chance):
    chain, reading = chain_of(np.sqrt([1 - chance, chance])), Readout(1, [0], [0])
    rows = empty_rows(10**7, 1, GUARD)
    with Engine(GUARD) as engine:
        sample(chain, Sheet(reading, 1, rows, 0), np.arange(len(rows)), 0, engine)
    assert_samples(Spelling([1]).count_into({}, rows), [1 - chance, chance])


def test_kernels_refuse_arrays_that_do_not_fit():
    chain, rows, shots = Chain(2, GUARD), np.zeros((4, 1), np.uint64), np.arange(4)

    def sampling(readout, shots=shots, rows=rows):
        return lambda: sample(chain, Sheet(readout, 0, rows, 0), shots, 0, Engine(GUARD))

    for call in [
        lambda: chain.turn(0, np.eye(2)),
        lambda: chain.turn(0, np.eye(3, dtype=complex)),
        lambda: chain.turn(0, np.eye(4, dtype=complex)[::2, ::2]),
        sampling(Readout(1, [2], [0])),
        sampling(Readout(1, [0], [64])),
        sampling(Readout(1, [0], [0]), shots=shots + 1),
        sampling(Readout(1, [0], [0]), shots=shots.astype(float)),
        sampling(Readout(65, [0], [0])),
    ]:
        with pytest.raises(ValueError, match=r"wrong type|contiguous|does not exist|no row"):
            call()

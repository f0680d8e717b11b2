"""Sample a chain in blocks of shots, so that memory stays flat and every thread has work."""

from __future__ import annotations

from functools import partial

import numpy as np

from ._chain import Chain
from ._guard import Guard
from ._sample import Readout, Sampler
from ._tuning import TUNING
from .engine import Engine
from .types import COMPLEX_BYTES, Array, Words

# A block's shots stay in the first-level cache, and its boundary vectors in the second or third.
MOST_SHOTS = 2048
MOST_NUMBERS = 2**15
FEWEST_SHOTS = 128


def empty_rows(shots: int, readout: Readout, guard: Guard) -> Words:
    """Room for the outcomes: one row of packed bits for each shot."""
    # Each shot also has an index, and a place in the table that counts equal rows.
    size = 8 * shots * (readout.words + 2)
    guard.require_output(size, f"Storing {shots} shots", "Run fewer shots at a time.")
    return np.zeros((shots, readout.words), np.uint64)


def shot_indices(shots: range, may_split: bool, guard: Guard) -> Array:
    """The shots as an array. Splitting them by chance takes four more like it."""
    size = 8 * len(shots) * (5 if may_split else 1)
    guard.require_output(size, f"Running {len(shots)} shots", "Run fewer shots at a time.")
    return np.arange(shots.start, shots.stop)


def sample(
    chain: Chain,
    readout: Readout,
    shots: Array,
    seed: int,
    draw: int,
    out: Words,
    first: int,
    engine: Engine,
) -> None:
    """Read `chain` once for each of `shots`, setting bits in row `shot - first` of `out`.

    `draw` is how many random numbers these shots have used so far.
    """
    bond = readout.prepare(chain)
    count = len(shots)
    room = min(count, MOST_SHOTS, max(MOST_NUMBERS // bond, FEWEST_SHOTS))
    starts = range(0, count, room)
    heavy = count * chain.sites * (4 + bond * bond) >= TUNING.parallel_sampling_from
    threads = min(engine.threads, len(starts)) if heavy else 1
    engine.guard.require(threads * room * (3 * COMPLEX_BYTES * bond + 8 * readout.words))

    if heavy:
        TUNING.note("parallel sampling")

    def work(thread: int) -> None:
        sampler = Sampler(readout, room, engine.guard if thread == 0 else Guard(engine.guard.limit))
        for start in starts[thread::threads]:
            engine.guard.check()
            sampler.sample(chain, shots[start : start + room], seed, draw, out, first)

    engine.together([partial(work, thread) for thread in range(threads)])

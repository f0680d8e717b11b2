"""Sample a chain in blocks of shots, so that memory stays flat and every thread has work."""

from __future__ import annotations

from functools import partial

from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ...runtime.types import COMPLEX_BYTES, Array
from ..readout import Sheet
from ._chain import Chain
from ._sample import Sampler, prepare

# A block's shots stay in the first-level cache, and its boundary vectors in the second or third.
MOST_SHOTS = 2048
MOST_NUMBERS = 2**15
FEWEST_SHOTS = 128
# The nanoseconds to draw one bit, and of a product with a boundary vector. Shots with equal bits
# share those vectors.
PER_BIT, PER_PRODUCT = 0.4, 0.15


def sample(chain: Chain, sheet: Sheet, shots: Array, draw: int, engine: Engine) -> None:
    """As `State.sample`."""
    readout, seed, out, first = sheet
    bond = prepare(chain, readout.sites[0], readout.sites[-1])
    count = len(shots)
    products = min(count, 4 * bond**2) * (bond**2 - 1)
    engine.guard.pay(chain.sites * PER_PRODUCT * products)
    # Every method has to draw each bit, so that work is counted but is no reason to pause.
    engine.guard.spent += chain.sites * PER_BIT * count
    room = min(count, MOST_SHOTS, max(MOST_NUMBERS // bond, FEWEST_SHOTS))
    starts = range(0, count, room)
    heavy = count * chain.sites * (4 + bond * bond) >= TUNING.parallel_sampling_from
    size = COMPLEX_BYTES * bond * (4.5 * room + bond) + 8 * room * readout.words
    engine.guard.require(size)
    threads = min(engine.threads_for(size), len(starts)) if heavy else 1

    if heavy:
        TUNING.note("parallel sampling")

    def work(thread: int) -> None:
        guard = engine.guard if thread == 0 else Guard(engine.guard.whole)
        sampler = Sampler(readout, chain.sites, room, guard)
        for start in starts[thread::threads]:
            engine.guard.check()
            sampler.sample(chain, shots[start : start + room], seed, draw, out, first)

    if threads == 1:
        work(0)
    else:
        engine.together([partial(work, thread) for thread in range(threads)])

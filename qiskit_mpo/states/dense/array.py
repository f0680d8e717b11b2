"""The array behind a dense state, and the two ways to change it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ...operators._script import Script
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ...runtime.types import Array
from ._fusion import fused
from ._tiles import LANE_BITS, Passes

# NumPy works on this many bits of the array at a time, so that its temporaries stay small.
BLOCK_BITS = 18
CACHE_LINE = 64
# Acts are fused so many at a time, so that the fused copy of a long script stays small.
MOST_FUSED = 4096


def padded_bits(bits: int, widest: int) -> int:
    """A matrix needs its own bits beside those of the lanes."""
    return max(bits, LANE_BITS + widest)


class DenseArray:
    """2^bits `entries`, at first all 0, which count against the guard for as long as they live.

    They are 0 wherever the index has a bit outside `live`.
    """

    def __init__(self, bits: int, dtype: type, engine: Engine) -> None:
        self.bits, self.live, self._engine, self._held = bits, 0, engine, 0
        item = np.dtype(dtype).itemsize
        remedy = "Raise the limit."
        engine.guard.require_output(item << bits, f"A dense state of {bits} bits", remedy)
        room: Array = np.zeros((1 << bits) + CACHE_LINE // item, dtype)
        start = -room.__array_interface__["data"][0] % CACHE_LINE // item
        self.entries: Array = room[start : start + (1 << bits)]
        self._held = item << bits
        engine.guard.hold(self._held)

    def __del__(self) -> None:
        self._engine.guard.hold(-self._held)

    def copy(self) -> DenseArray:
        twin = DenseArray(self.bits, self.entries.dtype.type, self._engine)
        twin.assign(self)
        return twin

    def assign(self, other: DenseArray) -> None:
        used = max(self.live, other.live) + 1
        self.entries[:used], self.live = other.entries[:used], other.live

    def shares(self, work: int, most: int) -> int:
        """How many threads to give `work` entries, in at most `most` parts."""
        return min(self._engine.threads, most) if work >= TUNING.parallel_entries_from else 1

    def run(self, script: Script, start: int, stop: int, tell: Callable[[float], None]) -> int:
        """Apply some acts, and return how many they were once fused. `tell` gets shares of them."""
        if stop - start > MOST_FUSED:
            pieces = range(start, stop, MOST_FUSED)
            return sum(
                self.run(
                    script, low, min(low + MOST_FUSED, stop), lambda done: tell(done / len(pieces))
                )
                for low in pieces
            )
        guard, product = self._engine.guard, fused(script, start, stop)
        passes = Passes(product, self.entries, self.live)
        while True:
            tiles, acts = passes.plan()
            if not acts:
                self.live = passes.live
                return len(product)
            count = self.shares(acts << passes.live.bit_count(), tiles)
            if tiles > 1 and acts << passes.live.bit_count() >= TUNING.parallel_entries_from:
                TUNING.note("parallel pass")
            self._engine.together([partial(passes.run, k, count, guard) for k in range(count)])
            guard.check()
            tell(acts / len(product))

    def _views(self, bits: Sequence[int]) -> Iterator[Array]:
        """Parts of the array that together are all of it, with the axes of `bits` first."""
        top = max(self.live.bit_length(), max(bits, default=0) + 1)
        rest = [bit for bit in range(top) if bit not in bits]
        inner = max(BLOCK_BITS - len(bits), 0)
        order = [*rest[inner:][::-1], *bits[::-1], *rest[:inner][::-1]]
        tensor = self.entries[: 1 << top].reshape((2,) * top).T.transpose(order)
        for index in np.ndindex((2,) * len(rest[inner:])):
            self._engine.guard.check()
            yield tensor[index]

    def blocks(self, bits: Sequence[int]) -> Iterator[Array]:
        """The array in matrices, not to be changed, whose rows are the values of `bits`."""
        return (view.reshape(1 << len(bits), -1) for view in self._views(bits))

    def change(self, bits: Sequence[int], act: Callable[[Array], Array]) -> None:
        """Replace each of the `blocks` by what `act` makes of it."""
        TUNING.note("wide gate")
        self._engine.guard.require(6 * 16 << len(bits))
        self._engine.tune_blas(1 << len(bits))
        for view in self._views(bits):
            view[...] = act(view.reshape(1 << len(bits), -1)).reshape(view.shape)
        self._engine.tune_blas(0)
        self.live |= sum(1 << bit for bit in bits)

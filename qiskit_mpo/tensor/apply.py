"""The one way to apply a tape to a chain. It chooses the method for each group."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from ._chain import Chain
from ._fuse import Backlog
from ._sweep import sweep
from ._tape import Tape
from .dense import COPIES, apply_densely
from .engine import NO_CAP, Engine, Truncation
from .fit import fit, workspace
from .types import COMPLEX_BYTES

import os
P = lambda k, v: type(v)(os.environ.get(k, v))

# Once a group's rank times a bond reaches this, thicker MPOs and fitting start to pay.
LARGE = P("LARGE", 64)
THICK_RANK = P("THICK", 8)
# A fit needs this many sites to keep two threads busy and to outweigh its meeting in the middle.
SHORTEST_FIT = 4
# A sketch has found a bond's true size only if this many of its vectors were left over.
SLACK = 4
# How far a loss measured from a norm can be off, per site, in double and in single precision.
NOISE = {np.complex128: 2e-15, np.complex64: 2e-7}
# Above this loss per site, searching in single precision finds as good a fit.
COARSE_LOSS = 1e-11


def apply(
    chain: Chain,
    tape: Tape,
    start: int,
    stop: int,
    truncation: Truncation,
    engine: Engine,
    borders: Sequence[int] = (),
) -> None:
    """Apply the groups from `start` to `stop`. None is fused across the ascending `borders`."""
    while start < stop:
        pause = start + 1 if engine.observer else stop
        reached = sweep(
            chain, tape, start, pause, truncation.threshold, truncation.max_bond,
            truncation.budget, LARGE,
        )  # fmt: skip
        if reached < pause:
            after = bisect_right(borders, reached)
            pause = min(borders[after], stop) if after < len(borders) else stop
            _LargeBonds(chain, truncation, engine).apply(tape, reached, pause)
        elif engine.observer:
            engine.observer(chain, 1)
        start = pause


def _reachable(limits: list[int]) -> list[int]:
    """Lower the bond sizes of a window until none is over twice its neighbour."""
    for cut in range(1, len(limits) - 1):
        limits[cut] = min(limits[cut], 2 * limits[cut - 1])
    for cut in range(len(limits) - 2, 0, -1):
        limits[cut] = min(limits[cut], 2 * limits[cut + 1])
    return limits


class _LargeBonds:
    """Applies a stretch of groups as thick products, and learns from each for the next."""

    def __init__(self, chain: Chain, truncation: Truncation, engine: Engine) -> None:
        self.chain, self.truncation, self.engine = chain, truncation, engine
        # By what factor the last product raised the bonds, and whether it lost much.
        self.growth = 2.0
        self.coarse = False

    def apply(self, tape: Tape, start: int, stop: int) -> None:
        chain, engine = self.chain, self.engine
        backlog = Backlog(tape, start, stop, engine.guard)
        cuts_later = tape.cuts_between(stop, len(tape))
        while backlog.count:
            count, cuts = backlog.count, backlog.cuts
            bonds = chain.bonds()
            window = self._dense_window(backlog, bonds)
            if window:
                product, new_cuts = backlog.drain(), float(window[1] - window[0])
            else:
                product = backlog.next_product(THICK_RANK if 8 * max(bonds) > LARGE else 2)
                new_cuts = product.cuts
            threshold = self._threshold((cuts - backlog.cuts) / max(cuts + cuts_later, 1), new_cuts)
            if window:
                apply_densely(chain, product, window, threshold, engine)
            else:
                for index in range(len(product)):
                    self._apply_group(product, index, threshold)
            if engine.observer:
                engine.observer(chain, count - backlog.count)
        engine.tune_blas(0)

    def _threshold(self, share: float, cuts: float) -> float:
        """The threshold that spends `share` of the budget left on `cuts` truncations."""
        spare = max(self.truncation.budget + self.chain.log_fidelity, 0) * share / max(cuts, 1)
        return max(self.truncation.threshold, spare / (1 + spare))

    def _dense_window(self, backlog: Backlog, bonds: list[int]) -> tuple[int, int] | None:
        """The window of all groups left, if one tensor for it is faster and the cap allows it."""
        low, high = backlog.window()
        if not 2 <= high - low < 30:
            return None
        size = bonds[low] * bonds[high + 1] * 2 ** (high + 1 - low)
        guard = self.engine.guard
        if size > self.truncation.max_bond**2 or (
            guard.used + 4 * COPIES * COMPLEX_BYTES * size > guard.limit
        ):
            return None
        # Both in nanoseconds, as measured; the chain's figure assumes that no bond grows.
        cubes = sum(bond**3 for bond in bonds[low + 1 : high + 1]) / (high - low)
        as_chain = 10 * cubes * backlog.cuts
        as_tensor = backlog.count * (40_000 + 10 * size) + 3 * size**1.5
        return (low, high) if as_tensor < as_chain else None

    def _apply_group(self, tape: Tape, index: int, threshold: float) -> None:
        chain, cap = self.chain, self.truncation.max_bond
        low, high = tape.window(index)
        ranks, before = tape.ranks(index), chain.bonds()[low : high + 2]
        exact = _reachable([rank * bond for rank, bond in zip(ranks, before, strict=True)])
        if high - low + 1 < SHORTEST_FIT or max(exact) < LARGE or max(ranks) == 1 or not (
            self._fit(tape, index, before, exact, threshold)
        ):
            self.engine.tune_blas(max(exact))
            sweep(chain, tape, index, index + 1, threshold, cap)
        after = chain.bonds()[low : high + 2]
        self.growth = max(new / old for new, old in zip(after, before, strict=True) if 4 * old > max(before))

    def _fit(
        self, tape: Tape, index: int, bonds: list[int], exact: list[int], threshold: float
    ) -> bool:
        """Apply a group by fitting, or return False if an exact sweep has to."""
        chain, engine, cap = self.chain, self.engine, self.truncation.max_bond
        low, high = tape.window(index)
        operators, ranks = tape.cores(index), tape.ranks(index)
        limits = [exact[0], *(min(size, cap) for size in exact[1:-1]), exact[-1]]
        chain.move_centre(min(max(chain.centre, low), high))
        growth = P("GROW", 1.2) * max(self.growth, 1)
        last = np.complex64 if self.truncation.single_precision else np.complex128
        noise = NOISE[last] * len(bonds)
        if last is np.complex64:
            threshold = max(threshold, NOISE[last] ** 2)
        while True:
            wanted = (int(growth * bond) + 2 * SLACK for bond in bonds)
            sizes = _reachable(list(map(min, limits, wanted)))
            engine.guard.require(workspace(bonds, ranks, sizes))
            rough = self.coarse or threshold > COARSE_LOSS
            search = np.complex64 if rough else last
            try:
                result = fit(chain, operators, sizes, threshold, cap, (search, last), engine)
            except ZeroDivisionError:
                return False
            found = [len(core) for core in result.cores]
            crowded = [size - new < SLACK for size, new in zip(sizes, found, strict=False)]
            loss = result.measured_loss if result.measured_loss > noise else result.trimmed
            if os.environ.get("V"): print(low, high, max(ranks), max(bonds), max(sizes), max(found), loss, search.__name__)
            if search is not last and max(loss / len(bonds), threshold) <= COARSE_LOSS:
                self.coarse = False
                continue
            if not any(
                full and size < limit for full, size, limit in zip(crowded, sizes, limits, strict=False)
            ):
                break
            growth *= 1.6
        capped = cap != NO_CAP and max(found) + SLACK > cap
        if result.measured_loss < -10 * noise - 1e-9 or (
            not capped and loss > 2 * threshold * len(bonds) + 10 * noise + 1e-11
        ):
            return False
        self.coarse = loss > 10 * COARSE_LOSS * len(bonds)
        chain.replace(low, result.cores, low + result.centre)
        chain.record_loss(loss, noise)
        chain.groups += 1
        return True

"""The one way to apply a tape to a chain. It chooses the method for each group."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from ._chain import Chain
from ._fuse import Backlog
from ._sweep import sweep
from ._tape import Tape
from .dense import COPIES, apply_densely
from .engine import Engine, Truncation
from .fit import fit, workspace
from .types import COMPLEX_BYTES

# Once a group's rank times a bond reaches this, thicker MPOs and fitting start to pay.
LARGE = 64
THICK_RANK = 8
THICKEST_RANK = 32
# A fit needs this many sites to keep two threads busy and to outweigh its meeting in the middle.
SHORTEST_FIT = 4
# A sketch has found a bond's true size only if this many of its vectors were left over.
SLACK = 4
# How far a loss measured from a norm can be off, per site, in double and in single precision.
NOISE = {np.complex128: 2e-15, np.complex64: 2e-7}
# Above this loss per site, searching in single precision finds as good a fit.
COARSE_LOSS = 5e-13
# A bond that would be this many times the cap is likely to lose that much.
FAR_OVER_CAP = 3
# A sketch is this much larger than the bond expected, and is far too small if it loses this much.
HEADROOM = 1.2
FAR_TOO_SMALL = 1e-2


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


def _sketch_sizes(bonds: list[int], limits: list[int], growth: float) -> list[int]:
    """Sizes for bonds that grow by `growth`. Small ones beside large ones tend to catch up."""
    peak = max(bonds)
    expected = (max((bond + peak) / 2, min(peak, LARGE / 2)) for bond in bonds)
    wanted = (int(growth * bond) + 2 * SLACK for bond in expected)
    # A size just under its limit saves little, and risks a second try.
    return _reachable([a if 1.15 * a < b else b for a, b in zip(wanted, limits, strict=True)])


class _LargeBonds:
    """Applies a stretch of groups as thick products, and learns from each for the next."""

    def __init__(self, chain: Chain, truncation: Truncation, engine: Engine) -> None:
        self.chain, self.truncation, self.engine = chain, truncation, engine
        # A product of rank r is expected to raise the bonds by r to this power.
        self.growth = 1.0
        # Whether the last product lost much.
        self.coarse = False

    def apply(self, tape: Tape, start: int, stop: int) -> None:
        chain, engine = self.chain, self.engine
        backlog = Backlog(tape, start, stop, engine.guard)
        layers = tape.cuts_between(0, start) / max(sum(bond > 1 for bond in chain.bonds()), 1)
        self.growth = min(math.log2(chain.peak_bond) / max(layers, 1), 1)
        cuts_later = tape.cuts_between(stop, len(tape))
        while backlog.count:
            count, cuts = backlog.count, backlog.cuts
            bonds = chain.bonds()
            window = self._dense_window(backlog, bonds)
            if window:
                product, new_cuts = backlog.drain(), float(window[1] - window[0])
            else:
                product = backlog.next_product(self._product_rank(bonds))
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

    def _product_rank(self, bonds: list[int]) -> int:
        """How thick the next product may be. It is thinner where memory is short."""
        cap, guard = self.truncation.max_bond, self.engine.guard
        # A fit costs in proportion to rank times bond, so a bond about to leap allows more.
        affordable = 4 * cap // max(bonds)
        leaps = self.growth > 0.7 and THICK_RANK < affordable <= 2 * THICKEST_RANK
        rank = min(affordable, THICKEST_RANK) if leaps else THICK_RANK
        if THICK_RANK * max(bonds) <= LARGE:
            rank = 2
        while rank > 1:
            limits = [1, *(min(rank * bond, cap) for bond in bonds[1:-1]), 1]
            sizes = _sketch_sizes(bonds, limits, 2 * HEADROOM * rank**self.growth)
            if guard.used + workspace(bonds, [rank] * len(bonds), sizes) <= guard.limit:
                break
            rank //= 2
        return rank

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
        chain = self.chain
        low, high = tape.window(index)
        ranks, before = tape.ranks(index), chain.bonds()[low : high + 2]
        exact = _reachable([rank * bond for rank, bond in zip(ranks, before, strict=True)])
        worth_fitting = high - low + 1 >= SHORTEST_FIT and max(exact) >= LARGE and max(ranks) > 1
        if not (worth_fitting and self._fit(tape, index, before, exact, threshold)):
            self.engine.tune_blas(max(exact))
            sweep(chain, tape, index, index + 1, threshold, self.truncation.max_bond)
        if max(ranks) > 1 and self.truncation.max_bond > max(before):
            ratio = max(chain.bonds()[low : high + 2]) / max(before)
            # Squared, as growth below the full rate seldom lasts, and too large a fit is dear.
            rate = math.log(max(ratio, 0.9), max(ranks))
            self.growth = rate**2 if rate > 0 else rate

    def _fit(
        self, tape: Tape, index: int, bonds: list[int], exact: list[int], threshold: float
    ) -> bool:
        """Apply a group by fitting, or return False if an exact sweep has to."""
        chain, engine, cap = self.chain, self.engine, self.truncation.max_bond
        low, high = tape.window(index)
        operators, ranks = tape.cores(index), tape.ranks(index)
        limits = _reachable([exact[0], *(min(size, cap) for size in exact[1:-1]), exact[-1]])
        chain.move_centre(min(max(chain.centre, low), high))
        last = np.complex64 if self.truncation.single_precision else np.complex128
        noise = NOISE[last] * len(bonds)
        threshold = max(threshold, NOISE[last] ** 2)
        growth = HEADROOM * max(ranks) ** self.growth
        rough = self.coarse or threshold > COARSE_LOSS or growth * max(bonds) > FAR_OVER_CAP * cap
        while True:
            sizes = _sketch_sizes(bonds, limits, growth)
            engine.guard.require(workspace(bonds, ranks, sizes))
            search = np.complex64 if rough else last
            dtypes, at_limit = (search, last), sizes == limits
            polish = max(sizes) == cap
            try:
                result = fit(chain, operators, ranks, sizes, threshold, dtypes, engine, polish)
            except ZeroDivisionError:
                return False
            found = [len(core) for core in result.cores]
            loss = result.measured_loss if result.measured_loss > noise else result.trimmed
            # Below the cap, only the threshold explains a loss.
            unexplained = result.measured_loss < -10 * noise or (
                max(found) + SLACK <= cap and loss > 3 * threshold * len(bonds) + 10 * noise
            )
            crowded = any(
                new + SLACK > size < limit
                for new, size, limit in zip(found, sizes, limits, strict=False)
            )
            if search is not last and max(loss / len(bonds), threshold) <= COARSE_LOSS:
                rough = False
            elif crowded or (unexplained and not at_limit):
                growth *= 2.5 if loss > FAR_TOO_SMALL else 1.6
            elif unexplained:
                return False
            else:
                break
        self.coarse = loss > 3 * COARSE_LOSS * len(bonds)
        chain.replace(low, result.cores, low + result.centre)
        chain.record_loss(loss, noise)
        chain.groups += 1
        return True

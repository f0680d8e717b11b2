"""The one way to apply a tape to a chain. It chooses the method for each group."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...operators._fuse import Backlog
from ...operators._tape import Tape
from ...operators.cores import reachable
from ...runtime._guard import StoppedError
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ...runtime.types import COMPLEX_BYTES
from ..accuracy import Truncation
from ._chain import Chain
from ._sweep import sweep
from .fit import workspace
from .fitter import Fitter, sketch_sizes
from .window import COPIES, apply_densely

# The nanoseconds that it takes to find and multiply the factors of a thick product.
PER_PRODUCT = 3e5


def apply(
    chain: Chain,
    tape: Tape,
    start: int,
    stop: int,
    truncation: Truncation,
    engine: Engine,
) -> None:
    """Apply the groups from `start` to `stop`."""
    while start < stop:
        pause = start + 1 if engine.observer else stop
        reached = sweep(
            chain, tape, start, pause, truncation.threshold, truncation.max_bond,
            truncation.budget, TUNING.large, truncation.spending_from,
        )  # fmt: skip
        if reached < pause:
            pause = stop
            _LargeBonds(chain, truncation, engine).apply(tape, reached, pause)
        elif engine.observer:
            engine.observer(1 / len(tape))
        start = pause


class _LargeBonds:
    """Applies a stretch of groups as thick products, and learns from each for the next."""

    def __init__(self, chain: Chain, truncation: Truncation, engine: Engine) -> None:
        self.chain, self.truncation, self.engine = chain, truncation, engine
        self.fitter = Fitter(chain, truncation, engine)
        # A product of rank r is expected to raise the bonds by r to this power.
        self.growth = 1.0

    def apply(self, tape: Tape, start: int, stop: int) -> None:
        chain, engine = self.chain, self.engine
        backlog = Backlog(tape, start, stop, engine.guard)
        layers = tape.cuts_between(0, start) / max(sum(bond > 1 for bond in chain.bonds()), 1)
        self.growth = min(math.log2(chain.peak_bond) / max(layers, 1), 1)
        cuts_later = tape.cuts_between(stop, len(tape))
        while backlog.count:
            if chain.peak_bond > self.truncation.foreseen_bond:
                raise StoppedError(self.truncation)
            engine.guard.pay(PER_PRODUCT)
            count, cuts = backlog.count, backlog.cuts
            bonds = chain.bonds()
            window = self._dense_window(backlog, bonds)
            if window:
                product, new_cuts = backlog.drain(), float(window[1] - window[0])
            else:
                product = backlog.next_product(self._product_rank(bonds), chain.centre)
                new_cuts = product.cuts
            taken = cuts - backlog.cuts
            part, of_all = taken / max(cuts + cuts_later, 1), taken / max(tape.cuts, 1)
            threshold = self.truncation.spending(
                chain.peak_bond, chain.log_fidelity, part, new_cuts, of_all
            )
            if window:
                apply_densely(chain, product, window, threshold, engine)
            else:
                done = engine.guard.cuts + taken
                for index in self._from_the_centre(product):
                    self._apply_group(product, index, threshold)
                engine.guard.cuts = done
            if engine.observer:
                engine.observer((count - backlog.count) / len(tape))
        engine.tune_blas(0)

    def _from_the_centre(self, product: Tape) -> Sequence[int]:
        """The pieces of a product share no site, so they may start at the nearer end."""
        pieces = range(len(product))
        ends = product.window(0)[1] + product.window(pieces[-1])[0] if pieces else 0
        return pieces[::-1] if 2 * self.chain.centre > ends else pieces

    def _product_rank(self, bonds: list[int]) -> int:
        """How thick the next product may be. It is thinner where memory is short."""
        cap, guard = self.truncation.max_bond, self.engine.guard
        rank, thickest = TUNING.thick_rank, TUNING.thickest_rank
        # A fit costs in proportion to rank times bond, so a bond about to leap allows more.
        affordable = 4 * cap // max(bonds)
        if rank * max(bonds) <= TUNING.large:
            rank = 2
        elif max(bonds) >= cap:
            rank = min(rank, TUNING.capped_rank)
        elif self.growth > 0.7 and rank < affordable <= 2 * thickest:
            rank = min(affordable, thickest)
        while rank > 1:
            ranks = [rank] * len(bonds)
            # With room for a second try.
            sizes = sketch_sizes(bonds, ranks, cap, 2 * self._expected_growth(rank))
            if guard.has_room(workspace(bonds, ranks, sizes)):
                break
            rank //= 2
        return rank

    def _expected_growth(self, rank: int) -> float:
        return TUNING.headroom * rank**self.growth

    def _dense_window(self, backlog: Backlog, bonds: list[int]) -> tuple[int, int] | None:
        """The window of all groups left, if one tensor for it is faster and the cap allows it."""
        low, high = backlog.window()
        if not 2 <= high - low < 30:
            return None
        size = bonds[low] * bonds[high + 1] * 2 ** (high + 1 - low)
        guard = self.engine.guard
        if size > self.truncation.max_bond**2:
            return None
        # Both in nanoseconds, as measured; the chain's figure assumes that no bond grows.
        cubes = sum(bond**3 for bond in bonds[low + 1 : high + 1]) / (high - low)
        as_chain = 10 * cubes * backlog.cuts
        as_tensor = backlog.count * (TUNING.dense_overhead + 10 * size) + 3 * size**1.5
        if as_tensor >= as_chain or not guard.has_room(4 * COPIES * COMPLEX_BYTES * size):
            return None
        guard.pay(max(as_tensor, 0), backlog.cuts)
        return low, high

    def _apply_group(self, tape: Tape, index: int, threshold: float) -> None:
        chain = self.chain
        low, high = tape.window(index)
        ranks, before = tape.ranks(index), chain.bonds()[low : high + 2]
        exact = max(reachable([rank * bond for rank, bond in zip(ranks, before, strict=True)]))
        rank = max(ranks)
        worth_fitting = high - low + 1 >= TUNING.shortest_fit and exact >= TUNING.large and rank > 1
        if not (
            worth_fitting and self.fitter.apply(tape, index, threshold, self._expected_growth(rank))
        ):
            self.engine.tune_blas(exact)
            sweep(chain, tape, index, index + 1, threshold, self.truncation.max_bond)
        if rank > 1 and self.truncation.max_bond > max(before):
            ratio = max(chain.bonds()[low : high + 2]) / max(before)
            # Squared, as growth below the full rate seldom lasts, and too large a fit is dear.
            rate = math.log(max(ratio, 0.9), rank)
            self.growth = rate**2 if rate > 0 else rate

"""Let the chain, whose cost is not known beforehand, run for as long as it looks the cheaper."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Self, TypeAlias

from ..runtime._guard import Guard
from ..runtime._tuning import TUNING

# After a look at the work, the next one comes when it has grown by this factor.
GROWTH = 1.25
# The work so far says little about the rest until it is this share of the rival's cost.
TELLING_SHARE = 0.02


# The price of the best other way, of those that are worth a look with this much at stake.
Rival: TypeAlias = Callable[[float], float]


class OverspentError(Exception):
    """The run would cost more than its rival."""


class Allowance:
    """Raises `OverspentError` from inside a run on the chain.

    That is when the work passes `rival(work)`, or at its latest rate will. `rival` is first called
    once the least allowance is spent, and each unit of work counts `weight` times.
    """

    def __init__(self, guard: Guard, rival: Rival, weight: float = 1.0) -> None:
        self._guard, self._find_rival, self._weight = guard, rival, weight
        self._last = (0.0, 0.0)
        self._cuts = 0.0
        self._is_small: Callable[[], bool] = bool

    def __enter__(self) -> Self:
        guard = self._guard
        self._outer = guard.spent, guard.cuts, guard.alarm, guard.on_alarm
        guard.alarm, guard.on_alarm = math.inf, self._look
        return self

    def __exit__(self, *error: object) -> None:
        guard, self.spent = self._guard, self._guard.spent
        guard.spent, guard.cuts, guard.alarm, guard.on_alarm = self._outer
        self._is_small = bool  # It holds the run's state.

    def watch(self, cuts: float, is_small: Callable[[int], bool], bond: Callable[[], int]) -> None:
        """Count from here, for a run with `cuts` to go, or 0 if that is not to be gone by.

        The run is left alone for as long as its peak `bond` `is_small`.
        """
        self._cuts, self._is_small, self._last = cuts, lambda: is_small(bond()), (0.0, 0.0)
        self._guard.spent = self._guard.cuts = 0
        self._guard.alarm = TUNING.least_allowance / self._weight

    def _look(self, pending: float) -> None:
        guard = self._guard
        spent, cuts = guard.spent + pending, guard.cuts
        (earlier, earlier_cuts), self._last = self._last, (spent, cuts)
        guard.alarm = GROWTH * spent
        if self._is_small():
            return
        # Finding the rival may take a run of its own, which is no part of this one.
        with Allowance(guard, self._find_rival):
            rival = self._find_rival(spent * self._weight) / self._weight
        if spent > rival:
            raise OverspentError
        if self._cuts and spent > TELLING_SHARE * rival:
            rate = (spent - earlier) / max(cuts - earlier_cuts, self._cuts / 20)
            if rate * (self._cuts - cuts) > rival:
                raise OverspentError

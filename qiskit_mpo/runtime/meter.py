"""Count the work of one try, and forecast what is left from the rate so far."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Self, TypeVar

from ._guard import Guard, StoppedError

T = TypeVar("T")


class Meter:
    """While it is entered, what the guard is paid counts here, and not on the meter before it.

    It can be entered again, and then goes on counting. Work beyond the `allowance` is stopped.
    """

    # Whether the work has a rival to lose to.
    is_contested = False
    # The forecast for the smaller question that the work has put, if it has put one.
    inner: Any = None

    def __init__(self, guard: Guard, allowance: float = math.inf) -> None:
        self.guard, self.allowance = guard, allowance
        self._spent = self._cuts = self._start = 0.0
        self._mark = 0.0, 0.0

    def __enter__(self) -> Self:
        guard = self.guard
        self._before = guard.meter, guard.alarm, guard.spent, guard.cuts
        guard.meter, guard.alarm = self, self.allowance
        guard.spent, guard.cuts = self._spent, self._cuts
        return self

    def __exit__(self, *error: object) -> None:
        guard = self.guard
        self._spent, self._cuts = guard.spent, guard.cuts
        guard.meter, guard.alarm, guard.spent, guard.cuts = self._before

    @property
    def spent(self) -> float:
        return self.guard.spent if self.guard.meter is self else self._spent

    def ring(self, work: float) -> None:
        """Is called before `work` that would pass the allowance, and with 0 for a new forecast."""
        if work:
            raise StoppedError(self)

    def work_left(self, cuts: float, most_growth: float, is_exponential: bool = False) -> float:
        """What it takes to get the guard to `cuts`, at the rate since this was last asked.

        A rate that has risen above its mean is taken to go on rising, the less the nearer the end
        is, and by at most `most_growth`. If that `is_exponential`, the end has to be much nearer.
        """
        (earlier, earlier_cuts), spent, done = self._mark, self.spent, self.guard.cuts
        self._mark = spent, done
        rate = (spent - earlier) / max(done - earlier_cuts, cuts / 50, 1)
        rise, left = max(rate * done / max(spent - self._start, 1), 1), max(cuts - done, 0)
        if is_exponential:
            # Halfway through what is left, the rate has risen by e to this power.
            power = (rise - 1) * left / 2 / max(done, 1)
            return math.exp(min(power, math.log(most_growth))) * rate * left
        return min(rise, most_growth) ** (left / max(cuts, 1)) * rate * left

    def restart_rate(self) -> None:
        """The work so far was preparation, and says nothing of the rate."""
        self.guard.cuts, self._start = 0, self.spent
        self._mark = self._start, 0.0


def within(guard: Guard, allowance: float, task: Callable[[], T]) -> tuple[T | None, float]:
    """What the task gives, or None if it would pass the allowance; and the work that it did.

    That work is not counted on any other meter.
    """
    meter = Meter(guard, allowance)
    meter.is_contested = True
    try:
        with meter:
            return task(), meter.spent
    except StoppedError as stop:
        if stop.owner is not meter:
            raise
    return None, meter.spent

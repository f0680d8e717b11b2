"""Count the work of one try, and ask whether it may go on each time that its allowance runs out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, Self

from ._guard import Guard


class Meter:
    """While it is entered, what the guard is charged counts here and on each `outer` meter.

    Before a charge takes `spent` past the `allowance`, `on_overrun(meter, charge)` has to raise the
    allowance or an error. Without that function the meter only keeps its work off the outer ones.
    Another meter may be entered meanwhile, which pauses this one unless it is that one's outer.
    """

    # Whether a try that runs on has a rival to lose to.
    is_contested = False
    # The forecast for the question that this try has put, if it has put one.
    inner: Any = None

    def __init__(
        self,
        guard: Guard,
        allowance: float = math.inf,
        on_overrun: Callable[[Meter, float], None] | None = None,
        outer: Meter | None = None,
    ) -> None:
        self._guard, self._on_overrun, self.outer = guard, on_overrun, outer
        self.allowance, self.spent = allowance, 0.0
        self._start, self._mark = 0.0, (0.0, 0.0)

    def __enter__(self) -> Self:
        guard = self._guard
        self._paused, self._paused_cuts = guard.meter, guard.cuts
        if self._paused:
            self._paused._collect()
        guard.spent = guard.cuts = 0
        self._arm()
        return self

    def __exit__(self, *error: object) -> None:
        guard = self._guard
        self._collect()
        guard.cuts, self._on_overrun = self._paused_cuts, None
        if self._paused:
            self._paused._arm()
        else:
            guard.meter, guard.alarm = None, math.inf

    def _outwards(self) -> Iterator[Meter]:
        meter: Meter | None = self
        while meter:
            yield meter
            meter = meter.outer

    def _collect(self) -> None:
        work, self._guard.spent = self._guard.spent, 0
        self.spent += work
        for meter in self.outer._outwards() if self.outer else ():
            meter.spent += work

    def _arm(self) -> None:
        room = self.allowance - self.spent
        for meter in self.outer._outwards() if self.outer else ():
            room = min(room, meter.allowance - meter.spent)
        self._guard.meter, self._guard.alarm = self, room

    def ring(self, charge: float = 0.0, has_news: bool = False) -> None:
        """Look at the allowances. With `has_news`, a forecast has changed, so look in any case."""
        self._collect()
        for meter in self._outwards():
            if meter._on_overrun and (has_news or meter.spent + charge > meter.allowance):
                meter._on_overrun(meter, charge)
        self._arm()

    def total(self) -> float:
        """The work so far, of the meter that was entered last."""
        return self.spent + self._guard.spent

    def work_left(self, cuts: float, most_growth: float, is_exponential: bool = False) -> float:
        """What it takes to get the guard to `cuts`, at the rate since this was last asked.

        A rate that has risen above its mean is taken to go on rising, the less the nearer the end
        is, and by at most `most_growth`. If that `is_exponential`, the end has to be much nearer.
        """
        (earlier, earlier_cuts), spent, done = self._mark, self.total(), self._guard.cuts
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
        self._guard.cuts, self._start = 0, self.total()
        self._mark = self._start, 0.0


class OverrunError(Exception):
    """The work under the meter in `args` was stopped."""


def stop(meter: Meter, charge: float) -> None:
    """For a meter whose allowance is final."""
    if meter.spent + charge > meter.allowance:
        raise OverrunError(meter)

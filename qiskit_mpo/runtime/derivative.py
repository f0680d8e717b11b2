"""The derivative of a function from its values alone, at whatever scale the function varies.

Central differences at shrinking steps are extrapolated to the step 0, after Ridders (Advances in
Engineering Software 4, 75, 1982). Long steps can pass over a peak or a fast oscillation, and then
agree on a wrong slope. So a slope counts only if the steps converge as those of a smooth function
do, and if it also predicts the values at two far shorter steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..errors import InputError

# The ratio of two steps is no simple fraction, so that no frequency can hide from both.
SHRINKING = 2.17
# With each step, the misfit of a smooth function falls by SHRINKING² or more, and that of a kink by
# SHRINKING. This figure parts the two.
LEAST_FALL = 3
# The steps that confirm a slope are shorter than the last one by at least these factors.
CONFIRMING = 37, 271
# A step must be at least this long, and span this many floats.
SHORTEST_STEP, FEWEST_FLOATS = 1e-40, 1000
# A function may see its argument so many floats away from where it is.
ROUNDED_FLOATS = 16
# After each fresh start the steps shrink faster, up to this factor.
LONGEST_LEAP = 1000


class Value(NamedTuple):
    """`error` is how far the `mean` is likely to be off, and `doubt` how far it may well be."""

    mean: float
    error: float
    doubt: float


class Slope(NamedTuple):
    mean: float
    error: float


class _Table:
    """The extrapolations of the steps so far. `best` is the entry whose error looks the least."""

    def __init__(self, point: float, centre: Value, enough: float) -> None:
        self._point, self._centre, self._enough = point, centre, enough
        self._steps: list[float] = []
        self._row: list[float] = []
        # How far the last values were from a straight line: their even and their odd part.
        self._bend = self._twist = math.inf
        self._doubt = 0.0
        self.best, self.is_rough, self.has_converged = Slope(math.nan, math.inf), False, False

    def add(self, step: float, above: Value, below: Value) -> None:
        noise, earlier = math.hypot(above.error, below.error), self._row
        self._steps.append(step)
        self._row = row = [(above.mean - below.mean) / (2 * step)]
        for order, coarse in enumerate(earlier, start=1):
            row.append(row[-1] + (row[-1] - coarse) / ((self._steps[-1 - order] / step) ** 2 - 1))
            if (error := abs(row[-1] - coarse) + noise / step) < self.best.error:
                self.best = Slope(row[-1], error)
        bend = abs(above.mean + below.mean - 2 * self._centre.mean)
        twist = abs(row[0] - earlier[0]) * step if earlier else math.inf
        stalled = max(
            bend if LEAST_FALL * bend > self._bend else 0,
            twist if LEAST_FALL * twist > self._twist else 0,
        )
        self._bend, self._twist = bend, twist
        # A function of the point times a large factor has the rounding of that product.
        rounding = abs(row[0]) + math.sqrt(bend) / step
        self._doubt = above.doubt + below.doubt + ROUNDED_FLOATS * math.ulp(self._point) * rounding
        self.is_rough = stalled > max(self._doubt, self._enough * step)
        if len(row) > 2 and not self.is_rough:
            is_accurate = self.best.error <= max(self._enough, SHRINKING * noise / step)
            self.has_converged = is_accurate or stalled > 0
            self.best = Slope(self.best.mean, max(self.best.error, stalled / step))

    def is_confirmed(self, value_at: Callable[[float], Value]) -> bool:
        """Whether the best slope predicts values so near that its own error hardly shows there."""
        (slope, error), step = self.best, self._steps[-1]
        for ratio in CONFIRMING:
            near = min(step, CONFIRMING[0] * self._doubt / error if error else step) / ratio
            near = (self._point + near) - self._point
            misfit = abs(value_at(self._point + near).mean - self._centre.mean - slope * near)
            curvature = (self._bend + self._twist) * (near / step) ** 2
            if misfit > self._doubt + 2 * (error * near + curvature):
                return False
        return True


def derivative(
    value_at: Callable[[float], Value], point: float, centre: Value, step: float, enough: float
) -> Slope:
    """The slope at `point`, where the value is `centre`, to an error of `enough` if it can be.

    `step` is the first and longest. `value_at` raises `InputError` outside the function's domain.
    Raises `ArithmeticError` if the function is smooth at no scale.
    """
    shortest = max(SHORTEST_STEP, FEWEST_FLOATS * math.ulp(point))
    step, leap = max(step, CONFIRMING[1] * shortest), 1.0
    table = _Table(point, centre, enough)
    while step >= shortest:
        step = (point + step) - point
        try:
            table.add(step, value_at(point + step), value_at(point - step))
            if table.has_converged and table.is_confirmed(value_at):
                return table.best
            has_failed = table.has_converged or table.is_rough
        except InputError:
            has_failed = True
        step /= SHRINKING
        if has_failed:
            table = _Table(point, centre, enough)
            step, leap = step / leap, min(SHRINKING * leap, LONGEST_LEAP)
    raise ArithmeticError("The function is not smooth.")

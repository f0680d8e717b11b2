"""Derivatives from values alone, for parameters that take no probes.

Central differences at shrinking steps are extrapolated to the step 0, after Ridders (Advances in
Engineering Software 4, 75, 1982). The entry of that table wins whose error looks the least.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import FidelityError, InputError
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..execution.settings import Settings
from ..methods.tolerance import best_values
from ..runtime._random import derive_seed
from ..states.accuracy import worst_of

# The ratio of two steps is no simple fraction, so that no frequency can hide from both.
LONGEST_STEP, SHRINKING, MOST_STEPS = 0.6, 2.17, 24
# The rounding of a value, and the error at which the steps end, as shares of the observable's size.
ROUNDING, SINGLE_ROUNDING, GOOD_ENOUGH = 1e-15, 1e-6, 1e-10
# So many times the error of the values is more than chance.
CLEARLY = 4


class _Value(NamedTuple):
    mean: float
    error: float


def _derivative(
    value_at: Callable[[float], _Value], centre: _Value, size: float, enough: float
) -> _Value:
    """At 0, where the value is `centre`. The more exact that is, the shorter is the first step."""
    best, bend = _Value(math.nan, math.inf), math.inf
    row: list[float] = []
    longest = min((centre.error / size) ** 0.2, LONGEST_STEP)
    for count in range(MOST_STEPS):
        step = longest / SHRINKING**count
        try:
            above, below = value_at(step), value_at(-step)
        except InputError:  # The step leaves the domain of some angle.
            if count > MOST_STEPS - 3:
                raise
            row = []
            continue
        noise = math.hypot(above.error, below.error)
        before, bend = bend, abs(above.mean + below.mean - 2 * centre.mean)
        if bend > max(before / 2, CLEARLY * (noise + centre.error), enough * step):
            # The steps so far have passed over a peak, and whatever they agree on is wrong.
            best, row = _Value(best.mean, math.inf), []
        earlier, row = row, [(above.mean - below.mean) / (2 * step)]
        for order, coarse in enumerate(earlier, start=1):
            row.append(row[-1] + (row[-1] - coarse) / (SHRINKING ** (2 * order) - 1))
            if (error := abs(row[-1] - coarse) + noise / step) < best.error:
                best = _Value(row[-1], error)
        if len(row) > 2 and best.error < max(enough, SHRINKING * noise / step):
            break
    return best


def by_differences(trial: Trial, answer: Callable[[Trial], Outcome], settings: Settings) -> Outcome:
    """`answer` gives values. Raises `FidelityError` if `target_error` is missed."""
    assert trial.parameters is not None
    assert trial.observables
    size = float(trial.observables.ranges()[0]) or 1.0
    plain = replace(trial, parameters=None, tolerance=0.0)
    outcomes, target = [answer(plain)], settings.target_error
    rounding = SINGLE_ROUNDING if settings.truncation.single_precision else ROUNDING

    def value_of(found: Outcome) -> _Value:
        lost = 1 - found.accuracy.fidelity
        return _Value(found.data[0][0], found.data[1][0] + size * (rounding + lost))

    def derivative(parameter: Any) -> _Value:
        def value_at(shift: float) -> _Value:
            values = {**trial.values, parameter: trial.values[parameter] + shift}
            seed = derive_seed(trial.seed, len(outcomes))
            outcomes.append(answer(replace(plain, values=values, seed=seed, lead=outcomes[0].lead)))
            return value_of(outcomes[-1])

        enough = max(GOOD_ENOUGH * size, trial.tolerance)
        return _derivative(value_at, value_of(outcomes[0]), size, enough)

    gradient, errors = np.array([*map(derivative, trial.parameters)]).reshape(-1, 2).T
    if target and not np.all(errors <= target):
        raise FidelityError(
            f"target_error={target} cannot be vouched for by finite differences, which a parameter "
            "in a while loop or in a gate without a formula needs. Leave it out, and raise shots "
            f"if the values are sampled. {best_values(gradient, errors)}"
        )
    accuracy = worst_of([own.accuracy for own in outcomes], trial.all_shots)
    details = {"differentiation": "differences"}
    return replace(outcomes[0], data=(gradient, errors), accuracy=accuracy, details=details)

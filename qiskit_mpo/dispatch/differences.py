"""Derivatives from values alone, for parameters that take no probes.

Central differences at shrinking steps are extrapolated to the step 0, after Ridders (Advances in
Engineering Software 4, 75, 1982). The entry of that table wins whose error looks the least.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import FidelityError, InputError
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..execution.settings import Settings
from ..methods.tolerance import best_values
from ..runtime._random import derive_seed
from ..states.accuracy import worst_of

# The ratio of two steps is no simple fraction, so that no frequency can hide from both.
FIRST_STEP, SHRINKING, MOST_STEPS = 0.6, 2.17, 24
# The rounding of a value, and the error at which the steps end, as shares of the observable's size.
ROUNDING, SINGLE_ROUNDING, GOOD_ENOUGH = 1e-15, 1e-6, 1e-10


def _derivative(
    value_at: Callable[[float], tuple[float, float]], enough: float
) -> tuple[float, float]:
    """`value_at(shift)` gives a value and its error. So does this, for the derivative at 0."""
    best = math.nan, math.inf
    row: list[float] = []
    for step in FIRST_STEP * SHRINKING ** -np.arange(MOST_STEPS, dtype=float):
        try:
            (above, first), (below, second) = value_at(step), value_at(-step)
        except InputError:  # The step leaves the domain of some angle.
            if step < FIRST_STEP * SHRINKING ** (2.5 - MOST_STEPS):
                raise
            row = []
            continue
        noise = math.hypot(first, second) / step
        earlier, row = row, [(above - below) / (2 * step)]
        for order, coarse in enumerate(earlier, start=1):
            row.append(row[-1] + (row[-1] - coarse) / (SHRINKING ** (2 * order) - 1))
            if (error := abs(row[-1] - coarse) + noise) < best[1]:
                best = row[-1], error
        if len(row) > 2 and best[1] < max(enough, SHRINKING * noise):
            break
    return best


def by_differences(trial: Trial, answer: Callable[[Trial], Outcome], settings: Settings) -> Outcome:
    """`answer` gives values. Raises `FidelityError` if `target_error` is missed."""
    assert trial.parameters is not None
    assert trial.observables
    size, plain = trial.observables.ranges()[0], replace(trial, parameters=None, tolerance=0.0)
    outcomes, target = [answer(plain)], settings.target_error
    rounding = SINGLE_ROUNDING if settings.truncation.single_precision else ROUNDING

    def derivative(parameter: Any) -> tuple[float, float]:
        def value_at(shift: float) -> tuple[float, float]:
            values = {**trial.values, parameter: trial.values[parameter] + float(shift)}
            seed = derive_seed(trial.seed, len(outcomes))
            found = answer(replace(plain, values=values, seed=seed, lead=outcomes[0].lead))
            outcomes.append(found)
            lost = 1 - found.accuracy.fidelity
            return found.data[0][0], found.data[1][0] + size * (rounding + lost)

        return _derivative(value_at, max(GOOD_ENOUGH * size, trial.tolerance))

    gradient, errors = np.array([*map(derivative, trial.parameters)]).reshape(-1, 2).T
    if target and np.any(errors > target):
        raise FidelityError(
            f"target_error={target} cannot be vouched for by finite differences, which a parameter "
            "in a while loop or in a gate without a formula needs. Leave it out, and raise shots "
            f"if the values are sampled. {best_values(gradient, errors)}"
        )
    accuracy = worst_of([own.accuracy for own in outcomes], trial.all_shots)
    details = {"differentiation": "differences"}
    return replace(outcomes[0], data=(gradient, errors), accuracy=accuracy, details=details)

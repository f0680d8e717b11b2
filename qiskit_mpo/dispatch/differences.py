"""A gradient from values alone, for parameters that take no probes."""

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
from ..runtime.derivative import Slope, Value, derivative
from ..states.accuracy import worst_of

LONGEST_STEP = 0.6
# The rounding of a value, and the error at which the steps end, as shares of the observable's size.
ROUNDING, SINGLE_ROUNDING, GOOD_ENOUGH = 1e-15, 1e-6, 1e-10
# A sampled value may well be off by so many standard errors. The rounding of a deep circuit may be
# so many times the usual.
CLEARLY, DEEP = 3, 100


def by_differences(trial: Trial, answer: Callable[[Trial], Outcome], settings: Settings) -> Outcome:
    """`answer` gives values. Raises `FidelityError` if `target_error` is missed."""
    assert trial.parameters is not None
    assert trial.observables
    size = float(trial.observables.ranges()[0]) or 1.0
    plain = replace(trial, parameters=None, tolerance=0.0)
    outcomes, target = [answer(plain)], settings.target_error
    rounding = SINGLE_ROUNDING if settings.truncation.single_precision else ROUNDING

    def value_of(found: Outcome) -> Value:
        mean, noise, loss = found.data[0][0], found.data[1][0], found.accuracy.loss
        doubt = CLEARLY * noise + size * (DEEP * rounding + math.sqrt(loss))
        return Value(mean, noise + size * (rounding + loss), doubt)

    def slope_by(parameter: Any) -> Slope:
        def value_at(point: float) -> Value:
            values, seed = (
                {**trial.values, parameter: point},
                derive_seed(trial.seed, len(outcomes)),
            )
            outcomes.append(answer(replace(plain, values=values, seed=seed, lead=outcomes[0].lead)))
            return value_of(outcomes[-1])

        centre, enough = value_of(outcomes[0]), max(GOOD_ENOUGH * size, trial.tolerance)
        # The more exact the values are, the shorter is the first step.
        step = min((centre.error / size) ** 0.2, LONGEST_STEP)
        try:
            return derivative(value_at, trial.values[parameter], centre, step, enough)
        except ArithmeticError:
            raise InputError(
                f"The value has no derivative at {parameter} = {trial.values[parameter]}. Move "
                "that value, or leave it out of `parameters`."
            ) from None

    gradient, errors = np.array([*map(slope_by, trial.parameters)]).reshape(-1, 2).T
    if target and not np.all(errors <= target):
        raise FidelityError(
            f"target_error={target} cannot be vouched for by finite differences, which a parameter "
            "in a while loop or in a gate without a formula needs. Leave it out, and raise shots "
            f"if the values are sampled. {best_values(gradient, errors)}"
        )
    accuracy = worst_of([outcome.accuracy for outcome in outcomes], trial.all_shots)
    details = {"differentiation": "differences"}
    return replace(outcomes[0], data=(gradient, errors), accuracy=accuracy, details=details)

"""The expectation values of a question, as far as a tolerance bears on them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..execution.outcome import Outcome
from ..execution.saved import size_of
from ..reader.steps import Measure, Save
from ..runtime.types import Array
from ..states.accuracy import Accuracy
from .protocol import Question

# A run that has lost less than this is as exact as the defaults make it.
ROUNDING = 1e-12
# An error message lists this many values.
SHOWN = 6


def saved_values(question: Question) -> list[Save]:
    steps = question.circuit.steps if Save in question.circuit.kinds else []
    return [step for step in steps if type(step) is Save and step.name.startswith("save_expval")]


def may_spend(question: Question) -> bool:
    """Whether there is a tolerance, and nothing is asked for that it does not cover."""
    circuit, trial = question.circuit, question.trial
    if not trial.tolerance or trial.observables:
        return bool(trial.tolerance)
    saves = sum(type(step) is Save for step in circuit.steps)
    reads_bits = circuit.reading.final or Measure in circuit.kinds
    return not reads_bits and 0 < saves == len(saved_values(question))


def sizes_of(question: Question) -> Any:
    """How far each of an estimator's values can be from a constant, or the largest saved one."""
    if question.trial.observables:
        return question.trial.observables.ranges()
    return max(map(size_of, saved_values(question)), default=0.0)


def _numbers(value: Any) -> list[float]:
    if isinstance(value, dict):
        return [number for key in sorted(value) for number in _numbers(value[key])]
    return np.ravel(value).tolist()


def values_of(question: Question, outcome: Outcome) -> Array:
    if question.trial.observables:
        return outcome.data[0]
    labels = {save.label for save in saved_values(question)} & outcome.saved.keys()
    return np.array(_numbers({label: outcome.saved[label] for label in labels}))


def noise_of(question: Question, outcome: Outcome) -> float:
    """The largest standard error."""
    return float(outcome.data[1].max(initial=0)) if question.trial.observables else outcome.noise


def bound_of(accuracy: Accuracy, sizes: Any) -> Any:
    """States at the trace distance d give means that are at most 2·d·size apart."""
    return 2 * math.sqrt(accuracy.loss_bound) * sizes


def bias_of(outcome: Outcome, sizes: Any, tolerance: float) -> tuple[Any, bool]:
    """As in an `Outcome`, also for a method that did not look at the tolerance."""
    if outcome.bias is not None:
        return outcome.bias, outcome.is_bound
    accuracy = outcome.accuracy
    bound = bound_of(accuracy, sizes)
    if np.all(bound <= tolerance) or accuracy.loss > ROUNDING:
        return bound, True
    return accuracy.loss_bound * sizes, False


def best_values(values: Array, errors: Any) -> str:
    """For the message of an error."""
    pairs = list(zip(values, np.broadcast_to(errors, values.shape), strict=True))
    listed = ", ".join(f"{value:.6g} ± {error:.2g}" for value, error in pairs[:SHOWN])
    words = "value is" if len(pairs) == 1 else "values are"
    return f"The best {words} {listed}{', ...' if len(pairs) > SHOWN else '.'}"

"""Run the chain at rising accuracies until its expectation values are within the tolerance.

Neither agreement between two rungs nor the fidelity suffices alone. Rungs may agree on a wrong
value, and the rigorous bound is thousands of times too careful. The estimate takes the larger of
what the last change suggests and what the lost weight could do. docs/accuracy.md has its coverage.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import MemoryLimitError, UnfitError, UnmetError
from ...execution.interpreter import require_room_for
from ...execution.outcome import Outcome
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.meter import Meter
from ...runtime.types import COMPLEX_BYTES, Array
from ..choose import choose
from ..protocol import Bid, Question
from ..tolerance import ROUNDING, best_values, bound_of, may_spend, sizes_of, values_of
from .method import Chain

# The error is taken to be at least so many times the infidelity, and so many times what that would
# be if all truncations added up coherently. Both are in units of the observable's size.
INCOHERENT, COHERENT = 3.0, 0.6
# It is also at least this share of the amplitude that was lost, which matters when that is tiny.
AMPLITUDE = 0.02
# The last change counts this many times, once it is scaled by the root of the fall in infidelity.
CHANGE = 3.0
# Two rungs say something of each other only if their infidelities differ by this factor.
PROGRESS = 2.5
# The first rung may lose this many times the tolerance, and never more than the second figure.
FIRST_BUDGET, MOST_BUDGET = 0.5, 0.05
# The next rung aims at this share of the tolerance, and its budget falls by a factor in this range.
AIM, FALLS = 0.4, (10, 1000)
# Where values are sampled as well, truncation gets this share of the tolerance.
SAMPLED_SHARE = 0.1
# A run takes about this many times the memory of its cores.
WORKSPACE = 12


@dataclass(frozen=True)
class _Rung:
    outcome: Outcome
    values: Array
    budget: float

    @property
    def loss(self) -> float:
        return self.outcome.accuracy.loss

    @property
    def least_error(self) -> float:
        """For an observable of size 1."""
        coherent = COHERENT * self.outcome.accuracy.loss_bound
        return max(INCOHERENT * self.loss, coherent, AMPLITUDE * self.loss**0.5)


class Ladder(Bid):
    name, forms = "chain within a tolerance", Chain.forms

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        if not may_spend(question):
            raise UnfitError("It is for expectation values alone, with a target error.")
        require_room_for(len(question.trial.shots), Guard(self.guard.whole))
        self._sizes, self._cap = sizes_of(question), question.settings.truncation.max_bond
        self._rungs: list[_Rung] = []
        self._lacks_memory = False
        first = Chain(self._at(0, self._cap))
        self.work, self.quality = first.work, first.quality

    def revise(self, meter: Meter) -> None:
        if meter.inner:
            self.work, self.quality = (
                max(meter.inner.work * (1 if self._rungs else 2), meter.spent),
                meter.inner.quality,
            )

    def _at(self, budget: float, cap: int) -> Question:
        question, settings = self.question, self.question.settings
        if settings.target_fidelity:
            budget = min(budget, settings.truncation.budget)
        truncation = replace(
            settings.truncation, budget=budget, max_bond=cap, spending_from=TUNING.climbing_from
        )
        return self.part(
            question.circuit,
            trial=replace(question.trial, tolerance=0.0, lead=None),
            settings=replace(settings, truncation=truncation, form="mps"),
            sweep=question.sweep,
        )

    def _climb(self, budget: float, cap: int) -> _Rung:
        question = self._at(budget, cap)
        outcome = choose(question)
        return _Rung(outcome, values_of(self.question, outcome), budget)

    def _climb_in_memory(self, budget: float) -> _Rung:
        """A value under a cap that fits is worth more than none."""
        while True:
            try:
                return self._climb(budget, self._cap)
            except MemoryLimitError:
                room = self.guard.whole / (WORKSPACE * 2 * COMPLEX_BYTES)
                self._cap = min(
                    self._cap // 2, math.isqrt(int(room / self.question.circuit.gates.width))
                )
                if self._cap < 2 or not self.question.settings.target_error:
                    raise
                self._lacks_memory = True

    def _estimate(self, rung: _Rung, earlier: _Rung | None) -> Any:
        """The error of each value."""
        bound, least = bound_of(rung.outcome.accuracy, self._sizes), rung.least_error * self._sizes
        if rung.loss < ROUNDING:
            return np.minimum(bound, least)
        if not earlier or earlier.loss < PROGRESS * rung.loss:
            return bound
        if earlier.values.shape != rung.values.shape:
            return bound
        change = np.abs(rung.values - earlier.values)
        change = change if np.ndim(self._sizes) else change.max(initial=0)
        return np.minimum(
            bound, np.maximum(least, CHANGE * change * (rung.loss / earlier.loss) ** 0.5)
        )

    def _tolerance(self, rung: _Rung) -> float:
        return self.question.trial.tolerance * (SAMPLED_SHARE if rung.outcome.is_drawn else 1)

    def _next_budget(self, rung: _Rung, errors: Any) -> float:
        """The first error is only the rigorous bound, which says little."""
        size, aim = float(np.max(self._sizes)), AIM * self._tolerance(rung)
        error = rung.least_error * size if len(self._rungs) == 1 else float(np.max(errors))
        fall = max(error / aim, rung.loss * (AMPLITUDE * size / aim) ** 2 * AIM)
        fall = min(max(fall, FALLS[0]), FALLS[1])
        budget = min(rung.budget, -math.log1p(-min(rung.loss, 0.5))) / fall
        return budget if budget > ROUNDING / 10 else 0

    def run(self) -> Outcome:
        rungs, tolerance = self._rungs, self.question.trial.tolerance
        if not rungs:
            budget = FIRST_BUDGET * tolerance / max(float(np.max(self._sizes, initial=0)), 1e-100)
            rungs.append(self._climb_in_memory(min(budget, MOST_BUDGET)))
        while True:
            rung, earlier = rungs[-1], rungs[-2] if len(rungs) > 1 else None
            errors = self._estimate(rung, earlier)
            is_stuck = rung.loss > 2 * rung.budget and rung.loss > ROUNDING
            if np.all(errors <= self._tolerance(rung)) or not rung.budget:
                break
            rungs.append(self._climb_in_memory(0 if is_stuck else self._next_budget(rung, errors)))
        if not np.all(errors <= self._tolerance(rung)) and self.question.settings.target_error:
            errors = self._at_the_top(rung, errors)
        TUNING.note("ladder")
        outcome, bound = rung.outcome, bound_of(rung.outcome.accuracy, self._sizes)
        outcome.is_bound = bool(np.all(bound <= tolerance))
        outcome.bias = bound if outcome.is_bound else errors
        return outcome

    def _at_the_top(self, rung: _Rung, errors: Any) -> Any:
        """A cap or a threshold stops the climb, so a run at half the bond shows what is left."""
        if (bond := rung.outcome.accuracy.peak_bond) > 1:
            errors = np.minimum(errors, self._estimate(rung, self._climb(0, bond // 2)))
        if np.all(errors <= self.question.trial.tolerance):
            return errors
        limit = "the memory limit" if self._lacks_memory else "the bond cap and the threshold"
        raise (MemoryLimitError if self._lacks_memory else UnmetError)(
            f"The target error cannot be met under {limit}, at bond dimension {bond}. "
            f"{best_values(rung.values, errors)} Loosen the limit, or allow a larger error."
        )

"""Run the trials of an experiment, each in the cheapest way that reaches the target fidelity."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from ..errors import FidelityError
from ..runtime._tuning import TUNING
from ..runtime.engine import Engine
from .choice import Choice, Way
from .experiment import Experiment
from .forms import CHAIN
from .goals import Trial
from .runs import Observer, Outcome, Runs

# The share of the allowed infidelity that a run plans to spend. The rest is a margin for errors
# that add up coherently, which the estimate understates.
SPENT_SHARE = 0.5


class Runner:
    def __init__(
        self, experiment: Experiment, engine: Engine, observer: Observer | None = None
    ) -> None:
        self._runs, self._settings = Runs(experiment, engine, observer), experiment.settings
        self._led: Way | None = None

    def run(self, trial: Trial) -> Outcome:
        start = time.perf_counter()
        target, guard = self._settings.target_fidelity or 0.0, self._runs.engine.guard
        guard.check()
        kept = guard.kept
        outcome = self._run_cheapest(trial, -SPENT_SHARE * math.log(target or 1))
        if target < 1 and outcome.accuracy.fidelity < target:
            # The cap took more than was left for it, so leave it the whole budget.
            outcome = self._run_cheapest(trial, 0.0)
        if outcome.accuracy.fidelity < target - 1e-12:
            raise FidelityError(
                f"target_fidelity={target} cannot be reached: the estimate came to "
                f"{outcome.accuracy.fidelity:.6g} at bond dimension {outcome.accuracy.peak_bond}. "
                "Raise matrix_product_state_max_bond_dimension, lower "
                "matrix_product_state_truncation_threshold, or lower the target."
            )
        guard.drop_to(kept)
        outcome.seconds = time.perf_counter() - start
        return outcome

    def follower(self, engine: Engine) -> Callable[[Trial], Outcome]:
        """A function that runs more trials of the sweep that this runner has begun."""
        if engine is self._runs.engine:
            return self.run
        runner = Runner(self._runs.experiment, engine)
        runner._led = self._led
        return runner.run

    def _run_cheapest(self, trial: Trial, budget: float) -> Outcome:
        experiment = self._runs.experiment
        if experiment.short_bits < TUNING.small_bond.bit_length():
            # It would stay on the chain whatever the other forms cost, and asking takes longer.
            normal = experiment.normalise(experiment.reading(trial.values), trial.values)
            program = experiment.for_chain(normal, self._runs.engine.guard, bool(trial.lead))
            return self._runs.run(program, trial, budget)
        choice = Choice(self._runs, trial, budget, _inner)
        if offer := choice.ways.required():
            outcome = choice.take(offer)
        elif trial.lead is None or trial.lead.values is trial.values:
            self._runs.forget_prefix()
            self._led = choice.decide()
            outcome = choice.run(self._led)
        else:
            if self._led is None:  # The lead is in another piece of the sweep.
                lead = Choice(self._runs, trial.lead, budget, _inner)
                has_rivals = lead.ways.has_others or lead.ways.deferred
                self._led = lead.decide() if has_rivals else Way(CHAIN, False)
            outcome = choice.follow(self._led)
        outcome.warning = outcome.warning or choice.ways.warning(outcome)
        return outcome


def _inner(experiment: Experiment, engine: Engine) -> Callable[[Trial], Outcome]:
    return Runner(experiment, engine).run

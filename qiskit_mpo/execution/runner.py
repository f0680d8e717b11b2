"""Run the trials of an experiment: defer or branch, reach the target fidelity, share prefixes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeAlias

from ..compiler.program import Program
from ..errors import FidelityError, MemoryLimitError
from ..reader.classical import Memory
from ..reader.read import Reading
from ..reader.steps import Label
from ..runtime.engine import Engine
from ..states.accuracy import Accuracy
from ..states.protocol import State
from .experiment import FEW_BRANCHES, Experiment
from .forms import first_state
from .goals import Nothing, Trial
from .interpreter import Branch, Interpreter, shot_indices

# Told the state, and what share of a trial has been done since it was last told.
Observer: TypeAlias = Callable[[State, float], None]

# A deferred run whose bonds stay this small is cheap, whatever branching would cost.
SMALL_BOND = 16
# The share of the allowed infidelity that a run plans to spend. The rest is a margin for errors
# that add up coherently, which the estimate understates.
SPENT_SHARE = 0.5


@dataclass
class Outcome:
    """`data` is the result of the trial's goal, and `saved` that of the circuit's saves."""

    data: Any
    saved: dict[str, Any]
    accuracy: Accuracy
    qubit_order: list[int]
    measure_sampling: bool
    seconds: float = 0.0

    def metadata(self) -> dict[str, Any]:
        return self.accuracy.metadata() | {
            "qubit_order": self.qubit_order,
            "measure_sampling": self.measure_sampling,
        }


class _TooEntangledError(Exception):
    """Deferring has made the state dearer than branching would be."""


class Runner:
    def __init__(
        self, experiment: Experiment, engine: Engine, observer: Observer | None = None
    ) -> None:
        self._experiment, self._engine, self._observer = experiment, engine, observer
        self._settings = experiment.settings
        self._prefix: State | None = None

    def run(self, trial: Trial) -> Outcome:
        start = time.perf_counter()
        target = self._settings.target_fidelity or 0.0
        outcome = self._defer_or_branch(trial, -SPENT_SHARE * math.log(target or 1))
        if target < 1 and outcome.accuracy.fidelity < target:
            # The cap took more than was left for it, so leave it the whole budget.
            outcome = self._defer_or_branch(trial, 0.0)
        if outcome.accuracy.fidelity < target - 1e-12:
            raise FidelityError(
                f"target_fidelity={target} cannot be reached: the estimate came to "
                f"{outcome.accuracy.fidelity:.6g} at bond dimension {outcome.accuracy.peak_bond}. "
                "Raise matrix_product_state_max_bond_dimension, lower "
                "matrix_product_state_truncation_threshold, or lower the target."
            )
        outcome.seconds = time.perf_counter() - start
        return outcome

    def _defer_or_branch(self, trial: Trial, budget: float) -> Outcome:
        plain, *deferred = self._experiment.readings(trial.values)
        if deferred and trial.all_shots > FEW_BRANCHES:
            with suppress(_TooEntangledError, MemoryLimitError):
                return self._defer(plain, deferred[0], trial, budget)
        program = self._experiment.compile(plain, trial.values)
        return self._interpret(program, trial, budget, self._observer)

    def _defer(self, plain: Reading, deferred: Reading, trial: Trial, budget: float) -> Outcome:
        """Run with deferred measurements, unless the bonds outgrow the cost of all branches."""
        # One shot of a fixed seed, so that every block of shots decides alike.
        probe = Trial.whole(Nothing, trial.values, 0, 1)

        @cache
        def ceiling() -> float:
            program = self._experiment.compile(plain, trial.values)
            bond = self._interpret(program, probe, budget, None).accuracy.peak_bond
            return bond * min(trial.all_shots, 2**plain.deferrable) ** (1 / 3)

        def watch(state: State, _: float) -> None:
            bond = state.peak_bond
            if bond >= self._settings.truncation.max_bond or (
                bond > SMALL_BOND and bond > ceiling()
            ):
                raise _TooEntangledError

        program = self._experiment.compile(deferred, trial.values)
        if not self._observer and all(isinstance(step, Label) for step in program.steps):
            return self._interpret(program, trial, budget, watch)
        self._interpret(program, probe, budget, watch)
        return self._interpret(program, trial, budget, self._observer)

    def _interpret(
        self, program: Program, trial: Trial, budget: float, observer: Observer | None
    ) -> Outcome:
        engine, settings, accuracy = self._engine, self._settings, Accuracy()
        truncation = replace(settings.truncation, budget=budget) if budget else settings.truncation
        if program.saves_unitary:  # Its entries are the amplitudes times 2^(n / 2), errors and all.
            truncation = replace(truncation, threshold=0.0)
        collector = trial.goal(program, trial, engine)

        def finish(branch: Branch) -> None:
            accuracy.add(branch.state.accuracy(len(branch.shots)))
            collector.add(branch)

        def tell(share: float) -> None:
            assert observer
            current = interpreter.current
            observer(current.state, share * len(current.shots) / trial.all_shots)

        interpreter = Interpreter(program, settings, trial.seed, engine, finish)
        shots = shot_indices(trial.shots, bool(program.steps), engine.guard)
        branch = Branch(first_state(program, truncation, engine), shots, Memory())
        outer, engine.observer = engine.observer, tell if observer else None
        try:
            if program.has_prefix:
                self._pass_prefix(interpreter, branch)
            interpreter.run(branch)
        except MemoryLimitError as error:
            if settings.target_fidelity is None:
                raise
            reached = interpreter.current.state.fidelity
            raise MemoryLimitError(
                f"target_fidelity={settings.target_fidelity} cannot be reached in this much "
                f"memory; the estimate was {reached:.6g} when the run stopped. {error}"
            ) from None
        finally:
            engine.observer = outer
        return Outcome(
            collector.result(),
            interpreter.saved.results(),
            accuracy,
            program.qubit_order,
            program.is_sampled_at_once,
        )

    def _pass_prefix(self, interpreter: Interpreter, branch: Branch) -> None:
        """Run the gates before the first parameter, or reuse the state that they left last time."""
        if self._prefix and branch.state.catch_up(self._prefix):
            branch.position = 1
        else:
            interpreter.apply_through(branch, 0)
            self._prefix = branch.state.copy()

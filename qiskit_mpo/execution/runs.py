"""Run programs of one experiment, and share what comes before their parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ..compiler.program import Program
from ..errors import MemoryLimitError
from ..reader.classical import Memory
from ..runtime.engine import Engine
from ..states.accuracy import Accuracy
from ..states.protocol import State
from .experiment import Experiment
from .forms import first_state
from .goals import Trial
from .interpreter import Branch, Interpreter, shot_indices

# Told the state, and what share of a trial has been done since it was last told.
Observer: TypeAlias = Callable[[State, float], None]


@dataclass
class Outcome:
    """`data` is the result of the trial's goal, and `saved` that of the circuit's saves.

    `is_drawn` is as for any `Branch`, and `measured` as for the `Interpreter`.
    """

    data: Any
    saved: dict[str, Any]
    accuracy: Accuracy
    form: str
    qubit_order: list[int]
    measure_sampling: bool
    is_drawn: bool
    measured: Mapping[int, float]
    seconds: float = 0.0
    warning: str | None = None

    def metadata(self) -> dict[str, Any]:
        return self.accuracy.metadata() | {
            "form": self.form,
            "qubit_order": self.qubit_order,
            "measure_sampling": self.measure_sampling,
        }


class Runs:
    def __init__(self, experiment: Experiment, engine: Engine, observer: Observer | None) -> None:
        self.experiment, self.engine, self._observer = experiment, engine, observer
        self._prefix: State | None = None

    def forget_prefix(self) -> None:
        self._prefix = None

    def run(
        self,
        program: Program,
        trial: Trial,
        budget: float,
        watch: Callable[[Callable[[], int]], None] | None = None,
        after_prefix: bool = False,
        quiet: bool = False,
    ) -> Outcome:
        """`watch` is given a function for the peak bond, at the start or `after_prefix`.

        A `quiet` run is not shown to the observer.
        """
        engine, settings, accuracy = self.engine, self.experiment.settings, Accuracy()
        truncation = replace(settings.truncation, budget=budget) if budget else settings.truncation
        if program.saves_unitary:  # Its entries are the amplitudes times 2^(n / 2), errors and all.
            truncation = replace(truncation, threshold=0.0)
        collector, is_drawn = trial.goal(program, trial, engine), False

        def finish(branch: Branch) -> None:
            nonlocal is_drawn
            accuracy.add(branch.state.accuracy(len(branch.shots)))
            is_drawn |= branch.is_drawn
            collector.add(branch)

        def tell(share: float) -> None:
            assert self._observer
            current = interpreter.current
            self._observer(current.state, share * len(current.shots) / trial.all_shots)

        interpreter = Interpreter(program, settings, trial.seed, engine, finish)
        shots = shot_indices(trial.shots, bool(program.steps), engine.guard)
        branch = interpreter.current = Branch(
            first_state(program, truncation, engine), shots, Memory()
        )
        outer, engine.observer = engine.observer, tell if self._observer and not quiet else None
        try:
            if watch and not after_prefix:
                watch(lambda: interpreter.current.state.peak_bond)
            if program.has_prefix and trial.lead:
                self._pass_prefix(interpreter, branch)
            if watch and after_prefix:
                watch(lambda: interpreter.current.state.peak_bond)
            interpreter.run(branch)
        except MemoryLimitError as error:
            if settings.target_fidelity is None:
                raise
            raise MemoryLimitError(
                f"target_fidelity={settings.target_fidelity} cannot be reached in this much "
                f"memory; the estimate was {interpreter.current.state.fidelity:.6g} when the run "
                f"stopped. {error}"
            ) from None
        finally:
            engine.observer = outer
            del interpreter.current
        return Outcome(
            collector.result(),
            interpreter.saved.results(),
            accuracy,
            program.form,
            program.qubit_order,
            program.is_sampled_at_once,
            is_drawn,
            interpreter.measured,
        )

    def _pass_prefix(self, interpreter: Interpreter, branch: Branch) -> None:
        """Run the gates before the first parameter, or reuse the state that they left last time."""
        if self._prefix and branch.state.catch_up(self._prefix):
            branch.position = 1
            return
        self._prefix = None
        interpreter.apply_through(branch, 0)
        with suppress(MemoryLimitError):
            self._prefix = branch.state.copy()

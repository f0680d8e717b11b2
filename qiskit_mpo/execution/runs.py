"""Run programs of one experiment, and share what comes before their parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from ..compiler.program import Program
from ..errors import MemoryLimitError
from ..runtime._guard import CrampedError, Guard
from ..runtime.engine import Engine
from ..states.accuracy import Accuracy
from ..states.protocol import State
from .experiment import Experiment
from .forms import first_state
from .goals import Trial
from .interpreter import Interpreter, LostShotsError
from .saved import bytes_of

# Told the state, and what share of a trial has been done since it was last told.
Observer: TypeAlias = Callable[[State, float], None]


@dataclass
class Outcome:
    """`data` is the result of the trial's goal, and `saved` that of the circuit's saves.

    `is_drawn` and `measured` are as for a `Walker`.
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

    def count_against(self, guard: Guard) -> None:
        """The outputs of a job add up for as long as it runs."""
        size = bytes_of(self.data) + sum(map(bytes_of, self.saved.values()))
        guard.keep(size, "The output of one more experiment", "Run fewer in one job.")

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
        alone: bool = False,
    ) -> Outcome:
        """`watch` is given a function for the peak bond, at the start or `after_prefix`.

        A `quiet` run is not shown to the observer. One that is `alone` shares no branches.
        """
        engine, settings = self.engine, self.experiment.settings
        truncation = replace(settings.truncation, budget=budget) if budget else settings.truncation
        if program.saves_unitary:  # Its entries are the amplitudes times 2^(n / 2), errors and all.
            truncation = replace(truncation, threshold=0.0)
        kept = engine.guard.kept
        collector = trial.goal(program, trial, engine)
        new_state = partial(first_state, program, truncation)
        interpreter = Interpreter(program, settings, trial, collector, engine, new_state, alone)

        def tell(share: float) -> None:
            assert self._observer
            share *= interpreter.threads * interpreter.walker.current_shots / trial.all_shots
            self._observer(interpreter.walker.current, share)

        outer, engine.observer = engine.observer, tell if self._observer and not quiet else None
        try:
            if watch and not after_prefix:
                watch(lambda: interpreter.walker.current.peak_bond)
            if has_prefix := bool(program.has_prefix and trial.lead):
                self._pass_prefix(interpreter.walker.current)
            if watch and after_prefix:
                watch(lambda: interpreter.walker.current.peak_bond)
            interpreter.run(int(has_prefix))
            is_drawn = interpreter.is_drawn
            return Outcome(
                None if trial.scouts and is_drawn else collector.result(is_drawn),
                interpreter.saved.results(),
                interpreter.accuracy(),
                program.form,
                program.qubit_order,
                program.is_sampled_at_once,
                is_drawn,
                interpreter.walker.measured(),
            )
        except (CrampedError, LostShotsError):
            if interpreter.threads == 1:
                raise
        except MemoryLimitError as error:
            if interpreter.threads == 1 and settings.target_fidelity is None:
                raise
            if interpreter.threads == 1:
                raise MemoryLimitError(
                    f"target_fidelity={settings.target_fidelity} cannot be reached in this much "
                    f"memory; the estimate was {interpreter.walker.current.fidelity:.6g} when the "
                    f"run stopped. {error}"
                ) from None
        finally:
            engine.observer = outer
            interpreter.close()
            engine.guard.drop_to(kept)
        # The threads failed where one, with all the memory, may not.
        return self.run(program, trial, budget, watch, after_prefix, quiet, alone=True)

    def _pass_prefix(self, state: State) -> None:
        """Run the gates before the first parameter, or reuse the state that they left last time."""
        if self._prefix and state.catch_up(self._prefix):
            return
        self._prefix = None
        state.advance(0, 0)
        with suppress(MemoryLimitError):
            self._prefix = state.copy()

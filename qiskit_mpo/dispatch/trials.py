"""Answer the trials of an experiment on one thread."""

from __future__ import annotations

import time
from dataclasses import replace

from ..errors import MemoryLimitError
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..execution.simulation import Observer
from ..methods.protocol import Question, Sweep
from ..operators.channel import Channel
from ..reader.steps import Reset
from ..runtime.engine import Engine
from .differences import by_differences
from .experiment import Experiment
from .targets import answer_within_targets


class Trials:
    def __init__(
        self,
        experiment: Experiment,
        engine: Engine,
        observer: Observer | None = None,
        is_sweep: bool = False,
    ) -> None:
        self._experiment, self._engine, self._observer = experiment, engine, observer
        self._sweep = Sweep(experiment.site_order) if is_sweep else None

    def answer(self, trial: Trial) -> Outcome:
        """Its output counts against the guard from then on."""
        start, guard, sweep = time.perf_counter(), self._engine.guard, self._sweep
        guard.check()
        if trial.parameters is not None and not self._experiment.takes_probes:
            # It may be only the parameters that nobody asks about which take no probes.
            if narrowed := self._experiment.with_only(trial.parameters, trial.values):
                values = {parameter: trial.values[parameter] for parameter in trial.parameters}
                return Trials(narrowed, self._engine).answer(replace(trial, values=values))
            return by_differences(trial, self.answer, self._experiment.settings)
        question = self._experiment.question(trial, self._engine)
        question.sweep, question.observer = sweep, self._observer
        try:
            outcome = answer_within_targets(question)
        except MemoryLimitError:
            if not (sweep and sweep.prefix):
                raise
            sweep.prefix = question.sweep = None
            outcome = answer_within_targets(question)
        outcome.warning, outcome.chances = _warning(question, outcome), None
        outcome.seconds = time.perf_counter() - start
        outcome.count_against(guard)
        return outcome


def _warning(question: Question, outcome: Outcome) -> str | None:
    """What to tell a user who asked for exact values, if they were sampled."""
    if not (outcome.is_drawn and question.settings.method == "density_matrix" != outcome.form):
        return None
    if not (question.wants_values and question.circuit.kinds & {Channel, Reset}):
        return None
    cause = f"A density matrix on {question.circuit.width} qubits cannot run this circuit here."
    return (
        f"Although method='density_matrix', saved and estimated values are averages over "
        f"{question.trial.all_shots} random trajectories. "
        f"{cause if question.settings.form == 'auto' else '`form` asks for that.'}"
    )

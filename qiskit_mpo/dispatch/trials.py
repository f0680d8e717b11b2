"""Answer the trials of an experiment on one thread, each at the fidelity that was asked for."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from ..errors import FidelityError, MemoryLimitError
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..execution.run import Observer
from ..methods.choose import choose
from ..methods.protocol import Question, Sweep
from ..operators.channel import Channel
from ..reader.steps import Reset
from ..runtime.engine import Engine
from ..states.accuracy import worst_of
from .experiment import Experiment

# The share of the allowed infidelity that a run plans to spend. The rest is a margin for errors
# that add up coherently, which the estimate understates.
SPENT_SHARE = 0.5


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
        question = self._experiment.question(trial, self._engine)
        question.sweep, question.observer = sweep, self._observer
        try:
            outcome = _for_block(question)
        except MemoryLimitError:
            if not (sweep and sweep.prefix):
                raise
            sweep.prefix = question.sweep = None
            outcome = _for_block(question)
        outcome.warning, outcome.chances = _warning(question, outcome), None
        outcome.seconds = time.perf_counter() - start
        outcome.count_against(guard)
        return outcome


def _for_block(question: Question) -> Outcome:
    """Only noise lets a block of shots be run for itself. Here it may all have been pruned."""
    trial = question.trial
    if len(trial.shots) == trial.all_shots or Channel in question.circuit.kinds:
        return _at_target_fidelity(question)
    outcome = choose(replace(question, trial=replace(trial, shots=range(trial.all_shots))))
    if outcome.data is not None:
        outcome.data = outcome.data[trial.shots.start : trial.shots.stop].copy()
    outcome.accuracy = worst_of([outcome.accuracy], len(trial.shots))
    return outcome


def _at_target_fidelity(question: Question) -> Outcome:
    settings, target = question.settings, question.settings.target_fidelity
    if target is None:
        return choose(question)
    spending = replace(settings.truncation, budget=-SPENT_SHARE * math.log(target))
    outcome = choose(replace(question, settings=replace(settings, truncation=spending)))
    if outcome.accuracy.fidelity < target < 1:
        # The cap took more than was left for it, so leave it the whole budget.
        outcome = choose(question)
    if outcome.accuracy.fidelity < target - 1e-12:
        raise FidelityError(
            f"target_fidelity={target} cannot be reached: the estimate came to "
            f"{outcome.accuracy.fidelity:.6g} at bond dimension {outcome.accuracy.peak_bond}. "
            "Raise matrix_product_state_max_bond_dimension, lower "
            "matrix_product_state_truncation_threshold, or lower the target."
        )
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

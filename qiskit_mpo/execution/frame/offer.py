"""A trial in a Clifford frame: whether it fits, what it costs, and its outcome."""

from __future__ import annotations

import math

from ...compiler.frame._build import Builder
from ...compiler.frame._record import UnfitError
from ...compiler.frame.build import build
from ...compiler.normal import Normal
from ...reader.saves import OF_STABILIZERS
from ...reader.steps import Confuse, Measure, Save
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...states.accuracy import Accuracy
from ..context import Context
from ..costs import tracing_cost
from ..forms import FRAME
from ..goals import Trial
from ..runs import Outcome
from ..saved import SavedData
from .questions import Estimating, Probabilities, Question, Sampling, Stabilizers

_OF_MEANS = "save_expval", "save_expval_var", "save_probabilities", "save_probabilities_dict"


class TooEarlyError(Exception):
    """Finding the frame's price would take the nanoseconds in `args`, more than are at stake."""


class FrameOffer:
    """Raises `UnfitError` if the frame cannot run the trial, or its core passes `limit`.

    `cost` is in nanoseconds, of which `core_cost` are for the core.
    """

    def __init__(
        self, normal: Normal, trial: Trial, guard: Guard, limit: float, stake: float = math.inf
    ) -> None:
        self.normal, self._guard, self._limit, self._stake = normal, guard, limit, stake
        self._saves: list[Question] = []
        if Save in normal.kinds:
            saves = [(k, step) for k, step in enumerate(normal.steps) if isinstance(step, Save)]
            for _, save in saves:
                if save.name not in OF_STABILIZERS and save.name not in _OF_MEANS:
                    raise UnfitError(f"'{save.name}'")
                if save.name in _OF_MEANS and save.mode != "average":
                    raise UnfitError(f"'{save.name}' for each shot or under a condition")
            wires = normal.gates.fences()
            self._saves = [self._saving(save, place, wires[place]) for place, save in saves]
        builder, reading = self._build(), normal.reading
        self._main: Question | None = None
        if trial.observables:
            self._main = Estimating(builder, trial.observables, normal.ends, guard)
        elif reading.final or (reading.clbits and normal.kinds & {Measure, Confuse, Save}):
            self._main = Sampling(builder, reading.final.moved(normal.ends), guard)
        self._questions = [*self._saves, *([self._main] if self._main else [])]
        costs = [question.costs(trial.all_shots) for question in self._questions]
        self.cost, self.core_cost = sum(map(sum, costs)), sum(core for _, core in costs)
        self.is_exact = all(question.is_exact for question in self._questions)
        self.rotations, self.active_qubits = builder.rotations, builder.core.most_active

    def _build(self, steps: int = -1) -> Builder:
        builder = build(self.normal, self._guard, self._limit, steps)
        cost = tracing_cost(builder.frames, len(builder.signs), len(builder.inputs))
        if cost > self._stake:
            raise TooEarlyError(cost)
        return builder

    def _saving(self, save: Save, place: int, wires: list[int]) -> Question:
        builder = self._build(place)
        if save.name in OF_STABILIZERS:
            return Stabilizers(builder, save, wires, self._guard)
        kind = Probabilities if save.name.startswith("save_probabilities") else Estimating
        return kind(builder, save, wires, self._guard)

    def run(self, context: Context) -> Outcome:
        """The accuracy is that of the question that lost the most."""
        TUNING.note("frame")
        saved = SavedData(context.settings.zero_threshold, self._guard)
        accuracies = [Accuracy() for _ in self._questions]
        pairs = zip(self._questions, accuracies, strict=True)
        answers = [question.answer(context, accuracy, saved) for question, accuracy in pairs]
        shots, qubits = len(context.trial.shots), self.normal.reading.qubits
        cores = [accuracy for accuracy in accuracies if accuracy.shots]
        worst = min(cores, key=lambda core: core.fidelity, default=Accuracy(shots, shots, shots))
        peak = max((core.peak_bond for core in cores), default=1)
        return Outcome(
            answers[-1] if self._main else None,
            saved.results(),
            worst.for_whole(qubits, peak),
            FRAME,
            list(range(qubits)),
            bool(self.normal.reading.final) and self.normal.is_certain,
            not self.is_exact,
            {},
        )

"""A trial in a Clifford frame: whether it fits, what it costs, and its outcome."""

from __future__ import annotations

import math
from typing import Any

from ...compiler.frame._build import Builder
from ...compiler.frame._record import UnfitError
from ...compiler.frame.build import OnSave, build
from ...compiler.normal import Normal
from ...reader.saves import OF_STABILIZERS
from ...reader.steps import Confuse, Measure, Reset, Save
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...states.accuracy import Accuracy, worst_of
from ..context import Context
from ..costs import tracing_cost
from ..forms import FRAME
from ..goals import Trial
from ..runs import Outcome
from ..saved import SavedData
from .questions import (
    FEW_BITS,
    Estimating,
    Probabilities,
    Question,
    Sampling,
    Stabilizers,
    Variance,
)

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
        self._places = {step: k for k, step in enumerate(normal.steps) if type(step) is Save}
        for save in self._places:
            if save.name not in OF_STABILIZERS and save.name not in _OF_MEANS:
                raise UnfitError(f"'{save.name}'")
            if save.name in _OF_MEANS and save.mode != "average":
                raise UnfitError(f"'{save.name}' for each shot or under a condition")
        builder, reading = self._build(on_save=self._put), normal.reading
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

    def _build(self, steps: int = -1, on_save: OnSave | None = None) -> Builder:
        builder = build(self.normal, self._guard, self._limit, steps, on_save)
        cost = tracing_cost(builder.frames, len(builder.signs), len(builder.inputs))
        if cost > self._stake:
            raise TooEarlyError(cost)
        return builder

    def _put(self, builder: Builder, save: Save, wires: list[int]) -> None:
        kind: Any = Stabilizers if save.name in OF_STABILIZERS else Estimating
        if save.name.startswith("save_probabilities"):
            kind = Probabilities
        elif save.name == "save_expval_var" and self._is_parted(save):
            kind = Variance
        # An earlier save may have made rotations of angles that would have cancelled.
        if (kind is Stabilizers and builder.rotations) or (
            kind is Probabilities and len(wires) > FEW_BITS
        ):
            builder = self._build(self._places[save])
        self._saves.append(kind(builder, save, wires, self._guard))

    def _is_parted(self, save: Save) -> bool:
        """Whether shots come to a variance with states that it tells apart."""
        kinds = (Measure, Confuse) if save.pools else (Measure, Reset)
        steps = enumerate(self.normal.steps)
        return (
            next((k for k, step in steps if isinstance(step, kinds)), math.inf) < self._places[save]
        )

    def run(self, context: Context) -> Outcome:
        """The accuracy is that of the question that lost the most."""
        TUNING.note("frame")
        saved = SavedData(context.settings.zero_threshold, self._guard)
        accuracies = [Accuracy() for _ in self._questions]
        pairs = zip(self._questions, accuracies, strict=True)
        answers = [question.answer(context, accuracy, saved) for question, accuracy in pairs]
        shots, qubits = len(context.trial.shots), self.normal.reading.qubits
        cores = [accuracy for accuracy in accuracies if accuracy.shots]
        return Outcome(
            answers[-1] if self._main else None,
            saved.results(),
            worst_of(cores, shots, qubits),
            FRAME,
            list(range(qubits)),
            bool(self.normal.reading.final) and self.normal.is_certain,
            not self.is_exact,
            {},
        )

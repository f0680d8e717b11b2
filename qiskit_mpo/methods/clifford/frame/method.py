"""The bid of the frame: whether it holds a circuit, what that costs, and its outcome."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ....execution.outcome import Outcome
from ....execution.saved import SavedData
from ....reader.saves import OF_STABILIZERS
from ....reader.steps import Confuse, Measure, Reset, Save
from ....runtime._tuning import TUNING
from ....runtime.meter import Meter
from ....states.accuracy import Accuracy, worst_of
from ...protocol import Bid, Question
from .._lowering import unfit
from ..decompose import caution_for
from ._build import Builder
from .build import OnSave, build, building_work
from .core import Context
from .outcomes import Outcomes, WideProjectors, is_wide
from .queries import FEW_BITS, Estimating, Probabilities, Query, Sampling, Stabilizers, Variance

_OF_MEANS = "save_expval", "save_expval_var", "save_probabilities", "save_probabilities_dict"
_OF_OUTCOMES = "save_amplitudes_sq"
# The nanoseconds of Python for a save.
PER_SAVE = 250_000
# A frame is not worth describing if its rotations would touch so many entries of a vector. More
# active qubits than these count as no dearer, since a chain may well be cheaper.
HOPELESS, MOST_PRICED = 5e11, 28


class Frame(Bid):
    """Once it is studied, it has `rotations` and at most `active_qubits` at once."""

    name, forms = "Clifford frame", ("auto", "clifford")
    finds_cones = True

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit = question.circuit
        steps = circuit.steps if Save in circuit.kinds else []
        self._places = {step: k for k, step in enumerate(steps) if type(step) is Save}
        for save in self._places:
            if save.name == _OF_OUTCOMES and circuit.is_certain:
                continue
            if save.name not in OF_STABILIZERS and save.name not in _OF_MEANS:
                raise unfit(f"'{save.name}'")
            if save.name in _OF_MEANS and save.mode != "average":
                raise unfit(f"'{save.name}' for each shot or under a condition")
        self._firsts = {type(step): k for k, step in reversed(list(enumerate(steps)))}
        self.let_the_chain_go_first()
        self._building = building_work(circuit)
        self._caution = caution_for(circuit)
        self.work = self._caution * (self._building + PER_SAVE * len(self._places))
        self._saves: list[Query] = []
        self._main: Query | None = None
        self._context: Context | None = None
        self.rotations = self.active_qubits = -1

    def _build(self, steps: int = -1, on_save: OnSave | None = None) -> Builder:
        self.guard.pay(self._building)
        return build(self.question.circuit, self.guard, steps, on_save)

    def _put(self, builder: Builder, save: Save, wires: list[int]) -> None:
        if save.name == _OF_OUTCOMES:
            bits = [[index >> place & 1 for place in range(len(wires))] for index in save.params]
            wanted = np.array(bits, np.uint8).reshape(-1, len(wires))
            builder = self._build(self._places[save])
            self._saves.append(Outcomes(builder, wires, wanted, self.guard, save))
            return
        kind: Any = Stabilizers if save.name in OF_STABILIZERS else Estimating
        place, parting = self._places[save], (Measure, Confuse if save.pools else Reset)
        if save.name.startswith("save_probabilities"):
            kind = Probabilities
        elif save.name == "save_expval_var" and any(
            self._firsts.get(cause, place) < place for cause in parting
        ):
            kind = Variance
        # An earlier save may have made rotations of angles that would have cancelled.
        if (kind is Stabilizers and builder.rotations) or (
            kind is Probabilities and len(wires) > FEW_BITS
        ):
            builder = self._build(place)
        self.guard.pay(PER_SAVE)
        self._saves.append(kind(builder, save, wires, self.guard))

    def study(self) -> None:
        circuit, trial, self._saves = self.question.circuit, self.question.trial, []
        builder, reading = self._build(on_save=self._put), circuit.reading
        products = trial.observables.products[0] if trial.observables and circuit.is_certain else ()
        if trial.observables and any(is_wide(letters) for letters, _ in products):
            self._main = WideProjectors(self._build, trial.observables, circuit.ends, self.guard)
        elif trial.observables:
            self._main = Estimating(builder, trial.observables, circuit.ends, self.guard)
        elif reading.final or (reading.clbits and circuit.kinds & {Measure, Confuse, Save}):
            self._main = Sampling(builder, reading.final.moved(circuit.ends), self.guard)
        self._queries = [*self._saves, *filter(None, [self._main])]
        self._costs = [query.costs(trial.all_shots) for query in self._queries]
        self.work = self.price = self._building + sum(map(sum, self._costs))
        self.rotations, self.active_qubits = builder.rotations, builder.core.most_active

    def planned_work(self) -> tuple[float, bool]:
        """The price of a core is an upper bound, and it may be far cheaper."""
        frames, cores = (sum(costs[k] for costs in self._costs) for k in (0, 1))
        return self._building + frames, cores > 0

    def facts(self) -> dict[str, Any]:
        if self.rotations < 0:
            return {}
        dear = (self.rotations - self.active_qubits) * 2 ** min(self.active_qubits, MOST_PRICED)
        costs, sizes = {"clifford": self.price / 1e9}, (self.rotations, self.active_qubits)
        return {"costs": costs, "frame": sizes} if dear < HOPELESS else {}

    def revise(self, meter: Meter) -> None:
        """The price of a core is an upper bound, so one that is running knows better."""
        if self.rotations < 0:
            self.work = max(self.work, self._caution * meter.spent)
        elif self._context and self._context.repeats and meter.inner:
            guess = self._later + self._caution * max(
                meter.inner.work * self._context.repeats, meter.spent
            )
            self.work = min(guess, max(self.price - meter.spent, meter.inner.work))

    def run(self) -> Outcome:
        question = self.question
        self.study()
        self.report(self.price - self._building, all(query.is_exact for query in self._queries))
        settings = replace(question.settings, form="auto", qubit_order="auto", method="automatic")
        context = self._context = Context(settings, question.trial, question.engine, self.part)
        saved, answer = SavedData(settings.zero_threshold, self.guard), None
        accuracies = [Accuracy() for _ in self._queries]
        self._later = self.price - self._building
        for query, costs, accuracy in zip(self._queries, self._costs, accuracies, strict=True):
            self.guard.pay(costs[0])
            self._later -= sum(costs)
            answer = query.answer(context, accuracy, saved)
        TUNING.note("frame")
        is_drawn = not all(query.is_exact for query in self._queries)
        circuit, cores = question.circuit, [accuracy for accuracy in accuracies if accuracy.shots]
        return Outcome(
            answer if self._main else None,
            saved.results(),
            worst_of(cores, len(question.trial.shots), circuit.reading.qubits),
            "clifford",
            list(range(circuit.reading.qubits)),
            bool(circuit.reading.final) and circuit.is_certain,
            is_drawn,
            noise=saved.noise() if is_drawn else 0.0,
        )

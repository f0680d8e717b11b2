"""The bids of the light cones: for values, and for a gradient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import UnfitError
from ...execution.goals import Trial
from ...execution.outcome import Outcome
from ...runtime._random import derive_seed
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ...states.accuracy import worst_of
from ...states.observables import Observables, Term
from ..choose import choose
from ..expectations import LastValues, require_one_state
from ..parts import PER_PART, Parts
from ..protocol import Question
from ..tolerance import bias_of
from .split import DENSE_BITS, Cone, split_by_cones, splitting_work

# Before the cones are cut, they are guessed to take this many times as long as cutting them.
GUESS = 4
# Wide cones tend to grow dearer than their first gates suggest, by up to this factor.
MOST_CAUTION = 5
# A single cone is the circuit without its last layers, and so should look cheaper than the whole.
SOLE_CAUTION = 0.5


class Cones(Parts):
    name = "light cones"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._values = LastValues(question)
        self.work = 2 * PER_PART + GUESS * splitting_work(question.circuit, self._values.terms)
        self._cones: list[Cone] = []

    def study(self) -> None:
        circuit = self.question.circuit
        self.guard.pay(PER_PART + 2000 * self._values.terms)
        listed = self._values.observables.products[0]
        products: list[Term] = [
            (text, [circuit.ends[q] for q in qubits], 1) for text, qubits in listed
        ]
        cones = split_by_cones(self.question, products)
        if not cones or (len(cones) == 1 and cones[0].normal.size > 0.9 * circuit.size):
            raise UnfitError("The light cone is the whole circuit.")
        self._tolerance = self._values.product_tolerance()
        self._cones = sorted(cones, key=lambda cone: -cone.size)
        self._divide([cone.size for cone in self._cones])
        # Cones too wide for a dense form gain only by the gates that they leave out.
        wide = sum(len(cone.normal.gates) for cone in cones if cone.normal.width > DENSE_BITS)
        self._caution = min(1 + (MOST_CAUTION - 1) * wide / max(circuit.size, 1), MOST_CAUTION)
        if len(cones) == 1:
            self._caution = SOLE_CAUTION
        self.work = self._caution * sum(PER_PART + 500 * len(cone.normal.gates) for cone in cones)

    def planned_work(self) -> tuple[float, bool]:
        return PER_PART * len(self._cones), True

    def _trial(self, cone: Cone, seed: int) -> Trial:
        shots = self.question.trial.all_shots
        return Trial.estimating(Observables(cone.sums), {}, seed, shots, self._tolerance)

    def _answer(self, index: int, engine: Engine) -> Outcome:
        cone, lead = self._cones[index], self._done[0].lead if self._done else None
        trial = replace(self._trial(cone, derive_seed(self.question.trial.seed, index)), lead=lead)
        part = self.part(cone.normal, trial=trial, keeps_clbits=False, engine=engine)
        if len(self._cones) == 1:  # These would only repeat what they do in the outer race.
            part.methods = tuple(method for method in part.methods if not method.finds_cones)
        return choose(part)

    def run(self) -> Outcome:
        self.study()
        self.report(self.work)
        outcomes = self._answer_all()
        TUNING.note("cones")
        # The form and the order are those of the cone that lost the most, or else the largest.
        pairs = zip(self._cones, outcomes, strict=True)
        cone, worst = min(pairs, key=lambda pair: pair[1].accuracy.fidelity)
        qubits, shots = self.question.circuit.reading.qubits, self.question.trial.all_shots
        whole = self._merged(outcomes, worst)
        whole.accuracy = worst_of([outcome.accuracy for outcome in outcomes], shots, qubits)
        inside = [cone.wires[wire] for wire in worst.qubit_order if wire < len(cone.wires)]
        whole.qubit_order = [q for q in dict.fromkeys([*inside, *range(qubits)]) if q < qubits]
        whole.is_drawn = any(outcome.is_drawn for outcome in outcomes)
        return whole

    def _merged(self, outcomes: list[Outcome], worst: Outcome) -> Outcome:
        matrix = self._values.observables.products[1]
        values, is_bound = np.zeros((3, matrix.shape[1])), True
        for cone, outcome in zip(self._cones, outcomes, strict=True):
            values[:2, cone.products] = outcome.data
            values[2, cone.products], holds = bias_of(outcome, 1.0, self._tolerance)
            is_bound &= holds
        errors, bias = abs(matrix) @ values[1], abs(matrix) @ values[2] if self._tolerance else None
        whole = self._values.outcome(matrix @ values[0], errors, bias, worst.accuracy, worst.form)
        whole.is_bound = is_bound
        return whole


class ConeGradient(Cones):
    """Each cone has its part of the observable, and their gradients add up."""

    def __init__(self, question: Question) -> None:
        require_one_state(question)
        super().__init__(question)

    def study(self) -> None:
        super().study()
        self._coefficients = self._values.observables.products[1].toarray()[0]

    def _trial(self, cone: Cone, seed: int) -> Trial:
        trial, coefficients = self.question.trial, self._coefficients[cone.products]
        pairs = zip(cone.sums, coefficients.tolist(), strict=True)
        terms = [(letters, wires, factor) for ((letters, wires, _),), factor in pairs]
        tolerance = self._tolerance * np.abs(coefficients).sum()
        return replace(trial, observables=Observables([terms]), seed=seed, tolerance=tolerance)

    def _merged(self, outcomes: list[Outcome], worst: Outcome) -> Outcome:
        gradient, errors = np.sum([outcome.data for outcome in outcomes], axis=0)
        whole = replace(worst, data=(gradient, errors), details=dict(worst.details))
        whole.is_bound = all(outcome.is_bound for outcome in outcomes)
        if self._tolerance:
            whole.bias = sum(outcome.bias for outcome in outcomes if outcome.bias is not None)
        for key in "forward_fidelity_estimate", "backward_fidelity_estimate":
            whole.details[key] = min(outcome.details.get(key, 1.0) for outcome in outcomes)
        return whole

"""A question that asks for nothing but expectation values at the end of the circuit."""

from __future__ import annotations

import numpy as np

from ..errors import UnfitError
from ..execution.outcome import Outcome
from ..execution.saved import SavedData, expectation_of, sums_of
from ..operators.channel import Channel
from ..reader.steps import Label, Measure, Reset, Save
from ..runtime.lazy import cached_property
from ..runtime.types import Array
from ..states.accuracy import Accuracy
from ..states.observables import Observables
from ..states.readout import empty_rows
from .protocol import Question


def _weights(save: Save) -> tuple[float, float]:
    """How much errors in the means of O and O² can move a saved value."""
    if save.name == "save_expval":
        return 1, 0
    return 1 + 2 * sum(abs(pair[0]) for _, pair in save.params), 1


def require_one_state(question: Question) -> None:
    """Raise `UnfitError` unless gates alone lead to the end, so that they can be undone."""
    if not question.circuit.kinds <= {Label, Save}:
        raise UnfitError("It cannot undo noise, measurements, control flow or a state that is set.")


class LastValues:
    """Those of an estimator, or of saves that end a circuit which gives nothing else.

    Raises `UnfitError` for any other question. `terms` counts the products.
    """

    def __init__(self, question: Question) -> None:
        self._question, circuit, trial = question, question.circuit, question.trial
        self._saves = [step for step in circuit.steps if type(step) is Save]
        if not (trial.observables or self._saves):
            raise UnfitError("It gives expectation values, and no counts.")
        if not circuit.kinds <= {Channel, Label, Measure, Reset, Save}:
            raise UnfitError("It cannot follow control flow, or a state that is set.")
        if question.settings.form == "auto" and question.settings.qubit_order != "auto":
            raise UnfitError("It would pass over the order that is given.")
        self.terms = trial.terms or sum(len(save.params) for save in self._saves)
        if trial.observables:
            self._saves = []
        elif not self._saves_end_it():
            raise UnfitError("It gives only averaged expectation values that end a circuit.")

    def _saves_end_it(self) -> bool:
        circuit, saves = self._question.circuit, self._saves
        reading = circuit.reading
        return not (
            reading.final
            or Measure in circuit.kinds
            or (Reset in circuit.kinds and reading.tells_resets)
            or reading.gates.closing_fences() < len(saves)
            or reading.steps[-len(saves) :] != saves
            or not all(
                save.name.startswith("save_expval") and save.mode == "average" for save in saves
            )
        )

    @cached_property
    def observables(self) -> Observables:
        """On the circuit's qubits. Each save has two, of which the second may be empty."""
        if given := self._question.trial.observables:
            return given
        qubits = self._question.circuit.reading.gates.fences()[-len(self._saves) :]
        pairs = zip(self._saves, qubits, strict=True)
        return Observables(terms for pair in pairs for terms in sums_of(*pair))

    def tolerances(self) -> Array:
        """How far each of the `observables` may be off. A variance takes the errors of both."""
        tolerances = np.full(self.observables.count, self._question.trial.tolerance)
        for index, save in enumerate(self._saves):
            tolerances[2 * index : 2 * index + 2] /= sum(_weights(save))
        return tolerances

    def product_tolerance(self) -> float:
        """How far each product may be off, if their errors all point the same way."""
        weights = abs(self.observables.products[1]).sum(axis=1)
        return float((self.tolerances() / np.maximum(weights, 1e-100)).min())

    def outcome(
        self, means: Array, errors: Array, bias: Array | None, accuracy: Accuracy, form: str
    ) -> Outcome:
        """`errors` are the standard errors of the `means`, and `bias` is as in an `Outcome`."""
        question = self._question
        reading, shots = question.circuit.reading, question.trial.all_shots
        saved, guard = SavedData(0.0, question.engine.guard), question.engine.guard
        for index, save in enumerate(self._saves):
            saved.add(save, expectation_of(save, means[2 * index : 2 * index + 2]), range(shots), 0)
        rows = empty_rows(shots, reading.clbits, guard) if reading.clbits and self._saves else None
        data = rows if self._saves else (means, errors)
        outcome = Outcome(data, saved.results(), accuracy, form, list(range(reading.qubits)))
        outcome.bias = bias
        if self._saves:
            outcome.noise = errors[::2].max()
        if self._saves and bias is not None:
            outcome.bias = (
                (bias.reshape(-1, 2) * list(map(_weights, self._saves))).sum(axis=1).max()
            )
        return outcome

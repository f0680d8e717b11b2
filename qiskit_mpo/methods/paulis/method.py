"""Push the observables back to the start, as sums of Pauli strings. Noise is exact and free."""

from __future__ import annotations

import math

import numpy as np

from ...errors import UnfitError
from ...execution.outcome import Outcome
from ...reader._gates import Gates
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.meter import Meter
from ...runtime.types import NO_CAP
from ...states.accuracy import Truncation, worst_of
from ...states.observables import Term
from ..expectations import LastValues
from ..protocol import Bid, Question
from ._push import count_entangling
from .push import means_at_start, push_layers

# The nanoseconds around a run, and those that an operation takes while the strings are few.
PER_RUN = 500_000
PER_OPERATION = 600
# Each string has room for every wire, so many terms on many wires take this long for each pair.
PER_TERM_AND_WIRE = 300
# While the strings multiply, the latest rate understates what is left by up to this factor.
GROWING = 6
# The gates that are left cost at least so many times the mean of those that were passed.
LEAST_RISE = 2
# Who caps the bonds wants bounded work, so the strings then give up at so many bytes.
UNDER_A_CAP = 2**27


class Paulis(Bid):
    name, forms = "Pauli strings", ("auto", "paulis")
    finds_cones = True

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit, self._values = question.circuit, LastValues(question)
        # The normal form moves Z rotations across phases, which can swell the strings. It serves
        # only for a light cone, which has no other.
        self._gates = circuit.gates if circuit.written is None else circuit.written
        has_sums = circuit.written is None and any(
            diagonal for _, diagonal in circuit.census.others
        )
        if has_sums or circuit.reading.saves_tableau:
            raise UnfitError("They give only values, and take no wide phases in a light cone.")
        self._least = PER_TERM_AND_WIRE * self._values.terms * self._gates.width
        self.work = PER_RUN + self._least + PER_OPERATION * (len(self._gates) + self._values.terms)
        # The light cone's gates on several qubits, and those that the strings had passed at last.
        self._is_pushing, self._pairs, self._passed = False, 0, 0.0

    @staticmethod
    def absorb_last_layers(
        gates: Gates, sums: list[list[Term]], guard: Guard
    ) -> tuple[Gates, list[list[Term]]]:
        return push_layers(gates, [product for (product,) in sums], guard)

    def planned_work(self) -> tuple[float, bool]:
        return PER_RUN, True

    def revise(self, meter: Meter) -> None:
        if not self._is_pushing:
            return
        left, passed = meter.work_left(self._pairs, GROWING), self.guard.cuts
        if passed == self._passed:  # Making room for more strings says nothing of the rate.
            left = max(self.work, meter.spent)
        # A few cheap gates say nothing either, as the strings seldom become fewer.
        steady = meter.spent * min(LEAST_RISE * (self._pairs / max(passed, 1) - 1), GROWING)
        self.work, self._passed = max(left, steady, self._least - meter.spent), passed

    def run(self) -> Outcome:
        question, observables = self.question, self._values.observables
        self.guard.pay(PER_RUN)
        sums = observables.as_paulis(self.guard)
        self._pairs = count_entangling(self._gates, np.unique(sums.qubits).tolist())
        # Dropped strings may move a value as far as one truncation of the chain moves a state.
        share = math.sqrt(min(question.settings.truncation.threshold, Truncation.threshold))
        tolerances = share * np.maximum(observables.ranges(), 1e-100)
        if question.trial.tolerance:
            tolerances = self._values.tolerances()
        self.guard.meter.restart_rate()
        self._is_pushing, reading = True, question.circuit.reading
        settings = question.settings
        is_bounded = settings.form == "auto" and settings.truncation.max_bond < NO_CAP
        most_bytes = UNDER_A_CAP if is_bounded else math.inf
        means, bias = means_at_start(reading, self._gates, sums, tolerances, self.guard, most_bytes)
        TUNING.note("paulis")
        accuracy = worst_of([], question.trial.all_shots, reading.qubits)
        told = bias if question.trial.tolerance else None
        return self._values.outcome(means, np.zeros(len(means)), told, accuracy, "paulis")

"""Push the observables back to the start, as sums of Pauli strings. Noise is exact and free."""

from __future__ import annotations

import math

import numpy as np

from ...errors import UnfitError
from ...execution.outcome import Outcome
from ...runtime._tuning import TUNING
from ...runtime.meter import Meter
from ...runtime.types import NO_CAP
from ...states.accuracy import Truncation, worst_of
from ..expectations import LastValues
from ..protocol import Bid, Question
from ._push import count_entangling
from .push import means_at_start

# The nanoseconds around a run, and those that an operation takes while the strings are few.
PER_RUN = 500_000
PER_OPERATION = 600
# While the strings multiply, the latest rate understates what is left by up to this factor.
GROWING = 6
# Who caps the bonds wants bounded work, so the strings then give up at so many bytes.
UNDER_A_CAP = 2**27


class Paulis(Bid):
    name, forms = "Pauli strings", ("auto", "paulis")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._values, self._gates = LastValues(question), question.circuit.written
        if self._gates is None or question.circuit.reading.saves_tableau:
            raise UnfitError("They go through a circuit as it was written, and give only values.")
        self.work = PER_RUN + PER_OPERATION * (len(self._gates) + self._values.terms)
        self._is_pushing, self._pairs = False, 0

    def revise(self, meter: Meter) -> None:
        if self._is_pushing:
            self.work = meter.work_left(self._pairs, GROWING)

    def run(self) -> Outcome:
        question, observables = self.question, self._values.observables
        assert self._gates is not None
        self._is_pushing, self._pairs = False, count_entangling(self._gates)
        self.guard.pay(PER_RUN)
        sums = observables.as_paulis(self.guard)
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

"""Turn measurements into quantum controls on spare qubits, so that the shots do not part."""

from __future__ import annotations

import math

from ...compiler.chain import compiling_work
from ...errors import UnfitError
from ...execution.outcome import Outcome
from ...reader.steps import Reset
from ...runtime._tuning import TUNING
from ...runtime.meter import Meter
from ..branching import FEW_BRANCHES
from ..choose import Chooser
from ..protocol import Bid, Question

# With more steps to defer than this, it pays to wait until a shot has shown which are certain.
FEW_SPARES = 16
# An outcome this unlikely is due to rounding.
NEGLIGIBLE = 1e-14
# The nanoseconds to read a gate and a step again.
PER_GATE, PER_STEP = 1200, 5000


class Deferring(Bid):
    name, forms = "deferring", ("auto", "mps", "statevector", "density_matrix", "paulis")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        reading = question.circuit.reading
        if not question.defer or not (
            question.wants_values or question.trial.all_shots > FEW_BRANCHES
        ):
            raise UnfitError("There is no measurement worth deferring.")
        self._has_many = reading.deferrable > FEW_SPARES
        self._reading_work = PER_GATE * len(reading.gates) + PER_STEP * len(reading.steps)
        # That of the deferred circuit, and whether the chances were known when it was read.
        self._chooser: Chooser | None = None
        self._knew_chances, self._left = False, 0.0

    @property
    def _is_current(self) -> bool:
        has_news = self.question.chances is not None and not self._knew_chances
        return bool(self._chooser) and not (has_news and self._has_many)

    @property
    def work(self) -> float:  # type: ignore[override]
        if self._is_current:
            return self._left
        if self._has_many and self.question.chances is None:
            return math.inf
        return self._reading_work + compiling_work(self.question.circuit)

    def _certain_resets(self) -> set[int]:
        """The numbers of those that need no spare, as they were certain for one shot."""
        steps, chances = self.question.circuit.reading.steps, self.question.chances
        if chances is None or not self._has_many:
            return set()
        resets = (step for step in steps if isinstance(step, Reset))
        return {own.number for own in resets if own.number and chances.get(own, 0) < NEGLIGIBLE}

    def revise(self, meter: Meter) -> None:
        if meter.inner:
            self._left, self.quality = meter.inner.work, meter.inner.quality

    def run(self) -> Outcome:
        question = self.question
        assert question.defer
        if not self._is_current:
            self.guard.pay(self._reading_work)
            self._knew_chances = question.chances is not None
            if not (circuit := question.defer(self._certain_resets())):
                raise UnfitError("No measurement can be deferred.")
            self._chooser = Chooser(self.part(circuit, observer=question.observer))
            self._left = compiling_work(circuit)
        assert self._chooser
        outcome = self._chooser.answer()
        is_capped = outcome.accuracy.peak_bond >= question.settings.truncation.max_bond
        if is_capped and question.keeps_clbits and outcome.form == "mps":
            raise UnfitError("The spare qubits bring on a bond cap that branches may stay under.")
        TUNING.note("deferring")
        return outcome

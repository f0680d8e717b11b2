"""Turn measurements into quantum controls on spare qubits, so that the shots do not part."""

from __future__ import annotations

import math
from dataclasses import replace

from ...compiler.chain import compiling_work
from ...errors import UnfitError
from ...execution.outcome import Outcome
from ...reader.steps import Reset
from ...runtime._tuning import TUNING
from ...runtime.meter import Meter
from ..branching import FEW_BRANCHES
from ..protocol import Bid, Question

# With more steps to defer than this, let another method run one shot first. A reset whose outcome
# was certain in that shot needs no extra qubit.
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
        self._resets = [step for step in reading.steps if type(step) is Reset and step.number]
        self._reading_work = PER_GATE * len(reading.gates) + PER_STEP * len(reading.steps)

    @property
    def _awaits_a_shot(self) -> bool:
        return self._has_many and self.question.chances is None

    @property
    def work(self) -> float:  # type: ignore[override]
        if self._awaits_a_shot:
            return math.inf
        return self._reading_work + compiling_work(self.question.circuit)

    @property
    def delay(self) -> float:  # type: ignore[override]
        """Without resets the shot changes nothing, so the bid may have its share before it ends."""
        return math.inf if self._awaits_a_shot and self._resets else 0

    def revise(self, meter: Meter) -> None:
        """Its forecast follows the question."""

    def planned_work(self) -> tuple[float, bool]:
        return self._reading_work, True

    def run(self) -> list[Question]:
        question = self.question
        assert question.defer
        self.guard.pay(self._reading_work)
        certain = set()
        if self._has_many and (chances := question.chances) is not None:
            certain = {
                step.number or 0 for step in self._resets if chances.get(step, 0) < NEGLIGIBLE
            }
        if not (circuit := question.defer(certain)):
            raise UnfitError("No measurement can be deferred.")
        variant = self.variant(circuit, self._checked, observer=question.observer)
        return [replace(variant, least_work=0)]

    def _checked(self, outcome: Outcome) -> Outcome:
        is_capped = outcome.accuracy.peak_bond >= self.question.settings.truncation.max_bond
        if is_capped and self.question.keeps_clbits and outcome.form == "mps":
            raise UnfitError("The spare qubits bring on a bond cap that branches may stay under.")
        TUNING.note("deferring")
        return outcome

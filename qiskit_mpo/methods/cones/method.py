"""The bid of the light cones, and how their runs are counted and shared among threads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import UnfitError
from ...execution.goals import Trial
from ...execution.outcome import Outcome
from ...runtime._random import derive_seed
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ...runtime.meter import Meter, OverrunError, stop
from ...states.accuracy import worst_of
from ...states.observables import Observables
from ..choose import choose
from ..expectations import LastValues
from ..protocol import Bid, Quality, Question
from ..tolerance import bias_of
from .split import DENSE_BITS, Cone, split_by_cones, splitting_work

# The nanoseconds of Python around the run of a cone. Shorter cones gain nothing from threads.
PER_CONE = 300_000
SHARED_FROM = 1e6
# Before the cones are cut, they are guessed to take this many times as long as cutting them.
GUESS = 2
MOST_DOUBT = 4
# Each wave has this many times the cones that are done, and each of them may take this many times
# the work of the dearest so far.
WAVE, LEEWAY = 4, 4


class Cones(Bid):
    """The largest cone runs first. The others follow in waves, which the threads share."""

    name, doubt = "light cones", 2.0

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._values = LastValues(question)
        self.work = PER_CONE + GUESS * splitting_work(question.circuit, self._values.terms)
        self._cones: list[Cone] = []
        self._done: dict[int, Outcome] = {}
        # The size of the cones that are left, that of the running one, and the most work of any.
        self._size_left = self._size_running = self._dearest = 0.0

    def study(self) -> None:
        circuit = self.question.circuit
        self.guard.charge(PER_CONE + 2000 * self._values.terms)
        listed = self._values.observables.products[0]
        products = [(text, [circuit.ends[q] for q in own], 1) for text, own in listed]
        cones = split_by_cones(circuit, products, 2 - circuit.is_certain, self.guard)  # type: ignore[arg-type]
        if not cones or (len(cones) == 1 and len(cones[0].normal.gates) > 0.9 * circuit.size):
            raise UnfitError("The light cone is the whole circuit.")
        self._tolerance = self._values.product_tolerance()
        self._cones = sorted(cones, key=lambda cone: -cone.size)
        self._size_left = sum(cone.size for cone in cones) or 1
        # Cones too wide for a dense form gain only by the gates that they leave out.
        wide = sum(len(cone.normal.gates) for cone in cones if cone.normal.width > DENSE_BITS)
        self.doubt = 1 + min(MOST_DOUBT * wide / max(circuit.size, 1), MOST_DOUBT)
        self.work = sum(PER_CONE + 500 * len(cone.normal.gates) for cone in cones)

    def revise(self, meter: Meter) -> None:
        if meter.inner and self._size_running:
            self.work = meter.inner.work * self._size_left / self._size_running
            self.work += PER_CONE * (len(self._cones) - len(self._done))
            if meter.inner.quality is not Quality.EXACT:
                self.quality = meter.inner.quality

    def _answer(self, index: int, engine: Engine) -> Outcome:
        cone, trial = self._cones[index], self.question.trial
        seed, lead = derive_seed(trial.seed, index), self._done[0].lead if self._done else None
        own = Trial.estimating(Observables(cone.sums), {}, seed, trial.all_shots, self._tolerance)
        own = replace(own, lead=lead)
        return choose(self.part(cone.normal, trial=own, keeps_clbits=False, engine=engine))

    def _capped(self, cap: float, engine: Engine) -> Callable[[int], tuple[Outcome | None, float]]:
        def answer(index: int) -> tuple[Outcome | None, float]:
            meter = Meter(engine.guard, cap, stop)
            meter.is_contested = True
            try:
                with meter:
                    return self._answer(index, engine), meter.total()
            except OverrunError:
                return None, meter.spent

        return answer

    def _note(self, index: int, outcome: Outcome, work: float) -> None:
        self._done[index], self._dearest = outcome, max(self._dearest, work)
        self._size_left -= self._cones[index].size
        self.work = (PER_CONE + work) * (len(self._cones) - len(self._done))
        if outcome.is_drawn:
            self.quality = Quality.SAMPLED

    def run(self) -> Outcome:
        if not self._cones:
            self.study()
            self.report(self.work)
        meter, engine = self.guard.meter, self.question.engine
        while left := [index for index in range(len(self._cones)) if index not in self._done]:
            self.guard.charge(PER_CONE)
            start, self._size_running = meter.total(), self._cones[left[0]].size
            outcome = self._answer(left[0], engine)
            self._note(left[0], outcome, meter.total() - start)
            self._size_running, wave = 0, left[1 : 1 + WAVE * len(self._done)]
            cap = LEEWAY * (self._dearest + TUNING.least_allowance)
            found = engine.share(partial(self._capped, cap), wave, self._dearest > SHARED_FROM)
            for index, (answer, work) in zip(wave, found, strict=True):
                if answer:
                    self._note(index, answer, work)
            self.guard.charge(sum(PER_CONE + work for _, work in found))
        TUNING.note("cones")
        return self._merged([self._done[index] for index in range(len(self._cones))])

    def _merged(self, outcomes: list[Outcome]) -> Outcome:
        """The form and the order are those of the cone that lost the most, or else the largest."""
        matrix = self._values.observables.products[1]
        values, is_bound = np.zeros((3, matrix.shape[1])), True
        for cone, outcome in zip(self._cones, outcomes, strict=True):
            values[:2, cone.products] = outcome.data
            values[2, cone.products], holds = bias_of(outcome, 1.0, self._tolerance)
            is_bound &= holds
        pairs = zip(self._cones, outcomes, strict=True)
        cone, worst = min(pairs, key=lambda pair: pair[1].accuracy.fidelity)
        qubits, shots = self.question.circuit.reading.qubits, self.question.trial.all_shots
        accuracy = worst_of([outcome.accuracy for outcome in outcomes], shots, qubits)
        errors, bias = abs(matrix) @ values[1], abs(matrix) @ values[2] if self._tolerance else None
        whole = self._values.outcome(matrix @ values[0], errors, bias, accuracy, worst.form)
        whole.is_bound = is_bound
        inside = [cone.wires[wire] for wire in worst.qubit_order if wire < len(cone.wires)]
        whole.qubit_order = [q for q in dict.fromkeys([*inside, *range(qubits)]) if q < qubits]
        whole.is_drawn = any(outcome.is_drawn for outcome in outcomes)
        return whole

"""Each probe from two values, by whichever methods give those. It works for any circuit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...compiler._probes import probes_in, shifted
from ...compiler.chain import compiling_work
from ...compiler.normal import normal_form
from ...errors import UnfitError
from ...execution.goals import Trial
from ...execution.outcome import Outcome
from ...execution.settings import FORMS
from ...runtime._random import derive_seed
from ...runtime.engine import Engine
from ...states.accuracy import Accuracy, worst_of
from ..choose import choose
from ..parts import PER_PART, Parts
from ..protocol import Quality, Question
from ..tolerance import bias_of


class Shifts(Parts):
    name, forms = "shifts", FORMS

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit = question.circuit
        if circuit.written is None:
            raise UnfitError("They go through a circuit as it was written.")
        assert circuit.slopes
        self._slopes, self._written = circuit.slopes, circuit.written
        self._gaps = live = probes_in(circuit.gates)
        self._probes, self._tolerance = list(live), question.trial.tolerance
        if self._tolerance:
            self._tolerance /= max(2 * self._slopes.sizes().max(initial=0), 1)
        self._divide([1.0] * (2 * len(live)))
        self.work = len(self._sizes) * (PER_PART + 4 * compiling_work(circuit))
        if question.defer and live:
            self.quality = Quality.SAMPLED

    def _answer(self, index: int, engine: Engine) -> Outcome:
        circuit, trial = self.question.circuit, self.question.trial
        assert trial.observables
        engine.guard.pay(compiling_work(circuit))
        gates = shifted(self._written, self._probes[index // 2], 1 - 2 * (index % 2))
        seed, lead = derive_seed(trial.seed, index), self._done[0].lead if self._done else None
        plain = Trial.estimating(trial.observables, {}, seed, trial.all_shots, self._tolerance)
        question = self.part(
            normal_form(circuit.reading, gates, circuit.observed),
            trial=replace(plain, lead=lead),
            engine=engine,
            methods=self.question.value_methods,
        )
        outcome = choose(question)
        if not index:
            self.question.chances = question.chances
            self.quality = Quality.SAMPLED if outcome.is_drawn else Quality.EXACT
        return outcome

    def run(self) -> Outcome:
        trial, slopes, outcomes = self.question.trial, self._slopes, self._answer_all()
        if not outcomes:
            zeros, qubits = np.zeros(slopes.count), self.question.circuit.reading.qubits
            form = self.question.settings.form.replace("auto", "mps")
            flat = Outcome((zeros, zeros), {}, Accuracy.of(trial.all_shots), form, [*range(qubits)])
            return replace(flat, details={"differentiation": "shifts"})
        assert trial.observables
        biases = [
            bias_of(outcome, trial.observables.ranges(), self._tolerance) for outcome in outcomes
        ]
        rows = [
            np.hstack([*outcome.data, bias])
            for outcome, (bias, _) in zip(outcomes, biases, strict=True)
        ]
        # (probe, sign, value | error | bias)
        table = np.zeros((slopes.probes, 2, 3))
        factors = np.reshape(list(self._gaps.values()), (-1, 1, 1)) / 2
        table[self._probes] = factors * np.reshape(rows, (-1, 2, 3))
        gradient = slopes.gradient(table[:, 0, 0] - table[:, 1, 0])
        errors = np.sqrt(slopes.gradient((table[:, :, 1] ** 2).sum(axis=1), np.square))
        return replace(
            min(outcomes, key=lambda outcome: (outcome.accuracy.fidelity, not outcome.is_drawn)),
            data=(gradient, errors),
            accuracy=worst_of([outcome.accuracy for outcome in outcomes], trial.all_shots),
            bias=slopes.gradient(table[:, :, 2].sum(axis=1), np.abs) if trial.tolerance else None,
            is_bound=all(holds for _, holds in biases),
            is_drawn=any(outcome.is_drawn for outcome in outcomes),
            details={"differentiation": "shifts"},
        )

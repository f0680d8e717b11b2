"""Expectation values from the light cones of their terms, each a small run of its own."""

from __future__ import annotations

from collections.abc import Callable, Set
from dataclasses import replace
from typing import Self

import numpy as np

from ..compiler.cones import DENSE_BITS, Cone, size_of, split_by_cones
from ..compiler.normal import Normal
from ..operators.channel import Channel
from ..reader.read import Reading
from ..reader.steps import Label, Measure, Reset, Save
from ..runtime._guard import Guard
from ..runtime._random import derive_seed
from ..runtime._tuning import TUNING
from ..runtime.engine import Engine
from ..states.accuracy import worst_of
from ..states.observables import Observables
from ..states.readout import empty_rows
from .context import Context
from .costs import PER_CORE, histories, vector_cost
from .experiment import Experiment, Values
from .forms import DENSITY, VECTOR, Offer
from .goals import Trial
from .runs import Outcome
from .saved import SavedData, expectation_of, sums_of
from .settings import Settings

CONES = "cones"
# Each layer that is pushed into the observable makes a wide cone about this much cheaper.
GAIN_OF_A_LAYER = 8
# Shorter cones, in nanoseconds, are mostly Python and gain nothing from threads.
SHARED_FROM = 1e6


class _ConeExperiment(Experiment):
    may_split = False

    def __init__(self, normal: Normal, settings: Settings) -> None:
        super().__init__(settings, normal.ends)
        self._normal = normal

    def reading(self, values: Values) -> Reading:
        return self._normal.reading

    def deferred(self, values: Values, plain: Reading, certain: Set[int]) -> None:
        return None

    def normalise(self, reading: Reading, values: Values) -> Normal:
        return self._normal


def _last_saves(normal: Normal) -> list[tuple[Save, list[int]]]:
    """The saves and their wires, if they are expectation values and all that the circuit gives."""
    saves = [step for step in normal.steps if isinstance(step, Save)]
    reading = normal.reading
    if (
        reading.final
        or Measure in normal.kinds
        or (Reset in normal.kinds and any(save.tells_resets for save in saves))
        or reading.gates.closing_fences() < len(saves)
        or reading.steps[-len(saves) :] != saves
        or not all(save.name.startswith("save_expval") and save.mode == "average" for save in saves)
    ):
        return []
    return list(zip(saves, normal.gates.fences()[-len(saves) :], strict=True))


class ConeOffer:
    """`choices` has the price and the `form` option of each cone."""

    def __init__(
        self,
        normal: Normal,
        observables: Observables,
        saves: list[Save],
        cones: list[Cone],
        choices: list[tuple[float, str]],
    ) -> None:
        self._normal, self._observables, self._saves = normal, observables, saves
        self._cones, self._choices = cones, choices
        self.price = sum(price for price, _ in choices)

    @classmethod
    def find(
        cls,
        normal: Normal,
        trial: Trial,
        settings: Settings,
        guard: Guard,
        price: Callable[[float, bool], float],
    ) -> Self | None:
        """The offer, unless cones cannot give what is asked or are just the whole circuit."""
        if not normal.kinds <= {Channel, Label, Measure, Reset, Save}:
            return None
        saves = _last_saves(normal) if Save in normal.kinds and not trial.observables else []
        observables, wires = trial.observables, normal.ends
        if saves:
            observables = Observables(terms for pair in saves for terms in sums_of(*pair))
            wires = list(range(normal.gates.width))
        if not observables:
            return None
        products = [(text, [wires[q] for q in own], 1) for text, own in observables.products[0]]
        depth = 1 if normal.is_certain else 2
        cones = split_by_cones(normal, products, depth)  # type: ignore[arg-type]
        if not cones or (len(cones) == 1 and not cones[0].layers):
            return None

        def choose(cone: Cone) -> tuple[float, str]:
            """A cone that takes a moment as a dense form is not worth a try on the chain."""
            own, shots, terms = cone.normal, trial.all_shots, sum(map(len, cone.sums))
            width, branches = min(own.width, DENSE_BITS), histories(own.steps, shots)
            cost = vector_cost(own.census, width, branches, terms) * size_of(own.width) / 2**width
            gain = GAIN_OF_A_LAYER ** min(cone.layers, 20) if own.width > TUNING.pushing_from else 1
            best = price(cost / gain, own.is_certain), cost, VECTOR
            mixed = Offer(DENSITY, own, False, shots, terms)
            if not (own.is_certain or mixed.obstacle(settings, guard)):
                best = min(best, (price(mixed.cost(), True), mixed.cost(), DENSITY))
            dense = replace(mixed, form=best[2])
            is_quick = best[1] < 2 * TUNING.least_allowance and not dense.obstacle(settings, guard)
            return PER_CORE + best[0], best[2] if is_quick else "auto"

        return cls(
            normal, observables, [save for save, _ in saves], cones, list(map(choose, cones))
        )

    def _runner(self, context: Context, engine: Engine) -> Callable[[int], Outcome]:
        def run(index: int) -> Outcome:
            cone, trial = self._cones[index], context.trial
            settings = replace(context.settings, form=self._choices[index][1])
            seed = derive_seed(trial.seed, index)
            own = Trial.estimating(Observables(cone.sums), {}, seed, trial.all_shots)
            return context.runner(_ConeExperiment(cone.normal, settings), engine)(own)

        return run

    def run(self, context: Context) -> Outcome:
        """The metadata are those of the cone that lost the most, or else of the widest."""
        TUNING.note("cones")
        engine, count = context.engine, len(self._cones)
        is_shared = self.price > SHARED_FROM * count
        outcomes = engine.share(lambda own: self._runner(context, own), range(count), is_shared)
        matrix = self._observables.products[1]
        values = np.zeros((2, matrix.shape[1]))
        for cone, outcome in zip(self._cones, outcomes, strict=True):
            values[:, cone.products] = outcome.data
        # The errors of one cone's products may all point the same way.
        means, errors = matrix @ values[0], abs(matrix) @ values[1]
        saved = SavedData(context.settings.zero_threshold, engine.guard)
        for index, save in enumerate(self._saves):
            value = expectation_of(save, means[2 * index : 2 * index + 2])
            saved.add(save, value, range(context.trial.all_shots), 0)
        cone, worst = min(
            zip(self._cones, outcomes, strict=True),
            key=lambda pair: (pair[1].accuracy.fidelity, -len(pair[0].wires)),
        )
        qubits = self._normal.reading.qubits
        inside = [cone.wires[wire] for wire in worst.qubit_order if wire < len(cone.wires)]
        order = [wire for wire in dict.fromkeys([*inside, *range(qubits)]) if wire < qubits]
        shots, clbits = context.trial.all_shots, self._normal.reading.clbits
        rows = empty_rows(shots, clbits, engine.guard) if clbits and self._saves else None
        return replace(
            worst,
            data=rows if self._saves else (means, errors),
            saved=saved.results(),
            accuracy=worst_of([outcome.accuracy for outcome in outcomes], shots, qubits),
            qubit_order=order,
            is_drawn=any(outcome.is_drawn for outcome in outcomes),
            warning=next((outcome.warning for outcome in outcomes if outcome.warning), None),
        )

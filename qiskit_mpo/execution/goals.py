"""What can be wanted from a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..compiler.program import Program
from ..reader.steps import Assign, Confuse, Measure, Save
from ..runtime.engine import Engine
from ..runtime.sums import Moments
from ..runtime.types import Array, Words
from ..states.observables import Observables
from ..states.protocol import State
from ..states.readout import Readout, Sheet, empty_rows
from .experiment import Values
from .forms import cores_of


class Collector:
    """Takes nothing. It is the goal of a run that is made only to see what it costs.

    Last measurements are sampled into the `sheet`. The clbits under the mask of `kept` are written
    to its rows. `finish(state, shots)` is called for each branch, on any thread and in any order.
    """

    sheet: Sheet | None = None
    kept: tuple[int, Words] | None = None
    finish: Callable[[State, Array], None] | None = None

    def __init__(self, *_: object) -> None:
        pass

    def result(self, is_drawn: bool) -> Any:
        return None


Goal: TypeAlias = Callable[[Program, "Trial", Engine], Collector]


@dataclass(frozen=True)
class Trial:
    """One run of an experiment: the block `shots` out of `all_shots`, at the given `values`.

    In a sweep, `lead` is the trial by which the form of the state is chosen. If the goal is to
    estimate `observables`, `terms` counts their products. `scouts` is as for a `Walker`.
    """

    goal: Goal
    values: Values
    seed: int
    all_shots: int
    shots: range
    terms: int = 0
    lead: Trial | None = None
    observables: Observables | None = None
    scouts: bool = False

    @classmethod
    def whole(cls, goal: Goal, values: Values, seed: int, shots: int, terms: int = 0) -> Trial:
        return cls(goal, values, seed, shots, range(shots), terms)

    @classmethod
    def estimating(cls, observables: Observables, values: Values, seed: int, shots: int) -> Trial:
        goal, terms = partial(Expectations, observables), observables.terms
        return cls(goal, values, seed, shots, range(shots), terms, None, observables)


class Samples(Collector):
    """A row of packed clbits for each shot, or None if the circuit neither measures nor saves."""

    def __init__(self, program: Program, trial: Trial, engine: Engine) -> None:
        clbits, kinds = program.final.clbits, set(map(type, program.steps))
        readout = Readout(program.clbits, program.final.places, clbits, program.final.flips)
        self._rows, kept = None, 0
        if kinds & {Measure, Assign, Confuse}:
            kept = (1 << program.clbits) - 1 - sum(1 << clbit for clbit in clbits)
        if clbits or kept or (program.clbits and Save in kinds):
            self._rows = rows = empty_rows(len(trial.shots), program.clbits, engine.guard)
            self.sheet = Sheet(readout, trial.seed, rows, trial.shots.start) if clbits else None
            self.kept = (kept, rows) if kept else None

    def result(self, is_drawn: bool) -> Words | None:
        return self._rows


class Expectations(Collector):
    """The mean of each observable over the shots, and its standard error.

    What was too rare to be drawn does not show in the spread, so the error counts one more shot at
    the far end of what the observable can be.
    """

    def __init__(self, observables: Observables, program: Program, *_: object) -> None:
        self._observables, self._moments = observables, Moments()
        add, sites = self._moments.add, program.end_sites
        self.finish = lambda state, shots: add(
            state.expectations(observables, sites).real, len(shots)
        )

    def result(self, is_drawn: bool) -> tuple[Array, Array]:
        means, shots = self._moments.mean(), self._moments.count
        if not is_drawn:
            return means, np.zeros(len(means))
        spread = np.sqrt(self._moments.variance() / max(shots - 1, 1))
        return means, np.hypot(spread, self._observables.ranges() / shots)


class FinalCores(Collector):
    """The cores that the last branch ends with."""

    def __init__(self, *_: object) -> None:
        self._found: list[list[Array]] = []
        found = self._found
        self.finish = lambda state, _: found.append(cores_of(state))

    def result(self, is_drawn: bool) -> list[Array]:
        return self._found[-1]

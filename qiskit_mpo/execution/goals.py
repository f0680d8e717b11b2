"""What can be wanted from a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..compiler.program import Program
from ..reader.steps import Assign, Confuse, Measure, Save
from ..runtime.engine import Engine
from ..runtime.sums import Moments, sampling_error
from ..runtime.types import Array, Words
from ..states.observables import Observables
from ..states.protocol import State
from ..states.readout import Readout, Sheet, empty_rows

Values: TypeAlias = Mapping[Any, float]


class Collector:
    """Takes what is wanted from the branches of a run.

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


class Lead(NamedTuple):
    """The method that answered the first of several like trials, and its work in nanoseconds."""

    method: str
    work: float


@dataclass(frozen=True)
class Trial:
    """One run of a circuit: the block `shots` out of `all_shots`, at the given `values`.

    The goal may be to estimate `observables`. With `parameters`, which are numbered in order, their
    derivatives are wanted instead. Either may be off by the `tolerance`.
    `scouts` is as for a `Walker`.
    """

    goal: Goal
    values: Values
    seed: int
    all_shots: int
    shots: range
    observables: Observables | None = None
    tolerance: float = 0.0
    lead: Lead | None = None
    scouts: bool = False
    parameters: Mapping[Any, int] | None = None

    @classmethod
    def whole(cls, goal: Goal, values: Values, seed: int, shots: int) -> Trial:
        return cls(goal, values, seed, shots, range(shots))

    @classmethod
    def estimating(
        cls, observables: Observables, values: Values, seed: int, shots: int, tolerance: float = 0.0
    ) -> Trial:
        goal = partial(Expectations, observables)
        return cls(goal, values, seed, shots, range(shots), observables, tolerance)

    @property
    def terms(self) -> int:
        return self.observables.terms if self.observables else 0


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
    """The mean of each observable over the shots, and its standard error."""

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
        return means, sampling_error(spread, self._observables.ranges(), shots)

"""What can be wanted from a run. A collector is handed each branch that reaches the end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..compiler.program import Program
from ..reader.steps import NO_FLIPS, Assign, Confuse, Measure, Save
from ..runtime.engine import Engine
from ..runtime.types import Array, Words
from ..states.observables import Observables
from ..states.readout import Readout
from .experiment import Values
from .forms import cores_of
from .interpreter import Branch


class Collector(Protocol):
    def add(self, branch: Branch) -> None: ...

    def result(self) -> Any: ...


Goal: TypeAlias = Callable[[Program, "Trial", Engine], Collector]


@dataclass(frozen=True)
class Trial:
    """One run of an experiment: the block `shots` out of `all_shots`, at the given `values`.

    In a sweep, `lead` is the trial by which the form of the state is chosen. If the goal is to
    estimate `observables`, `terms` counts their products.
    """

    goal: Goal
    values: Values
    seed: int
    all_shots: int
    shots: range
    terms: int = 0
    lead: Trial | None = None
    observables: Observables | None = None

    @classmethod
    def whole(cls, goal: Goal, values: Values, seed: int, shots: int, terms: int = 0) -> Trial:
        return cls(goal, values, seed, shots, range(shots), terms)

    @classmethod
    def estimating(cls, observables: Observables, values: Values, seed: int, shots: int) -> Trial:
        goal, terms = partial(Expectations, observables), observables.terms
        return cls(goal, values, seed, shots, range(shots), terms, None, observables)


class Samples:
    """A row of packed clbits for each shot, or None if the circuit neither measures nor saves."""

    def __init__(self, program: Program, trial: Trial, engine: Engine) -> None:
        self._trial = trial
        sites, clbits, flips = zip(*program.final, strict=True) if program.final else ((), (), ())
        errors = flips if flips.count(NO_FLIPS) < len(flips) else None
        self._readout = Readout(program.clbits, sites, clbits, errors)
        self._rows = None
        self._kept = 0
        if any(isinstance(step, Measure | Assign | Confuse) for step in program.steps):
            self._kept = (1 << program.clbits) - 1 - sum(1 << clbit for clbit in clbits)
        saves = program.clbits and any(isinstance(step, Save) for step in program.steps)
        if clbits or self._kept or saves:
            self._rows = self._readout.empty_rows(len(trial.shots), engine.guard)

    def add(self, branch: Branch) -> None:
        if self._rows is None:
            return
        first = self._trial.shots.start
        if bits := branch.memory.bits & self._kept:
            row = np.frombuffer(bits.to_bytes(8 * self._readout.words, "little"), "<u8")
            self._rows[branch.shots - first] = row
        seed = self._trial.seed
        branch.state.sample(self._readout, branch.shots, seed, branch.draws, self._rows, first)

    def result(self) -> Words | None:
        return self._rows


class Expectations:
    """The mean of each observable over the shots, and its standard error.

    What was too rare to be drawn does not show in the spread, so the error counts one more shot at
    the far end of what the observable can be.
    """

    def __init__(self, observables: Observables, program: Program, *_: object) -> None:
        self._observables, self._sites = observables, program.end_sites
        self._values: list[Array] = []
        self._weights: list[int] = []
        self._is_drawn = False

    def add(self, branch: Branch) -> None:
        self._values.append(branch.state.expectations(self._observables, self._sites).real)
        self._weights.append(len(branch.shots))
        self._is_drawn |= branch.is_drawn

    def result(self) -> tuple[Array, Array]:
        values, shots = np.array(self._values), sum(self._weights)
        shares = np.array(self._weights) / shots
        means = shares @ values
        spread = np.sqrt(shares @ (values - means) ** 2 / max(shots - 1, 1))
        return means, np.hypot(spread, self._observables.ranges() / shots if self._is_drawn else 0)


class Nothing:
    """For a run that is made only to see what it costs."""

    def __init__(self, *_: object) -> None:
        pass

    def add(self, branch: Branch) -> None:
        pass

    def result(self) -> None:
        return None


class FinalCores:
    """The cores that the last branch ends with."""

    def __init__(self, *_: object) -> None:
        self._cores: list[Array] = []

    def add(self, branch: Branch) -> None:
        self._cores = cores_of(branch.state)

    def result(self) -> list[Array]:
        return self._cores

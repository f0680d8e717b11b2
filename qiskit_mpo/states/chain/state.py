"""The chain as a `State`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from ...operators import arrays
from ...operators._tape import Tape
from ...operators.cores import split_matrix
from ...runtime.engine import Engine
from ...runtime.types import Array
from .._path import Path
from ..accuracy import Accuracy, Truncation
from ..observables import Observables, Strings
from ..protocol import State
from ..readout import Sheet
from . import quantities
from ._chain import Chain
from ._path import ChainPath
from ._pauli import expectations
from ._sweep import sweep_any
from .apply import apply
from .sampling import sample

# Writes a state into a new chain.
Start: TypeAlias = Callable[[Chain], None]


@dataclass(slots=True)
class ChainState:
    """Stretch k ends at `stops[k]` on the tape. Besides the protocol, it can give its cores."""

    _chain: Chain
    _tape: Tape
    _stops: Sequence[int]
    _truncation: Truncation
    _engine: Engine

    @classmethod
    def start(
        cls,
        tape: Tape,
        stops: Sequence[int],
        truncation: Truncation,
        engine: Engine,
        start: Start | None = None,
    ) -> Self:
        """In |0…0⟩, or in the state that `start` writes."""
        chain = Chain(tape.sites, engine.guard)
        if start:
            start(chain)
        return cls(chain, tape, stops, truncation, engine)

    @classmethod
    def of(cls, cores: Sequence[Array], engine: Engine) -> Self:
        """The state of left-orthonormal cores, without a program or bond vectors of no weight."""
        state = cls.start(Tape(len(cores)), [0], Truncation(threshold=0.0), engine)
        state.load(cores, range(len(cores)))
        return state

    @property
    def peak_bond(self) -> int:
        return self._chain.peak_bond

    @property
    def fidelity(self) -> float:
        return math.exp(self._chain.log_fidelity)

    def accuracy(self, shots: int) -> Accuracy:
        chain = self._chain
        return Accuracy.of(
            shots,
            self.fidelity,
            chain.loss_bound(),
            chain.discarded,
            chain.peak_bond,
            chain.groups,
            chain.bonds()[1:-1],
        )

    def copy(self, truncation: Truncation | None = None) -> Self:
        """The copy may go on under another `truncation`."""
        chosen = truncation or self._truncation
        return type(self)(self._chain.copy(), self._tape, self._stops, chosen, self._engine)

    def assign(self, other: Self) -> None:
        self._chain.assign(other._chain)

    def path(self, sheet: Sheet | None) -> Path:
        if len(self._stops) == 1:  # Without steps there is nothing to gain.
            return Path(self, sheet)
        is_watched = self._engine.observer is not None
        return ChainPath(
            self, sheet, self._chain, self._tape, self._stops, self._truncation, is_watched
        )

    def advance(self, first: int, last: int) -> None:
        self.apply_groups(self._stops[first - 1] if first else 0, self._stops[last])

    def apply_groups(self, start: int, stop: int) -> None:
        apply(self._chain, self._tape, start, stop, self._truncation, self._engine)

    def catch_up(self, earlier: State) -> bool:
        if (
            not isinstance(earlier, ChainState)
            or earlier._chain.sites != self._chain.sites
            or (earlier._stops[0], earlier._truncation) != (self._stops[0], self._truncation)
            or not self._tape.starts_like(earlier._tape, self._stops[0])
        ):
            return False
        self._chain.assign(earlier._chain)
        return True

    def transform(self, matrix: Array, sites: Sequence[int], *, unitary: bool = False) -> None:
        chain = self._chain
        if len(sites) == 1:
            (chain.turn if unitary else chain.project)(sites[0], matrix)
            return
        self.multiply(
            split_matrix(matrix, sites, chain.guard), sorted(sites), self._truncation.threshold
        )

    def multiply(self, cores: Sequence[Array], sites: Sequence[int], threshold: float) -> None:
        """Apply any MPO on ascending sites, and renormalise."""
        tape = Tape(self._chain.sites)
        tape.append(sites, cores)
        sweep_any(self._chain, tape, threshold, self._truncation.max_bond)

    def load(self, cores: Sequence[Array], sites: Sequence[int]) -> None:
        chain = self._chain
        chain.replace(0, cores, chain.sites - 1)
        quantities.reorder(chain, sites)
        chain.move_centre(chain.sites - 1)
        chain.truncate(0, self._truncation.threshold, self._truncation.max_bond)

    def density_matrix(self, sites: Sequence[int]) -> Array:
        return quantities.density_matrix(self._chain, sites)

    def probabilities(self, sites: Sequence[int]) -> Array:
        return quantities.probabilities(self._chain, sites)

    def likely_outcomes(self, sites: Sequence[int], floor: float) -> dict[int, float]:
        return quantities.likely_outcomes(self._chain, sites, floor)

    def vector(self, sites: Sequence[int]) -> Array:
        return arrays.vector(self.cores(), sites, self._chain.guard)

    def amplitudes(self, sites: Sequence[int], indices: Sequence[int]) -> Array:
        return arrays.amplitudes(self.cores(), sites, indices, self._chain.guard)

    def schmidt_form(self, sites: Sequence[int]) -> tuple[list[Array], list[Array]]:
        ordered = self._chain.copy()
        quantities.reorder(ordered, np.argsort(sites).tolist())
        return quantities.schmidt_form(ordered)

    def expectations(self, observables: Observables, sites: list[int]) -> Array:
        return observables.evaluate(sites, self.means)

    def means(self, strings: Strings) -> Array:
        self._chain.guard.pay(strings.letters * (150 + self._chain.peak_bond**3 / 2))
        return expectations(self._chain, strings)

    def sample(self, sheet: Sheet, shots: Array, draw: int) -> None:
        sample(self._chain, sheet, shots, draw, self._engine)

    def cores(self) -> list[Array]:
        return quantities.all_cores(self._chain)

    def truncate(self, threshold: float, max_bond: int) -> None:
        """Truncate every bond once, from the first to the last."""
        self._chain.move_centre(0)
        self._chain.truncate(self._chain.sites - 1, threshold, max_bond)

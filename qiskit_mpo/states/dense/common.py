"""What the state vector and the density matrix do alike."""

from __future__ import annotations

import copy
from bisect import bisect_left
from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from ...operators._script import Script
from ...operators.arrays import FEWER
from ...operators.wide import WideGate
from ...runtime.engine import Engine
from ...runtime.types import COMPLEX_BYTES, Array
from .._path import Path
from ..accuracy import Accuracy
from ..protocol import State
from ..readout import Sheet
from ._draw import draw_shots, weigh_chunks
from .array import DenseArray, padded_bits

# A shot looks at half a chunk of amplitudes, and the chunks' sums take memory.
CHUNK = 16
MOST_CHUNKS = 2**20
# How far one matrix may move a state that is held in single precision.
SINGLE_ROUNDING = 3e-7


class DenseState:
    """The script's sites are in the array. The others, up to `sites`, stay in |0⟩.

    Subclasses answer for the sites in the array, and this class adds the idle ones.
    """

    def __init__(
        self,
        script: Script,
        stops: Sequence[int],
        wide: Sequence[WideGate],
        sites: int,
        dtype: type,
        engine: Engine,
    ) -> None:
        self._script, self._stops, self._wide, self._sites = script, stops, wide, sites
        self._width, self._engine, self._acts = script.sites, engine, 0
        widest = max(script.widest, 2 * script.depth)
        self._array = DenseArray(padded_bits(script.sites * script.depth, widest), dtype, engine)
        self._array.entries[0] = 1

    def _stored_density(self, sites: Sequence[int]) -> Array:
        raise NotImplementedError

    def _stored_probabilities(self, sites: Sequence[int]) -> Array:
        raise NotImplementedError

    @property
    def peak_bond(self) -> int:
        return 1 << (self._width // 2)

    @property
    def fidelity(self) -> float:
        return 1.0

    def accuracy(self, shots: int) -> Accuracy:
        is_single = self._array.entries.dtype == np.complex64
        bound = (SINGLE_ROUNDING * self._acts) ** 2 if is_single else 0.0
        bonds = [1 << max(min(cut, self._width - cut), 0) for cut in range(1, self._sites)]
        return Accuracy.of(shots, 1.0, bound, 0.0, self.peak_bond, self._acts, bonds)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._array = self._array.copy()
        return twin

    def assign(self, other: Self) -> None:
        self._array.assign(other._array)
        self._acts = other._acts

    def path(self, sheet: Sheet | None) -> Path:
        return Path(self, sheet)

    def _bits(self, sites: Sequence[int]) -> list[int]:
        depth = self._script.depth
        return [site * depth + k for site in sites for k in range(depth)]

    def _run(self, start: int, stop: int) -> None:
        def tell(share: float) -> None:
            self._engine.guard.cuts += share * (stop - start)

        if start < stop:
            self._acts += self._array.run(self._script, start, stop, tell)

    def _wide_before(self, stretch: int) -> int:
        return bisect_left(self._wide, stretch, key=lambda gate: gate.stretch)

    def advance(self, first: int, last: int) -> None:
        start = self._stops[first - 1] if first else 0
        for gate in self._wide[self._wide_before(first) : self._wide_before(last + 1)]:
            self._run(start, gate.position)
            self._array.change(self._bits(gate.sites), gate.act)
            start, self._acts = gate.position, self._acts + 1
        self._run(start, self._stops[last])

    def catch_up(self, earlier: State) -> bool:
        if (
            not isinstance(earlier, type(self))
            or self._wide_before(1) + earlier._wide_before(1)
            or earlier._array.bits != self._array.bits
            or earlier._script.beginning(earlier._stops[0])
            != self._script.beginning(self._stops[0])
        ):
            return False
        self.assign(earlier)
        return True

    def _apply(self, matrix: Array, sites: Sequence[int]) -> bool:
        """Apply a matrix with the kernels, or return False if it is too wide for them."""
        if len(sites) > 2:
            return False
        script = Script(self._width, self._script.depth)
        script.append(matrix, sites)
        self._acts += self._array.run(script, 0, 1, lambda _: None)
        return True

    def _split(self, sites: Sequence[int]) -> tuple[list[int], list[int]]:
        """The sites that are in the array, and their places among `sites`."""
        places = [place for place, site in enumerate(sites) if site < self._width]
        return [sites[place] for place in places], places

    def _with_idle(self, values: Array, places: list[int], count: int) -> Array:
        """Widen every index of `values`, whose bit k is at `places[k]`, to `count` bits."""
        if len(places) == count:
            return values
        result = np.zeros((1 << count,) * values.ndim, values.dtype)
        selection = tuple(slice(None) if bit in places else 0 for bit in reversed(range(count)))
        shape = (2,) * len(places) * values.ndim
        result.reshape((2,) * count * values.ndim)[selection * values.ndim] = values.reshape(shape)
        return result

    def _require(self, what: str, size: int) -> None:
        self._engine.guard.require_output(size, what, FEWER)

    def density_matrix(self, sites: Sequence[int]) -> Array:
        self._require("The density matrix", 3 * COMPLEX_BYTES << 2 * len(sites))
        stored, places = self._split(sites)
        return self._with_idle(self._stored_density(stored), places, len(sites))

    def probabilities(self, sites: Sequence[int]) -> Array:
        self._require("The list of probabilities", 2 * COMPLEX_BYTES << len(sites))
        stored, places = self._split(sites)
        return self._with_idle(self._stored_probabilities(stored), places, len(sites))

    def likely_outcomes(self, sites: Sequence[int], floor: float) -> dict[int, float]:
        stored, places = self._split(sites)
        chances = self.probabilities(stored)
        (likely,) = np.nonzero(chances > floor)
        self._require("The dictionary of outcomes", 200 * len(likely))
        keys = likely.tolist()
        if len(stored) < len(sites):
            for index, key in enumerate(keys):
                self._engine.guard.check()
                keys[index] = sum((key >> k & 1) << place for k, place in enumerate(places))
        return dict(zip(keys, chances[likely].tolist(), strict=True))

    def _indices(self, sites: Sequence[int], indices: Sequence[int]) -> tuple[Array, Array]:
        """Each basis state's index in the array, and whether its idle sites are all 0."""
        stored, places = self._split(sites)
        idle = ~sum(1 << place for place in places)
        pairs = list(zip(places, stored, strict=True))
        self._require("The list of amplitudes", 4 * COMPLEX_BYTES * len(indices))
        found, is_possible = np.empty(len(indices), int), np.empty(len(indices), bool)
        for k, index in enumerate(indices):
            self._engine.guard.check()
            found[k] = sum((index >> place & 1) << site for place, site in pairs)
            is_possible[k] = not index & idle
        return found, is_possible

    def _chunk_weights(self, amplitudes: Array) -> Array:
        weights = np.empty(min(max(len(amplitudes) // CHUNK, 1), MOST_CHUNKS))
        count = 1 << self._array.shares(len(amplitudes), len(weights)).bit_length() - 1
        parts = zip(amplitudes.reshape(count, -1), weights.reshape(count, -1), strict=True)
        self._engine.together([partial(weigh_chunks, *part) for part in parts])
        return weights

    def _amplitudes_to_draw(self) -> Array:
        raise NotImplementedError

    def sample(self, sheet: Sheet, shots: Array, draw: int) -> None:
        readout, seed, out, first = sheet
        amplitudes = self._amplitudes_to_draw()
        totals = self._chunk_weights(amplitudes).cumsum()
        count = self._array.shares(16 * len(shots), len(shots))

        def work(part: Array) -> None:
            for start in range(0, len(part), MOST_CHUNKS):
                self._engine.guard.check()
                block = part[start : start + MOST_CHUNKS]
                draw_shots(amplitudes, totals, readout, block, seed, draw, out, first)

        parts = np.array_split(shots, count) if count > 1 else [shots]
        self._engine.together([partial(work, part) for part in parts])

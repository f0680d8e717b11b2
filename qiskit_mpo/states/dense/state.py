"""The state vector and the density matrix as `State`s."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from ...operators import arrays
from ...operators.coefficients import conjugated, to_coefficients, to_matrix, to_probabilities
from ...operators.cores import orthonormalise, split_vector
from ...runtime.types import COMPLEX_BYTES, Array
from .._path import Path
from ..chain.state import ChainState
from ..observables import LETTER_MATRICES, Observables, Strings
from ..readout import Sheet
from ._path import VectorPath
from ._paulis import FEWEST_ENTRIES, add_paulis, pauli_means, table_of
from .common import DenseState

# No machine holds a dense state of more bits.
MOST_BITS = 40
# The nanoseconds of a matrix on two sites for each entry.
PER_ENTRY = 0.3
# What each letter is on the coefficients of I, X, Z and Y.
_LETTER_WEIGHTS = to_coefficients(LETTER_MATRICES.transpose(1, 2, 0)).T / 2


def _vector_of(cores: Sequence[Array], sites: Sequence[int], state: DenseState) -> Array:
    """The amplitudes by site, where core k is on `sites[k]`."""
    return arrays.vector(cores, np.argsort(sites).tolist(), state._engine.guard)


def _overlap(first: Array, second: Array) -> float:
    """The real part, summed in double precision."""
    blocks = (vector.reshape(-1, min(len(vector), 1 << 14)) for vector in (first, second))
    pairs = zip(*blocks, strict=True)
    return sum(np.vdot(bra.astype(complex, copy=False), ket).real for bra, ket in pairs)


class VectorState(DenseState):
    """Complex amplitudes, with site 0 lowest."""

    @property
    def _entries(self) -> Array:
        return self._array.entries[: 1 << self._width]

    def _weight(self) -> float:
        return float(self._chunk_weights(self._entries).sum())

    def _norm_squared(self) -> float:
        """Only steps and single precision move it from 1."""
        is_exact = self._entries.dtype == np.complex128 and len(self._stops) == 1
        return 1.0 if is_exact else self._weight()

    def path(self, sheet: Sheet | None) -> Path:
        if self._entries.dtype != np.complex128 or len(self._stops) == 1:
            return Path(self, sheet)
        return VectorPath(self, sheet, self._array, self._width)

    def transform(self, matrix: Array, sites: Sequence[int], *, unitary: bool = False) -> None:
        if not self._apply(matrix, sites):
            self._array.change(sites, partial(np.matmul, matrix))
        if not unitary:
            self._array.entries *= self._weight() ** -0.5

    def load(self, cores: Sequence[Array], sites: Sequence[int]) -> None:
        self._entries[:], self._array.live = _vector_of(cores, sites, self), len(self._entries) - 1

    def _stored_density(self, sites: Sequence[int]) -> Array:
        blocks = (block.astype(complex, copy=False) for block in self._array.blocks(sites))
        total = reduce(np.add, (block @ block.conj().T for block in blocks))
        return total / total.trace()

    def _stored_probabilities(self, sites: Sequence[int]) -> Array:
        blocks = self._array.blocks(sites)
        total = reduce(np.add, ((np.abs(block) ** 2).sum(axis=1, dtype=float) for block in blocks))
        return total / total.sum()

    def vector(self, sites: Sequence[int]) -> Array:
        self._require("The state vector", COMPLEX_BYTES << len(sites))
        stored, places = self._split(sites)
        tensor = self._entries.reshape((2,) * self._width).T.transpose(stored[::-1])
        values = np.multiply(tensor, self._norm_squared() ** -0.5, dtype=complex, order="C").ravel()
        return self._with_idle(values, places, len(sites))

    def amplitudes(self, sites: Sequence[int], indices: Sequence[int]) -> Array:
        found, is_possible = self._indices(sites, indices)
        return self._entries[found].astype(complex) * is_possible * self._norm_squared() ** -0.5

    def schmidt_form(self, sites: Sequence[int]) -> tuple[list[Array], list[Array]]:
        stored, places = self._split(sites)
        given = (
            split_vector(self.vector(stored), range(len(stored)), self._engine.guard)
            if stored
            else []
        )
        by_place, cores, bond = dict(zip(places, given, strict=True)), [], 1
        for place in range(len(sites)):
            cores.append(by_place.get(place, np.einsum("lr,s->lsr", np.eye(bond), [1, 0])))
            bond = cores[-1].shape[2]
        chain = ChainState.of(orthonormalise(cores)[0], self._engine)
        return chain.schmidt_form(range(len(sites)))

    def expectations(self, observables: Observables, sites: list[int]) -> Array:
        return observables.evaluate(sites, self.means) / self._norm_squared()

    def _times(self, strings: Strings, row: int) -> Array:
        """The entries, with one of the strings applied. They are for use at once."""
        changed = self.copy()
        for site, code in enumerate(strings.codes(row, self._width)):
            if code:
                changed._apply(LETTER_MATRICES[code], [site])
        return changed._entries

    def pair_with(self, strings: Strings, coefficients: Array) -> None:
        """Go from |0⟩|ψ⟩ to |0⟩|ψ⟩ + |1⟩H|ψ⟩, with that bit on the last site of the array."""
        table, half = table_of(strings, self._width), 1 << (self._width - 1)
        factors, entries = coefficients * table.factors, self._array.entries
        # The kernel needs a few vectors of the CPU, and the array is never shorter than that.
        lower = entries[: max(half, FEWEST_ENTRIES)]
        image = entries[half : 2 * half] if len(lower) == half else np.zeros_like(lower)
        add_paulis(image, lower, table.masks, factors[table.paulis], self._engine.guard)
        for index in table.others:
            image[:half] += factors[index] * self._times(strings, index)[:half]
        entries[half : 2 * half] = image[:half]
        self._array.live |= 2 * half - 1

    def means(self, strings: Strings) -> Array:
        """Times the squared norm."""
        table = table_of(strings, self._width)
        means, guard = np.zeros(len(strings)), self._engine.guard
        count = self._array.shares(len(table.masks) << self._width, max(len(table.masks), 1))
        tasks = np.array_split(table.masks, count) if count > 1 else [table.masks]
        found = self._engine.together(
            [partial(pauli_means, self._array.entries, masks, guard) for masks in tasks]
        )
        guard.check()
        means[table.paulis] = np.concatenate(found)
        for index in table.others:
            means[index] = _overlap(self._entries, self._times(strings, index))
        return means * table.factors

    def _amplitudes_to_draw(self) -> Array:
        return self._entries


class DensityState(DenseState):
    """The real coefficients tr(ρP), with two bits for each site that spell I, X, Z or Y.

    It has no vector and no Schmidt form, and its `amplitudes` are only their absolute values.
    """

    def _part(self, sites: Sequence[int], digits: slice) -> Array:
        """The coefficients that have `digits` on `sites` and I elsewhere, the first site lowest."""
        tensor = self._array.entries[: 4**self._width].reshape((4,) * self._width).T
        part = tensor[(*(digits if site in sites else 0 for site in range(self._width)), ...)]
        return part.transpose(np.argsort(np.argsort(sites))[::-1].tolist()).ravel()

    def transform(self, matrix: Array, sites: Sequence[int], *, unitary: bool = False) -> None:
        if not self._apply(matrix, sites):
            act = partial(conjugated, partial(np.matmul, matrix))
            self._array.change(
                self._bits(sites), lambda part: to_coefficients(act(to_matrix(part)))
            )
        self._array.entries *= 1 / self._array.entries[0]

    def load(self, cores: Sequence[Array], sites: Sequence[int]) -> None:
        self._require("The density matrix", 4 * COMPLEX_BYTES << 2 * len(sites))
        vector = _vector_of(cores, sites, self)
        coefficients = to_coefficients(np.outer(vector, vector.conj())[..., None]).ravel()
        self._array.entries[: len(coefficients)] = coefficients

    def _stored_density(self, sites: Sequence[int]) -> Array:
        return to_matrix(self._part(sites, slice(None))[:, None])[..., 0].astype(
            complex, copy=False
        )

    def _stored_probabilities(self, sites: Sequence[int]) -> Array:
        return to_probabilities(self._part(sites, slice(0, 3, 2)))

    def vector(self, sites: Sequence[int]) -> Array:
        raise TypeError("A density matrix has no vector.")

    def schmidt_form(self, sites: Sequence[int]) -> tuple[list[Array], list[Array]]:
        raise TypeError("A density matrix has no Schmidt form.")

    def amplitudes(self, sites: Sequence[int], indices: Sequence[int]) -> Array:
        found, is_possible = self._indices(sites, indices)
        return self._amplitudes_to_draw()[found] * is_possible

    def expectations(self, observables: Observables, sites: list[int]) -> Array:
        return observables.evaluate(sites, self._means)

    def _means(self, strings: Strings) -> Array:
        table, entries = table_of(strings, self._width), self._array.entries
        places, means = np.arange(self._width, dtype=np.uint64), np.zeros(len(strings))
        x, z = ((table.masks[:, :, None] >> places & 1) @ (1 << 2 * places)).T
        means[table.paulis] = entries[x + 2 * z]
        for index in table.others:
            self._engine.guard.check()
            part = entries[: 4**self._width]
            for code in strings.codes(index, self._width)[::-1]:
                part = _LETTER_WEIGHTS[code] @ part.reshape(4, -1)
            means[index] = part[0]
        return means * table.factors

    def _amplitudes_to_draw(self) -> Array:
        return np.sqrt(self._stored_probabilities(range(self._width))).astype(complex)

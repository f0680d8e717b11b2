"""Expectation values of sums of Pauli strings and projectors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ..runtime._guard import Guard
from ..runtime.lazy import cached_property
from ..runtime.types import Array

# The letters, the qubit of each, and a coefficient: Qiskit's sparse list format.
Term: TypeAlias = tuple[str, Sequence[int], complex]

# A product as its first site, and for each site from there to its last a position in `LETTERS`.
String: TypeAlias = tuple[int, bytes]

LETTERS = "IXYZ01+-rl"
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LETTER_MATRICES = np.array(
    [*_PAULIS, *((_PAULIS[0] + sign * _PAULIS[k]) / 2 for k in (3, 1, 2) for sign in (1, -1))]
)
_CODES = {letter: code for code, letter in enumerate(LETTERS)}
_AS_PAULIS = {letter: [(code, 1.0)] for code, letter in enumerate("IXZY")} | {
    letter: [(0, 0.5), (code, share)]
    for pair, code in (("01", 2), ("+-", 1), ("rl", 3))
    for letter, share in zip(pair, (0.5, -0.5), strict=True)
}
_NO_PAULIS = str.maketrans("", "", "IXYZ")
# The nanoseconds and the bytes that Python takes for each letter of a Pauli string.
PER_LETTER, BYTES_PER_LETTER = 400, 50


class PauliSums(NamedTuple):
    """String k has the `letters`, each x + 2 z, on the `qubits` from `starts[k]` on.

    The sparse `matrix` takes the means of the strings to those of the sums.
    """

    starts: Array
    qubits: Array
    letters: Array
    matrix: Any


class Table(NamedTuple):
    """Strings on the first `width` sites, where the others are |0⟩ and give each string a factor.

    The `paulis` have their bits (x, z) in `masks`, sorted by x, and the `others` hold projectors.
    """

    width: int
    masks: Array
    paulis: Array
    others: list[int]
    factors: Array


class Strings(list[String]):
    """Sorted, distinct products."""

    table: Table | None = None

    @cached_property
    def letters(self) -> int:
        return sum(len(codes) for _, codes in self)

    def codes(self, row: int, width: int) -> bytes:
        """Those of one string, for each of the first few sites."""
        first, codes = self[row]
        return (bytes(first) + codes).ljust(width, b"\0")[:width]


def _spell(letters: str, qubits: Sequence[int], sites: Sequence[int]) -> String:
    codes = {sites[q]: _CODES[c] for c, q in zip(letters, qubits, strict=True) if c != "I"}
    window = range(min(codes), max(codes) + 1) if codes else range(0)
    return window.start, bytes(codes.get(site, 0) for site in window)


class Observables:
    """Several sums of terms. A product that occurs more than once is worked out once."""

    def __init__(self, sums: Iterable[Iterable[Term]]) -> None:
        listed = [list(terms) for terms in sums]
        self._terms = [term for terms in listed for term in terms]
        self.count, self.terms = len(listed), len(self._terms)
        self._owners = np.repeat(np.arange(len(listed)), [len(terms) for terms in listed])
        self._coefficients = np.array([term[2] for term in self._terms], complex)
        self._layout: tuple[list[int], Strings, Array] | None = None
        self._pauli_sums: PauliSums | None = None

    @cached_property
    def products(self) -> tuple[list[tuple[str, tuple[int, ...]]], Any]:
        """The distinct products without I, and the sparse matrix from their means to ours."""
        places: dict[tuple[str, tuple[int, ...]], int] = {}
        columns = []
        for letters, qubits, _ in self._terms:
            support = tuple(q for letter, q in zip(letters, qubits, strict=True) if letter != "I")
            columns.append(places.setdefault((letters.replace("I", ""), support), len(places)))
        entries = self._coefficients.real, (self._owners, columns)
        return list(places), csr_array(entries, (self.count, len(places)))

    def as_paulis(self, guard: Guard) -> PauliSums:
        """The real parts of the sums, with their projectors multiplied out into Pauli strings."""
        letters = sum(
            (4 + len(text)) << len(text.translate(_NO_PAULIS)) for text, _, _ in self._terms
        )
        what = "Writing the projectors as Pauli strings"
        guard.require_output(BYTES_PER_LETTER * letters, what, "Ask for narrower ones.")
        guard.pay(PER_LETTER * letters)
        self._pauli_sums = self._pauli_sums or self._multiplied_out(guard)
        return self._pauli_sums

    def _multiplied_out(self, guard: Guard) -> PauliSums:
        starts, owners, weights = [0], [], []
        pairs: list[tuple[int, int]] = []
        for owner, (letters, qubits, factor) in zip(self._owners, self._terms, strict=True):
            for parts in product(*(_AS_PAULIS[letter] for letter in letters)):
                guard.check()
                pairs += [(q, code) for q, (code, _) in zip(qubits, parts, strict=True) if code]
                starts.append(len(pairs))
                owners.append(owner)
                weights.append(math.prod((share for _, share in parts), start=factor.real))
        matrix = csr_array((weights, (owners, range(len(owners)))), (self.count, len(owners)))
        columns = np.array(pairs, np.int32).reshape(-1, 2).T
        return PauliSums(np.array(starts, np.int32), columns[0], columns[1], matrix)

    def ranges(self) -> Array:
        """For each sum, a bound on how far it can be from its constant term."""
        varies = [bool(letters.strip("I")) for letters, _, _ in self._terms]
        return np.bincount(self._owners, np.abs(self._coefficients) * varies, self.count)

    def _laid_out(self, sites: list[int]) -> tuple[Strings, Array]:
        """The strings, and the place among them of each term. Qubit k sits on `sites[k]`."""
        layout = self._layout
        if layout is None or layout[0] != sites:
            strings = [_spell(letters, qubits, sites) for letters, qubits, _ in self._terms]
            places = {string: place for place, string in enumerate(sorted(set(strings)))}
            layout = sites, Strings(places), np.array([places[string] for string in strings], int)
            self._layout = layout
        return layout[1:]

    def total(self, sites: list[int]) -> tuple[Strings, Array]:
        """The real part of all sums together, as strings and their coefficients."""
        strings, places = self._laid_out(sites)
        return strings, np.bincount(places, self._coefficients.real, len(strings))

    def evaluate(self, sites: list[int], means: Callable[[Strings], Array]) -> Array:
        """The complex value of each sum, from the `means` of its strings."""
        strings, places = self._laid_out(sites)
        products = means(strings)[places]
        if self.count == 1:
            return (self._coefficients * products).sum(keepdims=True)
        values = np.zeros(self.count, complex)
        np.add.at(values, self._owners, self._coefficients * products)
        return values

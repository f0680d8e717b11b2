"""Expectation values of sums of Pauli strings and projectors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from ..runtime.types import Array

# The letters, the qubit of each, and a coefficient: Qiskit's sparse list format.
Term: TypeAlias = tuple[str, Sequence[int], complex]

# A product as its first site, and for each site from there to its last a position in `LETTERS`.
String: TypeAlias = tuple[int, bytes]

LETTERS = "IXYZ01+-rl"
_CODES = {letter: code for code, letter in enumerate(LETTERS)}


def _spell(letters: str, qubits: Sequence[int], sites: Sequence[int]) -> String:
    codes = {sites[q]: _CODES[c] for c, q in zip(letters, qubits, strict=True) if c != "I"}
    window = range(min(codes), max(codes) + 1) if codes else range(0)
    return window.start, bytes(codes.get(site, 0) for site in window)


class Observables:
    """Several sums of terms. A product that occurs more than once is worked out once."""

    def __init__(self, sums: Iterable[Iterable[Term]]) -> None:
        listed = [list(terms) for terms in sums]
        self._terms = [term for terms in listed for term in terms]
        self._count = len(listed)
        self._owners = np.repeat(np.arange(len(listed)), [len(terms) for terms in listed])
        self._coefficients = np.array([term[2] for term in self._terms], complex)
        self._layout: tuple[list[int], list[String], Array] | None = None

    def ranges(self) -> Array:
        """For each sum, a bound on how far it can be from its constant term."""
        varies = [bool(letters.strip("I")) for letters, _, _ in self._terms]
        return np.bincount(self._owners, np.abs(self._coefficients) * varies, self._count)

    def evaluate(self, sites: list[int], means: Callable[[list[String]], Array]) -> Array:
        """The complex value of each sum, from the `means` of sorted, distinct strings.

        Qubit k sits on `sites[k]`.
        """
        layout = self._layout
        if layout is None or layout[0] != sites:
            strings = [_spell(letters, qubits, sites) for letters, qubits, _ in self._terms]
            places = {string: place for place, string in enumerate(sorted(set(strings)))}
            layout = sites, list(places), np.array([places[string] for string in strings], int)
            self._layout = layout
        values = np.zeros(self._count, complex)
        products = means(layout[1])[layout[2]]
        np.add.at(values, self._owners, self._coefficients * products)
        return values

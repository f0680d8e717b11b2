"""The last measurements of a program, which are sampled from its final state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime._guard import Guard
from ..runtime.types import Words


def _words(width: int) -> int:
    return max((width + 63) // 64, 1)


class Readout:
    """Reading k takes `sites[k]` to `clbits[k]`, by ascending site, in a row of `words` words.

    `errors[k]` holds the chances that it turns a 0 into a 1 and a 1 into a 0.
    """

    def __init__(
        self,
        width: int,
        sites: Sequence[int],
        clbits: Sequence[int],
        errors: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        given = np.array(sites, np.int32)
        order = given.argsort(kind="stable")
        self.sites, self.clbits = given[order], np.array(clbits, np.int32)[order]
        self.errors = None if errors is None else np.array(errors, float).reshape(-1, 2)[order]
        self.words = _words(width)


def empty_rows(shots: int, width: int, guard: Guard) -> Words:
    """Room for the outcomes: one row of `width` packed bits for each shot."""
    # Each shot also has an index, and a place in the table that counts equal rows.
    size = 8 * shots * (_words(width) + 2)
    guard.keep(size, f"Storing {shots} shots", "Run fewer shots at a time.")
    return np.zeros((shots, _words(width)), np.uint64)


class Sheet(NamedTuple):
    """Where samples go: shot k sets bits in row k − `first` of `rows`."""

    readout: Readout
    seed: int
    rows: Words
    first: int

"""Write cores as the paper does: as matrices of blocks, or as an automaton."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..runtime.engine import default_guard
from ..runtime.types import COMPLEX_BYTES, Array

ID = np.eye(2)
X = np.array([[0.0, 1.0], [1.0, 0.0]])
H = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
C0 = np.diag([1.0, 0.0])
C1 = np.diag([0.0, 1.0])
NIL = np.zeros((2, 2))

# From what the bond on its left says, a site's blocks and what each passes on to the right.
Rule: TypeAlias = Callable[[Any], Iterable[tuple[Array, Hashable]]]


def core(*rows: Sequence[Array]) -> Array:
    """The core whose entry (left, right) is the vector or matrix `rows[left][right]`."""
    return np.moveaxis(np.array(rows), 1, -1)


def automaton(start: Hashable, rules: Iterable[Rule]) -> list[Array]:
    """Operator cores, one for each rule, whose bonds list only the values that can occur."""
    guard, values, cores, size = default_guard(), [start], [], 0
    for rule in rules:
        moves = [(left, *move) for left, value in enumerate(values) for move in rule(value)]
        places = {value: k for k, value in enumerate(dict.fromkeys(move[2] for move in moves))}
        size += 4 * COMPLEX_BYTES * len(values) * len(places)
        guard.require_output(2 * size, f"An MPO of rank {len(places)}", "Choose a smaller problem.")
        cores.append(np.zeros((len(values), 2, 2, len(places))))
        for left, block, value in moves:
            cores[-1][left, :, :, places[value]] += block
        values = list(places)
    return [*cores[:-1], cores[-1].sum(axis=3, keepdims=True)]

"""Push Pauli strings back through the last layers of a circuit, while they stay a short sum."""

from __future__ import annotations

import numpy as np

from ..operators._script import transfer_matrix
from ..reader._gates import Gates
from ..runtime._tuning import TUNING
from ..runtime.types import Array
from ..states.observables import Term
from ._prune import listed, without

# Weights under this are the rounding of a Clifford gate.
ROUNDING = 1e-14
# The entries of the strings and their weights, added up over all gates: some tenths of a second.
MOST_WORK = 3e8
# How far a layer has got on a wire: at its turns, at its phases, or at its end.
TURNS, PHASES, CLOSED = range(3)


def _pushed(codes: Array, weights: Array, matrix: Array, pins: list[int]) -> tuple[Array, Array]:
    """A row of `codes` is a string, with x + 2 z by wire. `weights` has its share in each sum."""
    digits = codes[:, pins] @ 4 ** np.arange(len(pins))
    if not digits.any():
        return codes, weights
    factors = transfer_matrix(matrix[None])[digits]
    rows, images = np.nonzero(np.abs(factors) > ROUNDING)
    new, shares = codes[rows], weights[rows] * factors[rows, images, None]
    new[:, pins] = images[:, None] >> 2 * np.arange(len(pins)) & 3
    if len(new) == len(codes):
        return new, shares
    keys = new.view(f"V{new.shape[1]}").ravel()
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.zeros((len(firsts), weights.shape[1]))
    np.add.at(totals, places, shares)
    kept = np.abs(totals).max(axis=1) > ROUNDING
    return new[firsts[kept]], totals[kept]


def _last_layer(ops: list[tuple[list[int], Array | None, bool]], gone: set[int]) -> list[int]:
    """The last turns and the gates on two wires before them, from the back."""
    stages: dict[int, int] = {}
    layer = []
    for index in reversed(range(len(ops))):
        pins, matrix, is_phase = ops[index]
        if index in gone:
            continue
        stage = max((stages.get(pin, TURNS) for pin in pins), default=CLOSED)
        is_free = matrix is not None and stage <= (PHASES if is_phase else TURNS)
        layer += [index] * is_free
        after = PHASES if is_phase else TURNS if is_free and len(pins) == 1 else CLOSED
        stages |= {pin: max(stages.get(pin, TURNS), after) for pin in pins}
    return layer


def push_back(gates: Gates, products: list[Term]) -> tuple[Gates, list[list[Term]], int]:
    """The gates that are left, what each product has become, and how many layers have gone.

    The products have the coefficient 1.
    """
    unchanged = gates, [[product] for product in products], 0
    if len(products) > TUNING.most_strings or any(set(term[0]) - set("IXYZ") for term in products):
        return unchanged
    codes, weights = np.zeros((len(products), gates.width), np.uint8), np.eye(len(products))
    for row, (letters, wires, _) in zip(codes, products, strict=True):
        row[list(wires)] = ["IXZY".index(letter) for letter in letters]
    ops, layers, work = listed(gates), 0, 0
    gone: set[int] = set()
    while (layer := _last_layer(ops, gone)) and any(len(ops[index][0]) > 1 for index in layer):
        trial, is_short = (codes, weights), True
        for done, index in enumerate(layer):
            size = trial[0].size + trial[1].size
            if not (is_short := work + size * (len(layer) - done) <= MOST_WORK):
                break
            work += size
            pins, matrix, _ = ops[index]
            assert matrix is not None
            trial = _pushed(*trial, matrix, pins)
            if not (is_short := len(trial[0]) <= TUNING.most_strings):
                break
        if not is_short:
            break
        (codes, weights), layers = trial, layers + 1
        gone.update(layer)
    if not layers:
        return unchanged
    strings = [("".join("IXZY"[c] for c in row if c), row.nonzero()[0].tolist()) for row in codes]
    sums: list[list[Term]] = [
        [(*strings[row], column[row]) for row in column.nonzero()[0].tolist()]
        for column in weights.T
    ]
    return without(gates, gone), sums, layers

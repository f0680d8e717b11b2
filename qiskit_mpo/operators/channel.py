"""Noise channels, as trajectories take them and as a density matrix does."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..runtime.lazy import cached_property
from ..runtime.types import Array
from ._script import transfer_matrix
from .coefficients import conjugated, on_positions
from .events import Events, Move, events_of, kraus_move, split

ROUNDING = 1e-14
_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
# The transfer matrices of a reset, and of a measurement whose bit is not kept.
RESETTING = np.outer([1.0, 0, 1, 0], [1.0, 0, 0, 0])
DEPHASING = np.diag([1.0, 0, 1, 0])


class Paulis(NamedTuple):
    """A channel as Pauli errors, of which one occurs with the given `chance`.

    Each is its own chance and its places: 2 · position for an X, and one more for a Z. At the
    `tilted` positions the channel does not commute with rotations about Z.
    """

    errors: list[tuple[float, list[int]]]
    chance: float
    tilted: tuple[int, ...]


def _product(first: dict[int, float], second: dict[int, float]) -> dict[int, float]:
    product: dict[int, float] = defaultdict(float)
    for string, chance in first.items():
        for other, factor in second.items():
            product[string ^ other] += chance * factor
    return product


@dataclass(frozen=True, eq=False)
class Action:
    """Kraus operators on some of a channel's sites; a single one is a unitary."""

    operators: Array
    positions: tuple[int, ...]

    @cached_property
    def move(self) -> Move:
        return kraus_move(self.operators, self.positions)

    @cached_property
    def transfer(self) -> Array:
        return transfer_matrix(self.operators)

    @cached_property
    def paulis(self) -> dict[int, float] | None:
        """The chance of each Pauli string, if it only mixes those. A site has the bits (x, z)."""
        size = len(self.positions)
        if size > 3 or np.abs(self.transfer - np.diag(self.transfer.diagonal())).max() > ROUNDING:
            return None
        chances = reduce(np.kron, [_COMMUTES / 4] * size) @ self.transfer.diagonal()
        return {
            sum(
                (string >> 2 * k & 3) << 2 * place for k, place in enumerate(self.positions)
            ): chance
            for string, chance in enumerate(chances.tolist())
            if chance > 1e-15
        }

    def act(self, matrices: Array) -> Array:
        """The image of each density matrix, on all of the channel's sites."""
        acts = (partial(on_positions, operator, self.positions) for operator in self.operators)
        return reduce(np.add, (conjugated(act, matrices) for act in acts))


@dataclass(frozen=True, eq=False)
class Channel:
    """Nothing happens with probability `quiet`; otherwise one alternative, chosen by weight."""

    width: int
    quiet: float
    weights: tuple[float, ...]
    alternatives: tuple[tuple[Action, ...], ...]

    @cached_property
    def events(self) -> Events:
        """The channel for trajectories, whose quiet path is its likeliest alternative."""
        listed = [(self.quiet, ()), *zip(self.weights, self.alternatives, strict=True)]
        weight, main = listed.pop(int(np.argmax([weight for weight, _ in listed])))
        others = [(weight, [action.move for action in actions]) for weight, actions in listed]
        splits = [split(action.operators, action.positions) for action in main]
        return events_of(weight, splits, [action.move for action in main], others)

    @cached_property
    def paulis(self) -> Paulis | None:
        """The channel as a mixture of Pauli strings, if it is one."""
        chances: dict[int, float] = defaultdict(float)
        for weight, actions in zip(self.weights, self.alternatives, strict=True):
            product = {0: weight / (self.quiet + sum(self.weights))}
            for action in actions:
                if action.paulis is None:
                    return None
                product = _product(product, action.paulis)
            for string, chance in product.items():
                chances[string] += chance
        chances.pop(0, None)
        tilted = tuple(
            position
            for position in range(self.width)
            if any(
                abs(chance - chances.get(string ^ 2 << 2 * position, 0)) > ROUNDING * chance
                for string, chance in chances.items()
                if string >> 2 * position & 1
            )
        )
        places = range(2 * self.width)
        errors = [(p, [k for k in places if string >> k & 1]) for string, p in chances.items()]
        return Paulis(errors, min(sum(chances.values()), 1.0), tilted)

    @cached_property
    def transfer(self) -> Array:
        """The real matrix by which it acts on Pauli coefficients, for up to three sites."""
        identity, widened = np.eye(4**self.width), {}
        total = self.quiet * identity
        for weight, actions in zip(self.weights, self.alternatives, strict=True):
            product = weight * identity
            for action in actions:
                key = action.operators.tobytes(), action.positions
                if key not in widened:
                    bits = tuple(2 * place + k for place in action.positions for k in range(2))
                    widened[key] = on_positions(action.transfer, bits, identity)
                product = widened[key] @ product
            total += product
        return total / total[0, 0]

    def act(self, matrices: Array) -> Array:
        """The image of each density matrix of an array shaped (row, column, any)."""
        total = self.quiet * matrices
        for weight, actions in zip(self.weights, self.alternatives, strict=True):
            total += weight * reduce(lambda image, action: action.act(image), actions, matrices)
        return total / (self.quiet + sum(self.weights))

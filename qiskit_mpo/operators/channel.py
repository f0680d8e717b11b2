"""Noise channels, as trajectories take them and as a density matrix does."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from ..runtime.types import Array
from ._script import transfer_matrix
from .coefficients import conjugated, on_positions


@dataclass(frozen=True, eq=False)
class Action:
    """Kraus operators on some of a channel's sites; a single one is a unitary."""

    operators: Array
    positions: tuple[int, ...]

    @cached_property
    def effects(self) -> Array:
        """Row k, times a flattened density matrix, is the probability of operator k."""
        products = self.operators.transpose(0, 2, 1) @ self.operators.conj()
        return products.reshape(len(products), -1)

    @cached_property
    def transfer(self) -> Array:
        return transfer_matrix(self.operators)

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
    def unrest(self) -> float:
        """About how likely a shot is not to take the channel's main path."""
        main = self.quiet
        for weight, actions in zip(self.weights, self.alternatives, strict=True):
            if weight > main:
                for action in actions:
                    sizes = np.linalg.norm(action.operators, axis=(1, 2)) ** 2
                    weight *= sizes.max() / sizes.sum()
                main = max(main, weight)
        return 1 - main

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

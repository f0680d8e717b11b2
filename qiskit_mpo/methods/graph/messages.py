"""Contract a network by messages along trees, which is belief propagation.

A message is a stack of matrices (ket, bra) on a bond. One that is not given is the identity.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ...runtime._guard import Guard
from ...runtime.types import Array

# In place of a neighbour: a message from here is an operator's transpose, and one to here a number.
QUBIT = -1
# The nanoseconds of Python for a message, and of a complex product.
PER_MESSAGE, PER_PRODUCT = 4000, 0.4

# By wire, the messages that it gets from each side.
Inputs: TypeAlias = Mapping[int, Mapping[int, Array]]


class Tensors:
    """A tensor has a leg for each of its `sides`, and `values[a, b]` are those of an edge."""

    def __init__(
        self,
        tensors: list[Array],
        sides: list[list[int]],
        values: dict[tuple[int, int], Array],
        guard: Guard,
    ) -> None:
        self._tensors = [tensor / np.linalg.norm(tensor) for tensor in tensors]
        self._sides, self.values, self._guard = sides, values, guard

    def narrowed(self, bonds: Mapping[tuple[int, int], int]) -> Tensors:
        tensors = [
            tensor[(slice(2), *(slice(bonds[wire, side]) for side in sides[1:]))]
            for wire, (tensor, sides) in enumerate(zip(self._tensors, self._sides, strict=True))
        ]
        values = {edge: schmidt[: bonds[edge]] for edge, schmidt in self.values.items()}
        values = {edge: schmidt / np.linalg.norm(schmidt) for edge, schmidt in values.items()}
        return Tensors(tensors, self._sides, values, self._guard)

    def send(self, wire: int, target: int, inputs: Mapping[int, Array]) -> Array:
        sides, tensor = self._sides[wire], self._tensors[wire]
        others = [leg for leg, side in enumerate(sides) if side != target or not leg]
        last = [] if target == QUBIT else [sides.index(target)]
        bra = np.ascontiguousarray(tensor.transpose(others + last))
        ket, before, work = bra[None], 1, 0
        for leg, size in zip(others, bra.shape, strict=False):
            if (message := inputs.get(sides[leg])) is not None:
                ket = message.swapaxes(1, 2)[:, None] @ ket.reshape(len(ket), before, size, -1)
                work += size
            before *= size
        sent = ket.reshape(len(ket), before, -1).swapaxes(1, 2) @ bra.reshape(before, -1).conj()
        work += sent.shape[1]
        self._guard.pay(PER_MESSAGE * (1 + len(inputs)) + PER_PRODUCT * ket.size * work)
        if not last:
            return sent.ravel()
        values = self.values[wire, target]
        return sent / (values[:, None] * values)

    def contract(self, tree: Mapping[int, int], *inputs: Inputs) -> Array:
        """The `tree` maps each wire to its parent, and starts with its root."""
        got: dict[int, dict[int, Array]] = {wire: {} for wire in (*tree, QUBIT)}
        for given in inputs:
            for wire in given.keys() & tree.keys():
                got[wire].update(given[wire])
        for wire, parent in reversed(list(tree.items())):
            got[parent][wire] = self.send(wire, parent, got[wire])
        return got[QUBIT].popitem()[1]

    def excited(self, edge: tuple[int, int], message: Array) -> Array:
        """Without its part along the identity."""
        weights = self.values[edge] ** 2
        return message - (message.diagonal(0, 1, 2) @ weights)[:, None, None] * np.eye(len(weights))

    def size(self, edge: tuple[int, int], message: Array) -> float:
        """The mean norm of a stack, in the gauge in which both ends of the edge see it alike."""
        values = self.values[edge]
        return float(values @ (abs(message) ** 2).mean(axis=0) @ values) ** 0.5

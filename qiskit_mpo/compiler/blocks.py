"""Operators on several qubits, which become cores once their sites are known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..tensor._guard import Guard
from ..tensor.cores import (
    add_cores,
    diagonal_cores,
    minimal_operator,
    split_exactly,
    split_matrix,
    split_vector,
)
from ..tensor.types import COMPLEX_BYTES, Array

_IDENTITY = np.eye(2, dtype=complex).reshape(1, 2, 2, 1)
_ONE = np.diag([0, 1]).astype(complex)


class Block(Protocol):
    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        """The cores by ascending site, when the block's qubit k sits on `sites[k]`."""


@dataclass(frozen=True)
class MatrixBlock:
    matrix: Array

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        return split_matrix(self.matrix, sites, guard)


@dataclass(frozen=True)
class DiagonalBlock:
    diagonal: Array

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        return diagonal_cores(split_vector(self.diagonal, sites, guard))


@dataclass(frozen=True)
class StateBlock:
    """|state⟩⟨0…0|, for qubits that are known to be in |0…0⟩."""

    state: Array

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        cores = split_vector(self.state, sites, guard)
        return [np.einsum("lsr,t->lstr", core, [1, 0]) for core in cores]


@dataclass(frozen=True)
class ChainBlock:
    """An operator that comes as cores, in the order of its qubits."""

    given: Sequence[Array]

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        cores, now = list(self.given), list(sites)
        if now[0] > now[-1]:
            cores, now = [core.transpose(3, 1, 2, 0) for core in cores[::-1]], now[::-1]
        for start in range(1, len(now)):
            if now[start - 1] < now[start]:
                continue
            for k in range(start, 0, -1):
                if now[k - 1] < now[k]:
                    break
                now[k - 1], now[k] = now[k], now[k - 1]
                cores[k - 1 : k + 1] = _exchange(cores[k - 1], cores[k], guard)
            cores = minimal_operator(cores, guard)
        return cores


def _exchange(first: Array, second: Array, guard: Guard) -> list[Array]:
    """Let two neighbouring operator cores trade places."""
    left, right = len(first), second.shape[3]
    guard.bond = max(guard.bond, left, right)
    guard.require(4 * COMPLEX_BYTES * 16 * left * right)
    matrix = np.tensordot(first, second, 1).transpose(0, 3, 4, 1, 2, 5).reshape(4 * left, -1)
    factor, basis, _ = split_exactly(matrix, 0.0, guard)
    return [factor.reshape(left, 2, 2, -1), basis.reshape(-1, 2, 2, right)]


@dataclass(frozen=True)
class ControlledBlock:
    """I + projectors ⊗ (block − I). The controls are the first qubits."""

    controls: int
    block: Block

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        targets = sites[self.controls :]
        minus_one = [-_IDENTITY] + [_IDENTITY] * (len(targets) - 1)
        change = iter(add_cores(self.block.cores(targets, guard), minus_one))
        cores, bond = [], 1
        for site in sorted(sites):
            if site in targets:
                cores.append(next(change))
                bond = cores[-1].shape[3]
            else:
                cores.append(np.einsum("lr,st->lstr", np.eye(bond), _ONE))
        return minimal_operator(add_cores([_IDENTITY] * len(sites), cores), guard)

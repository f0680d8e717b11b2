"""Operators on several qubits, which become cores once their sites are known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..runtime._guard import Guard
from ..runtime.types import Array
from .algebra import sorted_by_site
from .cores import (
    add_cores,
    adjoint_cores,
    diagonal_cores,
    minimal_operator,
    split_matrix,
    split_vector,
)

_IDENTITY = np.eye(2, dtype=complex).reshape(1, 2, 2, 1)
_ONE = np.diag([0, 1]).astype(complex)


class Block(Protocol):
    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        """The cores by ascending site, when the block's qubit k sits on `sites[k]`."""

    def act(self, columns: Array, adjoint: bool = False) -> Array:
        """The block, or its adjoint, times a matrix. Its qubit 0 is the lowest bit of a row."""


@dataclass(frozen=True)
class MatrixBlock:
    matrix: Array

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        return split_matrix(self.matrix, sites, guard)

    def act(self, columns: Array, adjoint: bool = False) -> Array:
        return (self.matrix.conj().T if adjoint else self.matrix) @ columns


@dataclass(frozen=True)
class DiagonalBlock:
    diagonal: Array

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        return diagonal_cores(split_vector(self.diagonal, sites, guard))

    def act(self, columns: Array, adjoint: bool = False) -> Array:
        return (self.diagonal.conj() if adjoint else self.diagonal)[:, None] * columns


@dataclass(frozen=True)
class StateBlock:
    """|state⟩⟨0…0|, for qubits that are known to be in |0…0⟩."""

    state: Array

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        cores = split_vector(self.state, sites, guard)
        return [np.einsum("lsr,t->lstr", core, [1, 0]) for core in cores]

    def act(self, columns: Array, adjoint: bool = False) -> Array:
        assert not adjoint
        return self.state[:, None] * columns[0]


@dataclass(frozen=True)
class ChainBlock:
    """An operator that comes as cores, in the order of its qubits."""

    given: Sequence[Array]

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        return sorted_by_site(self.given, sites, guard)

    def act(self, columns: Array, adjoint: bool = False) -> Array:
        # (bits done, bond, bits left · columns), from the highest bit down.
        tensor = columns.reshape(1, 1, -1)
        for core in self.given[::-1]:
            turned = core.transpose(2, 0, 3, 1).conj() if adjoint else core.transpose(1, 0, 3, 2)
            matrix = turned.reshape(2 * len(core), -1)
            tensor = matrix @ tensor.reshape(len(tensor), matrix.shape[1], -1)
            tensor = tensor.reshape(2 * len(tensor), len(core), -1)
        return tensor.reshape(columns.shape)


@dataclass(frozen=True)
class InverseBlock:
    block: Block

    def cores(self, sites: Sequence[int], guard: Guard) -> list[Array]:
        return adjoint_cores(self.block.cores(sites, guard))

    def act(self, columns: Array, adjoint: bool = False) -> Array:
        return self.block.act(columns, not adjoint)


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

    def act(self, columns: Array, adjoint: bool = False) -> Array:
        result, fired = columns.astype(complex), slice(2**self.controls - 1, None, 2**self.controls)
        result[fired] = self.block.act(columns[fired], adjoint)
        return result

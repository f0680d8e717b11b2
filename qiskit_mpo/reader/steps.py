"""What a program does between its stretches of gates. Each step comes with a list of sites."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from ..runtime.types import Array
from .classical import Expression, Memory

# The chances that a 0 is read as 1, and a 1 as 0.
Flips: TypeAlias = tuple[float, float]
NO_FLIPS: Flips = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Measure:
    """Collapse one site, and write its bit to each of the clbits."""

    clbits: dict[int, Flips]


@dataclass(frozen=True, eq=False)
class Reset:
    """Collapse one site and bring it to |0⟩."""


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


@dataclass(frozen=True, eq=False)
class Channel:
    """Nothing happens with probability `quiet`; otherwise one alternative, chosen by weight."""

    width: int
    quiet: float
    weights: tuple[float, ...]
    alternatives: tuple[tuple[Action, ...], ...]


@dataclass(frozen=True, eq=False)
class Confuse:
    """Replace the value v of `clbits` by one drawn from row v of `matrix`."""

    clbits: tuple[int, ...]
    matrix: Array


@dataclass(frozen=True, eq=False)
class Label:
    """A place to jump to."""


PREFIX_END = Label()


@dataclass(frozen=True, eq=False)
class Jump:
    """Go on after `targets[choice(memory)]`; a target of None means straight on."""

    choice: Expression
    targets: tuple[Label | None, ...]


@dataclass(frozen=True, eq=False)
class Count:
    """Count one more iteration of `loop`, or with `restart` set its count to zero."""

    loop: Label
    restart: bool = False


@dataclass(frozen=True, eq=False)
class Assign:
    write: Callable[[Memory], None]


@dataclass(frozen=True, eq=False)
class Save:
    """One of Aer's save instructions. `mode` is its subtype, such as "average" or "c_list".

    One that `is_extra` was not asked for by name, and gives way to another of the same label.
    """

    name: str
    label: str
    mode: str
    params: tuple[Any, ...]
    is_extra: bool = False


@dataclass(frozen=True, eq=False)
class Load:
    """Replace the state by these left-orthonormal cores, one for each of the step's sites."""

    cores: list[Array]


Step: TypeAlias = Measure | Reset | Channel | Confuse | Label | Jump | Count | Assign | Save | Load

"""What a program does between its stretches of gates. Each step comes with a list of sites."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, TypeAlias

from ..operators.channel import Channel
from ..runtime.types import Array
from .classical import Expression, Memory, Parity

# The chances that a 0 is read as 1, and a 1 as 0.
Flips: TypeAlias = tuple[float, float]
NO_FLIPS: Flips = (0.0, 0.0)


@dataclass(slots=True)
class Final:
    """The measurements left for the end, which iterate as (place, clbit, flips).

    A place is a qubit, a wire or a site. There are no `flips` if all would be `NO_FLIPS`.
    """

    places: Sequence[int] = ()
    clbits: Sequence[int] = ()
    flips: Sequence[Flips] | None = None

    def __len__(self) -> int:
        return len(self.clbits)

    def __iter__(self) -> Iterator[tuple[int, int, Flips]]:
        return zip(self.places, self.clbits, self.flips or repeat(NO_FLIPS), strict=False)

    def moved(self, places: Sequence[int]) -> Final:
        """The same, with `places[k]` for place k."""
        return Final(list(map(places.__getitem__, self.places)), self.clbits, self.flips)


@dataclass(frozen=True, eq=False)
class Measure:
    """Collapse one site, and write its bit to each of the clbits."""

    clbits: dict[int, Flips]


@dataclass(frozen=True, eq=False)
class Reset:
    """Collapse one site and bring it to |0⟩. Unless it was just measured, it has a `number`."""

    number: int | None = None


@dataclass(frozen=True, eq=False)
class Relocate:
    """Take the first site, which is in |0⟩, out of a chain, and put it back in as the second.

    The sites between them move up by one.
    """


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
    """Go on after `targets[choice(memory)]`; a target of None means straight on.

    An `if` on a bit or on the sum of some has that `parity`, which is 1 for the first target.
    """

    choice: Expression
    targets: tuple[Label | None, ...]
    parity: Parity | None = None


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
    A variance is that of each shot's state. One that `pools` is that of the mixture of all shots
    with the same clbits, as under noise no single shot has a state of its own.
    """

    name: str
    label: str
    mode: str
    params: tuple[Any, ...]
    is_extra: bool = False
    pools: bool = False


@dataclass(frozen=True, eq=False)
class Load:
    """Replace the state by these left-orthonormal cores, one for each of the step's sites."""

    cores: list[Array]


@dataclass(frozen=True, eq=False)
class LoadMixture:
    """Replace the state by the density matrix of these Pauli coefficients."""

    coefficients: Array

    def act(self, old: Array) -> Array:
        return self.coefficients * old[0]


Step: TypeAlias = (
    Measure | Reset | Relocate | Channel | Confuse | Label | Jump | Count | Assign | Save | Load
    | LoadMixture
)  # fmt: skip

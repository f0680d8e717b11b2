"""What the interpreter, the saves and the goals may ask of a state, whatever its form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, Self

from ..runtime.types import Array
from ._path import Path
from .accuracy import Accuracy
from .observables import Observables
from .readout import Sheet


class State(Protocol):
    """A normalised state that belongs to one program, at first |0…0⟩.

    Stretch k holds the program's gates before its step k. Wherever sites are listed, the first is
    the lowest bit.
    """

    @property
    def peak_bond(self) -> int:
        """The largest bond so far, or a bound on it."""

    @property
    def fidelity(self) -> float:
        """The estimate so far."""

    def accuracy(self, shots: int) -> Accuracy:
        """What has been lost, for a branch of so many shots."""

    def copy(self) -> Self: ...

    def assign(self, other: Self) -> None:
        """Become a copy of another state of the same run."""

    def path(self, sheet: Sheet | None) -> Path:
        """This state for the compiled interpreter."""

    def advance(self, first: int, last: int) -> None:
        """Apply the stretches from `first` to `last`, both included."""

    def catch_up(self, earlier: State) -> bool:
        """Become `earlier`, which has passed only stretch 0, if ours is the very same stretch."""

    def transform(self, matrix: Array, sites: Sequence[int], *, unitary: bool = False) -> None:
        """Apply any matrix, and renormalise."""

    def load(self, cores: Sequence[Array], sites: Sequence[int]) -> None:
        """Become the state of these left-orthonormal cores, one for each of all `sites`."""

    def density_matrix(self, sites: Sequence[int]) -> Array: ...

    def probabilities(self, sites: Sequence[int]) -> Array: ...

    def likely_outcomes(self, sites: Sequence[int], floor: float) -> dict[int, float]:
        """The outcomes on `sites` that are more likely than `floor`, on any number of sites."""

    def vector(self, sites: Sequence[int]) -> Array:
        """All amplitudes. `sites` lists every site, here and in the next two."""

    def amplitudes(self, sites: Sequence[int], indices: Sequence[int]) -> Array: ...

    def schmidt_form(self, sites: Sequence[int]) -> tuple[list[Array], list[Array]]:
        """Right-orthonormal cores whose bonds are in the Schmidt bases, and each cut's values."""

    def expectations(self, observables: Observables, sites: list[int]) -> Array:
        """The complex value of each observable, when its qubit k sits on `sites[k]`."""

    def sample(self, sheet: Sheet, shots: Array, draw: int) -> None:
        """Read the state once for each of `shots`, which have used `draw` random numbers so far."""

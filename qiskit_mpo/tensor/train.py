"""What the public state and operator have in common."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..runtime.checks import frozen_cores
from ..runtime.types import Array


class TensorTrain:
    """A chain of cores, one for each qubit, shaped (left, *legs, right)."""

    def __init__(self, cores: Iterable[ArrayLike], legs: Sequence[int]) -> None:
        self._cores = frozen_cores(cores, legs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copied array can be written to."""
        self.__dict__.update(state)
        for core in self._cores:
            core.setflags(write=False)

    @property
    def cores(self) -> tuple[Array, ...]:
        """The cores, which are read-only."""
        return self._cores

    @property
    def num_qubits(self) -> int:
        """The number of qubits, which is that of the cores."""
        return len(self._cores)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The bond dimension of each cut, with the 1 at each end."""
        return (*(len(core) for core in self._cores), 1)

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name} on {self.num_qubits} qubits, largest rank {max(self.ranks)}>"

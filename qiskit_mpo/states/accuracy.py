"""How much a run may lose, and how much it did, added up over its branches."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

from ..runtime.types import NO_CAP


@dataclass(frozen=True)
class Truncation:
    """How much may be dropped.

    Each bond loses less than `threshold` of its weight, and more if `max_bond` demands it.
    `budget` is a further allowance for the whole run, as a negative log fidelity.
    """

    threshold: float = 1e-16
    max_bond: int = NO_CAP
    budget: float = 0.0
    single_precision: bool = False


@dataclass
class Accuracy:
    """Sums over the shots for the fidelities, and maxima for the sizes."""

    shots: int = 0
    estimates: float = 0.0
    lower_bounds: float = 0.0
    discarded: float = 0.0
    peak_bond: int = 1
    groups: int = 0
    bonds: list[int] = field(default_factory=list)

    def add(self, other: Accuracy) -> None:
        self.shots += other.shots
        self.estimates += other.estimates
        self.lower_bounds += other.lower_bounds
        self.discarded += other.discarded
        self.peak_bond = max(self.peak_bond, other.peak_bond)
        self.groups = max(self.groups, other.groups)
        if not self.bonds:
            self.bonds = other.bonds
        elif self.bonds != other.bonds:
            self.bonds = list(map(max, zip_longest(self.bonds, other.bonds, fillvalue=1)))

    @property
    def fidelity(self) -> float:
        return min(self.estimates / self.shots, 1.0)

    def for_whole(self, qubits: int, peak_bond: int) -> Accuracy:
        """This part's figures, to report for a whole run. The cuts that it lacks have bond 1."""
        bonds = self.bonds + [1] * (qubits - 1 - len(self.bonds))
        return replace(self, peak_bond=peak_bond, bonds=bonds)

    def metadata(self) -> dict[str, Any]:
        return {
            "fidelity_estimate": self.fidelity,
            "fidelity_lower_bound": min(self.lower_bounds / self.shots, 1.0),
            "discarded_weight": self.discarded / self.shots,
            "peak_bond_dimension": self.peak_bond,
            "bond_dimensions": self.bonds,
            "mpo_groups": self.groups,
        }

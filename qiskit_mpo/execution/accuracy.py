"""How good a run was, added up over its branches."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from ..tensor._chain import Chain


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

    @classmethod
    def of(cls, chain: Chain, shots: int) -> Accuracy:
        estimate = math.exp(chain.log_fidelity)
        # Angles between states obey the triangle inequality, whereas fidelities do not multiply.
        bound = math.cos(chain.angle) ** 2 if chain.angle < math.pi / 2 else 0.0
        return cls(
            shots,
            shots * estimate,
            shots * min(bound, estimate),
            shots * chain.discarded,
            chain.peak_bond,
            chain.groups,
            chain.bonds()[1:-1],
        )

    def add(self, other: Accuracy) -> None:
        self.shots += other.shots
        self.estimates += other.estimates
        self.lower_bounds += other.lower_bounds
        self.discarded += other.discarded
        self.peak_bond = max(self.peak_bond, other.peak_bond)
        self.groups = max(self.groups, other.groups)
        if self.bonds != other.bonds:
            self.bonds = list(map(max, zip_longest(self.bonds, other.bonds, fillvalue=1)))

    @property
    def fidelity(self) -> float:
        return min(self.estimates / self.shots, 1.0)

    def metadata(self) -> dict[str, Any]:
        return {
            "fidelity_estimate": self.fidelity,
            "fidelity_lower_bound": min(self.lower_bounds / self.shots, 1.0),
            "discarded_weight": self.discarded / self.shots,
            "peak_bond_dimension": self.peak_bond,
            "bond_dimensions": self.bonds,
            "mpo_groups": self.groups,
        }

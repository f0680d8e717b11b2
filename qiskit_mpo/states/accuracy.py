"""How much a run may lose, and how much it did, added up over its branches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import zip_longest
from typing import Any

from ..runtime.sums import ZERO, Sum, added, rounded
from ..runtime.types import NO_CAP

# The share of its budget by which a run may pass it.
OVERDRAFT = 0.15
# Under this, the sum of the dropped weights is closer to the loss than 1 − fidelity is.
SMALL_LOSS = 1e-8


@dataclass(frozen=True)
class Truncation:
    """How much may be dropped.

    Each bond loses less than `threshold` of its weight, and more if `max_bond` demands it.
    `budget` is a further allowance for the whole run, as a negative log fidelity, once a bond has
    reached `spending_from`. A bond beyond the `foreseen_bond` stops the run, with this object as
    the owner of the `StoppedError`.
    """

    threshold: float = 1e-16
    max_bond: int = NO_CAP
    budget: float = 0.0
    single_precision: bool = False
    spending_from: int = 0
    foreseen_bond: int = NO_CAP

    def spending(
        self, bond: int, log_fidelity: float, share: float, cuts: float, share_of_all: float = 0
    ) -> float:
        """The threshold that spends `share` of the budget left on `cuts` truncations.

        They also get a little of their `share_of_all` if nothing is left. Or else the last gates
        would run exactly, at twice the bond, to save next to nothing.
        """
        if bond < self.spending_from:
            return self.threshold
        spare = max((self.budget + log_fidelity) * share, OVERDRAFT * self.budget * share_of_all)
        spare /= max(cuts, 1)
        return max(self.threshold, spare / (1 + spare))


@dataclass
class Accuracy:
    """Sums over the shots for the losses, and maxima for the sizes.

    `loss_bounds` sums upper bounds on the infidelity. They are not kept as bounds on the fidelity,
    in which a loss under 1e-16 would round away, although it can move a value by 2e-8.
    """

    shots: int = 0
    estimates: Sum = ZERO
    loss_bounds: Sum = ZERO
    discarded: Sum = ZERO
    peak_bond: int = 1
    groups: int = 0
    bonds: list[int] = field(default_factory=list)

    @classmethod
    def of(
        cls, shots: int, fidelity: float = 1, bound: float = 0, discarded: float = 0, *sizes: Any
    ) -> Accuracy:
        """For shots that have lost alike, and at most the `bound`. `sizes` are the other fields."""
        sums = (shots * fidelity, 0.0), (shots * bound, 0.0), (shots * discarded, 0.0)
        return cls(shots, *sums, *sizes)

    def add(self, other: Accuracy) -> None:
        """Take in other shots of the same run."""
        self.shots += other.shots
        self.estimates = added(self.estimates, other.estimates)
        self.loss_bounds = added(self.loss_bounds, other.loss_bounds)
        self.discarded = added(self.discarded, other.discarded)
        self.peak_bond = max(self.peak_bond, other.peak_bond)
        self.groups = max(self.groups, other.groups)
        self.bonds = _largest(self.bonds, other.bonds)

    @property
    def fidelity(self) -> float:
        return min(rounded(self.estimates) / self.shots, 1.0)

    @property
    def loss(self) -> float:
        """The estimated infidelity, which is accurate however small it is."""
        discarded = self.discarded_weight
        return discarded if discarded < SMALL_LOSS else 1 - self.fidelity

    @property
    def loss_bound(self) -> float:
        return min(rounded(self.loss_bounds) / self.shots, 1.0)

    @property
    def discarded_weight(self) -> float:
        return rounded(self.discarded) / self.shots

    def metadata(self) -> dict[str, Any]:
        return {
            "fidelity_estimate": self.fidelity,
            "fidelity_lower_bound": min(1 - self.loss_bound, self.fidelity),
            "discarded_weight": self.discarded_weight,
            "peak_bond_dimension": self.peak_bond,
            "bond_dimensions": self.bonds,
            "mpo_groups": self.groups,
        }


def _largest(first: list[int], second: list[int]) -> list[int]:
    if not first or first == second:
        return second
    return list(map(max, zip_longest(first, second, fillvalue=1)))


def worst_of(parts: Sequence[Accuracy], shots: int, qubits: int = 0) -> Accuracy:
    """Figures that hold for each of several runs, field by field: of sets, cones or cores.

    Up to those of `qubits`, the cuts that all parts lack have bond 1.
    """
    return Accuracy.of(
        shots,
        min((part.fidelity for part in parts), default=1),
        max((part.loss_bound for part in parts), default=0),
        max((part.discarded_weight for part in parts), default=0),
        max((part.peak_bond for part in parts), default=1),
        max((part.groups for part in parts), default=0),
        reduce(_largest, (part.bonds for part in parts), [1] * (qubits - 1)),
    )

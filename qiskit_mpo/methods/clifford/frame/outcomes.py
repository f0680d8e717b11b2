"""The chance of given outcomes on many qubits, without multiplying their projectors out.

Measuring the wires tosses some coins and retires some sites of the core, and the outcome is an
affine function of both. Each outcome that it can reach stands for one value of the retired sites.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from ....execution.saved import SavedData
from ....reader.steps import NO_FLIPS, Save
from ....runtime._guard import Guard
from ....runtime.types import Array
from ....states.accuracy import Accuracy, worst_of
from ....states.observables import Observables
from .._lowering import unfit
from ._build import Builder
from .core import Context, Core, each_of
from .queries import Estimating, echelon

# A product with more projectors than this is measured. Each Pauli beside them doubles its outcomes.
FEW_PROJECTORS, MOST_PAULIS = 8, 10
_H = np.array([[1, 1], [1, -1]]) / 2**0.5
_TO_Z = dict.fromkeys("X+-", _H) | dict.fromkeys("Yrl", _H @ np.diag([1, -1j]))


def is_wide(letters: str) -> bool:
    return sum(letter not in "IXYZ" for letter in letters) > FEW_PROJECTORS


def _reduced(lines: Array, pivots: list[int], basis: Array) -> Array:
    return lines ^ (lines[:, pivots].astype(int) @ basis & 1).astype(np.uint8)


class Outcomes:
    """Each row of `wanted` has a bit for each wire. It uses up a builder that has left nothing to
    chance, and may fill a `save`.
    """

    is_exact = True

    def __init__(
        self,
        builder: Builder,
        wires: list[int],
        wanted: Array,
        guard: Guard,
        save: Save | None = None,
    ) -> None:
        guard.pay(2000 * wanted.size + 20 * len(wires) ** 2)
        first, self._save = len(builder.record.clbits), save
        builder.record.add_clbits(len(wires))
        builder.read([(wire, first + k, NO_FLIPS) for k, wire in enumerate(wires)])
        self._core = core = Core(builder, 0, guard)
        tossed, flipped = core.directions(each_of(builder.record.clbits[first:]))
        coins = echelon(tossed ^ tossed[0], guard)
        # The marks at the end of each line keep track of which sites it flips.
        marks = np.eye(len(flipped), dtype=np.uint8)
        solving = echelon(np.hstack([_reduced(flipped, *coins), marks]), guard)
        lines = np.pad(_reduced(wanted ^ tossed[0], *coins), [(0, 0), (0, len(marks))])
        left, self._bits = np.hsplit(_reduced(lines, *solving), [len(wires)])
        self._shares = ~left.any(axis=1) * 0.5 ** len(coins[0])

    def costs(self, shots: int) -> tuple[float, float]:
        return 0, self._core.cost(shots, len(self._bits)) if self._core.retired else 0

    def answer(self, context: Context, accuracy: Accuracy, saved: SavedData) -> Array:
        chances, sites = self._shares, self._core.retired
        if sites:
            sums = ([("".join(map(str, bits)), sites, 1)] for bits in self._bits.tolist())
            ((_, outcome),) = self._core.run(Observables(sums), context, accuracy)
            chances = chances * outcome.data[0].clip(min=0)
        if self._save:
            saved.add(self._save, chances, range(context.trial.all_shots), 0)
        return np.asarray(chances)


class WideProjectors:
    """An estimator's observables, where each wide product takes a new builder from `build`."""

    is_exact = True

    def __init__(
        self, build: Callable[[], Builder], observables: Observables, wires: list[int], guard: Guard
    ) -> None:
        products, self._matrix = observables.products
        self._narrow = [k for k, (letters, _) in enumerate(products) if not is_wide(letters)]
        narrow = Observables([(*products[k], 1)] for k in self._narrow)
        self._means = Estimating(build(), narrow, wires, guard) if self._narrow else None
        self._wide = {
            index: self._measured(build(), letters, [wires[qubit] for qubit in qubits], guard)
            for index, (letters, qubits) in enumerate(products)
            if is_wide(letters)
        }

    def _measured(
        self, builder: Builder, letters: str, wires: list[int], guard: Guard
    ) -> tuple[Outcomes, Array]:
        """The outcomes that the product sees, and its sign on each."""
        is_pauli = [letter in "XYZ" for letter in letters]
        if sum(is_pauli) > MOST_PAULIS:
            raise unfit("a product of so many projectors and Paulis")
        for letter, wire in zip(letters, wires, strict=True):
            builder.add_turn(_TO_Z.get(letter, np.eye(2)), wire)
        choices: list[Sequence[int]] = [(0, 1) if c in "XYZ" else [c in "1-l"] for c in letters]
        wanted = np.array(list(product(*choices)), np.uint8)
        return Outcomes(builder, wires, wanted, guard), (-1.0) ** wanted[:, is_pauli].sum(axis=1)

    def costs(self, shots: int) -> tuple[float, float]:
        parts = [self._means, *(outcomes for outcomes, _ in self._wide.values())]
        return 0, sum(part.costs(shots)[1] for part in parts if part)

    def answer(self, context: Context, accuracy: Accuracy, saved: SavedData) -> tuple[Array, Array]:
        values = np.zeros(self._matrix.shape[1])
        # A core is run for each part, and what holds for all of them is the worst.
        losses = [Accuracy() for _ in range(1 + len(self._wide))]
        if self._means:
            values[self._narrow] = self._means.answer(context, losses[-1], saved)[0]
        for loss, (index, (outcomes, signs)) in zip(losses, self._wide.items(), strict=False):
            values[index] = signs @ outcomes.answer(context, loss, saved)
        accuracy.add(worst_of([loss for loss in losses if loss.shots], context.trial.all_shots))
        return self._matrix @ values, np.zeros(self._matrix.shape[0])

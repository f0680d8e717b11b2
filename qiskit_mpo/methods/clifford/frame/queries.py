"""What can be asked of a frame. A query is made when the builder has come to its place."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from qiskit import quantum_info

from ....execution.saved import SavedData, expectation_of, observables_of, stabilizer_value
from ....reader.steps import NO_FLIPS, Final, Save
from ....runtime._guard import Guard
from ....runtime.sums import sampling_error
from ....runtime.types import Array, Words
from ....states.accuracy import Accuracy
from ....states.observables import Observables
from ....states.readout import empty_rows
from .._lowering import unfit
from ._build import Builder
from .core import Context, Core, each_of, unpacked
from .means import Means

# Probabilities come from the means of all parities of the bits that vary independently.
MOST_FREE_BITS = 20
FEW_BITS = 6
# The nanoseconds of Python for one parity.
PER_PARITY = 1500


class Query(Protocol):
    @property
    def is_exact(self) -> bool: ...

    def costs(self, shots: int) -> tuple[float, float]:
        """The nanoseconds of the frames, and of the core."""

    def answer(self, context: Context, accuracy: Accuracy, saved: SavedData) -> Any: ...


class Sampling:
    """The clbits of each shot."""

    is_exact = True

    def __init__(self, builder: Builder, final: Final, guard: Guard) -> None:
        early = len(builder.inputs)
        builder.read(final)
        self._builder, self._core = builder, Core(builder, early, guard)

    def costs(self, shots: int) -> tuple[float, float]:
        core = self._core.cost(shots, 0) if self._core.retired else 0
        return self._core.drawing_work(shots), core

    def answer(self, context: Context, accuracy: Accuracy, saved: SavedData) -> Words:
        core, shots, given = self._core, context.trial.shots, None
        if core.retired:
            given = empty_rows(len(shots), len(core.retired), context.engine.guard)
            for members, outcome in core.run(None, context, accuracy):
                given[members] = outcome.data
        return core.draw(each_of(self._builder.record.clbits), context, shots, given)


class _OfMeans:
    _means: Means

    @property
    def is_exact(self) -> bool:
        return self._means.is_exact

    def costs(self, shots: int) -> tuple[float, float]:
        means = self._means
        core = means.core.cost(shots, means.terms) if means.terms else 0
        return 0 if means.is_exact else means.core.drawing_work(shots), core


class Estimating(_OfMeans):
    """The mean of each observable and its standard error, or the value of a `save`."""

    def __init__(
        self, builder: Builder, asked: Observables | Save, wires: list[int], guard: Guard
    ) -> None:
        self._save = asked if isinstance(asked, Save) else None
        self._observables = observables_of(asked, len(wires)) if isinstance(asked, Save) else asked
        sums = self._observables.as_paulis(guard)
        self._means, self._matrix = Means.of_paulis(builder, sums, wires, guard), sums.matrix

    def answer(self, context: Context, accuracy: Accuracy, saved: SavedData) -> Any:
        shots = context.trial.all_shots
        means, errors = self._means.run(context, accuracy, self._matrix)
        if self._save:
            saved.add(self._save, expectation_of(self._save, means), range(shots), 0, errors[0])
        if self.is_exact:
            return means, errors
        return means, sampling_error(errors, self._observables.ranges(), shots)


class Variance(Estimating):
    """A saved variance after measurements or resets, which is that of each shot's own state."""

    def __init__(self, builder: Builder, save: Save, wires: list[int], guard: Guard) -> None:
        super().__init__(builder, save, wires, guard)
        if self._means.core.retired and (self._means.terms or self._means.reads_retired):
            raise unfit("a variance after a measurement of qubits that were rotated")
        self._clbits = each_of(builder.record.copied(builder.record.clbits))

    @property
    def is_exact(self) -> bool:
        return False

    def answer(self, context: Context, accuracy: Accuracy, saved: SavedData) -> None:
        assert self._save
        lines = self._means.core.draw(self._clbits, context, range(context.trial.all_shots))
        for shots, found in self._means.by_shot(context, accuracy, self._matrix):
            rows = np.column_stack([found.T.copy().view(np.uint64), lines[shots]])
            for row, count in zip(*np.unique(rows, axis=0, return_counts=True), strict=True):
                value = expectation_of(self._save, row[:2].view(float))
                clbits = int.from_bytes(row[2:].astype("<u8").tobytes(), "little")
                saved.add(self._save, value, range(count), clbits)


def echelon(lines: Array, guard: Guard) -> tuple[list[int], Array]:
    """The pivot columns and the rows of the reduced echelon form, modulo 2."""
    pivots: list[int] = []
    for column in range(lines.shape[1]):
        guard.pay(5000 + lines.size / 4)
        rank = len(pivots)
        if lines[rank:, column].any():
            chosen = rank + lines[rank:, column].argmax()
            lines[rank], lines[chosen] = lines[chosen].copy(), lines[rank].copy()
            lines[(lines[:, column] == 1) & (np.arange(len(lines)) != rank)] ^= lines[rank]
            pivots.append(column)
    return pivots, lines[: len(pivots)]


def _integer(bits: Array) -> int:
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


class Probabilities(_OfMeans):
    """The outcomes lie in an affine space, on which the means of parities determine them.

    Finding that space for more than `FEW_BITS` wires measures them, which uses the builder up.
    """

    def __init__(self, builder: Builder, save: Save, wires: list[int], guard: Guard) -> None:
        self._save, self._size = save, 2 ** len(wires)
        if len(wires) <= FEW_BITS:
            subsets = [[k for k in range(len(wires)) if s >> k & 1] for s in range(self._size)]
            sums = Observables([("Z" * len(subset), subset, 1)] for subset in subsets).as_paulis(
                guard
            )
            self._origin, self._basis = 0, [1 << k for k in range(len(wires))]
            self._means = Means.of_paulis(builder, sums, wires, guard)
            return
        early, first = len(builder.inputs), len(builder.record.clbits)
        builder.record.add_clbits(len(wires))
        builder.read([(wire, first + k, NO_FLIPS) for k, wire in enumerate(wires)])
        core, rows = Core(builder, early, guard), np.array(builder.record.clbits[first:])
        lines = core.possible(each_of(rows))
        pivots, basis = echelon(lines ^ lines[0], guard)
        if len(pivots) > MOST_FREE_BITS:
            raise unfit(f"probabilities of more than 2^{MOST_FREE_BITS} outcomes")
        self._origin = _integer(lines[0] ^ (lines[0, pivots] @ basis & 1))
        self._basis, count = list(map(_integer, basis)), 2 ** len(pivots)
        guard.pay(PER_PARITY * count)
        members = unpacked(np.arange(count, dtype=np.uint64)[:, None], len(pivots))
        starts = np.concatenate([[0], members.sum(axis=1, dtype=int).cumsum()]).astype(np.int32)
        parities = starts, rows[pivots][members.nonzero()[1]].astype(np.int32)
        self._means = Means(core, parities, np.ones(count), [()] * count)

    def answer(self, context: Context, accuracy: Accuracy, saved: SavedData) -> None:
        chances, outcomes = self._means.run(context, accuracy)[0], [self._origin]
        for place, direction in enumerate(self._basis):
            even, odd = chances.reshape(-1, 2, 2**place).transpose(1, 0, 2)
            chances = np.stack([even + odd, even - odd], axis=1).ravel() / 2
            outcomes += [outcome ^ direction for outcome in outcomes]
        value: Any
        if self._save.name == "save_probabilities":
            value = np.zeros(self._size)
            value[outcomes] = np.maximum(chances, 0)
        else:
            pairs = sorted(zip(outcomes, chances.tolist(), strict=True))
            floor = max(context.settings.zero_threshold, 1e-15)
            value = {outcome: chance for outcome, chance in pairs if chance > floor}
        saved.add(self._save, value, range(context.trial.all_shots), 0)


class Stabilizers:
    """The tableau of each shot: that of the frame, with the signs that the shot's Pauli gives."""

    is_exact = True

    def __init__(self, builder: Builder, save: Save, wires: list[int], guard: Guard) -> None:
        rows = np.reshape(builder.settle(wires), (-1, 2))
        if builder.rotations:
            raise unfit(f"'{save.name}' after a gate that is not Clifford")
        clbits = builder.record.copied(builder.record.clbits) if save.mode.startswith("c_") else []
        self._rows = each_of([*rows[:, 1], *rows[:, 0], *clbits])
        self._save, self._wires = save, wires
        self._table = builder.tableau.qiskit_form(wires, guard)
        guard.keep(self._table.nbytes, save.name, "Save less often.")
        self._core = Core(builder, 0, guard)

    def costs(self, shots: int) -> tuple[float, float]:
        return self._core.drawing_work(shots), 0

    def answer(self, context: Context, accuracy: Accuracy, saved: SavedData) -> None:
        save, size, plain = self._save, 2 * len(self._wires), self._table
        shots = range(1 if save.mode == "single" else context.trial.all_shots)
        lines = self._core.draw(self._rows, context, shots)
        kinds, kind_of = np.unique(lines, axis=0, return_inverse=True)
        context.engine.guard.require_output(len(kinds) * plain.size, save.name, "Run fewer shots.")
        for kind, bits in enumerate(unpacked(kinds, len(self._rows[1]))):
            context.engine.guard.pay(3 * plain.size)
            table = plain.copy()
            table[:, -1] ^= (plain[:, :-1] @ bits[:size] & 1).astype(bool)
            value = stabilizer_value(save, quantum_info.Clifford(table, validate=False))
            saved.add(save, value, np.flatnonzero(kind_of == kind), _integer(bits[size:]))

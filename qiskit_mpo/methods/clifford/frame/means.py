"""The mean values of Pauli strings, or of parities of clbits, in a frame."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from ....runtime._guard import Guard
from ....runtime.types import Array
from ....states.accuracy import Accuracy
from ....states.observables import Observables, PauliSums
from ._build import Builder
from .core import Context, Core, Parities, unpacked

# Sampled signs are unpacked so many at a time.
SIGNS_AT_ONCE = 1 << 20
_Z = 2


class Means:
    """Value k is `signs[k]` · (−1)^(parity k of a shot) · (the mean of `strings[k]` on the core).

    A string lists 4 · site + letter.
    """

    def __init__(
        self, core: Core, parities: Parities, signs: Array, strings: Iterable[tuple[int, ...]]
    ) -> None:
        self.core, self._parities, self._signs = core, parities, signs
        factors, retired = core.means(parities)
        self.reads_retired = any(sites for sites, sign in zip(retired, signs, strict=True) if sign)
        self._factors = np.where(signs == 0, 0, factors)
        weights = signs if core.is_drawn else self._factors
        self._strings: dict[tuple[int, ...], int] = {(): 0}
        self._places = np.zeros(len(signs), int)
        for index, (string, sites) in enumerate(zip(strings, retired, strict=True)):
            if (string or sites) and weights[index] != 0:
                whole = (*string, *(4 * site + _Z for site in sites))
                self._places[index] = self._strings.setdefault(whole, len(self._strings))
        self.terms = len(self._strings) - 1
        self.is_exact = not (np.isnan(self._factors).any() or (self.terms and core.is_drawn))

    @classmethod
    def of_paulis(cls, builder: Builder, sums: PauliSums, wires: list[int], guard: Guard) -> Self:
        """Qubit k is on `wires[k]`."""
        guard.pay(2000 * len(sums.starts) + 20 * len(sums.letters))
        letter_wires, letters = np.array(wires, np.int32)[sums.qubits], sums.letters
        rows, used = np.zeros((max(wires, default=0) + 1, 2), np.int32), np.unique(letter_wires)
        rows[used] = np.reshape(builder.settle(used.tolist()), (-1, 2))
        # An X in F flips the letters that have a Z, and a Z those that have an X.
        flipped = np.stack([letters >> 1, letters & 1], axis=1).astype(bool)
        starts = np.concatenate([[0], flipped.sum(axis=1).cumsum()])[sums.starts]
        parities = starts.astype(np.int32), rows[letter_wires][flipped]
        core = Core(builder, len(builder.inputs), guard)
        return cls(core, parities, *builder.images(sums.starts, 4 * letter_wires + letters))

    def _on_core(self, context: Context, accuracy: Accuracy) -> Iterator[tuple[Array, Array]]:
        """Groups of shots, each with the values that its core gives."""
        if not self.terms:
            yield np.arange(context.trial.all_shots), self._signs
            return
        sums = (
            [("".join("IXZY"[entry & 3] for entry in string), [entry >> 2 for entry in string], 1)]
            for string in self._strings
        )
        for shots, outcome in self.core.run(Observables(sums), context, accuracy):
            yield shots, self._signs * outcome.data[0][self._places]

    def by_shot(
        self, context: Context, accuracy: Accuracy, sums: Any = None
    ) -> Iterator[tuple[Array, Array]]:
        """Some shots at a time, and a column for each of the values or of `sums` @ them."""
        count, size = context.trial.all_shots, max(len(self._signs), 1)
        lines = self.core.draw(self._parities, context, range(count))
        for shots, values in self._on_core(context, accuracy):
            for part in np.array_split(shots, -(-len(shots) * size // SIGNS_AT_ONCE)):
                context.engine.guard.check()
                found = np.where(unpacked(lines[part], size), -values, values).T
                yield part, found if sums is None else sums @ found

    def run(self, context: Context, accuracy: Accuracy, sums: Any = None) -> tuple[Array, Array]:
        """The means over the shots and their standard errors, of the values or of `sums` @ them."""
        if self.is_exact:
            ((_, values),) = self._on_core(context, accuracy)
            means = values * self._factors if sums is None else sums @ (values * self._factors)
            return means, np.zeros(len(means))
        count = context.trial.all_shots
        first = total = squares = np.zeros(0)
        for _, found in self.by_shot(context, accuracy, sums):
            if not len(first):  # Deviations from one shot keep the variance accurate.
                first, total, squares = found[:, 0], *np.zeros((2, len(found)))
            found = found - first[:, None]
            total, squares = total + found.sum(axis=1), squares + (found**2).sum(axis=1)
        variance = np.maximum(squares / count - (total / count) ** 2, 0)
        return first + total / count, np.sqrt(variance / max(count - 1, 1))

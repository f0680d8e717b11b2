"""What saves and estimates ask of a stabilizer state."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
from qiskit.quantum_info import Clifford

from ....operators.arrays import FEWER
from ....operators.coefficients import to_matrix
from ....runtime._guard import Guard
from ....runtime.types import COMPLEX_BYTES, Array
from ....states._path import Path
from ....states.observables import Observables, Strings
from ....states.readout import Sheet
from ._stabilizers import Stabilizers, TableauPath

# The codes of I, X, Z and Y among the letters of an observable, and that of the projector on 0.
_DIGITS, _ZERO = (0, 1, 3, 2), 4


def _integer(words: Array) -> int:
    return int.from_bytes(words.astype("<u8").tobytes(), "little")


class TableauState:
    """It has the parts of a `State` that need no phase. Its path applies gates and samples."""

    peak_bond, fidelity = 1, 1.0

    def __init__(self, stabilizers: Stabilizers, guard: Guard) -> None:
        self._stabilizers, self._guard = stabilizers, guard

    def copy(self) -> TableauState:
        return TableauState(self._stabilizers.copy(), self._guard)

    def path(self, sheet: Sheet | None) -> Path:
        return TableauPath(self, sheet, self._stabilizers)

    def clifford(self, sites: Sequence[int]) -> Clifford:
        return Clifford(self._stabilizers.tableau.qiskit_form(sites, self._guard), validate=False)

    def _mean(self, sites: Sequence[int], codes: Sequence[int]) -> float:
        self._guard.check()
        return self._stabilizers.mean(sites, codes)

    def expectations(self, observables: Observables, sites: list[int]) -> Array:
        def means(strings: Strings) -> Array:
            return np.array(
                [self._mean(range(low, low + len(codes)), codes) for low, codes in strings]
            )

        return observables.evaluate(sites, means)

    def density_matrix(self, sites: Sequence[int]) -> Array:
        self._guard.require_output(4 * COMPLEX_BYTES << 2 * len(sites), "The density matrix", FEWER)
        means = [self._mean(sites, codes[::-1]) for codes in product(_DIGITS, repeat=len(sites))]
        return to_matrix(np.array(means)[:, None])[..., 0].astype(complex)

    def likely_outcomes(self, sites: Sequence[int], floor: float) -> dict[int, float]:
        origin, basis = self._stabilizers.outcomes(sites)
        outcomes, chance = [_integer(origin)], 0.5 ** len(basis)
        if chance <= floor:
            return {}
        self._guard.require_output(200 << len(basis), "The dictionary of outcomes", FEWER)
        for direction in map(_integer, basis):
            self._guard.check()
            outcomes += [outcome ^ direction for outcome in outcomes]
        return dict.fromkeys(sorted(outcomes), chance)

    def probabilities(self, sites: Sequence[int]) -> Array:
        self._guard.require_output(COMPLEX_BYTES << len(sites), "The list of probabilities", FEWER)
        origin, basis = self._stabilizers.outcomes(sites)
        outcomes, chances = origin[:1], np.zeros(2 ** len(sites))
        for direction in basis[:, 0]:
            outcomes = np.concatenate([outcomes, outcomes ^ direction])
        chances[outcomes] = 0.5 ** len(basis)
        return chances

    def amplitudes(self, sites: Sequence[int], indices: Sequence[int]) -> Array:
        """Their absolute values."""
        places = range(len(sites))
        return np.sqrt(
            [self._mean(sites, [_ZERO + (k >> at & 1) for at in places]) for k in indices]
        )

"""An observable as a sum of thin MPOs."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.types import Array
from ...states.observables import LETTER_MATRICES, PER_LETTER, Observables, String, Strings

# On every bond, the index of the strings that have yet to begin, and of those that have ended.
BEFORE, AFTER = 0, 1


class Energy:
    """A sum of strings. Each further index of a bond stands for one beginning that some share."""

    def __init__(self) -> None:
        self.strings = Strings()
        self.coefficients: list[float] = []
        # By site, the index on its right for each index on its left and letter.
        self._onward: dict[int, dict[tuple[int, int], int]] = defaultdict(dict)
        # By site, the index, the letter and the coefficient of the strings that end there.
        self._ending: dict[int, list[tuple[int, int, float]]] = defaultdict(list)

    def add(self, string: String, coefficient: float) -> int:
        """Returns the largest rank under the string."""
        (first, codes), index, rank = string, BEFORE, 2
        for site, code in enumerate(codes[:-1], first):
            onward = self._onward[site]
            index = onward.setdefault((index, code), 2 + len(onward))
            rank = max(rank, 2 + len(onward))
        self._ending[first + len(codes) - 1].append((index, codes[-1], coefficient))
        self.strings.append(string)
        self.coefficients.append(coefficient)
        return rank

    def rank(self, cut: int) -> int:
        return 2 + len(self._onward.get(cut - 1, ()))

    def core(self, site: int) -> Array:
        """With legs (left, out, in, right). The ends of the chain take `BEFORE` and `AFTER`."""
        core = np.zeros((self.rank(site), 2, 2, self.rank(site + 1)), complex)
        core[BEFORE, :, :, BEFORE] = core[AFTER, :, :, AFTER] = LETTER_MATRICES[0]
        for (left, code), right in self._onward.get(site, {}).items():
            core[left, :, :, right] = LETTER_MATRICES[code]
        for left, code, coefficient in self._ending.get(site, ()):
            core[left, :, :, AFTER] += coefficient * LETTER_MATRICES[code]
        return core


def energy_in_parts(observables: Observables, sites: list[int], guard: Guard) -> list[Energy]:
    """Qubit k sits on `sites[k]`. The constant is left out, as it has no derivative."""
    strings, coefficients = observables.total(sites)
    guard.pay(PER_LETTER * strings.letters)
    parts, is_full = [], True
    for string, coefficient in zip(strings, coefficients.tolist(), strict=True):
        if string[1] and coefficient:
            parts += [Energy()] if is_full else []
            is_full = parts[-1].add(string, coefficient) >= TUNING.energy_rank
    if len(parts) > 1:
        TUNING.note("energy in parts")
    return parts

"""Find the sums of one-qubit terms that have a sharp value all through a circuit.

Such a *generator* has a vector of three Pauli coefficients on each wire. Pushing it through a gate
must leave no term on two wires, which is a linear condition. So no basis or spelling can hide it.
A gate on a wire that is still |0⟩ only has to be right on that input, and may start new generators.
"""

from __future__ import annotations

from collections import deque
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ...runtime._guard import Guard
from ...runtime.queues import Queues
from ...runtime.types import Array

# A term of this size breaks a charge. A wire whose vector is shorter than the second has none.
BROKEN, NO_WEIGHT = 1e-10, 1e-7
# Gates that break a charge are multiplied with at most so many later ones, on three wires.
LOOK_AHEAD = 24
# The nanoseconds of a gate, of one on a fresh wire, and of narrowing for each coefficient.
PER_GATE, PER_FRESH, PER_ENTRY = 20_000, 60_000, 4
# A Trotter circuit has few different gates, and what so many of them do is remembered.
MOST_KNOWN = 1024
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Passage(NamedTuple):
    """A `matrix` that stands for the gates `members`, of whose `wires` some are `fresh`.

    It maps the vectors by `push`, if `leak` maps them to 0. `born` has the new generators.
    """

    members: list[int]
    wires: list[int]
    fresh: list[bool]
    matrix: Array
    push: Array
    leak: Array
    born: Array


@cache
def _terms(width: int) -> Array:
    """X, Y and Z on each wire in turn."""
    return np.array(
        [
            reduce(np.kron, [np.eye(2 ** (width - 1 - wire)), pauli, np.eye(2**wire)])
            for wire in range(width)
            for pauli in PAULIS
        ]
    )


def _rows(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices).reshape(len(matrices), -1).view(float)


def null_space(matrix: Array, tolerance: float) -> Array:
    """As columns."""
    _, values, basis = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return basis[np.count_nonzero(values > tolerance) :].T


def _passage(members: list[int], wires: list[int], fresh: list[bool], matrix: Array) -> Passage:
    terms, size = _terms(len(wires)), len(matrix)
    if not any(fresh):
        images, plain = _rows(matrix @ terms @ matrix.conj().T), _rows(terms)
        push = plain @ images.T / size
        return Passage(members, wires, fresh, matrix, push, images.T - plain.T @ push, push[:, :0])
    matrix = matrix * (
        np.arange(size) & sum(is_fresh << k for k, is_fresh in enumerate(fresh)) == 0
    )
    # The value of a generator may shift here, so the identity is among the unknowns.
    after, before = _rows(np.array([*terms @ matrix, matrix])).T, _rows(matrix @ terms).T
    push = np.linalg.lstsq(after, before, rcond=BROKEN / 10)[0]
    born = null_space(after, BROKEN)[:-1]
    return Passage(members, wires, fresh, matrix, push[:-1], before - after @ push, born)


def _widened(matrix: Array, pins: list[int]) -> Array:
    """The same gate on three bits."""
    others = [bit for bit in range(3) if bit not in pins]
    index = (np.arange(8)[:, None] >> np.array(pins + others) & 1) @ [1, 2, 4]
    return np.kron(np.eye(2 ** len(others)), matrix)[np.ix_(index, index)]


class _Generators(NamedTuple):
    """One in each last index: by its `vectors` now, and by its `origin` among all ever born."""

    vectors: Array
    origin: Array

    @property
    def charged(self) -> int:
        return int(np.count_nonzero((abs(self.vectors) > NO_WEIGHT).any(axis=(1, 2))))

    def through(self, passage: Passage) -> _Generators:
        """Those that it conserves, still before it."""
        leaks = passage.leak @ self.vectors[passage.wires].reshape(len(passage.push), -1)
        if not leaks.size or abs(leaks).max() < BROKEN:
            return self
        is_hit = abs(leaks).max(axis=0) > BROKEN / 100
        kept = null_space(leaks[:, is_hit], BROKEN)
        return _Generators(
            *(
                np.concatenate([array[..., ~is_hit], array[..., is_hit] @ kept], -1)
                for array in self
            )
        )

    def after(self, passage: Passage) -> _Generators:
        (vectors, origin), new = self, passage.born.shape[1]
        pushed = passage.push @ vectors[passage.wires].reshape(len(passage.push), -1)
        if new:
            vectors = np.concatenate([vectors, np.zeros((len(vectors), 3, new))], -1)
            pushed, origin = np.hstack([pushed, passage.born]), np.pad(origin, (0, new))
            origin[-new:, -new:] = np.eye(new)
        vectors[passage.wires] = pushed.reshape(len(passage.wires), 3, -1)
        return _Generators(vectors, origin) if new else self


class Search:
    """Takes the gates in an order in which those that break a charge come as late as they can.

    `passages[:length]` is the stretch that is worth the most, as gates times charged wires.
    """

    def __init__(
        self, wires: list[tuple[int, ...]], matrices: list[Array], width: int, guard: Guard
    ) -> None:
        self._wires, self._matrices, self._guard = wires, matrices, guard
        self._queues = Queues(wires, width)
        self._is_fresh = [True] * width
        self._now = self.best = _Generators(np.zeros((width, 3, 0)), np.zeros((0, 0)))
        self._ready = deque(sorted(self._queues.ready(range(width))))
        self._known: dict[tuple, Passage] = {}
        self._harmful: dict[int, int] = {}
        # The harmful gates yet to be tried with later ones, and whether no such try has helped.
        self._untried: list[int] = []
        self._is_stuck = False
        self.passages: list[Passage] = []
        self.length = self._worth = 0

    def _of(self, members: list[int], wires: list[int], matrix: Array) -> Passage:
        fresh = [self._is_fresh[wire] for wire in wires]
        key = matrix.tobytes(), *fresh
        if key not in self._known:
            if len(self._known) >= MOST_KNOWN:
                self._known.clear()
            self._known[key] = _passage(members, wires, fresh, matrix)
        return Passage(members, wires, *self._known[key][2:])

    def _offer(self, passage: Passage, most_harm: float = 0) -> int:
        """Take it and return 0, unless it would rob more wires of their charge: then how many."""
        left = self._now.through(passage)
        if left is not self._now or any(passage.fresh):
            self._work += PER_FRESH + PER_ENTRY * left.vectors.size
        harm = 0 if left is self._now else self._now.charged - left.charged
        if harm > most_harm:
            return harm
        self._now = left.after(passage)
        self.passages.append(passage)
        for index in passage.members:
            self._harmful.pop(index, None)
            self._queues.remove(index)
            for wire in self._wires[index]:
                self._is_fresh[wire] = False
        self._ready += sorted(self._queues.ready(passage.wires) - self._harmful.keys())
        return 0

    def _offer_gate(self, index: int, most_harm: float = 0) -> int:
        self._work += PER_GATE
        passage = self._of([index], list(self._wires[index]), self._matrices[index])
        return self._offer(passage, most_harm)

    def _offer_with_later(self, first: int) -> bool:
        """A controlled gate conserves only as a whole, and not in its lowered parts."""
        members, wires = [first], list(self._wires[first])
        matrix = _widened(self._matrices[first], list(range(len(wires))))

        def head(wire: int) -> int | None:
            return next((k for k in self._queues.waiting[wire] if k not in members), None)

        for _ in range(LOOK_AHEAD):
            fitting = [
                index
                for index in map(head, wires)
                if index is not None
                and len({*wires, *self._wires[index]}) <= 3
                and all(head(wire) == index for wire in self._wires[index])
            ]
            if not fitting:
                break
            members.append(min(fitting))
            gate_wires = self._wires[members[-1]]
            wires += [wire for wire in gate_wires if wire not in wires]
            matrix = (
                _widened(self._matrices[members[-1]], list(map(wires.index, gate_wires))) @ matrix
            )
            self._work += PER_FRESH
            # The control may lose a charge of its own.
            most_harm = self._harmful[first] > 1
            if len(wires) == 3 and not self._offer(self._of(members, wires, matrix), most_harm):
                return True
        return False

    def _remember(self) -> None:
        if (worth := len(self.passages) * self._now.charged) > self._worth:
            self._worth, self.length = worth, len(self.passages)
            self.best = _Generators(self._now.vectors.copy(), self._now.origin)

    def advance(self) -> bool:
        """Take a step, and say whether there may be more. Any `guard.pay` may stop it."""
        self._work = 0.0
        if self._ready:
            index = self._ready.popleft()
            if harm := self._offer_gate(index):
                self._harmful[index] = harm
        elif self._untried:
            if (index := self._untried.pop()) in self._harmful and self._offer_with_later(index):
                self._is_stuck = False
        else:
            self._remember()
            if not self._harmful or 4 * self._now.charged < self._is_fresh.count(False):
                return False
            if self._is_stuck:
                least = min(self._harmful.values())
                for index in [k for k, harm in self._harmful.items() if harm <= 2 * least]:
                    self._offer_gate(index, np.inf)
            else:
                self._untried = list(self._harmful)[::-1]
            self._is_stuck = not self._is_stuck
        self._guard.pay(self._work)
        return True

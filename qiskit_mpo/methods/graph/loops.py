"""Estimate what belief propagation misses: the first order of its series in the loops.

On each edge the identity is the message of belief propagation plus an *excited* rest, and the
series sums over the sets of excited edges (Evenbly et al., arXiv:2409.03108). Its first terms are a
ring, perhaps with a tail to the observable, and an *ear*: the part of a ring between two wires of
the observable's tree. Tracing one exactly costs bond⁶. So it is cut open at an edge, and a few
random probes go round from both sides. Their mean is the term, and their spread is counted too.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise, permutations

import numpy as np

from ...runtime._guard import Guard
from ...runtime.types import Array
from .lattice import Lattice
from .messages import QUBIT, Inputs, Tensors

PROBES = 6
# Loops are followed through this many vectors of a bond, and more until only this weight is left.
WIDEST, TAIL = 6, 1e-3
# A probe that has shrunk to this share of the tolerance is followed no further.
FAINT = 0.03


class Loops:
    """One batch of probes. Those of another `seed` are independent of them."""

    def __init__(
        self, tensors: Tensors, lattice: Lattice, tolerance: float, seed: int, guard: Guard
    ) -> None:
        tails = {edge: np.cumsum(schmidt[::-1] ** 2) for edge, schmidt in tensors.values.items()}
        bonds = {edge: max(int((tail > TAIL).sum()), WIDEST) for edge, tail in tails.items()}
        self._tensors, self._lattice = tensors.narrowed(bonds), lattice
        self._faint = FAINT * tolerance
        self._random = np.random.default_rng(seed)
        self._strings: dict[tuple[int, ...], Array | None] = {}
        self._rings_at: dict[int, list[list[int]]] = defaultdict(list)
        rings = lattice.rings(
            np.array([1 - tensors.values[edge][0] for edge in lattice.pairs]), guard
        )
        for ring in rings:
            for wire in ring:
                self._rings_at[wire].append(ring)
        self._tails = self._spread(rings)

    def _string(self, way: tuple[int, ...]) -> Array | None:
        """The probes of a way's first edge, as its last wire gets them, or None if too faint."""
        known = len(way)
        while known > 2 and way[:known] not in self._strings:
            known -= 1
        if way[:known] not in self._strings:
            self._draw(*way[:2])
        message, tensors = self._strings[way[:known]], self._tensors
        for stop in range(known + 1, len(way) + 1):
            if message is None:
                break
            before, wire, after = way[stop - 3 : stop]
            message = tensors.excited((wire, after), tensors.send(wire, after, {before: message}))
            message = message if tensors.size((wire, after), message) > self._faint else None
            self._strings[way[:stop]] = message
        return message

    def _draw(self, first: int, second: int) -> None:
        """On average, the product of the two sides is the excited part of the identity."""
        values = self._tensors.values[first, second]
        phases = np.exp(2j * np.pi * self._random.random((PROBES, len(values), len(values))))
        probes = phases / np.sqrt(values[:, None] * values)
        for edge, stack in ((first, second), probes), ((second, first), probes.conj()):
            self._strings[edge] = self._tensors.excited(edge, stack)

    def _ends(self, ear: list[int]) -> Inputs | None:
        """What the first and the last wire get from the probes of a way between them."""
        # Most ears of a ring agree on this edge, and so share their strings.
        cut = min(range(len(ear) - 1), key=lambda k: sorted(ear[k : k + 2]))
        inputs: dict[int, dict[int, Array]] = defaultdict(dict)
        for way in ear[cut:], ear[cut + 1 :: -1]:
            if (message := self._string(tuple(way))) is None:
                return None
            inputs[way[-1]][way[-2]] = message
        return inputs

    def _spread(self, rings: list[list[int]]) -> dict[tuple[int, int], Array]:
        """How the rings change the message along each edge that leads away from them."""
        tensors, neighbours = self._tensors, self._lattice.neighbours
        fresh: list[tuple[int, int, Array]] = []
        for ring in rings:
            for place, wire in enumerate(ring):
                outer = [other for other in neighbours[wire] if other not in ring]
                if outer and (ends := self._ends([*ring[place:], *ring[: place + 1]])):
                    fresh += [
                        (wire, other, tensors.send(wire, other, ends[wire])) for other in outer
                    ]
        tails: dict[tuple[int, int], Array] = {}
        # A change that does not fade is large, and it is enough that it gets everywhere.
        for _ in range(self._lattice.width):
            sums: dict[tuple[int, int], Array] = {}
            for wire, target, message in fresh:
                sums[wire, target] = sums.get((wire, target), 0) + message
            fresh = []
            for edge, message in sums.items():
                change, (before, wire) = tensors.excited(edge, message), edge
                least = self._faint if edge not in tails else tensors.size(edge, tails[edge]) / 2
                if tensors.size(edge, change) > least:
                    tails[edge] = tails.get(edge, 0) + change
                    onwards = [other for other in neighbours[wire] if other != before]
                    fresh += [(wire, k, tensors.send(wire, k, {before: change})) for k in onwards]
                    fresh += self._meetings(edge, change, tails)
            if not fresh:
                break
        return tails

    def _meetings(
        self, edge: tuple[int, int], change: Array, tails: dict[tuple[int, int], Array]
    ) -> Iterator[tuple[int, int, Array]]:
        """What a change makes with each that has reached the same wire from another side."""
        (before, wire), tensors = edge, self._tensors
        size = tensors.size(edge, change)
        for other, target in permutations(set(self._lattice.neighbours[wire]) - {before}, 2):
            tail = tails.get((other, wire))
            if tail is not None and size * tensors.size((other, wire), tail) > self._faint:
                yield wire, target, tensors.send(wire, target, {before: change, other: tail})

    def _ears(self, tree: Mapping[int, int]) -> list[list[int]]:
        ears = {}
        for ring in {id(ring): ring for wire in tree for ring in self._rings_at[wire]}.values():
            places = [place for place, wire in enumerate(ring) if wire in tree]
            for start, stop in pairwise([*places, places[0] + len(ring)]):
                ear = (2 * ring)[start : stop + 1]
                if len(ear) > 2 or not (tree[ear[0]] == ear[1] or tree[ear[1]] == ear[0]):
                    ears[min(tuple(ear), tuple(ear[::-1]))] = ear
        return list(ears.values())

    def _strength(self, ear: list[int], ends: Inputs) -> float:
        """About the most that an ear can add, whatever the rest of the network is."""
        if len(ear) == 2:
            return float(self._tensors.values[ear[0], ear[1]].sum()) ** 2 - 1
        edges = (ear[1], ear[0]), (ear[-2], ear[-1])
        return math.prod(self._tensors.size(edge, ends[edge[1]][edge[0]]) for edge in edges)

    def shifts(
        self, tree: Mapping[int, int], operators: Inputs, value: float
    ) -> tuple[Array, float]:
        """The first order by probe, for the `value` of a product that was found along the `tree`.

        Then a bound for several ears and tails at once, which may matter where no one alone does.
        """
        ears = [(ear, ends) for ear in self._ears(tree) if (ends := self._ends(ear))]
        strengths, changes = [self._strength(*found) for found in ears], [ends for _, ends in ears]
        for wire in tree:
            for other in self._lattice.neighbours[wire]:
                if other not in tree and (tail := self._tails.get((other, wire))) is not None:
                    strengths.append(self._tensors.size((other, wire), tail))
                    changes.append({wire: {other: tail}})
        strengths = [min(strength, 2) for strength in strengths]
        higher = math.expm1(min(sum(map(math.log1p, strengths)), 50)) - sum(strengths)
        total, contract = np.zeros(PROBES, complex), self._tensors.contract
        for change in changes:
            if len(tree) == 1:
                (wire,) = tree
                centred = {wire: {QUBIT: operators[wire][QUBIT] - value * np.eye(2)}}
                total += contract(tree, centred, change)
            else:
                total += contract(tree, operators, change) - value * contract(tree, change)
        return total, max(higher, 0)

"""Split the products of an observable by their light cones, and cut each cone out."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...compiler._prune import cut_out, reach
from ...compiler.normal import Normal
from ...reader._gates import Gates
from ...reader.steps import Final, Label, Save
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.types import COMPLEX_BYTES
from ...states.observables import Term
from ..paulis.push import push_layers

# A run of its own costs about the least allowance. This turns that into the size of a state.
ENTRIES_PER_NANOSECOND = 1 / 16
# Beyond so many bits a chain takes over, whose cost grows this much slower with the width.
DENSE_BITS = 26
CHAIN_SLOWNESS = 4
# The nanoseconds of Python for a product, and for cutting out a cone.
PER_TERM, PER_CUT = 10_000, 60_000


def splitting_work(normal: Normal, terms: int) -> float:
    """The least that `split_by_cones` takes."""
    return terms * (2 * PER_TERM + _reaching_work(normal.gates))


def _reaching_work(gates: Gates) -> float:
    return 6 * len(gates) + 60 * gates.width


def size_of(bits: int) -> float:
    """The entries of a dense state that is about as dear as a cone of so many bits."""
    return 2 ** min(bits, DENSE_BITS + min(bits - DENSE_BITS, 2000) / CHAIN_SLOWNESS)


@dataclass(frozen=True)
class Cone:
    """A circuit on the `wires` of another. The means of its `sums` are those of the `products`."""

    normal: Normal
    wires: list[int]
    products: list[int]
    sums: list[list[Term]]

    @property
    def size(self) -> float:
        """In proportion to its work, roughly."""
        return size_of(self.normal.gates.width) * (
            len(self.normal.gates) + sum(map(len, self.sums))
        )


def _needs(terms: Iterable[Term]) -> tuple[frozenset[int], frozenset[int]]:
    """The wires of which only the bit is read, and the others."""
    pairs = {pair for letters, wires, _ in terms for pair in zip(letters, wires, strict=True)}
    coherent = frozenset(wire for letter, wire in pairs if letter not in "IZ01")
    return frozenset(wire for letter, wire in pairs if letter in "Z01") - coherent, coherent


def _merged(reaches: list[frozenset[int]], depth: int, guard: Guard) -> list[list[int]]:
    """The products that share a state, where that is no dearer than a state for each."""

    def cost(wires: frozenset[int]) -> float:
        return TUNING.least_allowance * ENTRIES_PER_NANOSECOND + size_of(depth * len(wires))

    # No merger may take a state out of the memory, in which a gradient needs two and some room.
    most = (math.log2(min(guard.whole, 2**60) / COMPLEX_BYTES) - 2) // depth
    unions: list[frozenset[int]] = []
    members: list[list[int]] = []
    holders: dict[int, set[int]] = defaultdict(set)
    for product in sorted(range(len(reaches)), key=lambda k: -len(reaches[k])):
        own = reaches[product]
        near = set().union(*(holders[wire] for wire in own), range(len(unions))[-1:])
        guard.pay(PER_TERM + 60 * len(own) * (4 + len(near)))
        extra, best = min(
            ((cost(unions[group] | own) - cost(unions[group]), group) for group in near),
            default=(0, None),
        )
        if best is None or extra > cost(own) or len(unions[best]) <= most < len(unions[best] | own):
            best = len(unions)
            unions.append(own)
            members.append([])
        unions[best] |= own
        members[best].append(product)
        for wire in own:
            holders[wire].add(best)
    return members


def _cut(gates: Gates, sums: list[list[Term]], ignored: bytes) -> tuple[Gates, list, list[int]]:
    """The cone of the sums, the sums on its wires, and the wire that each of those was."""
    cone, wires = cut_out(gates, *_needs(term for terms in sums for term in terms), ignored)
    places = {wire: place for place, wire in enumerate(wires)}
    moved = [[(text, [places[w] for w in own], c) for text, own, c in terms] for terms in sums]
    return cone, moved, wires


def _are_no_thinner(cones: list[Gates], whole: Gates) -> bool:
    """Whether the cones that need a chain only repeat each other's gates, at the whole's bond."""
    wide = [cone for cone in cones if cone.width > DENSE_BITS]
    return sum(map(len, wide)) > len(whole) and (
        min(cone.most_bits() for cone in wide) >= whole.most_bits()
    )


def split_by_cones(normal: Normal, products: list[Term], depth: int, guard: Guard) -> list[Cone]:
    """The `products` lie on wires and have no I. A wire takes `depth` bits of a dense state.

    No step may change what another does. Saves and labels are left out.
    """
    ignored = bytes(isinstance(step, Save | Label) for step in normal.reading.steps)
    reaches: dict[tuple[frozenset[int], frozenset[int]], frozenset[int]] = {}
    own_reaches, cones = [], []
    for product in products:
        guard.pay(PER_TERM + 300 * len(product[0]))
        if (need := _needs([product])) not in reaches:
            guard.pay(_reaching_work(normal.gates))
            reaches[need] = frozenset(reach(normal.gates, *need, ignored))
        own_reaches.append(reaches[need])

    def cut(members: list[int]) -> tuple[list[int], Gates, list, list[int]]:
        guard.pay(PER_CUT + 4 * _reaching_work(normal.gates))
        return members, *_cut(normal.gates, [[products[k]] for k in members], ignored)

    parts = list(map(cut, _merged(own_reaches, depth, guard)))
    if _are_no_thinner([gates for _, gates, _, _ in parts], normal.gates):
        parts = [cut(list(range(len(products))))]
    for members, gates, sums, wires in parts:
        if gates.width >= TUNING.pushing_from and not normal.slopes:
            rest, sums = push_layers(gates, [term for (term,) in sums], guard)
            if rest is not gates:
                gates, sums, kept = _cut(rest, sums, ignored)
                wires = [wires[place] for place in kept]
        reading = replace(
            normal.reading, gates=gates, final=Final(), qubits=gates.width, parents=[]
        )
        steps = [reading.steps[index] for index in gates.step_indices()]
        ends = list(range(gates.width))
        own = Normal(replace(reading, deferrable=0), gates, ends, steps, slopes=normal.slopes)
        cones.append(Cone(own, wires, members, sums))
    return cones

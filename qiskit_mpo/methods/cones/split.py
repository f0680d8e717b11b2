"""Split the products of an observable by their light cones, and cut each cone out."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from ...compiler.normal import Normal
from ...reader._gates import Gates
from ...reader.steps import Final, Label, Save
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.types import COMPLEX_BYTES
from ...states.observables import Term
from ..protocol import Question
from ._finder import Finder

# A run of its own costs about the least allowance. This turns that into the size of a state.
ENTRIES_PER_NANOSECOND = 1 / 16
# Beyond so many bits a chain takes over, whose cost grows this much slower with the width.
DENSE_BITS = 26
CHAIN_SLOWNESS = 4
# The nanoseconds of Python for a product, and for cutting out a cone.
PER_TERM, PER_CUT = 10_000, 60_000
# Until it is found, a cone is taken to have at most so many gates.
FEW_GATES = 200


def splitting_work(normal: Normal, terms: int) -> float:
    """The least that `split_by_cones` takes."""
    return 10 * len(normal.gates) + terms * (2 * PER_TERM + 30 * min(len(normal.gates), FEW_GATES))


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

    @cache
    def cost(width: int) -> float:
        return TUNING.least_allowance * ENTRIES_PER_NANOSECOND + size_of(depth * width)

    def extra_cost(union: frozenset[int], wires: frozenset[int]) -> float:
        return cost(len(union) + len(wires - union)) - cost(len(union))

    # No merger may take a state out of the memory, in which a gradient needs two and some room.
    most = (math.log2(min(guard.whole, 2**60) / COMPLEX_BYTES) - 2) // depth
    unions: list[frozenset[int]] = []
    members: list[list[int]] = []
    holders: dict[int, set[int]] = defaultdict(set)
    for product in sorted(range(len(reaches)), key=lambda k: -len(reaches[k])):
        wires = reaches[product]
        near = set().union(*(holders[wire] for wire in wires), range(len(unions))[-1:])
        guard.pay(PER_TERM + 60 * len(wires) * (4 + len(near)))
        extra, best = min(
            ((extra_cost(unions[group], wires), group) for group in near), default=(0, None)
        )
        if (
            best is None
            or extra > cost(len(wires))
            or len(unions[best]) <= most < len(unions[best] | wires)
        ):
            best = len(unions)
            unions.append(wires)
            members.append([])
        unions[best] |= wires
        members[best].append(product)
        for wire in wires:
            holders[wire].add(best)
    return members


def _finder(circuit: Normal, guard: Guard) -> Finder:
    ignored = bytes(isinstance(step, Save | Label) for step in circuit.reading.steps)
    return Finder(circuit.gates, ignored, guard)


def _cut(circuit: Normal, finder: Finder, products: list[int], sums: list[list[Term]]) -> Cone:
    gates, wires, steps, blocks = finder.cut_out(*_needs(term for terms in sums for term in terms))
    places, whole = {wire: place for place, wire in enumerate(wires)}, circuit.reading
    moved: list[list[Term]] = [
        [(letters, [places[wire] for wire in pins], factor) for letters, pins, factor in terms]
        for terms in sums
    ]
    reading = replace(
        whole, gates=gates, steps=[whole.steps[k] for k in steps], final=Final(), parents=[],
        blocks=[whole.blocks[k] for k in blocks], qubits=gates.width, deferrable=0,
    )  # fmt: skip
    normal = Normal(reading, gates, list(range(gates.width)), reading.steps, slopes=circuit.slopes)
    return Cone(normal, wires, products, moved)


def _shortened(cone: Cone, question: Question) -> Cone:
    """Without the last layers that some method can take into the observable."""
    guard, gates, sums = question.engine.guard, cone.normal.gates, cone.sums
    for method in question.methods:
        gates, sums = method.absorb_last_layers(gates, sums, guard)
    if gates is cone.normal.gates:
        return cone
    rest = replace(cone.normal, gates=gates)
    inner = _cut(rest, _finder(rest, guard), cone.products, sums)
    return replace(inner, wires=[cone.wires[place] for place in inner.wires])


def _are_no_thinner(cones: list[Gates], whole: Gates) -> bool:
    """Whether the cones that need a chain only repeat each other's gates, at the whole's bond."""
    wide = [cone for cone in cones if cone.width > DENSE_BITS]
    return sum(map(len, wide)) > len(whole) and (
        min(cone.most_bits() for cone in wide) >= whole.most_bits()
    )


def split_by_cones(question: Question, products: list[Term]) -> list[Cone]:
    """The `products` lie on wires and have no I.

    No step may change what another does. Saves and labels are left out.
    """
    circuit, guard = question.circuit, question.engine.guard
    finder, reaches = _finder(circuit, guard), []
    known: dict[tuple[frozenset[int], frozenset[int]], frozenset[int]] = {}
    for product in products:
        guard.pay(PER_TERM + 300 * len(product[0]))
        if (need := _needs([product])) not in known:
            known[need] = frozenset(finder.reach(*need))
        reaches.append(known[need])

    def cut(members: list[int]) -> Cone:
        guard.pay(PER_CUT)
        return _cut(circuit, finder, members, [[products[k]] for k in members])

    # A wire takes one bit of a vector, and two of a density matrix.
    cones = list(map(cut, _merged(reaches, 1 if circuit.is_certain else 2, guard)))
    if _are_no_thinner([cone.normal.gates for cone in cones], circuit.gates):
        cones = [cut(list(range(len(products))))]
    return [
        _shortened(cone, question) if len(cone.wires) >= TUNING.pushing_from else cone
        for cone in cones
    ]

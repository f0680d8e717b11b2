"""A circuit as layers of gates on the edges of its coupling graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import rustworkx as rx

from ...compiler.merged import Merged
from ...compiler.normal import Normal
from ...errors import UnfitError
from ...runtime._guard import Guard
from ...runtime.lazy import cached_property
from ...runtime.types import Array
from ._network import MOST_DEGREE

# The nanoseconds of the search for a ring, for each of its wires.
PER_RING_WIRE = 5000
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


class Lattice:
    """Each of the `layers` has edges that share no wire, and their gates. The `turns` come last."""

    def __init__(self, circuit: Normal) -> None:
        merged = Merged.of(circuit.gates, circuit.reading, passes_steps=True)
        if merged.rest or any(len(wires) != 2 for wires in merged.wires):
            raise UnfitError("It takes gates on one or two qubits, so transpile the others.")
        self.width, self.turns, self.gates = circuit.gates.width, merged.turns, len(merged.wires)
        numbers: dict[tuple[int, int], int] = {}
        layers: list[tuple[list[int], list[Array]]] = []
        depths = [0] * self.width
        for (first, second), matrix in zip(merged.wires, merged.matrices, strict=True):
            depth = max(depths[first], depths[second])
            depths[first] = depths[second] = depth + 1
            if depth == len(layers):
                layers.append(([], []))
            pair = min(first, second), max(first, second)
            layers[depth][0].append(numbers.setdefault(pair, len(numbers)))
            layers[depth][1].append(matrix if first < second else matrix[_SWAPPED])
        self.pairs, self.layers = (
            list(numbers),
            [(edges, np.array(gates)) for edges, gates in layers],
        )
        self.graph = rx.PyGraph()
        self.graph.add_nodes_from(range(self.width))
        self.graph.add_edges_from([(*pair, number) for pair, number in numbers.items()])
        self.neighbours = [sorted(self.graph.neighbors(wire)) for wire in range(self.width)]
        self.edges_at = [list(self.graph.adj(wire).values()) for wire in range(self.width)]
        self.degree = max(map(len, self.neighbours))
        if self.degree > MOST_DEGREE:
            raise UnfitError(f"A qubit has gates with more than {MOST_DEGREE} others.")
        self.loops = len(self.pairs) - self.width + rx.number_connected_components(self.graph)

    @cached_property
    def colours(self) -> list[list[int]]:
        """All edges, in sets that share no wire."""
        sets = defaultdict(list)
        for edge, colour in rx.graph_greedy_edge_color(self.graph).items():
            sets[colour].append(edge)
        return [sets[colour] for colour in sorted(sets)]

    def outwards(self, starts: list[int], barred: int = -1) -> Iterator[tuple[int, int]]:
        """Each other wire that can be reached, nearest first, with the one before it.

        The edge from the starts to the wire `barred` is not taken.
        """
        queue, seen = list(starts), set(starts)
        for place, wire in enumerate(queue):
            for other in self.neighbours[wire]:
                if other not in seen and (other != barred or place >= len(starts)):
                    seen.add(other)
                    queue.append(other)
                    yield other, wire

    def way(self, starts: list[int], goals: set[int], barred: int = -1) -> list[int]:
        """A shortest one, from the goal back to the start, or nothing."""
        before = {}
        for wire, earlier in self.outwards(starts, barred):
            before[wire] = earlier
            if wire in goals:
                way = [wire]
                while way[-1] in before:
                    way.append(before[way[-1]])
                return way
        return []

    def trees(self, wires: list[int]) -> list[dict[int, int]]:
        """Small trees that join the wires, as far as edges do. Each maps a wire to its parent.

        The root comes first and has the parent −1.
        """
        trees, left = [], set(wires)
        while left:
            tree = {min(left): -1}
            while (left := left - tree.keys()) and (way := self.way(list(tree), left)):
                tree |= zip(way[-2::-1], way[:0:-1], strict=True)
            trees.append(tree)
        return trees

    def rings(self, strengths: Array, guard: Guard) -> list[list[int]]:
        """The shortest through each edge, and a basis of all that keeps to the strongest edges."""
        found: dict[frozenset[int], list[int]] = {}

        def add(ring: list[int]) -> None:
            guard.pay(PER_RING_WIRE * len(ring))
            steps = zip(ring, ring[1:] + ring[:1], strict=True)
            found[frozenset(self.graph.get_edge_data(*step) for step in steps)] = ring

        bridges: Any = rx.bridges(self.graph)
        # The edges along a row of wires with two neighbours each share their shortest ring.
        known = {self.graph.get_edge_data(*bridge) for bridge in bridges}
        for number, (first, second) in enumerate(self.pairs):
            if number not in known:
                add(self.way([first], {second}, second))
                known.update(self._row_through(number))
        tree = rx.minimum_spanning_tree(self.graph, lambda number: -strengths[number])
        for first, second in self.pairs:
            if not tree.has_edge(first, second):
                add(list(rx.dijkstra_shortest_paths(tree, first, second)[second]))
        return list(found.values())

    def _row_through(self, edge: int) -> set[int]:
        row, waiting = {edge}, [edge]
        while waiting:
            for wire in self.pairs[waiting.pop()]:
                if len(self.edges_at[wire]) == 2:
                    waiting += set(self.edges_at[wire]) - row
                    row.update(self.edges_at[wire])
        return row

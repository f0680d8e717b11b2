"""A circuit as layers of gates on the edges of its coupling graph."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import rustworkx as rx

from ...compiler.merged import Merged
from ...compiler.normal import Normal
from ...errors import UnfitError
from ...runtime.types import Array
from ._network import MOST_DEGREE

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
            layers += [([], [])] * (depth == len(layers))
            pair = min(first, second), max(first, second)
            layers[depth][0].append(numbers.setdefault(pair, len(numbers)))
            layers[depth][1].append(matrix if first < second else matrix[_SWAPPED])
        self.pairs, self.layers = list(numbers), [(own, np.array(gates)) for own, gates in layers]
        self.graph = rx.PyGraph()
        self.graph.add_nodes_from(range(self.width))
        self.graph.add_edges_from([(*pair, number) for pair, number in numbers.items()])
        self.neighbours = [sorted(self.graph.neighbors(wire)) for wire in range(self.width)]
        self.degree = max(map(len, self.neighbours))
        if self.degree > MOST_DEGREE:
            raise UnfitError(f"A qubit has gates with more than {MOST_DEGREE} others.")
        self.loops = len(self.pairs) - self.width + rx.number_connected_components(self.graph)

    @cached_property
    def colours(self) -> list[list[int]]:
        """All edges, in sets that share no wire."""
        colours = rx.graph_greedy_edge_color(self.graph)
        return [[k for k in colours if colours[k] == own] for own in sorted({*colours.values()})]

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

    def rings(self, strengths: Array) -> list[list[int]]:
        """The shortest through each edge, and a basis of all that keeps to the strongest edges."""
        if not self.loops:
            return []
        found = [self.way([first], {second}, second) for first, second in self.pairs]
        tree = rx.minimum_spanning_tree(self.graph, lambda number: -strengths[number])
        for first, second in self.pairs:
            if not tree.has_edge(first, second):
                found.append(list(rx.dijkstra_shortest_paths(tree, first, second)[second]))
        edges = [
            frozenset(map(frozenset, zip(own, own[1:] + own[:1], strict=True))) for own in found
        ]
        return list({key: ring for key, ring in zip(edges, found, strict=True) if ring}.values())

"""Lay a graph out in the plane from its distances alone, and find directions to sweep it in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ...runtime.types import Array

LANDMARKS = 8
# A lattice whose edges line up this well has axes of its own, beside those of its outline.
LINED_UP = 0.3


def _component_points(graph: coo_array) -> Array:
    """Classical scaling by the distances to a few far-apart vertices, after Brandes and Pich."""
    nearest, rows = dijkstra(graph, False, 0, unweighted=True), []
    for count in range(min(LANDMARKS, graph.shape[0])):
        rows.append(dijkstra(graph, False, int(nearest.argmax()), unweighted=True))
        nearest = np.minimum(nearest, rows[-1]) if count else rows[-1]
    squares = np.array(rows).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    vectors *= np.sign(np.arange(len(vectors)) @ vectors + 1e-6)
    return vectors[:, :2] @ (np.sqrt(values[:2]) * [1, 1j])


def points_of(width: int, edges: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
    """Each vertex's component, and its place as a complex number. The real axis is the longer."""
    # Before 1.15, SciPy's graph routines take only 32-bit indices.
    first, second = np.array(edges, np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(first)), (first, second)), (width, width)).tocsr()
    _, components = connected_components(graph, False)
    points = np.zeros(width, complex)
    for component in np.flatnonzero(np.bincount(components) > 2):
        members = np.flatnonzero(components == component)
        points[members] = _component_points(graph[members][:, members])
    return components, points


def directions_of(points: Array, edges: Sequence[tuple[int, int]]) -> list[complex]:
    """Both ways along the axes and diagonals: of the lattice if it has any, else the outline."""
    first, second = np.array(edges, int).reshape(-1, 2).T
    steps = points[first] - points[second]
    lining = np.exp(4j * np.angle(steps)).sum() / max(len(steps), 1)
    start = np.angle(lining) / 4 if abs(lining) > LINED_UP else 0
    return np.exp(1j * (start + np.pi / 4 * np.array([0, 4, 2, 6, 1, 5, 3, 7]))).tolist()

"""Circuits on lattices. `python -m benchmarks.lattices` times the counts of shallow ones."""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import count

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from qiskit_mpo import MPOSimulator

Edges = Sequence[Sequence[int]]
SIZES = (8, 16), (15, 27), (26, 47)


def heavy_hex(rows: int, length: int) -> list[list[int]]:
    """Rows of qubits, joined through a qubit at every fourth place. (8, 16) has 156 qubits."""
    edges = [[q, q + 1] for q in range(rows * length) if (q + 1) % length]
    bridges = count(rows * length)
    for row in range(rows - 1):
        for above in range(row * length + 3 - 2 * (row % 2), (row + 1) * length, 4):
            bridge = next(bridges)
            edges += [above, bridge], [bridge, above + length]
    return edges


def by_colour(edges: Edges) -> list[Sequence[int]]:
    """In layers of edges that share no qubit."""
    graph = rx.PyGraph()
    graph.extend_from_edge_list([(first, second) for first, second in edges])
    colours = rx.graph_bipartite_edge_color(graph)
    return [edges[index] for index in sorted(colours, key=colours.get)]


def qaoa(edges: Edges, layers: int) -> QuantumCircuit:
    """With the angles of a linear ramp."""
    circuit = QuantumCircuit(max(map(max, edges)) + 1)
    circuit.h(circuit.qubits)
    for layer in range(layers):
        share = (layer + 0.5) / layers
        for edge in by_colour(edges):
            circuit.rzz(share, *edge)
        circuit.rx(1.2 * (1 - share), circuit.qubits)
    return circuit


def _row(size: tuple[int, int], layers: int, shots: int, limit: float) -> bool:
    """Whether the run ended within the limit."""
    circuit = qaoa(heavy_hex(*size), layers).measure_all(inplace=False)
    start, job = time.perf_counter(), MPOSimulator(seed_simulator=0).run(circuit, shots=shots)
    while not job.in_final_state() and time.perf_counter() - start < limit:
        time.sleep(0.01)
    seconds, cells = time.perf_counter() - start, f"| {circuit.num_qubits} | {layers} | {shots} |"
    if job.cancel():
        print(cells, f"over {limit} s | | |", flush=True)
        return False
    bond = job.result().results[0].metadata["peak_bond_dimension"]
    print(cells, f"{seconds:.1f} s | {1000 * seconds / shots:.1f} ms | {bond} |", flush=True)
    return True


def xxz_quench(width: int, steps: int, xy: float = 0.3, zz: float = 0.15) -> QuantumCircuit:
    """From a Néel state. It conserves the number of ones."""
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for low in [*range(0, width - 1, 2), *range(1, width - 1, 2)] * steps:
        circuit.rxx(xy, low, low + 1)
        circuit.ryy(xy, low, low + 1)
        circuit.rzz(zz, low, low + 1)
    return circuit


def xy_quench(width: int, seed: int = 0, steps: int = 20) -> QuantumCircuit:
    """Free fermions, from a Néel state."""
    circuit = QuantumCircuit(width)
    circuit.rx(np.pi, range(0, width, 2))
    for low in [*range(0, width - 1, 2), *range(1, width - 1, 2)] * steps:
        circuit.rxx(0.5 + 0.01 * seed, low, low + 1)
        circuit.ryy(0.3, low, low + 1)
    return circuit


def main() -> None:
    print("| Qubits | Layers | Shots | Time | For a shot | Bond |\n" + "| --: " * 6 + "|")
    for size in SIZES:
        _row(size, 3, 200, 120)
    for layers in count(4):
        if not _row(SIZES[0], layers, 1000, 60):
            break


if __name__ == "__main__":
    main()

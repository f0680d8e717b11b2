"""How often `target_error` is met: `python -m benchmarks.calibration [--runs N] [--form F]`.

Each run draws a circuit, an observable and a target, and is held against an exact value: from
Aer's state vector, or for free fermions from their orbitals.
"""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit_aer import AerSimulator

from qiskit_mpo import FidelityError, TruncationWarning
from qiskit_mpo.primitives import EstimatorV2

TARGETS = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6
RUNS_PER_CIRCUIT, GRAPH_CAP = 6, 16
# A run with a smaller true error than this share of its target was as good as exact.
EXACT = 1e-5

Edges = list[tuple[int, int]]
Truth = Callable[[SparsePauliOp], float]


class Check(NamedTuple):
    """`error` is the true one, or None if the run declined."""

    family: str
    target: float
    error: float | None
    estimate: float


def _trotter(
    edges: Edges, width: int, rng: np.random.Generator, step: float, steps: int
) -> QuantumCircuit:
    circuit, couplings = QuantumCircuit(width), step * rng.uniform(0.5, 1.5, 4)
    circuit.ry(rng.uniform(0, 1.5), range(width))
    is_ising = rng.random() < 0.6
    for _ in range(steps):
        for edge in edges:
            circuit.rzz(couplings[0], *edge)
            if not is_ising:
                circuit.rxx(couplings[1], *edge)
        circuit.rx(couplings[2], range(width))
        circuit.rz(couplings[3] / 3, range(width))
    return circuit


def _line(width: int) -> Edges:
    return [(low, low + 1) for start in (0, 1) for low in range(start, width - 1, 2)]


def _chain(rng: np.random.Generator) -> QuantumCircuit:
    return _trotter(_line(16), 16, rng, rng.uniform(0.2, 0.8), int(rng.integers(6, 16)))


def _weak(rng: np.random.Generator) -> QuantumCircuit:
    return _trotter(_line(14), 14, rng, rng.uniform(0.02, 0.08), int(rng.integers(60, 120)))


def _grid(rng: np.random.Generator) -> QuantumCircuit:
    edges = list(rx.generators.grid_graph(4, 4).edge_list())
    return _trotter(edges, 16, rng, rng.uniform(0.1, 0.5), int(rng.integers(3, 8)))


def _qaoa(rng: np.random.Generator) -> QuantumCircuit:
    ring, circuit = rng.permutation(16).tolist(), QuantumCircuit(16)
    edges = [
        *zip(ring, ring[1:] + ring[:1], strict=True),
        *rng.permutation(16).reshape(-1, 2).tolist(),
    ]
    circuit.h(range(16))
    for _ in range(rng.integers(1, 4)):
        gamma = rng.uniform(0.2, 0.8)
        for edge in edges:
            circuit.rzz(gamma, *edge)
        circuit.rx(rng.uniform(0.3, 1), range(16))
    return circuit


def _random(rng: np.random.Generator) -> QuantumCircuit:
    circuit = QuantumCircuit(16)
    for edge in _line(16) * int(rng.integers(2, 5)):
        circuit.unitary(random_unitary(4, rng), edge)
    return circuit


def by_vector(circuit: QuantumCircuit) -> tuple[QuantumCircuit, Truth]:
    saving = circuit.copy()
    saving.save_statevector()
    state = Statevector(AerSimulator().run(saving).result().get_statevector())
    return circuit, lambda observable: state.expectation_value(observable).real


def _fermions(rng: np.random.Generator) -> tuple[QuantumCircuit, Truth]:
    """A product of Z is a determinant of the correlations, by Wick's theorem."""
    width, angle = 40, rng.uniform(0.1, 0.3)
    circuit, orbitals = QuantumCircuit(width), np.eye(width, dtype=complex)[:, ::2]
    hop = np.cos(angle) * np.eye(2) - 1j * np.sin(angle) * np.eye(2)[::-1]
    circuit.x(range(0, width, 2))
    for low, high in _line(width) * int(rng.uniform(0.8, 1.5) / angle):
        circuit.rxx(angle, low, high)
        circuit.ryy(angle, low, high)
        orbitals[low : high + 1] = hop @ orbitals[low : high + 1]
    parities = np.eye(width) - 2 * orbitals @ orbitals.conj().T

    def truth(observable: SparsePauliOp) -> float:
        terms = observable.to_sparse_list()
        return sum(
            c * np.linalg.det(parities[np.ix_(qubits, qubits)]) for _, qubits, c in terms
        ).real

    return circuit, truth


FAMILIES: dict[str, Callable[[np.random.Generator], tuple[QuantumCircuit, Truth]]] = {
    "Trotter, chain": lambda rng: by_vector(_chain(rng)),
    "Trotter, weak steps": lambda rng: by_vector(_weak(rng)),
    "Trotter, grid": lambda rng: by_vector(_grid(rng)),
    "QAOA": lambda rng: by_vector(_qaoa(rng)),
    "Random brickwork": lambda rng: by_vector(_random(rng)),
    "Free fermions, 40 qubits": _fermions,
}


def _heavy_hex(rng: np.random.Generator) -> Edges:
    """One ring with its tails, or two rings."""
    ring = [(q, (q + 1) % 12) for q in range(12)]
    if rng.random() < 0.8:
        return ring + [(2 * k, 12 + k) for k in range(rng.integers(1, 7))]
    return [*ring, (0, 12), *((q, q + 1) for q in range(12, 20)), (20, 2)]


GRAPHS: dict[str, Callable[[np.random.Generator], Edges]] = {
    "Heavy-hex patches": _heavy_hex,
    "Rings": lambda rng: list(rx.generators.cycle_graph(rng.integers(12, 17)).edge_list()),
    "Ladders": lambda rng: list(rx.generators.grid_graph(2, rng.integers(6, 9)).edge_list()),
    "Trees": lambda rng: [((q - 1) // 2, q) for q in range(1, rng.integers(12, 18))],
    "Grids": lambda rng: list(rx.generators.grid_graph(rng.integers(3, 5), 4).edge_list()),
}


def _on_graph(name: str, rng: np.random.Generator) -> tuple[QuantumCircuit, Truth]:
    """Trotter steps, kicks near a Clifford angle, or QAOA."""
    edges, kind = GRAPHS[name](rng), rng.integers(3)
    width = max(map(max, edges)) + 1
    if not kind:
        return by_vector(_trotter(edges, width, rng, rng.uniform(0.1, 0.5), rng.integers(2, 9)))
    circuit = QuantumCircuit(width)
    circuit.ry(np.pi / 2 * (kind - 1), range(width))
    angles = -np.pi / 2 if kind == 1 else rng.uniform(0.2, 0.8), rng.uniform(0.1, 1.5 / kind)
    for _ in range(rng.integers(2, 9 if kind == 1 else 5)):
        for edge in edges:
            circuit.rzz(angles[0], *edge)
        circuit.rx(angles[1], range(width))
    return by_vector(circuit)


ON_GRAPHS = {name: partial(_on_graph, name) for name in GRAPHS}


def _observable(rng: np.random.Generator, width: int, letters: str) -> SparsePauliOp:
    """One qubit, a pair, a mean over all, or a string over half or all of them."""
    low, letter = int(rng.integers(width - 1)), str(rng.choice(list(letters)))
    length = int(rng.choice([width // 2, width]))
    choices = [
        [(letter, [low], 1)],
        [(2 * letter, [low, low + 1], 1)],
        [(letter, [qubit], (-1) ** qubit / width) for qubit in range(width)],
        [(letter * length, range(length), 1)],
    ]
    return SparsePauliOp.from_sparse_list(choices[rng.integers(len(choices))], width)


def calibrate(runs: int, seed: int = 0, form: str = "mps") -> Iterator[Check]:
    families = ON_GRAPHS if form == "graph" else FAMILIES
    names = list(families)
    for number in range(-(-runs // RUNS_PER_CIRCUIT)):
        rng, family = np.random.default_rng([seed, number]), names[number % len(names)]
        circuit, truth = families[family](rng)
        for target in TARGETS:
            observable = _observable(
                rng, circuit.num_qubits, "Z" if "fermions" in family else "XZZ"
            )
            options = {"backend_options": {"form": form, "target_error": target}}
            if form == "graph":
                options["backend_options"]["matrix_product_state_max_bond_dimension"] = GRAPH_CAP
            try:
                with warnings.catch_warnings(action="ignore", category=TruncationWarning):
                    data = (
                        EstimatorV2(options=options).run([(circuit, observable)]).result()[0].data
                    )
                yield Check(family, target, abs(data.evs - truth(observable)), float(data.stds))
            except FidelityError:
                yield Check(family, target, None, 0.0)


def row(name: str, runs: list[Check]) -> str:
    """The median is that of the estimate over the true error, where the run was not exact."""
    answered = [run for run in runs if run.error is not None]
    shares = [run.error / run.target for run in answered]
    ratios = [run.estimate / run.error for run in answered if run.error > EXACT * run.target]
    cells = len(runs), len(runs) - len(answered), sum(share > 1 for share in shares)
    median = f"{np.median(ratios):.0f}" if ratios else ""
    return f"| {name} | {' | '.join(map(str, cells))} | {max(shares, default=0):.2f} | {median} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=540)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--form", default="mps")
    arguments = parser.parse_args()
    runs, by_family = (
        list(calibrate(arguments.runs, arguments.seed, arguments.form)),
        defaultdict(list),
    )
    for run in runs:
        by_family[run.family].append(run)
    print(
        "| Circuits | Runs | Declined | Missed | Worst error / target | Median estimate / error |"
    )
    print("| --- | --: | --: | --: | --: | --: |")
    for name, listed in (by_family | {"All": runs}).items():
        print(row(name, listed))


if __name__ == "__main__":
    main()

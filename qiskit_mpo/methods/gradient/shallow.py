"""A circuit so shallow that its MPS needs no truncation is differentiated core by core.

H|ψ⟩ is never formed, so this costs about two energies. The bonds double with each layer.
"""

from __future__ import annotations

import numpy as np

from ...errors import UnfitError
from ...execution.outcome import Outcome
from ...runtime._guard import Guard
from ...runtime.types import COMPLEX_BYTES, Array
from ...states.accuracy import Accuracy
from ..protocol import Question
from ._paths import MOST_BITS, Paths
from .adjoint import Adjoint
from .energy import AFTER, BEFORE, Energy, energy_in_parts

# The nanoseconds of Python for a site and a gate, of a move on one path, and of a complex product.
PER_SITE, PER_GATE, PER_MOVE, PER_PRODUCT = 40_000, 1500, 8, 0.15


def _acted(core: Array, operator: Array, environment: Array) -> Array:
    """(left, in, right) · (rank, out, in, rank') · (right, rank', bra) -> (left·rank, out·bra)."""
    left, _, right = core.shape
    joined = core.reshape(-1, right) @ environment.reshape(right, -1)
    matrix = operator.reshape(2 * len(operator), -1)
    return (matrix @ joined.reshape(left, matrix.shape[1], -1)).reshape(left * len(operator), -1)


def _closed(acted: Array, core: Array) -> Array:
    """The environment one site further, with legs (ket·rank, bra)."""
    return acted @ core.reshape(len(core), -1).conj().T


def _add_images(images: list[Array], cores: list[Array], energy: Energy, guard: Guard) -> None:
    """To each core's image add H|ψ⟩, as all the other cores see it."""
    operators = [energy.core(site) for site in range(len(cores))]
    ends = np.eye(2, dtype=complex)[:, :, None]
    lefts = [ends[BEFORE]]
    for core, operator in zip(cores[:-1], operators, strict=False):
        guard.check()
        mirrored = core.T.copy()
        lefts.append(_closed(_acted(mirrored, operator.transpose(3, 1, 2, 0), lefts[-1]), mirrored))
    right = ends[AFTER]
    for image, core, operator in zip(images[::-1], cores[::-1], operators[::-1], strict=True):
        guard.check()
        acted = _acted(core, operator, right)
        image += (lefts.pop().T @ acted).reshape(image.shape)
        right = _closed(acted, core)


class ShallowGradient(Adjoint):
    name, forms = "shallow chain", ("auto", "mps")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit = question.circuit
        if not all(is_diagonal for _, is_diagonal in circuit.census.others):
            raise UnfitError("It takes no matrix on more than two qubits.")
        self.work = 2 * PER_SITE * circuit.gates.width + 2 * PER_GATE * len(circuit.gates)
        self._paths: Paths | None = None

    def study(self) -> None:
        circuit, settings = self.question.circuit, self.question.settings
        wires = self.wires_by_site()
        orders = [wires, wires[::-1]] if settings.qubit_order == "auto" else [wires]
        self.guard.pay(PER_GATE * len(circuit.gates))
        tried = [(Paths(circuit.gates, np.argsort(order).tolist()), order) for order in orders]
        paths, self._wires = min(tried, key=lambda pair: sum(8**bits for bits in pair[0].bits))
        if 2 * max(paths.bits) > MOST_BITS or 2 ** max(paths.bits) > settings.truncation.max_bond:
            raise UnfitError(f"Without truncation a bond would have {max(paths.bits)} bits.")
        sites = np.argsort(self._wires)[circuit.ends].tolist()
        self._parts = energy_in_parts(self.observables, sites, self.guard)
        bonds = 2.0 ** np.array(paths.bits)
        listed = [[part.rank(cut) for cut in range(len(bonds))] for part in self._parts]
        ranks = np.reshape(listed, (-1, len(bonds)))
        left, right = bonds[:-1], bonds[1:]
        products = 5 * ranks[:, 1:] * left * right * (left + right + 4 * ranks[:, 1:])
        moves = 3 * left * 2.0 ** np.array(paths.sent) @ paths.lengths
        self.work = PER_SITE * (len(ranks) + 1) * len(left) + PER_MOVE * moves
        self.work += PER_PRODUCT * products.sum()
        environments = ranks.max(axis=0, initial=0) * bonds**2
        self.memory = COMPLEX_BYTES * (
            4 * left @ right + environments.sum() + 5 * environments.max()
        )
        self._paths = paths

    def run(self) -> Outcome:
        self.study()
        self.report(self.work)
        assert self._paths
        paths, guard = self._paths, self.guard
        guard.require(self.memory)
        guard.pay(self.work)
        bonds = [1 << bits for bits in paths.bits]
        cores = [paths.core(site, guard) for site in range(len(self._wires))]
        images, probes = list(map(np.zeros_like, cores)), np.zeros(self.slopes.probes)
        self.question.engine.tune_blas(4 * max(bonds))
        for part in self._parts:
            _add_images(images, cores, part, guard)
        self.question.engine.tune_blas(0)
        for site, image in enumerate(images):
            paths.pull_back(site, image, probes, guard)
        accuracy = Accuracy.of(self.question.trial.all_shots, 1, 0, 0, max(bonds), 0, bonds[1:-1])
        return self.outcome(probes, accuracy, "mps", self._wires)

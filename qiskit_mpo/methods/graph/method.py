"""The bid of the network, and its ladder of bond caps.

The weight that it keeps does not show its error. That is estimated from the change between two
caps, the weight lost near each term, and the loops. docs/accuracy.md has its coverage.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...compiler.chain import compiling_work
from ...errors import MemoryLimitError, UnfitError, UnmetError
from ...execution.outcome import Outcome
from ...operators.channel import Channel
from ...reader.steps import Measure, Reset
from ...runtime._tuning import TUNING
from ...runtime.lazy import cached_property
from ...runtime.meter import Meter
from ...runtime.types import Array
from ...states.accuracy import Accuracy
from ...states.observables import LETTER_MATRICES, LETTERS
from ..expectations import LastValues
from ..protocol import Bid, Question
from ..tolerance import best_values
from ._network import Network
from .lattice import Lattice
from .loops import PROBES, Loops
from .messages import QUBIT, Inputs, Tensors

# The error counts so many times the last change, the weight lost nearby, and the loops.
CHANGE, LOSS, LOOPS = 2.0, 2.0, 2.0
# A loss counts less by this factor for each edge between it and a term.
FADING = 0.4
# The change is scaled by the fall in the loss, within these limits.
LEAST_FALL, MOST_FALL = 0.1, 3.0
# The loops of several terms may cancel at first order, but this share of them is counted anyway.
UNCANCELLED = 0.1
# The spread of the loops' probes counts in full at first, and less by the root of their batches.
MOST_BATCHES = 8
# A weight may go whatever the cap, if its root is under this share of the tolerance.
FAINT = 0.03
# The first cap. It grows as if the error fell with its square, with a margin and within limits.
FIRST_CAP, GROWTHS, MARGIN = 4, (1.3, 2), 1.25
# The messages are renewed until their weights move by this share of the tolerance, or so often.
SETTLED, MOST_RENEWALS = 0.02, 8
# The nanoseconds of Python around the graph, of a gate at the least, and of a product.
PER_STUDY, PER_GATE, PER_TERM = 500_000, 12_000, 100_000
# Without a tolerance it wins only on a tree, which is seldom, so its guess is so many times more.
ONLY_ON_TREES = 30
# From this cap on the loops end the climb, if they are so many times too large.
LOOPS_FROM, HOPELESS = 16, 4
# The nanoseconds of the loops' probes for an edge and for a product, at the least.
PER_PROBED_EDGE, PER_PROBED_TERM = 300_000, 300_000
# On heavy hex, light cones outgrow any exact method from so many gates for each edge on. The other
# methods only find that out as they run, so from there the forecast is lowered, by up to the second
# figure.
WIDE_FROM, MOST_FAVOUR = 2, 8
# A loss this faded is left out. Each ring of wires up to there takes so many nanoseconds.
UNFELT, PER_RING = 1e-6, 200_000


def _incidence(groups: Sequence[Sequence[int]], width: int) -> Any:
    """A sparse matrix that is true where the group of a row holds the wire of a column."""
    wires = np.fromiter(itertools.chain(*groups), int)
    starts = np.cumsum([0, *map(len, groups)])
    return csr_array((np.ones(len(wires), bool), wires, starts), (len(groups), width))


@dataclass
class _Rung:
    """`means` and `losses` are by product.

    Each of the `batches` has, by observable, the loops' first order by probe, and the rest.
    """

    cap: int
    tensors: Tensors
    means: list[list[float]]
    losses: Array
    accuracy: Accuracy
    is_capped: bool
    batches: list[tuple[Array, Array]] = field(default_factory=list)

    @property
    def products(self) -> Array:
        return np.array(list(map(math.prod, self.means)), float)


class Graph(Bid):
    name, forms = "network on the coupling graph", ("auto", "graph")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._values, circuit = LastValues(question), question.circuit
        if circuit.kinds & {Channel, Measure, Reset}:
            raise UnfitError("It cannot follow noise, measurements or resets.")
        if circuit.written is None:
            raise UnfitError("It takes all light cones at once.")
        self._is_forced = question.settings.form == "graph"
        self._tolerance = question.trial.tolerance
        self._least = compiling_work(circuit) + PER_TERM * self._values.terms
        self._studying = PER_STUDY + 4 * compiling_work(circuit) + PER_GATE / 3 * circuit.size
        self.work = self._studying * (2 if self._tolerance else ONLY_ON_TREES)
        self._is_evolving, self._favour = False, 1.0

    @cached_property
    def _lattice(self) -> Lattice:
        self.guard.pay(self._studying)
        return Lattice(self.question.circuit)

    def study(self) -> None:
        lattice = self._lattice
        if not self._is_forced and lattice.degree <= 2 and not lattice.loops:
            raise UnfitError("The graph is a chain.")
        if not (self._is_forced or self._tolerance) and lattice.loops:
            raise UnfitError("On a graph with loops it is not exact, and needs a target error.")
        if lattice.loops:
            self._least += (
                PER_PROBED_EDGE * len(lattice.pairs) + PER_PROBED_TERM * self._values.terms
            )
        if lattice.loops and lattice.degree == 3:
            depth = lattice.gates / len(lattice.pairs)
            self._favour = 2 ** min(max(depth - WIDE_FROM, 0), math.log2(MOST_FAVOUR))
        self.work = (self._least + PER_GATE * lattice.gates) / self._favour

    def planned_work(self) -> tuple[float, bool]:
        return PER_GATE * self._lattice.gates / 4, True

    @cached_property
    def _terms(self) -> list[tuple[list[dict[int, int]], Inputs]]:
        """For each product, its trees and its operators."""
        terms: list[tuple[list[dict[int, int]], Inputs]] = []
        ends, turns = self.question.circuit.ends, self._lattice.turns
        for letters, qubits in self._values.observables.products[0]:
            self.guard.pay(PER_TERM / 10 * len(letters) ** 1.5)
            operators = {}
            for letter, wire in zip(letters, [ends[qubit] for qubit in qubits], strict=True):
                matrix = turns[wire].conj().T @ LETTER_MATRICES[LETTERS.index(letter)] @ turns[wire]
                operators[wire] = {QUBIT: matrix.T[None]}
            terms.append((self._lattice.trees(list(operators)), operators))
        return terms

    @cached_property
    def _nearness(self) -> Any:
        """How much the loss on each edge counts for each product, as a sparse matrix."""
        lattice = self._lattice
        wires_of_edges = _incidence(lattice.pairs, lattice.width)
        adjacent = wires_of_edges.T @ wires_of_edges
        supports = [[wire for tree in trees for wire in tree] for trees, _ in self._terms]
        front = reached = _incidence(supports, lattice.width)
        nearness = csr_array((len(supports), len(lattice.pairs)))
        share = 1.0
        while front.nnz and share >= UNFELT:
            self.guard.pay(PER_RING + 50 * reached.nnz)
            self.guard.require_output(100 * reached.nnz, "Weighing the losses", "Ask for less.")
            nearness = nearness.maximum(share * (front @ wires_of_edges.T))
            front = front @ adjacent > reached
            reached, share = reached + front, FADING * share
        return nearness

    def revise(self, meter: Meter) -> None:
        if self._is_evolving:
            self.work = (self._least + meter.work_left(self._lattice.gates, 2)) / self._favour
        elif self._favour == 1:
            super().revise(meter)

    @cached_property
    def _fineness(self) -> float:
        """The error that each product may have."""
        return min(self._values.product_tolerance(), 1) if self._tolerance else 1e-8

    def _evolved(self, cap: int) -> Network:
        lattice, threshold = self._lattice, self.question.settings.truncation.threshold
        if self._tolerance:
            threshold = max(threshold, (FAINT * self._fineness) ** 2)
        network = Network(lattice.width, lattice.pairs, threshold, self.question.engine)
        self.guard.meter.restart_rate()
        self._is_evolving = True
        for edges, gates in lattice.layers:
            network.apply(edges, gates, cap)
        self._is_evolving = False
        for _ in range(MOST_RENEWALS if lattice.pairs else 0):
            for edges in lattice.colours:
                network.apply(edges, None, cap)
            if network.losses()[1].max() < SETTLED * self._fineness:
                break
        return network

    def _climb(self, cap: int) -> _Rung:
        lattice, network = self._lattice, self._evolved(cap)
        values = dict(zip(lattice.pairs, network.values(), strict=True))
        edges, arrays = zip(*network.tensors(), strict=True)
        sides = [
            [QUBIT, *(sum(lattice.pairs[k]) - w for k in incident)]
            for w, incident in enumerate(edges)
        ]
        both = values | {(second, first): schmidt for (first, second), schmidt in values.items()}
        tensors, (lost, moved) = Tensors(list(arrays), sides, both, self.guard), network.losses()
        means = [
            [
                (tensors.contract(tree, operators) / tensors.contract(tree)).real.item()
                for tree in trees
            ]
            for trees, operators in self._terms
        ]
        losses = self._nearness @ (LOSS * lost + moved)
        # A faint weight may matter by its amplitude, which no change of the cap would show.
        losses = np.maximum(losses, np.minimum(np.sqrt(losses), FAINT * self._fineness))
        # On a tree each cut sees the true weights, for as long as next to nothing has been dropped.
        angle = math.sqrt(lost.sum() * (lattice.gates + MOST_RENEWALS * len(lost)))
        bound = angle**2 if not lattice.loops and angle < 1e-4 else 1.0
        bonds = [1] * (self.question.circuit.reading.qubits - 1)
        accuracy = Accuracy.of(
            self.question.trial.all_shots, math.exp(-lost.sum()), bound, lost.sum(),
            network.peak_bond, lattice.gates, bonds,
        )  # fmt: skip
        return _Rung(cap, tensors, means, losses, accuracy, network.peak_bond >= cap)

    def _summed(self, errors: Array) -> Array:
        """From the products' errors to the observables'. None can be off by more than 2."""
        return abs(self._values.observables.products[1]) @ np.minimum(errors, 2)

    def _truncation_error(self, rung: _Rung, earlier: _Rung | None) -> Array:
        if not rung.is_capped:
            return self._summed(rung.losses)
        if not earlier:
            return self._summed(np.maximum(rung.losses, 2 if rung.accuracy.discarded_weight else 0))
        change = self._values.observables.products[1] @ (rung.products - earlier.products)
        now, before = self._summed(rung.losses), self._summed(earlier.losses)
        fall = np.clip(now / np.maximum(before - now, 1e-100), LEAST_FALL, MOST_FALL)
        return np.maximum(CHANGE * fall * abs(change), now)

    def _probe_loops(self, rung: _Rung) -> None:
        loops = Loops(rung.tensors, self._lattice, self._fineness, len(rung.batches), self.guard)
        shifts = np.zeros((len(self._terms), PROBES), complex)
        higher = np.zeros(len(shifts))
        for index, (trees, operators) in enumerate(self._terms):
            for tree, mean in zip(trees, rung.means[index], strict=True):
                first, rest = loops.shifts(tree, operators, mean)
                shifts[index] += first
                higher[index] += rest
        apart = np.sqrt((abs(shifts) ** 2).mean(axis=1))
        higher += apart * np.minimum(UNCANCELLED + apart, 1)
        rung.batches.append((self._values.observables.products[1] @ shifts, self._summed(higher)))

    def _loop_error(self, rung: _Rung, room: Array | float = math.inf) -> Array:
        """More probes are sent for as long as it is only their spread that leaves no `room`."""
        if not self._lattice.loops:
            return np.zeros(self._values.observables.count)
        if not rung.batches:
            self._probe_loops(rung)
        while True:
            shifts, highers = zip(*rung.batches, strict=True)
            probes, higher, count = np.hstack(shifts), np.mean(highers, axis=0), len(shifts)
            square, spread = abs(probes.mean(axis=1)) ** 2, probes.var(axis=1)
            error = LOOPS * np.sqrt(square + spread / count) + higher
            signal = np.maximum(square - spread / probes.shape[1], 0)
            at_best = LOOPS * np.sqrt(signal + spread / MOST_BATCHES) + higher
            if np.all(error <= room) or np.any(at_best > room) or count == MOST_BATCHES:
                return error
            self._probe_loops(rung)

    def _once(self) -> tuple[_Rung, Array]:
        rung = self._climb(self.question.settings.truncation.max_bond)
        is_cut = rung.is_capped and rung.cap > 1
        errors = self._truncation_error(rung, self._climb(rung.cap // 2) if is_cut else None)
        return rung, errors + self._loop_error(rung)

    def _up_the_ladder(self) -> tuple[_Rung, Array]:
        top = self.question.settings.truncation.max_bond
        allowed, loops = self._values.tolerances(), None
        rungs = [self._climb(min(FIRST_CAP, max(top // 2, 1)))]
        while True:
            rung = rungs[-1]
            errors = self._truncation_error(rung, rungs[0] if len(rungs) > 1 else None)
            is_last = not rung.is_capped or rung.cap >= top
            if is_last or np.all(errors <= allowed):
                loops = self._loop_error(rung, allowed - errors)
                errors = errors + loops
                if np.all(errors <= allowed):
                    return rung, errors
                loops = self._loop_error(rung, allowed)
            elif loops is None and rung.cap >= LOOPS_FROM:
                loops = self._loop_error(rung) / HOPELESS
            if loops is not None and np.any(loops > allowed):
                return self._unmet(rung, errors + loops, "on a graph with such loops")
            if is_last:
                return self._unmet(rung, errors, "under the bond cap and the threshold")
            growth = np.clip(MARGIN * np.sqrt((errors / allowed).max()), *GROWTHS)
            try:
                rungs[:] = rung, self._climb(min(math.ceil(growth * rung.cap), top))
            except MemoryLimitError:
                return self._unmet(rung, errors, "under the memory limit")

    def _unmet(self, rung: _Rung, errors: Array, why: str) -> tuple[_Rung, Array]:
        """Only a forced run that was merely permitted an error still answers."""
        if self._is_forced and not self.question.settings.target_error:
            return self._once()
        means = self._values.observables.products[1] @ rung.products
        shown = slice(None, None, 1 if self.question.trial.observables else 2)  # Saves add squares.
        raise UnmetError(
            f"The target error cannot be met {why}, at bond dimension {rung.accuracy.peak_bond}. "
            f"{best_values(means[shown], errors[shown])} Allow a larger error."
        )

    def run(self) -> Outcome:
        self.study()
        self.report(self.work)
        rung, errors = self._up_the_ladder() if self._tolerance else self._once()
        accuracy = rung.accuracy
        is_exact = not self._lattice.loops and accuracy.loss_bound < 1
        if not (self._is_forced or self._tolerance or is_exact):
            raise UnfitError("Under a cap or a threshold, the chain knows its loss better.")
        TUNING.note("graph")
        means = self._values.observables.products[1] @ rung.products
        is_told = bool(self._tolerance)
        shown = np.zeros_like(errors) if is_told or is_exact else errors
        outcome = self._values.outcome(means, shown, errors if is_told else None, accuracy, "graph")
        outcome.is_bound = False
        if shown.any():
            outcome.details = {"error_estimate": float(shown.max()), "error_is_bound": False}
        return outcome

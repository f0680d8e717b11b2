"""The chain in blocks, for as long as a circuit conserves charges, and a plain one from there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...compiler._group import group
from ...compiler._simplify import simplify
from ...compiler.chain import compiling_work, wires_by_site
from ...compiler.merged import Merged
from ...compiler.normal import Normal, pruned
from ...errors import UnfitError
from ...execution.outcome import Outcome
from ...reader.saves import saves_unitary
from ...reader.steps import LoadMixture
from ...runtime._tuning import TUNING
from ...runtime.lazy import cached_property
from ...runtime.meter import Meter
from ...runtime.types import Array
from ..branching import branches_of
from ..choose import choose
from ..protocol import Bid, Quality, Question
from ..tolerance import may_spend
from .evolve import SparseEvolution
from .labels import Conserving, conserving
from .search import PER_FRESH, PER_GATE, Search

# Few circuits conserve a charge, so the forecast holds so many times what a vain search costs. That
# part fades as charges outlive a few layers, or the whole light cone.
SELDOM, FEW_LAYERS = 24, 3
# Until the blocks have grown, the forecast holds so many times the least work.
HOPEFUL_FACTOR = 3
# Blocks pay from about this bond on. Beyond it the bonds' growth slows them less than it does a
# plain chain, and the forecast is lowered for that, by up to the second figure. Up to the third,
# in qubits, the rival is the state vector, whose price is certain.
PAYING_BOND, MOST_FAVOUR, FAVOURED_BEYOND = 16, 8, 28
# While the bonds grow, the latest rate understates what is left by up to this factor.
GROWING = 2.5
# The least nanoseconds for a gate in blocks, and the share of the gates that must conserve.
PER_SPARSE_GATE, LEAST_SHARE = 15_000, 0.1
# Gates in blocks are not fused, so the user's order has less in its favour than on a plain chain.
CLEAR_STRAIN = 0.97


class ChargedChain(Bid):
    """Once it is studied, `charges` has the qubits that carry each."""

    name, forms = "chain with conserved charges", ("auto", "mps")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit = question.circuit
        if circuit.written is None or circuit.reading.parents or question.observer:
            raise UnfitError("It is for whole circuits.")
        if circuit.reading.saves_tableau or LoadMixture in circuit.kinds or may_spend(question):
            raise UnfitError("It is for what a single run of the chain can answer.")
        if any(map(saves_unitary, circuit.steps)):
            raise UnfitError("It follows a state, and no operator.")
        branches = branches_of(question, question.chances or {})
        if question.wants_values and not branches.is_one:
            self.quality = Quality.SAMPLED
        gates = circuit.census.phases / 2 + circuit.census.pairs
        searching = 7 * compiling_work(circuit) + 2 * PER_FRESH * circuit.width
        self._least = searching + (PER_GATE + PER_SPARSE_GATE) * gates
        self._hope, self._risk = HOPEFUL_FACTOR * self._least * branches.mean, SELDOM * searching
        self.work = self._hope + self._risk
        self.charges: list[list[int]] = []
        # While the blocks evolve: their peak bond, the cuts to cross, and the share that is done.
        self._progress: Callable[[], tuple[int, float, float]] | None = None
        self._bond = 1

    @cached_property
    def _whole(self) -> Normal:
        """The usual normal form cuts into conserving gates, at the start and at the light cone."""
        circuit = self.question.circuit
        assert circuit.written
        # Even a search that ends soon takes a few layers, and is not begun for less.
        self.guard.pay(3 * compiling_work(circuit) + 2 * PER_FRESH * circuit.width)
        gates, ends, _, _ = simplify(circuit.written, False)
        steps = [circuit.reading.steps[index] for index in gates.step_indices()]
        return Normal(circuit.reading, gates, ends, steps)

    @cached_property
    def _search(self) -> Search:
        whole, observed = self._whole, self.question.circuit.observed
        self.guard.pay(4 * compiling_work(whole))
        self._merged = merged = Merged.of(whole.gates, whole.reading)
        seen = [*whole.reading.final.moved(whole.ends).places, *(whole.ends[q] for q in observed)]
        self._cone = merged.cone(range(whole.gates.width) if merged.rest else seen)
        wires = [merged.wires[k] for k in self._cone]
        matrices = [merged.matrices[k] for k in self._cone]
        return Search(wires, matrices, whole.gates.width, self.guard)

    @cached_property
    def _found(self) -> Conserving:
        search, width = self._search, self._whole.gates.width
        convincing = max(min(FEW_LAYERS * width, len(self._cone)), 1)
        while search.advance():
            share = min(len(search.passages) / convincing, 1)
            self.work = self._hope + self._risk * (1 - share) ** 2
        least = LEAST_SHARE * (len(self._cone) + len(self._merged.rest) / 8)
        # Any gate on a fresh wire conserves something.
        telling = sum(not any(passage.fresh) for passage in search.passages[: search.length])
        is_long = telling > max(least, min(width, len(self._cone)) / 2)
        found = None
        if is_long:
            self.guard.pay(PER_GATE / 3 * search.length)
            found = conserving(search, width)
        if not (found and found.carriers):
            raise UnfitError("The circuit conserves no charge for long.")
        return found

    def study(self) -> None:
        qubits = {wire: qubit for qubit, wire in enumerate(self._whole.ends)}
        carriers = self._found.carriers
        self.charges = sorted(sorted(map(qubits.__getitem__, wires)) for wires in carriers)

    def planned_work(self) -> tuple[float, bool]:
        return self._least / HOPEFUL_FACTOR, True

    def facts(self) -> dict[str, Any]:
        return {"charges": self.charges}

    def _rest(self) -> tuple[Normal, Array]:
        """The gates that are left for the plain chain, and the turns that come before them."""
        whole, merged, found = self._whole, self._merged, self._found
        left = set(self._cone).difference(self._cone[k] for k in found.members)
        indices = [index for k in sorted(left) for index in merged.members[k]]
        gates = whole.gates.picked([*indices, *(merged.left if left else ()), *merged.rest])
        rest = pruned(whole.reading, gates, whole.ends, self.question.circuit.observed)
        return rest, found.turns if left else merged.turns @ found.turns

    def revise(self, meter: Meter) -> None:
        if self._progress:
            bond, cuts, _ = self._progress()
            left = meter.work_left(cuts, GROWING if bond > self._bond else 1)
            favour = MOST_FAVOUR if self.question.circuit.width > FAVOURED_BEYOND else 1
            factor = min(max(PAYING_BOND / bond, 1 / favour), HOPEFUL_FACTOR)
            self.work, self._bond = factor * left, bond
        elif meter.inner:
            self.work, self.quality = meter.inner

    def share_done(self, spent: float) -> float:
        progress = self._progress
        return progress()[2] if progress else super().share_done(spent)

    def run(self) -> Outcome:
        self.study()
        question, whole, found = self.question, self._whole, self._found
        self.guard.pay(compiling_work(whole))
        settings, truncation = question.settings, question.settings.truncation
        wires = wires_by_site(
            whole, group(whole.gates), self.guard, settings.qubit_order, truncation.max_bond,
            clear_strain=CLEAR_STRAIN,
        )  # fmt: skip
        sites = {wire: site for site, wire in enumerate(wires)}
        gates = [gate._replace(places=[sites[w] for w in gate.places]) for gate in found.gates]
        labels, (rest, turns) = [found.labels[wire] for wire in wires], self._rest()
        later_cuts = rest.census.phases + rest.census.pairs
        blocks = SparseEvolution(
            gates, labels, turns[wires], later_cuts, truncation, question.engine
        )
        self.guard.meter.restart_rate()
        self._progress = blocks.progress
        try:
            blocks.finish()
        finally:
            self._progress = None
        settings = replace(settings, form="mps", qubit_order=wires)
        outcome = choose(self.part(rest, settings=settings, start=blocks.write))
        TUNING.note("charges")
        outcome.details["conserved_charges"] = self.charges
        return outcome

"""The chain in blocks, for as long as a circuit conserves charges, and a plain one from there."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from ...compiler._group import group
from ...compiler._simplify import simplify
from ...compiler.chain import chain_program, compiling_work, wires_by_site
from ...compiler.merged import Merged
from ...compiler.normal import Normal, pruned
from ...compiler.program import Program
from ...errors import MemoryLimitError, UnfitError
from ...execution.outcome import Outcome
from ...reader.saves import saves_unitary
from ...runtime._tuning import TUNING
from ...runtime.meter import Meter
from ...states.protocol import State
from ..chain.method import GROWING, Chain
from ..protocol import Question
from .evolve import SparseEvolution
from .labels import Conserving, conserving
from .search import PER_FRESH, PER_GATE, Search

# The search is doubted so much at first. That falls to the second figure as charges outlive a few
# layers, or the whole light cone.
DOUBT, HOPEFUL_DOUBT, FEW_LAYERS = 40, 3, 3
# Blocks pay from about this bond on. Beyond it they are favoured, by up to the second figure.
PAYING_BOND, MOST_FAVOUR = 16, 8
# The least nanoseconds for a gate in blocks, and the share of the gates that must conserve.
PER_SPARSE_GATE, LEAST_SHARE = 15_000, 0.1

# Gates in blocks are not fused, so the user's order has less in its favour than on a plain chain.
CLEAR_STRAIN = 0.97


class ChargedChain(Chain):
    """Once it is studied, `charges` has the qubits that carry each."""

    name = "chain with conserved charges"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit = question.circuit
        if circuit.written is None or circuit.reading.parents or question.observer:
            raise UnfitError("It is for whole circuits.")
        if any(map(saves_unitary, circuit.steps)):
            raise UnfitError("It follows a state, and no operator.")
        self._plain_work, self.doubt = self.work, DOUBT
        gates = circuit.census.phases / 2 + circuit.census.pairs
        self.work += 2 * compiling_work(circuit) + 2 * PER_FRESH * circuit.width
        self.work += (PER_GATE + PER_SPARSE_GATE) * gates
        self.charges: list[list[int]] = []
        self._is_evolving = False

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
            self.doubt = DOUBT * (HOPEFUL_DOUBT / DOUBT) ** share
        least = LEAST_SHARE * (len(self._cone) + len(self._merged.rest) / 8)
        # Any gate on a fresh wire conserves something.
        telling = sum(not any(own.fresh) for own in search.passages[: search.length])
        is_long = telling > max(least, min(width, len(self._cone)) / 2)
        self.guard.pay(PER_GATE / 3 * search.length * is_long)
        found = conserving(search, width) if is_long else None
        if not (found and found.carriers):
            raise UnfitError("The circuit conserves no charge for long.")
        return found

    def study(self) -> None:
        qubits = {wire: qubit for qubit, wire in enumerate(self._whole.ends)}
        self.charges = sorted(sorted(map(qubits.__getitem__, own)) for own in self._found.carriers)

    def _compile(self) -> Program:
        """Of the gates that are left for the plain chain."""
        whole, merged, settings = self._whole, self._merged, self.question.settings
        self.guard.pay(compiling_work(whole))
        cap, order = settings.truncation.max_bond, settings.qubit_order
        self._wires = wires_by_site(
            whole, group(whole.gates), self.guard, order, cap, clear_strain=CLEAR_STRAIN
        )
        left = set(self._cone).difference(self._cone[k] for k in self._found.members)
        indices = [index for k in sorted(left) for index in merged.members[k]]
        self._turns = self._found.turns if left else merged.turns @ self._found.turns
        gates = whole.gates.picked([*indices, *(merged.left if left else ()), *merged.rest])
        rest = pruned(whole.reading, gates, whole.ends, self.question.circuit.observed)
        return chain_program(rest, self.guard, order=self._wires)

    def _new_sparse_run(self, program: Program) -> SparseEvolution:
        found, wires, question = self._found, self._wires, self.question
        sites = {wire: site for site, wire in enumerate(wires)}
        gates = [gate._replace(places=[sites[w] for w in gate.places]) for gate in found.gates]
        labels, truncation = [found.labels[wire] for wire in wires], question.settings.truncation
        turns = self._turns[wires]
        return SparseEvolution(gates, labels, turns, program.cuts, truncation, question.engine)

    def _pass_prefix(self, state: State) -> bool:
        return False

    def facts(self) -> dict[str, Any]:
        return {"charges": self.charges}

    def revise(self, meter: Meter) -> None:
        if not (self._is_evolving and self._sparse):
            super().revise(meter)
            return
        bond, self._bond = self._bond, self._sparse.peak_bond
        left = meter.work_left(self._cuts_now, GROWING if self._bond > bond else 1)
        self.work = self._plain_work + left
        self.doubt = min(max(PAYING_BOND / self._bond, 1 / MOST_FAVOUR), HOPEFUL_DOUBT)

    def share_done(self, spent: float) -> float:
        if (sparse := self._sparse) and self._is_evolving:
            return 1 - sparse.cuts_left / max(sparse.cuts, 1)
        return super().share_done(spent)

    def run(self) -> Outcome:
        self.study()
        self._program = self._program or self._compile()
        self._sparse = self._sparse or self._new_sparse_run(self._program)
        self._is_evolving, self._cuts_now = True, self._sparse.cuts_left
        self.guard.meter.restart_rate()
        try:
            self._sparse.finish()
            self._is_evolving = False
            outcome = super().run()
        except MemoryLimitError:
            self._sparse = None
            raise
        self._sparse = None
        TUNING.note("charges")
        outcome.details["conserved_charges"] = self.charges
        return outcome

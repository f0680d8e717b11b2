"""The chain with the circuit's SWAPs carried out, where the normal form only relabels the wires.

Relabelling undoes a router's work, and is nearly always better. But a circuit may use SWAPs to keep
its entanglement between neighbours. And two CX on a pair, as between the rotations of a controlled
Trotter step, can hold a SWAP that nobody meant. The relabelled wires then wander through each
other, and no order of the sites suits them.
"""

from __future__ import annotations

from dataclasses import replace

from ...compiler.chain import compiling_work
from ...compiler.normal import with_swaps_carried_out
from ...errors import UnfitError
from ...execution.outcome import Outcome
from ...runtime._tuning import TUNING
from ..branching import branches_of
from ..protocol import Bid, Question

# It seldom wins, so it waits until the other methods expect so many nanoseconds, and so many times
# the work of compiling.
LONG_RUN, SELDOM = 1e8, 300


def _noted(outcome: Outcome) -> Outcome:
    TUNING.note("swapping")
    return outcome


class Swapping(Bid):
    name, forms = "chain with its SWAPs carried out", ("auto", "mps")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        if not question.circuit.is_relabelled or question.observer:
            raise UnfitError("The circuit has no SWAPs.")
        branches = branches_of(question, question.chances or {}).mean
        self.work = LONG_RUN + SELDOM * compiling_work(question.circuit) * branches

    def run(self) -> list[Question]:
        circuit, settings = self.question.circuit, replace(self.question.settings, form="mps")
        self.guard.pay(compiling_work(circuit))
        return [self.variant(with_swaps_carried_out(circuit), _noted, settings=settings)]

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
from ...runtime.meter import Meter
from ..choose import Chooser
from ..protocol import Bid, Question

# A circuit takes about so many times the work of compiling it, if its bonds stay small.
SMALL_RUN = 10


class Swapping(Bid):
    name, forms, doubt = "chain with its SWAPs carried out", ("auto", "mps"), 8.0

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        if not question.circuit.is_relabelled:
            raise UnfitError("The circuit has no SWAPs.")
        self.work = TUNING.least_allowance + SMALL_RUN * compiling_work(question.circuit)
        self._chooser: Chooser | None = None

    def revise(self, meter: Meter) -> None:
        if meter.inner:
            self.work, self.quality = meter.inner.work, meter.inner.quality

    def run(self) -> Outcome:
        question = self.question
        if not self._chooser:
            self.guard.pay(compiling_work(question.circuit))
            settings = replace(question.settings, form="mps")
            circuit = with_swaps_carried_out(question.circuit)
            self._chooser = Chooser(self.part(circuit, settings=settings))
        outcome = self._chooser.answer()
        TUNING.note("swapping")
        return outcome

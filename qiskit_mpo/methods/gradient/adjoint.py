"""What the methods share that take |ψ⟩ and |λ⟩ back through the gates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...compiler._group import group
from ...compiler._prune import prune
from ...compiler.chain import compiling_work, wires_by_site
from ...compiler.normal import Normal
from ...execution.outcome import Outcome
from ...operators.blocks import InverseBlock
from ...reader.steps import Final, Label
from ...runtime.types import Array
from ...states.accuracy import Accuracy
from ...states.observables import Strings
from ..expectations import require_one_state
from ..protocol import Bid, Question
from ._retrace import Retraced, as_phases

# The nanoseconds of Python around a stop, and for spelling out a probe.
PER_STOP, PER_PROBE = 80_000, 4000


class Adjoint(Bid):
    def __init__(self, question: Question) -> None:
        super().__init__(question)
        require_one_state(question)
        assert question.circuit.slopes
        assert question.trial.observables
        self.slopes, self.observables = question.circuit.slopes, question.trial.observables

    def wires_by_site(self) -> list[int]:
        """An order for the chain that would suit any values."""
        circuit, settings = self.question.circuit, self.question.settings
        self.guard.pay(compiling_work(circuit))
        groups, cap = group(as_phases(circuit.gates)), settings.truncation.max_bond
        return wires_by_site(circuit, groups, self.guard, settings.qubit_order, cap)

    def outcome(
        self, probes: Array, accuracy: Accuracy, form: str, wires: list[int], forward: float = 1.0
    ) -> Outcome:
        """From the value of each probe. `forward` is the fidelity of |ψ⟩ after the last gate."""
        gradient, qubits = self.slopes.gradient(probes), self.question.circuit.reading.qubits
        order = [wire for wire in wires if wire < qubits]
        outcome = Outcome((gradient, np.zeros_like(gradient)), {}, accuracy, form, order)
        outcome.details = {
            "differentiation": "adjoint",
            "forward_fidelity_estimate": forward,
            "backward_fidelity_estimate": min(accuracy.fidelity / max(forward, 1e-300), 1.0),
        }
        return outcome


class RoundTrip:
    """`normal` goes there and back. Its step 0 is the turning point, and the others are the stops.

    Its last qubit is new. Both states are held as one, |0⟩|ψ⟩ + |1⟩|λ⟩, so that every kernel moves
    them together, and 2·Im⟨λ|G|ψ⟩ is the mean of −Y ⊗ G.
    """

    def __init__(self, circuit: Normal) -> None:
        reading, extra = circuit.reading, circuit.gates.width
        self._retraced = Retraced(circuit.gates, len(reading.blocks))
        self.stops, gates = self._retraced.stops, self._retraced.gates
        prune(gates, (), ())
        steps: list = [Label() for _ in range(self.stops + 1)]
        blocks = [*reading.blocks, *map(InverseBlock, reading.blocks)]
        reading = replace(
            reading, gates=gates, slots=[], steps=steps, blocks=blocks, final=Final(),
            qubits=extra + 1, parents=[],
        )  # fmt: skip
        self.normal = Normal(reading, gates, list(range(extra + 1)), steps)
        assert circuit.slopes
        self._probes, self._ends = circuit.slopes.probes, circuit.ends

    def lay_out(self, sites: list[int]) -> list[int]:
        """Put wire k on `sites[k]`. Returns the site on which each qubit is observed."""
        self._strings, self._rows, self._columns, self._weights = self._retraced.strings(sites)
        return [sites[wire] for wire in self._ends]

    @property
    def strings(self) -> int:
        return sum(map(len, self._strings))

    def go_back(
        self, advance: Callable[[int, int], None], means: Callable[[Strings], Array]
    ) -> Array:
        """The value of each probe, from the methods of a state at the turning point."""
        found = [np.zeros(0)]
        for stretch, strings in enumerate(self._strings, start=1):
            advance(stretch, stretch)
            found.append(means(strings))
        terms = self._weights * np.concatenate(found)[self._columns]
        return -np.bincount(self._rows, terms, self._probes)

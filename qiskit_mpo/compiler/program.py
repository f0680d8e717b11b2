"""What the compiler makes, and the interpreter runs."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from dataclasses import dataclass

from ..operators._script import Script
from ..operators._tape import Tape
from ..operators.channel import Channel
from ..operators.wide import WideGate
from ..reader.read import Reading
from ..reader.saves import saves_unitary
from ..reader.steps import PREFIX_END, Final, Measure, Reset, Step


@dataclass(frozen=True)
class Program:
    """Step k acts on `step_sites[k]` after the `gates` before `stops[k]`; the last stop is the end.

    `qubit_order` lists the qubit that each of the `sites` starts as, spares left out. `end_sites`
    gives the site on which each qubit ends. The gates are those of its `form`, such as a tape or a
    script. Only a script has `wide` gates.
    """

    form: str
    gates: Sized
    stops: list[int]
    steps: list[Step]
    step_sites: list[list[int]]
    wide: Sequence[WideGate]
    final: Final
    sites: int
    clbits: int
    qubit_order: list[int]
    end_sites: list[int]

    @classmethod
    def of(
        cls,
        reading: Reading,
        ends: list[int],
        wires: list[int],
        sites: list[int],
        form: str,
        gates: Sized,
        stops: list[int],
        steps: list[Step],
        step_sites: list[list[int]],
        wide: Sequence[WideGate] = (),
    ) -> Program:
        """`ends` has the wire of each qubit, `wires` that of each site, and `sites` the reverse."""
        end_sites = [sites[wire] for wire in ends]
        return cls(
            form,
            gates,
            stops,
            steps,
            step_sites,
            wide,
            final=reading.final.moved(end_sites),
            sites=len(wires),
            clbits=reading.clbits,
            qubit_order=[wire for wire in wires if wire < reading.qubits],
            end_sites=end_sites[: reading.qubits],
        )

    @property
    def holds_drifts(self) -> bool:
        """Whether the drifts of the channels are among the gates. Only a script can hold them."""
        return isinstance(self.gates, Script)

    @property
    def cuts(self) -> float:
        """The cuts that the groups of a tape cross, added up; or else the count of gates."""
        return self.gates.cuts if isinstance(self.gates, Tape) else len(self.gates)

    @property
    def has_prefix(self) -> bool:
        """Whether the first step only ends the gates that no parameter reaches."""
        return bool(self.steps) and self.steps[0] is PREFIX_END

    @property
    def is_sampled_at_once(self) -> bool:
        """Whether all shots are drawn from one final state."""
        return bool(self.final) and {Measure, Reset, Channel}.isdisjoint(map(type, self.steps))

    @property
    def saves_unitary(self) -> bool:
        return any(map(saves_unitary, self.steps))

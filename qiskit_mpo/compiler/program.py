"""From a reading to a program: simplify, prune, group, order, lay out and fuse."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from qiskit.circuit import Parameter

from ..errors import InputError
from ..operators._fuse import fuse_for_free
from ..operators._tape import Tape
from ..reader.read import Reading
from ..reader.saves import saves_unitary
from ..reader.steps import PREFIX_END, Channel, Flips, Load, Measure, Reset, Save, Step
from ..runtime._guard import Guard
from ..runtime.types import NO_CAP
from ._group import group
from ._lay import lay
from ._prune import prune
from ._simplify import simplify
from .order import choose_order

# "auto", "given", a list of qubits by site, or "final": each qubit ends on the site of its index.
QubitOrder: TypeAlias = str | Sequence[int]


@dataclass(frozen=True)
class Program:
    """Step k acts on `step_sites[k]` after the groups before `stops[k]`; the last stop is the end.

    `qubit_order` lists the qubit that each site starts as, spares left out. `end_sites` gives the
    site on which each qubit ends, and `final` the last measurements as (site, clbit, flips).
    """

    tape: Tape
    stops: list[int]
    steps: list[Step]
    step_sites: list[list[int]]
    final: list[tuple[int, int, Flips]]
    clbits: int
    qubit_order: list[int]
    end_sites: list[int]

    @property
    def has_prefix(self) -> bool:
        """Whether the first step only ends the gates that no parameter reaches."""
        return bool(self.steps) and self.steps[0] is PREFIX_END

    @property
    def is_sampled_at_once(self) -> bool:
        """Whether all shots are drawn from one final state."""
        parting = (isinstance(step, Measure | Reset | Channel) for step in self.steps)
        return bool(self.final) and not any(parting)

    @property
    def saves_unitary(self) -> bool:
        return any(map(saves_unitary, self.steps))


def _given_order(reading: Reading, order: QubitOrder) -> list[int]:
    """The wires in the user's order, each spare beside the qubit that it took over from."""
    qubits = list(range(reading.qubits) if isinstance(order, str) else order)
    if sorted(qubits) != list(range(reading.qubits)):
        raise InputError(
            f"qubit_order must list each of the circuit's {reading.qubits} qubits once, "
            'or be "auto" or "given".'
        )
    if not reading.parents:
        return qubits or [0]
    families = {qubit: [qubit] for qubit in qubits}
    for spare, parent in enumerate(reading.parents, start=reading.qubits):
        families[parent].append(spare)
    return [wire for family in families.values() for wire in family]


def _speaks_in_cores(step: Step) -> bool:
    return isinstance(step, Load) or (
        isinstance(step, Save) and step.name in ("save_matrix_product_state", "save_state")
    )


def build_program(
    reading: Reading,
    values: Mapping[Parameter, float],
    guard: Guard,
    *,
    order: QubitOrder = "auto",
    max_bond: int = NO_CAP,
    observed: Sequence[int] = (),
    as_operator: bool = False,
) -> Program:
    """Compile for one set of parameter values.

    The state of the `observed` qubits is kept to the end. With `as_operator`, the tape is right
    for every input and not only for |0…0⟩.
    """
    gates, ends = simplify(reading.bound(values), not as_operator, not as_operator)
    prune(gates, [ends[qubit] for qubit, _, _ in reading.final], [ends[q] for q in observed])
    groups = group(gates)
    guard.check()

    wires = _given_order(reading, order)
    if order == "auto":
        in_cores = [k for k, step in enumerate(reading.steps) if _speaks_in_cores(step)]
        if in_cores:
            # Cores go in and out in the qubits' order, and reordering a state is dear.
            wires = groups.fences()[in_cores[-1]]
        else:
            wires = choose_order(groups, wires, ends, max_bond)
    elif order == "final":
        wires = ends
    sites = [0] * len(wires)
    for site, wire in enumerate(wires):
        sites[wire] = site

    tape, stops = fuse_for_free(*lay(groups, sites, reading.blocks, guard), guard)
    end_sites = [sites[wire] for wire in ends]
    return Program(
        tape=tape,
        stops=stops,
        steps=reading.steps,
        step_sites=[[sites[wire] for wire in pins] for pins in groups.fences()],
        final=[(end_sites[qubit], clbit, flips) for qubit, clbit, flips in reading.final],
        clbits=reading.clbits,
        qubit_order=[wire for wire in wires if wire < reading.qubits],
        end_sites=end_sites[: reading.qubits],
    )

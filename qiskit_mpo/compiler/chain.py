"""From normal form to the program of a chain: group, order, lay out and fuse."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

from ..errors import InputError
from ..operators._fuse import fuse_for_free
from ..operators.channel import Channel
from ..reader._gates import Gates
from ..reader.read import Reading
from ..reader.steps import Load, Save, Step
from ..runtime._guard import Guard
from ..runtime.types import NO_CAP
from ._group import group
from ._lay import lay
from .normal import Normal
from .order import CLEAR_STRAIN, choose_order
from .program import Program

# "auto", "given", a list of qubits by site, or "final": each qubit ends on the site of its index.
QubitOrder: TypeAlias = str | Sequence[int]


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


def compiling_work(normal: Normal) -> float:
    """The nanoseconds that grouping, ordering and laying out take. Blocks add their own."""
    return 250 * len(normal.gates) + 1000 * normal.gates.width


def wires_by_site(
    normal: Normal,
    groups: Gates,
    guard: Guard,
    order: QubitOrder,
    max_bond: int,
    effort: float = math.inf,
    clear_strain: float = CLEAR_STRAIN,
) -> list[int]:
    wires = _given_order(normal.reading, order)
    if order != "auto":
        return normal.ends if order == "final" else wires
    if in_cores := [k for k, step in enumerate(normal.steps) if _speaks_in_cores(step)]:
        # Cores go in and out in the qubits' order, and reordering a state is dear.
        return groups.fences()[in_cores[-1]]
    return choose_order(groups, wires, normal.ends, max_bond, effort, guard, clear_strain)


def chain_program(
    normal: Normal,
    guard: Guard,
    *,
    order: QubitOrder = "auto",
    max_bond: int = NO_CAP,
    effort: float = math.inf,
) -> Program:
    """Ordering and fusing may each take about `effort` nanoseconds."""
    reading, ends, groups = normal.reading, normal.ends, group(normal.gates)
    guard.check()
    wires = wires_by_site(normal, groups, guard, order, max_bond, effort)
    sites = [0] * len(wires)
    for site, wire in enumerate(wires):
        sites[wire] = site

    is_channel = bytes(type(step) is Channel for step in reading.steps)
    tape, stops, placed = lay(groups, sites, reading.blocks, is_channel, guard)
    tape.strip_phases(stops[0])
    tape, stops = fuse_for_free(tape, stops, guard, effort)
    steps, step_sites = [reading.steps[index] for index, _ in placed], [pins for _, pins in placed]
    return Program.of(reading, ends, wires, sites, "mps", tape, stops, steps, step_sites)

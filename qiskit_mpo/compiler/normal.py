"""The passes that every form of the state shares: cancel, simplify and prune."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from qiskit.circuit import Parameter

from ..operators.channel import Channel
from ..reader._gates import Gates
from ..reader.read import Reading
from ..reader.steps import Confuse, Measure, Reset, Step
from ..runtime._tuning import TUNING
from ..runtime.lazy import cached_property
from ._cancel import cancel
from ._lower import census
from ._prune import prune
from ._simplify import simplify
from .slopes import Slopes, probed

# NumPy takes this many times as long over an entry of a vector as a kernel does.
IN_NUMPY = 40


class Census(NamedTuple):
    """`busy` marks the wires that may leave |0⟩. `others` has (width, is diagonal) of the rest.

    `rotations` counts the gates of any kind that do not look Clifford.
    """

    busy: bytearray
    turns: int
    phases: int
    pairs: int
    rotations: int
    others: list[tuple[int, bool]]


@dataclass(frozen=True, eq=False)
class Normal:
    """A reading at one set of values, in normal form. Qubit k ends on the wire `ends[k]`.

    `steps` are those that can change what is read. `written` has the gates on qubits as they were
    read, with their angles, unless this is a part of another normal form. It then also tells which
    qubits are `observed` at the end. If there are probes among the gates, it has their `slopes`.
    It `is_relabelled` if SWAPs have become a change of wires.
    """

    reading: Reading
    gates: Gates
    ends: list[int]
    steps: list[Step]
    written: Gates | None = None
    observed: Sequence[int] = ()
    slopes: Slopes | None = None
    is_relabelled: bool = False

    @cached_property
    def census(self) -> Census:
        return Census(*census(self.gates))

    @cached_property
    def kinds(self) -> set[type]:
        """The classes of the steps."""
        return set(map(type, self.steps))

    @cached_property
    def is_certain(self) -> bool:
        """Whether all shots stay together to the end."""
        return not self.kinds & {Channel, Confuse, Measure, Reset}

    @property
    def size(self) -> int:
        """How many gates and steps matter."""
        census = self.census
        blocks = sum(not is_diagonal for _, is_diagonal in census.others)
        return census.turns + census.phases + census.pairs + blocks + len(self.steps)

    @property
    def sweeps(self) -> float:
        """The work of the gates on a state vector, in matrices on two sites.

        Most turns are fused, and phases cost one sweep however many there are between turns.
        """
        census = self.census
        sweeps = 0.35 * census.turns + census.pairs + min(0.2 * census.phases, 0.5 * census.turns)
        wide = (size for size, is_diagonal in census.others if not is_diagonal)
        return sweeps + sum(2**size / 4 if size <= 6 else IN_NUMPY for size in wide)

    @cached_property
    def width(self) -> int:
        """How many wires matter."""
        return self.census.busy.count(1)


def normalise(
    reading: Reading,
    values: Mapping[Parameter, float],
    observed: Sequence[int] = (),
    as_operator: bool = False,
    parameters: Mapping[Parameter, int] | None = None,
) -> Normal:
    """The state of the `observed` qubits is kept to the end.

    With `as_operator`, the gates are right for every input and not only for |0…0⟩. The angles that
    depend on the `parameters` get probes.
    """
    if parameters is None:
        return normal_form(reading, reading.bound(values), observed, as_operator)
    gates, slopes = probed(reading, values, parameters)
    return replace(normal_form(reading, gates, observed), slopes=slopes)


def normal_form(
    reading: Reading, bound: Gates, observed: Sequence[int], as_operator: bool = False
) -> Normal:
    """As `normalise`, for gates that stand in for those of the reading."""
    from_zero = not (as_operator or reading.saves_tableau)
    gates, ends, may_cancel, is_relabelled = simplify(bound, from_zero, not as_operator)
    if may_cancel and (shorter := cancel(bound)) is not None:
        TUNING.note("cancelling")
        bound = shorter
        gates, ends, _, is_relabelled = simplify(bound, from_zero, not as_operator)
    return pruned(reading, gates, ends, observed, bound, is_relabelled)


def with_swaps_carried_out(circuit: Normal) -> Normal:
    """The same whole circuit, with each qubit on its own wire from start to end."""
    assert circuit.written is not None
    gates, ends, _, _ = simplify(circuit.written, not circuit.reading.saves_tableau, False)
    return replace(pruned(circuit.reading, gates, ends, circuit.observed), slopes=circuit.slopes)


def pruned(
    reading: Reading,
    gates: Gates,
    ends: list[int],
    observed: Sequence[int],
    written: Gates | None = None,
    is_relabelled: bool = False,
) -> Normal:
    """Drops what cannot be seen from the `gates`, in place."""
    prune(
        gates, reading.final.moved(ends).places, [ends[q] for q in observed], reading.tells_resets
    )
    steps = [reading.steps[index] for index in gates.step_indices()] if reading.steps else []
    return Normal(reading, gates, ends, steps, written, observed, None, is_relabelled)

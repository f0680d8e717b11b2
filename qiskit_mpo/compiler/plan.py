"""A summary of a compiled circuit, to tell beforehand whether it suits this simulator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..operators._tape import Tape
from ..operators.channel import Channel
from ..operators.cores import reachable
from ..reader.steps import Count, Load
from .program import Program

# A printed plan lists this many groups from each end, and this many sites.
SHOWN_GROUPS = 12
SHOWN_SITES = 40


@dataclass(frozen=True)
class PlannedGroup:
    """One MPO: the first and last site of its `window`, the `sites` it acts on, and its `ranks`.

    `ranks` has one entry for each cut of the window, with the 1 at each end.
    """

    window: tuple[int, int]
    sites: tuple[int, ...]
    ranks: tuple[int, ...]

    @property
    def rank(self) -> int:
        return max(self.ranks)


@dataclass(frozen=True)
class PlannedBid:
    """What a `method` expects before it runs, or the `reason` why it cannot run the circuit.

    `seconds` is its forecast for one set of parameter values. If it `is_least`, the method cannot
    know its time before it runs, and may take any amount longer. `megabytes` is what it is known to
    need, and `quality` is "exact" or "sampled".
    """

    method: str
    seconds: float | None
    megabytes: float | None
    quality: str | None
    reason: str | None = None
    is_least: bool = False

    def __str__(self) -> str:
        if self.reason:
            return f"{self.method}: {self.reason}"
        time = f"{'at least' if self.is_least else 'about'} {self.seconds:.1g} s"
        size = f", {self.megabytes:.3g} MB" if self.megabytes else ""
        return f"{self.method}: {self.quality}, {time}{size}"


@dataclass(frozen=True, repr=False)
class Plan:
    """What `MPOSimulator.plan` returns. Print it for a summary.

    Attributes:
        qubit_order: The qubit on each site.
        groups: The MPOs in turn, each with its `window`, `sites`, `ranks` and `rank`.
        bond_bounds: An upper bound for each cut, with the 1 at each end. The bounds ignore
            truncation, and true bonds are often far smaller.
        steps: The number of mid-circuit measurements, noise channels, saves and jumps.
        rotations: The gates that are left as Pauli rotations in a Clifford frame. It is None if
            the frame cannot hold the circuit, or would be hopelessly slow.
        active_qubits: The most qubits that those keep entangled or turned at once, or None.
        bids: For each method its `method`, `seconds`, `is_least`, `megabytes` and `quality`, or
            the `reason` why it cannot run the circuit.
        charges: For each particle number that is conserved, the qubits that end up carrying it.
        _costs: Read it as `costs`.
    """

    qubit_order: tuple[int, ...]
    groups: tuple[PlannedGroup, ...]
    bond_bounds: tuple[int, ...]
    steps: int
    _costs: tuple[tuple[str, float], ...] = ()
    rotations: int | None = None
    active_qubits: int | None = None
    bids: tuple[PlannedBid, ...] = ()
    charges: tuple[tuple[int, ...], ...] = ()

    @property
    def costs(self) -> dict[str, float]:
        """About how many seconds each form of known cost takes, of those that fit the circuit."""
        return dict(self._costs)

    @property
    def max_bond_bound(self) -> int:
        """The largest of `bond_bounds`."""
        return max(self.bond_bounds)

    def __repr__(self) -> str:
        bound = self.max_bond_bound
        order = " ".join(map(str, self.qubit_order[:SHOWN_SITES]))
        rows = [
            f"{index:>7}  {group.window[0]:>5} - {group.window[1]:<5}  {group.rank:>4}"
            for index, group in enumerate(self.groups)
        ]
        if len(rows) > 2 * SHOWN_GROUPS:
            rows[SHOWN_GROUPS:-SHOWN_GROUPS] = [f"    ... {len(rows) - 2 * SHOWN_GROUPS} more"]
        frame = (
            f"in a Clifford frame: {self.rotations} rotations, {self.active_qubits} active qubits"
        )
        lines = [
            f"{len(self.qubit_order)} qubits, {len(self.groups)} groups, {self.steps} other steps",
            f"site order: {order}{' ...' if len(self.qubit_order) > SHOWN_SITES else ''}",
            f"bond dimension at most {bound if bound < 10**6 else f'2^{(bound - 1).bit_length()}'}",
            *([frame] if self.rotations is not None else []),
            *(
                f"a conserved charge on {len(qubits)} qubits"
                for qubits in self.charges[:SHOWN_GROUPS]
            ),
            *(f"bid of {bid}" for bid in self.bids if not bid.reason),
            "  group      window     rank",
            *rows,
        ]
        return "\n".join(lines)


def summarise(
    program: Program,
    costs: Mapping[str, float],
    frame: tuple[int, int] | None,
    bids: Sequence[PlannedBid],
) -> Plan:
    tape = program.gates
    assert isinstance(tape, Tape)
    groups = tuple(
        PlannedGroup(tape.window(index), tuple(tape.cores(index)), tuple(tape.ranks(index)))
        for index in range(len(tape))
    )
    bits = np.zeros(tape.sites + 1)
    for group in groups:
        bits[group.window[0] : group.window[1] + 2] += np.log2(group.ranks)
    for step, sites in zip(program.steps, program.step_sites, strict=True):
        if isinstance(step, Channel) and any(
            len(action.positions) > 1 for actions in step.alternatives for action in actions
        ):
            for low, high in pairwise(sorted(sites)):
                bits[low + 1 : high + 1] += len(sites)
        elif isinstance(step, Load):
            in_order = sites == sorted(sites)
            bits[1:] += np.log2([core.shape[2] for core in step.cores]) if in_order else tape.sites
    if any(isinstance(step, Count) for step in program.steps):
        bits[bits > 0] = tape.sites
    bits = np.minimum(bits, np.minimum(np.arange(len(bits)), np.arange(len(bits))[::-1]))
    bounds = reachable([round(2**b) if b < 40 else 1 << int(np.ceil(b - 1e-6)) for b in bits])
    rotations, active_qubits = frame or (None, None)
    return Plan(
        tuple(program.qubit_order),
        groups,
        tuple(bounds),
        len(program.steps),
        tuple(costs.items()),
        rotations,
        active_qubits,
        tuple(bids),
    )

"""Order a circuit's gates by the light cones of its qubits."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...compiler.normal import Normal
from ...reader.steps import Assign, Confuse, Jump, Label, Measure, Step
from ...runtime.types import Array
from ._rewrite import listing


class Unit(NamedTuple):
    """Operations that stay together, each with its wires: one, or a piece of control flow.

    Its `lines` are its wires, and beyond them the clbits that it reads or writes.
    """

    operations: list[tuple[int, list[int]]]
    wires: list[int]
    lines: set[int]
    is_diagonal: bool


class Schedule(NamedTuple):
    """Stage k needs the wires `started[k]`, has the units `stages[k]`, and ends `finished[k]`."""

    started: list[list[int]]
    stages: list[list[int]]
    finished: list[list[int]]

    def fronts(self) -> Array:
        """How many wires each stage needs."""
        started, finished = (
            np.array(list(map(len, stages))) for stages in (self.started, self.finished)
        )
        return (started - finished).cumsum() + finished


class Front:
    """The wires that are needed now, on a chain's first sites in the order of their `ranks`."""

    def __init__(self, ranks: list[int]) -> None:
        self._ranks = ranks
        self._held: list[int] = []

    def site(self, wire: int) -> int:
        return bisect_left(self._held, self._ranks[wire])

    def add(self, wire: int) -> int:
        self._held.insert(site := self.site(wire), self._ranks[wire])
        return site

    def remove(self, wire: int) -> int:
        del self._held[site := self.site(wire)]
        return site


def _clbits_of(step: Step, every: list[int]) -> Iterable[int]:
    """The line after the last clbit stands for the variables."""
    if isinstance(step, Measure | Confuse):
        return step.clbits
    return every if isinstance(step, Jump | Assign) else ()


def units_of(circuit: Normal) -> list[Unit]:
    width, steps = circuit.gates.width, circuit.reading.steps
    written = {bit for step in circuit.steps for bit in _clbits_of(step, [])}
    every, is_inside = [*written, circuit.reading.clbits], False
    units: list[Unit] = []
    for index, wires, is_diagonal, number, opens in listing(circuit.gates):
        lines = set(wires)
        if number >= 0:
            if isinstance(steps[number], Label) and not (opens or is_inside):
                continue
            lines.update(width + bit for bit in _clbits_of(steps[number], every))
        if is_inside:
            units[-1].operations.append((index, wires))
            units[-1].wires.extend(wire for wire in wires if wire not in units[-1].lines)
            units[-1].lines.update(lines)
        else:
            units.append(Unit([(index, wires)], list(wires), lines, is_diagonal))
        is_inside = opens if number >= 0 else is_inside
    return units


class Dependencies:
    """Which units must come before which. Diagonal ones in a row on a wire commute.

    The `read` wires get a stage even if nothing acts on them.
    """

    def __init__(self, units: list[Unit], width: int, read: Iterable[int]) -> None:
        self._units, self._width, self._read = units, width, set(read)
        self._before: list[list[list[int]]] = []
        # By line: its last units that commute, and those before them.
        self._last: dict[int, list[int]] = {}
        earlier: dict[int, list[int]] = {}
        self._shared = [0] * width
        for index, unit in enumerate(units):
            for line in unit.lines:
                last = self._last.get(line, [])
                if last and unit.is_diagonal and units[last[0]].is_diagonal:
                    last.append(index)
                else:
                    earlier[line], self._last[line] = last, [index]
            self._before.append([earlier[line] for line in unit.lines])
            for wire in unit.wires if len(unit.lines) > 1 else ():
                self._shared[wire] += 1

    def _cone(self, tips: Iterable[int], is_taken: list[bool]) -> list[int]:
        found, waiting = [], list(tips)
        while waiting:
            index = waiting.pop()
            if not is_taken[index]:
                is_taken[index] = True
                found.append(index)
                for units in self._before[index]:
                    waiting += units
        return found

    def schedule(self, sweep: Iterable[int]) -> Schedule:
        """Finish the wires in this order, and each as soon as it shares no more units."""
        units, shared, is_taken = self._units, list(self._shared), [False] * len(self._units)
        plan, started, finished = Schedule([], [], []), set[int](), set[int]()
        for tip in sweep:
            if tip in finished or not (tip in self._last or tip in self._read):
                continue
            stage, touched = self._cone(self._last.get(tip, ()), is_taken), {tip}
            for unit in map(units.__getitem__, stage):
                touched.update(unit.wires)
                for wire in unit.wires if len(unit.lines) > 1 else ():
                    shared[wire] -= 1
            done = [wire for wire in touched if not shared[wire]]
            stage += self._cone((k for wire in done for k in self._last.get(wire, ())), is_taken)
            plan.started.append(sorted(touched - started))
            plan.stages.append(sorted(stage))
            plan.finished.append(sorted(done))
            started |= touched
            finished.update(done)
        plan.started.append([])
        plan.stages.append([index for index, taken in enumerate(is_taken) if not taken])
        plan.finished.append([])
        return plan

    def span(self, schedule: Schedule, ranks: list[int]) -> int:
        """The cuts that all units cross, and the centre between them, with these ranks."""
        front, total, centre = Front(ranks), 0, 0
        for started, stage, finished in zip(*schedule, strict=True):
            for wire in started:
                front.add(wire)
            for wires in (self._units[index].wires for index in stage):
                if len(wires) > 1:
                    sites = list(map(front.site, wires))
                    low, high = min(sites), max(sites)
                    total += 2 * (high - low) + max(low - centre, centre - high, 0)
                    centre = min(max(centre, low), high)
            for wire in finished:
                front.remove(wire)
        return total

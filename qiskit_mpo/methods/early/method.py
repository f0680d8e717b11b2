"""The bid for measuring early. A few sweeps race, each as a dynamic circuit on a short chain."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...compiler.normal import Normal
from ...errors import UnfitError
from ...execution.goals import Samples
from ...execution.outcome import Outcome
from ...reader.steps import (
    Assign,
    Confuse,
    Final,
    Flips,
    Jump,
    Load,
    LoadMixture,
    Measure,
    Relocate,
    Reset,
    Step,
)
from ...runtime._tuning import TUNING
from ...runtime.types import Words
from ...states.accuracy import worst_of
from ..protocol import Bid, Question
from ._rewrite import rewritten
from .layout import directions_of, points_of
from .schedule import Dependencies, Front, Schedule, units_of

# The nanoseconds of Python around the search, for a unit in one schedule, and for a wire in one
# order of the sites. Then the least that a shot takes for each two-qubit gate.
PER_SEARCH, PER_UNIT, PER_WIRE, PER_SHOT_GATE = 2e6, 2500, 2500, 400
# So many of the sweeps that look best are tried.
TRIED = 4
# It seldom wins with more than this share of the wires in the front.
NARROW_FRONT = 0.3
# Until the fronts are known, the forecast is so many times the least work.
SELDOM = 8


class _Sweep(NamedTuple):
    """`strain` ranks sweeps before any has run."""

    strain: float
    schedule: Schedule
    ranks: list[int]


class MeasuringEarly(Bid):
    name = "measuring early"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit, trial = question.circuit, question.trial
        if question.wants_values or trial.goal is not Samples or not circuit.reading.final:
            raise UnfitError("It gives counts of last measurements, and nothing saved.")
        if circuit.kinds & {Load, LoadMixture} or question.settings.qubit_order != "auto":
            raise UnfitError("It has its own order of sites, and cannot take a state that is set.")
        if circuit.reading.parents:
            raise UnfitError("It would undo the deferring of measurements.")
        self._shots_work = (
            PER_SHOT_GATE * (circuit.census.phases + circuit.census.pairs) * trial.all_shots
        )
        self.work = SELDOM * (PER_SEARCH + 5 * PER_UNIT * circuit.size + self._shots_work)
        # Where a step may use the clbit of a last measurement, that goes to a spare clbit at first.
        is_classical = circuit.kinds & {Assign, Confuse, Jump, Measure}
        self._shift = -(-circuit.reading.clbits // 64) * 64 if is_classical else 0

    def study(self) -> None:
        circuit, width = self.question.circuit, self.question.circuit.gates.width
        self.guard.pay(PER_SEARCH + 4 * PER_UNIT * circuit.size + PER_WIRE * width)
        self._final, self._units = circuit.reading.final.moved(circuit.ends), units_of(circuit)
        order = Dependencies(self._units, width, self._final.places)
        edges = [(unit.wires[0], wire) for unit in self._units for wire in unit.wires[1:]]
        components, points = points_of(width, edges)
        sweeps, least_share = [], math.inf
        for direction in directions_of(points, edges):
            self.guard.pay(PER_UNIT * (circuit.size + 2 * len(edges)) + 2 * PER_WIRE * width)
            turned = (points / direction).round(9)
            along = np.lexsort((turned.imag, turned.real, components))
            across = np.lexsort((turned.real, turned.imag, components))
            schedule = order.schedule(along.tolist())
            fronts = schedule.fronts()
            share = fronts @ fronts / max(fronts.sum() * circuit.width, 1)
            if share > TUNING.widest_front:
                continue
            least_share = min(least_share, share)
            # A narrow strip is best left in the order of the sweep.
            for ranks in across.argsort().tolist(), along.argsort().tolist():
                strain = order.span(schedule, ranks) ** 2 * fronts.mean()
                sweeps.append(_Sweep(float(strain), schedule, ranks))
        if not sweeps:
            raise UnfitError("The light cones cover most of the circuit.")
        self._sweeps = sorted(sweeps, key=lambda sweep: sweep.strain)[:TRIED]
        self.work = self._shots_work * max(least_share / NARROW_FRONT, 1) ** 4

    def planned_work(self) -> tuple[float, bool]:
        return PER_SEARCH, True

    def _circuit_of(self, sweep: _Sweep) -> Normal:
        """A wire enters the chain when it is needed, and is measured and leaves when it is done.

        The sites that are not in use wait at the end.
        """
        circuit, front = self.question.circuit, Front(sweep.ranks)
        clbits: dict[int, dict[int, Flips]] = defaultdict(dict)
        for wire, clbit, flips in self._final:
            clbits[wire][self._shift + clbit] = flips
        steps, last = list(circuit.reading.steps), max(int(sweep.schedule.fronts().max()) - 1, 0)
        items: list[tuple[int, list[int]]] = []

        def add(step: Step, *sites: int) -> None:
            items.append((~len(steps), list(sites)))
            steps.append(step)

        for started, stage, finished in zip(*sweep.schedule, strict=True):
            for wire in started:
                add(Relocate(), last, front.add(wire))
            for index, wires in (part for unit in stage for part in self._units[unit].operations):
                items.append((index, list(map(front.site, wires))))
            for wire in sorted(finished, key=front.site):
                site = front.remove(wire)
                if wire in clbits:
                    add(Measure(clbits[wire]), site)
                add(Reset(), site)
                add(Relocate(), site, last)
        gates, count = (
            rewritten(circuit.gates, items, last + 1),
            self._shift + circuit.reading.clbits,
        )
        reading = replace(
            circuit.reading, gates=gates, steps=steps, final=Final(), qubits=last + 1, clbits=count,
            parents=[], deferrable=0,
        )  # fmt: skip
        return Normal(
            reading, gates, list(range(last + 1)), [steps[k] for k in gates.step_indices()]
        )

    def _question_of(self, sweep: _Sweep) -> Question:
        self.guard.pay(PER_UNIT * self.question.circuit.size + 4 * PER_WIRE * len(sweep.ranks))
        circuit = self._circuit_of(sweep)
        # What counts cannot show is spent on small bonds too, as each shot pays for them again.
        truncation = replace(self.question.settings.truncation, spending_from=0)
        settings = replace(
            self.question.settings, form="mps", qubit_order="given", truncation=truncation
        )
        coins = {step: 0.5 for step in circuit.steps if type(step) is Measure}
        return self.variant(circuit, partial(self._finish, sweep), settings=settings, chances=coins)

    def run(self) -> list[Question]:
        self.study()
        self.report(self.work)
        return list(map(self._question_of, self._sweeps))

    def _finish(self, sweep: _Sweep, outcome: Outcome) -> Outcome:
        TUNING.note("measuring early")
        if self._shift:
            outcome.data = self._merged(outcome.data)
        qubits = self.question.circuit.reading.qubits
        outcome.accuracy = worst_of([outcome.accuracy], outcome.accuracy.shots, qubits)
        outcome.qubit_order = sorted(range(qubits), key=sweep.ranks.__getitem__)
        outcome.details["measured_early"] = True
        return outcome

    def _merged(self, rows: Words) -> Words:
        """Let the last measurements overwrite their own clbits."""
        words, mask = self._shift // 64, sum(1 << clbit for clbit in self._final.clbits)
        kept = ~np.frombuffer(mask.to_bytes(8 * words, "little"), "<u8")
        return rows[:, :words] & kept | rows[:, words:]

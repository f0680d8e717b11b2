"""The core of a frame: its signs, its price and its runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Set
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ....compiler.normal import Normal, normalise
from ....execution.goals import Lead, Samples, Trial
from ....execution.outcome import Outcome
from ....execution.settings import Settings
from ....reader.read import Reading
from ....reader.steps import NO_FLIPS, Final, Measure, Step
from ....runtime._guard import Guard
from ....runtime._random import derive_seed
from ....runtime.engine import Engine
from ....runtime.meter import Meter
from ....runtime.types import Array, Words
from ....states.accuracy import Accuracy, worst_of
from ....states.observables import Observables
from ...branching import FEW_BRANCHES
from ...choose import choose
from ...protocol import Question
from .._lowering import unfit
from ._build import Builder
from ._frames import BLOCK

# Parity k is that of the rows from `starts[k]` up to `starts[k + 1]`.
Parities: TypeAlias = tuple[Array, Array]

# From this many commands times blocks on, a second thread pays.
PARALLEL_FROM = 100_000
# Keeps the seeds of the core apart from those of the frames.
CORE_STREAM = 1 << 62
# The nanoseconds of Python around a run of the core, and of writing one letter of its moves.
PER_RUN, PER_LETTER = 300_000, 500
# The nanoseconds of sorting one shot by its signs.
PER_SORTED = 100


def each_of(rows: Array | list[int]) -> Parities:
    return np.arange(len(rows) + 1, dtype=np.int32), np.array(rows, np.int32)


def unpacked(lines: Words, count: int) -> Array:
    return np.unpackbits(lines.astype("<u8", copy=False).view(np.uint8), 1, count, "little")


class SignClass(NamedTuple):
    """Shots that have the same signs. They are listed in ascending order."""

    flips: Array
    shots: Array


@dataclass
class Context:
    """What a query is answered with. `part` is as for a `Bid`.

    While the first of several like runs of a core goes on, `repeats` says how many they are.
    """

    settings: Settings
    trial: Trial
    engine: Engine
    part: Callable[..., Question]
    repeats: int = 0


class Core:
    """The core as `builder` has it now. Its first `early` measurements come before other gates."""

    def __init__(self, builder: Builder, early: int, guard: Guard) -> None:
        self._moves, self._frames, self._guard = builder.core.copy(), builder.frames, guard
        self.sites, self.retired, self._early = self._moves.sites, self._moves.retired, early
        self._inputs, self._signs = np.array(builder.inputs, np.int32), each_of(builder.signs)
        self._means, self._controls = self.means(self._signs)
        self.is_drawn = not (np.abs(self._means) == 1).all()

    def means(self, parities: Parities) -> tuple[Array, list[list[int]]]:
        """As `Frames.means`, with the retired sites that each parity includes."""
        if len(parities[0]) == 1:
            return np.zeros(0), []
        self._guard.pay((len(parities[0]) + BLOCK) * (len(self._inputs) + len(self._frames)) / 100)
        means, sites = self._frames.means(parities, self._inputs, self.retired, self._guard)
        if self._early and np.isnan(means).any():
            raise unfit("noise that depends on a measurement of qubits that were rotated")
        return means, sites

    def _circuit(self, flips: Array, is_sampled: bool, collapses: bool) -> Normal:
        """Retired sites only serve as controls, so their measurements can wait."""
        early = self._early if collapses and 2**self._early > FEW_BRANCHES else 0
        steps: list[Step] = [Measure({bit: NO_FLIPS}) for bit in range(early)]
        final = Final(self.retired[early:], range(early, len(self.retired)))
        gates = self._moves.gates(list(map(int, flips)), self._controls, early)
        reading = Reading(gates, [], steps, [], final, self.sites, len(self.retired), [], early)
        return normalise(reading, {}, () if is_sampled else range(self.sites))

    def _writing_work(self) -> float:
        return PER_RUN + PER_LETTER * self._moves.letter_count

    def drawing_work(self, shots: int) -> float:
        frames = self._frames
        return (2 * len(frames) + frames.rows) * (1 + shots / BLOCK) + 20 * frames.events * shots

    def cost(self, shots: int, terms: int) -> float:
        """An upper estimate for all its runs. Without `terms` it is sampled.

        A bond doubles at most with each move across it. The core may branch, or be a vector.
        """
        unflipped = np.prod((1 + np.abs(np.nan_to_num(self._means))) / 2)
        uncertain = int((np.abs(self._means) != 1).sum())
        groups = min(2.0 ** min(uncertain, 60), 1 + (shots - 1) * (1 - unflipped))
        moves, loads, cuts = self._moves, np.zeros(self.sites + 1), np.arange(self.sites + 1)
        np.add.at(loads, np.array(moves.spans(self._controls), int).reshape(-1, 2) + 1, [1, -1])
        loads = loads.cumsum()
        bits = np.minimum(np.minimum(loads, 60), np.minimum(cuts, cuts[::-1]))

        def on_chain(bits: Array) -> float:
            return float((loads + terms / 4) @ (500 + 4 * 8**bits))

        cost = on_chain(bits)
        if self._early and not terms:
            branch = 300 * self._early + on_chain(np.minimum(bits, moves.most_active / 2))
            cost = min(cost, min(2.0 ** min(self._early, 60), shots / groups) * branch)
        if self.sites <= math.log2(self._guard.whole / 16):
            sweeps = 0.5 * moves.letter_count + 2 * moves.entangling + 5 + terms / 2
            cost = min(cost, 0.2 * sweeps * 2**self.sites)
        return groups * (self._writing_work() + cost)

    def draw(
        self, parities: Parities, context: Context, shots: range, given: Words | None = None
    ) -> Words:
        """The parities of each shot, packed. `given` holds the measured bits of the core."""
        words, engine = max((len(parities[0]) + 62) // 64, 1), context.engine
        size, room = 8 * len(shots) * (words + 2), 64 * self._frames.rows
        engine.guard.require_output(size + room, f"Storing {len(shots)} shots", "Run fewer.")
        out, blocks = np.empty((len(shots), words), np.uint64), -(-len(shots) // BLOCK)
        threads = min(blocks, 1 + blocks * len(self._frames) // PARALLEL_FROM)
        threads = min(threads, engine.threads_for(room, size))
        cuts = [blocks * part // threads * BLOCK for part in range(threads + 1)]

        def run(low: int, high: int) -> None:
            measured = None if given is None else given[low:high]
            seed, first = context.trial.seed, shots.start + low
            self._frames.run(
                parities, self._inputs, measured, out[low:high], seed, first, engine.guard
            )

        engine.together([partial(run, low, high) for low, high in pairwise(cuts)])
        return out

    def possible(self, parities: Parities) -> Array:
        """Lines of bits whose affine span holds all that the parities can be.

        They are random, and miss a direction with a chance under 2⁻¹²⁸.
        """
        count, generator = len(parities[0]) - 1, np.random.default_rng(0)
        shape = count + 130, (len(self._inputs) + 63) // 64
        given = generator.integers(0, 2**64, shape, np.uint64)
        out = np.empty((len(given), (count + 63) // 64), np.uint64)
        self._frames.run(parities, self._inputs, given, out, 0, 0, self._guard, True)
        return unpacked(out, count)

    def directions(self, parities: Parities) -> tuple[Array, Array]:
        """As `possible` while the retired sites are 0, and what each of those flips."""
        count, inputs = len(parities[0]) - 1, len(self._inputs)
        units = np.eye(count + 130, 64 * ((inputs + 63) // 64), dtype=np.uint8)
        lines = []
        for given in 0 * units, units:
            packed = np.packbits(given, 1, "little").view("<u8").astype(np.uint64)
            out = np.empty((len(units), (count + 63) // 64), np.uint64)
            self._frames.run(parities, self._inputs, packed, out, 0, 0, self._guard, True)
            lines.append(unpacked(out, count))
        return lines[0], (lines[0] ^ lines[1])[:inputs]

    def groups(self, context: Context) -> list[SignClass]:
        """Of all the trial's shots, so that every block of them finds the same."""
        shots = context.trial.all_shots
        if not self.is_drawn:
            return [SignClass(self._means < 0, np.arange(shots))]
        self._guard.pay(self.drawing_work(shots) + PER_SORTED * shots)
        lines = self.draw(self._signs, context, range(shots))
        order = np.lexsort(lines.T)
        lines = lines[order]
        starts = [0, *(np.flatnonzero((lines[1:] != lines[:-1]).any(axis=1)) + 1).tolist()]
        members = (order[start:stop] for start, stop in pairwise([*starts, shots]))
        groups = map(SignClass, unpacked(lines[starts], len(self._means)), members)
        return sorted(groups, key=lambda group: -len(group.shots))

    def _question(
        self, flips: Array, trial: Trial, context: Context, lead: Lead | None
    ) -> Question:
        is_sampled = not trial.observables
        circuit = self._circuit(flips, is_sampled, is_sampled)

        def defer(certain: Set[int]) -> Normal:
            return self._circuit(flips, is_sampled, False)

        return context.part(
            circuit,
            trial=replace(trial, lead=lead),
            settings=context.settings,
            keeps_clbits=is_sampled,
            defer=defer if circuit.reading.steps else None,
        )

    def run(
        self, observables: Observables | None, context: Context, accuracy: Accuracy
    ) -> Iterator[tuple[Array, Outcome]]:
        """Run each group that has shots in the trial's block, and yield those with the outcome.

        Without `observables` it is sampled. Every block runs the largest group whole, and pays for
        the others by that, so that all blocks count the same work.
        """
        block, groups, guard = context.trial.shots, self.groups(context), self._guard
        stream, lead = derive_seed(context.trial.seed, CORE_STREAM), None
        for index, (flips, shots) in enumerate(groups):
            seed, count = derive_seed(stream, index), len(shots)
            trial = Trial.whole(Samples, {}, seed, count)
            if observables:
                trial = Trial.estimating(observables, {}, seed, count)
            low, high = shots.searchsorted([block.start, block.stop]).tolist()
            if lead and low == high:
                continue
            context.repeats = 0 if lead else len(groups)
            with Meter(guard) if lead else nullcontext():
                guard.pay(self._writing_work())
                outcome = choose(self._question(flips, trial, context, lead))
            if not lead and outcome.lead:
                lead = outcome.lead
                guard.pay((len(groups) - 1) * (self._writing_work() + lead.work))
            if low < high:
                outcome.data = outcome.data if observables else outcome.data[low:high]
                accuracy.add(worst_of([outcome.accuracy], high - low))
                yield shots[low:high] - block.start, outcome
        context.repeats = 0

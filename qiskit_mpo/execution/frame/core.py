"""The core of a frame: its signs, its price and its runs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Set
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ...compiler.frame._build import Builder
from ...compiler.frame._record import UnfitError
from ...reader.read import Reading
from ...reader.steps import NO_FLIPS, Final, Measure, Step
from ...runtime._guard import Guard
from ...runtime._random import derive_seed
from ...runtime.types import Array, Words
from ...states._frames import BLOCK
from ...states.accuracy import Accuracy
from ..context import Context
from ..costs import core_cost
from ..experiment import FEW_BRANCHES, Experiment, Values
from ..goals import Goal, Trial
from ..runs import Outcome

# Parity k is that of the rows from `starts[k]` up to `starts[k + 1]`.
Parities: TypeAlias = tuple[Array, Array]

# From this many commands times blocks on, a second thread pays.
PARALLEL_FROM = 100_000
# Keeps the seeds of the core apart from those of the frames.
CORE_STREAM = 1 << 62


def each_of(rows: Array | list[int]) -> Parities:
    return np.arange(len(rows) + 1, dtype=np.int32), np.array(rows, np.int32)


def unpacked(lines: Words, count: int) -> Array:
    return np.unpackbits(lines.astype("<u8", copy=False).view(np.uint8), 1, count, "little")


class SignClass(NamedTuple):
    """Shots that have the same signs. They are listed in ascending order."""

    flips: Array
    shots: Array


class _CoreExperiment(Experiment):
    """A sweep over the signs, which take the place of parameters."""

    may_frame = may_split = False

    def __init__(self, core: Core, context: Context, is_sampled: bool) -> None:
        settings = replace(context.settings, form="auto", qubit_order="auto", method="automatic")
        self._core, self._is_sampled = core, is_sampled
        observed = None if is_sampled else range(core.sites)
        super().__init__(settings, observed)

    def reading(self, values: Values) -> Reading:
        return self._core.reading(list(map(int, values.values())), self._is_sampled)

    def deferred(self, values: Values, plain: Reading, certain: Set[int]) -> Reading | None:
        return self._core.reading(list(map(int, values.values())), False) if plain.steps else None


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
        means, sites = self._frames.means(parities, self._inputs, self.retired, self._guard)
        if self._early and np.isnan(means).any():
            raise UnfitError("noise that depends on a measurement of qubits that were rotated")
        return means, sites

    def reading(self, flips: list[int], collapses: bool) -> Reading:
        """Retired sites only serve as controls, so their measurements can wait."""
        early = self._early if collapses and 2**self._early > FEW_BRANCHES else 0
        steps: list[Step] = [Measure({bit: NO_FLIPS}) for bit in range(early)]
        final = Final(self.retired[early:], range(early, len(self.retired)))
        gates = self._moves.gates(flips, self._controls, early)
        return Reading(gates, [], steps, [], final, self.sites, len(self.retired), [], early)

    def cost(self, shots: int, terms: int) -> float:
        """An upper estimate for all its runs. Without `terms` it is sampled."""
        unflipped = np.prod((1 + np.abs(np.nan_to_num(self._means))) / 2)
        uncertain = int((np.abs(self._means) != 1).sum())
        groups = min(2.0 ** min(uncertain, 60), 1 + (shots - 1) * (1 - unflipped))
        spans = self._moves.spans(self._controls)
        limit = self._guard.whole
        early, most_bits = 0 if terms else self._early, math.log2(limit / 16)
        return groups * core_cost(self._moves, spans, early, shots / groups, terms, most_bits)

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
            own = None if given is None else given[low:high]
            seed, first = context.trial.seed, shots.start + low
            self._frames.run(parities, self._inputs, own, out[low:high], seed, first, engine.guard)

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

    def groups(self, context: Context) -> list[SignClass]:
        """Of all the trial's shots, so that every block of them finds the same."""
        shots = context.trial.all_shots
        if not self.is_drawn:
            return [SignClass(self._means < 0, np.arange(shots))]
        lines = self.draw(self._signs, context, range(shots))
        kinds, kind_of, counts = np.unique(lines, axis=0, return_inverse=True, return_counts=True)
        members = np.split(kind_of.ravel().argsort(kind="stable"), counts.cumsum()[:-1])
        groups = map(SignClass, unpacked(kinds, len(self._means)), members)
        return sorted(groups, key=lambda group: -len(group.shots))

    def run(
        self, goal: Goal, terms: int, context: Context, accuracy: Accuracy
    ) -> Iterator[tuple[Array, Outcome]]:
        """Run each group that has shots in the trial's block, and yield those with the outcome."""
        run = context.runner(_CoreExperiment(self, context, not terms), context.engine)
        block = context.trial.shots
        seed, lead = derive_seed(context.trial.seed, CORE_STREAM), None
        for index, (flips, shots) in enumerate(self.groups(context)):
            values: Values = dict(enumerate(flips.tolist()))
            trial = Trial.whole(goal, values, derive_seed(seed, index), len(shots), terms)
            lead = lead or trial
            low, high = shots.searchsorted([block.start, block.stop]).tolist()
            if low < high:
                outcome = run(replace(trial, shots=range(low, high), lead=lead))
                accuracy.add(outcome.accuracy)
                yield shots[low:high] - block.start, outcome

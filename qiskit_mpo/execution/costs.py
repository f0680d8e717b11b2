"""What a form will cost, in the nanoseconds of a typical machine. Nothing here is timed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..compiler.frame._core import Core
from ..compiler.normal import Census, Normal
from ..operators.channel import Channel
from ..reader.steps import Measure, Reset, Save, Step
from ..runtime.types import Array
from ..states._frames import BLOCK, Frames

# A matrix on two sites, for each entry of a vector or a density matrix.
PER_ENTRY = 0.2
# Writing and fusing a gate on two sites, for a vector and for a density matrix.
PER_GATE = (150, 2500)
# The Python around a step that a dense branch takes, and around its end. The chain needs none.
PER_STEP = 10_000
PER_BRANCH = 30_000
ON_CHAIN = 0.03
PER_SHOT = 100
# A step takes as long over a vector as so many matrices do.
PER_STEP_ENTRY = 6
PER_COMPILED_GATE = 250
PER_COMPILED_SITE = 1000
# The Python around a frame, around a run of its core, and for a gate that Qiskit decomposes.
PER_FRAME = 150_000
PER_CORE = 300_000
PER_DECOMPOSITION = 150_000
PER_TERM = 30_000
# NumPy takes this many times as long over an entry as a kernel does.
IN_NUMPY = 40


class Histories(NamedTuple):
    """How many different branches there are: on average along a program, and at its end.

    Each of them takes `steps` steps that it cannot pass over.
    """

    mean: float
    last: float
    steps: float


def histories(
    steps: Sequence[Step],
    shots: int,
    measured: Mapping[int, float] | None = None,
    absorbed: tuple[type, ...] = (),
) -> Histories:
    """`measured` has, by position, the chance that a measurement or reset gives its rarer outcome.

    Without it, each is taken for a fair coin.
    """
    count, total, active = 1.0, 0.0, 0.0
    for position, step in enumerate(steps):
        total += count
        if isinstance(step, absorbed):
            continue
        if isinstance(step, Channel):
            quiet = step.events.quiet
            chance, active = 1 - (quiet or 0.5), active + 1 - quiet
        elif isinstance(step, Measure | Reset):
            chance = 0.5 if measured is None else min(measured.get(position, 0.0), 0.5)
            active += 1
        else:
            continue
        # A branch parts if one of its shots, beside the first, goes the other way.
        count = min(count * (2 - (1 - chance) ** (shots / count - 1)), shots)
    return Histories((total + count) / (len(steps) + 1), count, active)


def compile_cost(normal: Normal) -> float:
    """Grouping, ordering and laying out for the chain."""
    return PER_COMPILED_GATE * len(normal.gates) + PER_COMPILED_SITE * normal.gates.width


def framing_cost(normal: Normal) -> float:
    """Following a circuit with a tableau. Each qubit may have to be absorbed once."""
    width, pairs = normal.gates.width, normal.census.pairs + len(normal.reading.blocks)
    tableau = (100 + width / 16) * len(normal.gates) + width**2 * (1 + width / 64) / 2
    saves = sum(isinstance(step, Save) for step in normal.steps) if Save in normal.kinds else 0
    return (1 + saves) * (PER_FRAME + PER_DECOMPOSITION * pairs + tableau)


def splitting_cost(normal: Normal, terms: int) -> float:
    """Finding the light cone of each term."""
    return PER_FRAME + terms * (PER_TERM + 4 * len(normal.gates) + 20 * normal.gates.width)


def tracing_cost(frames: Frames, signs: int, inputs: int) -> float:
    """Following each sign of a core back through the frames, to the measured sites."""
    return signs * (inputs + len(frames) / 100)


def frames_cost(frames: Frames, shots: int) -> float:
    return (2 * len(frames) + frames.rows) * (1 + shots / BLOCK) + 20 * frames.events * shots


def core_cost(
    core: Core, spans: list[tuple[int, int]], early: int, shots: float, terms: int, most_bits: float
) -> float:
    """One run of a frame's core, whose bonds double at most with each of the `spans` over them.

    It may branch at `early` measurements, or be a vector of up to `most_bits` qubits.
    """
    loads = np.zeros(core.sites + 1)
    np.add.at(loads, np.array(spans, int).reshape(-1, 2) + 1, [1, -1])
    loads, sites = loads.cumsum(), np.arange(core.sites + 1)
    bits = np.minimum(np.minimum(loads, 60), np.minimum(sites, sites[::-1]))

    def on_chain(bits: Array) -> float:
        return float((loads + terms / 4) @ (500 + 4 * 8**bits))

    cost = on_chain(bits)
    if early:
        branch = early * PER_STEP * ON_CHAIN + on_chain(np.minimum(bits, core.most_active / 2))
        cost = min(cost, min(2.0 ** min(early, 60), shots) * branch)
    if core.sites <= most_bits:
        sweeps = 0.5 * core.letter_count + 2 * core.entangling + 5 + terms / 2
        cost = min(cost, PER_ENTRY * sweeps * 2**core.sites)
    return PER_CORE + 2 * PER_COMPILED_GATE * core.letter_count + cost


def branching_cost(branches: Histories, on_chain: bool = False) -> float:
    """The work around the steps and the ends of all branches."""
    taken = branches.mean * branches.steps + branches.last - 1
    return (taken * PER_STEP + branches.last * PER_BRANCH) * (ON_CHAIN if on_chain else 1)


def vector_cost(census: Census, width: int, branches: Histories, terms: int) -> float:
    """Most turns are fused, and phases cost one sweep however many there are between turns."""
    sweeps = 0.35 * census.turns + census.pairs + min(0.2 * census.phases, 0.5 * census.turns)
    wide = (size for size, is_diagonal in census.others if not is_diagonal)
    sweeps += sum(2**size / 4 if size <= 6 else IN_NUMPY for size in wide)
    sweeps += branches.steps * PER_STEP_ENTRY
    at_ends = 5 + terms / 2 + (IN_NUMPY / 2 if branches.last > 1 else 0)
    writing = PER_GATE[0] * (census.phases + census.pairs)
    entries = (branches.mean * sweeps + branches.last * at_ends) * 2**width
    return PER_ENTRY * entries + branches.mean * writing + branching_cost(branches)


def density_cost(census: Census, width: int, branches: Histories, steps: int) -> float:
    """`steps` counts the channels too, which are fused into the gates beside them."""
    pairs = census.phases + census.pairs
    sweeps = width + pairs + sum(4 if size <= 3 else 10 * IN_NUMPY for size, _ in census.others)
    entries = branches.mean * (sweeps + 15 * branches.steps) * 4**width
    return PER_ENTRY * entries + PER_GATE[1] * (pairs + steps / 3) + 2 * branching_cost(branches)

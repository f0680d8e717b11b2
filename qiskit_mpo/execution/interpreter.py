"""Run a program for many shots at once.

Shots travel together in a *branch* for as long as they agree. Where chance parts them, the branch
splits and each part goes on once, depth first, so no shared prefix is run twice.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np

from ..compiler.program import Program
from ..errors import InputError
from ..operators.channel import Action, Channel
from ..reader.classical import Memory
from ..reader.steps import (
    NO_FLIPS,
    Assign,
    Confuse,
    Count,
    Jump,
    Label,
    Load,
    Measure,
    Reset,
    Save,
    Step,
)
from ..runtime._guard import Guard
from ..runtime._random import split_by_event, split_by_weight
from ..runtime.engine import Engine
from ..runtime.types import Array
from ..states.protocol import State
from .saved import SavedData
from .settings import Settings

# An outcome with this share of the weight is certain but for rounding.
CERTAIN = 1 - 1e-14
# The nanoseconds of Python each time that a branch is taken up.
PER_TURN = 12_000
_PROJECTORS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], complex)
_LOWERINGS = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], complex)


@dataclass(slots=True)
class Branch:
    """Shots with one history. They have used `draws` random numbers each.

    Next come the `pending` parts of the last step, then the gates before step `position`.
    `is_drawn` says whether chance could have given them another history.
    """

    state: State
    shots: Array
    memory: Memory
    position: int = 0
    draws: int = 0
    pending: tuple[Callable[[Branch], Iterator[Branch]], ...] = ()
    is_drawn: bool = False

    def part(self, shots: Array, is_last: bool, is_drawn: bool = True) -> Branch:
        """A branch for some of the shots. The last part takes over the state."""
        state = self.state if is_last else self.state.copy()
        memory = Memory(self.memory.bits, dict(self.memory.variables))
        is_drawn = is_drawn or self.is_drawn
        return Branch(state, shots, memory, self.position, self.draws + 1, self.pending, is_drawn)


def shot_indices(shots: range, may_split: bool, guard: Guard) -> Array:
    """The shots as an array. Splitting them by chance takes four more like it."""
    size = 8 * len(shots) * (5 if may_split else 1)
    guard.require_output(size, f"Running {len(shots)} shots", "Run fewer shots at a time.")
    return np.arange(shots.start, shots.stop)


def _hazard(step: Step) -> float | None:
    """−log of the chance that a step does nothing, or None if it always does something."""
    if isinstance(step, Channel) and step.quiet > 0:
        return -math.log(step.quiet)
    return 0.0 if isinstance(step, Label) else None


class Interpreter:
    """`finish(branch)` is called for each branch that reaches the end.

    `current` is the branch being worked on. `measured` adds up, by position, the chances that
    measurements and resets had of their rarer outcome.
    """

    current: Branch

    def __init__(
        self,
        program: Program,
        settings: Settings,
        seed: int,
        engine: Engine,
        finish: Callable[[Branch], None],
    ) -> None:
        self._program, self._settings, self._seed = program, settings, seed
        self._engine, self._finish = engine, finish
        self.measured: dict[int, float] = defaultdict(float)
        self.saved = SavedData(settings.zero_threshold, engine.guard)
        self._labels = {s: k for k, s in enumerate(program.steps) if isinstance(s, Label)}
        hazards = [_hazard(step) for step in program.steps]
        self._hazards = np.array([0.0, *accumulate(hazard or 0.0 for hazard in hazards)])
        # For each position, the first step from there on that cannot be passed quietly.
        self._next_active = list(range(len(hazards) + 1))
        for position in reversed(range(len(hazards))):
            if hazards[position] is not None:
                self._next_active[position] = self._next_active[position + 1]

    def run(self, branch: Branch | None) -> None:
        """Only minorities are run by recursion, so at most log₂(shots) states wait."""
        while branch is not None:
            self._engine.guard.check()
            self._engine.guard.charge(PER_TURN)
            self.current, majority = branch, None
            for child in self._advance(branch):
                if 2 * len(child.shots) > len(branch.shots):
                    majority = child
                else:
                    self.run(child)
            branch = majority

    def apply_through(self, branch: Branch, position: int) -> None:
        """Apply the gates up to step `position`, and move past that step."""
        self.current = branch
        branch.state.advance(branch.position, position)
        branch.position = position + 1

    def _advance(self, branch: Branch) -> Iterator[Branch]:
        if branch.pending:
            part, branch.pending = branch.pending[0], branch.pending[1:]
            yield from part(branch)
            return
        start, active = branch.position, self._next_active[branch.position]
        if self._hazards[active] > self._hazards[start]:
            parts = split_by_event(
                branch.shots, self._seed, branch.draws, self._hazards, start, active
            )
            for position, shots in parts:
                self.apply_through(branch, position)
                yield from self._step(branch.part(shots, position == parts[-1][0]))
        else:
            self.apply_through(branch, active)
            yield from self._step(branch)

    def _split(self, branch: Branch, weights: Sequence[float]) -> Iterator[tuple[int, Branch]]:
        parts = split_by_weight(branch.shots, self._seed, branch.draws, weights)
        is_drawn = max(weights) < CERTAIN * sum(weights)
        for choice, shots in parts:
            yield choice, branch.part(shots, choice == parts[-1][0], is_drawn)

    def _step(self, branch: Branch) -> Iterator[Branch]:
        """Carry out the step that the branch has just moved past."""
        if branch.position > len(self._program.steps):
            self._finish(branch)
            return
        step = self._program.steps[branch.position - 1]
        sites = self._program.step_sites[branch.position - 1]
        match step:
            case Measure() | Reset():
                yield from self._collapse(branch, step, sites[0])
            case Channel():
                for choice, child in self._split(branch, step.weights):
                    actions = step.alternatives[choice]
                    child.pending = tuple(partial(self._act, action, sites) for action in actions)
                    yield child
            case Confuse():
                yield from self._confuse(step.clbits, step.matrix, branch)
            case _:
                self._certain_step(branch, step, sites)
                yield branch

    def _certain_step(self, branch: Branch, step: Step, sites: list[int]) -> None:
        memory = branch.memory
        match step:
            case Jump():
                target = step.targets[step.choice(memory)]
                if target is not None:
                    branch.position = self._labels[target] + 1
            case Count():
                memory.variables[step.loop] = 0 if step.restart else memory.variables[step.loop] + 1
                if memory.variables[step.loop] > self._settings.max_loop_iterations:
                    raise InputError(
                        f"A while loop passed {self._settings.max_loop_iterations} iterations. "
                        "If it does end, raise max_loop_iterations."
                    )
            case Assign():
                step.write(memory)
            case Save():
                self.saved.save(step, branch.state, sites, branch.shots, memory.bits)
            case Load():
                branch.state.load(step.cores, sites)

    def _collapse(self, branch: Branch, step: Measure | Reset, site: int) -> Iterator[Branch]:
        zero, one = branch.state.density_matrix([site]).diagonal().real
        self.measured[branch.position - 1] += min(zero, one)
        clbits = step.clbits if isinstance(step, Measure) else {}
        operators = _LOWERINGS if isinstance(step, Reset) else _PROJECTORS
        misreadings = tuple(
            partial(self._confuse, (clbit,), [[1 - flips[0], flips[0]], [flips[1], 1 - flips[1]]])
            for clbit, flips in clbits.items()
            if flips != NO_FLIPS
        )
        for bit, child in self._split(branch, (zero, one)):
            child.state.transform(operators[bit], [site])
            child.memory.write(list(clbits), -bit)  # −1 has every bit set
            child.pending = misreadings
            yield child

    def _confuse(
        self, clbits: Sequence[int], matrix: Array | list[list[float]], branch: Branch
    ) -> Iterator[Branch]:
        for value, child in self._split(branch, list(matrix[branch.memory.read(clbits)])):
            child.memory.write(clbits, value)
            yield child

    def _act(self, action: Action, all_sites: list[int], branch: Branch) -> Iterator[Branch]:
        """Apply one of the action's Kraus operators K, chosen with probability tr(KρK†)."""
        sites = [all_sites[position] for position in action.positions]
        if len(action.operators) == 1:
            branch.state.transform(action.operators[0], sites, unitary=True)
            yield branch
            return
        density = branch.state.density_matrix(sites)
        for choice, child in self._split(branch, (action.effects @ density.ravel()).real.tolist()):
            child.state.transform(action.operators[choice], sites)
            yield child

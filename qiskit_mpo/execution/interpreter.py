"""Run a program for many shots at once.

Shots travel together in a *branch* for as long as they agree. Where chance parts them, the branch
splits and each part goes on once, depth first, so no shared prefix is run twice.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..compiler.classical import Memory
from ..compiler.program import Program
from ..compiler.steps import (
    NO_FLIPS,
    Action,
    Assign,
    Channel,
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
from ..errors import InputError
from ..tensor import readout
from ..tensor._chain import Chain
from ..tensor._random import split_by_event, split_by_weight
from ..tensor._sweep import sweep_any
from ..tensor._tape import Tape
from ..tensor.apply import apply
from ..tensor.cores import split_matrix
from ..tensor.engine import Engine
from ..tensor.types import Array
from .saved import SavedData
from .settings import Settings

_PROJECTORS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], complex)
_LOWERINGS = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], complex)


@dataclass(slots=True)
class Branch:
    """Shots with one history. They have used `draws` random numbers each.

    Next come the `errands` that the last step left, then the groups before step `position`.
    """

    chain: Chain
    shots: Array
    memory: Memory
    position: int = 0
    draws: int = 0
    errands: tuple[Callable[[Branch], Iterator[Branch]], ...] = ()

    def part(self, shots: Array, is_last: bool) -> Branch:
        """A branch for some of the shots. The last part takes over the chain."""
        chain = self.chain if is_last else self.chain.copy()
        memory = Memory(self.memory.bits, dict(self.memory.variables))
        return Branch(chain, shots, memory, self.position, self.draws + 1, self.errands)


def _hazard(step: Step) -> float | None:
    """−log of the chance that a step does nothing, or None if it always does something."""
    if isinstance(step, Channel) and step.quiet > 0:
        return -math.log(step.quiet)
    return 0.0 if isinstance(step, Label) else None


class Interpreter:
    """`finish(branch)` is called for each branch that reaches the end.

    `current` is the branch being worked on.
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
        self.saved = SavedData(settings.zero_threshold)
        self._labels = {s: k for k, s in enumerate(program.steps) if isinstance(s, Label)}
        hazards = [_hazard(step) for step in program.steps]
        self._hazards = np.cumsum([0.0, *(hazard or 0.0 for hazard in hazards)])
        # For each position, the first step from there on that cannot be passed quietly.
        self._next_loud = list(range(len(hazards) + 1))
        for position in reversed(range(len(hazards))):
            if hazards[position] is not None:
                self._next_loud[position] = self._next_loud[position + 1]

    def run(self, branch: Branch | None) -> None:
        """Only minorities are run by recursion, so at most log₂(shots) chains wait."""
        while branch is not None:
            self._engine.guard.check()
            self.current, majority = branch, None
            for child in self._advance(branch):
                if 2 * len(child.shots) > len(branch.shots):
                    majority = child
                else:
                    self.run(child)
            branch = majority

    def apply_through(self, branch: Branch, position: int) -> None:
        """Apply the groups up to step `position`, and move past that step."""
        program, self.current = self._program, branch
        start = program.stops[branch.position - 1] if branch.position else 0
        apply(
            branch.chain, program.tape, start, program.stops[position], self._settings.truncation,
            self._engine, program.stops,
        )  # fmt: skip
        branch.position = position + 1

    def _advance(self, branch: Branch) -> Iterator[Branch]:
        if branch.errands:
            errand, branch.errands = branch.errands[0], branch.errands[1:]
            yield from errand(branch)
            return
        start, loud = branch.position, self._next_loud[branch.position]
        if self._hazards[loud] > self._hazards[start]:
            parts = split_by_event(
                branch.shots, self._seed, branch.draws, self._hazards, start, loud
            )
            for position, shots in parts:
                self.apply_through(branch, position)
                yield from self._step(branch.part(shots, position == parts[-1][0]))
        else:
            self.apply_through(branch, loud)
            yield from self._step(branch)

    def _split(self, branch: Branch, weights: Sequence[float]) -> Iterator[tuple[int, Branch]]:
        parts = split_by_weight(branch.shots, self._seed, branch.draws, weights)
        for choice, shots in parts:
            yield choice, branch.part(shots, choice == parts[-1][0])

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
                    child.errands = tuple(partial(self._act, action, sites) for action in actions)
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
                self.saved.save(step, branch.chain, sites, branch.shots, memory.bits)
            case Load():
                self._load(branch.chain, step, sites)

    def _load(self, chain: Chain, step: Load, sites: list[int]) -> None:
        truncation = self._settings.truncation
        chain.replace(0, step.cores, chain.sites - 1)
        readout.reorder(chain, sites)
        chain.move_centre(chain.sites - 1)
        chain.truncate(0, truncation.threshold, truncation.max_bond)

    def _collapse(self, branch: Branch, step: Measure | Reset, site: int) -> Iterator[Branch]:
        zero, _, one = branch.chain.density(site)
        clbits = step.clbits if isinstance(step, Measure) else {}
        misreadings = tuple(
            partial(self._confuse, (clbit,), [[1 - flips[0], flips[0]], [flips[1], 1 - flips[1]]])
            for clbit, flips in clbits.items()
            if flips != NO_FLIPS
        )
        for bit, child in self._split(branch, (zero, one)):
            child.chain.project(site, (_LOWERINGS if isinstance(step, Reset) else _PROJECTORS)[bit])
            child.memory.write(list(clbits), -bit)  # −1 has every bit set
            child.errands = misreadings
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
        if len(action.operators) == 1 and len(sites) == 1:
            branch.chain.turn(sites[0], action.operators[0])
            yield branch
            return
        density = readout.density_matrix(branch.chain, sites)
        for choice, child in self._split(branch, (action.effects @ density.ravel()).real.tolist()):
            self._transform(child.chain, action.operators[choice], sites)
            yield child

    def _transform(self, chain: Chain, matrix: Array, sites: list[int]) -> None:
        if len(sites) == 1:
            chain.project(sites[0], matrix)
            return
        tape, truncation = Tape(chain.sites), self._settings.truncation
        tape.append(sorted(sites), split_matrix(matrix, sites, chain.guard))
        sweep_any(chain, tape, truncation.threshold, truncation.max_bond)

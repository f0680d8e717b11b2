"""Run a program for the shots of a trial: the steps that need Python, and the threads.

The loop itself is in `_walk.pyx`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack

from ..compiler.program import Program
from ..errors import InputError, MPOError
from ..reader.classical import Memory
from ..reader.steps import Assign, Count, Jump, Label, Load, Save
from ..runtime._guard import Guard
from ..runtime._tuning import TUNING
from ..runtime.engine import Engine
from ..runtime.lazy import cached_property
from ..runtime.types import Array
from ..states.accuracy import Accuracy
from ..states.protocol import State
from ._parting import Tickets
from ._table import Table
from ._walk import Walker
from .goals import Collector, Trial
from .saved import SavedData
from .settings import Settings

# A walker's list of the shots and their choices, and the copy that a finished branch gets.
BYTES_PER_SHOT = 21


def require_room_for(shots: int, guard: Guard) -> None:
    what, remedy = f"Running {shots} shots", "Run fewer shots at a time."
    guard.require_output(BYTES_PER_SHOT * shots, what, remedy)


class LostShotsError(MPOError):
    """Threads did not agree on the branches, as rounding took them different ways."""


class Interpreter:
    """`new_state(engine)` gives the first state. Unless `alone`, other threads may join the run.

    It is the host of its walkers, of which `walker` runs on the calling thread. `threads` counts
    those that have taken part.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings,
        trial: Trial,
        collector: Collector,
        engine: Engine,
        new_state: Callable[[Engine], State],
        alone: bool,
    ) -> None:
        self._program, self._settings, self._trial = program, settings, trial
        self._collector, self._engine, self._new_state = collector, engine, new_state
        self._may_share, self._position = not alone, 0
        self.finish = collector.finish
        self.saved = SavedData(settings.zero_threshold, engine.guard)
        require_room_for(len(trial.shots), engine.guard)
        self._table, self.tickets = Table(program), Tickets(len(trial.shots))
        self._helping, self.threads = ExitStack(), 1
        self.walker = self._new_walker(engine)
        self.walker.scouts, self._walkers = trial.scouts, [self.walker]

    def _new_walker(self, engine: Engine) -> Walker:
        trial, collector, guard = self._trial, self._collector, engine.guard
        require_room_for(len(trial.shots), guard)
        path, clbits = self._new_state(engine).path(collector.sheet), self._program.clbits
        return Walker(
            path, trial.shots, trial.seed, clbits, collector.kept, self, guard, self.tickets,
            self._table,
        )  # fmt: skip

    def call_for_help(self) -> None:
        """Give each other thread a walker, and a share of the memory.

        Saves add up in the order of the branches, and a meter counts the work of one thread.
        """
        engine, may_share, self._may_share = self._engine, self._may_share, False
        guard, steps = engine.guard, self._program.steps
        if not may_share or guard.alarm < math.inf or Save in map(type, steps):
            return
        threads = min(engine.threads, int((guard.limit - guard.lent) / (3 * guard.used + 1)))
        if threads < 2:
            return
        TUNING.note("shared branches")
        self.threads, share = threads, (guard.limit - guard.lent) / threads
        guard.hold(share * (threads - 1))
        self._helping.callback(guard.hold, -share * (threads - 1))
        guard.is_shared = True
        self._helping.callback(setattr, guard, "is_shared", False)
        self._helping.enter_context(engine.helpers(self._help, guard.divide(threads - 1, share)))

    def _help(self, engine: Engine) -> None:
        walker = self._new_walker(engine)
        if self._position:
            walker.current.advance(0, self._position - 1)
        walker.walk(self._position)
        self._walkers.append(walker)

    def run(self, position: int) -> None:
        """Run all shots, where the walker's state has come as far as the gates before a step."""
        self._position = position
        with self._helping:
            self.walker.walk(position)
        if not (self.tickets.all_ended_once() or (self._trial.scouts and self.is_drawn)):
            raise LostShotsError("Some shots did not end exactly once. Please report this fault.")

    def close(self) -> None:
        """Free the states at once. A walker refers back to its host."""
        self._walkers = []
        del self.walker

    @property
    def is_drawn(self) -> bool:
        return any(walker.is_drawn for walker in self._walkers)

    def accuracy(self) -> Accuracy:
        total, *others = (part for walker in self._walkers for part in walker.accuracies())
        for other in others:
            total.add(other)
        return total

    @cached_property
    def _labels(self) -> dict[Label, int]:
        return {step: k for k, step in enumerate(self._program.steps) if isinstance(step, Label)}

    def step(self, position: int, state: State, memory: Memory, shots: Array) -> int:
        """Carry out a step that leaves nothing to chance, and return where to go on."""
        step, sites = self._program.steps[position], self._program.step_sites[position]
        match step:
            case Jump():
                target = step.targets[step.choice(memory)]
                position = position if target is None else self._labels[target]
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
                self.saved.save(step, state, sites, shots, memory.bits)
            case Load():
                state.load(step.cores, sites)
        return position + 1

"""Run one program for one trial."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from ..compiler.program import Program
from ..errors import MemoryLimitError
from ..runtime._guard import Guard, StoppedError
from ..runtime.engine import Engine
from ..states.protocol import State
from ._parting import Tickets
from .goals import Trial
from .interpreter import Interpreter, LostShotsError
from .outcome import Outcome
from .settings import Settings

# Told the state, and what share of a trial has been done since it was last told.
Observer: TypeAlias = Callable[[State, float], None]


def _share_done(tickets: Tickets, guard: Guard, cuts: float) -> float:
    """Of the shots, or of the gates until a shot has ended."""
    return tickets.share_ended or min(guard.cuts / max(cuts, 1), 1)


class Simulation:
    """`new_state(engine)` gives the first state, once for each thread that takes part."""

    def __init__(
        self,
        program: Program,
        new_state: Callable[[Engine], State],
        settings: Settings,
        engine: Engine,
        observer: Observer | None = None,
    ) -> None:
        self._program, self._new_state, self._settings = program, new_state, settings
        self._engine, self._observer = engine, observer
        self._interpreter: Interpreter | None = None
        # Another thread may ask this, so it holds no state.
        self.share_done: Callable[[], float] = float

    @property
    def peak_bond(self) -> int:
        """Of the state being worked on."""
        return self._interpreter.walker.current.peak_bond if self._interpreter else 1

    def __call__(
        self, trial: Trial, pass_prefix: Callable[[State], bool] | None = None, alone: bool = False
    ) -> Outcome:
        """`pass_prefix` may take the state past the gates before the first parameter, and says so.

        A run that is `alone` shares no branches with other threads.
        """
        program, engine, settings = self._program, self._engine, self._settings
        kept, outer = engine.guard.kept, engine.observer
        collector = trial.goal(program, trial, engine)
        self._interpreter = interpreter = Interpreter(
            program, settings, trial, collector, engine, self._new_state, alone
        )

        def tell(share: float) -> None:
            assert self._observer
            share *= interpreter.threads * interpreter.walker.current_shots / trial.all_shots
            self._observer(interpreter.walker.current, share)

        engine.observer = tell if self._observer else None
        self.share_done = partial(_share_done, interpreter.tickets, engine.guard, program.cuts)
        try:
            has_prefix = program.has_prefix and pass_prefix
            interpreter.run(bool(has_prefix and has_prefix(interpreter.walker.current)))
            is_drawn, rarer = interpreter.is_drawn, interpreter.walker.measured()
            return Outcome(
                None if trial.scouts and is_drawn else collector.result(is_drawn),
                interpreter.saved.results(),
                interpreter.accuracy(),
                program.form,
                program.qubit_order,
                program.is_sampled_at_once,
                is_drawn,
                {program.steps[position]: chance for position, chance in rarer.items()},
                interpreter.saved.noise() if is_drawn else 0.0,
            )
        except LostShotsError:
            if interpreter.threads == 1:
                raise
        except StoppedError as stop:
            if interpreter.threads == 1 or not isinstance(stop.owner, Guard):
                raise
        except MemoryLimitError as error:
            if interpreter.threads == 1 and settings.target_fidelity is None:
                raise
            if interpreter.threads == 1:
                raise MemoryLimitError(
                    f"target_fidelity={settings.target_fidelity} cannot be reached in this much "
                    f"memory; the estimate was {interpreter.walker.current.fidelity:.6g} when the "
                    f"run stopped. {error}"
                ) from None
        finally:
            engine.observer, self._interpreter = outer, None
            interpreter.close()
            engine.guard.drop_to(kept)
        # The threads failed where one, with all the memory, may not.
        return self(trial, pass_prefix, alone=True)

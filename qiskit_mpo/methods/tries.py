"""A bid in a race: its work, its memory, and how it pauses between its turns."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..execution.outcome import Outcome
from ..runtime._guard import StoppedError
from ..runtime._tuning import TUNING
from ..runtime.coroutine import Coroutine
from ..runtime.meter import Meter
from .protocol import Bid, Quality, Question

# A turn lasts at least this share of what the try has done, so that a long race has few of them.
TURN_SHARE = 0.25
# The nanoseconds that it takes to start and end a thread.
PER_THREAD = 1e5
# An exact value is worth this many times the work of a sampled one, and always this many
# nanoseconds. A sampled one is taken to need at least so many shots.
WORTH_OF_EXACTNESS, ALWAYS_EXACT, USEFUL_SHOTS = 4, 2e8, 1024


class Try(Meter):
    """`asked` is the work that it waits to do. It has the `name` of the method that led to it."""

    _wait: Callable[[], None]

    def __init__(self, bid: Bid, name: str) -> None:
        super().__init__(bid.guard, 0.0)
        self.bid, self.name, self.asked = bid, name, 0.0
        self.is_paused = self.needs_all_memory = self._must_stop = False
        self._coroutine: Coroutine | None = None
        self._settle: Callable[[float], None] | None = None

    def price(self, work: float) -> float:
        if self.bid.quality is Quality.EXACT:
            return work
        shortfall = max(USEFUL_SHOTS / self.bid.question.trial.all_shots, 1)
        return max(WORTH_OF_EXACTNESS * shortfall * work, ALWAYS_EXACT + work)

    def forecast(self) -> float:
        return self.price(max(self.bid.work, self.asked, self.bid.least_work))

    def turn(self) -> float:
        """The work of its next turn."""
        return max(self.asked, TURN_SHARE * self.spent, TUNING.least_allowance)

    def grant(self, settle: Callable[[float], None]) -> None:
        """Allow it a turn, at whose end `settle` is told the work done."""
        self.allowance, self._settle, self.asked = self.spent + self.turn(), settle, 0.0

    def resume(self, run: Callable[..., None], wait: Callable[[Try], None] | None) -> None:
        """Go on to the end of the turn. A try that is not paused starts with `run(answer)`.

        With `wait` it runs on this thread, and pauses by calling that. Else it gets a thread.
        """
        if self.is_paused and self._coroutine:
            self._coroutine.resume()
        elif wait:
            self._coroutine, self._wait = None, partial(wait, self)
            run(self._answer)
        else:
            self._coroutine = Coroutine(partial(run, self._answer), self.guard.cancel)
            self._wait = self._coroutine.pause
            self._coroutine.resume()

    def stop(self) -> None:
        """Unwind it, if it is paused, which frees its memory."""
        if self.is_paused and self._coroutine:
            self._must_stop = True
            self._coroutine.resume()

    def _answer(self) -> Outcome | list[Question]:
        if self.spent:
            self.bid = type(self.bid)(self.bid.question)
        self._begin_turn()
        try:
            if self._coroutine:
                self.guard.pay(PER_THREAD)
            return self.bid.run()
        finally:
            self.guard.drop_to(self._others_kept)
            self._end_turn()
            # Should it start again, its first turn takes it further than it had come.
            self.asked, self._must_stop = self.spent + self.asked, False
            del self._wait

    def ring(self, work: float) -> None:
        """Pause until the next turn. Meanwhile the guard counts its memory as lent."""
        guard = self.guard
        self.bid.revise(self)
        self.asked, self.is_paused = work, True
        held, kept = max(guard.used - self._others_used, 0), guard.kept - self._others_kept
        self._end_turn()
        guard.lend(held, kept)
        try:
            self._wait()
        finally:
            self._begin_turn()
            guard.lend(-held, -kept)
            self.is_paused = False
        if self._must_stop:
            raise StoppedError(self)

    def _begin_turn(self) -> None:
        self._others_used, self._others_kept = self.guard.used, self.guard.kept
        self._spent_before = self.spent
        self.__enter__()

    def _end_turn(self) -> None:
        self.__exit__()
        settle, self._settle = self._settle, None
        if settle:
            settle(self.spent - self._spent_before)

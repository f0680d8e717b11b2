"""A bid in a race: its work, its memory, and how it pauses between its turns."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from greenlet import getcurrent, greenlet

from ..runtime._guard import StoppedError
from ..runtime._tuning import TUNING
from ..runtime.meter import Meter
from .protocol import Bid, Quality

# A turn lasts at least this share of what the try has done, so that a long race has few of them.
TURN_SHARE = 0.25
# An exact value is worth this many times the work of a sampled one, and always this many
# nanoseconds. A sampled one is taken to need at least so many shots.
WORTH_OF_EXACTNESS, ALWAYS_EXACT, USEFUL_SHOTS = 4, 2e8, 1024


class Try(Meter):
    """`asked` is the work that it waits to do. It has the `name` of the method that led to it."""

    def __init__(self, bid: Bid, name: str) -> None:
        super().__init__(bid.guard, 0.0)
        self.bid, self.name, self.asked, self.needs_all_memory = bid, name, 0.0, False
        # A greenlet is true while it is paused. The try then holds so many bytes, some as outputs.
        self.paused: Any = None
        self._held = self._kept = 0.0

    def price(self, work: float) -> float:
        if self.bid.quality is Quality.EXACT:
            return work
        shortfall = max(USEFUL_SHOTS / self.bid.question.trial.all_shots, 1)
        return max(WORTH_OF_EXACTNESS * shortfall * work, ALWAYS_EXACT + work)

    def forecast(self) -> float:
        return self.price(max(self.bid.work, self.asked, self.bid.least_work))

    def turn(self) -> float:
        return max(self.asked, TURN_SHARE * self.spent, TUNING.least_allowance)

    def ring(self, work: float) -> None:
        self.bid.revise(self)
        self.asked = work
        getcurrent().parent.switch(None)

    def resume(self, is_stopping: bool = False) -> Any:
        """Run for a turn, or unwind. Gives what the bid's `run` gives, or None if it pauses."""
        guard, used, kept = self.guard, self.guard.used, self.guard.kept
        if not is_stopping:
            self.allowance, self.asked = self.spent + self.turn(), 0.0
        if not self.paused and self.spent:
            self.bid = type(self.bid)(self.bid.question)
        guard.lend(-self._held, -self._kept)
        try:
            with self:
                self.paused = self.paused or greenlet(self.bid.run)
                return (
                    self.paused.throw(StoppedError(self)) if is_stopping else self.paused.switch()
                )
        finally:
            if self.paused:
                self._held, self._kept = max(guard.used - used, 0), guard.kept - kept
                guard.lend(self._held, self._kept)
            else:
                guard.drop_to(kept)
                # Should it start again, its first turn takes it further than it had come.
                self._held, self._kept, self.asked = 0.0, 0.0, self.spent + self.asked

    def stop(self) -> None:
        """Unwind it, if it is paused, which frees its memory."""
        if self.paused:
            TUNING.note("change of form")
            with suppress(StoppedError):
                self.resume(is_stopping=True)

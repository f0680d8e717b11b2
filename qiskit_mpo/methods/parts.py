"""A question that comes down to many smaller ones, and how threads share those."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

from ..execution.outcome import Outcome
from ..runtime._tuning import TUNING
from ..runtime.engine import Engine
from ..runtime.meter import Meter, within
from .protocol import Bid, Quality, Question

# The nanoseconds of Python around the run of a part. Shorter parts gain nothing from threads.
PER_PART = 300_000
SHARED_FROM = 1e6
# Each wave has this many times the parts that are done, and each of them may take this many times
# the work of the dearest so far.
WAVE, LEEWAY = 4, 4
# Answering the parts takes at least so many times as long as finding them.
DIVIDING = 3


class Parts(Bid):
    """The first part runs alone. The others follow in waves, which the threads share."""

    # The factor on a forecast that comes from the work of the first parts.
    _caution = 1.0

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._sizes: list[float] = []
        self._done: dict[int, Outcome] = {}
        # The size of the parts that are left, that of the running one, and the most work of any.
        self._size_left = self._size_running = self._dearest = 0.0
        # The work done before the running part.
        self._began = 0.0

    def _divide(self, sizes: list[float]) -> None:
        """Say how dear each part is, in any unit. The dearest comes first."""
        self._sizes, self._size_left = sizes, sum(sizes) or 1

    @abstractmethod
    def _answer(self, index: int, engine: Engine) -> Outcome: ...

    def revise(self, meter: Meter) -> None:
        if meter.inner and self._size_running:
            # The tries of a part are hopeful at first, so it is taken to need as much again.
            running = max(meter.inner.work, meter.spent - self._began)
            self.work = self._caution * running * self._size_left / self._size_running
            self.work += PER_PART * (len(self._sizes) - len(self._done))
            if meter.inner.quality is not Quality.EXACT:
                self.quality = meter.inner.quality
        elif not self._sizes:
            self.work = max(self.work, DIVIDING * meter.spent)

    def _capped(self, cap: float, engine: Engine) -> Callable[[int], tuple[Outcome | None, float]]:
        return lambda index: within(engine.guard, cap, partial(self._answer, index, engine))

    def _note(self, index: int, outcome: Outcome, work: float) -> None:
        self._done[index], self._dearest = outcome, max(self._dearest, work)
        self._size_left -= self._sizes[index]
        self.work = (PER_PART + max(self._caution, 1) * work) * (len(self._sizes) - len(self._done))
        if outcome.is_drawn:
            self.quality = Quality.SAMPLED

    def _answer_all(self) -> list[Outcome]:
        guard, engine, count = self.guard, self.question.engine, len(self._sizes)
        while left := [index for index in range(count) if index not in self._done]:
            guard.pay(PER_PART)
            self._began, self._size_running = guard.spent, self._sizes[left[0]]
            outcome = self._answer(left[0], engine)
            latest = guard.spent - self._began
            self._note(left[0], outcome, latest)
            self._size_running, wave = 0, left[1 : 1 + WAVE * len(self._done)]
            self.report(self.work, self.quality is Quality.EXACT)
            # The wave is paid for beforehand at the latest rate, and the difference is settled.
            guard.pay((PER_PART + latest) * len(wave))
            cap = LEEWAY * (self._dearest + TUNING.least_allowance)
            found = engine.share(partial(self._capped, cap), wave, self._dearest > SHARED_FROM)
            for index, (answer, work) in zip(wave, found, strict=True):
                guard.spent += work - latest
                if answer:
                    self._note(index, answer, work)
        return [self._done[index] for index in range(count)]

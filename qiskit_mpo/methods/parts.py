"""A question that comes down to many smaller ones, and how threads share those."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

from ..execution.outcome import Outcome
from ..runtime._tuning import TUNING
from ..runtime.engine import Engine
from ..runtime.meter import Meter, OverrunError, stop
from .protocol import Bid, Quality, Question

# The nanoseconds of Python around the run of a part. Shorter parts gain nothing from threads.
PER_PART = 300_000
SHARED_FROM = 1e6
# Each wave has this many times the parts that are done, and each of them may take this many times
# the work of the dearest so far.
WAVE, LEEWAY = 4, 4


class Parts(Bid):
    """The first part runs alone. The others follow in waves, which the threads share."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._sizes: list[float] = []
        self._done: dict[int, Outcome] = {}
        # The size of the parts that are left, that of the running one, and the most work of any.
        self._size_left = self._size_running = self._dearest = 0.0

    def _divide(self, sizes: list[float]) -> None:
        """Say how dear each part is, in any unit. The dearest comes first."""
        self._sizes, self._size_left = sizes, sum(sizes) or 1

    @abstractmethod
    def _answer(self, index: int, engine: Engine) -> Outcome: ...

    def revise(self, meter: Meter) -> None:
        if meter.inner and self._size_running:
            self.work = meter.inner.work * self._size_left / self._size_running
            self.work += PER_PART * (len(self._sizes) - len(self._done))
            if meter.inner.quality is not Quality.EXACT:
                self.quality = meter.inner.quality

    def _capped(self, cap: float, engine: Engine) -> Callable[[int], tuple[Outcome | None, float]]:
        def answer(index: int) -> tuple[Outcome | None, float]:
            meter = Meter(engine.guard, cap, stop)
            meter.is_contested = True
            try:
                with meter:
                    return self._answer(index, engine), meter.total()
            except OverrunError:
                return None, meter.spent

        return answer

    def _note(self, index: int, outcome: Outcome, work: float) -> None:
        self._done[index], self._dearest = outcome, max(self._dearest, work)
        self._size_left -= self._sizes[index]
        self.work = (PER_PART + work) * (len(self._sizes) - len(self._done))
        if outcome.is_drawn:
            self.quality = Quality.SAMPLED

    def _answer_all(self) -> list[Outcome]:
        """What was done before the bid was last stopped is kept."""
        meter, engine, count = self.guard.meter, self.question.engine, len(self._sizes)
        while left := [index for index in range(count) if index not in self._done]:
            self.guard.pay(PER_PART)
            start, self._size_running = meter.total(), self._sizes[left[0]]
            outcome = self._answer(left[0], engine)
            self._note(left[0], outcome, meter.total() - start)
            self._size_running, wave = 0, left[1 : 1 + WAVE * len(self._done)]
            cap = LEEWAY * (self._dearest + TUNING.least_allowance)
            found = engine.share(partial(self._capped, cap), wave, self._dearest > SHARED_FROM)
            for index, (answer, work) in zip(wave, found, strict=True):
                if answer:
                    self._note(index, answer, work)
            self.guard.pay(sum(PER_PART + work for _, work in found))
        return [self._done[index] for index in range(count)]

"""Answer a question by a race of the methods, in which a wrong forecast costs only time.

The tries take turns. A turn goes to the *favourite*, the try whose forecast is the least. But the
others are owed, together, one part in `SHARE` of what favourites have done and this one has yet to
do. Whenever that pays for a turn of the *poorest* try, the one that has done the least, the turn is
its own.

So if the forecasts are right, the race costs 1 + 1 / SHARE times the work W of the best method.
Whatever they are, it costs at most (SHARE + 1)·k·W with k tries. For until the best try ends, it
has done less than W, so the poorest has too, and no try is given more than W as the poorest. Once
the favourites have had SHARE·k·W, all such turns are therefore paid for, and the best has ended.

In this bound W is rounded up to whole turns, which adds a quarter and `least_allowance`. It is the
`price` of the work, which is higher for sampled values. A head start or a `delay` comes on top, and
tries that lack memory side by side start again, which multiplies W by up to 4.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..errors import MemoryLimitError, UnfitError, UnmetError
from ..execution.goals import Lead
from ..execution.outcome import Outcome
from ..runtime._guard import StoppedError
from ..runtime._tuning import TUNING
from .failures import Failure, best_way_out
from .protocol import Bid, Forecast, Question
from .tries import Try

SHARE = 32
# The method that answered the first of several like questions runs alone on the others, for twice
# the work that it took, up to so many nanoseconds.
LONGEST_HEAD_START = 1e7


class _Race:
    def __init__(self, question: Question) -> None:
        self._question, self._guard = question, question.engine.guard
        self._tries: list[Try] = []
        self._failures: list[Failure] = []
        self._outcome: Outcome | None = None
        # The work that tries have done as the favourite, and as the poorest.
        self._favoured = self._owed = 0.0
        # Asking for all bids takes longer than a small circuit does, so one has a head start.
        lead, methods = question.trial.lead, question.bidders()
        first = next((method for method in methods if lead and method.name == lead.method), None)
        self._head_start = TUNING.least_allowance
        if lead and first:
            self._head_start += min(2 * lead.work, LONGEST_HEAD_START)
        self._enter(question, [first or methods[0]])
        self._uninvited = [method for method in methods if method is not (first or methods[0])]
        self._trusts_first = first is not None

    def _enter(self, question: Question, methods: list[type[Bid]], name: str = "") -> None:
        for method in methods:
            try:
                self._tries.append(Try(method(question), name or method.name))
            except (UnfitError, MemoryLimitError) as error:
                self._failures.append(Failure.of(name or method.name, error, has_run=False))

    def _is_head_start_over(self) -> bool:
        if not self._tries:
            return True
        first = min(self._tries, key=Try.forecast)
        expected = first.price(first.asked) if self._trusts_first else first.forecast()
        return self._favoured + expected > self._head_start

    def _whose_turn(self) -> tuple[Try, bool]:
        """The rule. Also tells whether the turn is owed."""
        if self._uninvited and self._is_head_start_over():
            self._enter(self._question, self._uninvited)
            self._uninvited = []
        if not self._tries:
            raise best_way_out(self._question, self._failures)
        first = min(self._tries, key=lambda entry: (entry.bid.delay, entry.forecast()))
        horizon = max(self._favoured + self._owed + first.asked, first.bid.delay)
        started = [entry for entry in self._tries if entry.bid.delay <= horizon]
        favourite = min(started, key=Try.forecast)
        poorest = min(started, key=lambda entry: entry.price(entry.spent + entry.turn()))
        due = (self._favoured + favourite.forecast()) / SHARE - self._owed
        if poorest is not favourite and poorest.price(poorest.turn()) <= due:
            return poorest, True
        return favourite, False

    def _give_turns(self, host: Try | None = None) -> None:
        """Until the race is won. The `host` is a paused try on whose stack this runs, if any."""
        guard, outer = self._guard, self._guard.meter
        while not self._outcome:
            entry, is_owed = self._whose_turn()
            if entry.needs_all_memory:
                for other in self._tries:
                    if other is not entry and other is not host:
                        other.stop()
                if host and host is not entry:
                    break
            if outer and not is_owed:
                outer.inner = Forecast(max(entry.bid.work, entry.asked), entry.bid.quality)
            has_rival = len(self._tries) + len(self._uninvited) > 1
            entry.is_contested = has_rival or bool(outer and outer.is_contested)
            # If this race is part of another, it pays there for each turn beforehand.
            guard.pay(entry.turn())
            entry.grant(partial(self._settle, is_owed, entry.turn()))
            if entry is host:
                return
            entry.resume(partial(self._run, entry), None if host else self._give_turns)
        if host:
            raise StoppedError(host)

    def _settle(self, is_owed: bool, paid: float, work: float) -> None:
        self._guard.spent += work - paid
        if is_owed:
            self._owed += work
        else:
            self._favoured += work

    def _run(self, entry: Try, answer: Callable[[], Outcome | list[Question]]) -> None:
        """Take a try from its start to its end."""
        try:
            found = answer()
            if isinstance(found, Outcome):
                self._outcome = entry.bid.question.finish(found)
                self._outcome.lead = Lead(entry.name, entry.spent)
                if any(other.is_paused for other in self._tries):
                    TUNING.note("change of form")
            else:
                for question in found:
                    self._enter(question, question.bidders(), entry.name)
        except (UnfitError, UnmetError, MemoryLimitError) as error:
            self._failures.append(Failure.of(entry.name, error, has_run=True))
        except StoppedError as stop:
            is_crowded = stop.owner is self._guard and not self._guard.is_shared
            if is_crowded and any(other.is_paused for other in self._tries):
                entry.needs_all_memory = True
            elif stop.owner is not entry:
                raise
            return
        self._tries.remove(entry)

    def _share_done(self) -> float:
        """Of the try that has done the most."""
        entry = max(self._tries[:], key=lambda entry: entry.spent, default=None)
        return entry.bid.share_done(entry.spent) if entry else 0.0

    def answer(self) -> Outcome:
        engine, outer = self._question.engine, self._question.engine.share_done
        if not self._guard.meter:
            engine.share_done = self._share_done
        try:
            self._give_turns()
        finally:
            engine.share_done = outer
            for entry in self._tries[:]:
                entry.stop()
        assert self._outcome
        return self._outcome


def choose(question: Question) -> Outcome:
    return _Race(question).answer()

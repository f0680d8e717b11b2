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

from typing import NamedTuple

from ..errors import MemoryLimitError, MPOError, UnfitError, UnmetError
from ..execution.goals import Lead
from ..execution.outcome import Outcome
from ..runtime._guard import StoppedError
from ..runtime._tuning import TUNING
from .protocol import Bid, Forecast, Question
from .tries import Try

SHARE = 32
# The method that answered the first of several like questions runs alone on the others, for twice
# the work that it took, up to so many nanoseconds.
LONGEST_HEAD_START = 1e7
# How far from an answer each kind of failure is. A lack of memory lies between these.
DISTANCES = {UnmetError: 0, UnfitError: 2}


class _Failure(NamedTuple):
    distance: tuple[int, bool]
    method: str
    error: MPOError


class _Race:
    def __init__(self, question: Question) -> None:
        self._question, self._guard = question, question.engine.guard
        self._tries: list[Try] = []
        self._failures: list[_Failure] = []
        # The work that tries have done as the favourite, and as the poorest.
        self._favoured = self._owed = 0.0
        # Asking for all bids takes longer than a small circuit does, so one has a head start.
        lead, self._uninvited = question.trial.lead, question.bidders()
        names = [method.name for method in self._uninvited]
        self._lead = lead if lead and lead.method in names else None
        first = self._uninvited.pop(names.index(self._lead.method) if self._lead else 0)
        self._enter(question, [first])
        if self._lead and self._tries:  # Its first turn is as long as its last run.
            self._tries[0].asked = min(self._lead.work, LONGEST_HEAD_START)

    def _enter(self, question: Question, methods: list[type[Bid]], name: str = "") -> None:
        for method in methods:
            try:
                self._tries.append(Try(method(question), name or method.name))
            except (UnfitError, MemoryLimitError) as error:
                self._note_failure(name or method.name, error, is_early=True)

    def _note_failure(self, name: str, error: MPOError, is_early: bool) -> None:
        """A copy is kept, as the error itself would keep the tensors of the run alive."""
        distance = DISTANCES.get(type(error), 1), is_early
        self._failures.append(_Failure(distance, name, type(error)(str(error))))

    def _is_head_start_over(self) -> bool:
        first, spare = min(self._tries, key=Try.forecast), TUNING.least_allowance - self._favoured
        if self._lead:
            return first.price(first.asked) > spare + min(2 * self._lead.work, LONGEST_HEAD_START)
        return first.forecast() > spare

    def _whose_turn(self) -> tuple[Try, bool]:
        """The rule. Also tells whether the turn is owed."""
        if self._uninvited and (not self._tries or self._is_head_start_over()):
            self._enter(self._question, self._uninvited)
            self._uninvited = []
        if not self._tries:
            raise self._best_way_out()
        if len(self._tries) == 1:
            return self._tries[0], False
        first = min(self._tries, key=lambda entry: (entry.bid.delay, entry.forecast()))
        horizon = max(self._favoured + self._owed + first.asked, first.bid.delay)
        joined = [entry for entry in self._tries if entry.bid.delay <= horizon]
        favourite = min(joined, key=Try.forecast)
        poorest = min(joined, key=lambda entry: entry.price(entry.spent + entry.turn()))
        due = (self._favoured + favourite.forecast()) / SHARE - self._owed
        is_owed = poorest is not favourite and poorest.price(poorest.turn()) <= due
        return poorest if is_owed else favourite, is_owed

    def _give_turn(self, entry: Try, is_owed: bool) -> Outcome | None:
        """If this race is part of another, it pays there for each turn beforehand."""
        guard, outer, turn, before = self._guard, self._guard.meter, entry.turn(), entry.spent
        rivals = [other for other in self._tries if other is not entry]
        entry.is_contested = bool(rivals or self._uninvited or (outer and outer.is_contested))
        if outer and not is_owed:
            outer.inner = Forecast(max(entry.bid.work, entry.asked), entry.bid.quality)
        for rival in rivals if entry.needs_all_memory else ():
            rival.stop()
        guard.pay(turn)
        try:
            found = entry.resume()
            if isinstance(found, Outcome):
                return entry.bid.question.finish(found)
            if found is not None:
                self._tries.remove(entry)
                for variant in found:
                    self._enter(variant, variant.bidders(), entry.name)
        except (UnfitError, UnmetError, MemoryLimitError) as error:
            self._tries.remove(entry)
            self._note_failure(entry.name, error, is_early=False)
        except StoppedError:  # It lacks the memory that paused tries or other threads hold.
            if guard.is_shared or not any(rival.paused for rival in rivals):
                raise
            entry.needs_all_memory = True
        finally:
            guard.spent += entry.spent - before - turn
            if is_owed:
                self._owed += entry.spent - before
            else:
                self._favoured += entry.spent - before
        return None

    def _best_way_out(self) -> MPOError:
        """The reason of the method that came nearest, and after it those of two others as near."""
        order = [method.name for method in self._question.methods]
        self._failures.sort(key=lambda failure: (failure.distance, order.index(failure.method)))
        (distance, _, error), form = self._failures[0], self._question.settings.form
        if self._guard.meter:  # The question is part of another.
            return error
        near = [each for each in self._failures[1:3] if each.distance == distance]
        rest = "".join(f"\n- {each.method}: {each.error}" for each in near)
        if form != "auto":
            return type(error)(f"With form='{form}': {error}{rest}\nOr leave form='auto'.")
        return type(error)(f"{error}\nNo other method can run this either.{rest}")

    def _share_done(self) -> float:
        """Of the try that has done the most."""
        entry = max(self._tries[:], key=lambda entry: entry.spent, default=None)
        return entry.bid.share_done(entry.spent) if entry else 0.0

    def answer(self) -> Outcome:
        engine, outer = self._question.engine, self._question.engine.share_done
        if not self._guard.meter:
            engine.share_done = self._share_done
        try:
            while True:
                entry, is_owed = self._whose_turn()
                if outcome := self._give_turn(entry, is_owed):
                    outcome.lead = Lead(entry.name, entry.spent)
                    return outcome
        finally:
            engine.share_done = outer
            for loser in self._tries:
                loser.stop()


def choose(question: Question) -> Outcome:
    return _Race(question).answer()

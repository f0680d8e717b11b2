"""Answer a question by the method that proves cheapest. A forecast only orders the tries.

The most promising bid runs on an allowance of work. Each time that is used up, the bids are
compared again. If the running one still leads, its allowance grows and it goes on. If not, it waits
where it is while the leader has a try. A try that loses the lead to a waiting one is stopped, and
starts again with twice the allowance when its turn comes back.

A forecast counts for no less than the bid's allowance, and no more than `TRUST` times that. So a
hopeful bid falls behind, a modest one still gets its share, and however wrong the forecasts are,
the work is a bounded multiple of what the best method needs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from ..errors import MemoryLimitError, MPOError, UnfitError, UnmetError
from ..execution.goals import Lead
from ..execution.outcome import Outcome
from ..runtime._guard import CrowdedError
from ..runtime._tuning import TUNING
from ..runtime.meter import Meter, OverrunError
from .protocol import Bid, Forecast, Quality, Question, Standing

# The leader gives a bid that looks hopeless one part in so many of its own forecast.
TRUST = 64
# The allowance of a bid that goes on grows by this factor.
GROWTH = 1.25
# A try that would be stopped counts half, if it has left at most this share of what it has done.
NEARLY_DONE = 0.25
# The method that answered the first set of a sweep may take twice as much work on the others, up to
# so many nanoseconds, before any other is asked.
LONGEST_HEAD_START = 1e7
# An exact value is worth this many times the work of a sampled one, and always this many
# nanoseconds. A sampled one is taken to need at least so many shots.
WORTH_OF_EXACTNESS = 4
ALWAYS_EXACT = 2e8
USEFUL_SHOTS = 1024
# A try that runs out of memory while waiting ones hold this share of it gets another without them.
CROWDED = 0.1
# How far from an answer each kind of failure is.
DISTANCES = {UnmetError: 0, MemoryLimitError: 1, UnfitError: 2}


@dataclass(eq=False)
class _Entry:
    bid: Bid
    allowance: float = 0.0
    # The work that it last asked to do, and has not done yet.
    asked: float = 0.0
    is_running: bool = False
    needs_all_memory: bool = False
    # A try that has yet to use its doubled allowance is judged by the one with which it led.
    is_unspent: bool = False

    @property
    def work(self) -> float:
        return max(self.bid.work, self.asked)


class _AnsweredError(Exception):
    """Ends the tries that are waiting. It holds the chooser and the outcome."""


class Chooser:
    def __init__(self, question: Question) -> None:
        self._question, self._guard = question, question.engine.guard
        self._unasked = [m for m in question.methods if question.settings.form in m.forms]
        self._entries: list[_Entry] = []
        self._reasons: dict[str, MPOError] = {}
        # The running try, if another waits for it. It would have to start again, and so what it
        # has done counts in its favour.
        self._innermost: tuple[_Entry, Meter] | None = None

    def answer(self) -> Outcome:
        """If it is stopped from outside and asked again, the bids keep what they have learnt."""
        # If this is part of another question, its work counts against that one's allowance.
        self._outer: Meter | None = self._guard.meter
        self._used = self._guard.used
        if not (self._entries or self._reasons):
            self._give_head_start()
        engine, outer = self._question.engine, self._question.engine.share_done
        if not self._outer:
            engine.share_done = self._share_done
        try:
            while not (outcome := self._try(self._leader())):
                self._ask_all()
        except _AnsweredError as answered:
            if answered.args[0] is not self:
                raise
            outcome = answered.args[1]
        finally:
            engine.share_done = outer
        return outcome

    def _share_done(self) -> float:
        """Of the bid that has had the most."""
        entry = max(self._entries[:], key=lambda own: own.allowance, default=None)
        return entry.bid.share_done(entry.allowance) if entry else 0.0

    def _ask(self, method: type[Bid]) -> None:
        self._unasked.remove(method)
        try:
            self._entries.append(_Entry(method(self._question)))
        except (UnfitError, MemoryLimitError) as error:
            self._reasons[method.name] = error.with_traceback(None)

    def _ask_all(self) -> None:
        while self._unasked:
            self._ask(self._unasked[0])

    def _give_head_start(self) -> None:
        """Asking every method takes longer than a small circuit does, so at first only one is."""
        lead = self._question.trial.lead
        first = [method for method in self._unasked if lead and method.name == lead.method]
        if first or self._question.circuit.is_certain:
            self._ask((first or self._unasked)[0])
        if not self._entries or self._entries[0].bid.quality is not Quality.EXACT:
            self._ask_all()
        elif first and lead:
            self._entries[0].allowance = min(lead.work, LONGEST_HEAD_START / 2)
        elif self._entries[0].work > TUNING.least_allowance:
            self._ask_all()

    def _rank(self, entry: _Entry) -> tuple[Standing, float]:
        allowance = max(entry.allowance / (1 + entry.is_unspent), TUNING.least_allowance)
        work = min(max(entry.work, allowance) * entry.bid.doubt, TRUST * allowance)
        if self._innermost and entry is self._innermost[0]:
            spent = self._innermost[1].spent
            work = max(work - spent, work / 2) / (1 + (entry.work < NEARLY_DONE * spent))
        if entry.bid.quality is Quality.SAMPLED:
            shortfall = max(USEFUL_SHOTS / self._question.trial.all_shots, 1)
            work = max(WORTH_OF_EXACTNESS * shortfall * work, ALWAYS_EXACT + work)
        return entry.bid.standing, work

    def _leader(self) -> _Entry:
        if not self._entries:
            raise self._failure()
        return self._entries[0] if len(self._entries) == 1 else min(self._entries, key=self._rank)

    def _try(self, entry: _Entry) -> Outcome | None:
        """Run a bid until it answers, is stopped, or fails and drops out."""
        guard, bid = self._guard, entry.bid
        entry.allowance = max(2 * entry.allowance, TUNING.least_allowance)
        meter = Meter(guard, entry.allowance, partial(self._look, entry), self._outer)
        meter.is_contested = self._is_contested(entry)
        kept, held_by_others, entry.is_running = guard.kept, guard.used - self._used, True
        waiting, entry.is_unspent = self._innermost, True
        is_nested = sum(own.is_running for own in self._entries) > 1
        self._innermost = (entry, meter) if is_nested else None
        lent, own_lent = guard.lent, max(held_by_others, 0) * (not entry.needs_all_memory)
        guard.lent += own_lent
        try:
            with meter:
                self._tell_outer(entry)
                outcome = bid.run()
            outcome.lead = Lead(bid.name, meter.spent)
            return outcome
        except OverrunError as overrun:
            if overrun.args[0] is not meter:
                raise
        except CrowdedError:
            if not own_lent:
                raise
            entry.needs_all_memory = True
        except (UnfitError, UnmetError, MemoryLimitError) as error:
            is_crowded = held_by_others > (0 if bid.memory else CROWDED * guard.whole)
            if is_crowded and isinstance(error, MemoryLimitError) and not entry.needs_all_memory:
                entry.needs_all_memory = True
            else:
                self._entries.remove(entry)
                self._reasons[bid.name] = error.with_traceback(None)
        finally:
            entry.is_running, entry.is_unspent, self._innermost = False, False, waiting
            guard.drop_to(kept)
            guard.lent = lent
        return None

    def _look(self, entry: _Entry, meter: Meter, charge: float) -> None:
        """Return once the running bid may do the work of this charge."""
        entry.bid.revise(meter)
        entry.asked = charge
        is_due = meter.spent + charge > entry.allowance
        entry.is_unspent &= not is_due
        if is_due or entry.bid.quality is not Quality.EXACT:
            self._ask_all()
        while True:
            leader = self._leader()
            if leader is entry:
                entry.allowance *= GROWTH if is_due else 1
                if meter.spent + charge <= entry.allowance:
                    break
            elif leader.is_running or leader.needs_all_memory:
                raise OverrunError(meter)
            elif outcome := self._try(leader):
                TUNING.note("change of form")
                raise _AnsweredError(self, outcome)
        meter.allowance, meter.is_contested = entry.allowance, self._is_contested(entry)
        self._tell_outer(entry)
        entry.asked = 0.0

    def _is_contested(self, entry: _Entry) -> bool:
        if self._unasked or (self._outer and self._outer.is_contested):
            return True
        return sum(other.bid.standing < Standing.LAST_RESORT for other in self._entries) > (
            entry.bid.standing < Standing.LAST_RESORT
        )

    def _tell_outer(self, entry: _Entry) -> None:
        """A hopeless bid that is having its share must not discredit the whole question."""
        if self._outer:
            like = [own for own in self._entries if own.bid.quality is entry.bid.quality]
            work = min(own.work * own.bid.doubt for own in like if own.is_running)
            self._outer.inner = Forecast(work, entry.bid.quality)

    def _failure(self) -> MPOError:
        """One reason for a forced form or a part of a question, and else that of each method."""
        question = self._question
        reasons = {
            m.name: self._reasons[m.name] for m in question.methods if m.name in self._reasons
        }
        # A method that came near has more to say than one that lacked room, or does not apply.
        errors = sorted(reasons.values(), key=lambda own: DISTANCES.get(type(own), 1))
        first, form = errors[0], question.settings.form
        if self._outer:
            return first
        lines = "".join(f"\n- {name}: {error}" for name, error in reasons.items())
        if form != "auto":
            cause = lines if isinstance(first, UnfitError) else f" {first}"
            return type(first)(f"With form='{form}':{cause}\nOr leave form='auto'.")
        return type(first)(f"No method can run this.{lines}")


def choose(question: Question) -> Outcome:
    return Chooser(question).answer()

"""The real chooser on fake methods with hostile forecasts. Their work is only counted."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_mpo import JobCancelledError, MemoryLimitError, MPOError, UnfitError
from qiskit_mpo.execution.goals import Samples, Trial
from qiskit_mpo.execution.outcome import Outcome
from qiskit_mpo.methods.choose import SHARE, choose
from qiskit_mpo.methods.protocol import Bid, Question
from qiskit_mpo.methods.tries import TURN_SHARE
from qiskit_mpo.runtime._guard import Guard
from qiskit_mpo.runtime._tuning import TUNING
from qiskit_mpo.runtime.engine import Engine
from qiskit_mpo.states.accuracy import Accuracy

from ..circuits import pick
from ..sizes import EXAMPLES

MEMORY = 1000
# From the work that is left, and that which is done.
FORECASTS = {
    "right": lambda left, done: left,
    "zero": lambda left, done: 0,
    "huge": lambda left, done: 1e30,
    "nearly done": lambda left, done: done / 100,
    "too low": lambda left, done: left / 1000,
    "erratic": lambda left, done: 1e15 * (int(done) % 3),
}


@dataclass
class Fake:
    """It needs `work` in so many `steps`, and then answers or raises the `failure`."""

    work: float
    steps: int = 40
    forecast: str = "right"
    failure: type | None = None
    memory: float = 0
    inner: tuple = ()

    def step_sizes(self):
        """They grow, so that the first of a hopeless method are small."""
        sizes = np.geomspace(min(1e5, self.work / self.steps), self.work, self.steps)
        return np.diff(sizes, prepend=0) if self.steps > 1 else [self.work]


def method_of(fake, name, done):
    """The work of each step is added to the list `done` once it has been allowed."""

    class Faking(Bid):
        work = FORECASTS[fake.forecast](fake.work, 0)

        def revise(self, meter):
            self.work = FORECASTS[fake.forecast](fake.work - self.progress, self.progress)

        def run(self):
            self.progress, held = 0, 0
            try:
                for size in fake.step_sizes():
                    self.guard.require(fake.memory / fake.steps)
                    self.guard.hold(fake.memory / fake.steps)
                    held += fake.memory / fake.steps
                    assert self.guard.used + self.guard.lent <= MEMORY + 1e-6
                    self.guard.pay(size)
                    self.progress += size
                    done.append(size)
                if fake.inner:
                    choose(self.part(None, methods=methods_of(fake.inner, done)))
            finally:
                self.guard.hold(-held)
            if fake.failure:
                raise fake.failure(f"{name} has failed.")
            return Outcome(name, {}, Accuracy.of(1), "fake", [])

    Faking.name, Faking.progress = name, 0
    return Faking


def methods_of(fakes, done):
    return tuple(method_of(fake, f"fake {index}", done) for index, fake in enumerate(fakes))


def race(fakes, guard=None):
    """The winner's number and the work of all. Nothing may be left of any try."""
    done, guard = [], guard or Guard(MEMORY)
    trial, options = Trial.whole(Samples, {}, 0, 1024), SimpleNamespace(form="auto")
    try:
        outcome = choose(Question(None, trial, options, Engine(guard), methods_of(fakes, done)))
    finally:
        assert (guard.used, guard.lent, guard.meter) == (pytest.approx(0, abs=1e-6),) * 2 + (None,)
    assert sum(done) <= guard.spent * (1 + 1e-9)
    return int(outcome.data[5:]), sum(done)


def rounded_up(work):
    return (1 + TURN_SHARE) * work + TUNING.least_allowance


def hostile(rng, memories):
    return Fake(
        work=10 ** rng.uniform(5, 15),
        steps=pick(rng, [1, 3, 40, 200]),
        forecast=pick(rng, list(FORECASTS)),
        failure=pick(rng, [None, None, UnfitError, MemoryLimitError]),
        memory=MEMORY * pick(rng, memories),
    )


@settings(max_examples=10 * EXAMPLES)
@given(st.integers(0, 2**32), st.integers(1, 8), st.booleans())
def test_the_work_is_bounded_whatever_the_forecasts(seed, count, is_short_of_memory):
    rng = np.random.default_rng(seed)
    memories = [0, 0.1, 0.6, 0.99, 3] if is_short_of_memory else [0, 0.1]
    fakes = [hostile(rng, memories) for _ in range(count)]
    works = [fake.work for fake in fakes if not fake.failure and fake.memory <= MEMORY]
    if not works:
        with pytest.raises(MPOError):
            race(fakes)
        return
    winner, work = race(fakes)
    assert fakes[winner].work in works
    restarts = 4 if is_short_of_memory else 1
    assert work <= (SHARE + 1) * count * restarts * rounded_up(min(works))


@given(st.integers(0, 2**32), st.integers(1, 8))
def test_right_forecasts_cost_little(seed, count):
    rng = np.random.default_rng(seed)
    fakes = [Fake(10 ** rng.uniform(6, 12), pick(rng, [1, 3, 200])) for _ in range(count)]
    least = min(fake.work for fake in fakes)
    winner, work = race(fakes)
    assert fakes[winner].work == least
    assert work <= (1 + 1 / SHARE) * least + TUNING.least_allowance


def test_the_bound_is_nearly_reached():
    """So the test of the bound would notice a rule that is a few times worse."""
    fakes = [Fake(1e15, 2000, "zero"), *[Fake(1e15, 2000, "huge")] * 3, Fake(1e8, 2000, "huge")]
    assert race(fakes)[1] > SHARE * len(fakes) * 1e8 / 3


@given(st.integers(0, 2**32))
def test_races_within_a_race_share_the_memory(seed):
    rng = np.random.default_rng(seed)

    def answering(memory):
        return Fake(10 ** rng.uniform(6, 9), 40, pick(rng, list(FORECASTS)), memory=memory * MEMORY)

    fakes = [
        Fake(1e5, 2, "zero", memory=300, inner=(answering(0.6), answering(0.69))) for _ in "ab"
    ]
    fakes.append(answering(0.9))
    assert race(fakes)[1] < 1e13


def test_cancelling_ends_every_try():
    guard, checks = Guard(MEMORY), iter(range(30))
    guard.on_check = lambda: next(checks, None) is None and guard.cancel()
    with pytest.raises(JobCancelledError):
        race([Fake(1e15, 500, "erratic", memory=100)] * 4, guard)


def test_the_error_gives_the_method_that_came_nearest():
    fakes = [Fake(1e6, failure=UnfitError), Fake(1e6, failure=MemoryLimitError)]
    with pytest.raises(MemoryLimitError, match=r"^fake 1 has failed\.\nNo other[^\n]*$"):
        race(fakes)

"""What the methods share that walk a program: the count of its branches, and a pilot run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..errors import MemoryLimitError, UnfitError
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..operators.channel import Channel
from ..reader.steps import Measure, Reset, Step
from ..runtime._tuning import TUNING
from ..states.protocol import State
from .protocol import Question, Sweep

# With no more branches than this, a run costs hardly more than a pilot would.
FEW_BRANCHES = 4
# The nanoseconds of Python around a step that a dense branch takes, and around its end.
PER_STEP = 4000
PER_BRANCH = 30_000


class Branches(NamedTuple):
    """How many different branches there are: on average along a program, and at its end.

    Each of them takes `steps` steps that it cannot pass over.
    """

    mean: float = 1.0
    last: float = 1.0
    steps: float = 0.0

    @property
    def is_one(self) -> bool:
        return self.last < 1 + 1e-13

    @property
    def side_by_side(self) -> float:
        """The mean, if the two threads of a typical machine share all branches but the first."""
        return (1 + self.mean) / 2

    @property
    def overhead(self) -> float:
        """The work around the steps and the ends of all branches."""
        return (self.mean * self.steps + self.last - 1) * PER_STEP + self.last * PER_BRANCH


def branches_of(
    question: Question, chances: Mapping[Step, float] | None, absorbed: tuple[type, ...] = ()
) -> Branches:
    """Those of all its shots. A single shot is not exact for having a single branch."""
    steps, shots = question.circuit.steps, max(question.trial.all_shots, 2)
    if chances:
        return count_branches(steps, shots, chances, absorbed)
    # Before any run has shown the chances, several bids ask the same.
    key = chances is None, absorbed
    if key not in question.branches:
        question.branches[key] = count_branches(steps, shots, chances, absorbed)
    return question.branches[key]


def count_branches(
    steps: Sequence[Step],
    shots: int,
    chances: Mapping[Step, float] | None,
    absorbed: tuple[type, ...] = (),
) -> Branches:
    """`chances` is as in an `Outcome`. Without it, each measurement is taken for a fair coin."""
    count, total, active = 1.0, 0.0, 0.0
    for step in steps:
        total += count
        kind = type(step)
        if kind in absorbed:
            continue
        if kind is Channel:
            quiet = step.events.quiet  # type: ignore[union-attr]
            chance, active = 1 - (quiet or 0.5), active + 1 - quiet
        elif kind is Measure or kind is Reset:
            chance = 0.5 if chances is None else min(chances.get(step, 0.0), 0.5)
            active += 1
        else:
            continue
        # A branch parts if one of its shots, beside the first, goes the other way.
        count = min(count * (2 - (1 - chance) ** (shots / count - 1)), shots)
    return Branches((total + count) / (len(steps) + 1), count, active)


def pilot(question: Question, run: Callable[[Trial], Outcome]) -> tuple[Outcome, bool]:
    """Run one shot of a fixed seed, so that every block of the trial's shots learns the same.

    Without noise all shots go with it until they would part. If they never do, it is the answer.
    """
    trial = replace(question.trial, scouts=True)
    if Channel in question.circuit.kinds:
        trial = replace(question.trial, seed=0, all_shots=1, shots=range(1))
    outcome = run(trial)
    question.chances = outcome.chances
    if is_answer := trial.scouts and not outcome.is_drawn:
        TUNING.note("scouting")
    return outcome, is_answer


def pass_prefix(sweep: Sweep, state: State) -> bool:
    """Run the gates before the first parameter, or reuse the state that they left last time."""
    if not (sweep.prefix and state.catch_up(sweep.prefix)):
        sweep.prefix = None
        state.advance(0, 0)
        with suppress(MemoryLimitError):
            sweep.prefix = state.copy()
    return True


def refuse_tableau(question: Question) -> None:
    if question.circuit.reading.saves_tableau:
        raise UnfitError("Only the Clifford forms can save a stabilizer state.")

"""What is asked of a method, and what it answers.

Work is counted in the nanoseconds that it takes on a typical core. It is never timed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, ClassVar, NamedTuple

from ..compiler.chain import QubitOrder
from ..compiler.normal import Normal
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..execution.settings import Settings
from ..execution.simulation import Observer, Simulation
from ..reader._gates import Gates
from ..reader.steps import Save, Step
from ..runtime._guard import Guard
from ..runtime.engine import Engine
from ..runtime.meter import Meter
from ..states.observables import Term
from ..states.protocol import State

# If an option asks for the chain, the methods that would pass over it wait so many nanoseconds.
CHAINS_HEAD_START = 1e9


@dataclass
class Sweep:
    """What the parameter sets of one circuit share on one thread.

    `site_order()` suits them all, and `prefix` is the state before the first parameter.
    """

    site_order: Callable[[], QubitOrder]
    prefix: State | None = None


@dataclass
class Question:
    """A trial of a circuit, for one of the `methods`.

    `defer(certain)` gives the circuit with its measurements deferred, but for the resets of those
    numbers. `chances` is as in an `Outcome`, once some method has run a shot. If the `methods`
    are those for gradients, they get values from the `value_methods`. The chain begins in the state
    that `start` writes, if that is not |0…0⟩. `finish` makes the outcome that was asked for out of
    this question's own, if the question is a variant of another, and `least_work` is then the
    forecast of the bid that made it, which holds until a bid reports its own.
    """

    circuit: Normal
    trial: Trial
    settings: Settings
    engine: Engine
    methods: tuple[type[Bid], ...]
    keeps_clbits: bool = True
    defer: Callable[[Set[int]], Normal | None] | None = None
    value_methods: tuple[type[Bid], ...] = ()
    sweep: Sweep | None = None
    observer: Observer | None = None
    chances: Mapping[Step, float] | None = None
    start: Callable[[Any], None] | None = None
    finish: Callable[[Outcome], Outcome] = lambda outcome: outcome
    least_work: float = 0
    # What `branches_of` has counted. `replace` does not pass it on.
    branches: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def wants_values(self) -> bool:
        """Whether there are saves or estimates, which are better exact than sampled."""
        return not self.keeps_clbits or Save in self.circuit.kinds

    def bidders(self) -> list[type[Bid]]:
        return [method for method in self.methods if self.settings.form in method.forms]


class Quality(Enum):
    """Counts are samples by any method, and so count as exact."""

    EXACT = "exact"
    SAMPLED = "sampled"


class Forecast(NamedTuple):
    """What a bid learns of the question that it has put: that of its best running try."""

    work: float
    quality: Quality


class Bid(ABC):
    """A method is a subclass, and its bid for a question an instance.

    Making the bid takes next to no work. It raises `UnfitError` or `MemoryLimitError` if the method
    cannot answer, and so may `run`. `forms` are the values of that option under which it bids.

    `work` is a forecast of what is left to do. Until the method knows better it is a guess, and
    should be the higher the more seldom the method wins on a circuit like this one. `memory` is
    the bytes that it is known to need. The bid joins the race once that has done the work `delay`,
    or has no other bid left. The race reads these and the `quality` afresh before each turn.
    """

    name: ClassVar[str]
    forms: ClassVar[tuple[str, ...]] = ("auto",)
    # Whether it keeps to the light cone of an observable by itself.
    finds_cones: ClassVar[bool] = False
    work: float = 0
    memory: float = 0
    delay: float = 0
    quality = Quality.EXACT
    simulation: Simulation | None = None

    def __init__(self, question: Question) -> None:
        self.question, self.guard = question, question.engine.guard
        self.least_work = question.least_work

    @abstractmethod
    def run(self) -> Outcome | list[Question]:
        """Answer, or give `variant`s of the question, whose bids then join the race.

        Pay the guard for each piece of work before it is done. At a payment other bids may run, and
        this one may be stopped for good. So hold tensors only in local variables.
        """

    def revise(self, meter: Meter) -> None:
        """Bring the forecast up to date, as the running bid has come to the end of its turn.

        One that knows no better, and has outrun its guess, expects as much again as it has done.
        """
        self.work = max(self.work, meter.spent)

    def study(self) -> None:  # noqa: B027
        """Find the forecast that takes work to find, but no simulation."""

    def planned_work(self) -> tuple[float, bool]:
        """For the plan of a studied bid: its work, and whether that is only the least."""
        return 0, True

    @staticmethod
    def absorb_last_layers(
        gates: Gates, sums: list[list[Term]], guard: Guard
    ) -> tuple[Gates, list[list[Term]]]:
        """Fewer gates, and sums with the same means after them, if the method can find those."""
        return gates, sums

    def facts(self) -> dict[str, Any]:
        """What a plan shows of a bid that has been studied, beside its forecast."""
        return {}

    def share_done(self, spent: float) -> float:
        """For a progress bar, which asks from another thread."""
        run = self.simulation
        return run.share_done() if run else spent / max(spent + self.work, 1)

    def report(self, work: float, is_exact: bool = True) -> None:
        """Tell the chooser of a forecast that was just found."""
        self.work, self.least_work = work, 0
        is_exact = is_exact or not self.question.wants_values
        self.quality = Quality.EXACT if is_exact else Quality.SAMPLED
        self.guard.meter.ring(0)

    def let_the_chain_go_first(self) -> None:
        """For a method that would pass over a bond cap, a threshold or an order of the sites."""
        question = self.question
        if question.settings.form == "auto" and question.settings.asks_for_chain(
            question.circuit.width
        ):
            self.delay = CHAINS_HEAD_START

    def part(self, circuit: Normal, **changes: Any) -> Question:
        """A question that ours comes down to, for a race of the other methods."""
        others = tuple(method for method in self.question.methods if not isinstance(self, method))
        fresh: dict[str, Any] = dict.fromkeys(["defer", "sweep", "observer", "chances"])
        fresh |= {"methods": others, "finish": Question.finish, "least_work": 0}
        return replace(self.question, circuit=circuit, **fresh | changes)

    def variant(
        self, circuit: Normal, finish: Callable[[Outcome], Outcome], **changes: Any
    ) -> Question:
        """Our question in another shape, for this race. `finish` gives our outcome from its own."""
        then = self.question.finish
        changes |= {"finish": lambda outcome: then(finish(outcome)), "least_work": self.work}
        return self.part(circuit, **changes)

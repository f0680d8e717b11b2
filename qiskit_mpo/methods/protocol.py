"""What is asked of a method, and what it answers.

Work is counted in the nanoseconds that it takes on a typical core. It is never timed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from typing import Any, ClassVar, NamedTuple

from ..compiler.chain import QubitOrder
from ..compiler.normal import Normal
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..execution.settings import Settings
from ..execution.simulation import Observer, Simulation
from ..reader.steps import Save, Step
from ..runtime.engine import Engine
from ..runtime.meter import Meter
from ..states.protocol import State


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
    are those for gradients, they get values from the `value_methods`.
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
    # What `branches_of` has counted. `replace` does not pass it on.
    branches: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def wants_values(self) -> bool:
        """Whether there are saves or estimates, which are better exact than sampled."""
        return not self.keeps_clbits or Save in self.circuit.kinds


class Quality(Enum):
    """Counts are samples by any method, and so count as exact."""

    EXACT = "exact"
    SAMPLED = "sampled"


class Forecast(NamedTuple):
    """What a bid learns of the question that it has put: that of its best running try."""

    work: float
    quality: Quality


class Standing(IntEnum):
    """A bid is tried only while none of a lower number is left. The user's options decide this."""

    PREFERRED = 0
    ORDINARY = 1
    LAST_RESORT = 2


class Bid(ABC):
    """A method is a subclass, and its bid for a question an instance.

    Making the bid takes next to no work. It raises `UnfitError` or `MemoryLimitError` if the method
    cannot answer, and so may `run`. `forms` are the values of that option under which it bids.

    `work` is a forecast of what is left to do, and `memory` the bytes that it is known to need. A
    method that seldom wins on a circuit like this counts its work `doubt` times. The chooser reads
    these, the `quality` and the `standing` afresh each time that it looks.
    """

    name: ClassVar[str]
    forms: ClassVar[tuple[str, ...]] = ("auto",)
    work: float = 0
    memory: float = 0
    doubt: float = 1
    simulation: Simulation | None = None
    quality, standing = Quality.EXACT, Standing.ORDINARY

    def __init__(self, question: Question) -> None:
        self.question, self.guard = question, question.engine.guard

    @abstractmethod
    def run(self) -> Outcome:
        """Answer, and charge the guard for each piece of work before it is done.

        At a charge the chooser may run other bids, or stop this one and later call `run` again.
        """

    def revise(self, meter: Meter) -> None:  # noqa: B027
        """Bring the forecast up to date, as the chooser is about to look at a running bid."""

    def study(self) -> None:  # noqa: B027
        """Find the forecast that takes work to find, but no simulation."""

    def facts(self) -> dict[str, Any]:
        """What a plan shows of a bid that has been studied, beside its forecast."""
        return {}

    def share_done(self, spent: float) -> float:
        """For a progress bar, which asks from another thread."""
        run = self.simulation
        return run.share_done() if run else spent / max(spent + self.work, 1)

    def report(self, work: float, is_exact: bool = True) -> None:
        """Tell the chooser of a forecast that was just found."""
        self.work = work
        is_exact = is_exact or not self.question.wants_values
        self.quality = Quality.EXACT if is_exact else Quality.SAMPLED
        self.guard.meter.ring(has_news=True)

    def part(self, circuit: Normal, **changes: Any) -> Question:
        """A question that ours comes down to, for the other methods."""
        others = tuple(method for method in self.question.methods if not isinstance(self, method))
        fresh = dict.fromkeys(["defer", "sweep", "observer", "chances"])
        return replace(self.question, circuit=circuit, **{"methods": others, **fresh, **changes})

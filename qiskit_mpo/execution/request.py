"""A circuit with its trials, and how one process runs them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from qiskit.circuit import QuantumCircuit

from ..runtime.engine import Engine
from .goals import Trial
from .progress import ProgressBar
from .runner import Runner
from .runs import Outcome

# A shorter trial is mostly Python, which threads only slow down.
SHARED_FROM_SECONDS = 3e-4


@dataclass(frozen=True)
class Request:
    """A circuit and its trials. `observed` is as for `CircuitExperiment`."""

    circuit: QuantumCircuit
    trials: Sequence[Trial]
    observed: Sequence[int] | None = None

    def with_lead(self) -> Request:
        """Let the first trial of a sweep lead, so that every piece of it chooses alike."""
        if len(self.trials) < 2:
            return self
        return replace(self, trials=[replace(t, lead=self.trials[0]) for t in self.trials])


def sweep(
    runner: Runner, trials: Sequence[Trial], engine: Engine, bar: ProgressBar | None
) -> list[Outcome]:
    """The first trial leads, and the second shows whether threads would gain on the others."""

    def start(own: Engine) -> Callable[[Trial], Outcome]:
        follow = runner.follower(own)

        def run(trial: Trial) -> Outcome:
            outcome = follow(trial)
            outcome.count_against(own.guard)
            if bar:
                bar.finish(1, outcome.accuracy)
            return outcome

        return run

    outcomes = list(map(start(engine), trials[:2]))
    if len(trials) > 2:
        outcomes += engine.share(start, trials[2:], outcomes[1].seconds > SHARED_FROM_SECONDS)
    return outcomes

"""A circuit with its trials, and how one process runs them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from qiskit.circuit import QuantumCircuit

from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..runtime.engine import Engine
from .experiment import Experiment
from .progress import Progress
from .trials import Trials

# A shorter trial is mostly Python, which threads only slow down.
SHARED_FROM_SECONDS = 3e-4


@dataclass(frozen=True)
class Request:
    """A circuit and its trials. `observed` is as for `Experiment`."""

    circuit: QuantumCircuit
    trials: Sequence[Trial]
    observed: Sequence[int] | None = None


def sweep(
    experiment: Experiment, trials: Sequence[Trial], engine: Engine, progress: Progress
) -> list[Outcome]:
    """The first trial leads, and the second shows whether threads would gain on the others.

    Each trial inherits from the first alone, so it does not matter which thread runs it.
    """
    here = Trials(experiment, engine, is_sweep=len(trials) > 1)

    def start(threads_engine: Engine) -> Callable[[Trial], Outcome]:
        is_here = threads_engine is engine
        answer = (here if is_here else Trials(experiment, threads_engine, is_sweep=True)).answer

        def run(trial: Trial) -> Outcome:
            outcome = answer(trial)
            progress.finish(1, outcome.accuracy)
            return outcome

        return run

    outcomes = list(map(start(engine), trials[:1]))
    if later := [replace(trial, lead=outcomes[0].lead) for trial in trials[1:]]:
        outcomes.append(start(engine)(later[0]))
        outcomes += engine.share(start, later[1:], outcomes[1].seconds > SHARED_FROM_SECONDS)
    return outcomes

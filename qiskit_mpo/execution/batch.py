"""Run the experiments of one job, here or spread over an executor."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..errors import MPOError
from ..runtime._guard import Guard
from ..runtime.engine import Engine
from .experiment import CircuitExperiment
from .goals import Trial
from .progress import ProgressBar, progress_bar
from .runner import Runner
from .runs import Outcome
from .settings import Settings

# An executor's workers are not known, so a job is cut into about this many pieces.
PIECES = 16
# A block of noisy shots reruns the error-free branch, which fewer shots would not pay for.
FEWEST_SHOTS = 64
POLL_SECONDS = 0.05
# A shorter trial is mostly Python, which threads only slow down.
SHARED_FROM_SECONDS = 3e-4
TINY_SHOTS = 10_000
TINY_BOND_BITS = 5
# No BLAS starts threads for matrices this small.
UNTHREADED_BOND_BITS = 3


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


@dataclass(frozen=True)
class Spread:
    """An executor, and the most trials and noisy shots that one of its tasks may get."""

    executor: Any
    most_trials: int | None = None
    most_shots: int | None = None


class _Piece:
    """A request that travels to a worker, where it gets a guard of its own."""

    def __init__(self, request: Request, settings: Settings) -> None:
        self.request, self._settings = request, settings
        self._guard: Guard | None = None

    def run(self) -> list[Outcome]:
        request, guard = self.request, self._settings.new_guard()
        self._guard = guard
        try:
            experiment = CircuitExperiment(request.circuit, self._settings, guard, request.observed)
            with self._settings.engine(guard) as engine:
                return list(map(Runner(experiment, engine).run, request.trials))
        finally:
            self._guard = None

    def cancel(self) -> None:
        """Stop the piece if it is running in this process."""
        if guard := self._guard:
            guard.cancel()


def _sweep(
    runner: Runner, trials: Sequence[Trial], engine: Engine, bar: ProgressBar | None
) -> list[Outcome]:
    """The first trial leads, and the second shows whether threads would gain on the others."""

    def start(own: Engine) -> Callable[[Trial], Outcome]:
        follow = runner.follower(own)

        def run(trial: Trial) -> Outcome:
            outcome = follow(trial)
            if bar:
                bar.finish(1, outcome.accuracy)
            return outcome

        return run

    outcomes = list(map(start(engine), trials[:2]))
    if len(trials) > 2:
        outcomes += engine.share(start, trials[2:], outcomes[1].seconds > SHARED_FROM_SECONDS)
    return outcomes


class Batch:
    """Reads the circuits at once; `run` does the rest, and `guard.cancel()` stops it."""

    def __init__(
        self, requests: Sequence[Request], settings: Settings, spread: Spread | None = None
    ) -> None:
        self.guard = settings.new_guard()
        requests = [request.with_lead() for request in requests]
        if spread:
            settings = replace(settings, noise_model=copy.deepcopy(settings.noise_model))
            requests = [replace(request, circuit=request.circuit.copy()) for request in requests]
        self._requests, self._settings, self._spread = requests, settings, spread
        self._experiments = [
            CircuitExperiment(request.circuit, settings, self.guard, request.observed)
            for request in requests
        ]
        self._trials = sum(len(request.trials) for request in requests)
        # log₂ of a bound on the bonds, if the whole run is sure to be over in a moment.
        self._bits = math.inf
        if len(requests) == self._trials == 1 and not spread:
            is_short = requests[0].trials[0].all_shots <= TINY_SHOTS
            self._bits = self._experiments[0].short_bits if is_short else math.inf
        self.is_tiny = self._bits <= TINY_BOND_BITS

    def run(self) -> list[list[Outcome]]:
        """The outcome of each trial of each request."""
        with progress_bar(self._settings.progress, self._trials) as bar:
            if self._spread:
                return self._run_spread(self._spread, bar)
            outcomes: list[list[Outcome]] = []
            with self._settings.engine(self.guard, self._bits > UNTHREADED_BOND_BITS) as engine:
                for request, experiment in zip(self._requests, self._experiments, strict=True):
                    runner = Runner(experiment, engine, bar.observe if bar else None)
                    outcomes.append(_sweep(runner, request.trials, engine, bar))
            return outcomes

    def _cut(self, index: int, spread: Spread) -> Iterator[Sequence[Trial]]:
        trials = self._requests[index].trials
        size = spread.most_trials or math.ceil(self._trials / PIECES)
        if not self._experiments[index].splits_by_shots or (size > 1 and not spread.most_shots):
            yield from (trials[start : start + size] for start in range(0, len(trials), size))
            return
        for trial in trials:
            even = max(math.ceil(trial.all_shots * self._trials / PIECES), FEWEST_SHOTS)
            block = spread.most_shots or even
            for start in range(0, trial.all_shots, block):
                yield [replace(trial, shots=trial.shots[start : start + block])]

    def _run_spread(self, spread: Spread, bar: ProgressBar | None) -> list[list[Outcome]]:
        pieces = [
            (index, _Piece(replace(request, trials=trials), self._settings))
            for index, request in enumerate(self._requests)
            for trials in self._cut(index, spread)
        ]
        results = self._gather(spread.executor, [piece for _, piece in pieces], bar)
        blocks: list[list[list[Outcome]]] = [[] for _ in self._requests]
        for (index, piece), outcomes in zip(pieces, results, strict=True):
            for trial, outcome in zip(piece.request.trials, outcomes, strict=True):
                if trial.shots.start == 0:
                    blocks[index].append([])
                blocks[index][-1].append(outcome)
        return [list(map(_joined, trials)) for trials in blocks]

    def _gather(
        self, executor: Any, pieces: list[_Piece], bar: ProgressBar | None
    ) -> list[list[Outcome]]:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        tasks: dict[futures.Future[list[Outcome]], _Piece] = {}
        try:
            for piece in pieces:
                tasks[executor.submit(piece.run)] = piece
            pending = set(tasks)
            while pending:
                self.guard.check()
                futures.wait(pending, POLL_SECONDS, futures.FIRST_EXCEPTION)
                for task in [task for task in pending if task.done()]:
                    pending.remove(task)
                    for trial, outcome in zip(
                        tasks[task].request.trials, task.result(), strict=True
                    ):
                        if bar:
                            bar.finish(len(trial.shots) / trial.all_shots, outcome.accuracy)
            return [task.result() for task in tasks]
        except MPOError:
            raise
        except Exception as error:
            raise MPOError(
                f"The executor failed: {error!r}. Check that it is running, and that its workers "
                "have qiskit_mpo and enough memory."
            ) from error
        finally:
            for task, piece in tasks.items():
                task.cancel()
                piece.cancel()


def _joined(blocks: list[Outcome]) -> Outcome:
    """The outcome of a trial whose samples were drawn in blocks."""
    whole = blocks[0]
    for block in blocks[1:]:
        whole.accuracy.add(block.accuracy)
        whole.seconds += block.seconds
    if len(blocks) > 1 and whole.data is not None:
        whole.data = np.concatenate([block.data for block in blocks])
    return whole

"""Run the experiments of one job, here or spread over an executor."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

from ..execution.outcome import Outcome
from ..execution.settings import Settings
from .experiment import Experiment
from .progress import Progress
from .request import Request, sweep
from .spread import Spread

# A job that is sure to take fewer nanoseconds than this ends before a thread would have paid off.
TINY_WORK = 1e8
# No BLAS starts threads for matrices this small.
UNTHREADED_BOND_BITS = 3


class Batch:
    """Reads the circuits at once; `run` does the rest, and `guard.cancel()` stops it."""

    def __init__(
        self, requests: Sequence[Request], settings: Settings, spread: Spread | None = None
    ) -> None:
        self.guard = settings.new_guard()
        if spread:
            settings = replace(settings, noise_model=copy.deepcopy(settings.noise_model))
            requests = [replace(request, circuit=request.circuit.copy()) for request in requests]
        self._requests, self._settings, self._spread = requests, settings, spread
        self._experiments = [
            Experiment(request.circuit, settings, self.guard, request.observed)
            for request in requests
        ]
        trials = sum(len(request.trials) for request in requests)
        wants_values = any(experiment.wants_values for experiment in self._experiments)
        self._progress = Progress(settings, self.guard, trials, wants_values)
        self.is_spread = spread is not None
        self.is_tiny, self._uses_blas = False, True
        if len(requests) == trials == 1 and not spread:
            bits, work = self._experiments[0].bounds(requests[0].trials[0])
            self.is_tiny = work <= TINY_WORK
            self._uses_blas = not self.is_tiny or bits > UNTHREADED_BOND_BITS

    def run(self) -> list[list[Outcome]]:
        """The outcome of each trial of each request."""
        settings, guard, experiments = self._settings, self.guard, self._experiments
        with self._progress as progress:
            if self._spread:
                by_shots = [experiment.splits_by_shots for experiment in experiments]
                return self._spread.run(self._requests, by_shots, settings, guard, progress)
            with settings.engine(guard, self._uses_blas) as engine:
                progress.engine, pairs = engine, zip(experiments, self._requests, strict=True)
                return [
                    sweep(experiment, request.trials, engine, progress)
                    for experiment, request in pairs
                ]

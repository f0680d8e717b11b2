"""Cut a job into pieces for an executor, and put their outcomes together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import MPOError
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..execution.settings import Settings
from ..runtime._guard import Guard
from ..runtime.engine import POLL_SECONDS
from .experiment import Experiment
from .progress import Progress
from .request import Request
from .trials import Trials

# An executor's workers are not known, so a job is cut into about this many pieces.
PIECES = 16
# A block of noisy shots reruns the error-free branch, which fewer shots would not pay for.
FEWEST_SHOTS = 64


class _Piece:
    """A request that travels to a worker, where it gets a guard of its own."""

    def __init__(self, request: Request, settings: Settings, is_sweep: bool) -> None:
        self.request, self._settings, self._is_sweep = request, settings, is_sweep
        self._guard: Guard | None = None

    def run(self) -> list[Outcome]:
        request, guard = self.request, self._settings.new_guard()
        self._guard = guard
        try:
            experiment = Experiment(request.circuit, self._settings, guard, request.observed)
            with self._settings.engine(guard) as engine:
                trials = Trials(experiment, engine, is_sweep=self._is_sweep)
                return list(map(trials.answer, request.trials))
        finally:
            self._guard = None

    def cancel(self) -> None:
        """Stop the piece if it is running in this process."""
        if guard := self._guard:
            guard.cancel()


@dataclass(frozen=True)
class Spread:
    """An executor, and the most trials and noisy shots that one of its tasks may get."""

    executor: Any
    most_trials: int | None = None
    most_shots: int | None = None

    def run(
        self,
        requests: Sequence[Request],
        by_shots: Sequence[bool],
        settings: Settings,
        guard: Guard,
        progress: Progress,
    ) -> list[list[Outcome]]:
        """`by_shots` says of each request whether its trials may be cut into blocks of shots.

        The first trial of each request goes ahead, as the others follow its lead.
        """
        total = sum(len(request.trials) for request in requests)

        def run(parts: list[Sequence[Trial]], may_cut: Sequence[bool]) -> list[list[Outcome]]:
            pieces = [
                (k, _Piece(replace(request, trials=trials), settings, len(request.trials) > 1))
                for k, request in enumerate(requests)
                for trials in self._cut(parts[k], may_cut[k], total)
            ]
            results = _gather(self.executor, [piece for _, piece in pieces], guard, progress)
            blocks: list[list[list[Outcome]]] = [[] for _ in requests]
            for (index, piece), outcomes in zip(pieces, results, strict=True):
                for trial, outcome in zip(piece.request.trials, outcomes, strict=True):
                    if trial.shots.start == 0:
                        blocks[index].append([])
                    blocks[index][-1].append(outcome)
            # A branch that surprised only some blocks has made those choose otherwise.
            if any(
                len({block.lead and block.lead.method for block in trial}) > 1
                for each in blocks
                for trial in each
            ):
                return run(parts, [False] * len(requests))
            return [list(map(_joined, trials)) for trials in blocks]

        firsts = run([request.trials[:1] for request in requests], by_shots)
        later: list[Sequence[Trial]] = [
            [replace(trial, lead=first[0].lead) for trial in request.trials[1:]]
            for request, first in zip(requests, firsts, strict=True)
        ]
        return [first + rest for first, rest in zip(firsts, run(later, by_shots), strict=True)]

    def _cut(
        self, trials: Sequence[Trial], by_shots: bool, total: int
    ) -> Iterator[Sequence[Trial]]:
        size = self.most_trials or max(math.ceil(total / PIECES), 1)
        if not by_shots or (size > 1 and not self.most_shots):
            yield from (trials[start : start + size] for start in range(0, len(trials), size))
            return
        for trial in trials:
            even = max(math.ceil(trial.all_shots * total / PIECES), FEWEST_SHOTS)
            block = self.most_shots or even
            for start in range(0, trial.all_shots, block):
                yield [replace(trial, shots=trial.shots[start : start + block])]


def _gather(
    executor: Any, pieces: list[_Piece], guard: Guard, progress: Progress
) -> list[list[Outcome]]:
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    tasks: dict[futures.Future[list[Outcome]], _Piece] = {}
    try:
        for piece in pieces:
            tasks[executor.submit(piece.run)] = piece
        pending = set(tasks)
        while pending:
            guard.check()
            futures.wait(pending, POLL_SECONDS, futures.FIRST_EXCEPTION)
            for task in [task for task in pending if task.done()]:
                pending.remove(task)
                for trial, outcome in zip(tasks[task].request.trials, task.result(), strict=True):
                    outcome.count_against(guard)
                    progress.finish(len(trial.shots) / trial.all_shots, outcome.accuracy)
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

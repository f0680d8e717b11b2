"""A batch running in the background, which the caller can wait for or cancel."""

from __future__ import annotations

import threading
import time
import traceback
import warnings
from collections.abc import Callable
from itertools import chain
from typing import Any, Generic, TypeVar

from qiskit.providers import JobStatus

from ..dispatch.batch import Batch
from ..errors import JobCancelledError, MPOError, ResultTimeoutError, TruncationWarning
from ..execution.outcome import Outcome
from . import queue

T = TypeVar("T")

WARN_BELOW = 0.9
# Waiting in slices lets Ctrl-C through on every platform.
WAIT_SLICE = 0.2
# `cancel` waits this long for the thread to let go. One long LAPACK call may outlast it.
GRACE_SECONDS = 0.5

_ALREADY = threading.Event()
_ALREADY.set()


def warn_if_truncated(fidelity: float, stacklevel: int) -> None:
    if fidelity < WARN_BELOW:
        warnings.warn(
            f"Truncation has left an estimated fidelity of only {fidelity:.3g}. Raise "
            "matrix_product_state_max_bond_dimension, lower "
            "matrix_product_state_truncation_threshold, or set target_fidelity.",
            TruncationWarning,
            stacklevel=stacklevel + 1,
        )


class Task(Generic[T]):
    """Starts once the earlier tasks of its `backend` have ended.

    `finish` turns the batch's outcomes into the value of `result`.
    """

    _value: T
    _ended = _ALREADY
    _pending: tuple[Batch, Callable[[list[list[Outcome]]], T]] | None = None

    def __init__(
        self, batch: Batch, finish: Callable[[list[list[Outcome]]], T], backend: object
    ) -> None:
        self._guard, self._pending = batch.guard, (batch, finish)
        self._error: BaseException | None = None
        self._unreported_fidelity = 1.0
        self._warnings: set[str] = set()
        self._cancelled = False
        # The memory of an executor's workers is their own, so its jobs need not wait.
        owner = self if batch.is_spread else backend
        self._has_begun = queue.is_idle(owner)
        if batch.is_tiny and self._has_begun:  # Starting a thread would take longer.
            self.perform()
        else:
            self._ended = threading.Event()
            queue.submit(owner, self)

    def perform(self) -> None:
        pending, self._pending, self._has_begun = self._pending, None, True
        try:
            if pending:
                self._work(*pending)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            # The frames of a failed run would keep its tensors alive.
            traceback.clear_frames(error.__traceback__)
            self._error = error
        finally:
            del pending
            if not self._ended.is_set():
                self._ended.set()

    def _work(self, batch: Batch, finish: Callable[[list[list[Outcome]]], T]) -> None:
        outcomes = batch.run()
        for outcome in chain.from_iterable(outcomes):
            self._unreported_fidelity = min(self._unreported_fidelity, outcome.accuracy.fidelity)
            if outcome.warning:
                self._warnings.add(outcome.warning)
        self._value = finish(outcomes)

    def abandon(self) -> None:
        if not self._ended.is_set():
            self._error = MPOError("The job runs in the process that this one was forked from.")
            self._ended, self._pending = _ALREADY, None

    def __getstate__(self) -> dict[str, Any]:
        """A thread cannot be copied, so a copy waits for the end and holds the outcome."""
        self.wait()
        return {k: v for k, v in vars(self).items() if k not in ("_guard", "_ended", "_pending")}

    def status(self) -> JobStatus:
        if self._cancelled:
            return JobStatus.CANCELLED
        if not self._ended.is_set():
            return JobStatus.RUNNING if self._has_begun else JobStatus.QUEUED
        return JobStatus.ERROR if self._error else JobStatus.DONE

    def cancel(self) -> bool:
        """Stop the run, and return whether it had not ended yet."""
        if not self._ended.is_set():
            self._cancelled = True
            self._guard.cancel()
            self._pending = None
            self._ended.wait(GRACE_SECONDS if self._has_begun else 0)
        return self._cancelled

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the end. Ctrl-C cancels the run; a timeout does not."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        try:
            while not (self._cancelled or self._ended.is_set()):
                left = deadline - time.monotonic()
                if left <= 0:
                    raise ResultTimeoutError(
                        f"The job is still running after {timeout} s. Wait again, or cancel it."
                    )
                self._ended.wait(min(left, WAIT_SLICE))
        except KeyboardInterrupt:
            self.cancel()
            raise

    def result(self, timeout: float | None = None) -> T:
        if not self._ended.is_set():
            self.wait(timeout)
        if self._cancelled:
            raise JobCancelledError("The job was cancelled.")
        if self._error:
            raise self._error
        fidelity, self._unreported_fidelity = self._unreported_fidelity, 1.0
        warn_if_truncated(fidelity, stacklevel=3)
        while self._warnings:
            warnings.warn(self._warnings.pop(), stacklevel=3)
        return self._value

"""A batch running in a thread of its own, which the caller can wait for or cancel."""

from __future__ import annotations

import atexit
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from itertools import chain
from typing import Any, Generic, TypeVar

from qiskit.providers import JobStatus

from ..errors import JobCancelledError, ResultTimeoutError, TruncationWarning
from ..execution.batch import Batch
from ..execution.runs import Outcome

T = TypeVar("T")

WARN_BELOW = 0.9
# Waiting in slices lets Ctrl-C through on every platform.
WAIT_SLICE = 0.2
# `cancel` waits this long for the thread to let go. One long LAPACK call may outlast it.
GRACE_SECONDS = 0.5

_running: set[Task] = set()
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
    """Starts at once. `finish` turns the batch's outcomes into the value of `result`."""

    _value: T
    _ended = _ALREADY

    def __init__(self, batch: Batch, finish: Callable[[list[list[Outcome]]], T]) -> None:
        self._guard = batch.guard
        self._error: BaseException | None = None
        self._unreported_fidelity = 1.0
        self._warnings: set[str] = set()
        self._cancelled = False
        if batch.is_tiny:  # Starting a thread would take longer.
            self._work(batch, finish)
            return
        self._ended = threading.Event()
        _running.add(self)
        threading.Thread(None, self._work, "qiskit_mpo job", (batch, finish), daemon=True).start()

    def _work(self, batch: Batch, finish: Callable[[list[list[Outcome]]], T]) -> None:
        try:
            outcomes = batch.run()
            for outcome in chain.from_iterable(outcomes):
                self._unreported_fidelity = min(
                    self._unreported_fidelity, outcome.accuracy.fidelity
                )
                if outcome.warning:
                    self._warnings.add(outcome.warning)
            self._value = finish(outcomes)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            # The frames of a failed run would keep its tensors alive.
            traceback.clear_frames(error.__traceback__)
            self._error = error
        finally:
            if not self._ended.is_set():
                self._ended.set()
                _running.discard(self)

    def __getstate__(self) -> dict[str, Any]:
        """A thread cannot be copied, so a copy waits for the end and holds the outcome."""
        self.wait()
        return {k: v for k, v in vars(self).items() if k not in ("_guard", "_ended")}

    def status(self) -> JobStatus:
        if self._cancelled:
            return JobStatus.CANCELLED
        if not self._ended.is_set():
            return JobStatus.RUNNING
        return JobStatus.ERROR if self._error else JobStatus.DONE

    def cancel(self) -> bool:
        """Stop the run, and return whether it had not ended yet."""
        if not self._ended.is_set():
            self._cancelled = True
            self._guard.cancel()
            self._ended.wait(GRACE_SECONDS)
        return self._cancelled

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the end. Ctrl-C cancels the run; a timeout does not."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        try:
            while self.status() is JobStatus.RUNNING:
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


@atexit.register
def _stop_all() -> None:
    """A thread must not be inside BLAS while the interpreter unloads it."""
    for task in list(_running):
        task.cancel()
        task._ended.wait()

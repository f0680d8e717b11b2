"""The job that `MPOSimulator.run` returns."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

from qiskit.providers import BackendV2, JobError, JobStatus, JobV1
from qiskit.result import Result

from ..errors import ResultTimeoutError
from .task import Task

T = TypeVar("T")


def new_job_id() -> str:
    """A random UUID. The module for them takes a twentieth of a small job's time."""
    digits = os.urandom(16).hex()
    return f"{digits[:8]}-{digits[8:12]}-4{digits[13:16]}-a{digits[17:20]}-{digits[20:]}"


class TaskJob(Generic[T]):
    """What the jobs of the backend and of the primitives have in common."""

    _task: Task[T]

    def result(self, timeout: float | None = None) -> T:
        """Wait for the result. After a timeout the job goes on; Ctrl-C cancels it.

        Args:
            timeout: The most seconds to wait, or None for no limit.

        Returns:
            The result, which is the same object on every call.

        Raises:
            ResultTimeoutError: If the job is still running after `timeout`.
            JobCancelledError: If it was cancelled.
            MPOError: If it failed.
        """
        return self._task.result(timeout)

    def cancel(self) -> bool:
        """Stop the job.

        Returns:
            Whether it had not ended yet.
        """
        return self._task.cancel()

    def status(self) -> JobStatus:
        return self._task.status()


class MPOJob(TaskJob[Result], JobV1):
    """A run in the background. Its errors are raised by `result`."""

    def __init__(self, backend: BackendV2, job_id: str, task: Task[Result]) -> None:
        super().__init__(backend, job_id)
        self._task = task

    def submit(self) -> None:
        raise JobError("The job has already been submitted, by backend.run.")

    def wait_for_final_state(
        self,
        timeout: float | None = None,
        wait: float = 5,
        callback: Callable[..., Any] | None = None,
    ) -> None:
        """As in Qiskit, but returns as soon as the job ends."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while callback and not self.in_final_state() and time.monotonic() + wait < deadline:
            callback(self.job_id(), self.status(), self)
            with suppress(ResultTimeoutError):
                self._task.wait(wait)
        self._task.wait(None if timeout is None else max(round(deadline - time.monotonic(), 3), 0))

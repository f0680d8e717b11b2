"""A function that can pause anywhere, even inside a compiled kernel."""

from __future__ import annotations

from collections.abc import Callable
from threading import Lock, Thread

from .blas import blas_threads


class Coroutine:
    """The function has a thread of its own, which runs only while its caller waits in `resume`.

    `interrupt` must make the function end or pause soon. It is called on Ctrl-C.
    """

    def __init__(self, function: Callable[[], None], interrupt: Callable[[], None]) -> None:
        self._interrupt, self._may_run, self._has_paused = interrupt, Lock(), Lock()
        self._errors: list[BaseException] = []
        self._may_run.acquire()
        self._has_paused.acquire()
        task = blas_threads.carried(function)
        Thread(None, self._serve, "qiskit_mpo try", (task,), daemon=True).start()

    def _serve(self, task: Callable[[], None]) -> None:
        self._may_run.acquire()
        try:
            task()
        except BaseException as error:
            self._errors.append(error)
        self._has_paused.release()

    def resume(self) -> None:
        """Let the function run until it pauses or ends. Raises what it raises."""
        self._may_run.release()
        try:
            self._has_paused.acquire()
        except BaseException:
            self._interrupt()
            self._has_paused.acquire()
            raise
        if self._errors:
            raise self._errors.pop()

    def pause(self) -> None:
        """For the function to call. It returns at the next `resume`."""
        self._has_paused.release()
        self._may_run.acquire()

"""Threads for the tasks of one run."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")


class Pool:
    """Unlike a `ThreadPoolExecutor`, it lets the interpreter begin to exit, which cancels runs."""

    def __init__(self) -> None:
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._threads: list[Thread] = []

    def start(self, tasks: list[Callable[[], T]]) -> list[Future[T]]:
        """Give each task a thread. Those that were started earlier must have ended."""
        while len(self._threads) < len(tasks):
            thread = Thread(target=self._serve, name="qiskit_mpo", daemon=True)
            thread.start()
            self._threads.append(thread)
        futures: list[Future[T]] = [Future() for _ in tasks]
        for pair in zip(tasks, futures, strict=True):
            self._tasks.put(pair)
        return futures

    def close(self) -> None:
        for _ in self._threads:
            self._tasks.put(None)
        while self._threads:
            self._threads.pop().join()

    def _serve(self) -> None:
        while pair := self._tasks.get():
            try:
                pair[1].set_result(pair[0]())
            except BaseException as error:
                pair[1].set_exception(error)
            del pair  # It holds the task's tensors.

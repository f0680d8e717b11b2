"""Hold BLAS to few threads. Its idle ones spin, which slows work on small matrices severalfold."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import ContextDecorator
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ._tuning import TUNING

T = TypeVar("T")


def _set_threads(library: Any, count: int) -> None:
    """Recent threadpoolctl ignores all threads but the first that called it, unless told not to."""
    hand_over = getattr(library, "clear_controlling_thread", lambda force: None)
    hand_over(force=True)
    library.set_num_threads(count)
    hand_over(force=True)


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Those whose limit holds for the process, and those where it holds for one thread."""
    shared, per_thread = [], []
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        layer = getattr(library, "threading_layer", None)
        if library.internal_api == "mkl" or layer == "openmp":
            per_thread.append(library)
        else:
            shared.append(library)
    return shared, per_thread


class _Limit:
    """The limit on some libraries. The last user to leave restores what they had."""

    def __init__(self) -> None:
        self.users = self.count = 0
        self.saved: list[tuple[Any, int]] = []

    def enter(self, libraries: list[Any]) -> None:
        if not self.users:
            self.saved, self.count = (
                [(library, library.get_num_threads()) for library in libraries],
                0,
            )
        self.users += 1

    def use(self, count: int) -> None:
        if self.users and count != self.count:
            self.count = count
            for library, most in self.saved:
                _set_threads(library, min(count, most))

    def leave(self) -> None:
        self.users -= 1
        for library, count in () if self.users else self.saved:
            _set_threads(library, count)


class _ThreadLimit(_Limit, threading.local):
    pass


class _BlasThreads(ContextDecorator):
    """Holds BLAS to one thread until told to `use` more, but never more than it had."""

    def __init__(self) -> None:
        self._lock, self._shared, self._per_thread = threading.Lock(), _Limit(), _ThreadLimit()

    def __enter__(self) -> None:
        with self._lock:
            self._shared.enter(_libraries()[0])
        self._per_thread.enter(_libraries()[1])
        self.use(1)

    def use(self, count: int) -> None:
        self._per_thread.use(count)
        with self._lock:
            if self._shared.users:
                self._shared.use(count)
                saved = self._shared.saved + self._per_thread.saved
                TUNING.blas_threads = min([count, *(most for _, most in saved)])

    def __exit__(self, *error: object) -> None:
        self._per_thread.leave()
        with self._lock:
            self._shared.leave()
            if not self._shared.users:
                TUNING.blas_threads = 0

    def carried(self, task: Callable[[], T]) -> Callable[[], T]:
        """The task, for another thread to run under the limit that this one has now."""
        if not (self._per_thread.users and self._per_thread.saved):
            return task
        count = min([self._per_thread.count, *(most for _, most in self._per_thread.saved)])

        def limited() -> T:
            self._per_thread.enter(_libraries()[1])
            try:
                self._per_thread.use(count)
                return task()
            finally:
                self._per_thread.leave()

        return limited

    def forget_other_threads(self) -> None:
        """A forked child has only the thread that forked."""
        self._lock = threading.Lock()
        for _ in range(self._shared.users - self._per_thread.users):
            self._shared.leave()


blas_threads = _BlasThreads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=blas_threads.forget_other_threads)

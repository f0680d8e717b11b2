"""The jobs of one backend take turns, as in Aer, so that its memory limit holds for them all."""

from __future__ import annotations

import atexit
import os
import threading
from collections import deque
from typing import Any, Protocol


class Work(Protocol):
    def perform(self) -> None:
        """Do it. Errors are kept for whoever asks for the result."""

    def cancel(self) -> bool: ...

    def abandon(self) -> None:
        """End it as failed: the process has forked, and its thread is in the parent."""


_lock = threading.Lock()
# By the id of its owner, each queue that is not empty, with its thread. The first entry is running.
_queues: dict[int, tuple[deque[Work], threading.Thread]] = {}


def is_idle(owner: object) -> bool:
    return id(owner) not in _queues


def submit(owner: object, work: Work) -> None:
    """Perform `work` in the background, after what was submitted earlier for `owner`."""
    with _lock:
        if is_idle(owner):
            thread = threading.Thread(None, _serve, "qiskit_mpo job", (owner,), daemon=True)
            thread.start()
            _queues[id(owner)] = deque(), thread
        _queues[id(owner)][0].append(work)


def _serve(owner: Any) -> None:
    with _lock:
        waiting, _ = _queues[id(owner)]
    while True:
        waiting[0].perform()
        with _lock:
            waiting.popleft()
            if not waiting:
                del _queues[id(owner)]
                return


@atexit.register
def _stop_all() -> None:
    """A thread must not be inside BLAS while the interpreter unloads it."""
    with _lock:
        queues = [(list(waiting), thread) for waiting, thread in _queues.values()]
    for waiting, thread in queues:
        for work in reversed(waiting):
            work.cancel()
        thread.join()


def _forget_all() -> None:
    global _lock
    _lock = threading.Lock()
    while _queues:
        for work in _queues.popitem()[1][0]:
            work.abandon()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_all)

"""The limits and resources that all work of one run shares."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Self, TypeVar

from ..errors import JobCancelledError, MemoryLimitError
from ._guard import Guard, StoppedError
from .blas import blas_threads
from .machine import memory_limit
from .pool import Pool

S = TypeVar("S")
T = TypeVar("T")

# Below this many rows, more BLAS threads gain less than they cost by spinning afterwards.
BLAS_THREADS_FROM = 640
POLL_SECONDS = 0.05


def default_guard() -> Guard:
    return Guard(memory_limit(None))


def balanced(costs: Sequence[float], threads: int) -> list[int]:
    """The thread for each task: the dearest first, each to the one that has the least so far."""
    loads, chosen = [0.0] * threads, [0] * len(costs)
    for index in sorted(range(len(costs)), key=costs.__getitem__, reverse=True):
        chosen[index] = thread = loads.index(min(loads))
        loads[thread] += costs[index]
    return chosen


class Engine:
    """A context that holds the guard and the threads of one run.

    `observer(share)` is told whenever another share of a program's gates has been applied.
    `share_done()` tells any thread how far the current trial has come.
    Unless the run `uses_blas` on matrices large enough for threads, its settings are left alone.
    """

    def __init__(self, guard: Guard, threads: int = 1, *, uses_blas: bool = True) -> None:
        self._blas = blas_threads if uses_blas else nullcontext()
        self.guard = guard
        self.threads = threads
        self.observer: Callable[[float], None] | None = None
        self.share_done: Callable[[], float] = float
        self._pool: Pool | None = None

    def __enter__(self) -> Self:
        self._blas.__enter__()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self._pool:
            self._pool.close()
        self._blas.__exit__(None, None, None)
        if kind and issubclass(kind, MemoryError):
            raise MemoryLimitError(
                f"The machine ran out of memory at bond dimension {self.guard.bond}, before "
                "max_memory_mb was reached. Set matrix_product_state_max_bond_dimension or "
                "target_fidelity."
            ) from None

    def tune_blas(self, rows: int, tasks: int = 1) -> None:
        """Set the BLAS threads for `tasks` tasks at once on matrices of about `rows` rows."""
        if self.threads > 1:
            blas_threads.use(max(self.threads // tasks, 1) if rows >= BLAS_THREADS_FROM else 1)

    def threads_for(self, each: float, beside: float = 0) -> int:
        """How many threads have room for `each` bytes, `beside` some more. At least one."""
        room = self.guard.room - beside
        return int(max(min(self.threads, room // max(each, 1)), 1))

    def together(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Run two tasks, or at most one for each thread, side by side if there are threads."""
        if len(tasks) == 1:
            return [tasks[0]()]
        if self.threads == 1:
            return [task() for task in tasks]
        self._pool = self._pool or Pool()
        others = self._pool.start(list(map(blas_threads.carried, tasks[1:])))
        try:
            first = tasks[0]()
        finally:
            wait(others)
        return [first, *(future.result() for future in others)]

    @contextmanager
    def helpers(self, work: Callable[[Engine], object], guards: Sequence[Guard]) -> Iterator[None]:
        """Let other threads `work` meanwhile, each with one of the guards, and then wait for them.

        This engine has one thread for that time. An error on any thread stops all of them.
        """

        def stop_all() -> None:
            for child in self.guard.children:
                child.cancel()

        def assist(guard: Guard) -> None:
            try:
                work(Engine(guard))
            except BaseException:
                stop_all()
                raise

        self.guard.check()
        self.tune_blas(0)
        self._pool = self._pool or Pool()
        threads, self.threads = self.threads, 1
        futures = self._pool.start([blas_threads.carried(partial(assist, each)) for each in guards])
        try:
            yield
            while wait(futures, POLL_SECONDS).not_done:
                self.guard.check()
        finally:
            stop_all()
            wait(futures)
            self.threads, self.guard.children = threads, ()
        self.guard.check()
        for future in futures:
            with suppress(JobCancelledError):  # It was stopped by the error of another.
                future.result()

    def share(
        self, start: Callable[[Engine], Callable[[S], T]], items: Sequence[S], is_worth: bool = True
    ) -> list[T]:
        """Map independent items by the function that `start` gives for an engine.

        Each thread has an engine and a share of the memory. From the first item that needs more,
        or fails, they are done here in turn. What an item leaves `kept` passes to our guard, and so
        does the work that it pays for.
        """
        threads, guard = min(self.threads, len(items)) if is_worth else 1, self.guard
        done: dict[int, tuple[T, float, float]] = {}
        left = iter(range(len(items)))

        def work(engine: Engine) -> None:
            function = start(engine)
            with suppress(StoppedError, MemoryLimitError, JobCancelledError):
                for index in left:
                    kept, spent = engine.guard.kept, engine.guard.spent
                    result = function(items[index])
                    done[index] = result, engine.guard.kept - kept, engine.guard.spent - spent
            deque(left, 0)

        if threads > 1:
            first, *others = guard.divide(threads, guard.room / threads)
            with self.helpers(work, others):
                work(Engine(first))
        guard.check()
        results: list[T] = []
        while len(results) in done:
            result, size, spent = done.pop(len(results))
            guard.pay(spent)
            guard.keep(size, "The output of the job", "Run less at a time.")
            results.append(result)
        done.clear()
        return results + list(map(start(self), items[len(results) :]))

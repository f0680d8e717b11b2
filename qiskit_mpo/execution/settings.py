"""What a run is told, after the options have been checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..compiler.chain import QubitOrder
from ..runtime._guard import Guard
from ..runtime.engine import Engine
from ..runtime.machine import memory_limit, thread_count
from ..states.accuracy import Truncation


@dataclass(frozen=True)
class Settings:
    """`noise_model` is Aer's, or None. The other fields mirror the backend's options."""

    truncation: Truncation
    target_fidelity: float | None
    qubit_order: QubitOrder
    noise_model: Any
    max_memory_mb: float | None
    max_parallel_threads: int | None
    max_loop_iterations: int
    zero_threshold: float
    progress: bool
    method: str
    form: str

    def new_guard(self) -> Guard:
        return Guard(memory_limit(self.max_memory_mb))

    def engine(self, guard: Guard, uses_blas: bool = True) -> Engine:
        threads = thread_count(self.max_parallel_threads) if uses_blas else 1
        return Engine(guard, threads, uses_blas=uses_blas)

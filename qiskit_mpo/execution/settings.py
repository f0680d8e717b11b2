"""What a run is told, after the options have been checked."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..compiler.program import QubitOrder
from ..errors import MemoryLimitError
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

    def new_guard(self) -> Guard:
        return Guard(memory_limit(self.max_memory_mb))

    @contextmanager
    def engine(self, guard: Guard) -> Iterator[Engine]:
        try:
            with Engine(guard, thread_count(self.max_parallel_threads)) as engine:
                yield engine
        except MemoryError:
            raise MemoryLimitError(
                f"The machine ran out of memory at bond dimension {guard.bond}, before "
                "max_memory_mb was reached. Set matrix_product_state_max_bond_dimension or "
                "target_fidelity."
            ) from None

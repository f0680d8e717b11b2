"""What a run is told, after the options have been checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..compiler.chain import QubitOrder
from ..runtime._guard import Guard
from ..runtime.engine import Engine
from ..runtime.machine import memory_limit, thread_count
from ..runtime.types import NO_CAP
from ..states.accuracy import Truncation

FORMS = "auto", "mps", "statevector", "density_matrix", "clifford", "paulis", "graph"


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
    progress: bool | None
    method: str
    form: str
    target_error: float | None
    # Whether the user has left the shots, and all options of truncation, at their defaults.
    may_add_shots: bool
    is_truncation_unset: bool

    def asks_for_chain(self, width: int) -> bool:
        """Whether an option is set that only the chain can honour on so many qubits."""
        return (
            self.truncation.max_bond < 2 ** min(width // 2, 20)
            or self.truncation.threshold > Truncation.threshold
            or self.qubit_order != "auto"
        )

    def new_guard(self) -> Guard:
        return Guard(memory_limit(self.max_memory_mb), self._memory_advice())

    def _memory_advice(self) -> str:
        """It names no option that is set."""
        if self.truncation.max_bond < NO_CAP:
            return "Raise max_memory_mb, or lower the bond cap."
        other = "set target_fidelity (or, for expectation values, target_error)"
        if self.target_fidelity or self.target_error:
            other = "ask for less accuracy"
        return f"Raise max_memory_mb, set matrix_product_state_max_bond_dimension, or {other}."

    def engine(self, guard: Guard, uses_blas: bool = True) -> Engine:
        threads = thread_count(self.max_parallel_threads) if uses_blas else 1
        return Engine(guard, threads, uses_blas=uses_blas)

"""Count what a circuit expands to before it is expanded, so that a runaway is refused at once."""

from __future__ import annotations

from collections.abc import Hashable, Sized
from typing import Any

from qiskit.circuit import (
    AnnotatedOperation,
    ControlFlowOp,
    ControlledGate,
    ForLoopOp,
    ParameterExpression,
    QuantumCircuit,
)
from qiskit.circuit.library import Initialize, QFTGate, StatePreparation

from ..errors import InputError
from .definitions import Definitions, base_copies, has_closed_form, modified

# The instructions that loops, powers and definitions may add. Compiling them takes some gigabytes.
EXPANSION_BUDGET = 2 * 10**7


def _likeness(value: Any) -> Hashable:
    """Equal for values that give a gate the same size. Angles are taken not to matter."""
    if isinstance(value, list | tuple):
        return tuple(map(_likeness, value))
    if isinstance(value, float | complex | ParameterExpression):
        return None
    return value if isinstance(value, int | str | None) else (id(value),)


def _rounds(indices: Sized) -> int:
    try:
        return len(indices)
    except OverflowError:
        return 2**63


class Budget:
    """Counts `circuit` when `check` is first called, which a circuit of plain gates never needs.

    If it is `noisy`, each repetition of a whole power gets its errors, and so is written out.
    """

    def __init__(self, circuit: QuantumCircuit, definitions: Definitions, noisy: bool) -> None:
        self._noisy = noisy
        self._unchecked: QuantumCircuit | None = circuit
        self._limit = EXPANSION_BUDGET + len(circuit.data)
        self._definitions = definitions
        # The operation is kept, so that the objects in its key stay alive.
        self._known: dict[Any, tuple[Any, int]] = {}

    def check(self) -> None:
        circuit, self._unchecked = self._unchecked, None
        if circuit is not None:
            self._circuit_size(circuit)
            self._known.clear()

    def _circuit_size(self, circuit: QuantumCircuit) -> int:
        total = 0
        for instruction in circuit.data:
            if instruction.is_standard_gate():
                total += 1
            elif (total := total + self._size(instruction.operation)) > self._limit:
                raise InputError(
                    f"With '{instruction.name}', the circuit's loops, powers and definitions would "
                    f"expand to more than {EXPANSION_BUDGET:,} instructions. Shorten them, or use "
                    "a while loop with a counter, which is not unrolled."
                )
        return max(total, 1)

    def _size(self, operation: Any) -> int:
        if isinstance(operation, ControlFlowOp):
            rounds = _rounds(operation.params[0]) if isinstance(operation, ForLoopOp) else 1
            return rounds and rounds * sum(map(self._circuit_size, operation.blocks))
        if isinstance(operation, AnnotatedOperation):
            gate = modified(operation)
            is_repeated = gate.power.is_integer() if self._noisy else not gate.needs_matrix
            repeats = int(abs(gate.power)) if is_repeated else 1
            return repeats and repeats * self._size(gate.base)
        if isinstance(operation, ControlledGate) and (copies := base_copies(operation)):
            return copies * self._size(operation.base_gate)
        if isinstance(operation, QFTGate):  # Building its definition may already take too long.
            return operation.num_qubits * (operation.num_qubits + 2) // 2 + 1
        if isinstance(operation, Initialize | StatePreparation):
            return max(len(operation.params), operation.num_qubits)
        if has_closed_form(operation) or hasattr(operation, "_quantum_error"):
            return 1
        key = type(operation), _likeness([*getattr(operation, "__dict__", {0: operation}).values()])
        if key not in self._known:
            circuit = self._definitions.find(operation)
            self._known[key] = operation, 1 if circuit is None else self._circuit_size(circuit)
        return self._known[key][1]

"""Dense matrices of narrow gates."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit import AnnotatedOperation, Barrier, Delay, Gate
from qiskit.quantum_info import Operator

from ..errors import InputError
from ..runtime.types import Array
from ._scan import distance_from_isometry
from .definitions import Definitions, Modified, has_closed_form, modified, require_values

# Qiskit takes a matrix for unitary up to about half of this.
UNITARY_TOLERANCE = 2.1e-5
ROUNDING = 1e-14
# Up to this many entries, a plain loop beats NumPy.
SMALL = 256
# From so many rows on, a few random vectors are tried before M†M is worked out.
LARGE, PROBES = 256, 4


def _keeps_lengths(matrix: Array) -> bool:
    """An error in any entry of M†M shows in some entry of its product with random vectors."""
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((matrix.shape[1], PROBES)))
    back = ((matrix @ probes).conj().T @ matrix).conj().T
    return bool(np.abs(back - probes).max() < ROUNDING * len(matrix) ** 0.5)


def nearest_isometry(matrix: Array) -> Array | None:
    """The matrix without the error of its typed digits, which would grow with every use.

    None if its columns are too far from orthonormal for that to be what was meant.
    """
    if matrix.size <= SMALL and distance_from_isometry(matrix) < ROUNDING:
        return matrix
    if len(matrix) >= LARGE and _keeps_lengths(matrix):
        return matrix
    identity = np.eye(matrix.shape[1])
    for _ in range(3):  # Each step of Newton's iteration doubles the digits.
        error = matrix.conj().T @ matrix - identity
        size = np.abs(error).max()
        if not size < UNITARY_TOLERANCE:
            return None
        if size < ROUNDING:
            break
        matrix = matrix - matrix @ error / 2
    return matrix


def unitary(given: Any, name: str) -> Array:
    matrix = nearest_isometry(np.array(given, complex, order="C"))
    if matrix is None:
        raise InputError(f"The matrix of '{name}' is not unitary. For a channel, use Kraus.")
    return matrix


def power_matrix(gate: Modified, definitions: Definitions) -> Array:
    """The matrix of the gate's base to its power, without its controls."""
    matrix, power = matrix_of(gate.base, definitions), abs(gate.power)
    matrix = matrix.conj().T if gate.before_root else matrix
    if power.is_integer():
        matrix = np.linalg.matrix_power(matrix, int(power))
    else:
        matrix = Operator(matrix).power(power, assume_unitary=True).data
    is_inverted = gate.before_root != (gate.power < 0)
    return unitary(matrix.conj().T if is_inverted else matrix, gate.base.name)


def matrix_of(operation: Any, definitions: Definitions) -> Array:
    """The matrix of what is run. That of a Trotterised gate is not the one that it gives itself."""
    require_values(operation)
    if has_closed_form(operation) or _is_plainly_controlled(operation):
        return unitary(Operator(operation).data, operation.name)
    if isinstance(operation, AnnotatedOperation):
        gate = modified(operation)
        fired = sum(bit << place for place, bit in enumerate(gate.control_bits))
        matrix, step = np.eye(2**operation.num_qubits, dtype=complex), 2 ** len(gate.control_bits)
        matrix[fired::step, fired::step] = power_matrix(gate, definitions)
        return matrix
    if not isinstance(operation, Gate) and definitions.find(operation) is None:
        raise InputError(f"'{operation.name}' is not unitary, and so has no power.")
    circuit = definitions.of(operation)
    total = Operator(np.eye(2**circuit.num_qubits) * np.exp(1j * float(circuit.global_phase)))
    for instruction in circuit.data:
        if not isinstance(instruction.operation, Barrier | Delay):
            qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            part = matrix_of(instruction.operation, definitions)
            total = total.compose(part, qubits) if qubits else total * part[0, 0]
    return unitary(total.data, operation.name)


def _is_plainly_controlled(operation: Any) -> bool:
    """Such a gate has a definition too, but a longer one."""
    return hasattr(operation, "__array__") and has_closed_form(getattr(operation, "base_gate", 0))

"""Aer's errors and noise instructions, as channels."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import Barrier, Delay, QuantumCircuit, Reset
from qiskit.circuit.library import PauliGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, PauliList

from ...errors import InputError
from ...operators.channel import Action, Channel
from ...runtime.types import Array
from ..matrices import nearest_isometry

# Channels in turn, each with the positions that it acts on among the error's qubits.
Error: TypeAlias = tuple[tuple[Channel, tuple[int, ...]], ...]

_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], complex)
# By x + 2 z.
_CODES = {"id": 0, "x": 1, "z": 2, "y": 3}
_PAULIS = {code: Operator.from_label(letter).data[None] for code, letter in enumerate("XZY", 1)}
# The instructions that their name and parameters describe.
_PLAIN = {*get_standard_gate_name_mapping(), "kraus", "pauli", "unitary"}
_converted: dict[int, tuple[tuple[Any, ...], Error]] = {}


def _kraus_action(matrices: Sequence[Any], positions: tuple[int, ...]) -> Action:
    operators = np.array(matrices, complex)
    size = 2 ** len(positions)
    fits = operators.shape[1:] == (size, size)
    stacked = nearest_isometry(operators.reshape(-1, size)) if fits else None
    if stacked is None:
        raise InputError(
            f"The Kraus operators of a noise channel on {len(positions)} qubits must be "
            f"{size}×{size} matrices whose K†K add up to the identity."
        )
    return Action(stacked.reshape(operators.shape), positions)


@cache
def _pauli_action(code: int, position: int) -> Action:
    return Action(_PAULIS[code], (position,))


def _pauli_actions(codes: Sequence[int], positions: Sequence[int]) -> tuple[Action, ...]:
    pairs = zip(codes, positions, strict=True)
    return tuple(_pauli_action(code, position) for code, position in pairs if code)


def _actions(circuit: QuantumCircuit) -> Iterator[Action]:
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    for instruction in circuit.data:
        positions = tuple(places[qubit] for qubit in instruction.qubits)
        if instruction.is_standard_gate() and instruction.name in _CODES:
            yield from _pauli_actions([_CODES[instruction.name]], positions)
            continue
        operation = instruction.operation
        if isinstance(operation, Reset):
            yield Action(_RESET, positions)
        elif isinstance(operation, PauliGate):
            codes = ["IXZY".index(letter) for letter in operation.params[0][::-1]]
            yield from _pauli_actions(codes, positions)
        elif operation.name == "kraus":
            yield _kraus_action(operation.params, positions)
        elif not isinstance(operation, Barrier | Delay):
            try:
                matrix = Operator(operation).data
            except QiskitError:
                raise InputError(
                    f"A noise channel holds '{operation.name}'. "
                    "Only gates, resets and Kraus operators can be honoured."
                ) from None
            if not np.array_equal(matrix, np.eye(len(matrix))):
                yield _kraus_action([matrix], positions)


def _mixture(width: int, chances: Any, alternatives: Sequence[tuple[Action, ...]]) -> Error:
    if not (np.min(chances) >= -1e-12 and abs(np.sum(chances) - 1) < 1e-5):
        raise InputError("The probabilities of an error must not be negative, and add up to 1.")
    pairs = list(zip(map(float, chances), alternatives, strict=True))
    errors = [(chance, actions) for chance, actions in pairs if actions and chance > 0]
    if not errors:
        return ()
    weights, kept = zip(*errors, strict=True)
    quiet = max(1 - sum(weights), 0.0) if any(c > 0 and not a for c, a in pairs) else 0.0
    return ((Channel(width, quiet, weights, kept), tuple(range(width))),)


def _codes(paulis: PauliList) -> Array:
    return paulis.x + 2 * paulis.z.astype(int)


def _lindblad(generators: PauliList, rates: Array) -> Error:
    """The generators act independently, and multiplied out would have 2^n terms."""
    if not (np.isreal(rates) & (rates.real >= 0)).all():
        raise InputError("A PauliLindbladError with a negative rate is no channel, and cannot run.")
    error = []
    for codes, rate in zip(_codes(generators), rates.real.tolist(), strict=True):
        (support,) = np.nonzero(codes)
        if rate and len(support):
            chance = -math.expm1(-2 * rate) / 2
            actions = _pauli_actions(codes[support].tolist(), range(len(support)))
            channel = Channel(len(support), 1 - chance, (chance,), (actions,))
            error.append((channel, tuple(support.tolist())))
    return tuple(error)


def _content(error: Any) -> tuple[Any, ...]:
    """What of an error can be changed in place."""
    paulis = getattr(error, "generators", None) or getattr(error, "paulis", None)
    if paulis is not None:
        weights = error.rates if hasattr(error, "rates") else error.probabilities
        return np.asarray(weights).tobytes(), paulis.x.tobytes(), paulis.z.tobytes()
    return tuple(error.probabilities), *_listing(error.circuits)


def _listing(circuits: Sequence[QuantumCircuit]) -> tuple[Any, ...]:
    """Equal for circuits that do the same. Qiskit's own comparison takes 20 times as long."""
    items = [item for circuit in circuits for item in circuit._data]
    names = [item.name for item in items]
    values = [
        value.tobytes() if type(value) is np.ndarray else value
        for item in items
        for value in item.params
    ]
    custom = (
        getattr(item.operation, "definition", None) for item in items if item.name not in _PLAIN
    )
    inner = [circuit for circuit in custom if circuit is not None]
    qubits = [item.qubits for item in items]
    return list(map(len, circuits)), names, qubits, values, inner and _listing(inner)


def channels_of(error: Any) -> Error:
    """The channels of one of Aer's quantum errors, which are kept for as long as it lives."""
    key, content = id(error), _content(error)
    known = _converted.get(key)
    if known is None:
        weakref.finalize(error, _converted.pop, key, None)
    if known is None or known[0] != content:
        known = _converted[key] = content, _convert(error)
    return known[1]


class Conversions:
    """`channels_of` for one reading, during which no error changes."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, Error]] = {}

    def of(self, error: Any) -> Error:
        if id(error) not in self._known:
            self._known[id(error)] = error, channels_of(error)
        return self._known[id(error)][1]

    def of_instruction(self, operation: Any) -> Error | None:
        """The channels of a noise instruction in a circuit, or None for any other instruction."""
        if hasattr(operation, "_quantum_error"):
            return self.of(operation._quantum_error)
        if operation.name == "kraus" and operation.definition is None:
            action = _kraus_action(operation.params, tuple(range(operation.num_qubits)))
            return _mixture(operation.num_qubits, [1.0], [(action,)])
        return None


def _convert(error: Any) -> Error:
    width = error.num_qubits
    if hasattr(error, "generators"):
        return _lindblad(error.generators, np.asarray(error.rates))
    if hasattr(error, "paulis"):
        strings = [_pauli_actions(codes, range(width)) for codes in _codes(error.paulis).tolist()]
        return _mixture(width, error.probabilities, strings)
    return _mixture(width, error.probabilities, [tuple(_actions(c)) for c in error.circuits])


def confusion_matrix(probabilities: Any, clbits: int) -> Array:
    matrix = np.array(probabilities, float)
    if matrix.shape != (2**clbits,) * 2 or matrix.min() < 0 or not np.allclose(matrix.sum(1), 1):
        raise InputError(
            f"A readout error on {clbits} bits needs {2**clbits} rows of probabilities "
            "that each add up to 1."
        )
    return matrix

"""Aer's noise models and noise instructions, as channels. Aer itself is never imported."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Barrier, Delay, QuantumCircuit, Reset
from qiskit.circuit.library import PauliGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..errors import InputError
from ..runtime.types import Array
from .matrices import nearest_isometry
from .steps import NO_FLIPS, Action, Channel, Flips

_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], complex)
_PAULIS = {letter: Operator.from_label(letter).data[None] for letter in "XYZ"}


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


def _actions(circuit: QuantumCircuit) -> Iterator[Action]:
    for instruction in circuit.data:
        operation = instruction.operation
        positions = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        if isinstance(operation, Reset):
            yield Action(_RESET, positions)
        elif isinstance(operation, PauliGate):
            for letter, position in zip(operation.params[0][::-1], positions, strict=True):
                if letter != "I":
                    yield Action(_PAULIS[letter], (position,))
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


def channel_of_error(error: Any) -> Channel:
    """The channel of one of Aer's quantum errors."""
    if hasattr(error, "to_quantum_error"):
        error = error.to_quantum_error()
    alternatives = [tuple(_actions(circuit)) for circuit in error.circuits]
    errors = [
        (p, actions)
        for p, actions in zip(error.probabilities, alternatives, strict=True)
        if actions
    ]
    weights = tuple(float(probability) for probability, _ in errors)
    quiet = 0.0 if len(errors) == len(alternatives) else max(1 - sum(weights), 0.0)
    return Channel(error.num_qubits, quiet, weights, tuple(actions for _, actions in errors))


def channel_of_instruction(operation: Any) -> Channel | None:
    """The channel of a noise instruction in a circuit, or None for any other instruction."""
    if hasattr(operation, "_quantum_error"):
        return channel_of_error(operation._quantum_error)
    if operation.name == "kraus" and operation.definition is None:
        action = _kraus_action(operation.params, tuple(range(operation.num_qubits)))
        return Channel(operation.num_qubits, 0.0, (1.0,), ((action,),))
    return None


def confusion_matrix(probabilities: Any, clbits: int) -> Array:
    matrix = np.array(probabilities, float)
    if matrix.shape != (2**clbits,) * 2 or matrix.min() < 0 or not np.allclose(matrix.sum(1), 1):
        raise InputError(
            f"A readout error on {clbits} bits needs {2**clbits} rows of probabilities "
            "that each add up to 1."
        )
    return matrix


class Noise:
    """Looks up a `NoiseModel`'s errors. A local error overrides one for all qubits."""

    def __init__(self, model: Any) -> None:
        self._everywhere = model._default_quantum_errors
        self._local = model._local_quantum_errors
        self._readout = model._default_readout_error
        self._local_readout = model._local_readout_errors
        self._passes = model._custom_noise_passes
        self._channels: dict[int, Channel] = {}
        self._keys = {*self._everywhere, *self._local}
        self.on_gates = bool(self._keys - {"measure", "reset", "delay"})
        if any(len(qubits) != 1 for qubits in self._local_readout):
            raise InputError(
                "A noise model's readout error on several qubits cannot be honoured, as qubits "
                "are measured one by one. Append the ReadoutError to the circuit's clbits instead."
            )
        for custom in self._passes:
            if getattr(custom, "_method", None) != "append" or tuple(custom._ops) != (Delay,):
                raise InputError(
                    f"The noise model's pass {type(custom).__name__} cannot be honoured; only "
                    "noise appended to delays can. Run the pass on the circuit first."
                )

    def channel(self, key: str, qubits: Sequence[int]) -> Channel | None:
        """The error of the instruction whose label, or else name, is `key`."""
        error = self._local.get(key, {}).get(tuple(qubits))
        if error is None:
            error = self._everywhere.get(key)
        if error is None:
            return None
        if error.num_qubits != len(qubits):
            raise InputError(
                f"The noise model has a {error.num_qubits}-qubit error for '{key}', which acts on "
                f"{len(qubits)} qubits here. Give the error the gate's size, or label the gate."
            )
        if id(error) not in self._channels:
            self._channels[id(error)] = channel_of_error(error)
        return self._channels[id(error)]

    def may_touch(self, circuits: Sequence[QuantumCircuit]) -> bool:
        """Whether an error might apply to any instruction of these circuits."""
        return any(
            not instruction.is_standard_gate()
            or (instruction.label or instruction.name) in self._keys
            for circuit in circuits
            for instruction in circuit.data
        )

    def idling(self, delay: Delay, qubits: Sequence[int]) -> Iterator[Channel]:
        """The errors that the model's passes append to a delay."""
        for custom in self._passes:
            error = custom._func(delay, list(qubits))
            if error is None:
                continue
            channel = channel_of_instruction(
                error.to_instruction() if hasattr(error, "to_instruction") else error
            )
            if channel is None:
                raise InputError("The noise model appends something to delays that is no channel.")
            yield channel

    def flips(self, qubit: int) -> Flips:
        error = self._local_readout.get((qubit,), self._readout)
        if error is None:
            return NO_FLIPS
        return float(error.probabilities[0][1]), float(error.probabilities[1][0])

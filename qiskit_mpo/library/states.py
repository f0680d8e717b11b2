"""Bell, GHZ and W states. Each has rank 2."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..errors import InputError
from ..runtime.checks import integer
from ..tensor.mps import MPS
from .cores import core

_ZERO, _ONE, _NIL = np.array([[1.0, 0.0], [0.0, 1.0], [0.0, 0.0]])
# The name -> (whether the bits differ, the sign of the term in which qubit 0 is 1).
_BELL = {"phi+": (False, 1), "phi-": (False, -1), "psi+": (True, 1), "psi-": (True, -1)}


def _bell(name: str) -> tuple[bool, int]:
    if not isinstance(name, str) or name not in _BELL:
        raise InputError(f"The Bell states are {', '.join(_BELL)}, not {name!r}.")
    return _BELL[name]


def bell_circuit(name: str = "phi+") -> QuantumCircuit:
    """Prepare a Bell state.

    Args:
        name: "phi+", "phi-", "psi+" or "psi-".

    Returns:
        A circuit on two qubits.

    Raises:
        InputError: For any other name.
    """
    differ, sign = _bell(name)
    circuit = QuantumCircuit(2, name="bell")
    circuit.h(0)
    circuit.cx(0, 1)
    if sign < 0:
        circuit.z(0)
    if differ:
        circuit.x(1)
    return circuit


def bell_mps(name: str = "phi+") -> MPS:
    """A Bell state in closed form.

    Args:
        name: "phi+", "phi-", "psi+" or "psi-".

    Returns:
        A state of rank 2.

    Raises:
        InputError: For any other name.
    """
    differ, sign = _bell(name)
    second = core([_ONE], [_ZERO]) if differ else core([_ZERO], [_ONE])
    return MPS([core([_ZERO, sign * _ONE]) / np.sqrt(2), second])


def ghz_circuit(num_qubits: int) -> QuantumCircuit:
    """Prepare (|0…0⟩ + |1…1⟩) / √2.

    Args:
        num_qubits: The width.

    Returns:
        H on qubit 0, then a CX from it to every other qubit.

    Raises:
        InputError: If that is no integer of at least 2.
    """
    num_qubits = integer(num_qubits, "num_qubits", 2)
    circuit = QuantumCircuit(num_qubits, name="ghz")
    circuit.h(0)
    circuit.cx(0, range(1, num_qubits))
    return circuit


def ghz_mps(num_qubits: int) -> MPS:
    """The GHZ state in closed form.

    Args:
        num_qubits: The width.

    Returns:
        A state of rank 2.

    Raises:
        InputError: If that is no integer of at least 2.
    """
    num_qubits = integer(num_qubits, "num_qubits", 2)
    inner = [core([_ZERO, _NIL], [_NIL, _ONE])] * (num_qubits - 2)
    return MPS([core([_ZERO, _ONE]) / np.sqrt(2), *inner, core([_ZERO], [_ONE])])


def w_circuit(num_qubits: int) -> QuantumCircuit:
    """Prepare the equal superposition of all basis states with a single 1.

    Args:
        num_qubits: The width.

    Returns:
        A circuit of gates on neighbours.

    Raises:
        InputError: If that is no integer of at least 2.
    """
    num_qubits = integer(num_qubits, "num_qubits", 2)
    circuit = QuantumCircuit(num_qubits, name="w")
    circuit.x(0)
    for qubit in range(num_qubits - 1):
        circuit.cry(2 * np.arccos((num_qubits - qubit) ** -0.5), qubit, qubit + 1)
        circuit.cx(qubit + 1, qubit)
    return circuit


def w_mps(num_qubits: int) -> MPS:
    """The W state in closed form.

    Args:
        num_qubits: The width.

    Returns:
        A state of rank 2.

    Raises:
        InputError: If that is no integer of at least 2.
    """
    num_qubits = integer(num_qubits, "num_qubits", 2)
    inner = [core([_ZERO, _NIL], [_ONE, _ZERO])] * (num_qubits - 2)
    return MPS([core([_ONE, _ZERO]) / np.sqrt(num_qubits), *inner, core([_ZERO], [_ONE])])

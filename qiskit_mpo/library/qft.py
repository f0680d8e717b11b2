"""The quantum Fourier transform as one group of rank 2 for each qubit.

As in the paper, qubit 0 is the highest bit of the input, and there are no final SWAPs, so it is
the lowest bit of the output. The inverse applies the inverse groups, the last one first.
"""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..runtime.checks import integer
from ..tensor.mpo import MPO, unitary_mpo
from .cores import C0, C1, ID, NIL, H, core


def _angles(num_qubits: int, qubit: int) -> list[float]:
    """The angle of R₂, R₃, … on the qubits after `qubit`."""
    num_qubits = integer(num_qubits, "num_qubits", 1)
    qubit = integer(qubit, "qubit", 0, num_qubits - 1)
    return [math.ldexp(math.pi, -distance) for distance in range(1, num_qubits - qubit)]


def _add_group(circuit: QuantumCircuit, qubit: int) -> None:
    angles = _angles(circuit.num_qubits, qubit)
    circuit.h(qubit)
    for other, angle in enumerate(angles, start=qubit + 1):
        circuit.cp(angle, other, qubit)


def qft_group_circuit(num_qubits: int, qubit: int, *, inverse: bool = False) -> QuantumCircuit:
    """One group of the Fourier transform.

    Args:
        num_qubits: The width.
        qubit: The qubit that gets the H. The group is the paper's G_(qubit + 1).
        inverse: Whether to give the inverse.

    Returns:
        H on `qubit`, then its controlled phases with all later qubits.

    Raises:
        InputError: If the width is no positive integer, or has no such qubit.
    """
    num_qubits = integer(num_qubits, "num_qubits", 1)
    circuit = QuantumCircuit(num_qubits, name="qft_group")
    _add_group(circuit, qubit)
    return circuit.inverse() if inverse else circuit


def qft_group_mpo(num_qubits: int, qubit: int, *, inverse: bool = False) -> MPO:
    """The closed form of `qft_group_circuit`.

    Args:
        num_qubits: The width.
        qubit: The qubit that gets the H. The group is the paper's G_(qubit + 1).
        inverse: Whether to give the inverse.

    Returns:
        An operator of rank at most 2.

    Raises:
        InputError: If the width is no positive integer, or has no such qubit.
    """
    phases = [np.diag([1, np.exp(1j * angle)]) for angle in _angles(num_qubits, qubit)]
    cores = [core([H])]
    if phases:
        inner = [core([ID, NIL], [NIL, phase]) for phase in phases[:-1]]
        cores = [core([C0 @ H, C1 @ H]), *inner, core([ID], [phases[-1]])]
    group = unitary_mpo([core([ID])] * qubit + cores)
    return group.adjoint() if inverse else group


def qft_circuit(num_qubits: int, *, inverse: bool = False) -> QuantumCircuit:
    """The quantum Fourier transform, without final SWAPs.

    Args:
        num_qubits: The width.
        inverse: Whether to give the inverse.

    Returns:
        All groups, one after the other.

    Raises:
        InputError: If the width is no positive integer.
    """
    num_qubits = integer(num_qubits, "num_qubits", 1)
    circuit = QuantumCircuit(num_qubits, name="qft")
    for qubit in range(num_qubits):
        _add_group(circuit, qubit)
    return circuit.inverse() if inverse else circuit

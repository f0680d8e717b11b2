"""The full adder on the qubits (carry in, A, B, carry out), and chains of it.

The sum bit replaces the carry that came in. In a chain, each carry out is the next carry in.
"""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit

from ..runtime.checks import integer
from ..tensor.mpo import MPO, unitary_mpo
from .cores import C0, C1, ID, NIL, X, core

_FIRST = core([X @ C0, ID, X @ C1])
_SUMMANDS = [
    core([C0, C1, NIL, NIL], [NIL, C0, C1, NIL], [NIL, NIL, C0, C1]),
    core([C1, NIL], [C0, NIL], [NIL, C1], [NIL, C0]),
]
_COUPLING = core([X @ C0, ID, X @ C1], [C1, X, C0])
_LAST = core([ID], [X])


def adder_network_circuit(adders: int) -> QuantumCircuit:
    """A chain of full adders.

    Args:
        adders: The number of full adders.

    Returns:
        A circuit on 3 · adders + 1 qubits. Every third qubit ends with a bit of the sum.

    Raises:
        InputError: If that is no positive integer.
    """
    adders = integer(adders, "adders", 1)
    circuit = QuantumCircuit(3 * adders + 1, name="adders")
    for carry in range(0, 3 * adders, 3):
        a, b, out = carry + 1, carry + 2, carry + 3
        circuit.ccx(a, b, out)
        circuit.cx(a, b)
        circuit.ccx(carry, b, out)
        circuit.cx(b, carry)
        circuit.cx(a, b)
    return circuit


def adder_network_mpo(adders: int) -> MPO:
    """The closed form of `adder_network_circuit`.

    Args:
        adders: The number of full adders.

    Returns:
        An operator whose rank is 4 at any length.

    Raises:
        InputError: If that is no positive integer.
    """
    adders = integer(adders, "adders", 1)
    more = [_COUPLING, *_SUMMANDS] * (adders - 1)
    return unitary_mpo([_FIRST, *_SUMMANDS, *more, _LAST])


def full_adder_circuit() -> QuantumCircuit:
    """One full adder.


    Returns:
        A circuit on the qubits (carry in, A, B, carry out).
    """
    return adder_network_circuit(1)


def full_adder_mpo() -> MPO:
    """The closed form of `full_adder_circuit`.


    Returns:
        An operator of the ranks (1, 3, 4, 2, 1).
    """
    return adder_network_mpo(1)

"""A one-qubit gate A under any controls: I + C₁ ⊗ … ⊗ C₁ ⊗ (A − I), of rank 2."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import Gate, QuantumCircuit

from ..errors import InputError
from ..reader.definitions import Definitions
from ..reader.matrices import matrix_of
from ..runtime.checks import integer, qubit_list
from ..tensor.mpo import MPO, unitary_mpo
from .cores import C1, ID, NIL, core


def _qubits(gate: Gate, controls: Sequence[int], target: int, num_qubits: int) -> list[int]:
    if not isinstance(gate, Gate) or gate.num_qubits != 1 or gate.is_parameterized():
        raise InputError(f"Expected a one-qubit Gate without free parameters, not {gate!r}.")
    width = integer(num_qubits, "num_qubits", 2)
    qubits = qubit_list([*qubit_list(controls, width), target], width)
    if len(qubits) == 1:
        raise InputError("A controlled gate needs at least one control.")
    return qubits


def controlled_circuit(
    gate: Gate, controls: Sequence[int], target: int, num_qubits: int
) -> QuantumCircuit:
    """A gate under any controls.

    Args:
        gate: A one-qubit gate without free parameters.
        controls: The qubits that must all be 1, of which there is at least one.
        target: The qubit that the gate acts on.
        num_qubits: The width.

    Returns:
        A circuit of that one gate.

    Raises:
        InputError: If the gate is another, or a qubit does not exist or is named twice.
    """
    qubits = _qubits(gate, controls, target, num_qubits)
    circuit = QuantumCircuit(num_qubits)
    circuit.append(gate.control(len(qubits) - 1, annotated=True), qubits)
    return circuit


def controlled_mpo(gate: Gate, controls: Sequence[int], target: int, num_qubits: int) -> MPO:
    """The closed form of `controlled_circuit`.

    Args:
        gate: A one-qubit gate without free parameters.
        controls: The qubits that must all be 1, of which there is at least one.
        target: The qubit that the gate acts on.
        num_qubits: The width.

    Returns:
        An operator of rank 2 between the first and the last qubit named.

    Raises:
        InputError: If the gate is another, or a qubit does not exist or is named twice.
    """
    qubits = _qubits(gate, controls, target, num_qubits)
    blocks = dict.fromkeys(qubits, C1) | {target: matrix_of(gate, Definitions()) - ID}
    first, last = min(qubits), max(qubits)
    return unitary_mpo(
        [
            *[core([ID])] * first,
            core([ID, blocks[first]]),
            *(core([ID, NIL], [NIL, blocks.get(qubit, ID)]) for qubit in range(first + 1, last)),
            core([ID], [blocks[last]]),
            *[core([ID])] * (int(num_qubits) - last - 1),
        ]
    )

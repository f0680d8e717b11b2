"""Take apart the rare gates that the compiled lowering leaves to Python."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.synthesis import TwoQubitWeylDecomposition

from ...compiler.normal import Normal
from ...operators.blocks import Block, StateBlock
from ...runtime.types import Array
from ._lowering import Lowering, unfit

# With more gates that are not Clifford than there are qubits, a tableau seldom wins. Its first
# guess is raised in proportion, up to this factor.
MOST_CAUTION = 16
# A decomposition must give the matrix back to this accuracy.
ROUNDING = 1e-12
# Wider matrices are not searched for a Clifford.
WIDEST_BLOCK = 6
_H = np.array([[1, 1], [1, -1]]) / 2**0.5
# Each takes its axis to Z.
_TO_Z = _H, _H @ np.diag([1, -1j]), np.eye(2)
_PAIRS = [np.kron(pauli, pauli) for pauli in (turn.conj().T * [1, -1] @ turn for turn in _TO_Z)]


def _equal_up_to_phase(first: Array, second: Array) -> bool:
    overlap = np.vdot(first, second)
    return bool(np.abs(first * np.exp(1j * np.angle(overlap)) - second).max() < ROUNDING)


def caution_for(normal: Normal) -> float:
    """The factor on the first guess of the work."""
    return min(max(normal.census.rotations / max(normal.width, 1), 1), MOST_CAUTION)


def lowering_work(normal: Normal) -> float:
    """The nanoseconds that it takes, most of them for each gate that Qiskit decomposes."""
    decomposed = normal.census.pairs + len(normal.reading.blocks)
    return 150_000 * (1 + decomposed) + 100 * len(normal.gates) + 300 * len(normal.steps)


class Decomposer:
    def __init__(self, lowering: Lowering, blocks: list[Block]) -> None:
        self._lowering, self._blocks = lowering, blocks

    def pair(self, matrix: Array, wires: list[int]) -> None:
        """Turns, rotations about XX, YY and ZZ, and turns again."""
        try:
            parts = TwoQubitWeylDecomposition(matrix, fidelity=None)
        except QiskitError:
            raise unfit("a two-qubit gate that Qiskit cannot decompose") from None
        angles, product = (parts.a, parts.b, parts.c), np.kron(parts.K2l, parts.K2r)
        for angle, pair in zip(angles, _PAIRS, strict=True):
            product = np.cos(angle) * product + 1j * np.sin(angle) * pair @ product
        if not _equal_up_to_phase(np.kron(parts.K1l, parts.K1r) @ product, matrix):
            raise unfit("a two-qubit gate that Qiskit cannot decompose exactly")
        waiting = parts.K2r, parts.K2l
        for angle, turn in zip(angles, _TO_Z, strict=True):
            self._turns((turn @ waiting[0], turn @ waiting[1]), wires)
            self._lowering.add_rotation(-2 * angle, wires)
            waiting = turn.conj().T, turn.conj().T
        self._turns((parts.K1r, parts.K1l), wires)

    def _turns(self, turns: tuple[Array, Array], wires: list[int]) -> None:
        for turn, wire in zip(turns, wires, strict=True):
            self._lowering.add_turn(turn, wire)

    def block(self, index: int, wires: list[int]) -> None:
        block = self._blocks[index]
        if len(wires) <= WIDEST_BLOCK and not isinstance(block, StateBlock):
            matrix = block.act(np.eye(2 ** len(wires), dtype=complex))
            with suppress(QiskitError):
                circuit = Clifford.from_matrix(matrix).to_circuit()
                if _equal_up_to_phase(Operator(circuit).data, matrix):
                    for item in circuit.data:
                        pins = [wires[circuit.find_bit(qubit).index] for qubit in item.qubits]
                        self._clifford_gate(item.name, item.matrix, pins)
                    return
            if len(wires) <= 2:
                self._gate(matrix, wires)
                return
        raise unfit(f"amplitudes, or a matrix that is not Clifford, on {len(wires)} qubits")

    def _clifford_gate(self, name: str, matrix: Array, wires: list[int]) -> None:
        """A decomposition of CX or SWAP may come with turns that are not Clifford."""
        if name == "swap":
            for pins in wires, wires[::-1], wires:
                self._clifford_gate("cx", matrix, pins)
        elif name == "cx":
            self._lowering.add_turn(_H, wires[1])
            for angle, pins in (np.pi / 2, wires), (-np.pi / 2, wires[:1]), (-np.pi / 2, wires[1:]):
                self._lowering.add_rotation(angle, pins)
            self._lowering.add_turn(_H, wires[1])
        else:
            self._gate(matrix, wires)

    def _gate(self, matrix: Array, wires: list[int]) -> None:
        if len(wires) == 1:
            self._lowering.add_turn(matrix, wires[0])
        else:
            self.pair(matrix, wires)

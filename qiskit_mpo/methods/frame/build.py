"""From normal form to a frame. What is rare is taken apart here, and the rest in `_build.pyx`."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.synthesis import TwoQubitWeylDecomposition

from ...compiler.normal import Normal
from ...operators.blocks import Block, StateBlock
from ...reader.steps import Confuse, Jump, Label, Save, Step
from ...runtime._guard import Guard
from ...runtime.types import Array
from ._build import Builder
from ._record import unfit

# Is told of each save and its wires, when the builder has come that far.
OnSave: TypeAlias = Callable[[Builder, Save, list[int]], None]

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


class _Others:
    def __init__(self, builder: Builder, blocks: list[Block], on_save: OnSave | None) -> None:
        self._builder, self._blocks, self._on_save = builder, blocks, on_save
        # While inside an `if`: its jump, from which the condition of each block follows.
        self._jump: Jump | None = None

    def step(self, step: Step, wires: list[int]) -> None:
        jump = self._jump
        if isinstance(step, Label):
            if jump and jump.parity and step in jump.targets[:-1]:
                is_else = step is not jump.targets[0]
                self._builder.record.only_if(jump.parity.clbits, jump.parity.inverted != is_else)
            elif jump and step is jump.targets[-1]:
                self._builder.record.always()
                self._jump = None
        elif isinstance(step, Jump) and not jump and step.parity:
            self._jump = step
        elif isinstance(step, Confuse) and len(step.clbits) == 1:
            self._builder.record.add_misreading(
                step.clbits[0], step.matrix[0, 1], step.matrix[1, 0]
            )
        elif isinstance(step, Confuse):
            raise unfit("a readout error on several bits together")
        elif isinstance(step, Save):
            if jump:
                raise unfit("a save under a condition")
            if self._on_save:
                self._on_save(self._builder, step, wires)
        elif not (isinstance(step, Jump) and jump and step.targets == jump.targets[-1:]):
            raise unfit("set states, or any classical logic but an `if` on a bit or a parity")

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
            self._builder.add_rotation(-2 * angle, wires)
            waiting = turn.conj().T, turn.conj().T
        self._turns((parts.K1r, parts.K1l), wires)

    def _turns(self, turns: tuple[Array, Array], wires: list[int]) -> None:
        for turn, wire in zip(turns, wires, strict=True):
            self._builder.add_turn(turn, wire)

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
            self._builder.add_turn(_H, wires[1])
            for angle, pins in (np.pi / 2, wires), (-np.pi / 2, wires[:1]), (-np.pi / 2, wires[1:]):
                self._builder.add_rotation(angle, pins)
            self._builder.add_turn(_H, wires[1])
        else:
            self._gate(matrix, wires)

    def _gate(self, matrix: Array, wires: list[int]) -> None:
        if len(wires) == 1:
            self._builder.add_turn(matrix, wires[0])
        else:
            self.pair(matrix, wires)


def building_work(normal: Normal) -> float:
    """The nanoseconds of `build`. Each qubit may have to be absorbed once."""
    width, decomposed = normal.gates.width, normal.census.pairs + len(normal.reading.blocks)
    tableau = (100 + width / 16) * len(normal.gates) + width**2 * (1 + width / 64) / 2
    return 150_000 * (1 + decomposed) + 300 * len(normal.steps) + tableau


def build(normal: Normal, guard: Guard, steps: int = -1, on_save: OnSave | None = None) -> Builder:
    """Follow the circuit to its end, or to just before step number `steps`.

    Raises `UnfitError` if the frame cannot hold it.
    """
    width, reading = normal.gates.width, normal.reading
    guard.require_output(width**2 // 2, f"A tableau of {width} qubits", "Raise the limit.")
    builder = Builder(width, reading.clbits, guard)
    builder.follow(normal.gates, reading.steps, _Others(builder, reading.blocks, on_save), steps)
    return builder

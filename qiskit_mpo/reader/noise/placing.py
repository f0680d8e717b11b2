"""Write instructions together with their noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qiskit.circuit import ControlledGate, Delay, QuantumCircuit
from qiskit.circuit.library import DiagonalGate

from ..budget import Budget
from ..definitions import require_values
from ..steps import NO_FLIPS
from ..writer import Writer
from . import rules
from .channels import Error
from .model import Noise


def write_error(writer: Writer, error: Error | None, qubits: Sequence[int]) -> None:
    for channel, positions in error or ():
        pins = [qubits[position] for position in positions]
        writer.touch(pins)
        writer.step(channel, pins)


class NoisyWriter:
    """`read_noisy(circuit, qubits)` reads the parts of an instruction, with their errors."""

    def __init__(
        self,
        writer: Writer,
        noise: Noise,
        budget: Budget,
        read_noisy: Callable[[QuantumCircuit, Sequence[int]], None],
    ) -> None:
        self._writer, self._noise, self._budget, self._read = writer, noise, budget, read_noisy
        self._lowered: dict[int, tuple[Any, QuantumCircuit | None]] = {}
        self._is_idling = False

    def add_error(self, key: str, qubits: Sequence[int]) -> None:
        write_error(self._writer, self._noise.error(key, qubits), qubits)

    def measure(self, qubits: list[int], clbits: list[int], label: str | None, name: str) -> None:
        """A measurement's error comes before it, whereas every other one comes after."""
        self.add_collapse_error(name, label, qubits)
        matrix = self._noise.joint_confusion(qubits)
        for qubit, clbit in zip(qubits, clbits, strict=True):
            flips = self._noise.flips(qubit) if matrix is None else NO_FLIPS
            self._writer.measure(qubit, clbit, flips)
        if matrix is not None:
            self._writer.confuse(clbits, matrix)

    def add_collapse_error(self, name: str, label: str | None, qubits: list[int]) -> None:
        """The error of a measurement or reset: that under its label, or else under its name."""
        if label:
            for group in self._noise.groups(label, qubits):
                if self._noise.width(label, group):
                    self.add_error(label, group)
                    qubits = [qubit for qubit in qubits if qubit not in group]
        if name in self._noise.keys:
            for group in self._noise.groups(name, qubits):
                self.add_error(name, group)

    def delay(self, delay: Delay, qubits: list[int]) -> None:
        """The delays that a pass adds are not passed to it again."""
        require_values(delay)
        was_idling, self._is_idling = self._is_idling, True
        for part in [None] if was_idling else self._noise.idling(delay, qubits):
            if part is None:
                self.add_error(delay.label or delay.name, qubits)
            else:
                self._read(part, qubits)
        self._is_idling = was_idling

    def own_error(self, operation: Any, qubits: list[int]) -> Error | None:
        if isinstance(operation, DiagonalGate) and self._noise.width(operation.label, qubits):
            return self._noise.error(operation.label, qubits)
        return self._noise.error(rules.key_of(operation, self._noise.keys), qubits)

    def write_parts(self, operation: Any, qubits: list[int]) -> bool:
        """If this is a modified gate, write the instructions that Aer would see, and say so."""
        if not self._noise.on_gates:
            return False
        if isinstance(operation, ControlledGate) and (
            operation.ctrl_state + 1 < 2**operation.num_ctrl_qubits
            and (rules.is_native(operation) or operation.name not in self._noise.keys)
        ):
            self._write_open(operation, qubits)
            return True
        if not rules.needs_lowering(operation) or self.own_error(operation, qubits) is not None:
            return False
        if id(operation) not in self._lowered:
            self._budget.check()
            self._lowered[id(operation)] = operation, rules.lowered(operation)
        _, circuit = self._lowered[id(operation)]
        if circuit is not None:
            self._read(circuit, qubits)
        return circuit is not None

    def _write_open(self, gate: ControlledGate, qubits: list[int]) -> None:
        """The closed gate between X gates, which bear its label."""
        closed, key = gate.to_mutable(), gate.label or "x"
        closed.ctrl_state = None
        opened = [qubits[k] for k in range(gate.num_ctrl_qubits) if not gate.ctrl_state >> k & 1]

        def flip() -> None:
            for qubit in opened:
                self._writer.scanner.add_standard("x", (), (qubit,))
                if self._noise.width(key, [qubit]) == 1:
                    self.add_error(key, [qubit])

        flip()
        self._read(QuantumCircuit(len(qubits)).compose(closed), qubits)
        flip()

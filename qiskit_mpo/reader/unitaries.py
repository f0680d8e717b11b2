"""Write a gate that is not standard, expanding it only down to something with a closed form."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from qiskit.circuit import AnnotatedOperation, ControlledGate, QuantumCircuit
from qiskit.circuit.library import (
    DiagonalGate,
    MCMTGate,
    PermutationGate,
    StatePreparation,
    UGate,
    UnitaryGate,
)

from ..errors import InputError
from ..operators.blocks import ChainBlock, DiagonalBlock, MatrixBlock, StateBlock
from ..runtime.types import Array
from ..tensor.mpo import balanced_cores
from .budget import Budget
from .definitions import Definitions, Modified, base_copies, modified, standard_name
from .matrices import UNITARY_TOLERANCE, power_matrix, unitary
from .mpo_gate import MPOGate
from .writer import Writer


class UnitaryWriter:
    """`descend(circuit, qubits, controls)` reads a gate's definition."""

    def __init__(
        self,
        writer: Writer,
        definitions: Definitions,
        budget: Budget,
        descend: Callable[[QuantumCircuit, Sequence[int], tuple], None],
    ) -> None:
        self._writer, self._scanner, self._descend = writer, writer.scanner, descend
        self._definitions, self._budget = definitions, budget

    def write(self, gate: Any, qubits: Sequence[int], controls: tuple[int, ...]) -> None:
        """Write `gate` on `qubits`, to act only where all `controls` are 1."""
        if not self.write_closed_form(gate, qubits, controls):
            self._descend(self.definition(gate), qubits, controls)

    def definition(self, operation: Any) -> QuantumCircuit:
        self._budget.check()
        return self._definitions.of(operation)

    def write_closed_form(
        self, gate: Any, qubits: Sequence[int], controls: tuple[int, ...]
    ) -> bool:
        """Write the gate if that needs no definition, and return whether it did."""
        if isinstance(gate, ControlledGate):
            return self._write_controlled(gate, qubits, controls)
        if name := standard_name(gate):
            return self.write_standard(name, gate.params, qubits, controls)
        if isinstance(gate, AnnotatedOperation):
            self._write_annotated(modified(gate), qubits, controls)
        elif isinstance(gate, UnitaryGate):
            self._write_matrix(unitary(gate.params[0], gate.name), qubits, controls)
        elif isinstance(gate, DiagonalGate):
            self._write_diagonal(np.array(gate.params, complex), qubits, controls)
        elif isinstance(gate, PermutationGate):
            self._write_permutation(list(gate.pattern), qubits, controls)
        elif isinstance(gate, MPOGate):
            self._writer.block(ChainBlock(balanced_cores(gate.mpo)), qubits, controls)
        elif isinstance(gate, StatePreparation) and gate.name == "state_preparation":
            is_plain = not (controls or self._scanner.inverted)
            return is_plain and self.write_state(gate.params, qubits)
        else:
            return False
        return True

    def write_standard(
        self, name: str, params: Sequence[Any], qubits: Sequence[int], controls: tuple[int, ...]
    ) -> bool:
        if name == "global_phase":
            self._scanner.add_phase(params[0], controls)
        elif name == "cswap" or (name == "swap" and controls):
            *more, first, second = qubits
            for pins in (second, first), (*controls, *more, first, second), (second, first):
                self._scanner.add_standard("x", (), pins)
        else:
            return self._scanner.add_standard(name, params, (*controls, *qubits))
        return True

    def write_state(self, params: Sequence[Any], qubits: Sequence[int]) -> bool:
        """Prepare amplitudes directly, which is right only on qubits that are still |0⟩."""
        if len(params) != 2 ** len(qubits) or not all(map(self._scanner.is_fresh, qubits)):
            return False
        state = np.array(params, complex)
        norm = np.linalg.norm(state)
        if not abs(norm - 1) < UNITARY_TOLERANCE:
            raise InputError(f"A state to prepare has the norm {norm}. It must be 1.")
        state /= norm
        if len(qubits) == 1:
            partner = [-state[1].conjugate(), state[0].conjugate()]
            self._scanner.add_matrix(np.column_stack([state, partner]), qubits)
        else:
            self._writer.block(StateBlock(state), qubits)
        return True

    def _write_matrix(self, matrix: Array, qubits: Sequence[int], controls: tuple) -> None:
        if matrix.shape != (2 ** len(qubits),) * 2:
            raise InputError(
                f"A matrix of shape {matrix.shape} cannot act on {len(qubits)} qubits."
            )
        if not qubits:
            self._scanner.add_phase(np.angle(matrix[0, 0]), controls)
        elif len(qubits) == 1 or (len(qubits) == 2 and not controls):
            self._scanner.add_matrix(matrix, (*controls, *qubits))
        else:
            self._writer.block(MatrixBlock(matrix), qubits, controls)

    def _write_diagonal(self, diagonal: Array, qubits: Sequence[int], controls: tuple) -> None:
        if not np.abs(np.abs(diagonal) - 1).max() < UNITARY_TOLERANCE:
            raise InputError("The entries of a diagonal gate must have the absolute value 1.")
        diagonal = diagonal / np.abs(diagonal)
        if len(qubits) <= 2:
            self._write_matrix(np.diag(diagonal), qubits, controls)
        else:
            self._writer.block(DiagonalBlock(diagonal), qubits, controls)

    def _write_permutation(
        self, pattern: list[int], qubits: Sequence[int], controls: tuple
    ) -> None:
        """Position k receives the qubit at `pattern[k]`; each cycle is a row of SWAPs."""
        swaps = []
        for start in range(len(pattern)):
            here = start
            while pattern[here] != start:
                source, pattern[here] = pattern[here], here
                swaps.append((qubits[here], qubits[source]))
                here = source
            pattern[here] = here
        for pair in self._writer.in_order(swaps):
            self.write_standard("swap", (), pair, controls)

    @contextmanager
    def _controlled_by(self, qubits: Sequence[int], bits: Sequence[int]) -> Iterator[None]:
        """Let the first qubits be 1 for a while where they are `bits`."""
        self._writer.touch(qubits[: len(bits)])
        flipped = [qubit for qubit, bit in zip(qubits, bits, strict=False) if not bit]
        self._writer.flip(flipped)
        yield
        self._writer.flip(flipped)

    def _write_controlled(self, gate: ControlledGate, qubits: Sequence[int], outer: tuple) -> bool:
        base, count, copies = gate.base_gate, gate.num_ctrl_qubits, base_copies(gate)
        if not copies:
            return False
        targets, controls, state = qubits[count:], (*outer, *qubits[:count]), gate.ctrl_state
        with self._controlled_by(qubits, [state >> place & 1 for place in range(count)]):
            for target in [[qubit] for qubit in targets] if copies > 1 else [targets]:
                if isinstance(base, UGate) and len(gate.params) == 4:
                    # The fourth angle of a CUGate is a phase, which an MCMTGate drops.
                    phase = 0.0 if isinstance(gate, MCMTGate) else gate.params[3]
                    self._scanner.add_standard(
                        "cu", [*gate.params[:3], phase], (*controls, *target)
                    )
                else:
                    self.write(base, target, controls)
        return True

    def _write_annotated(self, gate: Modified, qubits: Sequence[int], outer: tuple) -> None:
        """An inverse is that of the gates which would be run; `.inverse()` may give another."""
        count = len(gate.control_bits)
        targets, controls = qubits[count:], (*outer, *qubits[:count])
        if abs(gate.power) != 1:
            self._budget.check()
        with self._controlled_by(qubits, gate.control_bits):
            if gate.needs_matrix:
                self._write_matrix(power_matrix(gate, self._definitions), targets, controls)
                return
            with self._writer.inverting(gate.power < 0):
                for _ in range(int(abs(gate.power))):
                    self.write(gate.base, targets, controls)

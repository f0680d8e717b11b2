"""Write a gate that is not standard, expanding it only down to something with a closed form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    InverseModifier,
    QuantumCircuit,
)
from qiskit.circuit.library import (
    DiagonalGate,
    Isometry,
    MCMTGate,
    PermutationGate,
    StatePreparation,
    UGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..errors import InputError
from ..tensor.types import Array
from .blocks import ChainBlock, DiagonalBlock, MatrixBlock, StateBlock
from .mpo_gate import MPOGate
from .writer import Writer

_NAMES = {gate.base_class: name for name, gate in get_standard_gate_name_mapping().items()}
# A fractional power needs the gate's dense matrix, and its eigenvectors.
WIDEST_POWER = 10
# An integer power above this is taken on the matrix, where that is possible, and not by repeating.
MOST_REPEATS = 16
UNITARY_TOLERANCE = 1e-6


class NeedsValuesError(InputError):
    """A gate cannot be read while its parameters are free."""


def _checked(matrix: Any, name: str) -> Array:
    matrix = np.array(matrix, complex, order="C")
    if not np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() < UNITARY_TOLERANCE:
        raise InputError(f"The matrix of '{name}' is not unitary. For a channel, use Kraus.")
    return matrix


def _has_free_parameters(operation: Any) -> bool:
    return any(getattr(value, "parameters", None) for value in getattr(operation, "params", ()))


def require_values(operation: Any) -> None:
    if _has_free_parameters(operation):
        raise NeedsValuesError(f"'{operation.name}' has a parameter without a value.")


class UnitaryWriter:
    """`descend(circuit, qubits, controls)` reads a gate's definition."""

    def __init__(
        self, writer: Writer, descend: Callable[[QuantumCircuit, Sequence[int], tuple], None]
    ) -> None:
        self._writer, self._scanner, self._descend = writer, writer.scanner, descend

    def write(self, gate: Any, qubits: Sequence[int], controls: tuple[int, ...]) -> None:
        """Write `gate` on `qubits`, to act only where all `controls` are 1."""
        if not self.write_closed_form(gate, qubits, controls):
            self._descend(self.definition(gate), qubits, controls)

    def definition(self, operation: Any) -> QuantumCircuit:
        """A circuit that does what the operation does."""
        try:
            if hasattr(operation, "to_circuit"):
                return operation.to_circuit()
            circuit = getattr(operation, "definition", None)
            if circuit is None and hasattr(operation, "__array__"):
                circuit = QuantumCircuit(operation.num_qubits)
                circuit.append(
                    UnitaryGate(operation.to_matrix(), check_input=False), circuit.qubits
                )
        except (QiskitError, TypeError, ValueError) as error:
            require_values(operation)
            raise InputError(f"Qiskit cannot build '{operation.name}': {error}") from error
        if circuit is None:
            raise InputError(
                f"'{operation.name}' is opaque: it has neither a definition nor a matrix. "
                "Give it one, or replace it with gates that do."
            )
        return circuit

    def write_closed_form(
        self, gate: Any, qubits: Sequence[int], controls: tuple[int, ...]
    ) -> bool:
        """Write the gate if that needs no definition, and return whether it did."""
        if isinstance(gate, ControlledGate):
            return self._write_controlled(gate, qubits, controls)
        name = _NAMES.get(getattr(gate, "base_class", None))
        if name:
            return self.write_standard(name, gate.params, qubits, controls)
        if isinstance(gate, AnnotatedOperation):
            self._write_annotated(gate.base_op, list(gate.modifiers), qubits, controls)
        elif isinstance(gate, UnitaryGate):
            self._write_matrix(_checked(gate.params[0], gate.name), qubits, controls)
        elif isinstance(gate, DiagonalGate):
            self._write_diagonal(np.array(gate.params, complex), qubits, controls)
        elif isinstance(gate, PermutationGate):
            self._write_permutation(list(gate.pattern), qubits, controls)
        elif isinstance(gate, MPOGate):
            self._writer.block(ChainBlock(gate.mpo.cores), qubits, controls)
        elif isinstance(gate, StatePreparation) and gate.name == "state_preparation":
            return not controls and self.write_state(gate.params, qubits)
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
        if not qubits:
            self._scanner.add_phase(np.angle(matrix[0, 0]), controls)
        elif len(qubits) == 1 or (len(qubits) == 2 and not controls):
            self._scanner.add_matrix(matrix, (*controls, *qubits))
        else:
            self._writer.block(MatrixBlock(matrix), qubits, controls)

    def _write_diagonal(self, diagonal: Array, qubits: Sequence[int], controls: tuple) -> None:
        if not np.abs(np.abs(diagonal) - 1).max() < UNITARY_TOLERANCE:
            raise InputError("The entries of a diagonal gate must have the absolute value 1.")
        if len(qubits) <= 2:
            self._write_matrix(np.diag(diagonal), qubits, controls)
        else:
            self._writer.block(DiagonalBlock(diagonal), qubits, controls)

    def _write_permutation(
        self, pattern: list[int], qubits: Sequence[int], controls: tuple
    ) -> None:
        """Position k receives the qubit at `pattern[k]`; each cycle is a row of SWAPs."""
        for start in range(len(pattern)):
            here = start
            while pattern[here] != start:
                source, pattern[here] = pattern[here], here
                self.write_standard("swap", (), (qubits[here], qubits[source]), controls)
                here = source
            pattern[here] = here

    def _open_controls(self, qubits: Sequence[int], state: int) -> list[int]:
        self._writer.touch(qubits)
        return [qubit for place, qubit in enumerate(qubits) if not state >> place & 1]

    def _write_controlled(self, gate: ControlledGate, qubits: Sequence[int], outer: tuple) -> bool:
        base, count = gate.base_gate, gate.num_ctrl_qubits
        targets, controls = qubits[count:], (*outer, *qubits[:count])
        repeated = isinstance(gate, MCMTGate) and base.num_qubits == 1
        if base is None or not (repeated or base.num_qubits == len(targets)):
            return False
        if not _is_trustworthy(gate):
            return False
        flipped = self._open_controls(qubits[:count], gate.ctrl_state)
        self._writer.flip(flipped)
        for target in [[qubit] for qubit in targets] if repeated else [targets]:
            if isinstance(base, UGate) and len(gate.params) == 4:
                # The fourth angle of a CUGate, a phase, is not part of its base gate.
                self._scanner.add_standard("cu", gate.params, (*controls, *target))
            else:
                self.write(base, target, controls)
        self._writer.flip(flipped)
        return True

    def _write_annotated(
        self, base: Any, modifiers: list[Any], qubits: Sequence[int], controls: tuple
    ) -> None:
        """Controls commute with powers and inverses, so they are taken off first."""
        flipped: list[int] = []
        powers: list[Any] = []
        for modifier in reversed(modifiers):
            if isinstance(modifier, ControlModifier):
                own, qubits = qubits[: modifier.num_ctrl_qubits], qubits[modifier.num_ctrl_qubits :]
                flipped += self._open_controls(own, modifier.ctrl_state)
                controls = (*controls, *own)
            else:
                powers.insert(0, -1 if isinstance(modifier, InverseModifier) else modifier.power)
        if any(getattr(power, "parameters", None) for power in powers):
            raise NeedsValuesError("The exponent of a gate is a parameter without a value.")
        self._writer.flip(flipped)
        self._write_powers(base, [float(power) for power in powers], qubits, controls)
        self._writer.flip(flipped)

    def _write_powers(
        self, base: Any, powers: list[float], qubits: Sequence[int], controls: tuple
    ) -> None:
        total = float(np.prod(powers))
        whole = all(power.is_integer() for power in powers)
        if not np.isfinite(total) or not (whole or len(qubits) <= WIDEST_POWER):
            raise InputError(
                f"Cannot take the power {total} of '{base.name}'. It must be finite, and whole "
                f"for a gate on more than {WIDEST_POWER} qubits."
            )
        if whole and (abs(total) <= MOST_REPEATS or len(qubits) > WIDEST_POWER):
            gate = _inverse(base) if total < 0 else base
            for _ in range(abs(int(total))):
                self.write(gate, qubits, controls)
            return
        require_values(base)
        matrix = Operator(base)
        for power in powers:
            matrix = (
                matrix.adjoint() if power == -1 else matrix.power(int(power) if whole else power)
            )
        self._write_matrix(_checked(matrix.data, base.name), qubits, controls)


def _inverse(gate: Any) -> Any:
    if isinstance(gate, AnnotatedOperation):
        return AnnotatedOperation(gate.base_op, [*gate.modifiers, InverseModifier()])
    return gate.adjoint() if hasattr(gate, "to_circuit") else gate.inverse()


def _is_trustworthy(gate: ControlledGate) -> bool:
    """Binding a controlled custom gate leaves the definition of its base gate unbound."""
    base = gate.base_gate
    if base.base_class in _NAMES or isinstance(base, UnitaryGate | Isometry) or not base.params:
        return True
    definition = getattr(base, "_definition", None)
    if definition is None or not definition.num_parameters:
        return True
    require_values(gate)
    return False

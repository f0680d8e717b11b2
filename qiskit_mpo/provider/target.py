"""What `transpile` is told that this backend takes."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

from qiskit import circuit
from qiskit.circuit import library
from qiskit.transpiler import CouplingMap, Target

from ..errors import InputError
from ..reader.mpo_gate import MPOGate
from ..reader.saves import SUPPORTED

# `qft` and `PauliEvolution` are left out on purpose: level 2 would build their dense matrices.
_WIDE_GATES = {
    "mcx": library.MCXGate,
    "mcphase": library.MCPhaseGate,
    "annotated": circuit.AnnotatedOperation,
    "unitary": library.UnitaryGate,
    "diagonal": library.DiagonalGate,
    "state_preparation": library.StatePreparation,
    "initialize": library.Initialize,
    "mpo": MPOGate,
}
_OTHERS = {
    "if_else": circuit.IfElseOp,
    "switch_case": circuit.SwitchCaseOp,
    "for_loop": circuit.ForLoopOp,
    "while_loop": circuit.WhileLoopOp,
    "break_loop": circuit.BreakLoopOp,
    "continue_loop": circuit.ContinueLoopOp,
    "box": circuit.BoxOp,
    # Aer's instructions are matched by name, so Aer need not be installed.
    **dict.fromkeys(
        [*sorted(SUPPORTED), "kraus", "quantum_channel", "roerror"], circuit.Instruction
    ),
}
_ALWAYS = {"measure", "reset", "delay"}


def build_target(
    basis_gates: Iterable[str] | None, coupling_map: Any = None, n_qubits: int | None = None
) -> Target:
    """Every gate, or only `basis_gates`. There is no width unless a map or `n_qubits` sets one."""
    standard = library.get_standard_gate_name_mapping()
    names = {*standard, *_WIDE_GATES} if basis_gates is None else {*basis_gates, *_ALWAYS}
    if coupling_map is not None:
        edges = coupling_map if isinstance(coupling_map, CouplingMap) else CouplingMap(coupling_map)
        narrow = [name for name, gate in standard.items() if name in names and gate.num_qubits <= 2]
        return with_extras(Target.from_configuration(narrow, n_qubits, edges))
    target = Target(num_qubits=n_qubits)
    for name, gate in standard.items():
        # Given as instances, two-qubit gates make level 2 thirty times slower on a wide QFT.
        if name in names and gate.num_qubits == 2:
            target.add_instruction(gate.base_class, name=name)
        elif name in names:
            target.add_instruction(gate)
    for name, kind in _WIDE_GATES.items():
        if name in names or name in ("mpo", "initialize"):
            target.add_instruction(kind, name=name)
    return _add_others(target)


def with_extras(device: Target) -> Target:
    """A copy of a device's target that also takes control flow, saves and noise instructions."""
    if not isinstance(device, Target):
        raise InputError(f"target must be a qiskit Target, not {type(device).__name__}.")
    return _add_others(copy.deepcopy(device))


def _add_others(target: Target) -> Target:
    for name, kind in _OTHERS.items():
        if name not in target:
            target.add_instruction(kind, name=name)
    return target

"""What `transpile` is told that this backend takes."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Container, Iterable
from typing import Any

from qiskit import circuit
from qiskit.circuit import library
from qiskit.exceptions import QiskitError
from qiskit.transpiler import CouplingMap, Target

from ..errors import InputError
from ..reader.mpo_gate import MPOGate
from ..reader.saves import SUPPORTED, UNSUPPORTED

# `qft` and `PauliEvolution` are left out on purpose: level 2 would build their dense matrices.
_WIDE_GATES = {
    "mcx": library.MCXGate,
    "mcphase": library.MCPhaseGate,
    "annotated": circuit.AnnotatedOperation,
    "unitary": library.UnitaryGate,
    "diagonal": library.DiagonalGate,
    "state_preparation": library.StatePreparation,
    "initialize": library.Initialize,
    "multiplexer": library.UCGate,
    "pauli": library.PauliGate,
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
    # Aer's and IBM's instructions are matched by name, so neither need be installed.
    **dict.fromkeys(
        [*sorted(SUPPORTED | UNSUPPORTED), "kraus", "quantum_channel", "roerror", "measure_2"],
        circuit.Instruction,
    ),
}
# The transpiler can turn these around on a directed edge.
_REVERSIBLE = {"cx", "cz", "ecr", "rxx", "ryy", "rzx", "rzz", "swap"}
_ALWAYS = {"measure", "reset", "delay"}


class _NamingTarget(Target):
    """Lists standard gates as instances: libraries look there for names, and classes have none."""

    @property
    def operations(self) -> list[Any]:
        standard = library.get_standard_gate_name_mapping()
        return [
            standard.get(name) or self.operation_from_name(name) for name in self.operation_names
        ]


def build_target(
    basis_gates: Iterable[str] | None, coupling_map: Any = None, n_qubits: int | None = None
) -> Target:
    """Every gate, or only `basis_gates`. There is no width unless a map or `n_qubits` sets one."""
    standard = library.get_standard_gate_name_mapping()
    names = {*standard, *_WIDE_GATES} if basis_gates is None else {*basis_gates, *_ALWAYS}
    if coupling_map is not None:
        edges = coupling_map if isinstance(coupling_map, CouplingMap) else CouplingMap(coupling_map)
        narrow = [name for name in standard if name in names and 0 < standard[name].num_qubits < 3]
        if basis_gates is None:
            narrow = [n for n in narrow if standard[n].num_qubits == 1 or n in _REVERSIBLE]
        target = Target.from_configuration(narrow, n_qubits, edges)
        # A gate of any width cannot be routed, so it stays only if it was asked for.
        return _add_classes(target, () if basis_gates is None else names)
    target = _NamingTarget(num_qubits=n_qubits)
    for name, gate in standard.items():
        # Given as instances, two-qubit gates make level 2 thirty times slower on a wide QFT.
        if name in names and gate.num_qubits == 2:
            target.add_instruction(gate.base_class, name=name)
        elif name in names:
            target.add_instruction(gate)
    return _add_classes(target, {*names, "mpo", "initialize"})


def checked_shape(shape: dict[str, Any], has_device: bool) -> dict[str, Any]:
    """Arguments of `build_target`, which a device's own target overrides."""
    given = {name: value for name, value in shape.items() if value is not None}
    if not given:
        return shape
    try:
        if isinstance(given.get("basis_gates"), str):
            raise TypeError("basis_gates must be a list of names")
        if "basis_gates" in given:
            given["basis_gates"] = list(map(str, given["basis_gates"]))
        target = build_target(**{"basis_gates": None, **given})
    except (ArithmeticError, QiskitError, TypeError, ValueError) as error:
        raise InputError(
            f"No target can be built from this {' and '.join(given)}: {error}"
        ) from None
    if has_device:
        warnings.warn(f"The given target overrides {' and '.join(given)}.", stacklevel=3)
    elif unknown := set(given.get("basis_gates", ())) - {*target.operation_names, "barrier"}:
        warnings.warn(f"The target leaves out these basis_gates: {sorted(unknown)}.", stacklevel=3)
    return shape | given


def with_extras(device: Target) -> Target:
    """A copy of a device's target that also takes control flow, saves and noise instructions."""
    if not isinstance(device, Target):
        raise InputError(f"target must be a qiskit Target, not {type(device).__name__}.")
    return _add_classes(copy.deepcopy(device), ())


def _add_classes(target: Target, wide_gates: Container[str]) -> Target:
    wanted = {name: kind for name, kind in _WIDE_GATES.items() if name in wide_gates}
    for name, kind in (wanted | _OTHERS).items():
        if name not in target:
            target.add_instruction(kind, name=name)
    return target

"""Which error Aer gives an instruction, and what it takes the parts of a gate to be.

These follow Aer's `aer_compiler.py` and `noise_model.hpp`.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Container
from functools import cache
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, ControlledGate
from qiskit.circuit import library as gates
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from ..definitions import standard_name

# The gates that Aer runs as one instruction.
_NATIVE = frozenset(
    """ccx ccz cp crx cry crz cswap csx cu cu1 cu2 cu3 cx cy cz diagonal ecr h id mcp mcphase mcr
    mcrx mcry mcrz mcswap mcsx mcu mcu1 mcu2 mcu3 mcx mcx_gray mcy mcz multiplexer p pauli r rx rxx
    ry ryy rz rzx rzz s sdg swap sx sxdg t tdg u u1 u2 u3 unitary x y z""".split()  # noqa: SIM905
)


def is_native(gate: Any) -> bool:
    """Whether the gate is one instruction to Aer, once its controls are closed."""
    return re.sub(r"_o\d+$", "", gate.name) in _NATIVE and isinstance(
        gate, ControlledGate | gates.PauliGate | gates.UCGate
    )


def is_whole(gate: Any) -> bool:
    """Whether the gates in this one's definition get no errors."""
    return is_native(gate) or isinstance(gate, gates.StatePreparation) or bool(standard_name(gate))


def key_of(operation: Any, keys: Container[str]) -> str:
    """What a noise model with errors under `keys` is asked for a gate."""
    name, label = operation.name, getattr(operation, "label", None)
    if isinstance(operation, gates.PauliGate):
        if (label or name) in keys:
            warnings.warn(
                f"The error for '{label or name}' is not applied. As in Aer, a Pauli gate gets "
                f"only the error under its letters, here '{operation.params[0]}'.",
                stacklevel=1,
            )
        return operation.params[0]
    if isinstance(operation, gates.UCGate) and label in keys:
        warnings.warn(
            f"The error for '{label}' is not applied. As in Aer, a multiplexer gets only the error "
            "under its name.",
            stacklevel=1,
        )
    return name if isinstance(operation, gates.DiagonalGate | gates.UCGate) else label or name


def needs_lowering(operation: Any) -> bool:
    """Whether this is a modified gate whose parts only `transpile` can tell."""
    return isinstance(operation, AnnotatedOperation) or (
        isinstance(operation, ControlledGate)
        and not (is_native(operation) or standard_name(operation))
    )


@cache
def _native_target() -> Target:
    target = Target(num_qubits=None)
    for name, gate in gates.get_standard_gate_name_mapping().items():
        if name in _NATIVE or name == "delay":
            target.add_instruction(gate)
    wide = {"mcx": gates.MCXGate, "mcphase": gates.MCPhaseGate, "multiplexer": gates.UCGate}
    wide |= {"unitary": gates.UnitaryGate, "diagonal": gates.DiagonalGate, "pauli": gates.PauliGate}
    for name, kind in wide.items():
        target.add_instruction(kind, name=name)
    return target


def lowered(operation: Any) -> QuantumCircuit | None:
    """What `transpile` makes of the operation for Aer, or None if it cannot."""
    circuit = QuantumCircuit(operation.num_qubits).compose(operation)
    try:
        return transpile(
            circuit, target=_native_target(), optimization_level=0, qubits_initially_zero=False
        )
    except (QiskitError, TypeError):
        warnings.warn(
            f"The parts of '{operation.name}' get no noise, as Qiskit cannot lower it to Aer's "
            "gates. Append an error after it.",
            stacklevel=1,
        )
        return None

"""What a gate is made of, as `transpile` understands it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    Gate,
    InverseModifier,
    QuantumCircuit,
)
from qiskit.circuit.library import (
    DiagonalGate,
    Isometry,
    MCMTGate,
    PermutationGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError

from ..errors import InputError
from .mpo_gate import MPOGate

_STANDARD = {
    name: gate.base_class
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate)
}
_NAMES = {kind: name for name, kind in _STANDARD.items()}
_CLOSED_FORMS = (UnitaryGate, DiagonalGate, PermutationGate, MPOGate)
# A fractional power needs the gate's dense matrix, and its eigenvectors.
WIDEST_POWER = 10
# An integer power above this is taken on the matrix, where that is possible, and not by repeating.
MOST_REPEATS = 16
# A power magnifies the rounding of its gate, and beyond this leaves fewer than eight digits.
HIGHEST_POWER = 10**8


class NeedsValuesError(InputError):
    """A gate cannot be read while its parameters are free."""


def require_values(operation: Any) -> None:
    if any(getattr(value, "parameters", None) for value in getattr(operation, "params", ())):
        raise NeedsValuesError(f"'{operation.name}' has a parameter without a value.")


def standard_name(operation: Any) -> str | None:
    """The name of a standard gate's class, whatever the gate calls itself."""
    return _NAMES.get(getattr(operation, "base_class", None))


def has_closed_form(operation: Any) -> bool:
    """Whether the operation's own matrix is what it means."""
    return isinstance(operation, _CLOSED_FORMS) or (
        standard_name(operation) is not None and not isinstance(operation, ControlledGate)
    )


def standard_definition(name: str, params: Sequence[Any]) -> QuantumCircuit:
    """Made anew, as the one that a gate holds is not updated when its angles are assigned."""
    return _STANDARD[name](*params).definition


def _is_about_identity(operation: Any) -> bool:
    """Whether this is a Pauli rotation whose definition in Qiskit lacks its phase."""
    if type(operation).__name__ != "PauliProductRotationGate":
        return False
    return not (operation.pauli().x.any() or operation.pauli().z.any())


class Definitions:
    """Finds definitions, and keeps those that an operation does not keep itself."""

    def __init__(self) -> None:
        self._synthesised: dict[int, tuple[Any, QuantumCircuit]] = {}

    def find(self, operation: Any) -> QuantumCircuit | None:
        """A circuit that does what the operation does, if it has one or a matrix."""
        try:
            if name := standard_name(operation):
                if getattr(operation, "ctrl_state", None) is None:
                    return standard_definition(name, operation.params)
            elif _is_about_identity(operation):
                return QuantumCircuit(operation.num_qubits, global_phase=-operation.params[0] / 2)
            elif hasattr(operation, "to_circuit"):
                if id(operation) not in self._synthesised:
                    self._synthesised[id(operation)] = operation, operation.to_circuit()
                return self._synthesised[id(operation)][1]
            circuit = getattr(operation, "definition", None)
            return _from_matrix(operation) if circuit is None else circuit
        except (QiskitError, TypeError, ValueError) as error:
            require_values(operation)
            raise InputError(f"Qiskit cannot build '{operation.name}': {error}") from error

    def of(self, operation: Any) -> QuantumCircuit:
        circuit = self.find(operation)
        if circuit is None:
            raise InputError(
                f"'{operation.name}' is opaque: it has neither a definition nor a matrix. "
                "Give it one, or replace it with gates that do."
            )
        return circuit


def _from_matrix(gate: Any) -> QuantumCircuit | None:
    if not isinstance(gate, Gate) or (
        not hasattr(gate, "__array__") and type(gate).to_matrix is Gate.to_matrix
    ):
        return None
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(UnitaryGate(gate.to_matrix(), check_input=False), circuit.qubits)
    return circuit


def _is_custom(gate: ControlledGate) -> bool:
    is_qiskits = gate.base_class.__module__.startswith("qiskit.circuit.library")
    return not is_qiskits and gate._definition is not None


def _is_named_after(gate: ControlledGate, base: Any) -> bool:
    return gate.name.removesuffix(f"_o{gate.ctrl_state}").endswith(base.name)


def base_copies(gate: ControlledGate) -> int:
    """How many copies of its base gate a controlled gate applies, or 0 if the base cannot be used.

    Binding a controlled custom gate leaves the definition of its base gate unbound. And a gate
    that Qiskit has not named after its base, such as a reversed one, may be defined otherwise.
    """
    base, targets = gate.base_gate, gate.num_qubits - gate.num_ctrl_qubits
    if base is None or (_is_custom(gate) and not _is_named_after(gate, base)):
        return 0
    copies = targets if isinstance(gate, MCMTGate) and base.num_qubits == 1 else 1
    if copies * base.num_qubits != targets:
        return 0
    if standard_name(base) or isinstance(base, UnitaryGate | Isometry) or not base.params:
        return copies
    definition = getattr(base, "_definition", None)
    if definition is None or not definition.num_parameters:
        return copies
    require_values(gate)
    return 0


class Modified(NamedTuple):
    """`base` to a power, under controls that come first and fire on the listed bits.

    At an eigenvalue of −1, the root of an inverse is not the inverse of the root. So it is noted
    whether an inverse comes `before_root`; the sign of `power` counts that one too.
    """

    base: Any
    power: float
    control_bits: list[int]
    before_root: bool

    @property
    def needs_matrix(self) -> bool:
        """Whether the power is taken on the matrix, and not by repeating the gate."""
        is_low = abs(self.power) <= MOST_REPEATS
        return not (self.power.is_integer() and (is_low or self.base.num_qubits > WIDEST_POWER))


def modified(operation: AnnotatedOperation) -> Modified:
    """All modifiers at any depth as one. As in `transpile`, their powers multiply."""
    power, bits, base, before_root = 1.0, [], operation, False
    while isinstance(base, AnnotatedOperation):
        for modifier in reversed(base.modifiers):
            if isinstance(modifier, ControlModifier):
                bits += [modifier.ctrl_state >> k & 1 for k in range(modifier.num_ctrl_qubits)]
            elif isinstance(modifier, InverseModifier):
                power, before_root = -power, not before_root
            elif getattr(modifier.power, "parameters", None):
                raise NeedsValuesError("The exponent of a gate is a parameter without a value.")
            else:
                exponent = _real_exponent(modifier.power)
                power *= exponent
                before_root = exponent.is_integer() and before_root != (exponent < 0)
        base = base.base_op
    if not abs(power) <= HIGHEST_POWER or not (
        power.is_integer() or base.num_qubits <= WIDEST_POWER
    ):
        raise InputError(
            f"Cannot take the power {power:g} of '{base.name}'. It must be real and at most "
            f"{HIGHEST_POWER:g}, and whole for a gate on more than {WIDEST_POWER} qubits."
        )
    return Modified(base, power, bits, before_root)


def _real_exponent(power: Any) -> float:
    try:
        return float(power)
    except (OverflowError, TypeError, ValueError):
        return math.nan

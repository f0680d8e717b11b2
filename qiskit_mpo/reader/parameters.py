"""A circuit's parameters, and the values of its angles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit.circuit import ForLoopOp, Parameter, QuantumCircuit

from ..errors import InputError
from ._scan import real_angle


def free_parameters(circuit: QuantumCircuit) -> list[Parameter]:
    """The parameters that need a value. Before 2.4, Qiskit lists the indices of loops too."""
    if not circuit.num_parameters:
        return []
    indices = _loop_indices(circuit) if circuit.has_control_flow_op() else ()
    return [parameter for parameter in circuit.parameters if parameter not in indices]


def _loop_indices(circuit: QuantumCircuit) -> set[Parameter]:
    """The parameters that occur only in loops over them."""
    bound: set[Parameter] = set()
    free = set(getattr(circuit.global_phase, "parameters", ()))
    for instruction in circuit.data:
        if not instruction.is_control_flow():
            free.update(*(getattr(value, "parameters", ()) for value in instruction.params))
            continue
        operation = instruction.operation
        own = {operation.params[1]} if isinstance(operation, ForLoopOp) else set()
        for block in operation.blocks:
            bound.update(own, block.parameters)
            free.update(set(free_parameters(block)) - own)
    return bound - free


def evaluate(expression: Any, values: Mapping[Parameter, float], name: str) -> float:
    """The value of an angle of the gate `name`."""
    try:
        if isinstance(expression, Parameter):
            return real_angle(values[expression], name)
        known = {parameter: values[parameter] for parameter in expression.parameters}
    except KeyError as missing:
        raise InputError(
            f"'{name}' uses the parameter {missing.args[0]}, which has no value. "
            "Pass parameter_binds, or call assign_parameters first."
        ) from None
    try:
        return real_angle(expression.bind(known), name)
    except (ArithmeticError, RuntimeError) as error:
        raise InputError(f"The angle {expression} of '{name}' fails at {known}: {error}") from None

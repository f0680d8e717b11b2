"""The arguments of `run`: circuits, and Aer's `parameter_binds` for them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit

from ..errors import InputError
from ..execution.goals import Values
from ..reader.parameters import free_parameters

_FORM = "parameter_binds must be a list with one dictionary {parameter: [values]} for each circuit"


def circuit_list(circuits: Any) -> list[QuantumCircuit]:
    is_many = isinstance(circuits, Iterable) and not isinstance(circuits, QuantumCircuit | str)
    listed = list(circuits) if is_many else [circuits]
    for circuit in listed:
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"Expected a QuantumCircuit, not {type(circuit).__name__}.")
    return listed


def parameter_sets(circuits: Sequence[QuantumCircuit], binds: Any) -> list[list[Values]]:
    """For each circuit, the values of each of its experiments."""
    if binds is None or (isinstance(binds, Sequence) and not binds):
        binds = [{}] * len(circuits)
    if not isinstance(binds, Sequence) or not all(isinstance(bind, Mapping) for bind in binds):
        raise InputError(f"{_FORM}.")
    if len(binds) != len(circuits):
        raise InputError(f"{_FORM}: there are {len(binds)} for {len(circuits)} circuits.")
    return [_sets_of(circuit, bind) for circuit, bind in zip(circuits, binds, strict=True)]


def _columns(bind: Mapping[Any, Any]) -> dict[Parameter, list[float]]:
    columns: dict[Parameter, list[float]] = {}
    for key, values in bind.items():
        if not isinstance(key, Parameter | ParameterVector):
            raise InputError(f"{_FORM}, but {key!r} is not a Parameter.")
        parameters = [key] if isinstance(key, Parameter) else list(key)
        try:
            table = np.array(values, complex, ndmin=1 if isinstance(key, Parameter) else 2)
            valid = table.size and np.isfinite(table).all() and not table.imag.any()
            table = table[:, None] if isinstance(key, Parameter) else table
        except (TypeError, ValueError):
            valid = False
        if not valid or table.shape[1:] != (len(parameters),):
            raise InputError(f"The values of {key} must be a list of finite real numbers.")
        columns.update(zip(parameters, table.real.T.tolist(), strict=True))
    return columns


def _sets_of(circuit: QuantumCircuit, bind: Mapping[Any, Any]) -> list[Values]:
    """As in Aer, the values of parameters that the circuit does not have are passed over."""
    needed = set(free_parameters(circuit))
    columns = {key: column for key, column in _columns(bind).items() if key in needed}
    if not needed:
        return [{}]
    if missing := needed - columns.keys():
        raise InputError(
            f"The circuit '{circuit.name}' has unbound parameters: {_names(missing)}. "
            "Pass parameter_binds, or call assign_parameters first."
        )
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(
            "In parameter_binds, all parameters of a circuit need equally many values."
        )
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _names(parameters: set[Parameter]) -> str:
    names = sorted(parameter.name for parameter in parameters)
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")

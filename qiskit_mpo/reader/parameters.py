"""A circuit's parameters, and the values of its angles."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from qiskit.circuit import ForLoopOp, Parameter, ParameterExpression, QuantumCircuit

from ..errors import InputError
from ..runtime.derivative import Value, derivative
from ..runtime.lazy import cached_property
from ._scan import real_angle

# The nanoseconds for an angle that is one parameter, and for any other.
PER_PARAMETER, PER_EXPRESSION = 300, 6000
# Where an angle's derivative is measured: the first step, as a share of the parameter or of 1, and
# the error that the result may have, as a share of it or of 1.
FIRST_STEP, SLOPE_ERROR = 1e-3, 1e-7
# The rounding of an angle, and the most that it may come to in a long expression.
ROUNDING, MOST_ROUNDING = 4e-16, 1e-13
# Before 2.5.2, Qiskit leaves the inner derivative out of that of a power. And on some quotients of
# parameters it never returns. So the derivatives of both are measured.
_POWER_OR_QUOTIENT = re.compile(r"\*\*|/(?!\d)")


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
        loop_variables = {operation.params[1]} if isinstance(operation, ForLoopOp) else set()
        for block in operation.blocks:
            bound.update(loop_variables, block.parameters)
            free.update(set(free_parameters(block)) - loop_variables)
    return bound - free


class Row(Mapping[Parameter, float]):
    """One set of values. The sets of a sweep share `columns`, as a parameter is slow to hash."""

    def __init__(self, columns: dict[Parameter, int], numbers: list[float]) -> None:
        self.columns, self.numbers = columns, numbers

    def __getitem__(self, parameter: Parameter) -> float:
        return self.numbers[self.columns[parameter]]

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


class Angles:
    """Works out open angles, each given as (position, expression, gate name)."""

    def __init__(self, slots: list[tuple[int, Any, str]]) -> None:
        self._slots, self.positions = slots, [position for position, _, _ in slots]
        self._found: tuple[object, list[int | None]] = None, []

    @cached_property
    def work(self) -> float:
        """The nanoseconds that working them all out takes."""
        plain = sum(type(angle) is Parameter for _, angle, _ in self._slots)
        return PER_PARAMETER * plain + PER_EXPRESSION * (len(self._slots) - plain)

    def places(self, columns: Mapping[Parameter, int]) -> list[int | None]:
        """The column of each angle that is just one of these parameters."""
        known, places = self._found
        if known is not columns:
            find = columns.get
            places = [
                find(angle) if isinstance(angle, Parameter) else None for _, angle, _ in self._slots
            ]
            self._found = columns, places
        return places

    def at(self, values: Mapping[Parameter, float]) -> list[float]:
        if not isinstance(values, Row):
            return [evaluate(expression, values, name) for _, expression, name in self._slots]
        places = self.places(values.columns)
        if None not in places and math.isfinite(sum(values.numbers)):
            return list(map(values.numbers.__getitem__, places))  # type: ignore[arg-type]
        return [
            evaluate(angle, values, name) if k is None else real_angle(values.numbers[k], name)
            for k, (_, angle, name) in zip(places, self._slots, strict=True)
        ]

    def slopes(
        self, values: Mapping[Parameter, float], rows: Mapping[Parameter, int]
    ) -> tuple[list[int], Any, Any, Any]:
        """The positions of the angles that depend on these parameters, and the derivatives.

        Those form a sparse matrix: rows, indices among the positions, and entries.
        """
        places = self.places(rows)
        if None not in places:
            return self.positions, places, range(len(places)), [1.0] * len(places)
        positions, entries = [], []  # type: ignore[var-annotated]
        for row, (position, angle, name) in zip(places, self._slots, strict=True):
            found = [] if row is None else [(row, 1.0)]
            if not isinstance(angle, Parameter):
                wanted = sorted(angle.parameters & rows.keys(), key=rows.__getitem__)
                found = [(rows[each], _slope(angle, each, values, name)) for each in wanted]
            entries += [(row, len(positions), slope) for row, slope in found]
            positions += [position] if found else []
        return positions, *([entry[k] for entry in entries] for k in range(3))  # type: ignore[return-value]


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


def _slope(
    expression: Any, parameter: Parameter, values: Mapping[Parameter, float], name: str
) -> float:
    if not _POWER_OR_QUOTIENT.search(str(expression)):
        # Qiskit has no derivative for `sign`, and that of `abs` fails at 0.
        with suppress(ArithmeticError, InputError, RuntimeError):
            slope = expression.gradient(parameter)
            is_open = isinstance(slope, ParameterExpression)
            return evaluate(slope, values, name) if is_open else real_angle(slope, name)
    try:
        return _measured_slope(expression, parameter, values, name)
    except (ArithmeticError, InputError):
        raise InputError(
            f"The angle {expression} of '{name}' has no derivative at {parameter} = "
            f"{values[parameter]}. Move that value, or leave it out of `parameters`."
        ) from None


def _measured_slope(
    expression: Any, parameter: Parameter, values: Mapping[Parameter, float], name: str
) -> float:
    """Raises `ArithmeticError` at a kink or a jump."""
    known, point = {each: values[each] for each in expression.parameters}, values[parameter]

    def value_at(place: float) -> Value:
        angle = evaluate(expression, known | {parameter: place}, name)
        return Value(angle, ROUNDING * abs(angle), MOST_ROUNDING * max(abs(angle), 1))

    slope, error = derivative(value_at, point, value_at(point), FIRST_STEP * max(abs(point), 1), 0)
    if not error <= SLOPE_ERROR * max(abs(slope), 1):
        raise ArithmeticError
    return slope

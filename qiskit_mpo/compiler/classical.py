"""Qiskit's conditions and classical expressions, as functions of a shot's memory."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from ..errors import InputError


@dataclass(slots=True)
class Memory:
    """The clbits as one integer, clbit 0 lowest, and the variables and loop counts."""

    bits: int = 0
    variables: dict[Any, Any] = field(default_factory=dict)

    def read(self, clbits: Sequence[int]) -> int:
        return sum((self.bits >> clbit & 1) << place for place, clbit in enumerate(clbits))

    def write(self, clbits: Sequence[int], value: int) -> None:
        for place, clbit in enumerate(clbits):
            self.bits = self.bits & ~(1 << clbit) | (value >> place & 1) << clbit


Expression: TypeAlias = Callable[[Memory], Any]

_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
}


def _coercion(kind: types.Type) -> Callable[[Any], Any]:
    """The function that brings a number into a type. Integers wrap around."""
    if kind.kind is types.Bool:
        return bool
    if kind.kind is types.Float:
        return float
    if kind.kind is types.Uint:
        mask = (1 << kind.width) - 1
        return lambda value: int(value) & mask
    raise InputError(
        f"Classical values of type {kind} cannot be simulated, as there is no clock. "
        "Use Bool, Uint or Float."
    )


def _in_range(index: int, kind: types.Type) -> int:
    if index >= kind.width:
        raise InputError(f"A classical expression reads or writes bit {index} of a {kind}.")
    return index


def _divide(left: Any, right: Any) -> Any:
    if not right:
        raise InputError("A classical expression divides by zero.")
    return left / right if isinstance(left, float) else left // right


class Translator:
    """Translates within one circuit. `clbits` and `has_variables` tell what has been read."""

    def __init__(self, index: Mapping[Clbit, int]) -> None:
        self._index = index
        self.clbits: set[int] = set()
        self.has_variables = False

    def _bits(self, resource: Clbit | ClassicalRegister) -> list[int]:
        bits = [resource] if isinstance(resource, Clbit) else resource
        if any(bit not in self._index for bit in bits):
            raise InputError(f"A condition reads {resource}, which is not part of its circuit.")
        clbits = [self._index[bit] for bit in bits]
        self.clbits.update(clbits)
        return clbits

    def value(self, node: Any) -> Expression:
        """Translate an expression, a clbit, a register, or a pair (clbit or register, value)."""
        if isinstance(node, tuple):
            actual, wanted = self.value(node[0]), int(node[1])
            return lambda memory: actual(memory) == wanted
        if isinstance(node, Clbit | ClassicalRegister):
            clbits = self._bits(node)
            return lambda memory: memory.read(clbits)
        coerce, raw = _coercion(node.type), self._raw(node)
        return lambda memory: coerce(raw(memory))

    def _raw(self, node: expr.Expr) -> Expression:
        if isinstance(node, expr.Var):
            if not node.standalone:
                return self.value(node.var)
            self.has_variables = True
            return lambda memory: memory.variables.get(node.var, 0)
        if isinstance(node, expr.Value):
            constant = node.value
            return lambda _: constant
        if isinstance(node, expr.Cast):
            return self.value(node.operand)
        if isinstance(node, expr.Index):
            target, index = self.value(node.target), self.value(node.index)
            return lambda memory: target(memory) >> _in_range(index(memory), node.target.type) & 1
        if isinstance(node, expr.Unary):
            operand = self.value(node.operand)
            if node.type.kind is types.Bool:
                return lambda memory: not operand(memory)
            unary = operator.neg if node.op.name == "NEGATE" else operator.invert
            return lambda memory: unary(operand(memory))
        if isinstance(node, expr.Binary):
            return self._binary(node)
        raise InputError(f"The classical expression {node} is not supported.")

    def _binary(self, node: expr.Binary) -> Expression:
        left, right, name = self.value(node.left), self.value(node.right), node.op.name
        if name == "LOGIC_AND":
            return lambda memory: left(memory) and right(memory)
        if name == "LOGIC_OR":
            return lambda memory: left(memory) or right(memory)
        if name == "SHIFT_LEFT":
            width = node.type.width
            return lambda memory: left(memory) << min(right(memory), width)
        function = _divide if name == "DIV" else _BINARY[name]
        return lambda memory: function(left(memory), right(memory))

    def target(self, node: expr.Expr) -> Callable[[Memory, Any], None]:
        """Translate the left side of an assignment."""
        if isinstance(node, expr.Index):
            whole, write = self.value(node.target), self.target(node.target)
            index = self.value(node.index)

            def write_bit(memory: Memory, value: Any) -> None:
                place = _in_range(index(memory), node.target.type)
                write(memory, whole(memory) & ~(1 << place) | int(value) << place)

            return write_bit
        if node.standalone:
            key = node.var
            return lambda memory, value: memory.variables.__setitem__(key, value)
        clbits = self._bits(node.var)
        return lambda memory, value: memory.write(clbits, int(value))

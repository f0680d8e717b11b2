"""Qiskit's conditions and classical expressions, as functions of a shot's memory."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from ..errors import InputError
from ..runtime.lazy import cached_property


@dataclass(slots=True)
class Memory:
    """The clbits as one integer, clbit 0 lowest, and the variables and loop counts."""

    bits: int = 0
    variables: dict[Any, Any] = field(default_factory=dict)

    def read(self, clbits: Sequence[int]) -> int:
        if isinstance(clbits, range):
            return self.bits >> clbits.start & (1 << len(clbits)) - 1
        return sum((self.bits >> clbit & 1) << place for place, clbit in enumerate(clbits))

    def write(self, clbits: Sequence[int], value: int) -> None:
        if isinstance(clbits, range):
            self.bits ^= (self.read(clbits) ^ value & (1 << len(clbits)) - 1) << clbits.start
            return
        for place, clbit in enumerate(clbits):
            self.bits = self.bits & ~(1 << clbit) | (value >> place & 1) << clbit


class ClbitIndex(dict[Clbit, int]):
    """Where the clbits of a circuit lie in the outermost one."""

    @cached_property
    def _registers(self) -> dict[str, tuple[ClassicalRegister, Sequence[int]]]:
        return {}

    def of(self, resource: Clbit | ClassicalRegister) -> Sequence[int]:
        """A register is looked up once, and is a range if its bits lie side by side."""
        if isinstance(resource, Clbit):
            return self._listed([resource], resource)
        known, clbits = self._registers.get(resource.name, (None, ()))
        if known is not resource and known != resource:
            clbits = self._listed(resource, resource)
            if clbits and clbits == list(side_by_side := range(clbits[0], clbits[-1] + 1)):
                clbits = side_by_side
            self._registers[resource.name] = resource, clbits
        return clbits

    def _listed(self, bits: Iterable[Clbit], resource: object) -> Sequence[int]:
        try:
            return [self[bit] for bit in bits]
        except KeyError:
            text = f"A condition reads {resource}, which is not part of its circuit."
            raise InputError(text) from None


Expression: TypeAlias = Callable[[Memory], Any]


class Parity(NamedTuple):
    """The sum of some clbits modulo 2, or if `inverted` its opposite."""

    clbits: frozenset[int]
    inverted: bool


def _is_bit(kind: types.Type) -> bool:
    return kind.kind is types.Bool or kind == types.Uint(1)


def _whole(value: float) -> int:
    try:
        return int(value)
    except (OverflowError, ValueError):
        raise InputError(f"The classical value {value} cannot be cast to an integer.") from None


def _coercion(kind: types.Type) -> Callable[[Any], Any]:
    """The function that brings a number into a type. Integers wrap around."""
    if kind.kind is types.Bool:
        return bool
    if kind.kind is types.Float:
        return float
    if kind.kind is types.Uint:
        mask = (1 << kind.width) - 1
        return lambda value: _whole(value) & mask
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


def _bit(kind: types.Type, value: int, index: int) -> int:
    return value >> _in_range(index, kind) & 1


def _shift_left(width: int, value: int, places: int) -> int:
    return value << min(places, width)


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
    "DIV": _divide,
}
# Whether the left operand alone decides, so that the right one is not evaluated.
_DECIDES: dict[str, Callable[[Any], bool]] = {"LOGIC_AND": operator.not_, "LOGIC_OR": bool}


@dataclass(slots=True)
class _Operation:
    """Replaces the last `operands` values by one; with none, `function` gets the memory.

    With `skips_to`, it keeps the last value and goes on there if `function` says so, and otherwise
    drops the value.
    """

    operands: int
    function: Callable[..., Any]
    coerce: Callable[[Any], Any]
    skips_to: _Operation | None = None
    place: int = 0


def _evaluate(program: Sequence[_Operation], memory: Memory) -> Any:
    values: list[Any] = []
    place = 0
    while place < len(program):
        operation = program[place]
        place += 1
        if operation.skips_to:
            if operation.function(values[-1]):
                place = operation.skips_to.place
            else:
                values.pop()
        elif count := operation.operands:
            values[-count:] = [operation.coerce(operation.function(*values[-count:]))]
        else:
            values.append(operation.coerce(operation.function(memory)))
    return values[0]


class Translator:
    """Translates within one circuit. `clbits` and `has_variables` tell what has been read.

    `counters` has the values of the loop variables that are known while reading.
    """

    def __init__(self, index: ClbitIndex, counters: Mapping[Any, int]) -> None:
        self._index, self._counters = index, counters
        self.clbits: set[int] = set()
        self.has_variables = False

    def _bits(self, resource: Clbit | ClassicalRegister) -> Sequence[int]:
        clbits = self._index.of(resource)
        self.clbits.update(clbits)
        return clbits

    def _known_bit(self, node: expr.Index) -> int | None:
        """The clbit of an indexed register, if the index is known now. The others are not read."""
        if not isinstance(node.target, expr.Var) or node.target.standalone:
            return None
        translator = Translator(self._index, self._counters)
        index = translator.value(node.index)
        if translator.clbits or translator.has_variables:
            return None
        clbits = self._index.of(node.target.var)
        try:
            clbit = clbits[index(Memory())]
        except (IndexError, InputError):  # That is an error only if a shot gets there.
            return None
        self.clbits.add(clbit)
        return clbit

    def value(self, node: Any) -> Expression:
        """Translate an expression, a clbit, a register, or a pair (clbit or register, value)."""
        if isinstance(node, tuple):
            actual, wanted = self.value(node[0]), int(node[1])
            return lambda memory: actual(memory) == wanted
        if isinstance(node, Clbit | ClassicalRegister):
            clbits = self._bits(node)
            return lambda memory: memory.read(clbits)
        return partial(_evaluate, self._postfix(node))

    def parity(self, condition: Any) -> Parity | None:
        """The condition as a parity, if it is written as one."""
        if isinstance(condition, tuple):
            bits, wanted = self._bits(condition[0]), int(condition[1])
            return Parity(frozenset(bits), not wanted) if len(bits) == 1 and wanted < 2 else None
        clbits: set[int] = set()
        inverted, waiting = False, [expr.lift(condition)]
        while waiting:
            node = waiting.pop()
            name = getattr(getattr(node, "op", None), "name", None)
            if not _is_bit(node.type):
                return None
            if isinstance(node, expr.Value):
                inverted ^= bool(node.value)
            elif isinstance(node, expr.Var) and not node.standalone:
                clbits ^= set(self._bits(node.var))
            elif isinstance(node, expr.Index):
                if (clbit := self._known_bit(node)) is None:
                    return None
                clbits ^= {clbit}
            elif isinstance(node, expr.Cast) or name in ("BIT_NOT", "LOGIC_NOT"):
                inverted ^= name is not None
                waiting.append(node.operand)
            elif name in ("BIT_XOR", "NOT_EQUAL", "EQUAL"):
                inverted ^= name == "EQUAL"
                waiting += node.left, node.right
            else:
                return None
        return Parity(frozenset(clbits), inverted)

    def _postfix(self, root: expr.Expr) -> list[_Operation]:
        """Without recursion, as the parity of thousands of bits is a tree of that depth."""
        program: list[_Operation] = []
        waiting: list[expr.Expr | _Operation] = [root]
        while waiting:
            item = waiting.pop()
            if isinstance(item, _Operation):
                item.place = len(program)
                program.append(item)
            else:
                waiting += reversed(self._parts(item))
        return program

    def _parts(self, node: expr.Expr) -> list[expr.Expr | _Operation]:
        """The operands of a node and its own operations, in the order of their evaluation."""
        coerce = _coercion(node.type)
        if isinstance(node, expr.Var):
            if not node.standalone:
                return [_Operation(0, self.value(node.var), coerce)]
            if (counter := self._counters.get(node.var)) is not None:
                return [_Operation(0, lambda _: counter, coerce)]
            self.has_variables = True
            return [_Operation(0, lambda memory: memory.variables.get(node.var, 0), coerce)]
        if isinstance(node, expr.Value):
            return [_Operation(0, lambda _: node.value, coerce)]
        if isinstance(node, expr.Cast):
            return [node.operand, _Operation(1, coerce, coerce)]
        if isinstance(node, expr.Index):
            if (clbit := self._known_bit(node)) is not None:
                return [_Operation(0, lambda memory: memory.bits >> clbit & 1, coerce)]
            target = node.target
            return [target, node.index, _Operation(2, partial(_bit, target.type), coerce)]
        if isinstance(node, expr.Unary):
            unary = operator.neg if node.op.name == "NEGATE" else operator.invert
            is_bool = node.type.kind is types.Bool
            return [node.operand, _Operation(1, operator.not_ if is_bool else unary, coerce)]
        if not isinstance(node, expr.Binary):
            raise InputError(f"The classical expression {node} is not supported.")
        name = node.op.name
        if name in _DECIDES:
            end = _Operation(1, bool, coerce)
            return [node.left, _Operation(1, _DECIDES[name], coerce, end), node.right, end]
        binary = partial(_shift_left, node.type.width) if name == "SHIFT_LEFT" else _BINARY[name]
        return [node.left, node.right, _Operation(2, binary, coerce)]

    def target(self, node: expr.Expr) -> Callable[[Memory, Any], None]:
        """Translate the left side of an assignment."""
        if isinstance(node, expr.Index):
            if (clbit := self._known_bit(node)) is not None:
                return lambda memory, value: memory.write([clbit], int(value))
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

"""Read control flow: as quantum controls where it can be deferred, and otherwise as jumps."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from qiskit.circuit import (
    CASE_DEFAULT,
    Barrier,
    BoxOp,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    ForLoopOp,
    Gate,
    IfElseOp,
    QuantumCircuit,
    Store,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr

from ..errors import InputError
from .classical import ClbitIndex, Expression, Memory, Translator
from .noise.model import Noise
from .saves import is_save_or_set
from .steps import Assign, Count, Jump, Label
from .writer import Body, Scope, Writer

# A deferred condition is tried on every value of the qubits it reads.
MOST_DEFERRED_QUBITS = 5


class _Loop(NamedTuple):
    qubits: Sequence[int]
    next_round: Label
    end: Label


def _contains(bodies: Sequence[QuantumCircuit], wanted: Callable[[Any], bool]) -> bool:
    """Whether any instruction that is not a standard gate is `wanted`, at any depth."""
    for body in bodies:
        for instruction in body.data:
            if instruction.is_standard_gate():
                continue
            operation = instruction.operation
            inner = getattr(operation, "blocks", None)
            if inner is None and not isinstance(operation, Gate):
                inner = [getattr(operation, "definition", None) or QuantumCircuit()]
            if wanted(operation) or _contains(inner or (), wanted):
                return True
    return False


def _is_exit(operation: Any) -> bool:
    return isinstance(operation, BreakLoopOp | ContinueLoopOp)


def _is_not_gate(operation: Any) -> bool:
    return not isinstance(operation, Gate | Barrier)


def _always(_: Memory) -> int:
    return 0


def _assigns(variable: expr.Var, operation: Any) -> bool:
    target = operation.lvalue if isinstance(operation, Store) else None
    while isinstance(target, expr.Index):
        target = target.target
    return isinstance(target, expr.Var) and target == variable


class _Statement:
    """A control-flow instruction in its place.

    Its blocks may list thousands of clbits, which Qiskit copies each time that they are asked for.
    So one that lies in a loop is prepared once, and serves every round.
    """

    def __init__(self, instruction: CircuitInstruction, scope: Scope) -> None:
        self._instruction, self.scope = instruction, scope
        self.operation = instruction.operation
        self.blocks = self.operation.blocks
        self.qubits = [scope.qubits[qubit] for qubit in instruction.qubits]
        self._clbits = [scope.clbits[clbit] for clbit in instruction.clbits]
        self.clbits, self.has_written = set(self._clbits), False
        self._bodies: dict[tuple[int, tuple[int, ...]], Body] = {}
        self._found: dict[Callable[[Any], bool], bool] = {}

    def contains(self, wanted: Callable[[Any], bool]) -> bool:
        if wanted not in self._found:
            self._found[wanted] = _contains(self.blocks, wanted)
        return self._found[wanted]

    def body(self, index: int, controls: tuple[int, ...] = ()) -> Body:
        if (index, controls) not in self._bodies:
            self._bodies[index, controls] = self.body_of(self.blocks[index], controls)
        return self._bodies[index, controls]

    def body_of(self, block: QuantumCircuit, controls: tuple[int, ...] = ()) -> Body:
        scope = Scope.of(block, self.qubits, self._clbits, controls, self.scope.noisy)
        return Body(list(block.data), block.global_phase, scope._replace(statements={}))


class FlowReader:
    """`read_body` reads a block. `counters` has the values of the enclosing loops' variables."""

    def __init__(
        self, writer: Writer, noise: Noise | None, read_body: Callable[[Body], None]
    ) -> None:
        self._writer, self._noise, self._read_body = writer, noise, read_body
        self._loops: list[_Loop] = []
        self.counters: dict[Any, int] = {}
        self.repeats, self.repeats_angles = 0, False

    def read(self, instruction: CircuitInstruction, scope: Scope) -> None:
        known = {} if scope.statements is None else scope.statements
        if id(instruction) not in known:
            known[id(instruction)] = _Statement(instruction, scope)
        statement, translator = known[id(instruction)], Translator(scope.clbits, self.counters)
        operation = statement.operation
        if isinstance(operation, BoxOp):
            self._read_body(statement.body(0))
        elif isinstance(operation, ForLoopOp):
            self._read_for(statement)
        elif isinstance(operation, WhileLoopOp):
            self._read_while(statement, translator.value(operation.condition), translator.clbits)
        elif isinstance(operation, IfElseOp | SwitchCaseOp):
            choice = _choice(operation, translator)
            if not self._defer(statement, choice, translator):
                is_if = isinstance(operation, IfElseOp)
                jump = Jump(choice, (), translator.parity(operation.condition) if is_if else None)
                self._read_cases(statement, jump, translator.clbits)
        else:
            raise InputError(f"'{operation.name}' is not supported.")

    def leave(self, operation: BreakLoopOp | ContinueLoopOp) -> None:
        if not self._loops:
            raise InputError(f"'{operation.name}' lies outside a loop.")
        loop = self._loops[-1]
        target = loop.end if isinstance(operation, BreakLoopOp) else loop.next_round
        self._mark(Jump(_always, (target,)), loop.qubits)

    def _mark(self, step: Jump | Label, qubits: Sequence[int]) -> None:
        """Paths part or meet here, so nothing may be held back on the block's qubits."""
        self._writer.collapse(qubits)
        self._writer.touch(qubits)
        self._writer.step(step, qubits)

    @contextmanager
    def _jumping(self, statement: _Statement, tested: Set[int]) -> Iterator[list[int]]:
        """`tested` has the clbits of the condition."""
        writer, anchor = self._writer, self._writer.scanner.anchor
        qubits = statement.qubits or [anchor]
        if statement.contains(is_save_or_set):
            writer.collapse(list(writer.held))
            # A save holds back the gates on all qubits, which must not end up under the jump.
            writer.step(Label(), total=True)
        writer.collapse(qubits, statement.clbits)
        writer.collapse(clbits=tested)
        writer.written.update(tested, () if statement.has_written else statement.clbits)
        statement.has_written = True
        writer.scanner.depth += 1
        writer.scanner.anchor = qubits[0]
        self._mark(Label(), qubits)
        yield qubits
        writer.scanner.depth -= 1
        writer.scanner.anchor = anchor
        writer.step(Label())

    def _read_cases(self, statement: _Statement, jump: Jump, tested: Set[int]) -> None:
        with self._jumping(statement, tested) as pins:
            starts, end = [Label() for _ in statement.blocks], Label()
            self._mark(replace(jump, targets=(*starts, end)), pins)
            for index, start in enumerate(starts):
                self._mark(start, pins)
                self._read_body(statement.body(index))
                self._mark(Jump(_always, (end,)), pins)
            self._mark(end, pins)

    def _read_while(self, statement: _Statement, condition: Expression, tested: Set[int]) -> None:
        with self._jumping(statement, tested) as pins:
            loop = _Loop(pins, Label(), Label())
            self._writer.step(Count(loop.end, restart=True))
            self._mark(loop.next_round, pins)
            self._mark(Jump(condition, (loop.end, None)), pins)
            self._writer.step(Count(loop.end))
            self._loops.append(loop)
            slots = len(self._writer.scanner.slots)
            self._read_body(statement.body(0))
            self.repeats_angles |= len(self._writer.scanner.slots) > slots
            self._loops.pop()
            self._mark(Jump(_always, (loop.next_round,)), pins)
            self._mark(loop.end, pins)

    def _rounds(self, statement: _Statement) -> Iterator[Body]:
        """The body once for each index, with the loop's parameter or variable set."""
        (indices, counter, block), outer = statement.operation.params, self.counters
        is_variable = isinstance(counter, expr.Var)
        is_assigned = is_variable and _contains([block], partial(_assigns, counter))
        has_parameter = not is_variable and counter is not None and counter in block.parameters
        self.repeats += 1
        for index in indices:
            if is_assigned:
                write = Translator(ClbitIndex(), {}).target(counter)
                self._writer.step(Assign(partial(write, value=int(index))))  # type: ignore[call-arg]
            elif is_variable:
                self.counters = outer | {counter.var: int(index)}
            if has_parameter:
                yield statement.body_of(block.assign_parameters({counter: index}))
            else:
                yield statement.body(0)
        self.repeats, self.counters = self.repeats - 1, outer

    def _read_for(self, statement: _Statement) -> None:
        if not statement.contains(_is_exit):
            for body in self._rounds(statement):
                self._read_body(body)
            return
        with self._jumping(statement, set()) as pins:
            end = Label()
            for body in self._rounds(statement):
                self._loops.append(_Loop(pins, Label(), end))
                self._read_body(body)
                self._mark(self._loops.pop().next_round, pins)
            self._mark(end, pins)

    def _defer(self, statement: _Statement, choice: Expression, translator: Translator) -> bool:
        """Let the measured qubits control the blocks, if that is possible."""
        writer, blocks, scope = self._writer, statement.blocks, statement.scope
        if (
            not writer.defers
            or translator.has_variables
            or not all(map(writer.is_deferrable, translator.clbits))
            or len(translator.clbits & writer.holders.keys()) > MOST_DEFERRED_QUBITS
            or statement.contains(_is_not_gate)
            or (scope.noisy and self._noise is not None and self._noise.may_touch(blocks))
        ):
            return False
        writer.touch(statement.qubits)
        holders = {bit: writer.holders[bit] for bit in translator.clbits if bit in writer.holders}
        controls = tuple(sorted(set(holders.values())))
        for bits in product((0, 1), repeat=len(controls)):
            values = dict(zip(controls, bits, strict=True))
            case = choice(Memory(sum(values[qubit] << bit for bit, qubit in holders.items())))
            if case < len(blocks):
                zeros = [qubit for qubit in controls if not values[qubit]]
                with writer.unwatched(controls):
                    writer.flip(zeros)
                    self._read_body(statement.body(case, controls))
                    writer.flip(zeros)
        return True


def _choice(operation: IfElseOp | SwitchCaseOp, translator: Translator) -> Expression:
    """The index of the block to run, or the number of blocks if there is none."""
    if isinstance(operation, IfElseOp):
        condition = translator.value(operation.condition)
        return lambda memory: 0 if condition(memory) else 1
    target = translator.value(operation.target)
    cases = {
        value: index
        for index, (values, _) in enumerate(operation.cases_specifier())
        for value in values
    }
    default = cases.get(CASE_DEFAULT, len(operation.blocks))
    return lambda memory: cases.get(target(memory), default)

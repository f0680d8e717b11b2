"""Read control flow: as quantum controls where it can be deferred, and otherwise as jumps."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from qiskit.circuit import (
    CASE_DEFAULT,
    Barrier,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ForLoopOp,
    Gate,
    IfElseOp,
    QuantumCircuit,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr

from ..errors import InputError
from .classical import Expression, Memory, Translator
from .noise.model import Noise
from .saves import is_save_or_set
from .steps import Assign, Count, Jump, Label
from .writer import Scope, Writer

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


class FlowReader:
    """`read_body(circuit, qubits, clbits, controls, noisy)` reads a block."""

    def __init__(self, writer: Writer, noise: Noise | None, read_body: Callable[..., None]) -> None:
        self._writer, self._noise, self._read_body = writer, noise, read_body
        self._loops: list[_Loop] = []
        self.repeats, self.repeats_angles = 0, False

    def read(self, operation: Any, qubits: list[int], clbits: list[int], scope: Scope) -> None:
        def body(circuit: QuantumCircuit, controls: tuple[int, ...] = ()) -> None:
            self._read_body(circuit, qubits, clbits, controls, scope.noisy)

        translator = Translator(scope.clbits)
        if isinstance(operation, BoxOp):
            body(operation.blocks[0])
        elif isinstance(operation, ForLoopOp):
            self._read_for(operation, qubits, clbits, body)
        elif isinstance(operation, WhileLoopOp):
            condition = translator.value(operation.condition)
            self._read_while(operation, condition, qubits, [*clbits, *translator.clbits], body)
        elif isinstance(operation, IfElseOp | SwitchCaseOp):
            choice = _choice(operation, translator)
            if not self._defer(operation.blocks, choice, translator, qubits, scope, body):
                is_if = isinstance(operation, IfElseOp)
                jump = Jump(choice, (), translator.parity(operation.condition) if is_if else None)
                self._read_cases(operation, jump, qubits, [*clbits, *translator.clbits], body)
        elif _is_exit(operation) and self._loops:
            loop = self._loops[-1]
            target = loop.end if isinstance(operation, BreakLoopOp) else loop.next_round
            self._mark(Jump(_always, (target,)), loop.qubits)
        else:
            raise InputError(f"'{operation.name}' is not supported here, or lies outside a loop.")

    def _mark(self, step: Jump | Label, qubits: Sequence[int]) -> None:
        """Paths part or meet here, so nothing may be held back on the block's qubits."""
        self._writer.collapse(qubits)
        self._writer.touch(qubits)
        self._writer.step(step, qubits)

    @contextmanager
    def _jumping(self, operation: Any, qubits: list[int], clbits: list[int]) -> Iterator[list[int]]:
        writer, anchor = self._writer, self._writer.scanner.anchor
        qubits = qubits or [anchor]
        if _contains(operation.blocks, is_save_or_set):
            writer.collapse(list(writer.held))
            # A save holds back the gates on all qubits, which must not end up under the jump.
            writer.step(Label(), total=True)
        writer.collapse(qubits, clbits)
        writer.written.update(clbits)
        writer.scanner.depth += 1
        writer.scanner.anchor = qubits[0]
        self._mark(Label(), qubits)
        yield qubits
        writer.scanner.depth -= 1
        writer.scanner.anchor = anchor
        writer.step(Label())

    def _read_cases(
        self, operation: Any, jump: Jump, qubits: list[int], clbits: list[int], body: Any
    ) -> None:
        with self._jumping(operation, qubits, clbits) as pins:
            starts, end = [Label() for _ in operation.blocks], Label()
            self._mark(replace(jump, targets=(*starts, end)), pins)
            for start, block in zip(starts, operation.blocks, strict=True):
                self._mark(start, pins)
                body(block)
                self._mark(Jump(_always, (end,)), pins)
            self._mark(end, pins)

    def _read_while(
        self, operation: Any, condition: Expression, qubits: list[int], clbits: list[int], body: Any
    ) -> None:
        with self._jumping(operation, qubits, clbits) as pins:
            loop = _Loop(pins, Label(), Label())
            self._writer.step(Count(loop.end, restart=True))
            self._mark(loop.next_round, pins)
            self._mark(Jump(condition, (loop.end, None)), pins)
            self._writer.step(Count(loop.end))
            self._loops.append(loop)
            slots = len(self._writer.scanner.slots)
            body(operation.blocks[0])
            self.repeats_angles |= len(self._writer.scanner.slots) > slots
            self._loops.pop()
            self._mark(Jump(_always, (loop.next_round,)), pins)
            self._mark(loop.end, pins)

    def _rounds(self, operation: ForLoopOp) -> Iterator[QuantumCircuit]:
        """The body once for each index, with the loop's parameter or variable set."""
        indices, counter, block = operation.params
        self.repeats += 1
        for index in indices:
            if isinstance(counter, expr.Var):
                write = Translator({}).target(counter)
                self._writer.step(Assign(lambda memory, w=write, i=int(index): w(memory, i)))  # type: ignore[misc]
                yield block
            elif counter is not None and counter in block.parameters:
                yield block.assign_parameters({counter: index})
            else:
                yield block
        self.repeats -= 1

    def _read_for(self, operation: Any, qubits: list[int], clbits: list[int], body: Any) -> None:
        if not _contains(operation.blocks, _is_exit):
            for block in self._rounds(operation):
                body(block)
            return
        with self._jumping(operation, qubits, clbits) as pins:
            end = Label()
            for block in self._rounds(operation):
                self._loops.append(_Loop(pins, Label(), end))
                body(block)
                self._mark(self._loops.pop().next_round, pins)
            self._mark(end, pins)

    def _defer(
        self,
        blocks: Sequence[QuantumCircuit],
        choice: Expression,
        translator: Translator,
        qubits: list[int],
        scope: Scope,
        body: Any,
    ) -> bool:
        """Let the measured qubits control the blocks, if that is possible."""
        writer = self._writer
        if (
            not writer.defers
            or translator.has_variables
            or not all(map(writer.is_deferrable, translator.clbits))
            or len(translator.clbits & writer.holders.keys()) > MOST_DEFERRED_QUBITS
            or _contains(blocks, _is_not_gate)
            or (scope.noisy and self._noise is not None and self._noise.may_touch(blocks))
        ):
            return False
        writer.touch(qubits)
        holders = {bit: writer.holders[bit] for bit in translator.clbits if bit in writer.holders}
        controls = tuple(sorted(set(holders.values())))
        for bits in product((0, 1), repeat=len(controls)):
            values = dict(zip(controls, bits, strict=True))
            case = choice(Memory(sum(values[qubit] << bit for bit, qubit in holders.items())))
            if case < len(blocks):
                zeros = [qubit for qubit in controls if not values[qubit]]
                with writer.unwatched(controls):
                    writer.flip(zeros)
                    body(blocks[case], controls)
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

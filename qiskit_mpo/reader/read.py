"""Read a circuit once, into gates and steps. Parameters stay open for later."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import (
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    ControlFlowOp,
    Delay,
    Measure,
    Parameter,
    QuantumCircuit,
    Reset,
    Store,
)
from qiskit.circuit.library import Initialize, StatePreparation

from ..errors import InputError
from ..operators.blocks import Block
from ..runtime._guard import Guard
from ._gates import Gates
from ._scan import real_angle
from .budget import Budget
from .classical import Translator
from .definitions import Definitions, require_values, standard_definition
from .flow import FlowReader
from .noise import Noise, channel_of_instruction, confusion_matrix
from .saves import is_save_or_set, read_save_or_set
from .steps import NO_FLIPS, PREFIX_END, Assign, Channel, Confuse, Flips, Load, Save, Step
from .unitaries import UnitaryWriter
from .writer import Scope, Writer

# The gates before the first parameter get a stretch of their own, which a sweep then runs only
# once, if there are this many of them for each qubit.
PREFIX_GATES_PER_QUBIT = 4


@dataclass(frozen=True)
class Reading:
    """A circuit as flat gates with one fence per step.

    `final` lists the measurements left for the end as (qubit, clbit, flips). Qubits past `qubits`
    are spares, each with its entry in `parents`. `deferrable` counts the steps that would go away
    or move to the end if measurements were deferred.
    """

    gates: Gates
    slots: list[tuple[int, Any, str]]
    steps: list[Step]
    blocks: list[Block]
    final: list[tuple[int, int, Flips]]
    qubits: int
    clbits: int
    parents: list[int]
    deferrable: int

    def bound(self, values: Mapping[Parameter, float]) -> Gates:
        """The gates with each open angle worked out from `values`."""
        if not self.slots:
            return self.gates
        angles = [evaluate(expression, values, name) for _, expression, name in self.slots]
        return self.gates.with_angles([slot for slot, _, _ in self.slots], angles)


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


class _Reader:
    def __init__(
        self,
        circuit: QuantumCircuit,
        noise: Noise | None,
        defer: bool,
        from_zero: bool,
        guard: Guard,
    ) -> None:
        self.width, self.noise, self.guard = circuit.num_qubits, noise, guard
        self.writer = Writer(self.width, defer, from_zero)
        self.scanner = self.writer.scanner
        definitions = Definitions()
        self.budget = Budget(circuit, definitions)
        self.unitaries = UnitaryWriter(self.writer, definitions, self.budget, self.read_definition)
        self.flow = FlowReader(self.writer, noise, self.read_circuit)
        self.labels: set[str] = set()
        self.in_prefix = False
        self.phases: list[Any] = []

    def read_definition(
        self, circuit: QuantumCircuit, qubits: Sequence[int], controls: tuple
    ) -> None:
        self.read_circuit(circuit, qubits, (), controls, False)

    def read_circuit(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[int],
        controls: tuple[int, ...],
        noisy: bool,
    ) -> None:
        if circuit.num_qubits != len(qubits) or circuit.num_clbits > len(clbits):
            raise InputError(
                f"The definition '{circuit.name}' does not fit its instruction's bits."
            )
        scope = Scope(
            dict(zip(circuit.qubits, qubits, strict=True)),
            dict(zip(circuit.clbits, clbits, strict=False)),
            controls,
            noisy,
        )
        if circuit.global_phase != 0:
            if self.in_prefix and not (controls or self.scanner.inverted):
                self.phases.append(circuit.global_phase)
            else:
                self.scanner.add_phase(circuit.global_phase, controls)
        instructions = self.writer.in_order(circuit.data)
        if controls or (noisy and self.noise and self.noise.on_gates):
            for instruction in instructions:
                self.read_instruction(instruction, scope)
        else:
            is_plain = not (self.noise or self.scanner.inverted)
            scan, measure = self.scanner.scan, self.writer.measure if is_plain else None
            while (other := scan(instructions, scope, measure, self.in_prefix)) is not None:
                self.read_instruction(other, scope)

    def read_instruction(self, instruction: CircuitInstruction, scope: Scope) -> None:
        qubits = [scope.qubits[qubit] for qubit in instruction.qubits]
        if self.in_prefix and instruction.is_parameterized():
            self.end_prefix()
        if instruction.is_standard_gate():
            name = instruction.name
            if not self.unitaries.write_standard(name, instruction.params, qubits, scope.controls):
                definition = standard_definition(name, instruction.params)
                self.read_definition(definition, qubits, scope.controls)
            if scope.noisy:
                self.add_channel(self.error_of(instruction, qubits, scope), qubits)
            return
        operation = instruction.operation
        clbits = [scope.clbits[clbit] for clbit in instruction.clbits]
        error = self.error_of(instruction, qubits, scope) if scope.noisy else None
        if isinstance(operation, Measure) and not (scope.controls or self.scanner.inverted):
            # As in Aer, a measurement's error comes before it and every other one after.
            self.add_channel(error, qubits)
            flips = self.noise.flips(qubits[0]) if self.noise else NO_FLIPS
            self.writer.measure(qubits[0], clbits[0], flips)
            return
        if not (
            self.unitaries.write_closed_form(operation, qubits, scope.controls)
            or self.read_special(operation, qubits, clbits, scope)
        ):
            # An error of its own stands for the whole gate; otherwise its parts get theirs.
            noisy = scope.noisy and error is None and not isinstance(operation, StatePreparation)
            definition = self.unitaries.definition(operation)
            self.read_circuit(definition, qubits, clbits, scope.controls, noisy)
        self.add_channel(error, qubits)

    def end_prefix(self) -> None:
        """Write the global phases, which wait until here as they may hold parameters."""
        is_long = len(self.scanner.gates) >= PREFIX_GATES_PER_QUBIT * self.width
        if self.in_prefix and is_long and not self.writer.steps:
            self.writer.step(PREFIX_END)
        self.in_prefix = False
        while self.phases:
            self.scanner.add_phase(self.phases.pop(), ())

    def error_of(self, instruction: Any, qubits: list[int], scope: Scope) -> Channel | None:
        if self.noise is None or scope.controls:
            return None
        return self.noise.channel(instruction.label or instruction.name, qubits)

    def add_channel(self, channel: Channel | None, qubits: list[int]) -> None:
        if channel is not None and channel.alternatives:
            self.writer.touch(qubits)
            self.writer.step(channel, qubits)

    def read_special(
        self, operation: Any, qubits: list[int], clbits: list[int], scope: Scope
    ) -> bool:
        """Read an instruction that is not a gate, and return whether it was one."""
        if isinstance(operation, Barrier):
            return True
        if isinstance(operation, Delay):
            if self.noise and scope.noisy:
                require_values(operation)
                for error in self.noise.idling(operation, qubits):
                    self.add_channel(error, qubits)
            return True
        if scope.controls or self.scanner.inverted:
            if isinstance(operation, Measure | Reset | Initialize | ControlFlowOp | Store):
                raise InputError(
                    f"'{operation.name}' is not unitary, and cannot be controlled or inverted."
                )
            return False
        if isinstance(operation, Reset):
            self.writer.reset(qubits[0])
        elif isinstance(operation, Initialize):
            self.read_initialize(operation, qubits)
        elif isinstance(operation, ControlFlowOp | BreakLoopOp | ContinueLoopOp):
            self.budget.check()
            self.end_prefix()
            self.flow.read(operation, qubits, clbits, scope)
        elif isinstance(operation, Store):
            self.read_store(operation, scope)
        elif is_save_or_set(operation):
            self.end_prefix()
            self.read_save_or_set(operation, qubits)
        elif operation.name == "roerror" and operation.definition is None:
            self.read_readout_error(operation, clbits)
        elif channel := channel_of_instruction(operation):
            self.add_channel(channel, qubits)
        else:
            return False
        return True

    def read_initialize(self, operation: Initialize, qubits: list[int]) -> None:
        for qubit in qubits:
            self.writer.reset(qubit)
        if not self.unitaries.write_state(operation.params, qubits):
            self.unitaries.write(operation.definition.data[-1].operation, qubits, ())

    def read_store(self, operation: Store, scope: Scope) -> None:
        translator = Translator(scope.clbits)
        value, write = translator.value(operation.rvalue), translator.target(operation.lvalue)
        self.writer.collapse(clbits=translator.clbits)
        self.writer.written.update(translator.clbits)
        self.writer.step(Assign(lambda memory: write(memory, value(memory))))

    def read_readout_error(self, operation: Any, clbits: list[int]) -> None:
        self.writer.collapse(clbits=clbits)
        self.writer.written.update(clbits)
        self.writer.step(Confuse(tuple(clbits), confusion_matrix(operation.params, len(clbits))))

    def read_save_or_set(self, operation: Any, qubits: list[int]) -> None:
        step = read_save_or_set(operation, self.width, self.guard)
        self.writer.collapse(list(self.writer.held))
        if isinstance(step, Load):
            self.writer.touch(qubits)
        elif not (self.writer.depth or self.flow.repeats):
            if step.label in self.labels or step.label in ("counts", "memory"):
                raise InputError(f"The label '{step.label}' is taken. Give each save its own.")
            self.labels.add(step.label)
        # Under truncation, a gate that passed a save would change the state that later ones see.
        self.writer.step(step, qubits, total=True)


def read(
    circuit: QuantumCircuit,
    guard: Guard,
    *,
    noise: Noise | None = None,
    defer: bool = False,
    from_zero: bool = True,
    observed: Sequence[int] = (),
) -> Reading:
    """Read `circuit`, which is not changed.

    `observed` lists the qubits whose state is wanted at the end; if they were measured, that has
    to take effect.
    """
    if circuit.num_input_vars:
        names = ", ".join(variable.name for variable in circuit.iter_input_vars())
        raise InputError(f"The input variables {names} have no value. Declare them with add_var.")
    reader = _Reader(circuit, noise, defer, from_zero, guard)
    reader.in_prefix = circuit.num_parameters > 0
    writer = reader.writer
    try:
        reader.read_circuit(
            circuit, range(circuit.num_qubits), range(circuit.num_clbits), (), noise is not None
        )
        reader.end_prefix()
        writer.touch([qubit for qubit in observed if qubit in writer.held])
    except RecursionError:
        raise InputError("The circuit's gates are nested too deeply. Decompose it first.") from None
    finally:
        reader.scanner.on_watched = None
    # A save needs the collapsed state, which a deferred circuit never has.
    saves = any(isinstance(step, Save | Load) for step in writer.steps)
    return Reading(
        gates=reader.scanner.gates,
        slots=reader.scanner.slots,
        steps=writer.steps,
        blocks=writer.blocks,
        final=[(q, bit, flips) for q, bits in writer.held.items() for bit, flips in bits.items()],
        qubits=circuit.num_qubits,
        clbits=circuit.num_clbits,
        parents=writer.parents,
        deferrable=0 if saves else writer.deferrable,
    )

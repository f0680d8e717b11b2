"""Read a circuit once, into gates and steps. Parameters stay open for later."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import (
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    ControlFlowOp,
    Delay,
    Gate,
    Instruction,
    Measure,
    Parameter,
    QuantumCircuit,
    Reset,
    Store,
)
from qiskit.circuit.library import Initialize

from ..errors import InputError
from ..operators.blocks import Block
from ..runtime._guard import Guard
from ..runtime.lazy import cached_property
from ._gates import Gates
from .budget import Budget
from .classical import Translator
from .definitions import Definitions, standard_definition
from .flow import FlowReader
from .noise import rules
from .noise.channels import Conversions, confusion_matrix
from .noise.model import Noise
from .noise.placing import NoisyWriter, write_error
from .parameters import Angles
from .saves import NeedsReferencesError, SaveReader, clifford_of, is_save_or_set
from .steps import NO_FLIPS, PREFIX_END, Assign, Final, Load, LoadMixture, Save, Step
from .unitaries import UnitaryWriter
from .writer import Body, Scope, Writer

# The gates before the first parameter get a stretch of their own, which a sweep then runs only
# once, if there are this many of them for each qubit.
PREFIX_GATES_PER_QUBIT = 4
# Without a label, all measurements are one object, and so are all resets.
_MEASURE, _RESET = Measure(), Reset()


@dataclass(frozen=True)
class Reading:
    """A circuit as flat gates with one fence per step.

    Qubits past `qubits` are spares, each with its entry in `parents`. `deferrable` counts the steps
    that would go away or move to the end if measurements were deferred. If it `saves_tableau`, even
    the gates that do nothing to |0…0⟩ matter. If a save `tells_resets`, all of those do.
    It `repeats_angles` if an open one lies in a `while` loop.
    """

    gates: Gates
    slots: list[tuple[int, Any, str]]
    steps: list[Step]
    blocks: list[Block]
    final: Final
    qubits: int
    clbits: int
    parents: list[int]
    deferrable: int
    saves_tableau: bool = False
    tells_resets: bool = False
    repeats_angles: bool = False

    def bound(self, values: Mapping[Parameter, float]) -> Gates:
        """The gates with each open angle worked out from `values`."""
        if not self.slots:
            return self.gates
        return self.gates.with_angles(self.angles.positions, self.angles.at(values))

    @cached_property
    def angles(self) -> Angles:
        return Angles(self.slots)


def _is_called(operation: Any, name: str) -> bool:
    """Whether this is a measurement or reset, which Aer also takes on several qubits at once."""
    return operation.name == name and not isinstance(operation, Gate) and not operation.definition


def _is_mid_circuit_measure(operation: Any) -> bool:
    """IBM's is opaque, and is called `measure_2` or has another suffix."""
    has_shape = (operation.num_qubits, operation.num_clbits) == (1, 1)
    return has_shape and operation.name.startswith("measure_") and not operation.definition


def _has_blocks(instruction: CircuitInstruction) -> bool:
    return instruction.is_control_flow() and isinstance(instruction.operation, ControlFlowOp)


class _Reader:
    def __init__(
        self, circuit: QuantumCircuit, writer: Writer, noise: Noise | None, saves: SaveReader
    ) -> None:
        self.width, self.noise, self.saves = circuit.num_qubits, noise, saves
        self.writer, self.scanner = writer, writer.scanner
        definitions = Definitions()
        self.budget = Budget(circuit, definitions, noise is not None and noise.on_gates)
        self.unitaries = UnitaryWriter(writer, definitions, self.budget, self.read_definition)
        self.flow = FlowReader(writer, noise, self.read_body)
        self.noisy = NoisyWriter(writer, noise, self.budget, self.read_noisy) if noise else None
        self.conversions, self.in_prefix = Conversions(), circuit.num_parameters > 0
        self.phases: list[Any] = []

    def read_noisy(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> None:
        self.read_circuit(circuit, qubits, (), (), True)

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
        scope = Scope.of(circuit, qubits, clbits, controls, noisy)
        self.read_body(Body(circuit.data, circuit.global_phase, scope))

    def read_body(self, body: Body) -> None:
        scope, controls, noisy = body.scope, body.scope.controls, body.scope.noisy
        if body.global_phase != 0:
            if self.in_prefix and not (controls or self.scanner.inverted):
                self.phases.append(body.global_phase)
            else:
                self.scanner.add_phase(body.global_phase, controls)
        instructions = self.writer.in_order(body.instructions)
        if controls:
            for instruction in instructions:
                self.read_instruction(instruction, scope)
        else:
            scan, is_plain = self.scanner.scan, not (self.noise or self.scanner.inverted)
            noise = self.noise if noisy and self.noise and self.noise.on_gates else None
            while (other := scan(instructions, scope, is_plain, self.in_prefix, noise)) is not None:
                self.read_instruction(other, scope)

    def read_instruction(self, instruction: CircuitInstruction, scope: Scope) -> None:
        qubits = [scope.qubits[qubit] for qubit in instruction.qubits]
        if self.in_prefix and instruction.is_parameterized():
            self.end_prefix()
        noisy = self.noisy if scope.noisy and not scope.controls else None
        if instruction.is_standard_gate():
            name = instruction.name
            if not self.unitaries.write_standard(name, instruction.params, qubits, scope.controls):
                definition = standard_definition(name, instruction.params)
                self.read_definition(definition, qubits, scope.controls)
            if noisy:
                noisy.add_error(instruction.label or name, qubits)
            return
        operation = instruction.operation
        if _has_blocks(instruction) and not (scope.controls or self.scanner.inverted):
            self.budget.check()
            self.end_prefix()
            self.flow.read(instruction, scope)
            return
        clbits = [scope.clbits[clbit] for clbit in instruction.clbits]
        if self.read_special(operation, qubits, clbits, scope, noisy):
            return
        if noisy and noisy.write_parts(operation, qubits):
            return
        error = noisy.own_error(operation, qubits) if noisy else None
        if not self.unitaries.write_closed_form(operation, qubits, scope.controls):
            # An error of its own stands for the whole gate; otherwise its parts get theirs.
            has_noisy_parts = noisy is not None and error is None and not rules.is_whole(operation)
            definition = self.unitaries.definition(operation)
            self.read_circuit(definition, qubits, clbits, scope.controls, has_noisy_parts)
        write_error(self.writer, error, qubits)

    def end_prefix(self) -> None:
        """Write the global phases, which wait until here as they may hold parameters."""
        is_long = len(self.scanner.gates) >= PREFIX_GATES_PER_QUBIT * self.width
        if self.in_prefix and is_long and not self.writer.steps:
            self.writer.step(PREFIX_END)
        self.in_prefix = False
        while self.phases:
            self.scanner.add_phase(self.phases.pop(), ())

    def read_special(
        self,
        operation: Any,
        qubits: list[int],
        clbits: list[int],
        scope: Scope,
        noisy: NoisyWriter | None,
    ) -> bool:
        """Read an instruction that is not a gate, and return whether it was one."""
        # Each `isinstance` below goes through Python's abstract classes, which takes long.
        if operation is _MEASURE and not (scope.controls or self.scanner.inverted):
            self.read_measure(qubits, clbits, noisy, None)
            return True
        if operation is _RESET and not (scope.controls or self.scanner.inverted):
            self.read_reset(qubits, noisy)
            return True
        if isinstance(operation, Barrier | Delay):
            if noisy and isinstance(operation, Delay):
                noisy.delay(operation, qubits)
            return True
        if isinstance(operation, Gate) or not isinstance(operation, Instruction):
            return False
        if scope.controls or self.scanner.inverted:
            if isinstance(operation, Measure | Reset | Initialize | ControlFlowOp | Store):
                raise InputError(
                    f"'{operation.name}' is not unitary, and cannot be controlled or inverted."
                )
            return False
        if isinstance(operation, BreakLoopOp | ContinueLoopOp):
            self.flow.leave(operation)
        elif isinstance(operation, Measure) or _is_called(operation, "measure"):
            self.read_measure(qubits, clbits, noisy, operation.label)
        elif _is_mid_circuit_measure(operation):
            self.read_measure(qubits, clbits, noisy, operation.label, operation.name)
        elif isinstance(operation, Reset) or _is_called(operation, "reset"):
            self.read_reset(qubits, noisy, operation.label)
        elif isinstance(operation, Initialize):
            self.read_initialize(operation, qubits, noisy)
        elif isinstance(operation, Store):
            self.read_store(operation, scope)
        elif is_save_or_set(operation):
            self.end_prefix()
            self.read_save(operation, qubits)
        elif _is_called(operation, "roerror"):
            self.writer.confuse(clbits, confusion_matrix(operation.params, len(clbits)))
        elif (error := self.conversions.of_instruction(operation)) is not None:
            write_error(self.writer, error, qubits)
        else:
            return False
        return True

    def read_save(self, operation: Any, qubits: list[int]) -> None:
        self.saves.read(operation, qubits, repeated=bool(self.writer.depth or self.flow.repeats))
        if operation.name == "set_stabilizer":
            self.read_reset(qubits, None)
            self.read_definition(clifford_of(operation, len(qubits)).to_circuit(), qubits, ())

    def read_measure(
        self,
        qubits: list[int],
        clbits: list[int],
        noisy: NoisyWriter | None,
        label: str | None,
        name: str = "measure",
    ) -> None:
        if len(qubits) != len(clbits):
            raise InputError(f"A measurement of {len(qubits)} qubits needs as many clbits.")
        if noisy:
            noisy.measure(qubits, clbits, label, name)
            return
        for qubit, clbit in zip(qubits, clbits, strict=True):
            self.writer.measure(qubit, clbit, self.noise.flips(qubit) if self.noise else NO_FLIPS)

    def read_reset(
        self, qubits: list[int], noisy: NoisyWriter | None, label: str | None = None
    ) -> None:
        for qubit in qubits:
            self.writer.reset(qubit)
        if noisy:
            noisy.add_collapse_error("reset", label, qubits)

    def read_initialize(
        self, operation: Initialize, qubits: list[int], noisy: NoisyWriter | None
    ) -> None:
        """To Aer, amplitudes are one instruction, and a label or an integer is resets and gates."""
        has_amplitudes = len(operation.params) > 1 and not isinstance(operation.params[0], str)
        self.read_reset(qubits, None if has_amplitudes else noisy)
        if not (has_amplitudes and self.unitaries.write_state(operation.params, qubits)):
            gates = self.unitaries.definition(operation.definition.data[-1].operation)
            self.read_circuit(gates, qubits, (), (), bool(noisy) and not has_amplitudes)
        if noisy and has_amplitudes:
            noisy.add_error(operation.name, qubits)

    def read_store(self, operation: Store, scope: Scope) -> None:
        translator = Translator(scope.clbits, self.flow.counters)
        value, write = translator.value(operation.rvalue), translator.target(operation.lvalue)
        self.writer.collapse(clbits=translator.clbits)
        self.writer.written.update(translator.clbits)
        self.writer.step(Assign(lambda memory: write(memory, value(memory))))


def read(
    circuit: QuantumCircuit,
    guard: Guard,
    *,
    noise: Noise | None = None,
    certain: Set[int] | None = None,
    from_zero: bool = True,
    observed: Sequence[int] = (),
    method: str = "automatic",
) -> Reading:
    """Read `circuit`, which is not changed.

    `observed` lists the qubits whose state is wanted at the end; if they were measured, that has
    to take effect. `method` is Aer's option, which says what `save_state` is to give. With
    `certain`, which is as for `Writer`, measurements are deferred.
    """
    if circuit.num_input_vars or circuit.num_captured_vars:
        unset = *circuit.iter_input_vars(), *circuit.iter_captured_vars()
        raise InputError(
            f"The captured or input variables {', '.join(variable.name for variable in unset)} "
            "have no value. Declare them with add_var."
        )
    for with_references in False, True:
        writer = Writer(circuit.num_qubits, certain, from_zero)
        saves = SaveReader(writer, circuit.num_qubits, guard, method, with_references)
        reader = _Reader(circuit, writer, noise, saves)
        try:
            reader.read_circuit(
                circuit, range(circuit.num_qubits), range(circuit.num_clbits), (), noise is not None
            )
            reader.end_prefix()
            writer.touch([qubit for qubit in observed if qubit in writer.held])
            saves.finish()
            break
        except NeedsReferencesError:
            continue
        except RecursionError:
            raise InputError("The circuit is nested too deeply. Decompose it first.") from None
        finally:
            reader.scanner.on_watched = None
    # A save needs the collapsed state, which a deferred circuit never has.
    has_saves = not {Save, Load, LoadMixture}.isdisjoint(map(type, writer.steps))
    return Reading(
        gates=reader.scanner.gates,
        slots=reader.scanner.slots,
        steps=writer.steps,
        blocks=writer.blocks,
        final=writer.final(),
        qubits=circuit.num_qubits,
        clbits=circuit.num_clbits,
        parents=writer.parents,
        deferrable=0 if has_saves else writer.deferrable,
        saves_tableau=saves.has_tableau,
        tells_resets=saves.tells_resets,
        repeats_angles=reader.flow.repeats_angles,
    )

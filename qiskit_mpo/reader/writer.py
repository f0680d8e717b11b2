"""What reading writes into: gates, blocks, steps, and the measurements that have not happened yet.

A measurement commutes with everything on other qubits, so it is only *held* until something needs
its qubit or its clbit. What is still held at the end is sampled from the final state. Otherwise
it is *collapsed*, which makes the run branch, or *deferred* onto a spare qubit.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit

from ..errors import InputError
from ..operators.blocks import Block, ControlledBlock, InverseBlock
from ..operators.channel import Channel
from ..runtime.types import Array
from ._scan import Scanner
from .classical import ClbitIndex
from .steps import NO_FLIPS, Confuse, Final, Flips, Measure, Reset, Step

T = TypeVar("T")


class Scope(NamedTuple):
    """Where a circuit's bits lie in the outermost one, and what applies to all its gates.

    The scope of a block keeps the control-flow `statements` in it, which a loop reads many times.
    """

    qubits: dict[Qubit, int]
    clbits: ClbitIndex
    controls: tuple[int, ...] = ()
    noisy: bool = False
    statements: dict[int, Any] | None = None

    @classmethod
    def of(
        cls,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        clbits: Sequence[int],
        controls: tuple[int, ...],
        noisy: bool,
    ) -> Scope:
        if circuit.num_qubits != len(qubits) or circuit.num_clbits > len(clbits):
            raise InputError(
                f"The definition '{circuit.name}' does not fit its instruction's bits."
            )
        index = ClbitIndex(zip(circuit.clbits, clbits, strict=False))
        return cls(dict(zip(circuit.qubits, qubits, strict=True)), index, controls, noisy)


class Body(NamedTuple):
    """A circuit in its place."""

    instructions: Sequence[CircuitInstruction]
    global_phase: Any
    scope: Scope


class Writer:
    """`depth` counts the enclosing jumps. Under one, nothing is deferred and no wire relabelled.

    It defers unless `certain` is None. That has the numbers of the resets that need no spare.
    """

    def __init__(self, width: int, certain: Set[int] | None, from_zero: bool) -> None:
        self.scanner = Scanner(width)
        self.scanner.on_watched = self._release
        self.steps: list[Step] = self.scanner.steps
        self.blocks: list[Block] = []
        # For each spare qubit, the qubit that it took over from.
        self.parents: list[int] = []
        self._held: dict[int, dict[int, Flips]] = {}
        self._holders: dict[int, int] = {}
        self.written: set[int] = set()
        self.deferrable = 0
        self._certain, self._resets = certain, 0
        if not from_zero:
            self.touch(range(width))

    @property
    def held(self) -> dict[int, dict[int, Flips]]:
        """By qubit, the clbits that its held measurements go to."""
        self._catch_up()
        return self._held

    @property
    def holders(self) -> dict[int, int]:
        """By clbit, the qubit that holds its measurement."""
        self._catch_up()
        return self._holders

    @property
    def depth(self) -> int:
        return self.scanner.depth

    @property
    def defers(self) -> bool:
        return self._certain is not None and not self.depth

    def step(self, step: Step, qubits: Sequence[int] = (), *, total: bool = False) -> None:
        """With `total`, entangling gates on other qubits stay on their side of the step too."""
        self.scanner.add_step(step, qubits, total, isinstance(step, Channel | Reset))

    def block(self, block: Block, qubits: Sequence[int], controls: Sequence[int] = ()) -> None:
        if self.scanner.inverted:
            block = InverseBlock(block)
        self.scanner.add_block(len(self.blocks), [*controls, *qubits])
        self.blocks.append(ControlledBlock(len(controls), block) if controls else block)

    def flip(self, qubits: Iterable[int]) -> None:
        """Put an X on each side of an open control."""
        for qubit in qubits:
            self.scanner.add_standard("x", (), (qubit,), False)

    @contextmanager
    def inverting(self, wanted: bool) -> Iterator[None]:
        """Write inverses, if `wanted`. Whoever writes several gates lists them `in_order`."""
        self.scanner.inverted ^= wanted
        yield
        self.scanner.inverted ^= wanted

    def in_order(self, gates: Sequence[T]) -> Iterator[T]:
        return reversed(gates) if self.scanner.inverted else iter(gates)

    @contextmanager
    def unwatched(self, qubits: Sequence[int]) -> Iterator[None]:
        """Let measured qubits serve as controls, which leaves their bits as they are."""
        for qubit in qubits:
            self.scanner.watch(qubit, False)
        yield
        for qubit in qubits:
            self.scanner.watch(qubit, True)

    def touch(self, qubits: Iterable[int]) -> None:
        """Announce that something other than a gate is about to change these qubits."""
        for qubit in qubits:
            if qubit in self.held:
                self._release(qubit)
            self.scanner.mark_fresh(qubit, False)

    def measure(self, qubit: int, clbit: int, flips: Flips = NO_FLIPS) -> None:
        self._catch_up()
        self._hold(qubit, clbit, flips)
        self.scanner.watch(qubit, True)

    def final(self) -> Final:
        """What is still held. Mostly that is just what the scanner has listed."""
        qubits, clbits = self.scanner.measured_qubits, self.scanner.measured_clbits
        if not self._held and len(set(clbits)) == len(clbits):
            return Final(qubits, clbits)
        qubits, clbits = list(self.holders.values()), list(self.holders)
        flips = [self._held[qubit][clbit] for clbit, qubit in self._holders.items()]
        return Final(qubits, clbits, flips if flips.count(NO_FLIPS) < len(flips) else None)

    def reset(self, qubit: int) -> None:
        self._resets += 1
        if self.scanner.is_fresh(qubit):
            return
        number = None if qubit in self.held else self._resets
        if self.defers and number not in (self._certain or ()):
            self.scanner.add_standard("swap", (), (qubit, self._spare_for(qubit)), False)
        else:
            self.collapse([qubit])
            if not self.depth:
                self.deferrable += 1
            self.step(Reset(number), [qubit])
        self.scanner.mark_fresh(qubit, True)

    def collapse(self, qubits: Iterable[int] = (), clbits: Iterable[int] = ()) -> None:
        """Carry out the held measurements of these qubits and into these clbits."""
        holders = self.holders
        for qubit in [*qubits, *map(holders.__getitem__, sorted(holders.keys() & clbits))]:
            if qubit in self.held:
                targets = self.held.pop(qubit)
                for clbit in targets:
                    del self.holders[clbit]
                self.written.update(targets)
                self.scanner.watch(qubit, False)
                if not self.depth:
                    self.deferrable += 1
                self.step(Measure(targets), [qubit])

    def confuse(self, clbits: Sequence[int], matrix: Array) -> None:
        """Misread these clbits together."""
        self.collapse(clbits=clbits)
        self.written.update(clbits)
        self.step(Confuse(tuple(clbits), matrix))

    def add_references(self, width: int) -> list[int]:
        """Pair each qubit with a new one, so that the state's amplitudes are a whole operator."""
        references = [self._spare_for(qubit) for qubit in range(width)]
        for qubit, reference in enumerate(references):
            self.scanner.add_standard("h", (), (reference,))
            self.scanner.add_standard("x", (), (reference, qubit))
        return references

    def is_deferrable(self, clbit: int) -> bool:
        """Whether the clbit is still 0, or is exactly the bit of the qubit that holds it."""
        if clbit in self.holders:
            return self.held[self.holders[clbit]][clbit] == NO_FLIPS
        return clbit not in self.written

    def _hold(self, qubit: int, clbit: int, flips: Flips) -> None:
        if clbit in self._holders:
            del self._held[self._holders[clbit]][clbit]
        self._held.setdefault(qubit, {})[clbit] = flips
        self._holders[clbit] = qubit

    def _catch_up(self) -> None:
        """Hold the plain measurements that the scanner has only listed."""
        if qubits := self.scanner.measured_qubits:
            for qubit, clbit in zip(qubits, self.scanner.measured_clbits, strict=True):
                self._hold(qubit, clbit, NO_FLIPS)
            qubits.clear()
            self.scanner.measured_clbits.clear()

    def _release(self, qubit: int) -> None:
        """Free a measured qubit for further gates."""
        if self.defers:
            self.scanner.add_standard("x", (), (qubit, self._spare_for(qubit)), False)
        else:
            self.collapse([qubit])

    def _spare_for(self, qubit: int) -> int:
        """A new qubit in |0⟩, which takes over the measurements that `qubit` holds."""
        spare = self.scanner.add_qubit()
        self.parents.append(qubit)
        if qubit in self.held:
            self.held[spare] = self.held.pop(qubit)
            self.holders.update(dict.fromkeys(self.held[spare], spare))
            self.scanner.watch(qubit, False)
        return spare

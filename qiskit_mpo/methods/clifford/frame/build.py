"""From normal form to a frame. Classical logic is followed here, and the rest in `_build.pyx`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from ....compiler.normal import Normal
from ....operators.blocks import Block
from ....reader.steps import Confuse, Jump, Label, Save, Step
from ....runtime._guard import Guard
from .._lowering import unfit
from ..decompose import Decomposer, lowering_work
from ._build import Builder

# Is told of each save and its wires, when the builder has come that far.
OnSave: TypeAlias = Callable[[Builder, Save, list[int]], None]


class _Others(Decomposer):
    def __init__(self, builder: Builder, blocks: list[Block], on_save: OnSave | None) -> None:
        super().__init__(builder, blocks)
        self._builder, self._on_save = builder, on_save
        # While inside an `if`: its jump, from which the condition of each block follows.
        self._jump: Jump | None = None

    def step(self, step: Step, wires: list[int]) -> None:
        jump = self._jump
        if isinstance(step, Label):
            if jump and jump.parity and step in jump.targets[:-1]:
                is_else = step is not jump.targets[0]
                self._builder.record.only_if(jump.parity.clbits, jump.parity.inverted != is_else)
            elif jump and step is jump.targets[-1]:
                self._builder.record.always()
                self._jump = None
        elif isinstance(step, Jump) and not jump and step.parity:
            self._jump = step
        elif isinstance(step, Confuse) and len(step.clbits) == 1:
            self._builder.record.add_misreading(
                step.clbits[0], step.matrix[0, 1], step.matrix[1, 0]
            )
        elif isinstance(step, Confuse):
            raise unfit("a readout error on several bits together")
        elif isinstance(step, Save):
            if jump:
                raise unfit("a save under a condition")
            if self._on_save:
                self._on_save(self._builder, step, wires)
        elif not (isinstance(step, Jump) and jump and step.targets == jump.targets[-1:]):
            raise unfit("set states, or any classical logic but an `if` on a bit or a parity")


def building_work(normal: Normal) -> float:
    """The nanoseconds of `build`. Each qubit may have to be absorbed once."""
    width = normal.gates.width
    return lowering_work(normal) + width / 16 * len(normal.gates) + width**2 * (1 + width / 64) / 2


def build(normal: Normal, guard: Guard, steps: int = -1, on_save: OnSave | None = None) -> Builder:
    """Follow the circuit to its end, or to just before step number `steps`.

    Raises `UnfitError` if the frame cannot hold it.
    """
    width, reading = normal.gates.width, normal.reading
    guard.require_output(width**2 // 2, f"A tableau of {width} qubits", "Raise the limit.")
    builder = Builder(width, guard, reading.clbits)
    builder.follow(normal.gates, reading.steps, _Others(builder, reading.blocks, on_save), steps)
    return builder

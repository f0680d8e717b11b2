from collections.abc import Sequence
from typing import Any

from ...reader._gates import Gates
from ...reader.steps import Step
from ...runtime.types import Array

def unfit(what: str) -> Exception: ...

class Lowering:
    width: int
    def follow(self, gates: Gates, steps: list[Step], others: Any, fences: int) -> None: ...
    def add_turn(self, matrix: Array, wire: int) -> None: ...
    def add_rotation(self, angle: float, wires: Sequence[int]) -> None: ...

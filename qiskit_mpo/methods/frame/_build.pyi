from collections.abc import Iterable, Sequence
from typing import Any

from ...reader._gates import Gates
from ...reader.steps import Flips, Step
from ...runtime._guard import Guard
from ...runtime.types import Array
from ._core import Core
from ._frames import Frames
from ._record import Record
from ._tableau import Tableau

class Builder:
    tableau: Tableau
    frames: Frames
    core: Core
    signs: list[int]
    inputs: list[int]
    record: Record
    rotations: int
    def __init__(self, width: int, clbits: int, guard: Guard) -> None: ...
    def follow(self, gates: Gates, steps: list[Step], others: Any, fences: int) -> None: ...
    def add_turn(self, matrix: Array, wire: int) -> None: ...
    def add_rotation(self, angle: float, wires: Sequence[int]) -> None: ...
    def read(self, final: Iterable[tuple[int, int, Flips]]) -> None: ...
    def settle(self, wires: Sequence[int]) -> list[int]: ...
    def images(self, starts: Array, letters: Array) -> tuple[Array, list[tuple[int, ...]]]: ...

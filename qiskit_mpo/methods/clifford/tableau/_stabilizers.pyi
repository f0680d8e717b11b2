from collections.abc import Sequence
from typing import Any

from ....runtime._guard import Guard
from ....runtime.types import Array
from ....states._path import Path
from ....states.readout import Sheet
from .._tableau import Tableau
from ._moves import Moves

class Stabilizers:
    tableau: Tableau
    def __init__(self, moves: Moves, guard: Guard) -> None: ...
    def copy(self) -> Stabilizers: ...
    def mean(self, wires: Sequence[int], codes: Sequence[int]) -> float: ...
    def outcomes(self, wires: Sequence[int]) -> tuple[Array, Array]: ...

class TableauPath(Path):
    def __init__(self, state: Any, sheet: Sheet | None, stabilizers: Stabilizers) -> None: ...

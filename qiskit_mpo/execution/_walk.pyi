from typing import Any

from ..runtime._guard import Guard
from ..runtime.types import Words
from ..states._path import Path
from ..states.accuracy import Accuracy
from ..states.protocol import State
from ._parting import Tickets
from ._table import Table

class Walker:
    current: State
    current_shots: int
    is_drawn: bool
    scouts: bool
    def __init__(
        self,
        table: Table,
        path: Path,
        shots: range,
        seed: int,
        clbits: int,
        kept: tuple[int, Words] | None,
        host: Any,
        guard: Guard,
        tickets: Tickets,
    ) -> None: ...
    def walk(self, position: int) -> None: ...
    def accuracies(self) -> list[Accuracy]: ...
    def measured(self) -> dict[int, float]: ...

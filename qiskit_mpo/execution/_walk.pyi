from typing import Any

from ..runtime._guard import Guard
from ..runtime.types import Words
from ..states._path import Path
from ..states.accuracy import Accuracy
from ..states.protocol import State
from ._branches import Branches
from ._parting import Tickets
from ._table import Table

class Walker(Branches):
    current: State
    current_shots: int
    def __init__(
        self,
        path: Path,
        shots: range,
        seed: int,
        clbits: int,
        kept: tuple[int, Words] | None,
        host: Any,
        guard: Guard,
        tickets: Tickets,
        table: Table,
    ) -> None: ...
    def walk(self, position: int) -> None: ...
    def accuracies(self) -> list[Accuracy]: ...
    def measured(self) -> dict[int, float]: ...

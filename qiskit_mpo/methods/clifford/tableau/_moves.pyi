from collections.abc import Iterable

from ....reader.steps import Step
from ....runtime._guard import Guard
from .._lowering import Lowering

class Moves(Lowering):
    stops: list[int]
    steps: list[Step]
    step_wires: list[list[int]]
    def __init__(self, width: int, guard: Guard) -> None: ...
    def __len__(self) -> int: ...
    def finish(self, wires: Iterable[int]) -> None: ...

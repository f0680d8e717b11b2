from collections.abc import Callable
from typing import Any

from ...reader._gates import Gates
from ._strings import Strings

class Pusher:
    def __init__(
        self,
        strings: Strings,
        gates: Gates,
        transfers: list[Any],
        wide: Callable[[Any, list[int]], None] | None,
    ) -> None: ...
    def push(self, to_start: bool, may_drop: bool = False, most: int = ...) -> bool: ...

def count_entangling(gates: Gates, wires: list[int]) -> int: ...
def last_layers(gates: Gates) -> list[list[int]]: ...

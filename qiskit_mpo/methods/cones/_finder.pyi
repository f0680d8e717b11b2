from collections.abc import Iterable

from ...reader._gates import Gates
from ...runtime._guard import Guard

class Finder:
    def __init__(self, gates: Gates, ignored: bytes, guard: Guard) -> None: ...
    def reach(self, measured: Iterable[int], coherent: Iterable[int]) -> list[int]: ...
    def cut_out(
        self, measured: Iterable[int], coherent: Iterable[int]
    ) -> tuple[Gates, list[int], list[int], list[int]]: ...

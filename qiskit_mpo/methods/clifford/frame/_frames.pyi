from collections.abc import Sequence

from ....runtime._guard import Guard
from ....runtime.types import Array, Words

BLOCK: int

class Frames:
    rows: int
    events: float
    def __len__(self) -> int: ...
    def new_channel(self, errors: Sequence[tuple[float, Sequence[int]]], chance: float) -> int: ...
    def run(
        self,
        parities: tuple[Array, Array],
        inputs: Array,
        given: Words | None,
        out: Words,
        seed: int,
        first: int,
        guard: Guard,
        wild: bool = False,
    ) -> None: ...
    def means(
        self, parities: tuple[Array, Array], inputs: Array, labels: list[int], guard: Guard
    ) -> tuple[Array, list[list[int]]]: ...

from collections.abc import Iterable, Sequence

from ....reader.steps import Flips
from ....runtime._guard import Guard
from ....runtime.types import Array
from .._lowering import Lowering
from .._tableau import Tableau
from ._core import Core
from ._frames import Frames
from ._record import Record

class Builder(Lowering):
    tableau: Tableau
    frames: Frames
    core: Core
    signs: list[int]
    inputs: list[int]
    record: Record
    rotations: int
    def __init__(self, width: int, guard: Guard, clbits: int) -> None: ...
    def read(self, final: Iterable[tuple[int, int, Flips]]) -> None: ...
    def settle(self, wires: Sequence[int]) -> list[int]: ...
    def images(self, starts: Array, letters: Array) -> tuple[Array, list[tuple[int, ...]]]: ...

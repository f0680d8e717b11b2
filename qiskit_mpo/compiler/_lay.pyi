from collections.abc import Sequence

from ..operators._tape import Tape
from ..operators.blocks import Block
from ..reader._gates import Gates
from ..runtime._guard import Guard

def lay(
    groups: Gates, sites: Sequence[int], blocks: Sequence[Block], is_channel: bytes, guard: Guard
) -> tuple[Tape, list[int], list[tuple[int, list[int]]]]: ...

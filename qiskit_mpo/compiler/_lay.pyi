from collections.abc import Sequence

from ..tensor._guard import Guard
from ..tensor._tape import Tape
from ._gates import Gates
from .blocks import Block

def lay(
    groups: Gates, sites: Sequence[int], blocks: Sequence[Block], guard: Guard
) -> tuple[Tape, list[int]]: ...

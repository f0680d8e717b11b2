from collections.abc import Sequence

from ._chain import Chain
from ._guard import Guard
from .types import Array, Words

class Readout:
    words: int
    def __init__(
        self,
        chain_sites: int,
        width: int,
        sites: Sequence[int],
        clbits: Sequence[int],
        errors: Sequence[tuple[float, float]] | None = None,
    ) -> None: ...
    def prepare(self, chain: Chain) -> int: ...

class Sampler:
    def __init__(self, readout: Readout, room: int, guard: Guard) -> None: ...
    def sample(
        self, chain: Chain, shots: Array, seed: int, draw: int, out: Words, first: int = 0
    ) -> None: ...

from ...runtime._guard import Guard
from ...runtime.types import Array, Words
from ..readout import Readout
from ._chain import Chain

def prepare(chain: Chain, low: int, high: int) -> int: ...

class Sampler:
    def __init__(self, readout: Readout, sites: int, room: int, guard: Guard) -> None: ...
    def sample(
        self, chain: Chain, shots: Array, seed: int, draw: int, out: Words, first: int = 0
    ) -> None: ...

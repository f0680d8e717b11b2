from ...reader._gates import Gates
from ...runtime._guard import Guard
from ...runtime.types import Array

MOST_BITS: int

class Paths:
    bits: list[int]
    sent: list[int]
    lengths: list[int]
    def __init__(self, gates: Gates, sites: list[int]) -> None: ...
    def core(self, site: int, guard: Guard) -> Array: ...
    def pull_back(self, site: int, image: Array, slopes: Array, guard: Guard) -> None: ...

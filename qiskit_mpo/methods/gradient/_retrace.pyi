from ...reader._gates import Gates
from ...runtime.types import Array
from ...states.observables import Strings

class Retraced:
    gates: Gates
    stops: int
    def __init__(self, given: Gates, blocks: int) -> None: ...
    def strings(self, sites: list[int]) -> tuple[list[Strings], Array, Array, Array]: ...

def as_phases(gates: Gates) -> Gates: ...

from ...operators._script import Script
from ...runtime._guard import Guard
from ...runtime.types import Array

LANE_BITS: int

class Passes:
    live: int
    def __init__(self, script: Script, array: Array, live: int) -> None: ...
    def plan(self) -> tuple[int, int]: ...
    def run(self, share: int, shares: int, guard: Guard) -> None: ...

from collections.abc import Sequence

from ...runtime.types import Array

class Tableau:
    width: int
    work: float
    def inverse(self, wires: Sequence[int]) -> Array: ...

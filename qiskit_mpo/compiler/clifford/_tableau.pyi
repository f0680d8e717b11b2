from collections.abc import Sequence

from ...runtime.types import Array

class Tableau:
    width: int
    def inverse(self, wires: Sequence[int]) -> Array: ...

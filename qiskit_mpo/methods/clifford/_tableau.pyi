from collections.abc import Sequence

from ...runtime._guard import Guard
from ...runtime.types import Array

class Tableau:
    width: int
    def __init__(self, width: int) -> None: ...
    def qiskit_form(self, wires: Sequence[int], guard: Guard) -> Array: ...

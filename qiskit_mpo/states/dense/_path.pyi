from typing import Any

from .._path import Path
from ..readout import Sheet
from .array import DenseArray

class VectorPath(Path):
    def __init__(self, state: Any, sheet: Sheet | None, array: DenseArray, width: int) -> None: ...

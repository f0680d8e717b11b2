from typing import Any

from .accuracy import Accuracy
from .readout import Sheet

class Path:
    state: Any
    def __init__(self, state: Any, sheet: Sheet | None) -> None: ...
    def accuracy(self) -> Accuracy: ...

from collections.abc import Sequence
from typing import Any

from ...operators._tape import Tape
from .._path import Path
from ..accuracy import Truncation
from ..readout import Sheet
from ._chain import Chain

class ChainPath(Path):
    def __init__(
        self,
        state: Any,
        sheet: Sheet | None,
        chain: Chain,
        tape: Tape,
        stops: Sequence[int],
        truncation: Truncation,
        is_watched: bool,
    ) -> None: ...

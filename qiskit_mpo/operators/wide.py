"""What a script leaves to NumPy, as it acts on too many sites for a kernel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..runtime.types import Array


class WideGate(NamedTuple):
    """Comes in the stretch `stretch`, after the acts before `position`.

    `act` takes and gives an array whose first index is that of `sites`, the first one lowest.
    """

    stretch: int
    position: int
    sites: Sequence[int]
    act: Callable[[Array], Array]

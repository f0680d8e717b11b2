from collections.abc import Sequence

from ...runtime.types import Array
from ._chain import Chain

def expectations(chain: Chain, strings: Sequence[tuple[int, bytes]]) -> Array: ...

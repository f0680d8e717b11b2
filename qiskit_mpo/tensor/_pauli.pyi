from collections.abc import Sequence

from ._chain import Chain
from .types import Array

LETTERS: str

def expectations(chain: Chain, strings: Sequence[tuple[int, bytes]]) -> Array: ...

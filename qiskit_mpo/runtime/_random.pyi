from collections.abc import Sequence

from .types import Array

def derive_seed(seed: int, index: int) -> int: ...
def split_by_weight(
    shots: Array, seed: int, draw: int, weights: Sequence[float]
) -> list[tuple[int, Array]]: ...
def split_by_event(
    shots: Array, seed: int, draw: int, hazards: Array, start: int, stop: int
) -> list[tuple[int, Array]]: ...

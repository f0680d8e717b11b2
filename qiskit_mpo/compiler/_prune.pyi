from collections.abc import Iterable

from ..reader._gates import Gates

def prune(
    gates: Gates, measured: Iterable[int], coherent: Iterable[int], keeps_steps: bool = False
) -> None: ...

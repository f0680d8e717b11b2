from collections.abc import Iterable

from ..reader._gates import Gates

def prune(
    gates: Gates, measured: Iterable[int], coherent: Iterable[int], keeps_steps: bool = False
) -> None: ...
def reach(
    gates: Gates, measured: Iterable[int], coherent: Iterable[int], ignored: bytes
) -> list[int]: ...
def cut_out(
    gates: Gates, measured: Iterable[int], coherent: Iterable[int], ignored: bytes
) -> tuple[Gates, list[int]]: ...

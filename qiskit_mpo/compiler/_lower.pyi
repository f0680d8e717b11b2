from typing import Any

from ..operators._script import Script
from ..reader._gates import Gates

def census(gates: Gates) -> tuple[bytearray, int, int, int, int, list[tuple[int, bool]]]: ...
def lower(gates: Gates, sites: list[int], script: Script, others: Any) -> None: ...

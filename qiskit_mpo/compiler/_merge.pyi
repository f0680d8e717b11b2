from typing import Any

from ..operators.blocks import Block
from ..reader._gates import Gates

def merge(gates: Gates, blocks: list[Block], is_passed: bytes) -> tuple[Any, ...]: ...

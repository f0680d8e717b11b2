from collections.abc import Sequence

from ...runtime.engine import Engine
from ...runtime.types import Array
from ...states.chain._chain import Chain

class SparseChain:
    centre: int
    peak_bond: int
    log_fidelity: float
    def __init__(self, labels: Sequence[int], engine: Engine) -> None: ...
    def apply(
        self,
        sites: Sequence[int],
        cores: Array,
        labels: Sequence[int],
        leak: float,
        threshold: float,
        max_bond: int,
    ) -> float: ...
    def settle(self) -> None: ...
    def write(self, chain: Chain) -> None: ...

from ...operators._tape import Tape
from ._chain import Chain

def sweep(
    chain: Chain,
    tape: Tape,
    start: int,
    stop: int,
    threshold: float,
    max_bond: int,
    budget: float = 0,
    limit: int = ...,
    spending_from: int = 0,
) -> int: ...
def sweep_any(chain: Chain, tape: Tape, threshold: float, max_bond: int) -> None: ...

from ...runtime.types import Array, Words
from ..readout import Readout

def weigh_chunks(array: Array, out: Array) -> None: ...
def draw_shots(
    array: Array,
    totals: Array,
    readout: Readout,
    shots: Array,
    seed: int,
    draw: int,
    out: Words,
    first: int,
) -> None: ...

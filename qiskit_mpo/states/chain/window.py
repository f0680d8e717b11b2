"""Apply groups to a window contracted into one tensor: for states of nearly full rank."""

from __future__ import annotations

import numpy as np

from ...operators._tape import Tape
from ...operators.cores import split_exactly
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ...runtime.types import COMPLEX_BYTES, NO_CAP, Array
from ._chain import Chain
from ._sweep import sweep

# Cores are contracted into one matrix this many at a time, which passes over the tensor less often.
SITES_PER_PASS = 3
# The tensor, its transposed copy and the product are alive at once.
COPIES = 3


def _apply_group(tensor: Array, legs: list[int], cores: dict[int, Array], engine: Engine) -> Array:
    """`tensor` has the legs (rank, left bond, right bond, *legs); `legs` is updated in place."""
    sites = list(cores)
    for start in range(0, len(sites), SITES_PER_PASS):
        chunk = sites[start : start + SITES_PER_PASS]
        block = cores[chunk[0]]
        for site in chunk[1:]:
            # (left, out, in, bond) · (bond, out, in, right) -> (left, out out, in in, right)
            block = np.tensordot(block, cores[site], 1).transpose(0, 1, 3, 2, 4, 5)
            block = block.reshape(len(block), 2 * block.shape[1], 2 * block.shape[1], -1)
        rank = max(len(block), block.shape[3])
        engine.guard.require(COPIES * COMPLEX_BYTES * rank * tensor[0].size)
        engine.guard.check()
        rest = [site for site in legs if site not in chunk]
        axes = [0, *(1 + legs.index(site) for site in chunk + rest)]
        shape = [tensor.shape[axis] for axis in axes[1:]]
        matrix = block.transpose(3, 1, 0, 2).reshape(block.shape[3] * block.shape[1], -1)
        tensor = (matrix @ tensor.transpose(axes).reshape(matrix.shape[1], -1)).reshape(-1, *shape)
        legs[:] = chunk + rest
    return tensor


def apply_densely(
    chain: Chain, tape: Tape, window: tuple[int, int], threshold: float, engine: Engine
) -> None:
    """Apply all of `tape`, whose groups lie in `window`, and truncate once at the end.

    Groups of rank 1 may reach outside the window. What they do there commutes with the rest.
    """
    TUNING.note("dense window")
    low, high = window
    chain.move_centre(min(max(chain.centre, low), high))
    tensor = chain.core(low)[None]
    for site in range(low + 1, high + 1):
        tensor = np.tensordot(tensor, chain.core(site), 1)
    # The two outer bonds count as legs beside the window's sites.
    legs = list(range(low - 1, high + 2))
    outside, groups = Tape(chain.sites), chain.groups + len(tape)
    for index in range(len(tape)):
        cores = tape.cores(index)
        beyond = [site for site in cores if not low <= site <= high]
        if beyond:
            outside.append(beyond, [cores.pop(site) for site in beyond])
        tensor = _apply_group(tensor, legs, cores, engine)
        if beyond:  # The cores of a group may share their scale unevenly.
            tensor /= np.linalg.norm(tensor)

    rest = tensor[0].transpose(np.argsort(legs))
    bases, loss = [], 0.0
    engine.tune_blas(int(rest.size**0.5))
    bond = rest.shape[-1]
    for _ in range(high - low):
        rest, basis, dropped = split_exactly(rest.reshape(-1, 2 * bond), threshold, engine.guard)
        bases.append(basis.reshape(-1, 2, bond))
        bond, loss = len(basis), loss + dropped * (1 - loss)
    chain.replace(low, [rest.reshape(-1, 2, bond), *bases[::-1]], low)
    chain.record_loss(loss)
    sweep(chain, outside, 0, len(outside), threshold, NO_CAP)
    chain.groups = groups

"""Lower the sizes at which the engine changes its method, so that small circuits reach them all."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from qiskit_mpo.methods.choose import _Race
from qiskit_mpo.methods.tries import Try
from qiskit_mpo.runtime._tuning import TUNING

NEVER = 10**9
SWEEPS_ONLY = {"large": NEVER}
# The mix in `methods/test_mix.py` reaches these, and that in `states/chain/` all others.
BEYOND_THE_CHAIN = {
    "charges", "cones", "dropped strings", "graph", "ladder", "measuring early", "paulis",
    "pushed back", "shared edges", "shared sectors", "sparse product", "tableau", "wide transfer",
    "swapping",
}  # fmt: skip


@contextmanager
def tuned(**values):
    for name, value in values.items():
        setattr(TUNING, name, value)
    try:
        yield
    finally:
        TUNING.restore()


def lowered(seed):
    """Low values drawn from `seed`, or one time in five those that users get."""
    rng = np.random.default_rng([seed, 1])
    choices = {
        "large": [2, 4, 8],
        "thick_rank": [2, 4, 8],
        "widest_gap": [0, 6],
        "shortest_fit": [2, 3, 4],
        "slack": [2, 4],
        "headroom": [0.3, 1.2],
        "plain_sketch_from": [0, 0, 6],
        "single_search_from": [0, 1e-13, NEVER],
        "generous_size": [1, 32],
        "heavy_loss": [1e-6, 2e-3],
        "dense_overhead": [-NEVER, NEVER, NEVER],
        "reflected_from": [1, 4, NEVER],
        "blocked_from": [2, 4, NEVER],
        "screen_from": [2, 96],
        "parallel_sampling_from": [0, NEVER],
        "tile_bytes": [64, 2**10, 2**19],
        "vector_bytes": [16, 32, 64],
        "parallel_entries_from": [0, NEVER],
        "widest_kernel": [2, 4, 6],
        "small_bond": [1, 4],
        "least_allowance": [1, 5e5],
        "pushing_from": [2, 22],
        "most_strings": [8, 2048],
        "identity_margin": [0, 3, NEVER],
        "dropping_from": [0, 1500],
        "spending_from": [2, 32],
        "spending_width": [2, 16],
        "climbing_from": [1, 6, 20],
        "parallel_sectors_from": [0, NEVER, NEVER],
        "parallel_edges_from": [0, NEVER, NEVER],
        "widest_front": [0.7, 2],
        "lot_layers": [1, 8],
        "sparse_from": [1, 24],
        "energy_rank": [3, 8],
        "product_bytes": [16, 16, NEVER],
        "sketch_spread": [2, 4, 8],
        "single_sampling_from": [2, 24],
    }
    values = {name: listed[rng.integers(len(listed))] for name, listed in choices.items()}
    return tuned(**(values if rng.random() < 0.8 else {}))


@contextmanager
def preferring(method):
    """Let a method answer wherever it can, though no option forces it."""
    price = Try.price

    def biased(entry, work):
        return price(entry, work) if entry.name == method.name else 1e30 * (1 + price(entry, work))

    with (
        mock.patch.object(Try, "price", biased),
        mock.patch.object(_Race, "_is_head_start_over", return_value=True),
    ):
        yield

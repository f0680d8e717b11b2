"""Seeds. See `_random.pxd` for where the numbers of a shot come from."""

from libc.stdint cimport uint64_t


def derive_seed(uint64_t seed, uint64_t index):
    """The seed of the `index`-th of several independent experiments."""
    return random_bits(key_of(seed, index), 0)

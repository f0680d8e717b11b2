"""Random choices for many shots at once. See `_random.pxd` for where the numbers come from."""

from libc.math cimport log1p
from libc.stdint cimport int64_t, uint64_t

from ._views cimport integers, reals

import numpy as np


def derive_seed(uint64_t seed, uint64_t index):
    """The seed of the `index`-th of several independent experiments."""
    return random_bits(key_of(seed, index), 0)


cdef list partition(shots, choices):
    """Pairs (choice, its shots), by ascending choice."""
    cdef Py_ssize_t count = len(choices), index = 1, start = 0
    cdef const int64_t* chosen = integers(choices, count, False)
    while index < count and chosen[index] == chosen[0]:
        index += 1
    if index == count:
        return [(chosen[0], shots)]
    order = choices.argsort(kind="stable")
    shots, choices = shots[order], choices[order]
    chosen = integers(choices, count, False)
    parts = []
    for index in range(1, count + 1):
        if index == count or chosen[index] != chosen[start]:
            parts.append((chosen[start], shots[start:index]))
            start = index
    return parts


def split_by_weight(shots, uint64_t seed, uint64_t draw, weights):
    """Let each shot choose an index of `weights`. Returns pairs (index, shots), none empty."""
    cdef Py_ssize_t count = len(shots), index, last = 0
    cdef const int64_t* ids = integers(shots, count, False)
    weights = np.array(weights, dtype=float)
    cdef double* sums = reals(weights, len(weights), True)
    cdef double total = 0
    for index in range(len(weights)):
        if sums[index] > 0:
            total += sums[index]
            last = index
        sums[index] = total
    if count == 0 or not total > 0:
        raise ValueError("There is nothing to choose, or nothing to choose from.")
    choices = np.empty(count, dtype=np.int64)
    cdef int64_t* chosen = integers(choices, count, True)
    for index in range(count):
        chosen[index] = first_above(
            sums, 0, last, total * uniform(key_of(seed, ids[index]), draw)
        )
    return partition(shots, choices)


def split_by_event(shots, uint64_t seed, uint64_t draw, hazards, Py_ssize_t start, Py_ssize_t stop):
    """Find for each shot the first trial from `start` on that has an event, or else `stop`.

    `hazards[k]` is −log of the probability that the trials before k have none.
    Returns pairs (trial, shots), ascending and none empty.
    """
    cdef Py_ssize_t count = len(shots), index
    cdef const int64_t* ids = integers(shots, count, False)
    cdef const double* before = reals(hazards, len(hazards), False)
    if count == 0 or not 0 <= start <= stop < len(hazards):
        raise ValueError("There are no shots, or no such trials.")
    choices = np.empty(count, dtype=np.int64)
    cdef int64_t* chosen = integers(choices, count, True)
    for index in range(count):
        chosen[index] = first_above(
            before, start + 1, stop + 1,
            before[start] - log1p(-uniform(key_of(seed, ids[index]), draw)),
        ) - 1
    return partition(shots, choices)

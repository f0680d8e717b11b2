"""Random choices for many shots at once. See `_random.pxd` for where the numbers come from."""

from libc.math cimport log1p
from libc.stdint cimport int64_t, uint64_t

import numpy as np


def derive_seed(uint64_t seed, uint64_t index):
    """The seed of the `index`-th of several independent experiments."""
    return random_bits(key_of(seed, index), 0)


cdef inline Py_ssize_t first_above(
    const double* ascending, Py_ssize_t start, Py_ssize_t stop, double value
) noexcept nogil:
    cdef Py_ssize_t middle
    while start < stop:
        middle = (start + stop) // 2
        if ascending[middle] > value:
            stop = middle
        else:
            start = middle + 1
    return start


cdef list partition(shots, choices):
    """Pairs (choice, its shots), by ascending choice."""
    cdef const int64_t[::1] chosen = choices
    cdef Py_ssize_t count = chosen.shape[0], index = 1, start = 0
    while index < count and chosen[index] == chosen[0]:
        index += 1
    if index == count:
        return [(chosen[0], shots)]
    order = choices.argsort(kind="stable")
    shots, chosen = shots[order], choices[order]
    parts = []
    for index in range(1, count + 1):
        if index == count or chosen[index] != chosen[start]:
            parts.append((chosen[start], shots[start:index]))
            start = index
    return parts


def split_by_weight(shots, uint64_t seed, uint64_t draw, weights):
    """Let each shot choose an index of `weights`. Returns pairs (index, shots), none empty."""
    cdef const int64_t[::1] ids = shots
    cdef double[::1] sums = np.array(weights, dtype=float)
    cdef Py_ssize_t index, last = 0
    cdef double total = 0
    for index in range(sums.shape[0]):
        if sums[index] > 0:
            total += sums[index]
            last = index
        sums[index] = total
    if ids.shape[0] == 0 or not total > 0:
        raise ValueError("There is nothing to choose, or nothing to choose from.")
    choices = np.empty(ids.shape[0], dtype=np.int64)
    cdef int64_t[::1] chosen = choices
    for index in range(ids.shape[0]):
        chosen[index] = first_above(
            &sums[0], 0, last, total * uniform(key_of(seed, ids[index]), draw)
        )
    return partition(shots, choices)


def split_by_event(
    shots, uint64_t seed, uint64_t draw, const double[::1] hazards, Py_ssize_t start,
    Py_ssize_t stop,
):
    """Find for each shot the first trial from `start` on that has an event, or else `stop`.

    `hazards[k]` is −log of the probability that the trials before k have none.
    Returns pairs (trial, shots), ascending and none empty.
    """
    cdef const int64_t[::1] ids = shots
    cdef Py_ssize_t index
    if ids.shape[0] == 0 or not 0 <= start <= stop < hazards.shape[0]:
        raise ValueError("There are no shots, or no such trials.")
    choices = np.empty(ids.shape[0], dtype=np.int64)
    cdef int64_t[::1] chosen = choices
    for index in range(ids.shape[0]):
        chosen[index] = first_above(
            &hazards[0], start + 1, stop + 1,
            hazards[start] - log1p(-uniform(key_of(seed, ids[index]), draw)),
        ) - 1
    return partition(shots, choices)

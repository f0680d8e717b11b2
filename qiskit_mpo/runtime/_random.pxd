"""Random numbers that depend only on a shot's key and on how many it has drawn.

So a shot's outcome is the same however shots are split over branches, threads or machines.
"""

from libc.stdint cimport uint64_t


cdef extern from "splitmix.h" nogil:
    uint64_t random_bits(uint64_t key, uint64_t draw)


cdef inline double uniform(uint64_t key, uint64_t draw) noexcept nogil:
    """A number in [0, 1)."""
    return <long long>(random_bits(key, draw) >> 11) * (1.0 / 9007199254740992.0)


cdef inline uint64_t key_of(uint64_t seed, uint64_t shot) noexcept nogil:
    return random_bits(random_bits(seed, 0), shot)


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

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from qiskit_mpo.runtime._guard cimport Buffer, Guard
from ._chain cimport Chain, Core


cdef int turn_for_sampling(Chain chain, int low, int high) except -1 nogil


@cython.final
@cython.no_gc_clear
cdef class Sampler:
    # The readings of a site begin at its entry in `starts`.
    cdef const int32_t* starts
    cdef const int32_t* clbits
    cdef const double* errors
    cdef tuple arrays
    cdef int sites, low, high, words
    cdef Guard guard
    cdef Buffer nodes, children, singles
    cdef int room, count, node_count, place_count
    cdef uint64_t* keys
    cdef uint64_t* limits
    cdef uint32_t* columns
    cdef double* weights
    cdef int32_t* places
    cdef int32_t* successors
    cdef uint16_t* dice
    cdef uint8_t* reached

    cdef int take_readings(self, sites, clbits, errors) except -1
    cdef size_t enough(self, int nodes) noexcept nogil
    cdef int multiply(self, const Core* core) except -1 nogil
    cdef bint weigh(self, const Core* core) except -1 nogil
    cdef void branch(self, const uint16_t* dice, uint64_t draw, bint is_open) noexcept nogil
    cdef int settle(self, size_t bond) except -1 nogil
    cdef void record(self, int reading, uint64_t draw) noexcept nogil
    cdef int run(self, Chain chain, uint64_t draw) except -1 nogil
    cdef int draw(
        self, Chain chain, const int64_t* ids, int count, uint64_t seed, uint64_t draw,
        uint64_t* rows, Py_ssize_t first,
    ) except -1 nogil

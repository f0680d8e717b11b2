cimport cython
from libc.stdint cimport uint8_t, uint64_t

from qiskit_mpo.runtime._arrays cimport cplx


cdef enum ActKind:
    # A row-major matrix on `sites`, the first of which is the lowest digit of its indices.
    DENSE
    # One complex factor, for the amplitudes whose index has `value` under `mask`.
    FACTOR


cdef enum:
    # The most bits of an index that one matrix may act on.
    MOST_BITS = 6


cdef struct Act:
    int kind, count
    uint8_t[MOST_BITS] sites
    uint64_t mask, value
    size_t offset


@cython.final
cdef class Script:
    cdef readonly int sites, depth, widest
    cdef Act* acts
    cdef double* values
    cdef size_t size, value_count, act_room, value_room

    cdef size_t doubles(self, int count) noexcept nogil
    cdef double* add(self, Act act, size_t values) except NULL nogil
    cdef double* add_dense(self, const int* sites, int count) except NULL nogil
    cdef int add_factor(self, uint64_t mask, uint64_t value, cplx factor) except -1 nogil
    cdef int add_gate(self, const cplx* matrix, const int* sites, int count) except -1 nogil


cdef void add_transfer(double* out, const cplx* matrix, int count) noexcept nogil

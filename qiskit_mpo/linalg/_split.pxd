cimport cython

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._guard cimport Buffer, Guard


@cython.final
@cython.no_gc_clear
cdef class Splitter:
    cdef Guard guard
    cdef Buffer factor, work, spare
    cdef int* pivots
    cdef int rank
    cdef bint skips_basis, is_real
    cdef double total, dropped, last

    cdef int pivoted(
        self, cplx* matrix, int rows, int cols, double tolerance
    ) except -1 nogil
    cdef int reflected(
        self, void* matrix, bint single, int rows, int cols, double tolerance, int max_rank
    ) except -1 nogil
    cdef int with_pivots(self, cplx* matrix, int rows, int cols, double tolerance) except -1 nogil
    cdef int householder(self, cplx* matrix, int rows, int cols) except -1 nogil
    cdef int whole(self, cplx* matrix, int rows, int cols) except -1 nogil
    cdef int exact(self, cplx* matrix, int rows, int cols) except -1 nogil
    cdef int truncated(
        self, cplx* matrix, int rows, int cols, double threshold, int max_rank
    ) except -1 nogil
    cdef int graded(
        self, void* matrix, bint single, int rows, int cols, double threshold, int max_rank
    ) except -1 nogil
    cdef bint is_in_order(self, int rows) noexcept nogil
    cdef void drop_last(self, int rows, double tolerance, int max_rank) noexcept nogil
    cdef int reveal(self, cplx* matrix, int rows, int cols, double tolerance) except -1 nogil
    cdef bint is_full_rank(self, double tolerance) noexcept nogil
    cdef int keep_largest(
        self, cplx* matrix, int rows, int cols, double threshold, int max_rank
    ) except -1 nogil
    cdef int decompose(
        self, int rows, int cols, cplx* left, double* values, cplx* right
    ) except -1 nogil
    cdef int rotate(
        self, cplx* matrix, int cols, const cplx* rotation, int before
    ) except -1 nogil

cimport cython
from libc.stdint cimport int32_t

from qiskit_mpo.runtime._arrays cimport cplx


cdef enum Kind:
    LABEL
    CHANNEL
    MEASURE
    RESET
    RELOCATE
    CONFUSE
    # Python carries it out.
    OTHER
    END


cdef struct Step:
    int kind, clbit_count
    # The first step from here on that cannot be passed quietly, and the first that has a drift.
    int next_active, next_drift
    bint is_active, has_drift
    const int* sites
    const int* clbits
    # A channel's weights, a measurement's flips by clbit, or a matrix of confusion.
    const double* chances
    # A channel's `Code`.
    const int32_t* numbers
    const cplx* values


@cython.final
cdef class Table:
    cdef Step* steps
    # −log of the chance that the channels before a step are quiet.
    cdef double* hazards
    cdef int size, widest, most_choices
    cdef bint has_others
    cdef list arrays

    cdef const double* kept(self, numbers) except NULL

cimport cython
from libc.stdint cimport uint64_t

from qiskit_mpo.linalg._split cimport Splitter
from qiskit_mpo.operators._tape cimport Piece
from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._guard cimport Buffer, Guard
from ._chain cimport Core


cdef struct Environment:
    # The legs are (new bond, rank, old bond). The buffer holds floats if it is `single`.
    Buffer buffer
    int new, rank, old
    bint single


cdef inline size_t width_of(const Environment* environment) noexcept nogil:
    return <size_t>environment.rank * environment.old


cdef int normalise(Environment* environment) except? -1 nogil


@cython.final
@cython.no_gc_clear
cdef class Sketcher:
    cdef Guard guard
    cdef Splitter splitter
    cdef Buffer factor, joined, kets, bras
    cdef int bra_count
    cdef bint are_scattered

    cdef void keep_real(self) noexcept nogil
    cdef int flags(self) noexcept nogil
    cdef cplx random(self, uint64_t key, uint64_t index) noexcept nogil
    cdef void* room(self, Buffer* buffer, bint single, size_t count) except NULL nogil
    cdef void* shape(
        self, Environment* environment, bint single, int new, int rank, int old
    ) except NULL nogil
    cdef int start(self, Environment* out, bint single, int bond) except -1 nogil
    cdef int copy(self, Environment* out, bint single, const Environment* source) except -1 nogil
    cdef int extend(
        self, Environment* out, const Environment* environment, const Core* core,
        const Piece* piece, int direction,
    ) except -1 nogil
    cdef int project(self, Environment* out, const Environment* extended) except -1 nogil
    cdef double fitted_bras(
        self, const Environment* extended, const Environment* far, bint single, double threshold,
        int cap,
    ) except -1 nogil
    cdef int plain_bras(
        self, const Environment* extended, int size, uint64_t key, int spread
    ) except -1 nogil
    cdef int adapted_bras(
        self, const Environment* extended, int size, uint64_t key
    ) except -1 nogil

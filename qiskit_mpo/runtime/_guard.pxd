cimport cython

from ._arrays cimport cplx


cdef struct Buffer:
    cplx* data
    size_t capacity


@cython.final
cdef class Guard:
    cdef readonly double limit, whole, used, kept
    cdef public int bond
    cdef readonly bint cancelled
    cdef public bint is_shared
    cdef public str advice
    cdef double work
    cdef public double spent, cuts, alarm, lent
    cdef public object meter, on_check
    cdef public tuple children

    cdef int stop_unless_alone(self, size) except -1
    cdef int reserve(self, Buffer* buffer, size_t count) except -1 nogil
    cdef void release(self, Buffer* buffer) noexcept nogil
    cdef int count(self, double nanoseconds, double cuts) except -1 nogil
    cdef int spend(self, double work) except -1 nogil

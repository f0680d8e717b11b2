cimport cython
from cpython.pythread cimport PyThread_type_lock
from libc.stdint cimport int32_t, int64_t


@cython.final
cdef class Tickets:
    cdef PyThread_type_lock lock
    cdef Py_ssize_t next, shots, ends
    cdef char* has_ended

    cdef bint draw(self, Py_ssize_t number) noexcept nogil
    cdef void note_end(self, const int64_t* shots, Py_ssize_t count, int64_t first) noexcept nogil


cdef void sort_by_choice(int64_t* shots, int32_t* choices, Py_ssize_t count) noexcept nogil

"""Checked pointers into NumPy arrays.

Cython's typed memoryviews would do, but add 20,000 lines of C to each module that has one.
"""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, strchr, strlen

from ._arrays cimport cplx


cdef inline void* start_of(
    array, const char* letters, Py_ssize_t item, Py_ssize_t size, bint writable
) except NULL:
    """The first of exactly `size` contiguous items. It holds for as long as the array lives."""
    cdef Py_buffer view
    cdef int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (PyBUF_WRITABLE if writable else 0)
    PyObject_GetBuffer(array, &view, flags)
    cdef bint fits = view.itemsize == item and view.len == size * item and view.buf != NULL
    fits &= strchr(letters, view.format[strlen(view.format) - 1]) != NULL
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("An array has the wrong type or size.")
    return start


cdef inline cplx* complexes(array, Py_ssize_t size, bint writable) except NULL:
    return <cplx*>start_of(array, b"d", sizeof(cplx), size, writable)


cdef inline void* numbers(array, bint single, Py_ssize_t size, bint writable) except NULL:
    """Complex numbers of either precision."""
    if single:
        return start_of(array, b"f", sizeof(cplx) // 2, size, writable)
    return start_of(array, b"d", sizeof(cplx), size, writable)


cdef inline double* reals(array, Py_ssize_t size, bint writable) except NULL:
    return <double*>start_of(array, b"d", sizeof(double), size, writable)


cdef inline int32_t* short_integers(array, Py_ssize_t size, bint writable) except NULL:
    return <int32_t*>start_of(array, b"il", sizeof(int32_t), size, writable)


cdef inline int64_t* integers(array, Py_ssize_t size, bint writable) except NULL:
    return <int64_t*>start_of(array, b"lq", sizeof(int64_t), size, writable)


cdef inline uint64_t* words_of(array, Py_ssize_t size, bint writable) except NULL:
    return <uint64_t*>start_of(array, b"LQ", sizeof(uint64_t), size, writable)


cdef inline object filled(array, const cplx* source):
    """Copy from `source` into all of a complex array, and return that."""
    cdef Py_ssize_t size = array.size
    memcpy(complexes(array, size, True), source, size * sizeof(cplx))
    return array

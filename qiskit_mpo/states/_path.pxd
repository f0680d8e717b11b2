from libc.stdint cimport int64_t, uint64_t

from qiskit_mpo.runtime._arrays cimport cplx


cdef class Path:
    cdef readonly object state
    cdef object sheet, tally

    cdef Path twin(self)
    cdef int assign(self, Path other) except -1 nogil
    cdef int advance(self, int first, int last) except -1 nogil
    cdef int settle(self) except -1 nogil
    cdef int density(self, const int* sites, int count, cplx* out) except -1 nogil
    cdef int transform(
        self, const cplx* matrix, const int* sites, int count, bint unitary
    ) except -1 nogil
    cdef int relocate(self, int source, int target) except -1 nogil
    cdef int finish(self, const int64_t* shots, Py_ssize_t count, uint64_t draws) except -1 nogil


cdef object shot_array(const int64_t* shots, Py_ssize_t count)

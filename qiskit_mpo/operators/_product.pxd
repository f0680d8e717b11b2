cimport cython

from qiskit_mpo.runtime._guard cimport Buffer, Guard
from qiskit_mpo.linalg._split cimport Splitter
from ._tape cimport Group, Tape


cdef struct Slot:
    # An operator core (left, out, in, right). While `left` is 0 it is the identity, not stored.
    Buffer buffer
    int left, right
    # Whether a group has crossed the cut on its right.
    bint joined


@cython.final
@cython.no_gc_clear
cdef class Product:
    cdef Slot* slots
    cdef Slot* trial
    cdef Buffer scratch
    cdef int sites, low, high
    cdef double tolerance
    cdef bint rescales
    cdef Guard guard
    cdef Splitter splitter

    cdef int rank_after(self, int site) noexcept nogil
    cdef int propose(self, Tape tape, const Group* group) except -1 nogil
    cdef void accept(self, int low, int high) noexcept nogil
    cdef int flush(self, Tape tape, int gap) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef int compress(self, int low, int high) except -1 nogil
    cdef int reduce(self, int site, int direction) except -1 nogil

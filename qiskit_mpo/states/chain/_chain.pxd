cimport cython

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._guard cimport Buffer, Guard
from qiskit_mpo.linalg._split cimport Splitter


cdef struct Core:
    # The legs are (ahead, physical, behind) as seen when walking in the direction `facing`.
    Buffer buffer
    int ahead, behind, facing


@cython.final
@cython.no_gc_clear
cdef class Chain:
    cdef Core* cores
    cdef readonly int sites, centre
    cdef readonly Guard guard
    cdef Splitter splitter
    cdef Buffer scratch, carry
    cdef readonly double log_fidelity, discarded
    cdef double angle
    cdef readonly int peak_bond
    cdef public long long groups

    cdef int copy_core(self, int site, const Core* source) except -1 nogil
    cdef int copy_from(self, Chain other) except -1 nogil
    cdef int bond_at(self, int cut) noexcept nogil
    cdef Core* face(self, int site, int direction) except NULL nogil
    cdef int adopt(self, Core* core, int ahead, int behind) except -1 nogil
    cdef int hand_over(self, int direction) except -1 nogil
    cdef int walk(self, int site) except -1 nogil
    cdef double compress(self, int site, double threshold, int max_bond) except -1 nogil
    cdef int dissolve(self, int site) except -1 nogil
    cdef int relocate(self, int source, int target) except -1 nogil
    cdef double rescale(self) except -1 nogil
    cdef double divide(self, double weight) except -1 nogil
    cdef double turn_core(self, int site, const cplx* matrix) noexcept nogil
    cdef void note_loss(self, double loss, double discarded) noexcept nogil
    cpdef double loss_bound(self) noexcept nogil
    cdef void note_bond(self, int bond) noexcept nogil
    cdef int check_site(self, int site) except -1
    cdef int settled_bit(self, int site) noexcept nogil
    cdef void centre_density(self, cplx* out) noexcept nogil

cimport cython

from qiskit_mpo.runtime._arrays cimport LEFT, cplx


cdef struct Entry:
    # One operator core, with legs (left, out, in, right).
    int site, left, right
    size_t offset


cdef struct Group:
    size_t first
    int count, low, high, rank
    # The cuts that the groups before this one cross, added up.
    double cuts_before


cdef struct Piece:
    # An operator core seen in the direction of travel. No `values` means the identity.
    const cplx* values
    int ahead, behind
    size_t ahead_stride, behind_stride, bit_stride


@cython.final
cdef class Tape:
    cdef readonly int sites
    cdef readonly double cuts
    cdef Group* groups
    cdef Entry* entries
    cdef cplx* values
    cdef size_t size, entry_count, value_count, open_from
    cdef size_t group_room, entry_room, value_room

    cdef cplx* add_core(self, int site, int left, int right) except NULL nogil
    cdef int add_pair(self, const cplx* matrix, int first, int second) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef int close_group(self) except -1 nogil
    cdef int copy_group(self, Tape source, size_t index) except -1 nogil
    cdef int heading(self, size_t index) noexcept nogil
    cdef int check_range(self, Py_ssize_t start, Py_ssize_t stop) except -1


cdef inline Piece piece_of(Tape tape, const Entry* entry, int direction) noexcept nogil:
    cdef size_t right = entry.right
    if direction == LEFT:
        return Piece(tape.values + entry.offset, entry.left, entry.right, 4 * right, 1, right)
    return Piece(tape.values + entry.offset, entry.right, entry.left, 1, 4 * right, right)

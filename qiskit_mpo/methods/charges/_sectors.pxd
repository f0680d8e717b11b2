cimport cython
from libc.stdint cimport uint64_t

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._guard cimport Buffer, Guard

cdef enum:
    MOST_RANK = 4

cdef enum Mode:
    # The product is not split; its basis is the identity; only rounding is dropped; or more.
    KEEP
    WHOLE
    EXACT
    TRUNCATE


cdef struct Block:
    # A matrix (ahead, behind) between two labels. `index` is a core's bit, or an operator's bond.
    # In a core that `is_unit` it has no entries, and is the identity on vectors from `offset` on.
    uint64_t ahead, behind
    int index, rows, cols
    size_t offset


cdef struct Blocks:
    Block* items
    size_t count, room
    Buffer buffer
    int facing
    bint is_unit


cdef struct Part:
    uint64_t label
    int start, size


cdef struct Sector:
    # Its rows have a part for each bond of the operator, and its columns one for each bit.
    uint64_t label
    Part[MOST_RANK] ahead
    Part[2] behind
    int rows, cols, found, rank, last_term, worker
    double total, dropped
    cplx* matrix
    cplx* basis
    cplx* factor
    double* weights


cdef struct Term:
    # A core's block times a carried one, if any, goes to these parts with this `value`.
    const cplx* block
    const cplx* carried
    int inner, channel, bit, earlier
    cplx value


@cython.final
@cython.no_gc_clear
cdef class Sectors:
    cdef Guard guard
    cdef object engine, first
    cdef list workers
    cdef Sector* sectors
    cdef Term* terms
    cdef size_t count, room, term_count, term_room
    cdef Buffer buffer
    cdef Mode mode
    cdef bint is_graded
    cdef double tolerance, work, total, dropped
    cdef int bond, threads

    cdef Sector* sector_of(self, uint64_t label) except NULL nogil
    cdef int gather(
        self, Blocks* core, Blocks* carry, const cplx* values, uint64_t label
    ) except -1 nogil
    cdef int solve(self, Mode mode, double tolerance, bint is_graded) except -1 nogil
    cdef int share_out(self) except -1
    cdef bint select(self, double threshold, int max_bond) noexcept nogil
    cdef int pack(self, Blocks* core, Blocks* carry) except -1 nogil


cdef Block* add_block(Blocks* blocks, Block block) except NULL nogil

cimport cython
from libc.stdint cimport int32_t, uint64_t

from qiskit_mpo.runtime._guard cimport Guard

cdef enum:
    # A map on so many wires has 4^10 digits.
    MOST_WIRES = 10


cdef struct Map:
    # A digit has x + 2 z for each of the wires, the first lowest. Digit d becomes the `targets`
    # from `starts[d]` up to `starts[d + 1]`, times their `factors`. Digit 0 stays as it is.
    int count
    int[MOST_WIRES] wires
    const int32_t* starts
    const int32_t* targets
    const double* factors


cdef struct Member:
    # A string that a map changes, and the next one that equals it on all other wires, or −1.
    int slot, digit, next


@cython.final
@cython.no_gc_clear
cdef class Strings:
    cdef Guard guard
    cdef readonly int width, count, owner_count
    cdef public double cutoff
    cdef readonly double most_dropped
    cdef int words, size, room, spare_count
    cdef size_t held, digit_room, table_room
    cdef uint64_t* rows
    cdef uint64_t* columns
    cdef uint64_t* hashes
    cdef uint64_t* keys
    cdef double* weights
    cdef double* dropped
    cdef double* sums
    cdef int* owners
    cdef int* spare
    cdef int* reached
    cdef int* table
    cdef Member* members

    cdef int make_room(self, int room) except -1 nogil
    cdef int new_slot(self) except -1 nogil
    cdef void release(self, int slot) noexcept nogil
    cdef int clone(self, int source) except -1 nogil
    cdef void flip(self, int slot, const Map* map, int digit) noexcept nogil
    cdef int select(self, const Map* map) noexcept nogil
    cdef bint drops(self, int owner, double weight) noexcept nogil
    cdef void permute(self, const Map* map, int selected) noexcept nogil
    cdef int gather(self, const Map* map, int selected) except -1 nogil
    cdef int mix(self, const Map* map, int first) except -1 nogil
    cdef int apply(self, const Map* map) except -1 nogil
    cdef int read_wires(self, Map* map, wires) except -1

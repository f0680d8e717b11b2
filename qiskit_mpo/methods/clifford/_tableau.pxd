"""A Pauli string is 1 + 2 · `words` words: p, x and z of i^p · X^x · Z^z. A letter is x + 2 z."""

cimport cython
from libc.stdint cimport uint64_t

from qiskit_mpo.runtime._arrays cimport parity

cdef enum:
    X = 1
    Z = 2
    Y = 3


cdef inline void multiply(uint64_t* left, const uint64_t* right, int words) noexcept nogil:
    cdef uint64_t crossings = 0
    cdef int k
    for k in range(1, words + 1):
        crossings ^= left[words + k] & right[k]
    for k in range(1, 2 * words + 1):
        left[k] ^= right[k]
    left[0] += right[0] + 2 * parity(crossings)


cdef inline int letter_at(const uint64_t* string, int qubit, int words) noexcept nogil:
    string += 1 + (qubit >> 6)
    return ((string[0] >> (qubit & 63)) & 1) + 2 * ((string[words] >> (qubit & 63)) & 1)


@cython.final
cdef class Tableau:
    cdef readonly int width
    cdef int words, length
    cdef object room
    cdef uint64_t* strings
    cdef uint64_t* active
    # Room for two strings: one for the tableau's user, and one of its own.
    cdef uint64_t* product
    cdef uint64_t* axis

    cdef uint64_t* image(self, int wire, int letter) noexcept nogil
    cdef void quarters(self, int wire, int axis, int count) noexcept nogil
    cdef void cz(self, int first, int second) noexcept nogil
    cdef void pull(self, const int* letters, int count) noexcept nogil
    cdef bint is_negative(self, const uint64_t* string) noexcept nogil
    cdef int dormant_flip(self) noexcept nogil
    cdef int active_letters(self, int* letters) noexcept nogil
    cdef void toggle(self, int qubit) noexcept nogil
    cdef void absorb(self) noexcept nogil
    cdef void absorb_quarter(self, int qubit, int axis) noexcept nogil
    cdef void absorb_star(self, int hub, bint only_active) noexcept nogil
    cdef void absorb_collapse(self, int measured, int qubit, bint only_z) noexcept nogil
    cdef void copy_from(self, Tableau other) noexcept nogil

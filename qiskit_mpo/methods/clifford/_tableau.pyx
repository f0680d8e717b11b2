"""The Clifford C, as the images C†·P·C of X and Z on each wire. The images act on the core.

A gate that follows C changes a few images. One that is *absorbed* comes before C and changes all.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from qiskit_mpo.runtime._arrays cimport bit_count, lowest_bit
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._views cimport integers, start_of, words_of

import numpy as np


cdef inline void add_letter(uint64_t* string, int qubit, int letter, int words) noexcept nogil:
    string[1 + (qubit >> 6)] ^= <uint64_t>(letter & 1) << (qubit & 63)
    string[1 + words + (qubit >> 6)] ^= <uint64_t>(letter >> 1) << (qubit & 63)


cdef int count_ys(const uint64_t* string, int words) noexcept nogil:
    cdef int k, total = 0
    for k in range(1, words + 1):
        total += bit_count(string[k] & string[words + k])
    return total


@cython.final
cdef class Tableau:
    """Lists of letters hold 4 · qubit + letter."""

    def __cinit__(self, int width):
        cdef int wire
        self.width, self.words = width, (width + 63) // 64
        self.length = 1 + 2 * self.words
        self.room = np.zeros((2 * width + 3, self.length), np.uint64)
        self.strings = words_of(self.room, self.room.size, True)
        self.product = self.strings + <size_t>2 * width * self.length
        self.axis, self.active = self.product + self.length, self.product + 2 * self.length
        for wire in range(width):
            add_letter(self.image(wire, X), wire, X, self.words)
            add_letter(self.image(wire, Z), wire, Z, self.words)

    cdef uint64_t* image(self, int wire, int letter) noexcept nogil:
        return self.strings + <size_t>(2 * wire + 1 if letter == Z else 2 * wire) * self.length

    cdef void quarters(self, int wire, int axis, int count) noexcept nogil:
        """Follow with `count` rotations by π/2, from 0 to 3, about X or Z."""
        cdef uint64_t* other = self.image(wire, Y - axis)
        if count & 1:
            multiply(other, self.image(wire, axis), self.words)
        other[0] += 4 - count

    cdef void cz(self, int first, int second) noexcept nogil:
        multiply(self.image(first, X), self.image(second, Z), self.words)
        multiply(self.image(second, X), self.image(first, Z), self.words)

    cdef void pull(self, const int* letters, int count) noexcept nogil:
        """Let `product` be the image of a string."""
        cdef int k
        memset(self.product, 0, self.length * sizeof(uint64_t))
        for k in range(count):
            if letters[k] & X:
                multiply(self.product, self.image(letters[k] >> 2, X), self.words)
            if letters[k] & Z:
                multiply(self.product, self.image(letters[k] >> 2, Z), self.words)
            self.product[0] += (letters[k] & 3) == Y

    cdef bint is_negative(self, const uint64_t* string) noexcept nogil:
        return ((string[0] - count_ys(string, self.words)) & 2) != 0

    cdef int dormant_flip(self) noexcept nogil:
        """A dormant qubit on which `product` has X or Y, or −1."""
        cdef int k
        for k in range(self.words):
            if self.product[1 + k] & ~self.active[k]:
                return 64 * k + lowest_bit(self.product[1 + k] & ~self.active[k])
        return -1

    cdef int active_letters(self, int* letters) noexcept nogil:
        """List the letters of `product` on active qubits, and return how many there are."""
        cdef int k, qubit, count = 0
        cdef uint64_t word
        for k in range(self.words):
            word = (self.product[1 + k] | self.product[1 + self.words + k]) & self.active[k]
            while word:
                qubit = 64 * k + lowest_bit(word)
                letters[count] = 4 * qubit + letter_at(self.product, qubit, self.words)
                count += 1
                word &= word - 1
        return count

    cdef void toggle(self, int qubit) noexcept nogil:
        """Make a dormant qubit active, or the reverse."""
        self.active[qubit >> 6] ^= <uint64_t>1 << (qubit & 63)

    cdef void absorb(self) noexcept nogil:
        """Absorb (1 + G) / √2, where G is `axis` and squares to −1. `product` follows suit."""
        cdef const uint64_t* axis = self.axis
        cdef int words = self.words, low = 1, high = words, k
        cdef uint64_t* string = self.strings
        cdef uint64_t crossings
        while low < high and not axis[low] | axis[words + low]:
            low += 1
        while low < high and not axis[high] | axis[words + high]:
            high -= 1
        for _ in range(2 * self.width + 1):
            crossings = 0
            for k in range(low, high + 1):
                crossings ^= (string[k] & axis[words + k]) ^ (string[words + k] & axis[k])
            if crossings and parity(crossings):
                multiply(string, axis, words)
            string += self.length

    cdef void absorb_quarter(self, int qubit, int axis) noexcept nogil:
        """Absorb the rotation of one qubit by −π/2."""
        memset(self.axis, 0, self.length * sizeof(uint64_t))
        add_letter(self.axis, qubit, axis, self.words)
        self.axis[0] = 2 if axis == Y else 1
        self.absorb()

    cdef void absorb_star(self, int hub, bint only_active) noexcept nogil:
        """Absorb i·Q controlled by `hub`, where Q has the other letters of `product`."""
        cdef uint64_t letters = 0
        cdef int k
        memcpy(self.axis, self.product, self.length * sizeof(uint64_t))
        add_letter(self.axis, hub, letter_at(self.axis, hub, self.words), self.words)
        for k in range(2 * self.words):
            if only_active:
                self.axis[1 + k] &= self.active[k % self.words]
            letters |= self.axis[1 + k]
        if letters:
            self.axis[0] = 1 + count_ys(self.axis, self.words)
            self.absorb()
            add_letter(self.axis, hub, Z, self.words)
            self.axis[0] += 2
            self.absorb()

    cdef void absorb_collapse(self, int measured, int qubit, bint only_z) noexcept nogil:
        """Absorb what takes the state to the +1 side of `product`, which flips a dormant qubit.

        `product` is the image of the `measured` letter, and images commute as their letters do. So
        one bit tells which of them change. With `only_z`, those of X are left to go stale.
        """
        cdef int wire, letter
        cdef bint crosses
        cdef uint64_t* image
        memcpy(self.axis, self.product, self.length * sizeof(uint64_t))
        add_letter(self.axis, qubit, Z, self.words)
        for wire in range(self.width):
            for letter in range(Z if only_z else X, Z + 1):
                image = self.image(wire, letter)
                crosses = wire == measured >> 2 and letter != (measured & 3)
                if crosses != (letter_at(image, qubit, self.words) & X):
                    multiply(image, self.axis, self.words)
        multiply(self.product, self.axis, self.words)

    cdef void copy_from(self, Tableau other) noexcept nogil:
        """Of the same width."""
        memcpy(self.strings, other.strings, <size_t>2 * self.width * self.length * sizeof(uint64_t))

    def qiskit_form(self, wires, Guard guard not None):
        """Qiskit's tableau of C, if qubit k is on `wires[k]`. `wires` lists all of them.

        The bits are those of the images, transposed. The sign of a row C·P·C† is the one that makes
        its image +P again.
        """
        cdef int count = len(wires), row, k, size, letter
        if sorted(wires) != list(range(self.width)):
            raise ValueError("A tableau needs every wire once.")
        guard.require_output(8 * count * count, "The stabilizer state", "Raise the limit.")
        table, places = np.zeros((2 * count, 2 * count + 1), np.uint8), np.array(wires, np.int64)
        listed = bytearray(sizeof(int) * count)
        cdef unsigned char* bits = <unsigned char*>start_of(table, b"B", 1, table.size, True)
        cdef const int64_t* wire = integers(places, count, False)
        cdef int* letters = <int*><char*>listed
        cdef int other
        for row in range(2 * count):
            guard.pay(count * (10.0 + self.words))
            # C·P·C† has an X on a wire if P does not commute with the image of that wire's Z.
            other, size = Z if row < count else X, 0
            with nogil:
                for k in range(count):
                    letter = 0
                    if letter_at(self.image(wire[k], Z), row % count, self.words) & other:
                        letter |= X
                    if letter_at(self.image(wire[k], X), row % count, self.words) & other:
                        letter |= Z
                    bits[k], bits[count + k] = letter & X, letter >> 1
                    if letter:
                        letters[size] = 4 * wire[k] + letter
                        size += 1
                self.pull(letters, size)
                bits[2 * count] = self.is_negative(self.product)
            bits += 2 * count + 1
        return table.view(bool)

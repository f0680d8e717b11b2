"""From packed outcomes to strings. A row of 64-bit words holds a shot, clbit 0 lowest."""

from cpython.dict cimport PyDict_DelItem, PyDict_SetItem
from cpython.unicode cimport PyUnicode_1BYTE_DATA, PyUnicode_New
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from ._random cimport random_bits
from ._views cimport integers, words_of

import numpy as np

cdef char[256][8] DIGITS
for _byte in range(256):
    for _place in range(8):
        DIGITS[_byte][_place] = ord("0") + (_byte >> (7 - _place) & 1)


cdef inline bint are_equal(const uint64_t* a, const uint64_t* b, Py_ssize_t words) noexcept nogil:
    cdef Py_ssize_t word
    for word in range(words):
        if a[word] != b[word]:
            return False
    return True


def tally(rows):
    """Find the distinct rows. Returns the index of each one's first shot, and its count."""
    rows = np.ascontiguousarray(rows)
    cdef Py_ssize_t shots = len(rows), words = rows.shape[1], shot, word, entry, found = 0
    cdef const uint64_t* bits = words_of(rows, shots * words, False)
    cdef size_t mask = (1 << (shots + shots // 2).bit_length()) - 1, place
    cdef uint64_t digest
    # An entry is a row's number plus 1, under the high bits of its digest, which spare most looks
    # at the row itself.
    entries, result = np.zeros(mask + 1, dtype=np.uint64), np.empty((2, shots), dtype=np.int64)
    cdef uint64_t* table = words_of(entries, mask + 1, True)
    cdef int64_t* firsts = integers(result, 2 * shots, True)
    cdef int64_t* totals = firsts + shots
    with nogil:
        for shot in range(shots):
            digest = 0
            for word in range(words):
                digest = random_bits(digest ^ bits[shot * words + word], 0)
            place = digest & mask
            while table[place]:
                entry = (table[place] & mask) - 1
                if (table[place] ^ digest) <= mask and are_equal(
                    bits + firsts[entry] * words, bits + shot * words, words
                ):
                    break
                place = (place + 1) & mask
            if not table[place]:
                firsts[found], totals[found] = shot, 0
                found += 1
                table[place] = (digest & ~<uint64_t>mask) | found
            totals[(table[place] & mask) - 1] += 1
    return result[0, :found], result[1, :found]


cdef inline void write_bits(
    char* text, const uint64_t* row, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    """Write the bits from `high` − 1 down to `low`."""
    while high > low:
        if high % 8 == 0 and high - low >= 8:
            high -= 8
            memcpy(text, DIGITS[<uint8_t>(row[high // 64] >> (high % 64))], 8)
            text += 8
        else:
            high -= 1
            text[0] = 48 + ((row[high // 64] >> (high % 64)) & 1)
            text += 1


cdef class Spelling:
    """How to write a row: in fields of `sizes` bits, the last field first, with spaces between."""

    cdef object kept
    cdef const int64_t* sizes
    cdef Py_ssize_t fields, width, length

    def __cinit__(self, sizes):
        if not sizes or min(sizes) < 0:
            raise ValueError("A spelling needs fields, none of negative size.")
        self.kept, self.fields = np.array(sizes, dtype=np.int64), len(sizes)
        self.sizes = integers(self.kept, self.fields, False)
        self.width = sum(sizes)
        self.length = self.width + len(sizes) - 1

    cdef str spell(self, const uint64_t* row):
        cdef str key = PyUnicode_New(self.length, 127)
        cdef char* text = <char*>PyUnicode_1BYTE_DATA(key)
        cdef Py_ssize_t high = self.width, field
        for field in range(self.fields - 1, -1, -1):
            write_bits(text, row, high - self.sizes[field], high)
            high -= self.sizes[field]
            text += self.sizes[field]
            if field:
                text[0] = 32
                text += 1
        return key

    cdef const uint64_t* bits_of(self, rows) except NULL:
        if rows.shape[1] < 1 or self.width > 64 * rows.shape[1]:
            raise ValueError("The rows hold fewer bits than the fields.")
        return words_of(rows, len(rows) * rows.shape[1], False)

    def strings(self, rows):
        """One string for each row."""
        cdef const uint64_t* bits = self.bits_of(rows)
        cdef Py_ssize_t words = rows.shape[1], shot
        return [self.spell(bits + shot * words) for shot in range(len(rows))]

    def count_into(self, counts, rows):
        """Enter into the empty dictionary `counts` how often each string occurs."""
        cdef const uint64_t* bits = self.bits_of(rows)
        found = tally(rows)
        cdef Py_ssize_t words = rows.shape[1], count = len(found[0]), index
        cdef const int64_t* firsts = integers(found[0], count, False)
        cdef const int64_t* totals = integers(found[1], count, False)
        # Once a dictionary has held a key that is no string, CPython stores each hash in it.
        # Filling a large one then misses the cache far less often.
        PyDict_SetItem(counts, None, None)
        PyDict_DelItem(counts, None)
        for index in range(count):
            PyDict_SetItem(counts, self.spell(bits + firsts[index] * words), totals[index])
        return counts

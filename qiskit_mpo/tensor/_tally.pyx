"""From packed outcomes to strings. A row of 64-bit words holds a shot, clbit 0 lowest."""

from cpython.dict cimport PyDict_DelItem, PyDict_SetItem
from cpython.unicode cimport PyUnicode_1BYTE_DATA, PyUnicode_New
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from ._random cimport random_bits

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


def tally(const uint64_t[:, ::1] rows):
    """Find the distinct rows. Returns the index of each one's first shot, and its count."""
    cdef Py_ssize_t shots = rows.shape[0], words = rows.shape[1], shot, word, found = 0
    cdef size_t mask = (1 << (shots + shots // 2).bit_length()) - 1, place
    cdef uint64_t digest
    # An entry is a row's number plus 1, under the high bits of its digest, which spare most looks
    # at the row itself.
    cdef uint64_t[::1] table = np.zeros(mask + 1, dtype=np.uint64)
    result = np.empty((2, shots), dtype=np.int64)
    cdef int64_t[:, ::1] out = result
    with nogil:
        for shot in range(shots):
            digest = 0
            for word in range(words):
                digest = random_bits(digest ^ rows[shot, word], 0)
            place = digest & mask
            while table[place] and not (
                table[place] ^ digest <= mask
                and are_equal(&rows[out[0, (table[place] & mask) - 1], 0], &rows[shot, 0], words)
            ):
                place = (place + 1) & mask
            if not table[place]:
                out[0, found], out[1, found] = shot, 0
                found += 1
                table[place] = digest & ~<uint64_t>mask | found
            out[1, (table[place] & mask) - 1] += 1
    return result[0, :found], result[1, :found]


cdef inline void write_bits(
    char* text, const uint64_t* row, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    """Write the bits from `high` − 1 down to `low`."""
    while high > low:
        if high % 8 == 0 and high - low >= 8:
            high -= 8
            memcpy(text, DIGITS[<uint8_t>(row[high // 64] >> high % 64)], 8)
            text += 8
        else:
            high -= 1
            text[0] = 48 + (row[high // 64] >> high % 64 & 1)
            text += 1


cdef class Spelling:
    """How to write a row: in fields of `sizes` bits, the last field first, with spaces between."""

    cdef const int64_t[::1] sizes
    cdef Py_ssize_t width, length

    def __init__(self, sizes):
        if not sizes or min(sizes) < 0:
            raise ValueError("A spelling needs fields, none of negative size.")
        self.sizes = np.array(sizes, dtype=np.int64)
        self.width = sum(sizes)
        self.length = self.width + len(sizes) - 1

    cdef str spell(self, const uint64_t* row):
        cdef str key = PyUnicode_New(self.length, 127)
        cdef char* text = <char*>PyUnicode_1BYTE_DATA(key)
        cdef Py_ssize_t high = self.width, field
        for field in range(self.sizes.shape[0] - 1, -1, -1):
            write_bits(text, row, high - self.sizes[field], high)
            high -= self.sizes[field]
            text += self.sizes[field]
            if field:
                text[0] = 32
                text += 1
        return key

    cdef int check(self, const uint64_t[:, ::1] rows) except -1:
        if rows.shape[1] < 1 or self.width > 64 * rows.shape[1]:
            raise ValueError("The rows hold fewer bits than the fields.")
        return 0

    def strings(self, const uint64_t[:, ::1] rows):
        """One string for each row."""
        cdef Py_ssize_t shot
        self.check(rows)
        return [self.spell(&rows[shot, 0]) for shot in range(rows.shape[0])]

    def count_into(self, counts, const uint64_t[:, ::1] rows):
        """Enter into the empty dictionary `counts` how often each string occurs."""
        cdef const int64_t[::1] firsts, totals
        cdef Py_ssize_t index
        self.check(rows)
        firsts, totals = tally(rows)
        # Once a dictionary has held a key that is no string, CPython stores each hash in it.
        # Filling a large one then misses the cache far less often.
        PyDict_SetItem(counts, None, None)
        PyDict_DelItem(counts, None)
        for index in range(firsts.shape[0]):
            PyDict_SetItem(counts, self.spell(&rows[firsts[index], 0]), totals[index])
        return counts

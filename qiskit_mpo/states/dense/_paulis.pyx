"""Pauli strings as bit masks, and what they do to a state vector."""

from libc.stdint cimport uint64_t

from qiskit_mpo.runtime._arrays cimport bit_count, parity
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._tuning cimport tuning
from qiskit_mpo.runtime._views cimport numbers, reals, words_of

import numpy as np

from qiskit_mpo.states.observables import LETTER_MATRICES, Table


cdef extern from "paulis.h" nogil:
    ctypedef struct kernels:
        double (*overlap)(
            const void*, const void*, uint64_t, uint64_t, uint64_t, int
        ) noexcept nogil
        void (*add_string)(
            void*, const void*, uint64_t, uint64_t, uint64_t, int, double
        ) noexcept nogil

    const kernels* best_kernels(int single, int most_bytes)

# The kernels take at least four of the widest vectors.
FEWEST_ENTRIES = 64
cdef uint64_t FEWEST = FEWEST_ENTRIES
cdef double[10] ON_ZERO = LETTER_MATRICES[:, 0, 0].real.tolist()


def table_of(strings, int width):
    """The `Table` of some `Strings` on so many sites. It is kept with them."""
    if (known := strings.table) is not None and known.width == width:
        return known
    if width > 63:
        raise ValueError("A mask has no room for so many sites.")
    cdef Py_ssize_t row, count = len(strings)
    masks, factors, paulis, others = np.zeros((count, 2), np.uint64), np.ones(count), [], []
    cdef uint64_t* bits = words_of(masks, 2 * count, True)
    cdef double* outside = reals(factors, count, True)
    cdef unsigned char code, largest
    cdef bytes codes
    cdef int site
    for row, (site, codes) in enumerate(strings):
        largest = 0
        for code in codes:
            if site < 0 or code >= 10:
                raise ValueError("A string holds an unknown site or code.")
            if site < width:
                bits[2 * row] |= <uint64_t>(code == 1 or code == 2) << site
                bits[2 * row + 1] |= <uint64_t>(code == 2 or code == 3) << site
                largest = max(largest, code)
            else:
                outside[row] *= ON_ZERO[code]
            site += 1
        if largest < 4:
            paulis.append((bits[2 * row], row))
        else:
            others.append(row)
    order = np.array([row for _, row in sorted(paulis)], int)
    strings.table = Table(width, masks.take(order, 0), order, others, factors)
    return strings.table


cdef over_strings(array, target, masks, factors, Guard guard):
    """Add each string's mean to its factor, or its factor times its image to the `target`.

    Strings that pair the same blocks of the array work on them together, while they are in the
    first-level cache.
    """
    cdef bint single = array.dtype == np.complex64
    cdef const char* entries = <char*>numbers(array, single, array.size, False)
    cdef char* out = NULL if target is None else <char*>numbers(target, single, array.size, True)
    cdef const kernels* loops = best_kernels(single, tuning.vector_bytes)
    cdef Py_ssize_t count = len(masks), first = 0, stop, index
    cdef uint64_t size = array.size, item = array.itemsize, start, far, x, z
    cdef uint64_t block = min(max(tuning.tile_bytes // 32 // item, FEWEST), size)
    cdef const uint64_t* bits = words_of(masks, 2 * count, False)
    cdef double* values = reals(factors, count, True)
    cdef double sign
    cdef uint64_t every = 0
    cdef int ys
    for index in range(2 * count):
        every |= bits[index]
    if size < FEWEST or size & (size - 1) or every >= size:
        raise ValueError("The strings do not fit the vector.")
    with nogil:
        while first < count:
            far, stop, start = bits[2 * first] & -block, first + 1, 0
            while stop < count and (bits[2 * stop] & -block) == far:
                stop += 1
            while start < size and not guard.cancelled:
                # Two partners have the same overlap, so the first counts for both.
                for index in range(first, stop if out or start <= (start ^ far) else first):
                    x, z = bits[2 * index], bits[2 * index + 1]
                    ys, sign = bit_count(x & z), 1 - 2 * parity(start & z)
                    if out:
                        loops.add_string(
                            out + start * item, entries + (start ^ far) * item, block, x % block,
                            z % block, ys % 2, sign * (1 - (ys & 2)) * values[index],
                        )
                    else:
                        sign *= (1 - ((ys + 1) & 2)) * (2 if far else 1)
                        values[index] += sign * loops.overlap(
                            entries + start * item, entries + (start ^ far) * item, block,
                            x % block, z % block, ys % 2,
                        )
                start += block
            first = stop


def pauli_means(array, masks, Guard guard not None):
    """⟨array| P |array⟩ for the Pauli string of each row (x, z) of `masks`, best sorted by x."""
    means = np.zeros(len(masks))
    over_strings(array, None, masks, means, guard)
    return means


def add_paulis(target, array, masks, factors, Guard guard not None):
    """Add Σ factor · P |array⟩ to the `target`, which does not overlap the array."""
    over_strings(array, target, masks, factors, guard)

"""Draw shots from an array of amplitudes: first a chunk of it, then an entry in that chunk."""

from libc.stdint cimport int32_t, int64_t, uint64_t

from qiskit_mpo.runtime._random cimport first_above, key_of, uniform
from qiskit_mpo.runtime._views cimport integers, reals, short_integers, start_of, words_of

import numpy as np


cdef struct Amplitudes:
    const void* entries
    bint single


cdef Amplitudes amplitudes_of(array) except *:
    if array.dtype not in (np.complex128, np.complex64):
        raise ValueError("Amplitudes are complex.")
    cdef int item = array.itemsize
    return Amplitudes(start_of(array, b"df", item, array.size, False), item == 8)


cdef inline double weight(Amplitudes array, size_t index) noexcept nogil:
    cdef const float* narrow = <const float*>array.entries + 2 * index
    cdef const double* wide = <const double*>array.entries + 2 * index
    if array.single:
        return <double>narrow[0] * narrow[0] + <double>narrow[1] * narrow[1]
    return wide[0] * wide[0] + wide[1] * wide[1]


def weigh_chunks(array, out):
    """Write the squared norm of each of `len(out)` equal chunks of `array`."""
    cdef Amplitudes amplitudes = amplitudes_of(array)
    cdef size_t count = len(out), length = array.size // count, chunk, index
    cdef double* sums = reals(out, count, True)
    cdef double total
    with nogil:
        for chunk in range(count):
            total = 0
            for index in range(chunk * length, (chunk + 1) * length):
                total += weight(amplitudes, index)
            sums[chunk] = total


cdef inline uint64_t find(
    Amplitudes array, const double* sums, size_t count, size_t length, double share
) noexcept nogil:
    """The entry at a share of the total weight. It is never one of no weight."""
    cdef double left = share * sums[count - 1], entry_weight
    cdef size_t chunk = first_above(sums, 0, count - 1, left), index, found = chunk * length
    left -= sums[chunk - 1] if chunk else 0
    for index in range(chunk * length, (chunk + 1) * length):
        entry_weight = weight(array, index)
        if entry_weight > 0:
            found, left = index, left - entry_weight
            if left < 0:
                break
    return found


def draw_shots(array, totals, readout, shots, uint64_t seed, uint64_t draw, out, Py_ssize_t first):
    """As `State.sample`. `totals` are the running sums of the chunks' weights.

    Sites beyond the bits of the array's index read as 0.
    """
    cdef Amplitudes amplitudes = amplitudes_of(array)
    cdef Py_ssize_t count = len(shots), readings = len(readout.sites), words = readout.words
    cdef size_t chunks = len(totals), length = array.size // chunks
    cdef const double* sums = reals(totals, chunks, False)
    cdef const int64_t* ids = integers(shots, count, False)
    cdef const int32_t* sites = short_integers(readout.sites, readings, False)
    cdef const int32_t* clbits = short_integers(readout.clbits, readings, False)
    cdef const double* errors = NULL
    cdef uint64_t* rows = words_of(out, len(out) * words, True)
    cdef uint64_t* row
    cdef uint64_t key, index, bit
    cdef bint fits = length > 0
    cdef Py_ssize_t height = len(out), shot, k
    if readout.errors is not None:
        errors = reals(readout.errors, 2 * readings, False)
    for k in range(readings):
        fits &= sites[k] >= 0 and 0 <= clbits[k] < 64 * words
    for shot in range(count):
        fits &= 0 <= ids[shot] - first < height
    if not fits:
        raise ValueError("A site, a clbit or the row of a shot does not exist.")
    with nogil:
        for shot in range(count):
            key, row = key_of(seed, ids[shot]), rows + (ids[shot] - first) * words
            index = find(amplitudes, sums, chunks, length, uniform(key, draw))
            for k in range(readings):
                bit = (index >> min(sites[k], 63)) & 1
                if errors != NULL:
                    bit ^= uniform(key, draw + 1 + k) < errors[2 * k + bit]
                row[clbits[k] >> 6] |= bit << (clbits[k] & 63)

"""The gates of a program as small matrices and factors: what the tape is to the chain.

A script of depth 1 is for a vector: one bit of the index for each site, and complex entries. One of
depth 2 is for a density matrix: two bits for each site, which spell I, X, Z or Y, and real entries.
"""

cimport cython
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from qiskit_mpo.runtime._arrays cimport conj, cplx, grow, make, parity
from qiskit_mpo.runtime._views cimport complexes, reals

import numpy as np

cdef cplx[4] POWERS_OF_I = [1, make(0, 1), -1, make(0, -1)]


cdef struct Pauli:
    # It takes |c⟩ to phase · (−1)^(c · z) |c ⊕ x⟩.
    int x, z
    cplx phase


cdef inline Pauli pauli_of(int digits, int count) noexcept nogil:
    cdef int x = 0, z = 0, ys = 0, k
    for k in range(count):
        x |= ((digits >> (2 * k)) & 1) << k
        z |= ((digits >> (2 * k + 1)) & 1) << k
        ys += ((digits >> (2 * k)) & 3) == 3
    return Pauli(x, z, POWERS_OF_I[ys % 4])


cdef void add_transfer(double* out, const cplx* matrix, int count) noexcept nogil:
    """Add what ρ → MρM† does to the Pauli coefficients of up to three sites."""
    cdef int size = 1 << count, source, target, row, col, k
    cdef Pauli[64] paulis
    cdef cplx[64] image
    cdef cplx total, term
    cdef Pauli* p
    for source in range(size * size):
        paulis[source] = pauli_of(source, count)
    for source in range(size * size):
        p = &paulis[source]
        for row in range(size):
            for col in range(size):
                total = 0
                for k in range(size):
                    term = matrix[row * size + (k ^ p.x)] * conj(matrix[col * size + k])
                    total = total - term if parity(k & p.z) else total + term
                image[row * size + col] = total * p.phase
        for target in range(size * size):
            p, total = &paulis[target], 0
            for k in range(size):
                term = image[k * size + (k ^ p.x)]
                total = total - term if parity(k & p.z) else total + term
            out[target * size * size + source] += (total * p.phase).real / size


def transfer_matrix(operators):
    """The real matrix by which Kraus operators on up to three sites act on Pauli coefficients."""
    operators = np.ascontiguousarray(operators, dtype=complex)
    cdef int size = operators.shape[1], count = {2: 1, 4: 2, 8: 3}[size], k
    cdef const cplx* entries = complexes(operators, len(operators) * size * size, False)
    result = np.zeros((size * size, size * size))
    cdef double* out = reals(result, size * size * size * size, True)
    for k in range(len(operators)):
        add_transfer(out, entries + k * size * size, count)
    return result


@cython.final
cdef class Script:
    """Acts on `sites` sites. `widest` is the most bits that one of its matrices acts on."""

    def __cinit__(self, int sites, int depth):
        if depth not in (1, 2) or not 0 <= sites * depth <= 60:
            raise ValueError("A script has the depth 1 or 2, and at most 60 bits.")
        self.sites, self.depth = sites, depth

    def __dealloc__(self):
        free(self.acts)
        free(self.values)

    def __len__(self):
        return self.size

    @property
    def nbytes(self):
        return self.value_count * sizeof(double)

    cdef size_t doubles(self, int count) noexcept nogil:
        """The length of a matrix on `count` sites."""
        return (2 if self.depth == 1 else 1) << (2 * count * self.depth)

    cdef double* add(self, Act act, size_t values) except NULL nogil:
        """Append an act and return its values, all 0. The pointer holds until the next call."""
        grow(&self.acts, &self.act_room, self.size + 1, sizeof(Act))
        grow(&self.values, &self.value_room, self.value_count + values, sizeof(double))
        act.offset = self.value_count
        self.acts[self.size] = act
        self.size += 1
        self.value_count += values
        self.widest = max(self.widest, act.count * self.depth)
        return <double*>memset(self.values + act.offset, 0, values * sizeof(double))

    cdef double* add_dense(self, const int* sites, int count) except NULL nogil:
        cdef Act act
        cdef int k
        act.kind, act.count, act.mask, act.value = DENSE, count, 0, 0
        for k in range(count):
            if count * self.depth > MOST_BITS or not 0 <= sites[k] < self.sites or (
                (act.mask >> sites[k]) & 1
            ):
                with gil:
                    raise ValueError("A matrix needs a few different sites of the script.")
            act.sites[k] = sites[k]
            act.mask |= <uint64_t>1 << sites[k]
        return self.add(act, self.doubles(count))

    cdef int add_factor(self, uint64_t mask, uint64_t value, cplx factor) except -1 nogil:
        cdef Act act
        act.kind, act.count, act.mask, act.value = FACTOR, 0, mask, value
        (<cplx*>self.add(act, 2))[0] = factor
        return 0

    cdef int add_gate(self, const cplx* matrix, const int* sites, int count) except -1 nogil:
        cdef double* values = self.add_dense(sites, count)
        if self.depth == 1:
            memcpy(values, matrix, self.doubles(count) * sizeof(double))
        else:
            add_transfer(values, matrix, count)
        return 0

    def append(self, matrix, sites, bint is_transfer=False):
        """Add a complex matrix or, at depth 2, a real one that `is_transfer` already."""
        cdef int[MOST_BITS] pins
        cdef int count = len(sites), k
        if not 0 < count * self.depth <= MOST_BITS or (is_transfer and self.depth == 1):
            raise ValueError("The script has no room for this matrix.")
        for k in range(count):
            pins[k] = sites[k]
        if is_transfer:
            memcpy(
                self.add_dense(pins, count), reals(matrix, self.doubles(count), False),
                self.doubles(count) * sizeof(double),
            )
        else:
            matrix = np.ascontiguousarray(matrix, dtype=complex)
            self.add_gate(complexes(matrix, 1 << (2 * count), False), pins, count)

    def beginning(self, size_t count):
        """Bytes that are equal for two scripts if their first `count` acts are."""
        cdef size_t index, end = self.acts[count].offset if count < self.size else self.value_count
        cdef int k
        shapes = [
            (
                self.acts[index].mask, self.acts[index].value,
                [self.acts[index].sites[k] for k in range(self.acts[index].count)],
            )
            for index in range(min(count, self.size))
        ]
        return shapes, (<char*>self.values)[:end * sizeof(double)] if end else b""

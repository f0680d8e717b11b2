"""Multiply the acts of a script into few matrices on one and two sites.

A matrix on k sites costs 2^k for each entry of a vector, so two overlapping ones on two sites cost
what their product on three would. Wider products therefore gain nothing and are not formed.
"""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from qiskit_mpo.operators._script cimport DENSE, FACTOR, Act, Script
from qiskit_mpo.runtime._arrays cimport add_scaled, bit_count, cplx, lowest_bit

cdef enum:
    NONE = -1


cdef struct Site:
    # The product of the matrices on this site alone that are not written yet, if it `is_turned`.
    double[16] pending
    bint is_turned
    # The last act on the site, if that is a matrix on two sites.
    Py_ssize_t last


@cython.final
cdef class Fuser:
    cdef Script out
    cdef Site[64] sites
    # The values of one digit of an index, and the doubles in one entry.
    cdef int base, parts

    def __cinit__(self, Script script):
        cdef int site
        self.out = Script(script.sites, script.depth)
        self.base, self.parts = 1 << script.depth, 3 - script.depth
        for site in range(64):
            self.sites[site].last = NONE

    cdef void multiply(
        self, double* matrix, int size, const double* gate, int gate_size, int low, int high
    ) noexcept nogil:
        """Let `gate` follow `matrix`, on the digits whose strides are `low` and `high`."""
        cdef double[256] before
        cdef int length = size * self.parts, base = self.base, row, rest, gate_row, col, k
        cdef const double* source
        cdef const double* entry
        cdef double* target
        memcpy(before, matrix, size * length * sizeof(double))
        memset(matrix, 0, size * length * sizeof(double))
        for row in range(size):
            gate_row, target = row // low % base, matrix + row * length
            if gate_size > base:
                gate_row += base * (row // high % base)
            rest = row - gate_row % base * low - gate_row // base * high
            for col in range(gate_size):
                entry = gate + (gate_row * gate_size + col) * self.parts
                if entry[0] == 0 and entry[self.parts - 1] == 0:
                    continue
                source = before + (rest + col % base * low + col // base * high) * length
                if self.parts == 2:
                    add_scaled(<cplx*>target, <cplx*>source, size, (<cplx*>entry)[0])
                else:
                    for k in range(size):
                        target[k] += entry[0] * source[k]

    cdef void absorb(self, Py_ssize_t index, int site) noexcept nogil:
        """Move the pending matrix of a site to the end of an act on two sites."""
        cdef Act* act = &self.out.acts[index]
        cdef int base = self.base
        if self.sites[site].is_turned:
            self.sites[site].is_turned = False
            self.multiply(
                self.out.values + act.offset, base * base, self.sites[site].pending, base,
                1 if act.sites[0] == site else base, 0,
            )

    cdef void settle(self, int site) noexcept nogil:
        if self.sites[site].last != NONE:
            self.absorb(self.sites[site].last, site)

    cdef int flush(self, uint64_t mask) except -1 nogil:
        """Write all that is held back for these sites."""
        cdef int site
        while mask:
            site, mask = lowest_bit(mask), mask & (mask - 1)
            self.settle(site)
            if self.sites[site].is_turned:
                memcpy(
                    self.out.add_dense(&site, 1), self.sites[site].pending,
                    self.out.doubles(1) * sizeof(double),
                )
            self.sites[site].is_turned, self.sites[site].last = False, NONE
        return 0

    cdef void turn(self, int site, const double* gate) noexcept nogil:
        cdef Site* entry = &self.sites[site]
        if entry.is_turned:
            self.multiply(entry.pending, self.base, gate, self.base, 1, 0)
        else:
            memcpy(entry.pending, gate, self.out.doubles(1) * sizeof(double))
        entry.is_turned = True

    cdef int join(self, int low, int high, const double* gate) except -1 nogil:
        cdef Py_ssize_t index = self.sites[low].last
        cdef int[2] pins = [low, high]
        cdef int base = self.base, size = base * base, k
        cdef double* values
        self.settle(low)
        self.settle(high)
        if index == NONE or index != self.sites[high].last:
            index, values = self.out.size, self.out.add_dense(pins, 2)
            for k in range(size):
                values[k * (size + 1) * self.parts] = 1
            self.sites[low].last = self.sites[high].last = index
            self.absorb(index, low)
            self.absorb(index, high)
        k = 1 if self.out.acts[index].sites[0] == low else base
        values = self.out.values + self.out.acts[index].offset
        self.multiply(values, size, gate, size, k, base // k)
        return 0

    cdef int joins_for_free(self, const Act* act, const cplx* factor) except -1 nogil:
        """Make a matrix of a factor on two sites if there is, or would be, one on both anyway."""
        cdef int low = lowest_bit(act.mask), high = lowest_bit(act.mask & (act.mask - 1))
        cdef cplx[16] gate
        self.settle(low)
        self.settle(high)
        if not (self.sites[low].is_turned and self.sites[high].is_turned) and (
            self.sites[low].last == NONE or self.sites[low].last != self.sites[high].last
        ):
            return False
        memset(gate, 0, sizeof(gate))
        gate[0] = gate[5] = gate[10] = gate[15] = 1
        gate[5 * (((act.value >> low) & 1) + 2 * ((act.value >> high) & 1))] = factor[0]
        self.join(low, high, <double*>gate)
        return True

    cdef int take(self, const Act* act, const double* values) except -1 nogil:
        cdef size_t length = 2 if act.kind == FACTOR else self.out.doubles(act.count)
        if act.kind == DENSE and act.count == 1:
            self.turn(act.sites[0], values)
        elif act.kind == DENSE and act.count == 2:
            self.join(act.sites[0], act.sites[1], values)
        elif bit_count(act.mask) != 2 or not self.joins_for_free(act, <const cplx*>values):
            self.flush(act.mask)
            memcpy(self.out.add(act[0], length), values, length * sizeof(double))
        return 0


def fused(Script script not None, size_t start, size_t stop):
    """A script that does what the acts from `start` to `stop` do."""
    cdef Fuser fuser = Fuser(script)
    cdef size_t index
    with nogil:
        for index in range(start, min(stop, script.size)):
            fuser.take(&script.acts[index], script.values + script.acts[index].offset)
        fuser.flush((<uint64_t>1 << script.sites) - 1)
    return fuser.out

"""The product of groups as one MPO, compressed only where bond vectors are linearly dependent.

Operators are never orthonormalised or cut by weight: in the Frobenius norm a gate with 60
controls is the identity to 18 digits. Instead a subset of the bond vectors is kept as it is and
the others are written in terms of it, so a rare branch keeps entries as large as a common one.
"""

cimport cython
from libc.math cimport frexp, ldexp
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from qiskit_mpo.linalg._gemm cimport matmul
from qiskit_mpo.runtime._arrays cimport LEFT, RIGHT, abs2, add_scaled, cplx, scale, weight_of
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.linalg._split cimport Splitter
from ._tape cimport Entry, Group, Tape
from qiskit_mpo.runtime._tuning cimport SCREENED_PRODUCT, note, tuning
from qiskit_mpo.runtime._views cimport filled

import numpy as np

# A bond vector this close to the span of the others differs from it by rounding alone.
DEPENDENCE = 2e-13
# A smaller share of the weight is no overlap. Left in, it would couple terms that are apart, and
# grow with every compression.
cdef double ROUNDING = 1e-29
# The two sides of a bond vector are evened out once their weights differ by this factor.
cdef double IMBALANCE = 256

cdef cplx[4] IDENTITY = [1, 0, 0, 1]


cdef int multiply_cores(
    Guard guard, Slot* out, const cplx* later, int later_left, int later_right, const Slot* earlier
) except -1 nogil:
    """The core of later · earlier. No `later` means the identity with its bond passing through."""
    cdef size_t left = max(earlier.left, 1), right = earlier.right if earlier.left else 1
    cdef const cplx* values = earlier.buffer.data if earlier.left else IDENTITY
    cdef size_t a, b, bits, front, source, bit
    cdef cplx value
    guard.reserve(&out.buffer, 4 * later_left * left * later_right * right)
    out.left, out.right = later_left * left, later_right * right
    memset(out.buffer.data, 0, 4 * <size_t>out.left * out.right * sizeof(cplx))
    for a in range(<size_t>later_left):
        for bits in range(4):
            for b in range(<size_t>later_right):
                if later != NULL:
                    value = later[(4 * a + bits) * later_right + b]
                else:
                    value = IDENTITY[bits] if a == b else 0
                if value.real == 0 and value.imag == 0:
                    continue
                for front in range(left):
                    for bit in range(2):
                        source = 4 * front + 2 * (bits % 2) + bit
                        add_scaled(
                            out.buffer.data + b * right
                            + (4 * (a * left + front) + 2 * (bits // 2) + bit) * out.right,
                            values + source * right, right, value,
                        )
    return guard.spend(100 + 8.0 * out.left * out.right)


cdef inline void transpose(cplx* out, const cplx* matrix, size_t rows, size_t cols) noexcept nogil:
    cdef size_t row, col
    for row in range(rows):
        for col in range(cols):
            out[col * rows + row] = matrix[row * cols + col]


cdef void solve_for_pivots(Splitter splitter, int rows, cplx* triangle) noexcept nogil:
    """Rewrite the factor from the orthonormal basis to the basis of the pivot rows themselves."""
    cdef size_t rank = splitter.rank, row
    cdef cplx* line
    cdef Py_ssize_t k
    for row in range(rank):
        memcpy(
            triangle + row * rank, splitter.factor.data + splitter.pivots[row] * rank,
            rank * sizeof(cplx),
        )
    for row in range(<size_t>rows):
        line = splitter.factor.data + splitter.pivots[row] * rank
        if row < rank:
            memset(line, 0, rank * sizeof(cplx))
            line[row] = 1
            continue
        for k in range(rank - 1, -1, -1):
            if abs2(line[k]) < ROUNDING * splitter.total:
                line[k] = 0
            line[k] = line[k] * (1 / triangle[k * rank + k].real)
            add_scaled(line, triangle + k * rank, k, -line[k])


cdef void even_out(Slot* first, Slot* second) noexcept nogil:
    """Scale each vector of the bond between two cores by a power of 2, to even out its sides."""
    cdef size_t bond = first.right, length = 4 * <size_t>second.right, k, row
    cdef double before, after
    cdef int low, high
    for k in range(bond):
        before = 0
        for row in range(4 * <size_t>first.left):
            before += abs2(first.buffer.data[row * bond + k])
        after = weight_of(second.buffer.data + k * length, length)
        if min(before, after) > 0 and max(before, after) > IMBALANCE * min(before, after):
            frexp(before, &low)
            frexp(after, &high)
            scale(second.buffer.data + k * length, length, ldexp(1, (low - high) // 4))
            for row in range(4 * <size_t>first.left):
                scale(first.buffer.data + row * bond + k, 1, ldexp(1, -((low - high) // 4)))


@cython.final
@cython.no_gc_clear
cdef class Product:
    """An MPO on `sites` sites, at first the identity. A factor is first proposed, then accepted.

    With `rescales`, the two sides of each bond vector are kept alike in size, as they would drift
    apart over many factors.
    """

    def __cinit__(
        self, int sites, Guard guard not None, double tolerance=DEPENDENCE, bint rescales=True
    ):
        if sites < 1:
            raise ValueError("An operator needs at least one site.")
        self.guard = guard
        self.splitter = Splitter(guard)
        self.tolerance, self.rescales = tolerance * tolerance, rescales
        self.slots = <Slot*>calloc(2 * <size_t>sites, sizeof(Slot))
        if self.slots == NULL:
            raise MemoryError()
        self.trial = self.slots + sites
        self.sites, self.low, self.high = sites, sites, -1

    def __dealloc__(self):
        cdef int index
        if self.guard is not None:
            for index in range(2 * self.sites):
                self.guard.release(&self.slots[index].buffer)
            self.guard.release(&self.scratch)
        free(self.slots)

    cdef int rank_after(self, int site) noexcept nogil:
        return self.slots[site].right if self.slots[site].left else 1

    cdef int propose(self, Tape tape, const Group* group) except -1 nogil:
        """Put group · product on the group's window into `trial`, compressed.

        A unitary group leaves the ranks outside its window as they are.
        """
        cdef Entry* entry = &tape.entries[group.first]
        cdef bint overlaps = False
        cdef int site
        for site in range(group.low, group.high + 1):
            overlaps |= self.slots[site].left > 0
            if site == entry.site:
                multiply_cores(
                    self.guard, &self.trial[site], tape.values + entry.offset, entry.left,
                    entry.right, &self.slots[site],
                )
                entry += 1
            else:
                multiply_cores(
                    self.guard, &self.trial[site], NULL, entry.left, entry.left, &self.slots[site]
                )
        if overlaps and group.rank > 1:
            self.compress(group.low, group.high)
        return 0

    cdef void accept(self, int low, int high) noexcept nogil:
        cdef int site
        for site in range(low, high + 1):
            self.trial[site].joined = self.slots[site].joined or site < high
            self.slots[site], self.trial[site] = self.trial[site], self.slots[site]
        self.low, self.high = min(self.low, low), max(self.high, high)

    cdef int flush(self, Tape tape, int gap) except -1 nogil:
        """Move the product to `tape`, and start anew. A gap over `gap` cuts ends a group."""
        cdef Slot* slot
        cdef int site, reach = self.sites
        for site in range(self.low, self.high + 1):
            slot = &self.slots[site]
            if slot.left:
                if site > reach:
                    tape.close_group()
                memcpy(
                    tape.add_core(site, slot.left, slot.right), slot.buffer.data,
                    4 * <size_t>slot.left * slot.right * sizeof(cplx),
                )
                reach = self.sites if slot.joined else site + gap
        tape.close_group()
        self.clear()
        return 0

    cdef void clear(self) noexcept nogil:
        cdef int site
        for site in range(self.low, self.high + 1):
            self.slots[site].left, self.slots[site].joined = 0, False
        self.low, self.high = self.sites, -1

    cdef int compress(self, int low, int high) except -1 nogil:
        cdef int site
        for site in range(low, high):
            self.reduce(site, RIGHT)
        for site in range(high, low, -1):
            self.reduce(site, LEFT)
            if self.rescales:
                even_out(&self.trial[site - 1], &self.trial[site])
        return 0

    cdef int reduce(self, int site, int direction) except -1 nogil:
        """Drop the dependent vectors of a trial core's bond on the side of `direction`."""
        cdef Slot* slot = &self.trial[site]
        cdef Slot* other = slot + direction
        cdef size_t rows = slot.left if direction == LEFT else slot.right
        cdef size_t cols = 4 * <size_t>(slot.right if direction == LEFT else slot.left)
        cdef size_t length = 4 * <size_t>(other.left if direction == LEFT else other.right)
        cdef size_t rank, k
        if rows == 1:
            return 0
        self.guard.reserve(&self.scratch, rows * (2 * cols + length + rows))
        cdef cplx* vectors = self.scratch.data
        cdef cplx* spare = vectors + rows * cols
        if direction == LEFT:
            memcpy(vectors, slot.buffer.data, rows * cols * sizeof(cplx))
        else:
            transpose(vectors, slot.buffer.data, cols, rows)
        if <size_t>tuning.screen_from <= rows <= cols:
            note(SCREENED_PRODUCT)
            memcpy(spare, vectors, rows * cols * sizeof(cplx))
            self.splitter.householder(spare, rows, cols)
            if self.splitter.is_full_rank(self.tolerance):
                return 0
        memcpy(spare, vectors, rows * cols * sizeof(cplx))
        self.splitter.pivoted(spare, rows, cols, self.tolerance)
        rank = self.splitter.rank
        if rank == rows:
            return 0
        if rank == 0:
            rank = 1
            memset(self.splitter.factor.data, 0, rows * sizeof(cplx))
        solve_for_pivots(self.splitter, rows, spare)
        for k in range(rank):
            memcpy(spare + k * cols, vectors + self.splitter.pivots[k] * cols, cols * sizeof(cplx))
        if direction == LEFT:
            memcpy(slot.buffer.data, spare, rank * cols * sizeof(cplx))
            matmul(spare, other.buffer.data, self.splitter.factor.data, length, rows, rank)
            slot.left = other.right = rank
        else:
            transpose(slot.buffer.data, spare, rank, cols)
            transpose(spare + rank * length, self.splitter.factor.data, rows, rank)
            matmul(spare, spare + rank * length, other.buffer.data, rank, rows, length)
            slot.right = other.left = rank
        memcpy(other.buffer.data, spare, rank * length * sizeof(cplx))
        return 0

    def multiply(self, Tape tape not None):
        """Multiply every group of `tape` on from the left, the first group first."""
        cdef Group* group
        cdef size_t index
        cdef int site
        if tape.sites != self.sites:
            raise ValueError("The tape does not fit the operator.")
        with nogil:
            for index in range(tape.size):
                group = &tape.groups[index]
                self.propose(tape, group)
                self.accept(group.low, group.high)
                for site in range(group.low, group.high):
                    self.guard.bond = max(self.guard.bond, self.slots[site].right)
                    self.guard.release(&self.trial[site].buffer)

    def minimise(self):
        """Compress the whole operator."""
        cdef int site
        with nogil:
            for site in range(self.sites):
                multiply_cores(self.guard, &self.trial[site], NULL, 1, 1, &self.slots[site])
            self.compress(0, self.sites - 1)
            self.accept(0, self.sites - 1)

    def cores(self):
        """Copies of all cores."""
        cdef Slot* slot
        cdef int site
        cores = []
        for site in range(self.sites):
            slot = &self.slots[site]
            if slot.left:
                shape = slot.left, 2, 2, slot.right
                cores.append(filled(np.empty(shape, complex), slot.buffer.data))
            else:
                cores.append(np.eye(2, dtype=complex).reshape(1, 2, 2, 1))
        return cores

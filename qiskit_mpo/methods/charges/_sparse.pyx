"""A chain whose bond vectors have labels, so that its cores fall into blocks.

A bond's label is the sum of those of the bits to its left. It applies an MPO as `_sweep.pyx` does.
"""

cimport cython
from libc.math cimport asin, log1p, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from qiskit_mpo.linalg._transpose cimport transpose
from qiskit_mpo.runtime._arrays cimport LEFT, RIGHT, cplx
from qiskit_mpo.runtime._guard cimport Buffer, Guard
from qiskit_mpo.runtime._views cimport complexes
from qiskit_mpo.states.chain._chain cimport Chain
from ._sectors cimport (
    EXACT, KEEP, MOST_RANK, TRUNCATE, WHOLE, Block, Blocks, Mode, Sectors, add_block,
)

import numpy as np

cdef enum:
    # The entries of an operator's core, with its bonds padded.
    CORE = 4 * MOST_RANK * MOST_RANK

# Under this threshold, one pivoted QR keeps hardly more than two would.
cdef double ONE_PASS = 1e-13
# The share of a truncation's loss that the first of two QRs may take.
cdef double FIRST_SHARE = 0.1

_IDENTITY = np.einsum("ab,st->astb", np.eye(MOST_RANK), np.eye(2)).astype(complex, order="C")
cdef const cplx* IDENTITY = complexes(_IDENTITY, CORE, False)


cdef struct Site:
    Blocks core
    # The label of its bit 0, and what a cap last cost on the cut to its left.
    uint64_t label
    double cap_loss


@cython.final
@cython.no_gc_clear
cdef class SparseChain:
    """It starts in |0…0⟩, with one of the `labels` on each site."""

    cdef Site* all
    cdef Blocks carry
    cdef Buffer spare
    cdef Sectors sectors
    cdef Guard guard
    cdef int sites, groups
    cdef double angle, discarded
    cdef readonly int centre, peak_bond
    cdef readonly double log_fidelity

    def __cinit__(self, labels, engine):
        cdef uint64_t total = 0
        cdef Site* entry
        cdef int site
        self.guard, self.sectors, self.peak_bond = engine.guard, Sectors(engine), 1
        self.all = <Site*>calloc(len(labels), sizeof(Site))
        if self.all == NULL:
            raise MemoryError()
        self.sites = len(labels)
        for site in range(self.sites):
            entry = &self.all[site]
            entry.label, entry.core.facing = <int64_t>labels[site], RIGHT
            add_block(&entry.core, Block(total + entry.label, total, 0, 1, 1, 0))
            self.guard.reserve(&entry.core.buffer, 1)
            entry.core.buffer.data[0], total = 1, total + entry.label

    def __dealloc__(self):
        cdef int site
        for site in range(self.sites):
            free(self.all[site].core.items)
            self.guard.release(&self.all[site].core.buffer)
        if self.guard is not None:
            self.guard.release(&self.carry.buffer)
            self.guard.release(&self.spare)
        free(self.carry.items)
        free(self.all)

    cdef Blocks* face(self, int site, int direction) except NULL nogil:
        cdef Blocks* core = &self.all[site].core
        cdef Block* block
        cdef size_t index, size
        if core.facing == direction:
            return core
        for index in range(core.count):
            block = &core.items[index]
            if not core.is_unit:
                size = <size_t>block.rows * block.cols
                self.guard.reserve(&self.spare, max(size, self.spare.capacity))
                memcpy(self.spare.data, core.buffer.data + block.offset, size * sizeof(cplx))
                transpose(core.buffer.data + block.offset, self.spare.data, block.rows, block.cols)
            block.ahead, block.behind = block.behind, block.ahead
            block.rows, block.cols = block.cols, block.rows
        core.facing = direction
        return core

    cdef int gather(self, int site, int direction, const cplx* values) except -1 nogil:
        """The carry is taken in, if the last step left one."""
        cdef uint64_t label = self.all[site].label * <uint64_t><int64_t>direction
        cdef Blocks* carry = &self.carry if self.carry.count else NULL
        return self.sectors.gather(self.face(site, direction), carry, values, label)

    cdef int step(self, int site, int direction, const cplx* values, Mode mode) except -1 nogil:
        self.gather(site, direction, values)
        self.sectors.solve(mode, 0, False)
        return self.sectors.pack(&self.all[site].core, &self.carry)

    cdef int truncate(self, int site, int direction, double threshold, int cap) except -1 nogil:
        cdef Site* cut = &self.all[site + 1 if direction == RIGHT else site]
        cdef bint is_graded = threshold > ONE_PASS
        cdef size_t index
        cdef int most = 0
        self.gather(site, direction, IDENTITY)
        for index in range(self.sectors.count):
            most += min(self.sectors.sectors[index].rows, self.sectors.sectors[index].cols)
        is_graded |= most > cap
        self.sectors.solve(TRUNCATE, FIRST_SHARE * max(threshold, cut.cap_loss), is_graded)
        cdef bint is_capped = self.sectors.select(threshold, cap)
        if not self.sectors.bond:
            with gil:
                raise ZeroDivisionError("The state is zero or not finite.")
        self.note_loss(self.sectors.dropped / self.sectors.total)
        cut.cap_loss = self.sectors.dropped if is_capped else 0
        self.peak_bond = max(self.peak_bond, self.sectors.bond)
        self.guard.bond = max(self.guard.bond, self.sectors.bond)
        return self.sectors.pack(&self.all[site].core, &self.carry)

    cdef void note_loss(self, double loss) noexcept nogil:
        self.log_fidelity += log1p(-min(loss, 1.0))
        self.angle += asin(sqrt(min(loss, 1.0)))
        self.discarded += loss

    cdef int walk(self, int site) except 0 nogil:
        """Move the centre to a site, but leave its share in the carry. Returns the direction."""
        cdef int direction = RIGHT if site > self.centre else LEFT
        while self.centre != site:
            self.step(self.centre, direction, IDENTITY, EXACT)
            self.centre += direction
        return direction

    def apply(self, sites, cores, labels, double leak, double threshold, int max_bond):
        """Multiply from the first of the `sites` to the last, and truncate on the way back.

        The sites then have the `labels`. Returns the nanoseconds that it took.
        """
        cdef int count = len(sites), first = sites[0], last = sites[count - 1], k, site
        cdef int direction = RIGHT if last > first else LEFT
        cdef int[3] places
        cdef int64_t[3] new_labels
        if count > 3 or not 0 <= min(sites) <= max(sites) < self.sites or max_bond < 1 or (
            list(sites) != sorted(set(sites))[::direction]
        ):
            raise ValueError("These are not up to three sites of the chain, in order.")
        cdef const cplx* values = complexes(cores, count * CORE, False)
        for k in range(count):
            places[k], new_labels[k] = sites[k], labels[k]
        self.sectors.work, self.groups, k = 0, self.groups + 1, 0
        site = min(max(self.centre, min(first, last)), max(first, last))
        # On a short window, the way back costs less than splitting what is not yet of low rank.
        cdef Mode mode = WHOLE if (last - first) * direction <= 2 else EXACT
        cdef Mode site_mode
        with nogil:
            if self.walk(site) != direction and self.carry.count:
                self.step(site, -direction, IDENTITY, KEEP)
            site = first
            while k < count:
                site_mode = KEEP if site == last else mode
                if site == places[k]:
                    self.all[site].label = new_labels[k]
                    self.step(site, direction, values + k * CORE, site_mode)
                    k += 1
                else:
                    self.step(site, direction, IDENTITY, site_mode)
                site += direction
            self.centre = last
            while self.centre != first:
                self.truncate(self.centre, -direction, threshold, max_bond)
                self.centre -= direction
            self.step(first, -direction, IDENTITY, KEEP)
            self.note_loss(leak)
        return self.sectors.work

    def settle(self):
        """Make it ready to be written."""
        with nogil:
            # Sectors that a truncation has emptied are still in the cores further away.
            self.walk(self.sites - 1)
            self.step(self.centre, RIGHT, IDENTITY, KEEP)
            self.walk(0)
            self.step(0, LEFT, IDENTITY, KEEP)

    def write(self, Chain chain not None):
        """Make a plain chain the same state, with the same losses. This one stays as it is."""
        cdef Blocks* blocks
        cdef const Block* block
        cdef Py_ssize_t row, left, right, lefts, rights = 1
        cdef size_t index
        cdef int site
        if chain.sites != self.sites or any(
            [self.all[site].core.facing != LEFT for site in range(self.sites)]
        ):
            raise ValueError("The chains differ in length, or this one is not settled.")
        behind = {self.all[self.sites - 1].core.items[0].behind: 0}
        for site in reversed(range(self.sites)):
            blocks, ahead, lefts = &self.all[site].core, {}, 0
            for index in range(blocks.count):
                if blocks.items[index].ahead not in ahead:
                    ahead[blocks.items[index].ahead] = lefts
                    lefts += blocks.items[index].rows
            core = &chain.cores[site]
            chain.guard.reserve(&core.buffer, 2 * lefts * rights)
            memset(core.buffer.data, 0, 2 * lefts * rights * sizeof(cplx))
            core.ahead, core.behind, core.facing = lefts, rights, LEFT
            for index in range(blocks.count):
                block = &blocks.items[index]
                left, right = ahead[block.ahead], behind[block.behind]
                for row in range(block.rows):
                    memcpy(
                        core.buffer.data + (2 * (left + row) + block.index) * rights + right,
                        blocks.buffer.data + block.offset + row * block.cols,
                        block.cols * sizeof(cplx),
                    )
            chain.guard.spend(10.0 * lefts * rights)
            behind, rights = ahead, lefts
        chain.centre, chain.groups = 0, self.groups
        chain.log_fidelity, chain.angle = self.log_fidelity, self.angle
        chain.discarded = self.discarded
        chain.note_bond(self.peak_bond)
        chain.rescale()

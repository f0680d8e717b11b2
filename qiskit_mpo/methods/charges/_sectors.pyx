"""One step along a block-sparse chain: multiply a core, and split it sector by sector.

Two pivoted QRs, one from each side, stand in for the SVD (Stewart's QLP). They find nearly the same
weights at a fraction of the cost, and what they drop is known all the same.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from qiskit_mpo.linalg._gemm cimport convert, gemm, matmul
from qiskit_mpo.linalg._site cimport add_rows
from qiskit_mpo.linalg._split cimport Splitter
from qiskit_mpo.linalg._transpose cimport transpose
from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, grow, scale, weight_of
from qiskit_mpo.runtime._guard cimport Buffer, Guard
from qiskit_mpo.runtime._tuning cimport tuning

from qiskit_mpo.runtime._tuning import TUNING
from qiskit_mpo.runtime.engine import balanced

# Relative weights below this are rounding noise.
cdef double ROUNDING = 1e-28
# From this relative tolerance on, the first QR may search in single precision. The loss is then
# measured as a difference of weights.
cdef double SINGLE_FROM = 1e-12
# The nanoseconds of a sector, of an entry, and of an entry for each vector that is found.
cdef double PER_SECTOR = 400, PER_ENTRY = 6, PER_PRODUCT = 0.25


cdef Block* add_block(Blocks* blocks, Block block) except NULL nogil:
    """Its entries follow those of the last one."""
    grow(&blocks.items, &blocks.room, blocks.count + 1, sizeof(Block))
    cdef Block last = blocks.items[blocks.count - 1] if blocks.count else Block(0, 0, 0, 0, 0, 0)
    block.offset = last.offset + <size_t>last.rows * last.cols
    blocks.items[blocks.count] = block
    blocks.count += 1
    return &blocks.items[blocks.count - 1]


cdef inline double cost_of(const Sector* own, Mode mode) noexcept nogil:
    cdef double passes = 0.3 if mode < EXACT else 1 if mode == EXACT else 2
    return PER_SECTOR + <double>own.rows * own.cols * (
        PER_ENTRY + PER_PRODUCT * passes * min(own.rows, own.cols)
    )


cdef inline int enter(Part* part, uint64_t label, int size, int* total) except -1 nogil:
    if not part.size:
        part[0] = Part(label, total[0], size)
        total[0] += size
    elif part.label != label or part.size != size:
        with gil:
            raise ValueError("An operator does not conserve the charges.")
    return 0


@cython.final
@cython.no_gc_clear
cdef class Worker:
    """What one thread needs for the sectors that have its `number`."""

    cdef Guard guard
    cdef Splitter splitter
    cdef Buffer scratch
    cdef Sectors owner
    cdef int number

    def __cinit__(self, int number):
        self.guard, self.number = Guard(INFINITY), number
        self.splitter = Splitter(self.guard)

    def __dealloc__(self):
        free(self.scratch.data)

    def __call__(self):
        with nogil:
            self.take(self.owner)

    cdef int take(self, Sectors all) except -1 nogil:
        cdef Sector* own
        cdef size_t index, size
        for index in range(all.count):
            own = &all.sectors[index]
            if own.worker != self.number or all.guard.cancelled:
                continue
            size = <size_t>own.rows * own.cols
            self.guard.reserve(&self.scratch, max(self.scratch.capacity, size))
            self.build(own, all.terms)
            if all.mode < EXACT:
                own.found = own.cols if all.mode == WHOLE else own.rows
            elif all.mode == EXACT:
                self.split(own, ROUNDING)
            elif own.total <= all.tolerance:
                own.found, own.dropped = 0, own.total
            elif all.is_graded:
                self.split_twice(own, max(all.tolerance / own.total, ROUNDING))
            else:
                self.split(own, max(all.tolerance / own.total, ROUNDING))
            if all.mode == TRUNCATE:
                self.weigh(own)
            own.rank = own.found
        return 0

    cdef void build(self, Sector* own, const Term* terms) noexcept nogil:
        cdef const Term* term
        cdef const cplx* product
        cdef Part rows, cols
        cdef int index = own.last_term
        memset(own.matrix, 0, <size_t>own.rows * own.cols * sizeof(cplx))
        while index >= 0:
            term = &terms[index]
            rows, cols, product = own.ahead[term.channel], own.behind[term.bit], term.block
            if term.carried != NULL:
                matmul(self.scratch.data, product, term.carried, rows.size, term.inner, cols.size)
                product = self.scratch.data
            add_rows(
                own.matrix + <size_t>rows.start * own.cols + cols.start, own.cols, product,
                cols.size, rows.size, cols.size, term.value,
            )
            index = term.earlier
        own.total = weight_of(own.matrix, <size_t>own.rows * own.cols)

    cdef int find_basis(self, Sector* own, int rows, double tolerance) except -1 nogil:
        """Split the matrix that `basis` holds."""
        self.splitter.skips_basis = False
        self.splitter.with_pivots(own.basis, rows, own.cols, tolerance)
        own.found, own.dropped = self.splitter.rank, own.dropped + self.splitter.dropped
        return 0

    cdef void weigh(self, Sector* own) noexcept nogil:
        cdef Py_ssize_t row, k
        memset(own.weights, 0, own.found * sizeof(double))
        for row in range(own.rows):
            for k in range(own.found):
                own.weights[k] += abs2(own.factor[row * own.found + k])

    cdef int split(self, Sector* own, double tolerance) except -1 nogil:
        own.basis = own.matrix
        self.find_basis(own, own.rows, tolerance)
        memcpy(own.factor, self.splitter.factor.data, <size_t>own.rows * own.found * sizeof(cplx))
        return 0

    cdef int split_twice(self, Sector* own, double tolerance) except -1 nogil:
        cdef bint is_coarse = tolerance > SINGLE_FROM and own.cols >= tuning.reflected_from
        cdef size_t k, size = <size_t>own.rows * own.cols
        transpose(self.scratch.data, own.matrix, own.rows, own.cols)
        self.splitter.skips_basis = True
        if is_coarse:
            scale(self.scratch.data, size, 1 / sqrt(own.total))
            convert(own.factor, True, self.scratch.data, False, size)
            self.splitter.reflected(own.factor, True, own.cols, own.rows, tolerance, own.cols)
        else:
            self.splitter.with_pivots(self.scratch.data, own.cols, own.rows, tolerance)
        own.dropped = self.splitter.dropped
        transpose(own.basis, self.splitter.factor.data, own.cols, self.splitter.rank)
        self.find_basis(own, self.splitter.rank, ROUNDING)
        for k in range(<size_t>own.found * own.cols):
            self.scratch.data[k] = conj(own.basis[k])
        gemm(False, own.factor, own.matrix, self.scratch.data, own.rows, own.cols, own.found, True)
        if is_coarse:
            own.dropped = max(own.total - weight_of(own.factor, <size_t>own.rows * own.found), 0)
        return 0


@cython.final
@cython.no_gc_clear
cdef class Sectors:
    """Call `gather`, `solve`, perhaps `select`, and `pack`. `work` adds up their nanoseconds."""

    def __cinit__(self, engine):
        self.guard, self.engine = engine.guard, engine
        self.workers = [Worker(number) for number in range(engine.threads)]
        self.first, self.threads = self.workers[0], engine.threads

    def __dealloc__(self):
        free(self.sectors)
        free(self.terms)
        if self.guard is not None:
            self.guard.release(&self.buffer)

    cdef Sector* sector_of(self, uint64_t label) except NULL nogil:
        cdef size_t index
        for index in range(self.count):
            if self.sectors[index].label == label:
                return &self.sectors[index]
        grow(&self.sectors, &self.room, self.count + 1, sizeof(Sector))
        cdef Sector* own = &self.sectors[self.count]
        memset(own, 0, sizeof(Sector))
        own.label, own.last_term = label, -1
        self.count += 1
        return own

    cdef int gather(
        self, Blocks* core, Blocks* carry, const cplx* values, uint64_t label
    ) except -1 nogil:
        """List the terms of operator · core · carry, where no `carry` means the identity.

        The operator's legs are (behind, out, in, ahead). The bit 0 adds `label` to that behind.
        """
        cdef const Block* block
        cdef const cplx* carried = NULL
        cdef const cplx* entries
        cdef Block other
        cdef Sector* own
        cdef cplx value
        cdef size_t i, j
        cdef int k, bit, channel
        self.count = self.term_count = 0
        for i in range(core.count):
            block = &core.items[i]
            for j in range(1 if carry == NULL else carry.count):
                if carry == NULL:
                    other = Block(block.behind, block.behind, 0, block.cols, block.cols, 0)
                elif carry.items[j].ahead == block.behind and carry.items[j].rows == block.cols:
                    other = carry.items[j]
                    carried = carry.buffer.data + other.offset
                else:
                    continue
                if core.is_unit:
                    entries, carried = carried + block.offset * other.cols, NULL
                else:
                    entries = core.buffer.data + block.offset
                for k in range(2 * MOST_RANK):
                    bit, channel = k // MOST_RANK, k % MOST_RANK
                    value = values[(4 * other.index + 2 * bit + block.index) * MOST_RANK + channel]
                    if abs2(value) == 0:
                        continue
                    own = self.sector_of(other.behind - label if bit else other.behind + label)
                    enter(&own.ahead[channel], block.ahead, block.rows, &own.rows)
                    enter(&own.behind[bit], other.behind, other.cols, &own.cols)
                    grow(&self.terms, &self.term_room, self.term_count + 1, sizeof(Term))
                    self.terms[self.term_count] = Term(
                        entries, carried, block.cols, channel, bit, own.last_term, value
                    )
                    own.last_term = self.term_count
                    self.term_count += 1
        return 0

    cdef int solve(self, Mode mode, double tolerance, bint is_graded) except -1 nogil:
        """To truncate, the sectors first drop up to `tolerance` in all.

        Their vectors come in the order of their weights if that `is_graded`.
        """
        cdef size_t index, size = 0, entries
        cdef double work = 0
        cdef Sector* own
        self.mode, self.is_graded = mode, is_graded
        self.tolerance = tolerance / max(self.count, <size_t>1)
        for index in range(self.count):
            own = &self.sectors[index]
            size += 3 * <size_t>own.rows * own.cols + own.cols
            work += cost_of(own, mode)
        self.guard.reserve(&self.buffer, max(size, self.buffer.capacity))
        cdef cplx* free_room = self.buffer.data
        for index in range(self.count):
            own = &self.sectors[index]
            entries = <size_t>own.rows * own.cols
            own.matrix, own.basis = free_room, free_room + entries
            own.factor = own.matrix if mode == WHOLE else free_room + 2 * entries
            own.weights = <double*>(free_room + 3 * entries)
            free_room += 3 * entries + own.cols
        self.work += work
        if work < tuning.parallel_sectors_from or self.threads == 1:
            (<Worker>self.first).take(self)
        else:
            with gil:
                self.share_out()
        return self.guard.spend(work)

    cdef int share_out(self) except -1:
        cdef Worker worker
        cdef int k
        workers = self.workers[:self.count]
        costs = [cost_of(&self.sectors[k], self.mode) for k in range(self.count)]
        for k, number in enumerate(balanced(costs, len(workers))):
            self.sectors[k].worker = number
        TUNING.note("shared sectors")
        try:
            for worker in workers:
                worker.owner = self
            self.engine.together(workers)
        finally:
            for worker in workers:
                worker.owner = None
        return 0

    cdef bint select(self, double threshold, int max_bond) noexcept nogil:
        """Drop the lightest vectors of all sectors. Returns whether the cap was what bound."""
        cdef bint is_capped = False
        cdef Sector* lightest
        cdef double weight
        cdef size_t index
        self.total, self.dropped, self.bond = 0, 0, 0
        for index in range(self.count):
            self.total += self.sectors[index].total
            self.dropped += self.sectors[index].dropped
            self.bond += self.sectors[index].rank
        while self.bond > 1:
            weight = INFINITY
            for index in range(self.count):
                own = &self.sectors[index]
                if own.rank and not own.weights[own.rank - 1] >= weight:
                    lightest, weight = own, own.weights[own.rank - 1]
            if self.dropped + weight >= threshold * self.total:
                if self.bond <= max_bond:
                    break
                is_capped = True
            lightest.rank -= 1
            self.bond, self.dropped = self.bond - 1, self.dropped + weight
        return is_capped

    cdef int pack(self, Blocks* core, Blocks* carry) except -1 nogil:
        """Write the bases as the new core, and the factors as the carry, of norm 1 if truncated."""
        cdef size_t index, core_size = 0, carry_size = 0
        cdef Py_ssize_t row
        cdef const Sector* own
        cdef const cplx* basis
        cdef Block* block
        cdef cplx* out
        cdef Part part
        cdef int k
        for index in range(self.count):
            core_size += <size_t>self.sectors[index].rank * self.sectors[index].cols
            carry_size += <size_t>self.sectors[index].rank * self.sectors[index].rows
        core.is_unit = self.mode == WHOLE
        if not core.is_unit:
            self.guard.reserve(&core.buffer, core_size)
        self.guard.reserve(&carry.buffer, max(carry_size, carry.buffer.capacity))
        core.count = carry.count = 0
        for index in range(self.count):
            own = &self.sectors[index]
            basis = own.matrix if self.mode == KEEP else own.basis
            for k in range(2 * (own.rank > 0)):
                part = own.behind[k]
                if not part.size:
                    continue
                block = add_block(core, Block(own.label, part.label, k, own.rank, part.size, 0))
                if core.is_unit:
                    block.offset = part.start
                    continue
                out = core.buffer.data + block.offset
                for row in range(own.rank):
                    memcpy(
                        out + row * part.size, basis + row * own.cols + part.start,
                        part.size * sizeof(cplx),
                    )
            for k in range(MOST_RANK * (own.rank > 0 and self.mode != KEEP)):
                part = own.ahead[k]
                if not part.size:
                    continue
                block = add_block(carry, Block(part.label, own.label, k, part.size, own.rank, 0))
                for row in range(part.size):
                    memcpy(
                        carry.buffer.data + block.offset + row * own.rank,
                        own.factor + (part.start + row) * own.found, own.rank * sizeof(cplx),
                    )
        if self.mode == TRUNCATE:
            scale(carry.buffer.data, carry_size, 1 / sqrt(weight_of(carry.buffer.data, carry_size)))
        return 0

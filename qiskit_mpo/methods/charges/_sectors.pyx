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


cdef inline double cost_of(const Sector* sector, Mode mode) noexcept nogil:
    cdef double passes = 0.3 if mode < EXACT else 1 if mode == EXACT else 2
    return PER_SECTOR + <double>sector.rows * sector.cols * (
        PER_ENTRY + PER_PRODUCT * passes * min(sector.rows, sector.cols)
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
        cdef Sector* sector
        cdef size_t index, size
        for index in range(all.count):
            sector = &all.sectors[index]
            if sector.worker != self.number or all.guard.cancelled:
                continue
            size = <size_t>sector.rows * sector.cols
            self.guard.reserve(&self.scratch, max(self.scratch.capacity, size))
            self.build(sector, all.terms)
            if all.mode < EXACT:
                sector.found = sector.cols if all.mode == WHOLE else sector.rows
            elif all.mode == EXACT:
                self.split(sector, ROUNDING)
            elif sector.total <= all.tolerance:
                sector.found, sector.dropped = 0, sector.total
            elif all.is_graded:
                self.split_twice(sector, max(all.tolerance / sector.total, ROUNDING))
            else:
                self.split(sector, max(all.tolerance / sector.total, ROUNDING))
            if all.mode == TRUNCATE:
                self.weigh(sector)
            sector.rank = sector.found
        return 0

    cdef void build(self, Sector* sector, const Term* terms) noexcept nogil:
        cdef const Term* term
        cdef const cplx* product
        cdef Part rows, cols
        cdef int index = sector.last_term
        memset(sector.matrix, 0, <size_t>sector.rows * sector.cols * sizeof(cplx))
        while index >= 0:
            term = &terms[index]
            rows, cols, product = sector.ahead[term.channel], sector.behind[term.bit], term.block
            if term.carried != NULL:
                matmul(self.scratch.data, product, term.carried, rows.size, term.inner, cols.size)
                product = self.scratch.data
            add_rows(
                sector.matrix + <size_t>rows.start * sector.cols + cols.start, sector.cols, product,
                cols.size, rows.size, cols.size, term.value,
            )
            index = term.earlier
        sector.total = weight_of(sector.matrix, <size_t>sector.rows * sector.cols)

    cdef int find_basis(self, Sector* sector, int rows, double tolerance) except -1 nogil:
        """Split the matrix that `basis` holds."""
        self.splitter.skips_basis = False
        self.splitter.with_pivots(sector.basis, rows, sector.cols, tolerance)
        sector.found, sector.dropped = self.splitter.rank, sector.dropped + self.splitter.dropped
        return 0

    cdef void weigh(self, Sector* sector) noexcept nogil:
        cdef Py_ssize_t row, k
        memset(sector.weights, 0, sector.found * sizeof(double))
        for row in range(sector.rows):
            for k in range(sector.found):
                sector.weights[k] += abs2(sector.factor[row * sector.found + k])

    cdef int split(self, Sector* sector, double tolerance) except -1 nogil:
        sector.basis = sector.matrix
        self.find_basis(sector, sector.rows, tolerance)
        memcpy(
            sector.factor, self.splitter.factor.data,
            <size_t>sector.rows * sector.found * sizeof(cplx),
        )
        return 0

    cdef int split_twice(self, Sector* sector, double tolerance) except -1 nogil:
        cdef bint is_coarse = tolerance > SINGLE_FROM and sector.cols >= tuning.reflected_from
        cdef size_t k, size = <size_t>sector.rows * sector.cols
        transpose(self.scratch.data, sector.matrix, sector.rows, sector.cols)
        self.splitter.skips_basis = True
        if is_coarse:
            scale(self.scratch.data, size, 1 / sqrt(sector.total))
            convert(sector.factor, True, self.scratch.data, False, size)
            self.splitter.reflected(
                sector.factor, True, sector.cols, sector.rows, tolerance, sector.cols
            )
        else:
            self.splitter.with_pivots(self.scratch.data, sector.cols, sector.rows, tolerance)
        sector.dropped = self.splitter.dropped
        transpose(sector.basis, self.splitter.factor.data, sector.cols, self.splitter.rank)
        self.find_basis(sector, self.splitter.rank, ROUNDING)
        for k in range(<size_t>sector.found * sector.cols):
            self.scratch.data[k] = conj(sector.basis[k])
        gemm(
            False, sector.factor, sector.matrix, self.scratch.data,
            sector.rows, sector.cols, sector.found, True,
        )
        if is_coarse:
            sector.dropped = max(
                sector.total - weight_of(sector.factor, <size_t>sector.rows * sector.found), 0
            )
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
        cdef Sector* sector = &self.sectors[self.count]
        memset(sector, 0, sizeof(Sector))
        sector.label, sector.last_term = label, -1
        self.count += 1
        return sector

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
        cdef Sector* sector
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
                    sector = self.sector_of(other.behind - label if bit else other.behind + label)
                    enter(&sector.ahead[channel], block.ahead, block.rows, &sector.rows)
                    enter(&sector.behind[bit], other.behind, other.cols, &sector.cols)
                    grow(&self.terms, &self.term_room, self.term_count + 1, sizeof(Term))
                    self.terms[self.term_count] = Term(
                        entries, carried, block.cols, channel, bit, sector.last_term, value
                    )
                    sector.last_term = self.term_count
                    self.term_count += 1
        return 0

    cdef int solve(self, Mode mode, double tolerance, bint is_graded) except -1 nogil:
        """To truncate, the sectors first drop up to `tolerance` in all.

        Their vectors come in the order of their weights if that `is_graded`.
        """
        cdef size_t index, size = 0, entries
        cdef double work = 0
        cdef Sector* sector
        self.mode, self.is_graded = mode, is_graded
        self.tolerance = tolerance / max(self.count, <size_t>1)
        for index in range(self.count):
            sector = &self.sectors[index]
            size += 3 * <size_t>sector.rows * sector.cols + sector.cols
            work += cost_of(sector, mode)
        self.guard.reserve(&self.buffer, max(size, self.buffer.capacity))
        cdef cplx* free_room = self.buffer.data
        for index in range(self.count):
            sector = &self.sectors[index]
            entries = <size_t>sector.rows * sector.cols
            sector.matrix, sector.basis = free_room, free_room + entries
            sector.factor = sector.matrix if mode == WHOLE else free_room + 2 * entries
            sector.weights = <double*>(free_room + 3 * entries)
            free_room += 3 * entries + sector.cols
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
                sector = &self.sectors[index]
                if sector.rank and not sector.weights[sector.rank - 1] >= weight:
                    lightest, weight = sector, sector.weights[sector.rank - 1]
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
        cdef const Sector* sector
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
            sector = &self.sectors[index]
            if sector.rank == 0:
                continue
            basis = sector.matrix if self.mode == KEEP else sector.basis
            for k in range(2):
                part = sector.behind[k]
                if not part.size:
                    continue
                block = add_block(
                    core, Block(sector.label, part.label, k, sector.rank, part.size, 0)
                )
                if core.is_unit:
                    block.offset = part.start
                    continue
                out = core.buffer.data + block.offset
                for row in range(sector.rank):
                    memcpy(
                        out + row * part.size, basis + row * sector.cols + part.start,
                        part.size * sizeof(cplx),
                    )
            if self.mode == KEEP:
                continue
            for k in range(MOST_RANK):
                part = sector.ahead[k]
                if not part.size:
                    continue
                block = add_block(
                    carry, Block(part.label, sector.label, k, part.size, sector.rank, 0)
                )
                for row in range(part.size):
                    memcpy(
                        carry.buffer.data + block.offset + row * sector.rank,
                        sector.factor + (part.start + row) * sector.found,
                        sector.rank * sizeof(cplx),
                    )
        if self.mode == TRUNCATE:
            scale(carry.buffer.data, carry_size, 1 / sqrt(weight_of(carry.buffer.data, carry_size)))
        return 0

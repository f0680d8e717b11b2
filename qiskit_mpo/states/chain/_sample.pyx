"""Draw shots from a chain, all of them site by site together.

Each shot stands on a node: the boundary vector that its bits so far have left. Shots with the
same bits share a node, nodes that turn out parallel merge, and one matrix product advances them
all. A site that is not read is sampled too, and its bit forgotten.

At large bonds that product is in single precision. It moves the odds of a bit by about 1e-7, and
gives an impossible one 1e-14.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from qiskit_mpo.linalg._gemm cimport convert, gemm, has_own_product, matmul_with_zeros
from qiskit_mpo.runtime._arrays cimport LEFT, RIGHT, abs2, cplx, overlap, weight_of
from ._chain cimport Chain, Core
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._random cimport key_of, random_bits, uniform
from qiskit_mpo.runtime._tuning cimport SINGLE_SAMPLING, note, tuning
from qiskit_mpo.runtime._views cimport integers, reals, short_integers, words_of

import numpy as np


cdef extern from "shots.h" nogil:
    void roll(uint16_t* dice, const uint64_t* keys, int count, uint64_t draw)
    bint add_dice(
        int32_t* places, const int32_t* table, int size, const uint16_t* dice, int32_t mask,
        int count,
    )
    void record_bits(uint32_t* column, const int32_t* places, int count, int shift)

# New nodes are compared with each other only while there are at most this many.
cdef int MERGE_LIMIT = 12
# The squared distance under which two unit vectors are the same but for rounding.
cdef double PARALLEL = 1e-26
cdef double TWO_TO_53 = 9007199254740992.0

cdef enum:
    # The bits of a 53-bit random number after its leading 16.
    LOW_BITS = 37
    # A child's index and those 16 bits share a 32-bit integer.
    MOST_ROOM = 1 << 14
    FEW_NODES = 256


cdef inline int leading(uint64_t limit) noexcept nogil:
    return min(limit >> LOW_BITS, 0xFFFFU)


cdef bint is_in_blocks(const Core* core) noexcept nogil:
    """Going by its middle row."""
    cdef const cplx* row = core.buffer.data + 2 * <size_t>core.behind * (core.ahead // 2)
    cdef int k, zeros = 0
    for k in range(2 * core.behind):
        zeros += abs2(row[k]) == 0
    return zeros > core.behind


cdef int turn_for_sampling(Chain chain, int low, int high) except -1 nogil:
    cdef int site, bond = 1, last = chain.sites - 1
    cdef int direction = RIGHT if 2 * chain.centre + low + high <= 2 * last else LEFT
    chain.walk(0 if direction == RIGHT else last)
    for site in range(chain.sites):
        # Sampling enters a core by its first leg, which `face` calls ahead.
        bond = max(bond, chain.face(site, -direction).ahead)
    return bond


def prepare(Chain chain not None, int low, int high):
    """Turn a chain for sampling the sites from `low` to `high`. Returns its largest bond."""
    cdef int bond
    with nogil:
        bond = turn_for_sampling(chain, low, high)
    return bond


cdef int merge(cplx* nodes, int count, int bond) noexcept nogil:
    """The node before the last of `count` that is parallel to it, or else the last one."""
    cdef cplx* new = nodes + <size_t>(count - 1) * bond
    cdef cplx* old
    cdef cplx cosine
    cdef double distance
    cdef int node, k
    for node in range(count - 1):
        old = nodes + <size_t>node * bond
        cosine = overlap(old, new, bond)
        if abs2(cosine) > 1 - 1e-12:
            distance = 0
            for k in range(bond):
                distance += abs2(new[k] - cosine * old[k])
            if distance < PARALLEL:
                return node
    return count - 1


@cython.final
@cython.no_gc_clear
cdef class Sampler:
    """Workspace for blocks of up to `room` shots. Each thread needs its own, and its own guard."""

    def __cinit__(self, readout, int sites, int room, Guard guard not None):
        if not 1 <= room <= MOST_ROOM:
            raise ValueError(f"A block holds from 1 to {MOST_ROOM} shots.")
        self.sites, self.words, self.room, self.guard = sites, readout.words, room, guard
        self.take_readings(readout.sites, readout.clbits, readout.errors)
        self.keys = <uint64_t*>calloc(room + 1, 8 * (self.words + 4) + 22)
        if self.keys == NULL:
            raise MemoryError()
        self.limits = self.keys + room
        self.columns = <uint32_t*>(self.limits + room)
        self.weights = <double*>(self.columns + 2 * <size_t>room * self.words)
        self.places = <int32_t*>(self.weights + 2 * <size_t>room)
        self.successors = self.places + room
        self.dice = <uint16_t*>(self.successors + 2 * <size_t>room)
        self.reached = <uint8_t*>(self.dice + 4 * <size_t>room)

    def __dealloc__(self):
        if self.guard is not None:
            self.guard.release(&self.nodes)
            self.guard.release(&self.children)
            self.guard.release(&self.singles)
        free(self.keys)

    cdef int take_readings(self, sites, clbits, errors) except -1:
        cdef Py_ssize_t count = len(sites), k
        cdef const int32_t* places = short_integers(sites, count, False)
        starts = sites.searchsorted(np.arange(self.sites + 1)).astype(np.int32)
        self.arrays = starts, clbits, errors
        self.starts = short_integers(starts, self.sites + 1, False)
        self.clbits = short_integers(clbits, count, False)
        if errors is not None:
            self.errors = reals(errors, 2 * count, False)
        cdef bint fits = count > 0
        for k in range(count):
            fits &= (places[k - 1] if k else 0) <= places[k] < self.sites
            fits &= 0 <= self.clbits[k] < 64 * self.words
        if not fits:
            raise ValueError("A site or a clbit to read does not exist.")
        self.low, self.high = places[0], places[count - 1]
        return 0

    cdef size_t enough(self, int nodes) noexcept nogil:
        """Few nodes get little room, as fresh memory would cost more than the sampling does."""
        return min(self.room, FEW_NODES) if nodes <= FEW_NODES else self.room

    cdef int multiply(self, const Core* core) except -1 nogil:
        """Only the core decides on the precision, so that no shot depends on the others."""
        cdef size_t rows = self.node_count, inner = core.ahead, cols = 2 * <size_t>core.behind
        cdef size_t room = self.enough(rows)
        self.guard.reserve(&self.children, room * cols)
        if core.ahead < tuning.single_sampling_from or not has_own_product() or is_in_blocks(core):
            matmul_with_zeros(
                self.children.data, self.nodes.data, core.buffer.data, rows, inner, cols
            )
            return 0
        note(SINGLE_SAMPLING)
        self.guard.reserve(&self.singles, (room * (inner + cols) + inner * cols + 1) // 2)
        cdef float* nodes = <float*>self.singles.data
        cdef float* factor = nodes + 2 * rows * inner
        cdef float* children = factor + 2 * inner * cols
        convert(nodes, True, self.nodes.data, False, rows * inner)
        convert(factor, True, core.buffer.data, False, inner * cols)
        gemm(True, children, nodes, factor, rows, inner, cols, 0)
        convert(self.children.data, False, children, True, rows * cols)
        return 0

    cdef bint weigh(self, const Core* core) except -1 nogil:
        """Find the children of all nodes and their odds. Returns whether chance has a say."""
        cdef size_t bond = core.behind, child
        cdef int node
        cdef bint certain = True
        self.multiply(core)
        for child in range(2 * <size_t>self.node_count):
            self.weights[child] = weight_of(self.children.data + child * bond, bond)
        for node in range(self.node_count):
            self.limits[node] = <int64_t>(0.5 + TWO_TO_53 * self.weights[2 * node] / (
                self.weights[2 * node] + self.weights[2 * node + 1]
            ))
            certain &= self.limits[node] == 0 or self.limits[node] >> 53 != 0
        return not certain

    cdef void branch(self, const uint16_t* dice, uint64_t draw, bint is_open) noexcept nogil:
        """Let each shot pick a bit: its place goes from its node to the child 2 · node + bit.

        The bit is 1 if a 53-bit random number reaches the node's limit. The leading 16 bits nearly
        always tell, so the rest are drawn only on a tie. Unless the bit `is_open`, none are used.
        """
        cdef int place, node, shot, size = 1 if self.node_count == 1 else self.place_count
        cdef int32_t* table = self.successors
        cdef uint64_t limit, rest
        # Adding a die to an entry carries into the child's index exactly if it beats the limit.
        for place in range(size):
            node = table[place]
            if is_open:
                table[place] = ((2 * node) << 16) + 0xFFFF - leading(self.limits[node])
            else:
                table[place] = (2 * node + (self.limits[node] == 0)) << 16
        if add_dice(self.places, table, size, dice, 0xFFFF if is_open else 0, self.count):
            for shot in range(self.count):
                limit = self.limits[self.places[shot] >> 1]
                if dice[shot] == leading(limit):
                    rest = random_bits(self.keys[shot], draw) >> (64 - LOW_BITS)
                    self.places[shot] += (<uint64_t>dice[shot] << LOW_BITS) + rest >= limit

    cdef int settle(self, size_t bond) except -1 nogil:
        """Make normalised nodes of the children that shots have reached."""
        cdef int children = 2 * self.node_count, child, shot, node, count = 0, missing = 0
        cdef uint8_t* reached = self.reached
        cdef const int32_t* places = self.places
        cdef bint merging = children <= 2 * MERGE_LIMIT, possible
        # Carrying a few small nodes along is cheaper than looking whether any shot is on them.
        cdef bint keep_all = merging and 4 * children * bond * bond <= <size_t>self.count
        cdef double factor
        cdef size_t k
        self.guard.reserve(&self.nodes, bond * self.enough(children))
        self.place_count = children
        memset(self.successors, 0, children * sizeof(int32_t))
        if bond == 1:
            self.nodes.data[0] = 1
            self.node_count = 1
            return 0
        for child in range(children):
            possible = self.limits[child // 2] != (<uint64_t>(child % 2) << 53)
            reached[child] = possible and keep_all
            missing += possible and not keep_all
        for shot in range(self.count):
            if missing == 0:
                break
            missing -= not reached[places[shot]]
            reached[places[shot]] = True
        for child in range(children):
            if reached[child]:
                factor = 1 / sqrt(self.weights[child])
                for k in range(2 * bond):
                    (<double*>self.nodes.data)[2 * count * bond + k] = (
                        factor * (<double*>self.children.data)[2 * child * bond + k]
                    )
                node = merge(self.nodes.data, count + 1, bond) if merging else count
                self.successors[child] = node
                if node == count:
                    count += 1
        self.node_count = count
        return 0

    cdef void record(self, int reading, uint64_t draw) noexcept nogil:
        cdef int clbit = self.clbits[reading], shot, bit, shift = clbit % 32
        cdef int count = self.count
        cdef uint32_t* column = self.columns + <size_t>(clbit // 32) * count
        cdef const int32_t* places = self.places
        if self.errors == NULL:
            record_bits(column, places, count, shift)
            return
        for shot in range(count):
            bit = places[shot] & 1
            bit ^= uniform(self.keys[shot], draw) < self.errors[2 * reading + bit]
            column[shot] |= <uint32_t>bit << shift

    cdef int run(self, Chain chain, uint64_t draw) except -1 nogil:
        cdef int direction = -chain.cores[0].facing, site = chain.centre, reading, rolled = -1
        cdef int end = self.high if direction == RIGHT else self.low
        cdef Core* core
        cdef bint is_open
        self.node_count = 1
        self.settle(1)
        while site != end + direction:
            core = &chain.cores[site]
            if self.starts[site] < self.starts[site + 1] or core.behind > 1:
                is_open = self.weigh(core)
                if is_open and rolled != site // 4:
                    rolled = site // 4
                    roll(self.dice, self.keys, self.count, draw + 2 * rolled + 1)
                self.branch(self.dice + site % 4 * self.count, draw + 2 * site, is_open)
                for reading in range(self.starts[site], self.starts[site + 1]):
                    self.record(reading, draw + 2 * chain.sites + reading)
            self.settle(core.behind)
            self.guard.spend(8.0 * self.count + 2.0 * self.node_count * core.ahead * core.behind)
            site += direction
        return 0

    cdef int draw(
        self, Chain chain, const int64_t* ids, int count, uint64_t seed, uint64_t draw,
        uint64_t* rows, Py_ssize_t first,
    ) except -1 nogil:
        """As `sample`, for arguments that have been checked."""
        cdef Py_ssize_t shot, word, row, low
        self.count = count
        for shot in range(count):
            self.keys[shot] = key_of(seed, ids[shot])
        memset(self.columns, 0, <size_t>count * self.words * sizeof(uint64_t))
        self.run(chain, draw)
        for shot in range(count):
            row = (ids[shot] - first) * self.words
            for word in range(self.words):
                low = 2 * word * count + shot
                rows[row + word] |= self.columns[low] | (<uint64_t>self.columns[low + count] << 32)
        return 0

    def sample(
        self, Chain chain not None, shots, uint64_t seed, uint64_t draw, out, Py_ssize_t first=0
    ):
        """Set the bits read in row `shot − first` of `out`, for each of `shots`.

        The chain must have been through `prepare`.
        """
        cdef Py_ssize_t shot, site, height = len(out)
        cdef const int64_t* ids = integers(shots, len(shots), False)
        cdef uint64_t* rows = words_of(out, height * self.words, True)
        cdef int facing = chain.cores[0].facing
        self.count = len(shots)
        if self.count == 0:
            return
        if (
            self.count > self.room or chain.sites != self.sites
            or chain.centre != (0 if facing == LEFT else chain.sites - 1)
        ):
            raise ValueError("The shots, the output or the chain do not fit this sampler.")
        for site in range(chain.sites):
            if chain.cores[site].facing != facing:
                raise ValueError("The chain has not been prepared for sampling.")
        for shot in range(self.count):
            if not 0 <= ids[shot] - first < height:
                raise ValueError("A shot has no row in the output.")
        with nogil:
            self.draw(chain, ids, self.count, seed, draw, rows, first)

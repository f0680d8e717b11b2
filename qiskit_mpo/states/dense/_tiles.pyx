"""Cut a script into passes over an array, each of which works on one tile at a time.

A pass picks the bits of its tiles, and takes every act that needs no others and is ready. Factors
need none. Between passes the array is in plain order, with site 0 lowest.
"""

cimport cython
from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, qsort

from qiskit_mpo.operators._script cimport DENSE, FACTOR, Act, Script
from qiskit_mpo.runtime._arrays cimport bit_count, grow, lowest_bit
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._tuning cimport LANE_EXCHANGE, PHASE_RUN, TILED_PASS, note, tuning
from qiskit_mpo.runtime._views cimport start_of

import numpy as np


cdef extern from "tiles.h" nogil:
    enum: EXCHANGE, MATRIX, PHASE, PHASES, MOST_TILE_BITS

    ctypedef struct term:
        uint64_t mask, value
        double re, im

    ctypedef struct tile_step:
        int kind, count
        uint8_t[6] bits
        const double* matrix
        const term* terms

    ctypedef struct tile_pass:
        const tile_step* steps
        size_t step_count
        const uint64_t* loads
        const uint64_t* stores
        int bits

    ctypedef struct kernels:
        int lane_bits
        void (*run)(const tile_pass*, void*, void*, uint64_t) noexcept nogil
        void (*run_real)(const tile_pass*, void*, void*, uint64_t) noexcept nogil

    const kernels* best_kernels(int single, int most_bytes)

# No CPU's vectors have more lanes than this many bits, which every tile holds.
LANE_BITS = 4
cdef int LOW_BITS = LANE_BITS

cdef enum:
    # The matrices that the choice of a tile looks at, and the acts that the choice of a lane does.
    HORIZON = 96
    # A pass stops looking for acts after this many in a row that it cannot take.
    PATIENCE = 2048
    # From this many phases on, one sweep for all beats one for each.
    FEWEST_PHASES = 4
    # A pass takes at most this many acts, so that it can be cancelled between tiles.
    MOST_ACTS = 4096


cdef struct Taken:
    # Matrices go before the factors of their round, and those are applied together.
    int round
    size_t act


cdef int by_round(const void* first, const void* second) noexcept nogil:
    cdef const Taken* a = <const Taken*>first
    cdef const Taken* b = <const Taken*>second
    return a.round - b.round if a.round != b.round else -1 if a.act < b.act else 1


cdef void* entries_of(array, bint writable) except NULL:
    if array.dtype not in (np.complex128, np.complex64, np.float64) or bit_count(array.size) != 1:
        raise ValueError("A dense state has a power of 2 of floating-point entries.")
    return start_of(array, b"df", array.itemsize, array.size, writable)


cdef inline uint64_t deposit(uint64_t number, uint64_t mask) noexcept nogil:
    """Spread the bits of `number` over those of `mask`."""
    cdef uint64_t spread = 0
    while number:
        spread |= (mask & -mask) * (number & 1)
        number, mask = number >> 1, mask & (mask - 1)
    return spread


@cython.final
cdef class Passes:
    """Applies `script` to `array`, which is 0 wherever an index has a bit outside `live`.

    Call `plan`, then `run` for each share of its tiles, until `plan` finds none.
    """

    cdef Script script
    cdef object array
    cdef char* entries
    cdef const kernels* loops
    cdef readonly uint64_t live
    cdef int bits, item
    # By act: the bits that it reads or changes, and whether it is done.
    cdef uint64_t* touched
    cdef char* done
    cdef size_t head, taken_count, step_room, term_count
    cdef Taken* taken
    cdef tile_step* steps
    cdef term* terms
    cdef uint64_t* tables
    cdef tile_pass current
    # The bits of the array that the tile has, and those that tell the tiles to work on apart.
    cdef uint64_t inner, outer
    # The place in the tile of each bit of the array, and the bit at each place.
    cdef int[64] place
    cdef int[MOST_TILE_BITS] holder

    def __cinit__(self, Script script not None, array, uint64_t live):
        cdef size_t index, room = min(script.size, <size_t>MOST_ACTS) + 1
        self.entries, self.item = <char*>entries_of(array, True), array.itemsize
        self.script, self.array, self.live = script, array, live
        self.bits = lowest_bit(array.size)
        cdef int least = LOW_BITS + max(script.widest, 2)
        if self.bits < max(least, script.sites * script.depth) or (
            (array.dtype == np.float64) != (script.depth == 2)
        ):
            raise ValueError("The array does not fit the script.")
        self.loops = best_kernels(array.dtype == np.complex64, tuning.vector_bytes)
        # The array's upper part stays 0 if nothing acts on its bits.
        for index in range(script.size):
            live |= script.acts[index].mask
        while script.depth == 1 and self.bits > least and not live >> (self.bits - 1):
            self.bits -= 1
        self.current.bits = min(
            max(lowest_bit(tuning.tile_bytes // self.item), least), self.bits, MOST_TILE_BITS
        )
        self.touched = <uint64_t*>malloc((script.size + 1) * sizeof(uint64_t))
        self.done = <char*>calloc(script.size + 1, 1)
        self.taken = <Taken*>malloc(room * sizeof(Taken))
        self.terms = <term*>malloc(room * sizeof(term))
        room = 2 << (self.current.bits - self.loops.lane_bits)
        self.tables = <uint64_t*>malloc(room * sizeof(uint64_t))
        if not (self.touched and self.done and self.taken and self.terms and self.tables):
            raise MemoryError()
        for index in range(script.size):
            self.touched[index] = script.acts[index].mask
            if script.depth == 2:
                self.touched[index] = 3 * deposit(script.acts[index].mask, 0x5555555555555555)

    def __dealloc__(self):
        free(self.touched)
        free(self.done)
        free(self.taken)
        free(self.terms)
        free(self.tables)
        free(self.steps)

    cdef int find_cones(self, uint64_t* cones) noexcept nogil:
        """For each of the next matrices, the bits that a tile needs to get as far as that one."""
        cdef uint64_t[64] changed, read
        cdef uint64_t cone, rest
        cdef size_t index
        cdef int count = 0, bit
        cdef bint is_dense
        for bit in range(self.bits):
            changed[bit] = read[bit] = 0
        for index in range(self.head, min(self.head + PATIENCE, self.script.size)):
            if self.done[index] or count == HORIZON:
                continue
            is_dense, rest = self.script.acts[index].kind == DENSE, self.touched[index]
            cone = rest if is_dense else 0
            while rest:
                bit, rest = lowest_bit(rest), rest & (rest - 1)
                cone |= read[bit] if is_dense else changed[bit]
            rest = self.touched[index]
            while rest:
                bit, rest = lowest_bit(rest), rest & (rest - 1)
                read[bit] |= cone
                if is_dense:
                    changed[bit] |= cone
            cones[count] = cone
            if is_dense:
                count += 1
        return count

    cdef void choose_bits(self) noexcept nogil:
        """Grow the tile by whichever cone brings in the most matrices for each new bit."""
        cdef uint64_t[HORIZON + 1] cones
        cdef int count = self.find_cones(cones), size = self.current.bits, k, other, gain, new
        cdef uint64_t inner = (1 << LOW_BITS) - 1, best = 1, wider
        cdef double merit, most
        while best:
            best, most = 0, 0
            for k in range(count):
                wider = inner | cones[k]
                new = bit_count(wider ^ inner)
                if new and bit_count(wider) <= size:
                    gain = 0
                    for other in range(count):
                        gain += (cones[other] & ~wider) == 0 and (cones[other] & ~inner) != 0
                    # Of equally good ones the larger, which leaves less to chance.
                    merit = (gain + 0.01 * new * new) / new
                    if merit > most:
                        best, most = wider, merit
            inner |= best
        while bit_count(inner) < size:
            inner |= inner + 1
        self.inner = inner

    cdef void take_ready(self) noexcept nogil:
        """List the acts of this pass, in rounds."""
        # No matrix may go on a bit that is `closed`, and no factor on one that is `behind`.
        cdef uint64_t closed = ~self.inner, behind = 0, bits, rest
        cdef int[64] rounds
        cdef int passed = 0, act_round, bit
        cdef size_t index = self.head
        cdef bint is_factor
        for bit in range(self.bits):
            rounds[bit] = 0
        self.taken_count = 0
        while index < self.script.size and passed < PATIENCE and self.taken_count < MOST_ACTS:
            is_factor, bits = self.script.acts[index].kind == FACTOR, self.touched[index]
            if self.done[index]:
                pass
            elif bits & (behind if is_factor else closed):
                closed, passed = closed | bits, passed + 1
                behind |= 0 if is_factor else bits
            else:
                act_round, rest = 0, bits
                while rest:
                    act_round, rest = max(act_round, rounds[lowest_bit(rest)]), rest & (rest - 1)
                if act_round % 2 != is_factor:
                    act_round += 1
                rest = bits
                while rest:
                    rounds[lowest_bit(rest)], rest = act_round, rest & (rest - 1)
                self.taken[self.taken_count] = Taken(act_round, index)
                self.taken_count += 1
                self.done[index], passed = True, 0
                if not is_factor:
                    self.live |= bits
            index += 1
        while self.done[self.head]:
            self.head += 1
        qsort(self.taken, self.taken_count, sizeof(Taken), by_round)

    cdef tile_step* add_step(self, int kind, int count) except NULL nogil:
        grow(&self.steps, &self.step_room, self.current.step_count + 1, sizeof(tile_step))
        cdef tile_step* step = &self.steps[self.current.step_count]
        self.current.step_count += 1
        step.kind, step.count = kind, count
        return step

    cdef int exchange(self, int lane, int place) except -1 nogil:
        cdef tile_step* step = self.add_step(EXCHANGE, 2)
        note(LANE_EXCHANGE)
        step.bits[0], step.bits[1] = lane, place
        self.holder[lane], self.holder[place] = self.holder[place], self.holder[lane]
        self.place[self.holder[lane]], self.place[self.holder[place]] = lane, place
        return 0

    cdef int idlest_place(self, size_t now) noexcept nogil:
        """The place above the lanes whose bit the matrices from `now` on need last."""
        cdef uint64_t left = 0, lanes = (1 << self.loops.lane_bits) - 1
        cdef size_t index, act
        cdef int place
        for place in range(self.loops.lane_bits, self.current.bits):
            left |= <uint64_t>1 << self.holder[place]
        for index in range(now, min(now + HORIZON, self.taken_count)):
            act = self.taken[index].act
            if self.script.acts[act].kind == DENSE and left & ~self.touched[act]:
                left &= ~self.touched[act]
        # A bit that belongs in a lane has to go back there anyway.
        return self.place[lowest_bit(left & lanes or left)]

    cdef int add_matrix(self, size_t now) except -1 nogil:
        cdef Act* act = &self.script.acts[self.taken[now].act]
        cdef int depth = self.script.depth, count = act.count * depth, k, bit
        for k in range(count):
            bit = act.sites[k // depth] * depth + k % depth
            if self.place[bit] < self.loops.lane_bits:
                self.exchange(self.place[bit], self.idlest_place(now))
        cdef tile_step* step = self.add_step(MATRIX, count)
        step.matrix = self.script.values + act.offset
        for k in range(count):
            step.bits[k] = self.place[act.sites[k // depth] * depth + k % depth]
        return 0

    cdef term* add_term(self, size_t index) noexcept nogil:
        cdef Act* act = &self.script.acts[self.taken[index].act]
        cdef term* new = &self.terms[self.term_count]
        cdef const double* factor = self.script.values + act.offset
        cdef uint64_t rest = act.mask
        cdef int bit
        self.term_count += 1
        new[0] = term(0, 0, factor[0], factor[1])
        while rest:
            bit, rest = lowest_bit(rest), rest & (rest - 1)
            new.mask |= <uint64_t>1 << self.place[bit]
            new.value |= ((act.value >> bit) & 1) << self.place[bit]
        return new

    cdef inline bint is_phase(self, size_t index) noexcept nogil:
        cdef Act* act = &self.script.acts[self.taken[index].act]
        return act.mask == act.value and bit_count(act.mask) <= 2

    cdef int add_factors(self, size_t start, size_t stop) except -1 nogil:
        cdef size_t index
        cdef int phases = 0
        for index in range(start, stop):
            if self.is_phase(index):
                phases += 1
        cdef bint together = phases >= FEWEST_PHASES
        if together:
            note(PHASE_RUN)
            self.add_step(PHASES, phases).terms = self.terms + self.term_count
            for index in range(start, stop):
                if self.is_phase(index):
                    self.add_term(index)
        for index in range(start, stop):
            if not (together and self.is_phase(index)):
                self.add_step(PHASE, 1).terms = self.add_term(index)
        return 0

    cdef int restore_lanes(self) except -1 nogil:
        cdef int lane
        for lane in range(self.loops.lane_bits):
            if self.place[lane] != lane:
                if self.place[lane] < self.loops.lane_bits:
                    self.exchange(self.place[lane], self.loops.lane_bits)
                self.exchange(lane, self.place[lane])
        return 0

    cdef const uint64_t* fill_table(self, int which) noexcept nogil:
        """Where each vector of the tile lies in the array, with the bits where they are now."""
        cdef int lanes = self.loops.lane_bits, place
        cdef uint64_t* table = self.tables + (<size_t>which << (self.current.bits - lanes))
        cdef size_t k, half
        table[0] = 0
        for place in range(lanes, self.current.bits):
            half = 1 << (place - lanes)
            for k in range(half):
                table[half + k] = table[k] | (<uint64_t>1 << self.holder[place])
        return table

    cdef int write_steps(self) except -1 nogil:
        cdef int bit, inside = 0, outside = self.current.bits
        cdef size_t start = 0, stop
        self.outer = self.live & ~self.inner
        for bit in range(self.bits):
            if (self.inner >> bit) & 1:
                self.place[bit], self.holder[inside], inside = inside, bit, inside + 1
            elif (self.outer >> bit) & 1:
                self.place[bit], outside = outside, outside + 1
            else:
                self.place[bit] = 63  # It is 0 in every tile that is worked on.
        self.current.step_count = self.term_count = 0
        self.current.loads = self.fill_table(0)
        while start < self.taken_count:
            stop = start + 1
            if self.taken[start].round % 2:
                while stop < self.taken_count and self.taken[stop].round == self.taken[start].round:
                    stop += 1
                self.add_factors(start, stop)
            else:
                self.add_matrix(start)
            start = stop
        self.restore_lanes()
        self.current.stores, self.current.steps = self.fill_table(1), self.steps
        return 0

    def plan(self):
        """Prepare the next pass. Returns its tiles, and its acts; no acts mean the end."""
        self.taken_count = self.current.step_count = 0
        if self.head == self.script.size:
            return 0, 0
        with nogil:
            self.inner = (<uint64_t>1 << self.bits) - 1
            if self.current.bits < self.bits:
                note(TILED_PASS)
                self.choose_bits()
            self.take_ready()
            self.write_steps()
        return <uint64_t>1 << bit_count(self.outer), self.taken_count

    def run(self, uint64_t share, uint64_t shares, Guard guard not None):
        """Work on one of `shares` equal parts of the tiles. Safe beside the other parts."""
        cdef uint64_t count = <uint64_t>1 << bit_count(self.outer), number
        if share >= shares or not self.current.step_count:
            return
        cdef char* room = <char*>malloc((<size_t>self.item << self.current.bits) + 64)
        if room == NULL:
            raise MemoryError()
        with nogil:
            for number in range(count * share // shares, count * (share + 1) // shares):
                if guard.cancelled:
                    break
                (self.loops.run if self.script.depth == 1 else self.loops.run_real)(
                    &self.current, self.entries + deposit(number, self.outer) * self.item,
                    room + (-<size_t>room & 63), number,
                )
            free(room)

"""Lay groups out on the sites, as a tape of MPOs."""

cimport cython
from libc.stdlib cimport calloc, free, qsort
from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.operators._tape cimport Entry, Tape

from qiskit_mpo.reader._gates cimport BLOCK, FENCE, PAIR, SUM, TURN, Gates, Op, block_of, step_of
from qiskit_mpo.runtime._views cimport complexes
from ._pairs cimport Turn, identity, times

import numpy as np

# Groups with this many pins keep their place, in which they fuse best. The narrow ones between
# them are sorted into layers, so that the centre has short ways.
cdef int WIDE = 8


cdef struct Key:
    int major, minor, index


cdef int compare(const void* first, const void* second) noexcept nogil:
    cdef const Key* a = <const Key*>first
    cdef const Key* b = <const Key*>second
    if a.major != b.major:
        return -1 if a.major < b.major else 1
    if a.minor != b.minor:
        return -1 if a.minor < b.minor else 1
    return a.index - b.index


cdef void sort(Key* keys, size_t count) noexcept nogil:
    """By insertion for as long as the keys prove nearly in order, which they often are."""
    cdef size_t done, at, moves = 0
    cdef Key key
    for done in range(1, count):
        key, at = keys[done], done
        while at and compare(&key, &keys[at - 1]) < 0:
            keys[at], at = keys[at - 1], at - 1
        keys[at], moves = key, moves + done - at
        if moves > 4 * count:
            qsort(keys, count, sizeof(Key), compare)
            return


@cython.final
cdef class TapeWriter:
    cdef Gates groups
    cdef Tape tape
    cdef int* sites
    # By wire: the first layer open to a diagonal gate, and the first open to any gate.
    cdef int* floors
    cdef int* ceilings
    cdef Key* schedule
    cdef Key* latest
    cdef Key* sorted_pins
    # By site: the turns not yet multiplied into a core. `turned` lists the sites that had some.
    cdef Turn* pending
    cdef char* marks
    cdef Key* turned
    cdef int turned_count

    def __cinit__(self, Gates groups, sites):
        cdef size_t width = groups.width, wire
        if sorted(sites) != list(range(width)):
            raise ValueError("Every wire needs a site of its own.")
        self.groups, self.tape = groups, Tape(width)
        self.sites = <int*>calloc(4 * width, sizeof(int))
        self.schedule = <Key*>calloc(groups.size + 3 * width, sizeof(Key))
        self.pending = <Turn*>calloc(width, sizeof(Turn))
        if self.sites == NULL or self.schedule == NULL or self.pending == NULL:
            raise MemoryError()
        self.floors, self.ceilings = self.sites + width, self.sites + 2 * width
        self.marks = <char*>(self.sites + 3 * width)
        self.sorted_pins = self.schedule + groups.size
        self.turned = self.sorted_pins + width
        self.latest = self.turned + width
        for wire in range(width):
            self.latest[wire].minor = -1
        for wire in range(width):
            self.sites[wire] = sites[wire]

    def __dealloc__(self):
        free(self.sites)
        free(self.schedule)
        free(self.pending)

    cdef void trail(self, size_t index, int base) noexcept nogil:
        """Let a turn or a channel come right after the last group on its wires."""
        cdef Op* op = &self.groups.ops[index]
        cdef int* pins = self.groups.pins + op.first_pin
        cdef Key key = Key(base, -1, 0)
        cdef int k
        for k in range(op.count):
            if compare(&self.latest[pins[k]], &key) > 0:
                key = self.latest[pins[k]]
        key.index = index
        self.schedule[index] = key
        for k in range(op.count):
            self.latest[pins[k]] = key
            self.ceilings[pins[k]] = max(
                self.ceilings[pins[k]], key.major + 1 if key.minor >= 0 else key.major
            )
            self.floors[pins[k]] = self.ceilings[pins[k]]

    cdef void arrange(self, const char* is_channel) noexcept nogil:
        """Sort the groups into layers, which run left and right by turns.

        Of the steps only channels move. `is_channel` marks them, or is NULL if there are none.
        """
        cdef int base = 0, top = 0, layer, k, place
        cdef size_t index
        cdef int* pins
        cdef Op* op
        for index in range(self.groups.size):
            op = &self.groups.ops[index]
            pins = self.groups.pins + op.first_pin
            if is_channel and (
                op.kind == TURN or (op.kind == FENCE and is_channel[step_of(op)])
            ):
                self.trail(index, base)
                continue
            layer, place = base, self.groups.width
            for k in range(op.count):
                layer = max(layer, (self.floors if op.kind == SUM else self.ceilings)[pins[k]])
                place = min(place, self.sites[pins[k]])
            if op.kind == FENCE or op.count >= WIDE:
                layer = top + 1
                base = layer + 1
            top = max(top, layer)
            for k in range(op.count):
                self.ceilings[pins[k]] = max(
                    self.ceilings[pins[k]], layer if op.kind == TURN else layer + 1
                )
                if op.kind != SUM:
                    self.floors[pins[k]] = self.ceilings[pins[k]]
            if layer % 2:
                place = self.groups.width - place
            self.schedule[index] = Key(layer, -1 if op.kind == TURN else place, index)
            for k in range(op.count if is_channel else 0):
                if compare(&self.schedule[index], &self.latest[pins[k]]) > 0:
                    self.latest[pins[k]] = self.schedule[index]
        sort(self.schedule, self.groups.size)

    cdef void hold(self, int site, const Turn* turn) noexcept nogil:
        """Keep a turn for the next core on its site. Mark 1 is listed, and 2 also pending."""
        if self.marks[site] == 0:
            self.turned[self.turned_count] = Key(site, 0, 0)
            self.turned_count += 1
        if self.marks[site] < 2:
            self.pending[site] = identity()
        self.marks[site] = 2
        self.pending[site] = times(turn, &self.pending[site])

    cdef void absorb(self, cplx* core, int site, size_t left, size_t right) noexcept nogil:
        """Let the site's pending turn act before a core."""
        cdef cplx* turn = self.pending[site].m
        cdef cplx* low
        cdef size_t row, col
        if self.marks[site] < 2:
            return
        self.marks[site] = 1
        for row in range(2 * left):
            for col in range(right):
                low = core + 2 * row * right + col
                low[0], low[right] = (
                    low[0] * turn[0] + low[right] * turn[2], low[0] * turn[1] + low[right] * turn[3]
                )

    cdef int write_turns(self) except -1 nogil:
        """Write all pending turns as one group of rank 1."""
        cdef int k, site
        sort(self.turned, self.turned_count)
        for k in range(self.turned_count):
            site = self.turned[k].major
            if self.marks[site] == 2:
                memcpy(self.tape.add_core(site, 1, 1), self.pending[site].m, sizeof(Turn))
            self.marks[site] = 0
        self.turned_count = 0
        return self.tape.close_group()

    cdef int write_sum(self, const Op* op) except -1 nogil:
        """The bond says which of the two terms is meant."""
        cdef const cplx* values
        cdef cplx* core
        cdef int k, site, left, right, term, corner
        for k in range(op.count):
            self.sorted_pins[k] = Key(self.sites[self.groups.pins[op.first_pin + k]], 0, k)
        sort(self.sorted_pins, op.count)
        for k in range(op.count):
            site = self.sorted_pins[k].major
            values = self.groups.values + op.first_value + 4 * self.sorted_pins[k].index
            left = 1 if k == 0 else 2
            right = 1 if k == op.count - 1 else 2
            core = self.tape.add_core(site, left, right)
            for term in range(2):
                corner = 4 * (term % left) * right + term % right
                core[corner], core[corner + 3 * right] = values[2 * term], values[2 * term + 1]
            self.absorb(core, site, left, right)
        return self.tape.close_group()

    cdef int write_pair(self, const Op* op) except -1 nogil:
        cdef const int* pins = self.groups.pins + op.first_pin
        cdef Entry* entry
        cdef int k
        self.tape.add_pair(
            self.groups.values + op.first_value, self.sites[pins[0]], self.sites[pins[1]]
        )
        for k in range(2):
            entry = &self.tape.entries[self.tape.entry_count - 1 - k]
            self.absorb(self.tape.values + entry.offset, entry.site, entry.left, entry.right)
        return self.tape.close_group()

    cdef int write_block(self, const Op* op, block, guard) except -1:
        cdef const cplx* source
        cdef cplx* core
        cdef int k, site, right, bond = 1
        sites = [self.sites[self.groups.pins[op.first_pin + k]] for k in range(op.count)]
        for site, array in zip(sorted(sites), block.cores(sites, guard), strict=True):
            array = np.ascontiguousarray(array, dtype=complex)
            if array.shape[:3] != (bond, 2, 2) or array.size == 0:
                raise ValueError("The bonds of a block's cores do not match.")
            right = array.shape[3]
            source = complexes(array, 4 * <size_t>bond * right, False)
            core = self.tape.add_core(site, bond, right)
            memcpy(core, source, sizeof(cplx) * 4 * bond * right)
            self.absorb(core, site, bond, right)
            bond = right
        if bond != 1:
            raise ValueError("A block must end in a bond of 1.")
        return self.tape.close_group()


def lay(Gates groups not None, sites, blocks, bytes is_channel, guard):
    """Return the tape, the positions on it of each step and of its end, and each step's sites.

    `sites` gives each wire's site. Turns are multiplied into the next core on their site.
    `is_channel` has a byte for each step. The last list holds pairs (step, sites).
    """
    cdef const char* channels = <const char*>is_channel if any(is_channel) else NULL
    if max(groups.step_indices(), default=-1) >= len(is_channel):
        raise IndexError("There is no such step.")
    cdef TapeWriter writer = TapeWriter(groups, sites)
    cdef size_t index
    cdef Op* op
    cdef int site
    stops, steps = [], []
    with nogil:
        writer.arrange(channels)
    for index in range(groups.size):
        op = &groups.ops[writer.schedule[index].index]
        if op.kind == TURN:
            site = writer.sites[groups.pins[op.first_pin]]
            writer.hold(site, <Turn*>(groups.values + op.first_value))
        elif op.kind == SUM:
            writer.write_sum(op)
        elif op.kind == PAIR:
            writer.write_pair(op)
        elif op.kind == BLOCK:
            writer.write_block(op, blocks[block_of(op)], guard)
        elif op.kind == FENCE:
            writer.write_turns()
            stops.append(writer.tape.size)
            pins = [writer.sites[groups.pins[op.first_pin + site]] for site in range(op.count)]
            steps.append((step_of(op), pins))
        else:
            raise ValueError("Only grouped gates can be laid out.")
    writer.write_turns()
    return writer.tape, [*stops, writer.tape.size], steps

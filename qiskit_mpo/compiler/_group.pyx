"""Gather phases that share a wire into stars, along the dependency graph.

A wire's life is a sequence of *epochs*: each is one non-diagonal gate, or a stretch of diagonal
gates, which commute. A gate is ready once all its wires have reached its epoch. Of the epochs
whose phases are all ready, the largest becomes the next star, with its wire as the hub.
"""

cimport cython
from libc.stdlib cimport calloc, free

from qiskit_mpo.runtime._arrays cimport cplx, grow

from qiskit_mpo.reader._gates cimport DROPPED, FENCE, PHASE, SUM, Gates, Op, is_negligible

cdef enum:
    NONE = -1
    DONE = -1


cdef struct Epoch:
    int wire, following
    bint diagonal
    # Its gates not yet written; how many of them are phases; how many of those are ready.
    int gates, phases, ready
    # Linked lists of pins: all of them, and those of the ready phases.
    int first_pin, first_ready
    # The entangling layers before it, and up to its last gate.
    int start, end


cdef struct Pin:
    int op, epoch, next_pin, next_ready


cdef struct Candidate:
    int size, depth, epoch


cdef inline bint outranks(Candidate a, Candidate b) noexcept nogil:
    """Depth breaks ties, so that it does not matter in which order the gates were listed."""
    if a.size != b.size:
        return a.size > b.size
    return a.depth < b.depth if a.depth != b.depth else a.epoch < b.epoch


@cython.final
cdef class Grouper:
    cdef Gates gates, out
    cdef Epoch* epochs
    cdef Pin* pins
    cdef Candidate* heap
    # By gate: its pins that have not reached their epoch, or DONE.
    cdef int* waiting
    # Ready gates that are not phases.
    cdef int* queue
    # By wire: its last epoch, and its place in the star being built.
    cdef int* latest
    cdef int* place
    cdef int* spokes
    cdef cplx* factors
    cdef size_t heap_size, heap_room, epoch_count, epoch_room, queue_start, queue_stop

    def __cinit__(self, Gates gates):
        cdef int wire
        self.gates, self.out = gates, Gates(gates.width)
        self.pins = <Pin*>calloc(gates.pin_count + 1, sizeof(Pin))
        self.waiting = <int*>calloc(2 * gates.size + 3 * <size_t>gates.width, sizeof(int))
        self.factors = <cplx*>calloc(gates.width, sizeof(cplx))
        if self.pins == NULL or self.waiting == NULL or self.factors == NULL:
            raise MemoryError()
        self.queue = self.waiting + gates.size
        self.latest = self.queue + gates.size
        self.place = self.latest + gates.width
        self.spokes = self.place + gates.width
        for wire in range(gates.width):
            self.latest[wire] = NONE

    def __dealloc__(self):
        free(self.epochs)
        free(self.pins)
        free(self.heap)
        free(self.waiting)
        free(self.factors)

    cdef int push(self, int epoch) except -1 nogil:
        cdef Candidate new = Candidate(self.epochs[epoch].ready, self.epochs[epoch].start, epoch)
        cdef size_t at = self.heap_size
        self.heap_size += 1
        grow(&self.heap, &self.heap_room, self.heap_size, sizeof(Candidate))
        while at and outranks(new, self.heap[(at - 1) // 2]):
            self.heap[at] = self.heap[(at - 1) // 2]
            at = (at - 1) // 2
        self.heap[at] = new
        return 0

    cdef Candidate pop(self) noexcept nogil:
        self.heap_size -= 1
        cdef Candidate top = self.heap[0], last = self.heap[self.heap_size]
        cdef size_t at = 0, child = 1
        while child < self.heap_size:
            child += child + 1 < self.heap_size and outranks(self.heap[child + 1], self.heap[child])
            if not outranks(self.heap[child], last):
                break
            self.heap[at] = self.heap[child]
            at, child = child, 2 * child + 1
        self.heap[at] = last
        return top

    cdef int enrol(self, size_t index) except -1 nogil:
        """Enter a gate into the epochs of its wires."""
        cdef Op* op = &self.gates.ops[index]
        cdef bint diagonal = op.kind == PHASE or op.kind == SUM
        cdef int pin, wire, last, depth = 0
        cdef Epoch* epoch
        self.waiting[index] = op.count
        for pin in range(op.first_pin, op.first_pin + op.count):
            wire = self.gates.pins[pin]
            last = self.latest[wire]
            if last == NONE or not (diagonal and self.epochs[last].diagonal):
                grow(&self.epochs, &self.epoch_room, self.epoch_count + 1, sizeof(Epoch))
                self.epochs[self.epoch_count] = Epoch(
                    wire, NONE, diagonal, 0, 0, 0, NONE, NONE, 0, 0
                )
                if last != NONE:
                    self.epochs[self.epoch_count].start = self.epochs[last].end
                    self.epochs[last].following = self.epoch_count
                self.latest[wire] = self.epoch_count
                self.epoch_count += 1
            epoch = &self.epochs[self.latest[wire]]
            self.pins[pin] = Pin(index, self.latest[wire], epoch.first_pin, NONE)
            epoch.first_pin = pin
            epoch.gates += 1
            if op.kind == PHASE:
                epoch.phases += 1
            depth = max(depth, epoch.start + 1 if op.count > 1 else epoch.start)
        for pin in range(op.first_pin, op.first_pin + op.count):
            epoch = &self.epochs[self.pins[pin].epoch]
            epoch.end = max(epoch.end, depth)
        return 0

    cdef int enter(self, int index) except -1 nogil:
        """A wire has reached this epoch: see which gates that makes ready."""
        cdef int pin = self.epochs[index].first_pin, gate, end
        cdef Epoch* epoch
        cdef Op* op
        while pin != NONE:
            gate = self.pins[pin].op
            op = &self.gates.ops[gate]
            pin = self.pins[pin].next_pin
            self.waiting[gate] -= 1
            if self.waiting[gate]:
                continue
            if op.kind != PHASE:
                self.queue[self.queue_stop] = gate
                self.queue_stop += 1
                continue
            for end in range(op.first_pin, op.first_pin + 2):
                epoch = &self.epochs[self.pins[end].epoch]
                self.pins[end].next_ready, epoch.first_ready = epoch.first_ready, end
                epoch.ready += 1
                if epoch.ready == epoch.phases:
                    self.push(self.pins[end].epoch)
        return 0

    cdef int retire(self, int gate) except -1 nogil:
        cdef Op* op = &self.gates.ops[gate]
        cdef Epoch* epoch
        cdef int pin
        self.waiting[gate] = DONE
        for pin in range(op.first_pin, op.first_pin + op.count):
            epoch = &self.epochs[self.pins[pin].epoch]
            epoch.gates -= 1
            if op.kind == PHASE:
                epoch.phases -= 1
                epoch.ready -= 1
            if epoch.gates == 0 and epoch.following != NONE:
                self.enter(epoch.following)
        return 0

    cdef inline int partner(self, int pin) noexcept nogil:
        """The other pin of a phase."""
        return 2 * self.gates.ops[self.pins[pin].op].first_pin + 1 - pin

    cdef int write_star(self, int hub) except -1 nogil:
        """Write the ready phases of an epoch as |0⟩⟨0| ⊗ I + |1⟩⟨1| ⊗ (a phase on each spoke)."""
        cdef int pin = self.epochs[hub].first_ready, count = 1, kept = 1, gate, wire, k
        self.epochs[hub].first_ready = NONE
        while pin != NONE:
            gate = self.pins[pin].op
            if self.waiting[gate] != DONE:
                wire = self.gates.pins[self.partner(pin)]
                if not self.place[wire]:
                    self.place[wire], self.spokes[count], self.factors[count] = count, wire, 1
                    count += 1
                k = self.place[wire]
                self.factors[k] *= self.gates.values[self.gates.ops[gate].first_value]
                self.retire(gate)
            pin = self.pins[pin].next_ready
        for k in range(1, count):
            self.place[self.spokes[k]] = 0
            if not is_negligible(self.factors[k] - 1):
                self.spokes[kept], self.factors[kept] = self.spokes[k], self.factors[k]
                kept += 1
        if kept == 1:
            return 0
        self.spokes[0] = self.epochs[hub].wire
        cdef cplx* values = self.out.add(SUM, 0, self.spokes, kept, 4 * kept)
        values[0], values[1], values[2], values[3] = 1, 0, 0, 1
        for k in range(1, kept):
            values[4 * k] = values[4 * k + 1] = values[4 * k + 2] = 1
            values[4 * k + 3] = self.factors[k]
        return 0

    cdef int larger_end(self, int pin) noexcept nogil:
        """Of a phase's two epochs the one with more ready phases, or else that of `pin`."""
        cdef int ours = self.pins[pin].epoch, theirs = self.pins[self.partner(pin)].epoch
        return theirs if self.epochs[theirs].ready > self.epochs[ours].ready else ours

    cdef int group_between(self, size_t start, size_t stop) except -1 nogil:
        """Write the gates between two fences."""
        cdef size_t index
        cdef int pin, wire
        cdef Candidate best
        self.epoch_count = self.heap_size = 0
        for index in range(start, stop):
            if self.gates.ops[index].kind == DROPPED:
                self.waiting[index] = DONE
            else:
                self.enrol(index)
        for index in range(self.epoch_count):
            wire = self.epochs[index].wire
            if self.latest[wire] != NONE:
                self.latest[wire] = NONE
                self.enter(index)
        while start < stop:
            if self.waiting[start] == DONE:
                start += 1
            elif self.queue_start < self.queue_stop:
                self.queue_start += 1
                self.out.copy_op(self.gates, &self.gates.ops[self.queue[self.queue_start - 1]])
                self.retire(self.queue[self.queue_start - 1])
            elif self.heap_size == 0:
                # No epoch is wholly ready, but the earliest gate left always is.
                self.write_star(self.larger_end(self.gates.ops[start].first_pin))
            else:
                best = self.pop()
                if best.size == self.epochs[best.epoch].ready:
                    pin = self.epochs[best.epoch].first_ready
                    while self.waiting[self.pins[pin].op] == DONE:
                        pin = self.pins[pin].next_ready
                    self.epochs[best.epoch].first_ready = pin
                    self.write_star(self.larger_end(pin))
                if self.epochs[best.epoch].ready:
                    self.push(best.epoch)
        return 0


def group(Gates gates not None, bint singly=False):
    """Return gates in normal form with every phase inside a star. Nothing crosses a fence.

    `singly` gives each phase a star of its own, for measuring what grouping gains.
    """
    cdef Grouper grouper = Grouper(gates)
    cdef size_t index, start = 0
    with nogil:
        for index in range(gates.size):
            if gates.ops[index].kind == FENCE:
                grouper.group_between(start, index)
                grouper.out.copy_op(gates, &gates.ops[index])
                start = index + 1
            elif singly:
                grouper.group_between(start, index + 1)
                start = index + 1
        grouper.group_between(start, gates.size)
    return grouper.out

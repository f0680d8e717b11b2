"""Find light cones, each in a time that depends on its own size and not on the circuit's."""

cimport cython
from libc.stdlib cimport calloc, free

from qiskit_mpo.compiler._prune cimport COHERENT, MEASURED, UNREAD, matters
from qiskit_mpo.reader._gates cimport (
    BLOCK, DROPPED, FENCE, LOCAL, RIGID, TOTAL, Gates, Op, block_of, fence_tag, step_of,
)
from qiskit_mpo.runtime._guard cimport Guard

cdef enum:
    NONE = -1
    # The nanoseconds to list a gate, to look at one, and to hand a gate or a wire to Python.
    PER_LISTED = 10
    PER_VISIT = 30
    PER_KEPT = 100


@cython.final
cdef class Finder:
    """`ignored` marks the steps that do nothing. A search goes back along the wires that matter."""

    cdef Gates gates
    cdef Guard guard
    # By pin, the gate before it on its wire; and by wire, its last gate.
    cdef int* earlier
    cdef int* last
    # The gates to look at, as a heap with the latest on top. Each wire has at most one entry.
    cdef int* heap
    cdef int waiting
    cdef char* needs

    def __cinit__(self, Gates gates not None, bytes ignored not None, Guard guard not None):
        cdef size_t index, pin
        cdef Op* op
        self.gates, self.guard = gates, guard
        guard.pay(PER_LISTED * (gates.size + gates.width))
        self.earlier = <int*>calloc(gates.pin_count + 2 * <size_t>gates.width, sizeof(int))
        self.needs = <char*>calloc(gates.width, 1)
        if self.earlier == NULL or self.needs == NULL:
            raise MemoryError()
        self.last = self.earlier + gates.pin_count
        self.heap = self.last + gates.width
        for index in range(<size_t>gates.width):
            self.last[index] = NONE
        for index in range(gates.size):
            op = &gates.ops[index]
            if op.kind == DROPPED or (op.kind == FENCE and (<object>ignored)[step_of(op)]):
                continue
            for pin in range(op.first_pin, op.first_pin + op.count):
                self.earlier[pin], self.last[gates.pins[pin]] = self.last[gates.pins[pin]], index

    def __dealloc__(self):
        free(self.earlier)
        free(self.needs)

    cdef void push(self, int index) noexcept:
        if index == NONE:
            return
        cdef int at = self.waiting
        self.waiting += 1
        while at and self.heap[(at - 1) // 2] < index:
            self.heap[at], at = self.heap[(at - 1) // 2], (at - 1) // 2
        self.heap[at] = index

    cdef void drop_latest(self) noexcept:
        self.waiting -= 1
        cdef int moved = self.heap[self.waiting], at = 0, child = 1
        while child < self.waiting:
            if child + 1 < self.waiting and self.heap[child + 1] > self.heap[child]:
                child += 1
            if self.heap[child] <= moved:
                break
            self.heap[at], at, child = self.heap[child], child, 2 * child + 1
        self.heap[at] = moved

    cdef list search(self, measured, coherent, list kept):
        """The wires of the cone, in order. Its gates are added to `kept`, the latest first."""
        cdef dict given = dict.fromkeys(measured, MEASURED) | dict.fromkeys(coherent, COHERENT)
        if given and not 0 <= min(given) <= max(given) < self.gates.width:
            raise IndexError("There is no such wire.")
        cdef set wires = set(given)
        cdef int wire, index
        cdef size_t pin, visits = 0
        cdef Op* op
        for wire in given:
            self.needs[wire] = given[wire]
            self.push(self.last[wire])
        while self.waiting:
            index, visits = self.heap[0], visits + 1
            while self.waiting and self.heap[0] == index:
                self.drop_latest()
            op = &self.gates.ops[index]
            if matters(self.gates, op, self.needs, True):
                if kept is not None:
                    kept.append(index)
                for pin in range(op.first_pin, op.first_pin + op.count):
                    wires.add(self.gates.pins[pin])
            for pin in range(op.first_pin, op.first_pin + op.count):
                if self.needs[self.gates.pins[pin]] != UNREAD:
                    self.push(self.earlier[pin])
        for wire in wires:
            self.needs[wire] = UNREAD
        self.guard.pay(PER_VISIT * visits + PER_KEPT * (len(wires) + len(kept or ())))
        return sorted(wires)

    def reach(self, measured, coherent):
        """The wires in the cone of the given ones. Of those `measured`, only the bit is read."""
        return self.search(measured, coherent, None)

    def cut_out(self, measured, coherent):
        """That cone as gates of their own, and what each of their wires, steps and blocks was."""
        cdef list kept = [], steps = [], blocks = [], wires = self.search(measured, coherent, kept)
        cdef dict places = {wire: place for place, wire in enumerate(wires)}
        cdef Gates cone = Gates(max(len(wires), 1))
        cdef size_t index
        cdef Op* op
        for index in reversed(kept):
            cone.copy_op(self.gates, &self.gates.ops[index])
            op = &cone.ops[cone.size - 1]
            if op.kind == FENCE:
                steps.append(step_of(op))
                op.tag = fence_tag(len(steps) - 1, op.tag & (LOCAL | RIGID | TOTAL))
            elif op.kind == BLOCK:
                blocks.append(block_of(op))
                op.tag = len(blocks) - 1
        for index in range(cone.pin_count):
            cone.pins[index] = places[cone.pins[index]]
        return cone, wires, steps, blocks

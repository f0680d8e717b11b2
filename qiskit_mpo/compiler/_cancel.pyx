"""Cancel gates against their inverses, however those are spelled, from the inside out.

Each wire has a stack of *runs*: gates on one pair, or one with several controls. A gate joins
the run that is on top of all its wires. If their product is then local the run goes, and the
runs under it are on top again.
"""

cimport cython
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport abs2, grow

from qiskit_mpo.reader._formulas cimport MATRIX
from qiskit_mpo.reader._gates cimport GATE, PAIR, SWAP, Gates, Op
from ._pairs cimport (
    Pair, Turn, follow, identity, local_factors, pair_of, precede, swap_sides, times,
    turn_of,
)

cdef enum:
    NONE = -1

# The squared distance from a local gate that the rounding of two transpiled halves explains.
cdef double ROUNDING = 1e-22


cdef struct Wire:
    # Since the run `top`, the turns listed from `loose` on have made `pending`.
    Py_ssize_t top, loose
    Turn pending


cdef struct StackedRun:
    # Its first gate, and the list of all its parts.
    Py_ssize_t op, members
    Pair product


cdef struct Part:
    # What a gate does on one of its pins. For a run's first gate, `under` is the wire before it.
    Py_ssize_t next
    bint is_dropped, is_replaced
    Wire under


cdef inline bint is_diagonal(const Turn* turn) noexcept nogil:
    return abs2(turn.m[1]) + abs2(turn.m[2]) < ROUNDING


@cython.final
cdef class Canceller:
    """Parts are numbered as the pins are. One that is replaced keeps its turn in `under`."""

    cdef Gates gates
    cdef Wire* wires
    cdef Part* parts
    cdef StackedRun* runs
    cdef size_t run_count, run_room, uncovered

    def __cinit__(self, Gates gates):
        cdef int wire
        self.gates = gates
        self.wires = <Wire*>calloc(gates.width, sizeof(Wire))
        self.parts = <Part*>calloc(gates.pin_count + 1, sizeof(Part))
        if self.wires == NULL or self.parts == NULL:
            raise MemoryError()
        for wire in range(gates.width):
            self.wires[wire] = Wire(NONE, NONE, identity())

    def __dealloc__(self):
        free(self.wires)
        free(self.parts)
        free(self.runs)

    cdef void add_turn(self, Py_ssize_t part, const Turn* turn) noexcept nogil:
        cdef Wire* wire = &self.wires[self.gates.pins[part]]
        self.parts[part].next, wire.loose = wire.loose, part
        wire.pending = times(turn, &wire.pending)

    cdef void enlist(self, StackedRun* run, Py_ssize_t part) noexcept nogil:
        self.parts[part].next, run.members = run.members, part

    cdef StackedRun* open(self, Py_ssize_t index) except NULL nogil:
        cdef Op* op = &self.gates.ops[index]
        cdef Py_ssize_t part
        grow(&self.runs, &self.run_room, self.run_count + 1, sizeof(StackedRun))
        cdef StackedRun* run = &self.runs[self.run_count]
        run.op, run.members = index, NONE
        for part in range(op.first_pin, op.first_pin + op.count):
            self.parts[part].under = self.wires[self.gates.pins[part]]
            self.wires[self.gates.pins[part]] = Wire(self.run_count, NONE, identity())
            self.enlist(run, part)
        self.run_count += 1
        return run

    cdef void join(self, StackedRun* run, const Op* op) noexcept nogil:
        """Make the gate, and the turns before it, parts of the run."""
        cdef Py_ssize_t part, loose
        cdef Wire* wire
        for part in range(op.first_pin, op.first_pin + op.count):
            wire = &self.wires[self.gates.pins[part]]
            while wire.loose != NONE:
                loose, wire.loose = wire.loose, self.parts[wire.loose].next
                self.enlist(run, loose)
            wire.pending = identity()
            self.enlist(run, part)

    cdef void remove(self, StackedRun* run, const Op* last) noexcept nogil:
        """Drop a run, whose `last` gate has a turn in the `under` of each part to replace it."""
        cdef const Op* first = &self.gates.ops[run.op]
        cdef Py_ssize_t part = run.members
        while part != NONE:
            self.parts[part].is_dropped, part = True, self.parts[part].next
        for part in range(first.first_pin, first.first_pin + first.count):
            self.wires[self.gates.pins[part]] = self.parts[part].under
        for part in range(last.first_pin, last.first_pin + last.count):
            self.parts[part].is_dropped, self.parts[part].is_replaced = False, True
            self.add_turn(part, &self.parts[part].under.pending)
        self.uncovered += 1

    cdef StackedRun* shared_run(self, const Op* op) noexcept nogil:
        """The run of gates like this one that is on top of all its wires, if there is one."""
        cdef const int* pins = self.gates.pins + op.first_pin
        cdef Py_ssize_t top = self.wires[pins[0]].top
        cdef int k
        for k in range(op.count):
            if top == NONE or self.wires[pins[k]].top != top:
                return NULL
        cdef const Op* first = &self.gates.ops[self.runs[top].op]
        if first.count != op.count or first.kind not in (GATE, PAIR, SWAP):
            return NULL
        return &self.runs[top]

    cdef int add_pair(self, Py_ssize_t index) except -1 nogil:
        cdef const Op* op = &self.gates.ops[index]
        cdef const int* pins = self.gates.pins + op.first_pin
        cdef StackedRun* run = self.shared_run(op)
        cdef Pair gate = pair_of(self.gates, op)
        cdef Turn[2] factors
        cdef int side
        if run == NULL:
            self.open(index).product = gate
            return 0
        cdef bint is_turned = self.gates.pins[self.gates.ops[run.op].first_pin] != pins[0]
        for side in range(2):
            precede(&gate, side, &self.wires[pins[side]].pending)
        if is_turned:
            swap_sides(&gate)
        follow(&run.product, &gate)
        self.join(run, op)
        if local_factors(&run.product, factors) < ROUNDING:
            for side in range(2):
                self.parts[op.first_pin + side].under.pending = factors[side ^ is_turned]
            self.remove(run, op)
        return 0

    cdef bint undoes(self, const Op* op, const Op* first) noexcept nogil:
        """Whether a gate with several controls, and the turns before it, undo the `first`."""
        cdef const int* pins = self.gates.pins + op.first_pin
        cdef int k, last = op.count - 1
        if self.gates.pins[first.first_pin + last] != pins[last]:
            return False
        for k in range(last):
            if not is_diagonal(&self.wires[pins[k]].pending):
                return False
        cdef Turn between = self.wires[pins[last]].pending, product = turn_of(self.gates, first)
        cdef Turn gate = turn_of(self.gates, op)
        cdef double error = 0
        product = times(&between, &product)
        product = times(&gate, &product)
        for k in range(4):
            error += abs2(product.m[k] - between.m[k])
        return error < ROUNDING

    cdef int add_controlled(self, Py_ssize_t index) except -1 nogil:
        cdef const Op* op = &self.gates.ops[index]
        cdef StackedRun* run = self.shared_run(op)
        cdef Py_ssize_t part
        if run == NULL or not self.undoes(op, &self.gates.ops[run.op]):
            self.open(index)
            return 0
        for part in range(op.first_pin, op.first_pin + op.count):
            self.parts[part].under.pending = self.wires[self.gates.pins[part]].pending
        self.join(run, op)
        self.remove(run, op)
        return 0

    cdef int add(self, Py_ssize_t index) except -1 nogil:
        cdef const Op* op = &self.gates.ops[index]
        cdef Turn turn
        if op.kind not in (GATE, PAIR, SWAP):
            self.open(index)
        elif op.count == 1:
            turn = turn_of(self.gates, op)
            self.add_turn(op.first_pin, &turn)
        elif op.count == 2:
            self.add_pair(index)
        else:
            self.add_controlled(index)
        return 0

    cdef int write(self, const Op* op, Gates out) except -1 nogil:
        cdef Py_ssize_t part
        if op.count == 0 or not (
            self.parts[op.first_pin].is_dropped or self.parts[op.first_pin].is_replaced
        ):
            return out.copy_op(self.gates, op)
        for part in range(op.first_pin, op.first_pin + op.count):
            if not self.parts[part].is_dropped:
                memcpy(
                    out.add(GATE, MATRIX, self.gates.pins + part, 1, 4),
                    self.parts[part].under.pending.m, sizeof(Turn),
                )
        return 0


def cancel(Gates gates not None):
    """Gates as they were read, with the same operator and fewer parts. None if nothing cancels."""
    cdef Canceller canceller = Canceller(gates)
    cdef Gates out = Gates(gates.width)
    cdef size_t index
    with nogil:
        for index in range(gates.size):
            canceller.add(index)
        for index in range(gates.size if canceller.uncovered else 0):
            canceller.write(&gates.ops[index], out)
    return out if canceller.uncovered else None

"""A Clifford circuit as quarter turns and CZ gates, with the places of its steps."""

cimport cython
from libc.stdlib cimport free

from qiskit_mpo.runtime._arrays cimport grow

from qiskit_mpo.methods.clifford._lowering cimport Lowering, quarters_in

from qiskit_mpo.reader.steps import Measure, Reset


@cython.final
cdef class Moves(Lowering):
    """Step k acts on `step_wires[k]` after the moves before `stops[k]`."""

    def __cinit__(self, *arguments):
        self.stops, self.steps, self.step_wires = [], [], []

    def __dealloc__(self):
        free(self.moves)

    def __len__(self):
        return self.size

    cdef int add(self, Move move) except -1:
        grow(&self.moves, &self.room, self.size + 1, sizeof(Move))
        self.moves[self.size] = move
        self.size += 1
        return 0

    cdef int quarters(self, int wire, int axis, int count) except -1:
        return self.add(Move(count, wire, axis))

    cdef int cz(self, int first, int second) except -1:
        return self.add(Move(0, first, second))

    cdef int step(self, int index, step, const int* pins, int count, others) except -1:
        cdef int k
        # A collapse does not see a rotation about Z.
        if type(step) in (Measure, Reset) and quarters_in(self.pending[pins[0]]) < 0:
            self.pending[pins[0]] = 0
        for k in range(count):
            self.flush(pins[k])
        self.stops.append(self.size)
        self.steps.append(step)
        self.step_wires.append([pins[k] for k in range(count)])
        return 0

    def finish(self, wires):
        """Write what is held back for the wires whose phases matter at the end."""
        for wire in wires:
            self.flush(self.checked(wire))
        self.stops.append(self.size)

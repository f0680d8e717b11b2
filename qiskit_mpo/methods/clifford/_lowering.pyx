"""Take gates in normal form apart into quarter turns, CZ gates and other Pauli rotations."""

from libc.math cimport M_PI, atan2, fabs, remainder, rint, sqrt
from libc.stdlib cimport calloc, free

from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, parity
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._views cimport complexes

from qiskit_mpo.reader._gates cimport (
    BLOCK, FENCE, PAIR, PHASE, SUM, TURN, Gates, Op, block_of, step_of,
)
from ._tableau cimport X, Z

import numpy as np

from qiskit_mpo.errors import UnfitError

cdef enum:
    # A controlled gate on n qubits is 2^n − 1 rotations.
    MOST_PINS = 12

# An angle this close to a multiple of π/2 differs from it by rounding alone.
cdef double ROUNDING = 1e-12
cdef double QUARTER = M_PI / 2


def unfit(what):
    return UnfitError(f"It cannot hold {what}.")


cdef class Lowering:
    """A subclass says what becomes of the parts, in the first five methods."""

    def __cinit__(self, int width, Guard guard not None, *others):
        self.width, self.guard = width, guard
        self.pending = <double*>calloc(width, sizeof(double))
        self.letters = <int*>calloc(MOST_PINS, sizeof(int))
        if self.pending == NULL or self.letters == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.pending)
        free(self.letters)

    cdef int quarters(self, int wire, int axis, int count) except -1:
        """Rotate about X or Z by `count` times π/2."""
        raise NotImplementedError

    cdef int cz(self, int first, int second) except -1:
        raise NotImplementedError

    cdef int rotate(self, const int* letters, int count, double angle) except -1:
        """Rotate about a string of X and Z, by an angle that is not Clifford."""
        raise unfit("a gate that is not Clifford")

    cdef int step(self, int index, step, const int* pins, int count, others) except -1:
        raise NotImplementedError

    cdef int intercept(self, const Op* op, const int* pins, const cplx* values) except -1:
        """Whether a gate was taken care of as a whole."""
        return False

    cdef int checked(self, int wire) except -1:
        if not 0 <= wire < self.width:
            raise IndexError(f"There is no wire {wire}.")
        return wire

    cdef int spin(self, int wire, int axis, double angle) except -1:
        """Rotate one wire about X or Z."""
        cdef int count = quarters_in(angle), letter = 4 * wire + axis
        if count < 0:
            return self.rotate(&letter, 1, angle)
        return self.quarters(wire, axis, count) if count else 0

    cdef int flush(self, int wire) except -1:
        self.spin(wire, Z, self.pending[wire])
        self.pending[wire] = 0
        return 0

    cdef int turn(self, int wire, const cplx* m) except -1:
        """Take a matrix apart as Rz · Rx · Rz, of which the last one waits."""
        cdef double along = sqrt(abs2(m[0])), across = sqrt(abs2(m[2]))
        cdef double pending = self.pending[wire], first = 0
        # The nearer the middle angle is to 0 or π, the less the first one matters.
        if along * across > ROUNDING / 4:
            first = argument(m[1] * conj(m[0])) + QUARTER + pending
            if fabs(remainder(first, QUARTER)) * along * across < ROUNDING / 2:
                first = QUARTER * rint(first / QUARTER)
        self.spin(wire, Z, first)
        self.spin(wire, X, 2 * atan2(across, along))
        if along >= across:
            pending = argument(m[3] * conj(m[0])) - first + pending
        else:
            pending = argument(m[2] * conj(m[1])) + first - pending
        self.pending[wire] = pending - 2 * M_PI * rint(pending / (2 * M_PI))
        return 0

    cdef int rotate_bits(self, const int* pins, int subset, double angle) except -1:
        """Rotate about the product of Z on a subset of the pins."""
        cdef int count = 0, k, other, quarters = quarters_in(angle)
        for k in range(MOST_PINS):
            if (subset >> k) & 1:
                self.letters[count] = 4 * pins[k] + Z
                count += 1
        if count > 1 and quarters < 0:
            return self.rotate(self.letters, count, angle)
        # At these angles, i^parity is an S on each wire and a CZ on each pair.
        for k in range(count):
            self.pending[self.letters[k] >> 2] += angle
            for other in range(k if quarters & 1 else 0):
                self.cz(self.letters[k] >> 2, self.letters[other] >> 2)
        return 0

    cdef int phases(self, const int* pins, int count, int bits, double zero, double one) except -1:
        """Where the other pins have the `bits`, the last pin's 0 and 1 gain these phases."""
        cdef int subset, half = 1 << (count - 1)
        cdef double angle
        if count == 2 and bits == 1 and zero == 0 and quarters_in(one) == 2:
            return self.cz(pins[0], pins[1])
        if count > 4 and 4 * ROUNDING < fabs(zero) + fabs(one) < half * ROUNDING:
            raise unfit("so small an angle under so many controls")
        for subset in range(1, 2 * half):
            angle = (zero - one if subset & half else zero + one) / half
            self.rotate_bits(pins, subset, angle if parity(subset & bits) else -angle)
        return 0

    cdef int controlled(self, const int* pins, int count, const cplx* values) except -1:
        """Each pin of a SUM but the last is a control. The last has its factors less 1."""
        cdef int k, bits = 0
        if count > MOST_PINS:
            raise unfit(f"a gate with more than {MOST_PINS - 1} controls")
        for k in range(count - 1):
            bits |= (values[4 * k + 3] != 0) << k
        values += 4 * count - 2
        return self.phases(pins, count, bits, argument(1 + values[0]), argument(1 + values[1]))

    def follow(self, Gates gates not None, list steps, others, Py_ssize_t fences):
        """Take the gates up to the fence that has `fences` before it, or all if there is none.

        `others.pair(matrix, wires)` and `others.block(index, wires)` are handed what needs Python.
        """
        cdef const int* pins
        cdef const cplx* values
        cdef size_t index
        cdef Op* op
        cdef int k
        self.checked(gates.width - 1)
        for index in range(gates.size):
            op = &gates.ops[index]
            pins, values = gates.pins + op.first_pin, gates.values + op.first_value
            self.guard.spend(20 + self.width / 3.0)
            if op.kind == FENCE:
                if not fences:
                    break
                fences -= 1
                k = step_of(op)
                self.step(k, steps[k], pins, op.count, others)
            elif op.kind not in (TURN, PHASE, SUM, PAIR, BLOCK):
                continue
            elif self.intercept(op, pins, values):
                continue
            elif op.kind == TURN:
                self.turn(pins[0], values)
            elif op.kind == PHASE:
                self.phases(pins, 2, 1, 0, argument(values[0]))
            elif op.kind == SUM:
                self.controlled(pins, op.count, values)
            elif op.kind == PAIR:
                matrix = np.array([values[k] for k in range(16)]).reshape(4, 4)
                others.pair(matrix, [pins[0], pins[1]])
            else:
                others.block(block_of(op), [pins[k] for k in range(op.count)])

    def add_turn(self, matrix, int wire):
        matrix = np.ascontiguousarray(matrix, dtype=complex)
        self.turn(self.checked(wire), complexes(matrix, 4, False))

    def add_rotation(self, double angle, wires):
        """Rotate about the product of Z on the wires."""
        cdef int[MOST_PINS] pins
        cdef int k
        if not 0 < len(wires) == len(set(wires)) <= MOST_PINS:
            raise ValueError("A rotation needs a few different wires.")
        for k in range(len(wires)):
            pins[k] = self.checked(wires[k])
        self.rotate_bits(pins, (1 << len(wires)) - 1, angle)

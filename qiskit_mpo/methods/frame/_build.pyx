"""Follow gates in normal form, and write what they do to the tableau, the record and the core."""

cimport cython
from libc.math cimport M_PI, atan2, fabs, remainder, rint, sqrt
from libc.stdlib cimport calloc, free

from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, parity
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._views cimport complexes, reals, short_integers

from qiskit_mpo.reader._gates cimport BLOCK, FENCE, PAIR, PHASE, STEP_SHIFT, SUM, TURN, Gates, Op
from ._frames cimport CLEAR, COIN, NO_ROW, XOR, Frames
from ._core cimport RETIREMENT, ROTATION, STAR, Core
from ._record cimport Record
from ._tableau cimport Tableau, X, Y, Z, letter_at

import numpy as np

from qiskit_mpo.operators.channel import Channel
from qiskit_mpo.reader.steps import Measure, Reset

from ._record import unfit

cdef enum:
    # A controlled gate on n qubits is 2^n − 1 rotations.
    MOST_PINS = 12
    # The nanoseconds to write a rotation into the core and to price it there.
    PER_ROTATION = 800
    PER_LETTER = 20

# An angle this close to a multiple of π/2 differs from it by rounding alone.
cdef double ROUNDING = 1e-12
cdef double QUARTER = M_PI / 2


cdef inline double argument(cplx number) noexcept:
    return atan2(number.imag, number.real)


cdef inline int quarters_in(double angle) noexcept:
    """From 0 to 3, or −1 if the angle is no multiple of π/2."""
    cdef double count = rint(angle / QUARTER)
    return <long long>count & 3 if fabs(angle - count * QUARTER) < ROUNDING else -1


@cython.final
cdef class Builder:
    """Of the rows of `frames`, `signs` flip the core's rotations, and `inputs` take its bits."""

    cdef readonly Tableau tableau
    cdef readonly Frames frames
    cdef readonly Core core
    cdef readonly Record record
    cdef readonly list signs, inputs
    cdef readonly size_t rotations
    cdef Guard guard
    # By wire: a rotation about Z that is still to come. It lets the angles around a CZ cancel.
    cdef double* pending
    cdef int* sites
    cdef int* letters
    cdef int* found
    cdef int scratch

    def __cinit__(self, int width, int clbits, Guard guard not None):
        self.tableau, self.frames, self.core = Tableau(width), Frames(), Core()
        self.record = Record(self.tableau, self.frames)
        self.guard, self.signs, self.inputs = guard, [], []
        self.pending = <double*>calloc(width, sizeof(double))
        self.sites = <int*>calloc(3 * width, sizeof(int))
        if self.pending == NULL or self.sites == NULL:
            raise MemoryError()
        self.found, self.letters = self.sites + width, self.sites + 2 * width
        self.scratch = self.frames.new_rows(1)
        self.record.add_clbits(clbits)

    def __dealloc__(self):
        free(self.pending)
        free(self.sites)

    cdef inline int checked(self, int wire) except -1:
        if not 0 <= wire < self.tableau.width:
            raise IndexError(f"There is no wire {wire}.")
        return wire

    cdef int cz(self, int first, int second) except -1:
        self.tableau.cz(first, second)
        return self.record.cz(first, second)

    cdef int spin(self, int wire, int axis, double angle) except -1:
        """Rotate one wire about X or Z."""
        cdef int count = quarters_in(angle), letter = 4 * wire + axis
        if count < 0:
            return self.rotate(&letter, 1, angle)
        self.tableau.quarters(wire, axis, count)
        if count & 1:
            self.record.quarter(wire, axis)
        return 0

    cdef int flush(self, int wire) except -1:
        self.spin(wire, Z, self.pending[wire])
        self.pending[wire] = 0
        return 0

    cdef int add_move(self, int kind, int* letters, int count, double angle, int sign) except -1:
        cdef int k
        for k in range(count):
            letters[k] = 4 * self.sites[letters[k] >> 2] + (letters[k] & 3)
        return self.core.add(kind, letters, count, angle, sign)

    cdef int rotate(self, const int* letters, int count, double angle) except -1:
        """Rotate about a string of X and Z, by an angle that is not Clifford."""
        cdef Tableau tableau = self.tableau
        cdef int k, sign = -1
        self.rotations += 1
        tableau.pull(letters, count)
        cdef int qubit = tableau.dormant_flip()
        if qubit >= 0:
            tableau.absorb_star(qubit, False)
            tableau.toggle(qubit)
            self.sites[qubit] = self.core.new_site()
        cdef int weight = tableau.active_letters(self.found), flips = self.scratch
        if not weight:
            return 0
        if qubit < 0:
            flips = self.frames.new_rows(1)
        self.guard.count(PER_ROTATION + PER_LETTER * weight, 0)
        self.frames.add(CLEAR, flips, 0)
        for k in range(count):
            self.frames.add(XOR, flips, self.record.row(letters[k] >> 2, Y - (letters[k] & 3)))
        if qubit >= 0:
            # On |0⟩, turning the other way is the same as a Z afterwards. So no shots part.
            self.record.spread(flips, qubit, Z)
        elif not self.frames.is_zero[flips]:
            sign = len(self.signs)
            self.signs.append(flips)
        angle = -angle if tableau.is_negative(tableau.product) else angle
        return self.add_move(ROTATION, self.found, weight, angle, sign)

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
            if subset >> k & 1:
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
        cdef int subset, half = 1 << count - 1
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

    cdef int align(self, int qubit, int letter) except -1:
        """Turn a qubit of the core, so that the string being measured has this letter there."""
        cdef int axis = letter ^ letter_at(self.tableau.product, qubit, self.tableau.words)
        if axis:
            self.tableau.absorb_quarter(qubit, axis)
            axis += 4 * qubit
            self.add_move(ROTATION, &axis, 1, QUARTER, -1)
        return 0

    cdef int retire(self, int weight) except -1:
        """Gather the string being measured on one active qubit, which then goes dormant."""
        cdef int k, chosen = 0
        for k in range(weight - 1, -1, -1):
            if self.found[k] & X:
                chosen = k
        self.found[0], self.found[chosen] = self.found[chosen], self.found[0]
        cdef int qubit = self.found[0] >> 2, letter = 4 * qubit + Z
        if weight > 1:
            if not self.found[0] & X:
                self.align(qubit, X)
            self.tableau.absorb_star(qubit, True)
            self.add_move(STAR, self.found, weight, 0, -1)
        self.align(qubit, Z)
        self.add_move(RETIREMENT, &letter, 1, 0, -1)
        self.tableau.toggle(qubit)
        cdef int bit = self.frames.new_rows(1)
        self.frames.is_zero[bit] = False
        self.inputs.append(bit)
        return self.record.spread(bit, qubit, X)

    cdef int collapse(self, int wire) except -1:
        """Measure a wire. Its bit is then the returned one plus the X of F."""
        cdef int letter = 4 * wire + Z, weight
        if self.record.mask != NO_ROW:
            raise unfit("a measurement or reset under a condition")
        self.pending[wire] = 0
        self.tableau.pull(&letter, 1)
        cdef int qubit = self.tableau.dormant_flip()
        if qubit >= 0:
            self.frames.add(COIN, self.scratch, 0)
            self.record.spread(self.scratch, qubit, Z)
            self.tableau.absorb_collapse(qubit)
        else:
            weight = self.tableau.active_letters(self.found)
            if weight:
                self.retire(weight)
        self.frames.add(CLEAR, self.record.row(wire, Z), 0)
        self.guard.spend(self.tableau.width * self.tableau.length)
        return self.tableau.is_negative(self.tableau.product)

    cdef int noise(self, channel, const int* pins, int count) except -1:
        cdef int k
        if channel.paulis is None:
            raise unfit("noise that is no mixture of Paulis")
        for k in <tuple?>channel.paulis[2]:
            if k < count:
                self.flush(pins[k])
        return self.record.noise(channel, pins, count)

    cdef int feed_forward(self, const Op* op, const int* pins, const cplx* m) except -1:
        cdef int count = -1
        cdef bint flips = op.kind == TURN and abs2(m[0]) < abs2(m[2])
        if op.kind == TURN and abs2(m[0] * m[2]) < ROUNDING * ROUNDING:
            count = quarters_in(argument(m[2] * conj(m[1]) if flips else m[3] * conj(m[0])))
        if count & 1:
            raise unfit("a gate under a condition that is no Pauli")
        if flips:
            self.flush(pins[0])
            self.frames.add(XOR, self.record.row(pins[0], X), self.record.mask)
        if count:
            self.frames.add(XOR, self.record.row(pins[0], Z), self.record.mask)
        return 0

    cdef int step(self, step, const int* pins, int count, others) except -1:
        cdef int value, k
        kind = type(step)
        if kind is Channel:
            self.noise(step, pins, count)
        elif kind is Measure:
            value = self.collapse(pins[0])
            for clbit, flips in (<dict?>step.clbits).items():
                self.record.write(pins[0], value, clbit, flips)
        elif kind is Reset:
            self.tableau.quarters(pins[0], X, 2 * self.collapse(pins[0]))
            self.frames.add(CLEAR, self.record.row(pins[0], X), 0)
        else:
            others.step(step, [pins[k] for k in range(count)])
        return 0

    def follow(self, Gates gates not None, list steps, others, Py_ssize_t fences):
        """Take the gates up to the fence that has `fences` before it, or all if there is none.

        `others.step(step, wires)`, `others.pair(matrix, wires)` and `others.block(index, wires)`
        are handed what needs Python.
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
            self.guard.spend(10 * self.tableau.length)
            if op.kind == FENCE:
                if not fences:
                    break
                fences -= 1
                self.step(steps[op.formula >> STEP_SHIFT], pins, op.count, others)
            elif op.kind not in (TURN, PHASE, SUM, PAIR, BLOCK):
                continue
            elif self.record.mask != NO_ROW:
                self.feed_forward(op, pins, values)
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
                others.block(op.formula, [pins[k] for k in range(op.count)])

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

    def read(self, final):
        """Take the last measurements, each as (wire, clbit, flips). Nothing may follow."""
        self.record.only_bits = True
        for wire, clbit, flips in final:
            self.record.write(wire, self.collapse(self.checked(wire)), clbit, flips)

    def settle(self, wires):
        """Finish the gates on the wires, and return for each a copy of the rows of its X and Z."""
        for wire in wires:
            self.flush(self.checked(wire))
        return self.record.copied([self.record.row(wire, k) for wire in wires for k in (X, Z)])

    def images(self, starts, letters):
        """For strings on settled wires, their signs and their letters on the sites of the core.

        String k has the `letters` from `starts[k]` up to `starts[k + 1]`. A sign is 0 if the
        string flips a dormant qubit.
        """
        cdef Py_ssize_t count = len(starts) - 1, size = len(letters), index
        cdef const int* bounds = <const int*>short_integers(starts, count + 1, False)
        cdef const int* given = <const int*>short_integers(letters, size, False)
        cdef int k, weight
        result, strings = np.zeros(count), [()] * count
        cdef double* signs = reals(result, count, True)
        for index in range(size):
            self.checked(given[index] >> 2)
        for index in range(count):
            if not 0 <= bounds[index] <= bounds[index + 1] <= size:
                raise IndexError("There is no such string.")
            self.tableau.pull(given + bounds[index], bounds[index + 1] - bounds[index])
            if self.tableau.dormant_flip() < 0:
                signs[index] = -1 if self.tableau.is_negative(self.tableau.product) else 1
                weight = self.tableau.active_letters(self.found)
                strings[index] = tuple([
                    4 * self.sites[self.found[k] >> 2] + (self.found[k] & 3) for k in range(weight)
                ])
        return result, strings

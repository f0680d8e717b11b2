"""Follow gates in normal form, and write what they do to the tableau, the record and the core."""

cimport cython
from libc.math cimport M_PI
from libc.stdlib cimport calloc, free

from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._views cimport reals, short_integers

from qiskit_mpo.methods.clifford._lowering cimport Lowering, argument, quarters_in
from qiskit_mpo.methods.clifford._tableau cimport Tableau, X, Y, Z, letter_at
from qiskit_mpo.reader._gates cimport TURN, Op
from ._core cimport RETIREMENT, ROTATION, STAR, Core
from ._frames cimport CLEAR, COIN, NO_ROW, XOR, Frames
from ._record cimport Record

import numpy as np

from qiskit_mpo.methods.clifford._lowering import unfit
from qiskit_mpo.operators.channel import Channel
from qiskit_mpo.reader.steps import Measure, Reset

cdef enum:
    # The nanoseconds to write a rotation into the core and to price it there.
    PER_ROTATION = 800
    PER_LETTER = 20

# A product of entries under this is rounding.
cdef double NEGLIGIBLE = 1e-24
cdef double QUARTER = M_PI / 2


@cython.final
cdef class Builder(Lowering):
    """Of the rows of `frames`, `signs` flip the core's rotations, and `inputs` take its bits."""

    cdef readonly Tableau tableau
    cdef readonly Frames frames
    cdef readonly Core core
    cdef readonly Record record
    cdef readonly list signs, inputs
    cdef readonly size_t rotations
    cdef int* sites
    cdef int* found
    cdef int scratch

    def __cinit__(self, int width, Guard guard not None, int clbits):
        self.tableau, self.frames, self.core = Tableau(width), Frames(), Core()
        self.record = Record(self.tableau, self.frames)
        self.signs, self.inputs = [], []
        self.sites = <int*>calloc(2 * width, sizeof(int))
        if self.sites == NULL:
            raise MemoryError()
        self.found = self.sites + width
        self.scratch = self.frames.new_rows(1)
        self.record.add_clbits(clbits)

    def __dealloc__(self):
        free(self.sites)

    cdef int quarters(self, int wire, int axis, int count) except -1:
        self.tableau.quarters(wire, axis, count)
        if count & 1:
            self.record.quarter(wire, axis)
        return 0

    cdef int cz(self, int first, int second) except -1:
        self.tableau.cz(first, second)
        return self.record.cz(first, second)

    cdef int add_move(self, int kind, int* letters, int count, double angle, int sign) except -1:
        cdef int k
        for k in range(count):
            letters[k] = 4 * self.sites[letters[k] >> 2] + (letters[k] & 3)
        return self.core.add(kind, letters, count, angle, sign)

    cdef int rotate(self, const int* letters, int count, double angle) except -1:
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
            self.tableau.absorb_collapse(letter, qubit, self.record.only_bits)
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

    cdef int intercept(self, const Op* op, const int* pins, const cplx* m) except -1:
        """Under a condition, a Pauli goes into the shot's own."""
        if self.record.mask == NO_ROW:
            return False
        cdef int count = -1
        cdef bint flips = op.kind == TURN and abs2(m[0]) < abs2(m[2])
        if op.kind == TURN and abs2(m[0] * m[2]) < NEGLIGIBLE:
            count = quarters_in(argument(m[2] * conj(m[1]) if flips else m[3] * conj(m[0])))
        if count & 1:
            raise unfit("a gate under a condition that is no Pauli")
        if flips:
            self.flush(pins[0])
            self.frames.add(XOR, self.record.row(pins[0], X), self.record.mask)
        if count:
            self.frames.add(XOR, self.record.row(pins[0], Z), self.record.mask)
        return True

    cdef int step(self, int index, step, const int* pins, int count, others) except -1:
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

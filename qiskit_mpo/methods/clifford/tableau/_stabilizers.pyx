"""A stabilizer state, and what a trajectory does to it without the GIL."""

cimport cython
from libc.math cimport M_PI, atan2, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, lowest_bit, parity
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._random cimport key_of, random_bits, uniform
from qiskit_mpo.runtime._views cimport integers, reals, short_integers, words_of

from qiskit_mpo.methods.clifford._lowering cimport argument
from qiskit_mpo.methods.clifford._tableau cimport Tableau, X, Y, Z, multiply
from qiskit_mpo.states._path cimport Path
from ._moves cimport Move, Moves

import numpy as np

from qiskit_mpo.states.accuracy import Accuracy

cdef enum:
    RANDOM = -1

# By the code of a letter of an observable: its Pauli, and for a projector the sign that it keeps.
cdef int[10] PAULIS = [0, X, Y, Z, Z, Z, X, X, Y, Y]
cdef int[10] SIGNS = [0, 0, 0, 0, 1, -1, 1, -1, 1, -1]


cdef inline int nearest_quarters(double angle) noexcept nogil:
    return <int>(angle / (M_PI / 2) + 8.5) & 3


@cython.final
cdef class Outcomes:
    """What measuring `count` wires in turn gives. Each bit is a coin, or follows from earlier ones.

    Row k has a string, and then marks the bits whose product that string is.
    """

    cdef int count, words, length
    cdef object arrays
    cdef const int32_t* wires
    # By bit: the qubit that only its string flips, or −1 if it is no coin.
    cdef int32_t* pivots
    cdef uint64_t* rows

    def __cinit__(self, Tableau tableau not None, wires, Guard guard not None):
        self.count, self.words = len(wires), len(wires) // 64 + 1
        self.length = tableau.length + self.words
        guard.require_output(8 * self.count * self.length, "Reading a tableau", "Raise the limit.")
        given = np.array([*wires, 0], np.int32)
        if not 0 <= given.min() <= given.max() < tableau.width:
            raise IndexError("There is no such wire.")
        self.arrays = given, given.copy(), np.empty((self.count + 1) * self.length, np.uint64)
        self.wires = short_integers(given, self.count + 1, False)
        self.pivots = short_integers(self.arrays[1], self.count + 1, True)
        self.rows = words_of(self.arrays[2], (self.count + 1) * self.length, True)

    cdef int find(self, Tableau tableau, Guard guard) except -1 nogil:
        cdef uint64_t* row
        cdef uint64_t* other
        cdef int bit, earlier, k, pivot
        for bit in range(self.count):
            row = self.rows + <size_t>bit * self.length
            memcpy(row, tableau.image(self.wires[bit], Z), 8 * tableau.length)
            memset(row + tableau.length, 0, 8 * self.words)
            row[tableau.length + (bit >> 6)] = <uint64_t>1 << (bit & 63)
            for earlier in range(bit):
                pivot, other = self.pivots[earlier], self.rows + <size_t>earlier * self.length
                if pivot >= 0 and (row[1 + (pivot >> 6)] >> (pivot & 63)) & 1:
                    multiply(row, other, tableau.words)
                    for k in range(tableau.length, self.length):
                        row[k] ^= other[k]
            self.pivots[bit] = -1
            for k in range(tableau.words):
                if row[1 + k]:
                    self.pivots[bit] = 64 * k + lowest_bit(row[1 + k])
            row[0] = row[0] if self.pivots[bit] >= 0 else tableau.is_negative(row)
            guard.spend(bit * self.length)
        return 0

    cdef void complete(self, uint64_t* bits) noexcept nogil:
        """Keep the coins of `bits`, and let the others follow."""
        cdef const uint64_t* row
        cdef uint64_t sum
        cdef int bit, k
        for bit in range(self.count):
            if self.pivots[bit] < 0:
                row = self.rows + <size_t>bit * self.length
                sum = row[0]
                for k in range((bit >> 6) + 1):
                    sum ^= row[self.length - self.words + k] & bits[k]
                bits[bit >> 6] ^= <uint64_t>parity(sum) << (bit & 63)


@cython.final
@cython.no_gc_clear
cdef class Stabilizers:
    """The state C·|0…0⟩ of a `tableau`, which goes through the `moves`."""

    cdef readonly Tableau tableau
    cdef Moves moves
    cdef Guard guard
    cdef double held

    def __cinit__(self, Moves moves not None, Guard guard not None):
        size = 16 * (moves.width + 2) * (1 + 2 * ((moves.width + 63) // 64))
        guard.require_output(size, f"A tableau of {moves.width} qubits", "Raise the limit.")
        self.tableau, self.moves, self.guard = Tableau(moves.width), moves, guard
        self.held = size
        guard.hold(size)

    def __dealloc__(self):
        if self.guard is not None:
            self.guard.hold(-self.held)

    def copy(self):
        cdef Stabilizers twin = Stabilizers(self.moves, self.guard)
        twin.tableau.copy_from(self.tableau)
        return twin

    cdef int sign_of(self, const int* letters, int count) noexcept nogil:
        """Whether a Pauli string is −1 on the state, or `RANDOM`."""
        self.tableau.pull(letters, count)
        if self.tableau.dormant_flip() >= 0:
            return RANDOM
        return self.tableau.is_negative(self.tableau.product)

    cdef double project(self, int letter, bint is_negative) noexcept nogil:
        """Onto one side of a Pauli on one wire, unless the chance that it returns is 0."""
        cdef int sign = self.sign_of(&letter, 1)
        if sign != RANDOM:
            return sign == is_negative
        cdef uint64_t* phase = self.tableau.product
        if is_negative:
            phase[0] += 2
        self.tableau.absorb_collapse(letter, self.tableau.dormant_flip(), False)
        return 0.5

    cdef void turn(self, int wire, const cplx* m) noexcept nogil:
        """Apply a Clifford matrix, as Rz · Rx · Rz."""
        cdef double along = sqrt(abs2(m[0])), across = sqrt(abs2(m[2])), first = 0, last
        if along * across > 0.25:
            first = argument(m[1] * conj(m[0])) + M_PI / 2
        if along > 0.5:
            last = argument(m[3] * conj(m[0])) - first
        else:
            last = argument(m[2] * conj(m[1]))
        self.tableau.quarters(wire, Z, nearest_quarters(first))
        self.tableau.quarters(wire, X, nearest_quarters(2 * atan2(across, along)))
        self.tableau.quarters(wire, Z, nearest_quarters(last))

    def mean(self, wires, codes):
        """Of a product of Paulis and projectors, with the codes of `observables.LETTERS`."""
        cdef Stabilizers state = self.copy() if max(codes, default=0) > 3 else self
        cdef double weight = 1
        cdef int wire, code
        paulis = []
        for wire, code in zip(wires, codes, strict=True):
            if not (0 <= code < 10 and 0 <= wire < self.moves.width):
                raise IndexError("There is no such wire or letter.")
            if SIGNS[code]:
                self.guard.spend(self.held)
                weight *= state.project(4 * wire + PAULIS[code], SIGNS[code] < 0)
            elif code:
                paulis.append(4 * wire + PAULIS[code])
        letters = np.array([*paulis, 0], np.int32)
        code = state.sign_of(<const int*>short_integers(letters, len(letters), False), len(paulis))
        return 0.0 if code == RANDOM else weight * (1 - 2 * code)

    def outcomes(self, wires):
        """One outcome of measuring the wires, and a basis of all differences, packed."""
        cdef Outcomes found = Outcomes(self.tableau, wires, self.guard)
        cdef int bit
        found.find(self.tableau, self.guard)
        coins = [bit for bit in range(found.count) if found.pivots[bit] >= 0]
        lines = np.zeros((len(coins) + 1, found.words), np.uint64)
        cdef uint64_t* bits = words_of(lines, lines.size, True)
        found.complete(bits)
        for bit in coins:
            bits += found.words
            bits[bit >> 6] = <uint64_t>1 << (bit & 63)
            found.complete(bits)
        return lines[0], lines[1:] ^ lines[0]


@cython.final
cdef class TableauPath(Path):
    """The only matrices that reach it are Cliffords on one wire, CZ, and those of a collapse."""

    cdef Stabilizers stabilizers
    cdef Outcomes outcomes
    cdef object arrays
    cdef const int64_t* stops
    cdef const int32_t* clbits
    cdef const double* errors
    cdef uint64_t* rows
    cdef uint64_t* bits
    cdef uint64_t seed
    cdef Py_ssize_t first, words, stretches, shots

    def __init__(self, state, sheet, Stabilizers stabilizers not None):
        Path.__init__(self, state, sheet)
        self.stabilizers, self.stretches = stabilizers, len(stabilizers.moves.stops)
        self.arrays = [np.array([0, *stabilizers.moves.stops], np.int64)]
        self.stops = integers(self.arrays[0], self.stretches + 1, False)
        if sheet is None:
            return
        readout, self.seed, rows, self.first = sheet
        self.outcomes = Outcomes(stabilizers.tableau, readout.sites, stabilizers.guard)
        self.arrays.append(np.zeros(self.outcomes.words, np.uint64))
        self.words, self.bits = readout.words, words_of(self.arrays[1], self.outcomes.words, True)
        self.rows = words_of(rows, len(rows) * readout.words, True)
        self.clbits = short_integers(readout.clbits, self.outcomes.count, False)
        if not 0 <= readout.clbits.min() <= readout.clbits.max() < 64 * self.words:
            raise IndexError("There is no such clbit.")
        if readout.errors is not None:
            self.errors = reals(readout.errors, 2 * self.outcomes.count, False)

    def accuracy(self):
        return Accuracy.of(self.shots)

    cdef int assign(self, Path other) except -1 nogil:
        self.stabilizers.tableau.copy_from((<TableauPath>other).stabilizers.tableau)
        return 0

    cdef int advance(self, int first, int last) except -1 nogil:
        cdef const Move* move
        cdef Py_ssize_t index
        if not 0 <= first <= last < self.stretches:
            with gil:
                raise IndexError("There is no such stretch.")
        for index in range(self.stops[first], self.stops[last + 1]):
            move = &self.stabilizers.moves.moves[index]
            if move.quarters:
                self.stabilizers.tableau.quarters(move.wire, move.other, move.quarters)
            else:
                self.stabilizers.tableau.cz(move.wire, move.other)
        index = self.stops[last + 1] - self.stops[first]
        return self.stabilizers.guard.spend(4.0 * index * self.stabilizers.tableau.length)

    cdef int density(self, const int* sites, int count, cplx* out) except -1 nogil:
        """Only the diagonal is asked for, and of one wire."""
        cdef int letter = 4 * sites[0] + Z
        cdef int sign = self.stabilizers.sign_of(&letter, 1)
        out[0], out[1], out[2], out[3] = sign != 1, 0, 0, sign != 0
        return 0

    cdef int transform(
        self, const cplx* matrix, const int* sites, int count, bint unitary
    ) except -1 nogil:
        cdef bint bit = abs2(matrix[1]) + abs2(matrix[3]) > 0.5
        if count == 2:
            self.stabilizers.tableau.cz(sites[0], sites[1])
        elif unitary:
            self.stabilizers.turn(sites[0], matrix)
        else:
            self.stabilizers.project(4 * sites[0] + Z, bit)
            self.stabilizers.tableau.quarters(sites[0], X, 2 if abs2(matrix[1]) > 0.5 else 0)
            self.stabilizers.guard.spend(self.stabilizers.held)
        return 0

    cdef int finish(self, const int64_t* shots, Py_ssize_t count, uint64_t draws) except -1 nogil:
        cdef uint64_t* row
        cdef uint64_t key, bit
        cdef Py_ssize_t shot
        cdef int k
        self.shots += count
        if self.rows == NULL:
            return 0
        self.outcomes.find(self.stabilizers.tableau, self.stabilizers.guard)
        for shot in range(count):
            key = key_of(self.seed, shots[shot])
            row = self.rows + (shots[shot] - self.first) * self.words
            for k in range(self.outcomes.words):
                self.bits[k] = random_bits(key, draws + k)
            self.outcomes.complete(self.bits)
            for k in range(self.outcomes.count):
                bit = (self.bits[k >> 6] >> (k & 63)) & 1
                if self.errors != NULL:
                    bit ^= uniform(key, draws + self.outcomes.words + k) < self.errors[2 * k + bit]
                row[self.clbits[k] >> 6] |= bit << (self.clbits[k] & 63)
            self.stabilizers.guard.spend(10.0 * self.outcomes.count * self.outcomes.words)
        return 0

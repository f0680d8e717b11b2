"""A shallow circuit as an MPS that is never compressed, and so keeps every derivative.

A gate acts on the last of its sites, and the bonds carry the bits of its other wires there. A bit
serves all gates until its wire is turned. A matrix on two wires takes the first one's bit before it
and after it. For given bits on its bonds, a core is thus a circuit on one qubit.
"""

cimport cython
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free

from qiskit_mpo.compiler._pairs cimport Turn
from qiskit_mpo.reader._gates cimport (
    BLOCK, DROPPED, FENCE, PAIR, PHASE, PROBE, TURN, Gates, Op, probe_of,
)
from qiskit_mpo.runtime._arrays cimport conj, cplx
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._views cimport complexes, reals

import numpy as np

# No core of more bits fits a machine.
MOST_BITS = 36

cdef enum:
    # Beside the kinds of operations: project on a bit of the bonds, or sum over both values.
    SEND = -1
    FORGET = -2


cdef struct Move:
    # `pin` is the one of the operation that is on this site; of a SEND it is the bit.
    int kind, pin
    const Op* op
    # The state of the qubit before the move.
    cplx[2] before


@cython.final
cdef class Paths:
    """With wire k on `sites[k]`, cut j carries `bits[j]` bits, and site j sends `sent[j]` of them.

    `lengths` has the moves of each site. Raises `ValueError` if there is a block.
    """

    cdef readonly list bits, sent, lengths
    cdef Gates gates
    # By site, its moves as (kind, pin, operation) and the bits it sends. By bit, its last site.
    cdef list moves, senders, ends
    # By pin, the bit that stands for it. The host of a PAIR has the other wire's new bit.
    cdef int* carried
    # By bit, its place in the index of the site that is being worked on.
    cdef int* places
    cdef Move* program

    def __cinit__(self, Gates gates not None, list sites not None):
        cdef list current = [-1] * gates.width
        cdef size_t index
        if sorted(sites) != list(range(gates.width)):
            raise ValueError("Each wire needs a site of its own.")
        self.gates, self.ends = gates, []
        self.moves, self.senders = [[] for _ in sites], [[] for _ in sites]
        self.carried = <int*>calloc(gates.pin_count + 1, sizeof(int))
        self.places = <int*>calloc(gates.pin_count + 1, sizeof(int))
        self.program = <Move*>calloc(4 * gates.size + 1, sizeof(Move))
        if self.carried == NULL or self.places == NULL or self.program == NULL:
            raise MemoryError()
        for index in range(gates.size):
            if gates.ops[index].kind == BLOCK:
                raise ValueError("A block has no paths.")
            if gates.ops[index].kind not in (DROPPED, FENCE):
                self.add(index, sites, current)
        self.sent, self.lengths = list(map(len, self.senders)), list(map(len, self.moves))
        arrived = np.bincount(np.array(self.ends, int), minlength=gates.width)
        self.bits = [0, *np.cumsum(self.sent - arrived).tolist()]

    def __dealloc__(self):
        free(self.carried)
        free(self.places)
        free(self.program)

    cdef int send(self, int wire, int site, int host, list current) except -1:
        """The bit that the wire has now, which the bonds then carry as far as `host`."""
        if current[wire] < 0:
            current[wire] = len(self.ends)
            self.ends.append(host)
            self.senders[site].append(current[wire])
            self.moves[site].append((SEND, current[wire], 0))
        self.ends[current[wire]] = max(self.ends[current[wire]], host)
        return current[wire]

    cdef int add(self, size_t index, list sites, list current) except -1:
        cdef const Op* op = &self.gates.ops[index]
        cdef const int* pins = self.gates.pins + op.first_pin
        cdef int* carried = self.carried + op.first_pin
        cdef int k, last = 0, other
        for k in range(op.count):
            last = k if sites[pins[k]] > sites[pins[last]] else last
        cdef int host = sites[pins[last]]
        for k in range(op.count):
            if k != last:
                carried[k] = self.send(pins[k], sites[pins[k]], host, current)
        if op.kind == PAIR:
            other = pins[1 - last]
            self.moves[sites[other]].append((FORGET, 0, 0))
            current[other] = -1
            carried[last] = self.send(other, sites[other], host, current)
        if op.kind in (TURN, PAIR):
            current[pins[last]] = -1
        self.moves[host].append((op.kind, last, index))
        return 0

    cdef inline int bit(self, const Op* op, int pin, uint64_t index) noexcept nogil:
        return (index >> self.places[self.carried[op.first_pin + pin]]) & 1

    cdef inline Turn matrix(self, const Move* move, uint64_t index) noexcept nogil:
        """What a move does where the bits are those of `index`. A probe gives its generator."""
        cdef const Op* op = move.op
        cdef const cplx* values = self.gates.values + op.first_value
        cdef Turn turn
        cdef cplx factor = 1
        cdef int k, step = 1 << (move.pin & 1)
        if move.kind == TURN:
            return (<const Turn*>values)[0]
        turn.m[0] = turn.m[3] = 1
        turn.m[1] = turn.m[2] = move.kind == FORGET
        if move.kind == SEND:
            turn.m[3 - 3 * ((index >> self.places[move.pin]) & 1)] = 0
        elif move.kind == PHASE:
            turn.m[3] = values[0] if self.bit(op, 1 - move.pin, index) else factor
        elif move.kind == PAIR:
            values += (3 - step) * (
                4 * self.bit(op, move.pin, index) + self.bit(op, 1 - move.pin, index)
            )
            for k in range(4):
                turn.m[k] = values[step * (4 * (k // 2) + k % 2)]
        elif move.kind != FORGET:
            # A probe has its diagonals in the values 0 and 3 of a pin, and a SUM in 2 and 3.
            step = 0 if move.kind == PROBE else 2
            for k in range(op.count):
                if k != move.pin:
                    factor = factor * values[4 * k + (3 if self.bit(op, k, index) else step)]
            turn.m[0] = step // 2 + factor * values[4 * move.pin + step]
            turn.m[3] = step // 2 + factor * values[4 * move.pin + 3]
        return turn

    cdef void forwards(self, int length, uint64_t index) noexcept nogil:
        """Note the state before each move, and after the last."""
        cdef Move* move = self.program
        cdef cplx low = 1, high = 0
        cdef Turn turn
        for _ in range(length):
            move.before[0], move.before[1] = low, high
            if move.kind != PROBE:
                turn = self.matrix(move, index)
                low, high = turn.m[0] * low + turn.m[1] * high, turn.m[2] * low + turn.m[3] * high
            move += 1
        move.before[0], move.before[1] = low, high

    cdef void backwards(
        self, int length, uint64_t index, cplx low, cplx high, double* slopes
    ) noexcept nogil:
        """Take the row (low, high) back through the moves, and let it meet each probe."""
        cdef Move* move = self.program + length
        cdef Turn turn
        for _ in range(length):
            move -= 1
            turn = self.matrix(move, index)
            if move.kind == PROBE:
                slopes[probe_of(move.op)] += 2 * (
                    low * turn.m[0] * move.before[0] + high * turn.m[3] * move.before[1]
                ).imag
            else:
                low, high = low * turn.m[0] + high * turn.m[2], low * turn.m[1] + high * turn.m[3]

    cdef int visit(self, int site, array, slopes, Guard guard) except -1:
        """Write the core of a site into `array`, or else take the array back to the `slopes`."""
        cdef int length = self.lengths[site], left = self.bits[site], sent = self.sent[site], k
        cdef int kept = self.bits[site + 1] - sent, bit
        cdef uint64_t index, row, col, passing = 0, right = <uint64_t>1 << (kept + sent)
        cdef Py_ssize_t count = 0 if slopes is None else len(slopes)
        if left + kept + sent > MOST_BITS:
            raise ValueError("The core is too large.")
        cdef cplx* entries = complexes(array, (2 * right) << left, slopes is None)
        cdef double* out = NULL if slopes is None else reals(slopes, count, True)
        for k, bit in enumerate(self.bits_at(site)):
            self.places[bit] = k
            passing |= <uint64_t>(k < left and self.ends[bit] > site) << k
        for k, (kind, pin, index) in enumerate(self.moves[site]):
            self.program[k].kind, self.program[k].pin = kind, pin
            self.program[k].op = &self.gates.ops[index]
            if out != NULL and kind == PROBE and probe_of(&self.gates.ops[index]) >= count:
                raise IndexError("There is no room for this probe.")
        with nogil:
            for row in range(<uint64_t>1 << left):
                if guard.cancelled:
                    break
                col = 0
                for k in range(left - 1, -1, -1):
                    col = (col << 1) | ((row >> k) & 1) if (passing >> k) & 1 else col
                for index in range(<uint64_t>1 << sent):
                    self.visit_path(
                        length, row | (index << left),
                        entries + 2 * row * right + (col | (index << kept)), right, out,
                    )
        guard.check()
        return 0

    cdef inline void visit_path(
        self, int length, uint64_t index, cplx* entry, uint64_t stride, double* slopes
    ) noexcept nogil:
        self.forwards(length, index)
        if slopes:
            self.backwards(length, index, conj(entry[0]), conj(entry[stride]), slopes)
        else:
            entry[0], entry[stride] = self.program[length].before[0], self.program[length].before[1]

    cdef list bits_at(self, int site):
        """Those that arrive from the left, and then those that the site sends."""
        cdef list found = []
        cdef int origin = site
        while len(found) < self.bits[site]:
            origin -= 1
            found[:0] = [bit for bit in self.senders[origin] if self.ends[bit] >= site]
        return found + self.senders[site]

    def core(self, int site, Guard guard not None):
        """With legs (left, physical, right)."""
        core = np.zeros((1 << self.bits[self.check(site)], 2, 1 << self.bits[site + 1]), complex)
        self.visit(site, core, None, guard)
        return core

    def pull_back(self, int site, image, slopes not None, Guard guard not None):
        """Add 2·Im⟨image|G|core⟩ to the entry of `slopes` for each probe G on this site."""
        self.visit(self.check(site), image, slopes, guard)

    cdef int check(self, int site) except -1:
        if not 0 <= site < self.gates.width:
            raise IndexError("There is no such site.")
        return site

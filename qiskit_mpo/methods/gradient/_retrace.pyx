"""The way there and back: the gates, a fence at which |λ⟩ joins in, and their inverses.

On the way back the probes are read at as few *stops* as possible. A probe can wait while the gates
on its wires are diagonal, or are turns, which only rotate it.
"""

cimport cython
from libc.math cimport fabs
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from qiskit_mpo.compiler._pairs cimport Turn, adjoint, identity, is_identity, seen_from, times
from qiskit_mpo.reader._formulas cimport MATRIX
from qiskit_mpo.reader._gates cimport (
    BLOCK, DROPPED, FENCE, PAIR, PHASE, PROBE, SUM, TURN, Gates, Op, block_of, fence_tag, probe_of,
)
from qiskit_mpo.runtime._arrays cimport conj, cplx

import numpy as np

from qiskit_mpo.states.observables import LETTERS, Strings

cdef int Y = LETTERS.index("Y"), ZERO = LETTERS.index("0")
cdef double NEGLIGIBLE = 1e-14


cdef enum:
    # What waits on a wire for the next stop: no probe, diagonal ones, or some that were turned.
    NOTHING
    DIAGONAL
    TURNED


cdef struct Wire:
    int stop, waiting
    # A probe of many projectors would turn into exponentially many strings, so it is not turned.
    bint is_rigid
    Turn turn


cdef Turn turn_in(bytes stored) noexcept:
    cdef Turn turn
    memcpy(turn.m, <const char*>stored, sizeof(Turn))
    return turn


@cython.final
cdef class Speller:
    """Multiplies probes out. Term k adds `weights[k]` times a mean of `spelt[k]` to `probes[k]`."""

    cdef list sites, spelt, probes, weights
    # A code for each site, of which those from `first` to `last` are the string.
    cdef bytearray codes
    cdef int extra, first, last

    def __cinit__(self, list sites):
        self.sites, self.spelt, self.probes, self.weights = sites, [], [], []
        self.codes, self.extra = bytearray(max(sites) + 1), sites[len(sites) - 1]
        (<object>self.codes)[self.extra] = Y

    cdef int spell(self, Gates gates, const Op* op, int pin, double weight) except -1:
        """From `pin` on. The factors of a rigid probe are diagonal, and any other's traceless."""
        cdef char* codes = self.codes
        if pin == op.count:
            self.spelt.append((self.first, codes[self.first:self.last + 1]))
            self.probes.append(probe_of(op))
            self.weights.append(weight)
            return 0
        cdef const cplx* factor = gates.values + op.first_value + 4 * pin
        cdef double[6] shares = [0, factor[2].real, factor[2].imag, factor[0].real, 0, 0]
        cdef int code, site = self.sites[gates.pins[op.first_pin + pin]]
        if op.count > 2:
            shares[3], shares[ZERO], shares[ZERO + 1] = 0, factor[0].real, factor[3].real
        if pin == 0:
            self.first = self.last = self.extra
        self.first, self.last = min(self.first, site), max(self.last, site)
        for code in range(6):
            if fabs(shares[code]) > NEGLIGIBLE:
                codes[site] = code
                self.spell(gates, op, pin + 1, weight * shares[code])
        codes[site] = 0
        return 0


@cython.final
cdef class Retraced:
    """`gates` has one more wire than was given, whose bit tells |λ⟩ from |ψ⟩.

    Its fence k + 1 is stop k of `stops`. The inverse of block k is the block `blocks` + k.
    """

    cdef readonly Gates gates
    cdef readonly int stops
    cdef Gates given, probes
    cdef Wire* wires
    cdef int blocks
    # By stop: the operations before it, in reverse order, and its operations in `probes`.
    cdef list stretches, readings

    def __cinit__(self, Gates given not None, int blocks):
        self.given, self.blocks, self.stretches, self.readings = given, blocks, [], []
        self.gates, self.probes = Gates(given.width + 1), Gates(given.width)
        self.wires = <Wire*>calloc(given.width, sizeof(Wire))
        if self.wires == NULL:
            raise MemoryError()
        self.schedule()
        self.write_there()
        self.write_back()

    def __dealloc__(self):
        free(self.wires)

    cdef int schedule(self) except -1:
        cdef Py_ssize_t index
        cdef const int* pins
        cdef const Op* op
        cdef Wire* wire
        cdef int k, stop
        cdef bint is_blocked
        for index in range(<Py_ssize_t>self.given.size - 1, -1, -1):
            op, stop = &self.given.ops[index], 0
            pins = self.given.pins + op.first_pin
            if op.kind in (DROPPED, FENCE):
                continue
            for k in range(op.count):
                wire = &self.wires[pins[k]]
                if op.kind == TURN:
                    is_blocked = wire.is_rigid
                elif op.kind == PROBE:
                    is_blocked = False
                else:
                    is_blocked = wire.waiting > (DIAGONAL if op.kind in (PHASE, SUM) else NOTHING)
                stop = max(stop, wire.stop + 1 if is_blocked else wire.stop)
            for k in range(op.count):
                wire = &self.wires[pins[k]]
                if wire.stop < stop:
                    wire.stop, wire.waiting, wire.is_rigid = stop, NOTHING, False
                if op.kind == PROBE:
                    wire.waiting = max(wire.waiting, DIAGONAL)
                    wire.is_rigid |= op.count > 2
                elif op.kind == TURN and wire.waiting:
                    wire.waiting = TURNED
            if stop == len(self.stretches):
                self.stretches.append([])
            self.stretches[stop].append(index)
            if op.kind == PROBE:
                self.stops = max(self.stops, stop + 1)
        return 0

    cdef int flush(self, const int* pins, int count) except -1:
        cdef Turn* turn
        cdef int k
        for k in range(count):
            turn = &self.wires[pins[k]].turn
            if not is_identity(turn):
                memcpy(self.gates.add(TURN, MATRIX, pins + k, 1, 4), turn.m, sizeof(Turn))
                turn[0] = identity()
        return 0

    cdef int write(self, const Op* op, bint is_inverse) except -1:
        """Turns are gathered, as no probes part them any more."""
        cdef const int* pins = self.given.pins + op.first_pin
        cdef const cplx* values = self.given.values + op.first_value
        cdef size_t k, start
        cdef Turn turn
        if op.kind == TURN:
            turn = adjoint(<const Turn*>values) if is_inverse else (<const Turn*>values)[0]
            self.wires[pins[0]].turn = times(&turn, &self.wires[pins[0]].turn)
        elif op.kind in (PHASE, SUM, PAIR, BLOCK):
            self.flush(pins, op.count)
            start = self.gates.value_count
            self.gates.copy_op(self.given, op)
            if is_inverse and op.kind == BLOCK:
                self.gates.ops[self.gates.size - 1].tag = block_of(op) + self.blocks
            for k in range(self.gates.value_count - start if is_inverse else 0):
                self.gates.values[start + k] = conj(
                    values[4 * (k % 4) + k // 4 if op.kind == PAIR else k]
                )
        return 0

    cdef int add_fence(self, int number, set wires) except -1:
        cdef int* pins = <int*>calloc(len(wires) + 1, sizeof(int))
        cdef int count = 0
        if pins == NULL:
            raise MemoryError()
        try:
            for wire in sorted(wires):
                pins[count] = wire
                count += 1
            self.flush(pins, count)
            pins[count] = self.given.width
            self.gates.add(FENCE, fence_tag(number, 0), pins, count + 1, 0)
        finally:
            free(pins)
        return 0

    cdef int write_there(self) except -1:
        cdef bytearray marks = bytearray(self.given.width)
        cdef char* busy = marks
        cdef const Op* op
        cdef size_t index
        cdef int k
        for k in range(self.given.width):
            self.wires[k].turn = identity()
        for index in range(self.given.size):
            op = &self.given.ops[index]
            self.write(op, False)
            for k in range(op.count if op.kind not in (DROPPED, FENCE) else 0):
                busy[self.given.pins[op.first_pin + k]] = True
        return self.add_fence(0, {k for k in range(self.given.width) if busy[k]})

    cdef set move_probes(self, list stretch):
        """Note the probes of a stretch as they look from its stop, and return their wires."""
        cdef dict between = {}
        cdef set probed = set()
        cdef const int* pins
        cdef const Op* op
        cdef Turn* factors
        cdef Turn turn, earlier
        cdef size_t index
        cdef int k
        self.readings.append([])
        for index in reversed(stretch):
            op = &self.given.ops[index]
            pins = self.given.pins + op.first_pin
            if op.kind == TURN:
                turn = (<const Turn*>(self.given.values + op.first_value))[0]
                if pins[0] in between:
                    earlier = turn_in(between[pins[0]])
                    turn = times(&turn, &earlier)
                between[pins[0]] = (<char*>turn.m)[:sizeof(Turn)]
            elif op.kind == PROBE:
                self.readings[len(self.readings) - 1].append(self.probes.size)
                self.probes.copy_op(self.given, op)
                factors = <Turn*>(self.probes.values + self.probes.value_count) - op.count
                for k in range(op.count):
                    probed.add(pins[k])
                    if pins[k] in between:
                        earlier = turn_in(between[pins[k]])
                        factors[k] = seen_from(&earlier, &factors[k])
        return probed

    cdef int write_back(self) except -1:
        cdef size_t index
        cdef int stop
        for stop in range(self.stops):
            for index in self.stretches[stop]:
                self.write(&self.given.ops[index], True)
            self.add_fence(stop + 1, self.move_probes(self.stretches[stop]))
        return 0

    def strings(self, list sites not None):
        """For each stop, the `Strings` of Y on the last wire times a part of a probe.

        Then three arrays: which probe takes the mean of which of all strings, with which weight.
        """
        if len(sites) != self.gates.width or min(sites) < 0:
            raise ValueError("Each wire needs a site.")
        cdef Speller speller = Speller(sites)
        cdef list by_stop = [], columns = []
        cdef Py_ssize_t offset = 0
        cdef size_t index
        for reading in self.readings:
            speller.spelt = []
            for index in reading:
                speller.spell(self.probes, &self.probes.ops[index], 0, 1)
            strings = Strings(sorted(set(speller.spelt)))
            places = dict(zip(strings, range(offset, offset + len(strings))))
            columns.extend(map(places.__getitem__, speller.spelt))
            by_stop.append(strings)
            offset += len(strings)
        probes, weights = np.array(speller.probes, int), np.array(speller.weights, float)
        return by_stop, probes, np.array(columns, int), weights


def as_phases(Gates gates not None):
    """A copy without fences, in which each probe couples its wires as a gate would."""
    cdef Gates out = Gates(gates.width)
    cdef const int* pins
    cdef const Op* op
    cdef size_t index
    cdef int k
    for index in range(gates.size):
        op, pins = &gates.ops[index], gates.pins + gates.ops[index].first_pin
        if op.kind == PROBE:
            for k in range(op.count - 1):
                out.add(PHASE, MATRIX, pins + k, 2, 1)[0] = -1
        elif op.kind != FENCE:
            out.copy_op(gates, op)
    return out

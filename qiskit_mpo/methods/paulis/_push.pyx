"""Take Pauli strings backwards through gates and channels.

All that acts in turn on one pair of wires is multiplied into one transfer matrix first. Within
such a run the strings may swell, as between the two CX of a rotation, and afterwards shrink again.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport fabs
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy, memset

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._tuning cimport tuning
from qiskit_mpo.runtime._views cimport filled, reals

from qiskit_mpo.compiler._pairs cimport Pair, Turn, pair_of, swap_sides, turn_of
from qiskit_mpo.operators._script cimport add_transfer
from qiskit_mpo.reader._gates cimport (
    BLOCK, DROPPED, FENCE, GATE, PAIR, PHASE, SUM, TURN, Gates, Op, block_of, step_of,
)
from ._strings cimport Map, Strings

import numpy as np

cdef enum:
    NONE = -1
    # Trotter steps repeat a few gates, whose transfer matrices are kept.
    KEPT_GATES = 8
    # The nanoseconds for an operation that no string has reached, and for one on each wire.
    PER_SKIP = 20
    PER_WIRE = 400

# An entry of a transfer matrix this close to 0 or 1 differs from it by rounding alone.
cdef double ROUNDING = 1e-14


cdef struct PendingTransfer:
    # The transfer matrix of a run of gates on one or two wires, not yet applied to the strings.
    # Row d of `matrix` is what digit d becomes. A wire on its own has a 4×4 one.
    double[256] matrix
    # The run's other wire, and which of the two holds the matrix and is the low digit.
    int partner, holder
    # Whether a string may have reached the wire, and whether the matrix is other than 1.
    bint is_reached, is_open
    # Whether the wire is in the light cone, by which progress is counted.
    bint is_in_cone
    # The means of I, X, Z and Y just before the first operation that the wire shares, and that.
    double[4] start
    Py_ssize_t first


cdef void set_identity(double* matrix, int size) noexcept nogil:
    cdef int k
    memset(matrix, 0, size * size * sizeof(double))
    for k in range(size):
        matrix[k * (size + 1)] = 1


cdef void precede(
    double* matrix, int size, const double* earlier, int digits, int step
) noexcept nogil:
    """Multiply from the right by a matrix on the part of the index with this `step`, 1 or 4."""
    cdef double[16] new
    cdef const double* line
    cdef double* row
    cdef double entry
    cdef int index, inner, col, base
    for index in range(size):
        row = matrix + index * size
        memset(new, 0, sizeof(new))
        for inner in range(size):
            entry = row[inner]
            if entry == 0:
                continue
            base = (inner >> 2 if step == 4 else inner) & (digits - 1)
            line = earlier + base * digits
            if digits == 16:
                for col in range(16):
                    new[col] += entry * line[col]
            else:
                for col in range(4):
                    new[inner + (col - base) * step] += entry * line[col]
        memcpy(row, new, size * sizeof(double))


@cython.final
cdef class Pusher:
    """`transfers` has for each step its matrix, or None if it does nothing, or else any object.

    `wide(what, wires)` applies what has more than two wires: that object, the index of a block, or
    the matrix of a gate under controls.
    """

    cdef Strings strings
    cdef Gates gates
    cdef list transfers
    cdef object wide
    cdef PendingTransfer* runs
    cdef Pair[KEPT_GATES] kept_gates
    cdef double[KEPT_GATES][256] kept_transfers
    cdef double[256] scratch
    cdef int kept_count

    def __cinit__(self, Strings strings not None, Gates gates not None, list transfers, wide):
        cdef int wire
        if strings.width != gates.width:
            raise ValueError("The strings do not fit the gates.")
        self.strings, self.gates, self.transfers, self.wide = strings, gates, transfers, wide
        self.runs = <PendingTransfer*>calloc(gates.width, sizeof(PendingTransfer))
        if self.runs == NULL:
            raise MemoryError()
        for wire in range(gates.width):
            self.runs[wire].partner, self.runs[wire].first = NONE, NONE
            self.runs[wire].is_reached = self.runs[wire].is_in_cone = strings.touches([wire])

    def __dealloc__(self):
        free(self.runs)

    cdef bint is_idle(self, const Op* op) except -1:
        return op.kind == DROPPED or (
            op.kind == FENCE and self.transfers[step_of(op)] is None
        )

    cdef bint is_narrow(self, const Op* op) noexcept:
        return op.count <= 2 and op.kind != BLOCK

    cdef const double* transfer_of(self, const Op* op, bint is_swapped) except NULL:
        """Of a narrow operation. It holds until the next call."""
        cdef const double* given
        cdef Turn turn
        cdef Pair pair
        cdef int k
        if op.kind == FENCE:
            given = reals(self.transfers[step_of(op)], 1 << (4 * op.count), False)
            if not is_swapped:
                return given
            for k in range(256):
                self.scratch[k] = given[((k & 0x33) << 2) | ((k >> 2) & 0x33)]
            return self.scratch
        if op.count == 1:
            turn = turn_of(self.gates, op)
            memset(self.scratch, 0, 16 * sizeof(double))
            add_transfer(self.scratch, turn.m, 1)
            return self.scratch
        if op.kind == PHASE:
            memset(&pair, 0, sizeof(Pair))
            pair.m[0] = pair.m[5] = pair.m[10] = 1
            pair.m[15] = self.gates.values[op.first_value]
        else:
            pair = pair_of(self.gates, op)
        if is_swapped:
            swap_sides(&pair)
        for k in range(min(self.kept_count, KEPT_GATES)):
            if not memcmp(&pair, &self.kept_gates[k], sizeof(Pair)):
                return self.kept_transfers[k]
        k = self.kept_count % KEPT_GATES
        self.kept_gates[k], self.kept_count = pair, self.kept_count + 1
        memset(self.kept_transfers[k], 0, 256 * sizeof(double))
        add_transfer(self.kept_transfers[k], pair.m, 2)
        self.strings.guard.count(4 * PER_WIRE, 0)
        return self.kept_transfers[k]

    cdef int close(self, int wire) except -1:
        """Apply the wire's run to the strings."""
        cdef int32_t[17] starts
        cdef int32_t[256] targets
        cdef double[256] factors
        cdef Map map
        if not self.runs[wire].is_open:
            return 0
        cdef PendingTransfer* run = &self.runs[self.runs[wire].holder]
        cdef int size = 4 if run.partner == NONE else 16, count = 0, digit, target
        cdef double factor
        map.count = 1 if run.partner == NONE else 2
        map.wires[0], map.wires[1] = run.holder, run.partner
        map.starts, map.targets, map.factors = starts, targets, factors
        for digit in range(size):
            starts[digit] = count
            for target in range(size):
                factor = run.matrix[digit * size + target]
                if fabs(factor) > ROUNDING:
                    targets[count] = target
                    factors[count] = 1 if fabs(factor - 1) < ROUNDING else factor
                    count += 1
        starts[size] = count
        for digit in range(map.count):
            self.runs[map.wires[digit]].is_open = False
            self.runs[map.wires[digit]].partner = NONE
        with nogil:
            self.strings.apply(&map)
        return 0

    cdef void act_on_one(self, int wire, const double* transfer) noexcept:
        cdef PendingTransfer* run = &self.runs[wire]
        if not run.is_open:
            set_identity(run.matrix, 4)
            run.is_open, run.holder = True, wire
        precede(
            self.runs[run.holder].matrix, 4 if run.partner == NONE else 16, transfer, 4,
            1 if run.holder == wire else 4,
        )

    cdef int act_on_two(self, const Op* op, const int* pins) except -1:
        cdef double[2][16] alone
        cdef PendingTransfer* run
        cdef int side
        if self.runs[pins[0]].partner != pins[1]:
            for side in range(2):
                run = &self.runs[pins[side]]
                if run.partner != NONE:
                    self.close(pins[side])
                if run.is_open:
                    memcpy(alone[side], run.matrix, 16 * sizeof(double))
                else:
                    set_identity(alone[side], 4)
                run.partner, run.holder, run.is_open = pins[1 - side], pins[0], True
            set_identity(self.runs[pins[0]].matrix, 16)
            for side in range(2):
                self.act_on_one(pins[side], alone[side])
        run = &self.runs[self.runs[pins[0]].holder]
        precede(run.matrix, 16, self.transfer_of(op, run.holder != pins[0]), 16, 1)
        return 0

    cdef int act_widely(self, const Op* op, const int* pins) except -1:
        cdef Turn turn
        cdef int k
        for k in range(op.count):
            self.close(pins[k])
        if op.kind == SUM:
            raise ValueError("Strings are pushed through gates as they were read.")
        if op.kind == GATE:
            turn = turn_of(self.gates, op)
            what = filled(np.empty((2, 2), complex), <cplx*>turn.m)
        else:
            what = block_of(op) if op.kind == BLOCK else self.transfers[step_of(op)]
        self.wide(what, [pins[k] for k in range(op.count)])
        return 0

    cdef int find_starts(self) except -1:
        """Take each wire from |0⟩ through what acts on it alone, up to its `first` operation."""
        cdef const double* transfer
        cdef double[4] old
        cdef Py_ssize_t index
        cdef PendingTransfer* run
        cdef Op* op
        cdef int k, row
        for k in range(self.gates.width):
            self.runs[k].start, self.runs[k].first = [1, 0, 1, 0], self.gates.size
        for index in range(<Py_ssize_t>self.gates.size):
            op = &self.gates.ops[index]
            for k in range(0 if self.is_idle(op) else op.count):
                run = &self.runs[self.gates.pins[op.first_pin + k]]
                if run.first > index and op.count == 1 and self.is_narrow(op):
                    transfer = self.transfer_of(op, False)
                    memcpy(old, run.start, sizeof(old))
                    for row in range(4):
                        run.start[row] = (
                            transfer[4 * row] * old[0] + transfer[4 * row + 1] * old[1]
                            + transfer[4 * row + 2] * old[2] + transfer[4 * row + 3] * old[3]
                        )
                else:
                    run.first = min(run.first, index)
        return 0

    cdef void evaluate(self, int wire) noexcept:
        """Replace each letter on the wire by its mean in the state that the wire starts in."""
        cdef int k
        memset(self.scratch, 0, 16 * sizeof(double))
        for k in range(4):
            self.scratch[4 * k] = self.runs[wire].start[k]
        if self.runs[wire].is_reached:
            self.act_on_one(wire, self.scratch)
        self.runs[wire].is_reached = False

    cdef void steer(self, double done, double left) noexcept:
        """Move the cutoff so that the allowed weight is dropped evenly over what is left."""
        cdef Strings strings = self.strings
        if strings.count < tuning.dropping_from:
            strings.cutoff = 0
        elif strings.cutoff == 0:
            strings.cutoff = (1 - strings.most_dropped) / (left * strings.count + 1)
        elif strings.most_dropped < 0.9 * done / (done + left):
            strings.cutoff = min(1.1 * strings.cutoff, 1 / left)
        else:
            strings.cutoff = max(0.8 * strings.cutoff, 1e-30)

    def push(self, bint to_start, bint may_drop=False, int most=INT_MAX):
        """Go through all gates, and return whether the strings stayed at `most` so many.

        `to_start` goes on into |0…0⟩, which leaves only identities.
        """
        cdef const int* pins
        cdef Py_ssize_t index
        cdef double dropping = 0
        cdef bint is_reached, is_in_cone
        cdef Op* op
        cdef int k
        if to_start:
            self.find_starts()
        for k in range(self.gates.width):
            if self.runs[k].first == <Py_ssize_t>self.gates.size:
                self.evaluate(k)
        for index in reversed(range(<Py_ssize_t>self.gates.size)):
            op, is_reached, is_in_cone = &self.gates.ops[index], False, False
            pins = self.gates.pins + op.first_pin
            for k in range(op.count):
                is_reached |= self.runs[pins[k]].is_reached
                is_in_cone |= self.runs[pins[k]].is_in_cone
            for k in range(op.count):
                self.runs[pins[k]].is_in_cone = is_in_cone
            self.strings.guard.count(
                PER_SKIP + op.count * PER_WIRE if is_reached else PER_SKIP,
                is_in_cone and op.count > 1,
            )
            self.strings.guard.spend(PER_WIRE)
            if not is_reached or self.is_idle(op):
                continue
            if not self.is_narrow(op):
                self.act_widely(op, pins)
            elif op.count == 1:
                self.act_on_one(pins[0], self.transfer_of(op, False))
            else:
                self.act_on_two(op, pins)
            for k in range(op.count):
                self.runs[pins[k]].is_reached = True
                if self.runs[pins[k]].first == index:
                    self.evaluate(pins[k])
            if self.strings.count > most:
                return False
            if self.strings.cutoff > 0:
                dropping += 1
            if may_drop and op.count > 1:
                self.steer(dropping, index + 1)
        for k in range(self.gates.width):
            self.close(k)
            if self.strings.count > most:
                return False
        return True


def count_entangling(Gates gates not None, wires):
    """The operations on several wires in the light cone of `wires`: a `Pusher`'s progress."""
    cdef bytearray flags = bytearray(gates.width)
    for wire in wires:
        flags[wire] = True
    cdef char* in_cone = flags
    cdef const int* pins
    cdef Py_ssize_t index, count = 0
    cdef int k, size
    cdef bint is_in_cone
    for index in reversed(range(<Py_ssize_t>gates.size)):
        pins, size = gates.pins + gates.ops[index].first_pin, gates.ops[index].count
        is_in_cone = False
        for k in range(size):
            is_in_cone |= in_cone[pins[k]]
        for k in range(size):
            in_cone[pins[k]] = is_in_cone
        if is_in_cone and size > 1:
            count += 1
    return count


def last_layers(Gates gates not None):
    """For gates in normal form, the indices in each layer that can be pushed, the last first.

    A layer is the last turns, and before them phases or one other gate on two wires.
    """
    # Three times a wire's layer, plus 1 once that has a phase on it and 2 once it is complete.
    cdef int* levels = <int*>calloc(gates.width, sizeof(int))
    if levels == NULL:
        raise MemoryError()
    cdef const int* pins
    cdef Py_ssize_t index
    cdef int k, layer, never = INT_MAX // 4
    cdef Op* op
    layers = []
    for index in reversed(range(<Py_ssize_t>gates.size)):
        op, layer = &gates.ops[index], 0
        pins = gates.pins + op.first_pin
        if op.kind == DROPPED:
            continue
        for k in range(op.count):
            layer = max(layer, (levels[pins[k]] + (1 if op.kind == PHASE else 2)) // 3)
        if op.kind not in (TURN, PHASE, PAIR) or layer >= never:
            layer = never
        else:
            layers += [[] for _ in range(layer + 1 - len(layers))]
            layers[layer].append(index)
        for k in range(op.count):
            levels[pins[k]] = 3 * layer + (0 if op.kind == TURN else 2 if op.kind == PAIR else 1)
    free(levels)
    return [indices[::-1] for indices in layers]

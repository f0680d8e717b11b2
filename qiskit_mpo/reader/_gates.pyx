"""Gates in flat arrays: the form in which every pass takes and returns a circuit.

An operation's pins are qubits until it is simplified, and wires afterwards. Wire k starts out as
qubit k and follows that state through every SWAP.
"""

cimport cython
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport cplx, grow


@cython.final
cdef class Gates:
    """A list of operations on `width` qubits or wires."""

    def __cinit__(self, int width):
        self.width = width
        grow(&self.values, &self.value_room, 1, sizeof(cplx))

    def __dealloc__(self):
        free(self.ops)
        free(self.pins)
        free(self.values)

    def __len__(self):
        return self.size

    cdef cplx* add(
        self, int kind, int tag, const int* pins, int count, size_t values
    ) except NULL nogil:
        """Append an operation and return where its values go, valid until the next call."""
        cdef int k
        if self.pin_count + count > 0x7FFFFFFF:
            with gil:
                raise MemoryError("The circuit has more than 2^31 gate operands.")
        grow(&self.ops, &self.op_room, self.size + 1, sizeof(Op))
        grow(&self.pins, &self.pin_room, self.pin_count + count, sizeof(int))
        grow(&self.values, &self.value_room, self.value_count + values, sizeof(cplx))
        self.ops[self.size] = Op(kind, False, tag, count, self.pin_count, self.value_count)
        for k in range(count):
            self.pins[self.pin_count + k] = pins[k]
        self.size += 1
        self.pin_count += count
        self.value_count += values
        return self.values + self.value_count - values

    cdef int copy_op(self, Gates source, const Op* op) except -1 nogil:
        cdef size_t end = source.value_count
        if op + 1 < source.ops + source.size:
            end = op[1].first_value
        cdef size_t count = end - op.first_value
        memcpy(
            self.add(op.kind, op.tag, source.pins + op.first_pin, op.count, count),
            source.values + op.first_value, count * sizeof(cplx),
        )
        self.ops[self.size - 1].inverted = op.inverted
        return 0

    def with_angles(self, slots, angles):
        """A copy whose values at the positions `slots` are `angles`."""
        cdef Gates bound = Gates(self.width)
        cdef size_t index
        for index in range(self.size):
            bound.copy_op(self, &self.ops[index])
        for index, angle in zip(slots, angles, strict=True):
            if index >= self.value_count:
                raise IndexError("There is no such angle.")
            bound.values[index] = angle
        return bound

    def picked(self, indices):
        """A copy of just these operations, in this order."""
        cdef Gates some = Gates(self.width)
        cdef size_t index
        for index in indices:
            if index >= self.size:
                raise IndexError("There is no such gate.")
            some.copy_op(self, &self.ops[index])
        return some

    def most_bits(self):
        """A rough bound on log₂ of any bond, from the gates across each cut of the given order."""
        cdef int* changes = <int*>calloc(self.width, sizeof(int))
        if changes == NULL:
            raise MemoryError()
        cdef int k, low, high, bits, load = 0, most = 0
        cdef size_t index
        cdef Op* op
        for index in range(self.size):
            op = &self.ops[index]
            low, high, bits = self.width - 1, 0, 1 if op.kind == GATE else op.count
            for k in range(op.count):
                low = min(low, self.pins[op.first_pin + k])
                high = max(high, self.pins[op.first_pin + k])
            changes[low] += bits
            changes[high] -= bits
        for k in range(self.width):
            load += changes[k]
            most = max(most, min(load, k + 1, self.width - 1 - k))
        free(changes)
        return most

    def cuts(self):
        """The cuts that the gates cross in the given order, added up. Each counts at least one."""
        cdef int k, low, high
        cdef size_t index, total = 0
        cdef Op* op
        for index in range(self.size):
            op = &self.ops[index]
            low, high = self.width, 0
            for k in range(op.count):
                low = min(low, self.pins[op.first_pin + k])
                high = max(high, self.pins[op.first_pin + k])
            total += max(high - low, 1)
        return total

    def closing_fences(self):
        """How many fences follow the last gate."""
        cdef size_t count = 0
        while count < self.size and self.ops[self.size - 1 - count].kind == FENCE:
            count += 1
        return count

    def step_indices(self):
        """The step of each fence."""
        cdef size_t index
        return [
            step_of(&self.ops[index])
            for index in range(self.size) if self.ops[index].kind == FENCE
        ]

    def fences(self):
        """The pins of each fence."""
        cdef size_t index
        cdef int k
        return [
            [self.pins[self.ops[index].first_pin + k] for k in range(self.ops[index].count)]
            for index in range(self.size) if self.ops[index].kind == FENCE
        ]

"""Multiply gates in normal form into whole matrices, one for each run on a pair of wires."""

from libc.string cimport memcpy

from qiskit_mpo.reader._gates cimport (
    BLOCK, DROPPED, FENCE, PAIR, PHASE, TURN, Gates, Op, block_of, step_of,
)
from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._views cimport complexes

import numpy as np

from qiskit_mpo.operators.blocks import StateBlock

cdef int WIDEST = 3


cdef void turn_rows(cplx* matrix, int size, int bit, const cplx* turn) noexcept:
    """Apply a one-qubit gate after a matrix of `size` rows."""
    cdef int row, col, step = size << bit
    cdef cplx zero, one
    for row in range(size):
        if (row >> bit) & 1:
            continue
        for col in range(row * size, (row + 1) * size):
            zero, one = matrix[col], matrix[col + step]
            matrix[col] = turn[0] * zero + turn[1] * one
            matrix[col + step] = turn[2] * zero + turn[3] * one


cdef void follow_pair(cplx* matrix, const cplx* gate, bint is_swapped) noexcept:
    cdef int[4] order = [0, 2 if is_swapped else 1, 1 if is_swapped else 2, 3]
    cdef cplx[16] before
    cdef int row, col, k
    memcpy(before, matrix, sizeof(before))
    for row in range(4):
        for col in range(4):
            matrix[4 * row + col] = 0
            for k in range(4):
                matrix[4 * row + col] += gate[4 * order[row] + order[k]] * before[4 * k + col]


cdef object matrix_of(const Op* op, const cplx* values, list blocks):
    """Of a block or a sum, or None if it is too wide or no unitary."""
    cdef int row, k
    if op.count > WIDEST or (op.kind == BLOCK and isinstance(blocks[block_of(op)], StateBlock)):
        return None
    matrix = np.eye(1 << op.count, dtype=complex)
    if op.kind == BLOCK:
        return np.ascontiguousarray(blocks[block_of(op)].act(matrix), complex)
    for row in range(1 << op.count):
        first = second = 1
        for k in range(op.count):
            first *= values[4 * k + ((row >> k) & 1)]
            second *= values[4 * k + 2 + ((row >> k) & 1)]
        matrix[row, row] = first + second
    return matrix


def merge(Gates gates not None, list blocks, bytes is_passed):
    """The fields of a `Merged`. It goes past the fence of a step only if that `is_passed`."""
    cdef size_t index, count = 0
    cdef const int* pins
    cdef const cplx* values
    cdef cplx* matrix
    cdef cplx* turn
    cdef Op* op
    cdef int k, pin
    cdef list wires = [], matrices = [], members = [], latest = [-1] * gates.width
    cdef list waiting = [[] for _ in range(gates.width)]
    cdef tuple op_wires
    turns, identity = np.tile(np.eye(2, dtype=complex), (gates.width, 1, 1)), np.eye(4) + 0j
    cdef cplx* held = complexes(turns, 4 * gates.width, True)
    for index in range(gates.size):
        op = &gates.ops[index]
        pins, values = gates.pins + op.first_pin, gates.values + op.first_value
        op_wires = tuple([pins[k] for k in range(op.count)])
        if op.kind == FENCE and not is_passed[step_of(op)]:
            break
        if op.kind == TURN:
            turn_rows(held + 4 * pins[0], 2, 0, values)
            waiting[pins[0]].append(index)
        elif op.kind != FENCE and op.kind != DROPPED:
            gate = None
            if op.kind != PHASE and op.kind != PAIR:
                gate = matrix_of(op, values, blocks)
                if gate is None:
                    break
            at = latest[pins[0]]
            if not (op.count == 2 and 0 <= at == latest[pins[1]] and len(wires[at]) == 2):
                at = len(wires)
                wires.append(op_wires)
                matrices.append(identity.copy() if op.count == 2 else np.eye(1 << op.count) + 0j)
                members.append([])
            matrix = complexes(matrices[at], 1 << (2 * op.count), True)
            for k, pin in enumerate(wires[at]):
                turn = held + 4 * pin
                turn_rows(matrix, 1 << op.count, k, turn)
                turn[0], turn[1], turn[2], turn[3] = 1, 0, 0, 1
                members[at] += waiting[pin]
                latest[pin], waiting[pin] = at, []
            members[at].append(index)
            if op.kind == PHASE:
                for k in range(12, 16):
                    matrix[k] = matrix[k] * values[0]
            elif op.count == 2:
                values = values if gate is None else complexes(gate, 16, False)
                follow_pair(matrix, values, op_wires != wires[at])
            else:
                matrices[at] = gate @ matrices[at]
        count += 1
    left = sorted([index for indices in waiting for index in indices])
    return wires, matrices, members, turns, left, range(count, gates.size)

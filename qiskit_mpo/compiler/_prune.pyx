"""Drop the gates that cannot change what is read."""

from qiskit_mpo.runtime._arrays cimport abs2, cplx

from qiskit_mpo.reader._gates cimport DROPPED, FENCE, LOCAL, PHASE, SUM, TURN, Gates, Op

cdef enum:
    # How much of a wire matters from some point on: nothing, its bit, or its phases too.
    UNREAD = 0
    MEASURED = 1
    COHERENT = 2

cdef double NEGLIGIBLE = 1e-26


cdef inline bint keeps_bits(const cplx* turn) noexcept nogil:
    """Whether a turn takes basis states to basis states."""
    return min(abs2(turn[0]), abs2(turn[1])) < NEGLIGIBLE


def prune(Gates gates not None, measured, coherent):
    """Mark, in place, what lies outside the light cone of the given wires and of what steps read.

    Only the bits of the `measured` wires are read at the end; the `coherent` ones are read whole.
    """
    cdef bytearray marks = bytearray(gates.width)
    for wire in measured:
        marks[wire] = MEASURED
    for wire in coherent:
        marks[wire] = COHERENT
    cdef char* needs = marks
    cdef Py_ssize_t index
    cdef Op* op
    cdef int* pins
    cdef int k, most
    cdef bint diagonal, may_go
    with nogil:
        for index in range(<Py_ssize_t>gates.size - 1, -1, -1):
            op = &gates.ops[index]
            pins = gates.pins + op.first_pin
            diagonal = op.kind == PHASE or op.kind == SUM
            most = UNREAD
            for k in range(op.count):
                most = max(most, needs[pins[k]])
            may_go = op.kind != FENCE or op.formula & LOCAL
            if may_go and most < (COHERENT if diagonal else MEASURED):
                op.kind = DROPPED
            elif diagonal:
                for k in range(op.count):
                    needs[pins[k]] = max(needs[pins[k]], MEASURED)
            elif op.kind != TURN or not keeps_bits(gates.values + op.first_value):
                for k in range(op.count):
                    needs[pins[k]] = COHERENT

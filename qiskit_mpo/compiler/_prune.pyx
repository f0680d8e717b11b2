"""Drop the gates outside the light cone of what is read."""

from qiskit_mpo.runtime._arrays cimport cplx

from qiskit_mpo.reader._gates cimport (
    DROPPED, FENCE, LOCAL, PHASE, PROBE, SUM, TURN, Gates, Op, has_flag, is_negligible,
)


cdef inline bint keeps_bits(const cplx* turn) noexcept nogil:
    """Whether a turn takes basis states to basis states."""
    return is_negligible(turn[0]) or is_negligible(turn[1])


cdef bint matters(Gates gates, const Op* op, char* needs, bint may_go) noexcept nogil:
    """Whether a gate can change what the `needs` ask for. If so, they grow to hold before it."""
    cdef const int* pins = gates.pins + op.first_pin
    cdef bint diagonal = op.kind in (PHASE, SUM, PROBE)
    cdef int k, most = UNREAD
    for k in range(op.count):
        most = max(most, needs[pins[k]])
    if op.kind == DROPPED or (may_go and most < (COHERENT if diagonal else MEASURED)):
        return False
    if diagonal:
        for k in range(op.count):
            needs[pins[k]] = max(needs[pins[k]], MEASURED)
    elif op.kind != TURN or not keeps_bits(gates.values + op.first_value):
        for k in range(op.count):
            needs[pins[k]] = COHERENT
    return True


cdef bytearray needs_of(Gates gates, measured, coherent):
    cdef bytearray marks = bytearray(gates.width)
    for need, wires in (MEASURED, measured), (COHERENT, coherent):
        for wire in wires:
            (<object>marks)[wire] = need
    return marks


def prune(Gates gates not None, measured, coherent, bint keeps_steps=False):
    """Mark, in place, what lies outside the light cone of the given wires and of what steps read.

    Only the bits of the `measured` wires are read at the end; the `coherent` ones are read whole.
    """
    cdef bytearray marks = needs_of(gates, measured, coherent)
    cdef char* needs = marks
    cdef Py_ssize_t index
    cdef Op* op
    cdef bint may_go
    with nogil:
        for index in range(<Py_ssize_t>gates.size - 1, -1, -1):
            op = &gates.ops[index]
            may_go = op.kind != FENCE or (has_flag(op, LOCAL) and not keeps_steps)
            if not matters(gates, op, needs, may_go):
                op.kind = DROPPED

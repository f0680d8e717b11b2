"""Light cones: drop the gates that cannot change what is read, or cut out those that can."""

from qiskit_mpo.runtime._arrays cimport cplx

from qiskit_mpo.reader._gates cimport (
    DROPPED, FENCE, LOCAL, PHASE, PROBE, SUM, TURN, Gates, Op, has_flag, is_negligible, step_of,
)

cdef enum:
    # How much of a wire matters from some point on: nothing, its bit, or its phases too.
    UNREAD = 0
    MEASURED = 1
    COHERENT = 2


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


cdef list find_cone(Gates gates, bytearray marks, bytes ignored, char* kept):
    """The wires of the cone. Its gates are marked in `kept`, unless that is NULL."""
    cdef char* needs = marks
    cdef Py_ssize_t index
    cdef Op* op
    for index in range(<Py_ssize_t>gates.size - 1, -1, -1):
        op = &gates.ops[index]
        if op.kind == FENCE and (<object>ignored)[step_of(op)]:
            continue
        if matters(gates, op, needs, True) and kept:
            kept[index] = True
    return [index for index in range(gates.width) if needs[index]]


def reach(Gates gates not None, measured, coherent, bytes ignored not None):
    """The wires in the cone of the given ones alone. `ignored` marks the steps that do nothing."""
    return find_cone(gates, needs_of(gates, measured, coherent), ignored, NULL)


def cut_out(Gates gates not None, measured, coherent, bytes ignored not None):
    """That cone as gates of their own, and the wire that each of their wires was."""
    cdef bytearray marks = bytearray(gates.size + 1)
    cdef list wires = find_cone(gates, needs_of(gates, measured, coherent), ignored, marks)
    cdef dict places = {wire: place for place, wire in enumerate(wires)}
    cdef Gates cone = Gates(max(len(wires), 1))
    cdef size_t index
    for index in range(gates.size):
        if marks[index]:
            cone.copy_op(gates, &gates.ops[index])
    for index in range(cone.pin_count):
        cone.pins[index] = places[cone.pins[index]]
    return cone, wires

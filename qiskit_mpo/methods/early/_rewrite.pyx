"""Gates in normal form as Python lists, and back in another order on other sites."""

from qiskit_mpo.reader._gates cimport (
    DROPPED, FENCE, PHASE, RIGID, SUM, Gates, Op, fence_tag, has_flag, step_of,
)


def listing(Gates gates not None):
    """Of each operation: its index, its wires, whether it is diagonal, its step or −1, and whether
    it is a fence after which gates lie under a jump.
    """
    cdef size_t index
    cdef Op* op
    cdef int k
    found = []
    for index in range(gates.size):
        op = &gates.ops[index]
        if op.kind != DROPPED:
            found.append((
                index, [gates.pins[op.first_pin + k] for k in range(op.count)],
                op.kind == PHASE or op.kind == SUM,
                step_of(op) if op.kind == FENCE else -1,
                op.kind == FENCE and has_flag(op, RIGID),
            ))
    return found


def rewritten(Gates gates not None, list items, int width):
    """Each item is the index of an operation, or ~step for a new fence, with its sites."""
    cdef Gates out = Gates(width)
    cdef int[2] pins = [0, 0]
    cdef Py_ssize_t index
    cdef size_t first
    cdef int place, site
    for index, sites in items:
        first = out.pin_count
        if index < 0 and len(sites) <= 2:
            out.add(FENCE, fence_tag(~index, 0), pins, len(sites), 0)
        elif 0 <= index < <Py_ssize_t>gates.size and len(sites) == gates.ops[index].count:
            out.copy_op(gates, &gates.ops[index])
        else:
            raise IndexError("There is no such gate.")
        for place, site in enumerate(sites):
            if not 0 <= site < width:
                raise IndexError("There is no such site.")
            out.pins[first + place] = site
    return out

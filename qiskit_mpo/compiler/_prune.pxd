from qiskit_mpo.reader._gates cimport Gates, Op

cdef enum:
    # How much of a wire matters from some point on: nothing, its bit, or its phases too.
    UNREAD = 0
    MEASURED = 1
    COHERENT = 2


cdef bint matters(Gates gates, const Op* op, char* needs, bint may_go) noexcept nogil

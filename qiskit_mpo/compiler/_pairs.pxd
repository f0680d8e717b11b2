from qiskit_mpo.runtime._arrays cimport conj, cplx

from qiskit_mpo.reader._gates cimport Gates, Op


cdef struct Turn:
    cplx[4] m


cdef struct Pair:
    # Side 0 is the low bit of the row and the column.
    cplx[16] m


cdef struct Form:
    # pair = (after ⊗ after) · controlled phase · (basis ⊗ basis)†, with one of each per side.
    Turn[2] basis
    Turn[2] after
    cplx phase
    # Whether a side's basis is the frame that was offered.
    bint[2] kept


cdef inline Turn identity() noexcept nogil:
    cdef Turn turn
    turn.m[0], turn.m[1], turn.m[2], turn.m[3] = 1, 0, 0, 1
    return turn


cdef inline Turn times(const Turn* later, const Turn* earlier) noexcept nogil:
    cdef Turn turn
    cdef int row, col
    for row in range(2):
        for col in range(2):
            turn.m[2 * row + col] = (
                later.m[2 * row] * earlier.m[col] + later.m[2 * row + 1] * earlier.m[2 + col]
            )
    return turn


cdef inline Turn adjoint(const Turn* turn) noexcept nogil:
    cdef Turn out
    out.m[0], out.m[1] = conj(turn.m[0]), conj(turn.m[2])
    out.m[2], out.m[3] = conj(turn.m[1]), conj(turn.m[3])
    return out


cdef inline Turn seen_from(const Turn* basis, const Turn* matrix) noexcept nogil:
    """basis† · matrix · basis."""
    cdef Turn back = adjoint(basis), half = times(matrix, basis)
    return times(&back, &half)


cdef Turn turn_of(Gates gates, const Op* op) noexcept nogil
cdef Pair controlled_pair(const Turn* gate) noexcept nogil
cdef Pair pair_of(Gates gates, const Op* op) noexcept nogil
cdef double local_factors(const Pair* pair, Turn* factors) noexcept nogil
cdef void snap(Turn* turn, double slack) noexcept nogil
cdef bint is_identity(const Turn* turn) noexcept nogil
cdef void precede(Pair* pair, int side, const Turn* turn) noexcept nogil
cdef void follow(Pair* pair, const Pair* later) noexcept nogil
cdef void invert(Pair* pair) noexcept nogil
cdef void swap_outputs(Pair* pair) noexcept nogil
cdef void swap_sides(Pair* pair) noexcept nogil
cdef bint eigenbasis(const Turn* gate, const Turn* frame, Turn* basis) noexcept nogil
cdef bint is_nearly_local(const Pair* pair) noexcept nogil
cdef int control_side(const Pair* pair) noexcept nogil
cdef bint find_form(const Pair* pair, const Turn* frames, Form* form) noexcept nogil

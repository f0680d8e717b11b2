"""Apply groups exactly, then truncate: the method for small bonds.

A first sweep over the group's window multiplies it in and orthonormalises. The sweep back sees
the true Schmidt weights and truncates.
"""

from libc.math cimport fabs, log, sqrt
from libc.string cimport memcpy, memset

from qiskit_mpo.linalg._gemm cimport matmul
from qiskit_mpo.linalg._site cimport add_rows
from qiskit_mpo.runtime._arrays cimport LEFT, RIGHT, cplx, scale, weight_of
from ._chain cimport Chain, Core
from qiskit_mpo.operators._tape cimport Entry, Group, Piece, Tape, piece_of
from qiskit_mpo.runtime._tuning cimport SWEEP, TURN_SITES, note

from qiskit_mpo.errors import MPOError

# A unitary group that moves the logarithm of the norm this far has lost its accuracy.
cdef double NORM_TOLERANCE = 1e-5


cdef void act(
    cplx* out, const cplx* joined, const Piece* piece, size_t ahead, size_t kept
) noexcept nogil:
    """joined (ahead, in, rank behind, kept) -> out (ahead, rank ahead, out, kept)."""
    cdef size_t a, front, back, bits
    cdef size_t out_step = 2 * piece.ahead * kept, in_step = 2 * piece.behind * kept
    cdef cplx value
    if piece.values == NULL:
        for a in range(ahead):
            for bits in range(2):
                for back in range(<size_t>piece.behind):
                    memcpy(
                        out + a * out_step + (2 * back + bits) * kept,
                        joined + a * in_step + (bits * piece.behind + back) * kept,
                        kept * sizeof(cplx),
                    )
        return
    memset(out, 0, ahead * out_step * sizeof(cplx))
    for front in range(<size_t>piece.ahead):
        for bits in range(4):
            for back in range(<size_t>piece.behind):
                value = piece.values[
                    front * piece.ahead_stride + bits * piece.bit_stride
                    + back * piece.behind_stride
                ]
                if value.real == 0 and value.imag == 0:
                    continue
                add_rows(
                    out + (2 * front + bits // 2) * kept, out_step,
                    joined + (bits % 2 * piece.behind + back) * kept, in_step, ahead, kept, value,
                )


cdef int absorb(
    Chain chain, Core* core, const Piece* piece, const cplx* carry, int kept
) except -1 nogil:
    """Multiply a core by its operator and by `carry` (behind, rank behind, kept), into `scratch`.

    No `carry` means the identity.
    """
    cdef const cplx* joined = core.buffer.data
    cdef size_t size = 2 * <size_t>core.ahead * kept
    if carry != NULL:
        chain.guard.reserve(&chain.carry, size * piece.behind)
        matmul(chain.carry.data, joined, carry, 2 * core.ahead, core.behind, piece.behind * kept)
        joined = chain.carry.data
    chain.guard.reserve(&chain.scratch, size * piece.ahead)
    act(chain.scratch.data, joined, piece, core.ahead, kept)
    return chain.guard.spend(200.0 + size * piece.behind * (core.behind + 2.0 * kept))


cdef double multiply(Chain chain, Tape tape, const Group* group, int direction) except? -1 nogil:
    """Multiply a group in, leaving the centre at the far end. Returns log ‖result‖²."""
    cdef Entry* entry = &tape.entries[group.first + (0 if direction == RIGHT else group.count - 1)]
    cdef int site = entry.site, end = group.high if direction == RIGHT else group.low
    cdef int kept = chain.face(site, direction).behind, rows
    cdef const cplx* carry = NULL
    cdef double log_weight = 0
    cdef Piece piece
    cdef Core* core
    while True:
        core = chain.face(site, direction)
        if site == entry.site:
            piece = piece_of(tape, entry, direction)
            entry += direction
        else:
            piece = Piece(NULL, piece.ahead, piece.ahead, 0, 0, 0)
        absorb(chain, core, &piece, carry, kept)
        rows = core.ahead * piece.ahead
        if site == end:
            chain.adopt(core, rows, kept)
            chain.centre = end
            return log_weight + log(chain.rescale())
        if 2 * kept <= rows and site + direction == end:
            chain.splitter.whole(chain.scratch.data, rows, 2 * kept)
        else:
            chain.splitter.exact(chain.scratch.data, rows, 2 * kept)
        if chain.splitter.rank == 0:
            with gil:
                raise ZeroDivisionError("The state is zero or not finite.")
        chain.adopt(core, chain.splitter.rank, kept)
        kept = chain.splitter.rank
        carry = chain.splitter.factor.data
        if not 1e-30 < chain.splitter.total < 1e30:
            log_weight += log(chain.splitter.total)
            scale(chain.splitter.factor.data, <size_t>rows * kept, 1 / sqrt(chain.splitter.total))
        site += direction


cdef double cost_of(Chain chain, const Group* group) noexcept nogil:
    """The nanoseconds that a sweep takes over a group, as measured."""
    cdef double total = 0, bond, thick
    cdef int cut
    for cut in range(group.low + 1, group.high + 1):
        bond = chain.bond_at(cut)
        thick = group.rank * bond
        total += 200 + thick * bond * (20 + 1.2 * thick)
    return total


cdef double cost_of_way(Chain chain, const Group* group) noexcept nogil:
    """The nanoseconds that the centre takes to get to a group."""
    cdef double total = 0, bond
    cdef int cut
    for cut in range(min(chain.centre, group.high) + 1, max(chain.centre, group.low) + 1):
        bond = chain.bond_at(cut)
        total += 60 + bond * bond * (10 + bond) if bond > 1 else 2
    return total


cdef double apply_group(
    Chain chain, Tape tape, size_t index, double threshold, int max_bond
) except? -1 nogil:
    """Apply a group and truncate. Returns log ‖exact result‖²."""
    cdef Group* group = &tape.groups[index]
    # The centre ends where the first sweep began, which should be near the next group.
    cdef int direction = LEFT if tape.heading(index) > group.low + group.high else RIGHT
    note(SWEEP)
    chain.guard.count(cost_of(chain, group), group.high - group.low)
    chain.walk(min(max(chain.centre, group.low), group.high))
    cdef double log_weight = multiply(chain, tape, group, direction)
    chain.compress(group.low if direction == RIGHT else group.high, threshold, max_bond)
    return log_weight


cdef void turn_sites(Chain chain, Tape tape, const Group* group) noexcept nogil:
    """Apply a group of rank 1, which needs no sweep. Its cores may share their scale unevenly."""
    cdef Entry* entry
    cdef Core* core
    cdef size_t size
    cdef double before, after
    cdef int k
    note(TURN_SITES)
    for k in range(group.count):
        entry = &tape.entries[group.first + k]
        core = &chain.cores[entry.site]
        size = 2 * <size_t>core.ahead * core.behind
        before = weight_of(core.buffer.data, size)
        after = chain.turn_core(entry.site, tape.values + entry.offset)
        scale(core.buffer.data, size, sqrt(before / after))


cdef bint is_large(Chain chain, const Group* group, int limit) noexcept nogil:
    cdef int cut
    if chain.peak_bond * <double>group.rank >= limit:
        for cut in range(group.low + 1, group.high + 1):
            if chain.bond_at(cut) * <double>group.rank >= limit:
                return True
    return False


cdef Py_ssize_t sweep_small(
    Chain chain, Tape tape, Py_ssize_t start, Py_ssize_t stop, double threshold, int max_bond,
    double budget, int limit, int spending_from,
) except -1 nogil:
    """As `sweep`, for arguments that have been checked."""
    cdef Group* group
    cdef double share = 0, log_weight
    while start < stop:
        group = &tape.groups[start]
        if group.rank == 1:
            turn_sites(chain, tape, group)
        elif is_large(chain, group, limit):
            break
        else:
            chain.guard.count(cost_of_way(chain, group), 0)
            if budget > 0 and chain.peak_bond >= spending_from:
                share = (budget + chain.log_fidelity) / max(tape.cuts - group.cuts_before, 1.0)
                share /= 1 + fabs(share)
                # The way to the group trims what measurements have freed, for no more work.
                chain.compress(min(max(chain.centre, group.low), group.high), share, max_bond)
            log_weight = apply_group(chain, tape, start, max(threshold, share), max_bond)
            if not fabs(log_weight) < NORM_TOLERANCE:
                with gil:
                    raise MPOError(
                        "An operator that should be unitary changed the norm of the state."
                    )
        chain.groups += 1
        start += 1
    return start


def sweep(
    Chain chain not None, Tape tape not None, Py_ssize_t start, Py_ssize_t stop, double threshold,
    int max_bond, double budget=0, int limit=0x7FFFFFFF, int spending_from=0,
):
    """Apply norm-preserving groups from `start` on, and return where that ended.

    It ends at `stop`, or before a group whose rank times a bond in its window reaches `limit`.
    What is left of `budget`, a negative log fidelity, is shared among the tape's remaining cuts
    once a bond has reached `spending_from`.
    """
    check(chain, tape, start, stop, max_bond)
    with nogil:
        start = sweep_small(
            chain, tape, start, stop, threshold, max_bond, budget, limit, spending_from
        )
    return start


def sweep_any(Chain chain not None, Tape tape not None, double threshold, int max_bond):
    """Apply groups that need not be unitary, and renormalise."""
    cdef size_t index
    check(chain, tape, 0, tape.size, max_bond)
    with nogil:
        for index in range(tape.size):
            apply_group(chain, tape, index, threshold, max_bond)


cdef int check(Chain chain, Tape tape, Py_ssize_t start, Py_ssize_t stop, int max_bond) except -1:
    tape.check_range(start, stop)
    if tape.sites != chain.sites or max_bond < 1:
        raise ValueError("The tape does not fit the chain, or the bond cap is below 1.")
    return 0

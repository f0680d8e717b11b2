"""Algebra of one- and two-qubit matrices: find the controlled phase inside a two-qubit gate."""

from libc.math cimport fabs, rint, sqrt
from libc.string cimport memset

from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, make, overlap, scale, weight_of
from qiskit_mpo.runtime._tuning cimport DIAGONAL_FORM, note

from qiskit_mpo.reader._formulas cimport one_qubit, two_qubit
from qiskit_mpo.reader._gates cimport GATE, SWAP, Gates, Op, formula_of

# An axis fits if it misses by less than the root of this, and a form if its entries do.
# Both allow for the rounding of some thousand gates on a wire.
cdef double AXIS_TOLERANCE = 1e-26
cdef double FORM_TOLERANCE = 1e-24
# A squared size this close to 1 is that of a phase.
cdef double PHASE_TOLERANCE = 1e-15
# Two axes whose cross product is this large, squared, are not meant to be one.
cdef double CLEARLY_APART = 1e-9
# Qiskit's transpiler rounds two-qubit gates by far less than this.
cdef double NEARLY_LOCAL = 1e-6


cdef struct Axis:
    # The coefficients of X, Y and Z in a matrix.
    cplx[3] along
    double weight


cdef Turn turn_of(Gates gates, const Op* op) noexcept nogil:
    """What a GATE does to its target."""
    cdef Turn gate
    one_qubit(formula_of(op), gates.values + op.first_value, gate.m)
    return adjoint(&gate) if op.inverted else gate


cdef Pair controlled_pair(const Turn* gate) noexcept nogil:
    cdef Pair pair
    memset(&pair, 0, sizeof(Pair))
    pair.m[0] = pair.m[10] = 1
    pair.m[5], pair.m[7], pair.m[13], pair.m[15] = gate.m[0], gate.m[1], gate.m[2], gate.m[3]
    return pair


cdef Pair pair_of(Gates gates, const Op* op) noexcept nogil:
    """The matrix of a GATE with one control, a PAIR or a SWAP."""
    cdef Pair pair
    cdef Turn gate
    if op.kind == GATE:
        gate = turn_of(gates, op)
        return controlled_pair(&gate)
    if op.kind == SWAP:
        memset(&pair, 0, sizeof(Pair))
        pair.m[0] = pair.m[6] = pair.m[9] = pair.m[15] = 1
        return pair
    two_qubit(formula_of(op), gates.values + op.first_value, pair.m)
    if op.inverted:
        invert(&pair)
    return pair


cdef bint is_identity(const Turn* turn) noexcept nogil:
    return turn.m[0] == 1 and turn.m[3] == 1 and turn.m[1] == 0 and turn.m[2] == 0


cdef void snap(Turn* turn, double slack) noexcept nogil:
    """Make a turn exactly Clifford, up to its phase, if it is within `slack` of that."""
    cdef int lead = 0 if abs2(turn.m[0]) > 0.25 else 1, k
    cdef double weight = abs2(turn.m[lead]), exact = rint(2 * weight) / 2
    if fabs(weight - exact) > 2 * slack:
        return
    cdef cplx unit = turn.m[lead] * sqrt(exact / weight), ratio
    cdef Turn near
    for k in range(4):
        ratio = turn.m[k] * conj(unit) * (1 / exact)
        near.m[k] = unit * make(rint(ratio.real), rint(ratio.imag))
        if abs2(near.m[k] - turn.m[k]) > slack * slack:
            return
    turn[0] = near


cdef void precede(Pair* pair, int side, const Turn* turn) noexcept nogil:
    """Let `turn` act on one side before the pair does."""
    cdef int step = 1 << side, row, other
    cdef cplx* low
    if is_identity(turn):
        return
    for row in range(4):
        for other in range(2):
            low = &pair.m[4 * row + other * (3 - step)]
            low[0], low[step] = (
                low[0] * turn.m[0] + low[step] * turn.m[2],
                low[0] * turn.m[1] + low[step] * turn.m[3],
            )


cdef void follow(Pair* pair, const Pair* later) noexcept nogil:
    """Let `later` act after the pair."""
    cdef Pair earlier = pair[0]
    cdef int row, inner, col
    for row in range(4):
        for col in range(4):
            pair.m[4 * row + col] = 0
        for inner in range(4):
            if later.m[4 * row + inner] != 0:
                for col in range(4):
                    pair.m[4 * row + col] += later.m[4 * row + inner] * earlier.m[4 * inner + col]


cdef void invert(Pair* pair) noexcept nogil:
    cdef Pair given = pair[0]
    cdef int k
    for k in range(16):
        pair.m[k] = conj(given.m[4 * (k % 4) + k // 4])


cdef void swap_outputs(Pair* pair) noexcept nogil:
    cdef int col
    for col in range(4):
        pair.m[4 + col], pair.m[8 + col] = pair.m[8 + col], pair.m[4 + col]


cdef void swap_sides(Pair* pair) noexcept nogil:
    cdef int row
    swap_outputs(pair)
    for row in range(4):
        pair.m[4 * row + 1], pair.m[4 * row + 2] = pair.m[4 * row + 2], pair.m[4 * row + 1]


cdef inline Axis axis_of(const Turn* matrix) noexcept nogil:
    cdef Axis axis
    axis.along[0] = matrix.m[1] + matrix.m[2]
    axis.along[1] = make(0, 1) * (matrix.m[1] - matrix.m[2])
    axis.along[2] = matrix.m[0] - matrix.m[3]
    axis.weight = abs2(axis.along[0]) + abs2(axis.along[1]) + abs2(axis.along[2])
    return axis


cdef inline bint fits(const Axis* axis, double x, double y, double z) noexcept nogil:
    """Whether the axis is parallel to the unit vector (x, y, z)."""
    return (
        abs2(axis.along[0] * y - axis.along[1] * x) + abs2(axis.along[1] * z - axis.along[2] * y)
        + abs2(axis.along[2] * x - axis.along[0] * z)
    ) < AXIS_TOLERANCE


cdef inline Turn basis_along(double x, double y, double z) noexcept nogil:
    """The eigenvectors of xX + yY + zZ, as columns."""
    cdef Turn basis
    cdef double length = sqrt(x * x + y * y + z * z), sign = -1 if z < 0 else 1
    cdef double height = length + sign * z, factor = 1 / sqrt(2 * length * height)
    basis.m[0] = basis.m[3] = height * factor
    basis.m[2] = make(sign * x * factor, sign * y * factor)
    basis.m[1] = -conj(basis.m[2])
    return basis


cdef bint choose_basis(const Axis* axis, const Turn* frame, Turn* basis) noexcept nogil:
    """A basis along `axis`, and whether it is `frame`.

    The axis of a weak gate is ill-conditioned, so known ones are tried before the computed one.
    """
    cdef cplx flat = 2 * frame.m[2] * conj(frame.m[0]), lead = axis.along[2]
    cdef int k
    if fits(axis, flat.real, flat.imag, abs2(frame.m[0]) - abs2(frame.m[2])):
        basis[0] = frame[0]
        return True
    if fits(axis, 0, 0, 1):
        basis[0] = identity()
    elif fits(axis, 1, 0, 0):
        basis[0] = basis_along(1, 0, 0)
    elif fits(axis, 0, 1, 0):
        basis[0] = basis_along(0, 1, 0)
    else:
        for k in range(2):
            if abs2(axis.along[k]) > abs2(lead):
                lead = axis.along[k]
        lead = conj(lead)
        basis[0] = basis_along(
            (axis.along[0] * lead).real, (axis.along[1] * lead).real, (axis.along[2] * lead).real
        )
    return False


cdef bint eigenbasis(const Turn* gate, const Turn* frame, Turn* basis) noexcept nogil:
    """A basis in which the normal matrix `gate` is diagonal, and whether it is `frame`."""
    cdef Axis axis = axis_of(gate)
    return choose_basis(&axis, frame, basis)


cdef inline Turn submatrix_of(const Pair* pair, int side, int block) noexcept nogil:
    """What acts on one side, at the entry `block` of the other side's matrix."""
    cdef int step = 1 << side
    cdef const cplx* corner = &pair.m[(3 - step) * (4 * (block // 2) + block % 2)]
    cdef Turn turn
    turn.m[0], turn.m[1] = corner[0], corner[step]
    turn.m[2], turn.m[3] = corner[4 * step], corner[5 * step]
    return turn


cdef bint input_axis(const Pair* pair, int side, Axis* best) noexcept nogil:
    """Find the axis along which a controlled phase at heart reads one side, or see that it is none.

    Its four blocks on that side are then A · diagonal · B, so block† · block has B's axis.
    """
    cdef Turn[4] blocks
    cdef Turn leader, product
    cdef Axis[4] axes
    cdef int block, heaviest = 0
    cdef double weight, most = 0
    for block in range(4):
        blocks[block] = submatrix_of(pair, side, block)
        weight = weight_of(blocks[block].m, 4)
        if weight > most:
            most, heaviest = weight, block
    leader = adjoint(&blocks[heaviest])
    for block in range(4):
        product = times(&leader, &blocks[block])
        axes[block] = axis_of(&product)
        if block == 0 or axes[block].weight > best.weight:
            best[0] = axes[block]
    for block in range(4):
        weight = abs2(overlap(best.along, axes[block].along, 3))
        if best.weight * axes[block].weight - weight > CLEARLY_APART:
            return False
    return True


cdef bint is_nearly_local(const Pair* pair) noexcept nogil:
    """Whether nearly all of the pair's operator Schmidt weight is in one term."""
    cdef Turn[4] blocks
    cdef double purity = 0
    cdef int first, second
    for first in range(4):
        blocks[first] = submatrix_of(pair, 0, first)
    for first in range(4):
        for second in range(4):
            purity += abs2(overlap(blocks[first].m, blocks[second].m, 4)) / 16
    return purity > 1 - NEARLY_LOCAL


cdef inline void make_unitary(Turn* turn) noexcept nogil:
    """One Newton step, so that rounding does not pile up over a long cancellation."""
    cdef Turn square = adjoint(turn)
    cdef int k
    square = times(&square, turn)
    for k in range(4):
        square.m[k] = (1.5 if k % 3 == 0 else 0.0) - 0.5 * square.m[k]
    turn[0] = times(turn, &square)


cdef double local_factors(const Pair* pair, Turn* factors) noexcept nogil:
    """Find a turn for each side, and return the squared distance of their product from the pair."""
    cdef Turn[4] blocks
    cdef double error = 0
    cdef int block, k, heaviest = 0
    for block in range(4):
        blocks[block] = submatrix_of(pair, 0, block)
        if weight_of(blocks[block].m, 4) > weight_of(blocks[heaviest].m, 4):
            heaviest = block
    factors[0] = blocks[heaviest]
    scale(factors[0].m, 4, sqrt(2 / weight_of(factors[0].m, 4)))
    make_unitary(&factors[0])
    for block in range(4):
        factors[1].m[block] = 0.5 * overlap(factors[0].m, blocks[block].m, 4)
    make_unitary(&factors[1])
    for block in range(4):
        for k in range(4):
            error += abs2(blocks[block].m[k] - factors[1].m[block] * factors[0].m[k])
    return error


cdef int control_side(const Pair* pair) noexcept nogil:
    """A side whose bit the pair leaves as it is, or −1."""
    cdef int k, changed = 0
    for k in range(16):
        if pair.m[k] != 0:
            changed |= (k // 4) ^ (k % 4)
    return -1 if changed == 3 else changed & 1


cdef bint input_axes(const Pair* pair, Axis* axes) noexcept nogil:
    """Both sides' axes. A gate that is plainly controlled needs a single product for them."""
    cdef int control = control_side(pair)
    cdef Turn idle, active
    if control < 0:
        return input_axis(pair, 0, &axes[0]) and input_axis(pair, 1, &axes[1])
    idle, active = submatrix_of(pair, 1 - control, 0), submatrix_of(pair, 1 - control, 3)
    idle = adjoint(&idle)
    active = times(&idle, &active)
    axes[1 - control] = axis_of(&active)
    axes[control].along[0] = axes[control].along[1] = 0
    axes[control].along[2] = sqrt(axes[1 - control].weight)
    return True


cdef inline bint set_column(Turn* turn, int col, cplx top, cplx bottom) noexcept nogil:
    """Make a column the unit vector along (top, bottom), if that is long enough to be meant."""
    cdef double weight = abs2(top) + abs2(bottom)
    if not weight > 0.2:
        return False
    weight = 1 / sqrt(weight)
    turn.m[col], turn.m[2 + col] = top * weight, bottom * weight
    return True


cdef bint is_diagonal(const Pair* pair) noexcept nogil:
    """Whether the pair has phases on its diagonal, and exact zeros elsewhere."""
    cdef double off = 0
    cdef int k
    for k in range(4):
        if not abs(abs2(pair.m[5 * k]) - 1) < PHASE_TOLERANCE:
            return False
    for k in range(3):
        off += weight_of(&pair.m[5 * k + 1], 4)
    return off == 0


cdef void diagonal_form(const Pair* pair, const Turn* frames, Form* form) noexcept nogil:
    """As `find_form`, for the commonest gates. A basis that flips its bit moves the phase."""
    cdef cplx phase = pair.m[0] * pair.m[15] * conj(pair.m[5] * pair.m[10])
    cdef cplx[2] gains
    cdef Axis axis
    cdef int side, k, origin = 0
    axis.along[0], axis.along[1], axis.along[2] = 0, 0, phase - 1
    for side in range(2):
        form.kept[side] = choose_basis(&axis, &frames[side], &form.basis[side])
        origin |= (abs2(form.basis[side].m[0]) < 0.5) << side
    form.phase = phase if origin % 3 == 0 else conj(phase)
    for side in range(2):
        # By the side's bit: its factor while the other side is at the origin.
        for k in range(2):
            gains[k] = pair.m[5 * ((origin & (2 - side)) | (k << side))]
            if side:
                gains[k] = gains[k] * conj(pair.m[5 * origin])
        for k in range(4):
            form.after[side].m[k] = gains[k // 2] * form.basis[side].m[k]


cdef bint find_form(const Pair* pair, const Turn* frames, Form* form) noexcept nogil:
    """Write the pair as one-qubit gates around a controlled phase, or return False.

    A side keeps its frame as its basis where that works. The result is checked by multiplying out,
    unless the pair is diagonal.
    """
    if is_diagonal(pair):
        note(DIAGONAL_FORM)
        diagonal_form(pair, frames, form)
        return True
    cdef Pair plain = pair[0]
    cdef cplx* m = plain.m
    cdef cplx* u = form.after[0].m
    cdef cplx* v = form.after[1].m
    cdef Axis[2] axes
    cdef cplx entry
    cdef double error = 0
    cdef int side, row, col
    if not input_axes(pair, axes):
        return False
    for side in range(2):
        form.kept[side] = choose_basis(&axes[side], &frames[side], &form.basis[side])
        precede(&plain, side, &form.basis[side])

    # Column (i, j) should now be u_i ⊗ v_j, times the phase if both are 1.
    row = 0 if abs2(m[0]) + abs2(m[4]) >= 0.5 else 8
    if not (
        set_column(&form.after[0], 0, m[row], m[row + 4])
        and set_column(
            &form.after[1], 0, conj(u[0]) * m[0] + conj(u[2]) * m[4],
            conj(u[0]) * m[8] + conj(u[2]) * m[12],
        )
        and set_column(
            &form.after[0], 1, conj(v[0]) * m[1] + conj(v[2]) * m[9],
            conj(v[0]) * m[5] + conj(v[2]) * m[13],
        )
        and set_column(
            &form.after[1], 1, conj(u[0]) * m[2] + conj(u[2]) * m[6],
            conj(u[0]) * m[10] + conj(u[2]) * m[14],
        )
    ):
        return False
    form.phase = 0
    for row in range(4):
        form.phase += conj(u[2 * (row % 2) + 1] * v[2 * (row // 2) + 1]) * m[4 * row + 3]
    if not abs2(form.phase) > 0.5:
        return False
    form.phase = form.phase * (1 / sqrt(abs2(form.phase)))
    for row in range(4):
        for col in range(4):
            entry = u[2 * (row % 2) + col % 2] * v[2 * (row // 2) + col // 2]
            error += abs2(m[4 * row + col] - (entry * form.phase if col == 3 else entry))
    return error < FORM_TOLERANCE

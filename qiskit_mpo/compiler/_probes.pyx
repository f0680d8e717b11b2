"""Mark where the derivatives of open angles are read, in gates as they were written.

An angle changes the state after its gate at the rate −iG|ψ⟩. The generator G is written as a sum of
*probes*: on up to two qubits products of axes n·σ, and on more products of projectors. Probes pass
through the normal form like diagonal gates that never vanish, whatever becomes of their gates.
"""

cimport cython
from libc.math cimport M_PI, M_SQRT1_2, atan2, cos, fabs, sin, sqrt
from libc.string cimport memset

from qiskit_mpo.reader._formulas cimport MATRIX, RX, RY, RZ, angle_count
from qiskit_mpo.reader._gates cimport (
    FENCE, GATE, PAIR, PROBE, TOTAL, Gates, Op, formula_of, has_flag, probe_of,
)
from qiskit_mpo.runtime._arrays cimport add_scaled, cplx, make, parity

from ._pairs cimport Pair, Turn, follow, invert, pair_of, precede, swap_sides, turn_of

import numpy as np

cdef double NEGLIGIBLE = 1e-13
cdef cplx[4][4] PAULIS = [[1, 0, 0, 1], [0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]]
# The entries of every formula have the frequencies 0, ½ and 1, for which these weights of the
# values at these shifts give the exact derivative.
cdef double[2] SHIFTS = [M_PI / 2, M_PI]
cdef double[2] SHIFT_WEIGHTS = [0.5, 0.25 - M_SQRT1_2 / 2]


cdef struct Piece:
    # A weight times an axis on each side. A side without one has the vector 0.
    double weight
    double[2][3] axes


cdef struct Pieces:
    int count
    Piece[5] pieces


cdef Pair widened(const Turn* turn, int side) noexcept:
    cdef Pair pair
    memset(&pair, 0, sizeof(Pair))
    pair.m[0] = pair.m[5] = pair.m[10] = pair.m[15] = 1
    precede(&pair, side, turn)
    return pair


cdef Pair matrix_of(Gates gates, const Op* op) noexcept:
    """Of a gate on two qubits. Of any other, what it does to its target, on side 0."""
    cdef Turn turn
    if op.count == 2:
        return pair_of(gates, op)
    turn = turn_of(gates, op)
    return widened(&turn, 0)


cdef Pair generator_of(Gates gates, const Op* op, size_t position) noexcept:
    """i · dM/dθ · M†, for the angle at `position`."""
    cdef double given = gates.values[position].real
    cdef double angle = 2 * atan2(sin(given / 2), cos(given / 2))
    cdef Pair slope, shifted
    cdef int k, sign
    memset(&slope, 0, sizeof(Pair))
    for k in range(2):
        for sign in range(-1, 2, 2):
            gates.values[position] = angle + sign * SHIFTS[k]
            shifted = matrix_of(gates, op)
            add_scaled(slope.m, shifted.m, 16, make(0, sign * SHIFT_WEIGHTS[k]))
    gates.values[position] = given
    shifted = matrix_of(gates, op)
    invert(&shifted)
    follow(&shifted, &slope)
    return shifted


cdef double share_of(const Pair* matrix, int low, int high) noexcept:
    """The coefficient of two Pauli matrices in a Hermitian one."""
    cdef int row, flips = (0 < low < 3) | ((0 < high < 3) << 1)
    cdef int signs = (low > 1) | ((high > 1) << 1), ys = (low == 2) + (high == 2)
    cdef cplx total = 0
    for row in range(4):
        total += matrix.m[4 * row + (row ^ flips)] * (-0.25 if parity(row & signs) else 0.25)
    return total.real if ys == 0 else -total.imag if ys == 1 else -total.real


cdef void add_piece(Pieces* found, const double* low, const double* high) noexcept:
    """The product of two vectors, of which one may be NULL. Nothing is added for a tiny one."""
    cdef Piece* piece = &found.pieces[found.count]
    cdef const double* vector
    cdef double length
    cdef int side, k
    memset(piece, 0, sizeof(Piece))
    piece.weight = 1
    for side in range(2):
        vector = high if side else low
        if vector != NULL:
            length = sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
            if length < NEGLIGIBLE:
                return
            piece.weight *= length
            for k in range(3):
                piece.axes[side][k] = vector[k] / length
    found.count += 1


cdef Pieces pieces_of(const Pair* generator) noexcept:
    """Its multiple of the identity is left out, as that only turns the global phase."""
    cdef Pieces found
    cdef double[3] low, high
    cdef double[9] joint
    cdef int k, pivot
    found.count = 0
    for k in range(9):
        joint[k] = share_of(generator, 1 + k // 3, 1 + k % 3)
    for k in range(3):
        low[k], high[k] = share_of(generator, 1 + k, 0), share_of(generator, 0, 1 + k)
    add_piece(&found, low, NULL)
    add_piece(&found, NULL, high)
    for _ in range(3):
        pivot = 0
        for k in range(9):
            pivot = k if fabs(joint[k]) > fabs(joint[pivot]) else pivot
        if fabs(joint[pivot]) < NEGLIGIBLE:
            break
        for k in range(3):
            low[k], high[k] = joint[3 * k + pivot % 3], joint[pivot - pivot % 3 + k] / joint[pivot]
        add_piece(&found, low, high)
        for k in range(9):
            joint[k] -= low[k // 3] * high[k % 3]
    return found


cdef void write_matrix(cplx* out, double constant, double length, const double* axis) noexcept:
    """constant + length · axis·σ."""
    cdef int k
    out[0], out[1], out[2], out[3] = constant, 0, 0, constant
    for k in range(3):
        add_scaled(out, PAULIS[1 + k], 4, length * axis[k])


@cython.final
cdef class ProbedRun:
    """Gates on one pair of qubits. The `last` of them is on both, and `rest` is yet to come."""

    cdef int[2] qubits
    cdef size_t last
    cdef Pair rest

    cdef Pair facing(self, Pair matrix, int first_pin) noexcept:
        if first_pin != self.qubits[0]:
            swap_sides(&matrix)
        return matrix


cdef list runs_of(Gates gates):
    """For each operation, the run that was open on its qubits, or None."""
    cdef list runs = [], latest = [None] * gates.width
    cdef const int* pins
    cdef const Op* op
    cdef size_t index
    cdef ProbedRun run
    cdef int k
    for index in range(gates.size):
        op, pins = &gates.ops[index], gates.pins + gates.ops[index].first_pin
        if op.kind in (GATE, PAIR) and op.count <= 2:
            run = latest[pins[0]]
            if op.count == 2:
                if run is None or run is not latest[pins[1]]:
                    run = latest[pins[0]] = latest[pins[1]] = ProbedRun()
                    run.qubits[0], run.qubits[1] = pins[0], pins[1]
                run.last = index
        else:
            run = None
            if op.kind == FENCE and has_flag(op, TOTAL):
                latest = [None] * gates.width
            for k in range(op.count):
                latest[pins[k]] = None
        runs.append(run)
    return runs


@cython.final
cdef class Prober:
    """Appends the probes to a copy of the gates. Each belongs after the operation in `places`."""

    cdef Gates gates, out
    cdef list places, slots, weights

    cdef cplx* add(
        self, const int* pins, int count, size_t place, int slot, double weight
    ) except NULL:
        self.places.append(place)
        self.slots.append(slot)
        self.weights.append(weight)
        return self.out.add(PROBE, len(self.slots) - 1, pins, count, 4 * count)

    cdef int add_axes(
        self, Pieces* found, const int* qubits, size_t place, int slot
    ) except -1:
        cdef const Piece* piece
        cdef const double* axis
        cdef cplx* values
        cdef int[2] pins, sides
        cdef int index, side, count
        for index in range(found.count):
            piece, count = &found.pieces[index], 0
            for side in range(2):
                axis = piece.axes[side]
                if axis[0] or axis[1] or axis[2]:
                    pins[count], sides[count] = qubits[side], side
                    count += 1
            values = self.add(pins, count, place, slot, piece.weight)
            for side in range(count):
                write_matrix(values + 4 * side, 0, 1, piece.axes[sides[side]])
        return 0

    cdef int add_projectors(self, const Pair* generator, size_t index, int slot) except -1:
        """Those of the controls, times each of the two on the eigenvectors of the target's G."""
        cdef const Op* op = &self.gates.ops[index]
        cdef double[3] up = [0, 0, 1]
        cdef Pieces found = pieces_of(generator)
        cdef const double* axis = up
        cdef double weight, length = 0
        cdef cplx* values
        cdef int sign, k
        if found.count:
            axis, length = found.pieces[0].axes[0], found.pieces[0].weight
        for sign in range(-1, 2, 2):
            weight = share_of(generator, 0, 0) + sign * length
            if fabs(weight) >= NEGLIGIBLE:
                values = self.add(self.gates.pins + op.first_pin, op.count, index, slot, weight)
                for k in range(op.count - 1):
                    write_matrix(values + 4 * k, 0.5, -0.5, up)
                write_matrix(values + 4 * (op.count - 1), 0.5, 0.5 * sign, axis)
        return 0

    cdef int add_angle(self, size_t index, size_t position, int slot, ProbedRun run) except -1:
        """A probe would part its `run`, so it goes to the end of that if it stays as simple."""
        cdef const Op* op = &self.gates.ops[index]
        cdef const int* pins = self.gates.pins + op.first_pin
        cdef Pieces here, there
        if op.count == 1 and formula_of(op) in (RX, RY, RZ) and run is None:
            memset(&here, 0, sizeof(Pieces))
            here.count, here.pieces[0].weight = 1, -0.5 if op.inverted else 0.5
            here.pieces[0].axes[0][formula_of(op) - RX] = 1
            return self.add_axes(&here, pins, index, slot)
        cdef Pair generator = generator_of(self.gates, op, position), moved
        if op.count > 2:
            return self.add_projectors(&generator, index, slot)
        here = pieces_of(&generator)
        if run is not None:
            moved, generator = run.rest, run.facing(generator, pins[0])
            invert(&moved)
            follow(&moved, &generator)
            follow(&moved, &run.rest)
            there = pieces_of(&moved)
            if there.count <= here.count:
                return self.add_axes(&there, run.qubits, run.last, slot)
        return self.add_axes(&here, pins, index, slot)


def with_probes(Gates gates not None, list positions):
    """The gates with probes for the angles at the ascending `positions`.

    Also returns, for each probe, its index in `positions` and its weight in that generator.
    """
    cdef Prober prober = Prober()
    cdef list runs = runs_of(gates)
    cdef Py_ssize_t index, slot = len(positions) - 1
    cdef const Op* op
    cdef Pair matrix
    cdef ProbedRun run
    prober.gates, prober.out = gates.with_angles((), ()), gates.with_angles((), ())
    prober.places, prober.slots, prober.weights = list(range(gates.size)), [], []
    for index in range(<Py_ssize_t>gates.size - 1, -1, -1):
        op, run = &gates.ops[index], runs[index]
        is_inside = run is not None and <size_t>index < run.last
        while slot >= 0 and positions[slot] >= op.first_value:
            if op.kind not in (GATE, PAIR) or (
                positions[slot] >= op.first_value + angle_count(formula_of(op))
            ):
                raise IndexError("There is no such angle.")
            prober.add_angle(index, positions[slot], slot, run if is_inside else None)
            slot -= 1
        if run is not None and <size_t>index <= run.last:
            matrix = run.facing(matrix_of(gates, op), gates.pins[op.first_pin])
            if is_inside:
                follow(&matrix, &run.rest)
            run.rest = matrix
    order = sorted(range(len(prober.places)), key=prober.places.__getitem__)
    return prober.out.picked(order), np.array(prober.slots, int), np.array(prober.weights, float)


def probes_in(Gates gates not None):
    """By the number of each probe, the gap between its two eigenvalues."""
    cdef size_t index
    return {
        probe_of(&gates.ops[index]): 1 if gates.ops[index].count > 2 else 2
        for index in range(gates.size) if gates.ops[index].kind == PROBE
    }


def shifted(Gates gates not None, int probe, int sign):
    """Written gates without probes. One becomes the gate that parts its eigenvalues by ± π/2."""
    cdef Gates out = Gates(gates.width)
    cdef const Turn* factors
    cdef const int* pins
    cdef const Op* op
    cdef size_t index
    cdef cplx* values
    cdef Pair product
    cdef int k
    for index in range(gates.size):
        op = &gates.ops[index]
        pins, factors = gates.pins + op.first_pin, <const Turn*>(gates.values + op.first_value)
        if op.kind != PROBE:
            out.copy_op(gates, op)
        elif probe_of(op) == probe and op.count == 2:
            product = widened(&factors[0], 0)
            precede(&product, 1, &factors[1])
            values = out.add(PAIR, MATRIX, pins, 2, 16)
            for k in range(16):
                values[k] = M_SQRT1_2 * ((1 if k % 5 == 0 else 0) + make(0, -sign) * product.m[k])
        elif probe_of(op) == probe:
            values = out.add(GATE, MATRIX, pins, op.count, 4)
            for k in range(4):
                if op.count == 1:
                    values[k] = M_SQRT1_2 * (PAULIS[0][k] + make(0, -sign) * factors[0].m[k])
                else:
                    values[k] = PAULIS[0][k] + make(-1, -sign) * factors[op.count - 1].m[k]
    return out

"""The matrices of Qiskit's standard gates, from their angles."""

from libc.math cimport M_PI, cos, sin
from libc.string cimport memcpy, memset

from qiskit_mpo.runtime._arrays cimport conj, cplx, make

from ._gates cimport GATE, PAIR, SWAP

from qiskit.circuit.library import get_standard_gate_name_mapping

cdef cplx[16][16] TABLE

# The name of a standard gate -> (kind, formula). Controls come before a GATE's target.
STANDARD = {
    "global_phase": (GATE, SCALAR), "swap": (SWAP, MATRIX), "r": (GATE, R), "u2": (GATE, U2),
    "cu": (GATE, U_PHASED), "rxx": (PAIR, RXX), "ryy": (PAIR, RYY), "rzz": (PAIR, RZZ),
    "rzx": (PAIR, RZX), "xx_plus_yy": (PAIR, XX_PLUS_YY), "xx_minus_yy": (PAIR, XX_MINUS_YY),
}


def _fill_tables():
    cdef int index, entry
    angled = {"p cp u1 cu1": P, "rx crx": RX, "ry cry": RY, "rz crz": RZ, "u u3 cu3": U}
    fixed = [
        "id", "x cx ccx mcx", "y cy", "z cz ccz", "h ch", "s cs", "sdg csdg", "sx csx c3sx", "sxdg",
        "t", "tdg", "ecr", "dcx", "iswap",
    ]
    gates = get_standard_gate_name_mapping()
    for names, formula in angled.items():
        STANDARD.update(dict.fromkeys(names.split(), (GATE, formula)))
    for index, names in enumerate(fixed):
        matrix = gates[names.split()[0]].to_matrix()
        for entry, value in enumerate(matrix.flat):
            TABLE[index][entry] = value
        kind = GATE if len(matrix) == 2 else PAIR
        STANDARD.update(dict.fromkeys(names.split(), (kind, FIXED + index)))


_fill_tables()


cdef inline cplx phase(double angle) noexcept nogil:
    return make(cos(angle), sin(angle))


cdef inline void fill(cplx* out, cplx a, cplx b, cplx c, cplx d) noexcept nogil:
    out[0], out[1], out[2], out[3] = a, b, c, d


cdef inline void general(cplx* out, double theta, double phi, double lam) noexcept nogil:
    cdef double c = cos(theta / 2), s = sin(theta / 2)
    cdef cplx after = phase(phi), before = phase(lam)
    fill(out, c, -s * before, s * after, c * after * before)


cdef inline void in_plane(cplx* out, double theta, double phi) noexcept nogil:
    """A rotation by `theta` about the axis at `phi` in the XY plane."""
    cdef cplx off = make(0, -sin(theta / 2)), axis = phase(phi)
    fill(out, cos(theta / 2), off * conj(axis), off * axis, cos(theta / 2))


cdef void one_qubit(int formula, const cplx* values, cplx* out) noexcept nogil:
    cdef int k
    if formula >= FIXED:
        memcpy(out, TABLE[formula - FIXED], 4 * sizeof(cplx))
    elif formula == MATRIX:
        memcpy(out, values, 4 * sizeof(cplx))
    elif formula == SCALAR:
        fill(out, phase(values[0].real), 0, 0, phase(values[0].real))
    elif formula == P:
        fill(out, 1, 0, 0, phase(values[0].real))
    elif formula == RZ:
        fill(out, phase(-values[0].real / 2), 0, 0, phase(values[0].real / 2))
    elif formula == RX or formula == R:
        in_plane(out, values[0].real, values[1].real if formula == R else 0)
    elif formula == RY:
        general(out, values[0].real, 0, 0)
    elif formula == U2:
        general(out, M_PI / 2, values[0].real, values[1].real)
    else:
        general(out, values[0].real, values[1].real, values[2].real)
        if formula == U_PHASED:
            for k in range(4):
                out[k] = out[k] * phase(values[3].real)


cdef inline void embed(cplx* out, int low, int high, double theta, double phi) noexcept nogil:
    """Rotate in the plane of the basis states `low` and `high`."""
    cdef cplx[4] block
    in_plane(block, theta, phi)
    out[5 * low], out[4 * low + high] = block[0], block[1]
    out[4 * high + low], out[5 * high] = block[2], block[3]


cdef void two_qubit(int formula, const cplx* values, cplx* out) noexcept nogil:
    if formula >= FIXED or formula == MATRIX:
        memcpy(out, values if formula == MATRIX else TABLE[formula - FIXED], 16 * sizeof(cplx))
        return
    cdef double theta = values[0].real
    memset(out, 0, 16 * sizeof(cplx))
    if formula == RZZ:
        out[0] = out[15] = phase(-theta / 2)
        out[5] = out[10] = conj(out[0])
    elif formula == RXX or formula == RYY:
        embed(out, 0, 3, theta if formula == RXX else -theta, 0)
        embed(out, 1, 2, theta, 0)
    elif formula == RZX:
        embed(out, 0, 2, theta, 0)
        embed(out, 1, 3, -theta, 0)
    elif formula == XX_PLUS_YY:
        out[0] = out[15] = 1
        embed(out, 1, 2, theta, values[1].real)
    else:
        out[5] = out[10] = 1
        embed(out, 0, 3, theta, values[1].real)

from qiskit_mpo.runtime._arrays cimport cplx


cdef enum Formula:
    # The values are the matrix itself.
    MATRIX
    # One qubit. SCALAR is a global phase, and U_PHASED is U times one.
    SCALAR
    P
    RX
    RY
    RZ
    R
    U2
    U
    U_PHASED
    # Two qubits.
    RXX
    RYY
    RZZ
    RZX
    XX_PLUS_YY
    XX_MINUS_YY
    # From here on, an index into the table of gates without parameters.
    FIXED


cdef void one_qubit(int formula, const cplx* values, cplx* out) noexcept nogil
cdef void two_qubit(int formula, const cplx* values, cplx* out) noexcept nogil


cdef inline int angle_count(int formula) noexcept nogil:
    if formula == MATRIX or formula >= FIXED:
        return 0
    if formula == U or formula == U_PHASED:
        return 3 if formula == U else 4
    return 2 if formula in (R, U2, XX_PLUS_YY, XX_MINUS_YY) else 1

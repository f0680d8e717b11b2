cimport cython

from qiskit_mpo.runtime._arrays cimport abs2, cplx


cdef inline bint is_negligible(cplx number) noexcept nogil:
    """Whether an entry of a gate is no more than the rounding of some thousand gates."""
    return abs2(number) < 1e-26


cdef enum Kind:
    # A one-qubit formula on the last pin, controlled by the other pins.
    GATE
    # A two-qubit formula; the first pin is the low bit of its matrix.
    PAIR
    SWAP
    # A wider operator, which is kept in the reader's list of blocks.
    BLOCK
    # A place where the program stops for a step on the pins.
    FENCE
    # Four values: a one-qubit matrix.
    TURN
    # One value: the factor by which both pins at 1 are multiplied.
    PHASE
    # The sum of two products of diagonal matrices. Four values a pin: its two diagonals.
    # In normal form it is always I + (a projector on each control) ⊗ (the last pin's factors less
    # 1). Only grouping writes others.
    SUM
    DROPPED
    # No gate, but a place where a derivative is read. Its generator is a product of Hermitian
    # matrices, four values a pin, which in normal form are diagonal.
    PROBE


cdef enum FenceFlag:
    # Until the next fence, SWAPs may not relabel wires.
    RIGID = 1
    # No gate on two qubits may pass the fence, on whichever qubits it acts.
    TOTAL = 2
    # The step keeps the trace and writes nothing, so it matters only if its pins are read later.
    LOCAL = 4


cdef enum:
    # In a fence's tag, the bits above the flags hold the step's index.
    STEP_SHIFT = 3


cdef struct Op:
    short kind
    # Whether the adjoint of the formula is meant.
    char inverted
    # Which formula, block, step or probe is meant, depending on the kind. Read it through the
    # functions below.
    int tag
    int count
    unsigned int first_pin
    size_t first_value


cdef inline int formula_of(const Op* op) noexcept nogil:
    """The formula of a GATE or a PAIR, as `_formulas.pxd` numbers them."""
    return op.tag


cdef inline int block_of(const Op* op) noexcept nogil:
    """The index of a BLOCK in the reader's list of blocks."""
    return op.tag


cdef inline int probe_of(const Op* op) noexcept nogil:
    """The number of a PROBE."""
    return op.tag


cdef inline int step_of(const Op* op) noexcept nogil:
    """The index of the step at which a FENCE stops."""
    return op.tag >> STEP_SHIFT


cdef inline bint has_flag(const Op* op, FenceFlag flag) noexcept nogil:
    """Whether a FENCE has this flag."""
    return (op.tag & flag) != 0


cdef inline int fence_tag(int step, int flags) noexcept nogil:
    """The tag of a FENCE with these `FenceFlag`s, which stops at the step of this index."""
    return (step << STEP_SHIFT) | flags


@cython.final
cdef class Gates:
    cdef public int width
    cdef Op* ops
    cdef int* pins
    cdef cplx* values
    cdef size_t size, pin_count, value_count
    cdef size_t op_room, pin_room, value_room

    cdef cplx* add(
        self, int kind, int tag, const int* pins, int count, size_t values
    ) except NULL nogil
    cdef int copy_op(self, Gates source, const Op* op) except -1 nogil

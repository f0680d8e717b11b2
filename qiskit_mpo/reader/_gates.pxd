cimport cython

from qiskit_mpo.runtime._arrays cimport abs2, cplx


cdef inline bint is_negligible(cplx number) noexcept nogil:
    """Whether an entry of a gate is no more than the rounding of some thousand gates."""
    return abs2(number) < 1e-26


cdef enum Kind:
    # A one-qubit `formula` on the last pin, controlled by the other pins.
    GATE
    # A two-qubit `formula`; the first pin is the low bit of its matrix.
    PAIR
    SWAP
    # A wider operator; `formula` is its index in the reader's list of blocks.
    BLOCK
    # A place where the program stops for a step on the pins. `formula` holds `FenceFlag`s.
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
    # No gate, but a place where a derivative is read, numbered by `formula`. Its generator is a
    # product of Hermitian matrices, four values a pin, which in normal form are diagonal.
    PROBE


cdef enum FenceFlag:
    # Until the next fence, SWAPs may not relabel wires.
    RIGID = 1
    # No gate on two qubits may pass the fence, on whichever qubits it acts.
    TOTAL = 2
    # The step keeps the trace and writes nothing, so it matters only if its pins are read later.
    LOCAL = 4
    # The bits above the flags hold the step's index.
    STEP_SHIFT = 3


cdef struct Op:
    short kind
    # Whether the adjoint of the formula is meant.
    char inverted
    int formula, count
    unsigned int first_pin
    size_t first_value


@cython.final
cdef class Gates:
    cdef public int width
    cdef Op* ops
    cdef int* pins
    cdef cplx* values
    cdef size_t size, pin_count, value_count
    cdef size_t op_room, pin_room, value_room

    cdef cplx* add(
        self, int kind, int formula, const int* pins, int count, size_t values
    ) except NULL nogil
    cdef int copy_op(self, Gates source, const Op* op) except -1 nogil

cimport cython

from qiskit_mpo.methods.clifford._lowering cimport Lowering


cdef struct Move:
    # So many quarter turns of `wire` about the axis `other`, or with 0 a CZ between the two wires.
    int quarters, wire, other


@cython.final
cdef class Moves(Lowering):
    cdef Move* moves
    cdef size_t size, room
    cdef readonly list stops, steps, step_wires

    cdef int add(self, Move move) except -1

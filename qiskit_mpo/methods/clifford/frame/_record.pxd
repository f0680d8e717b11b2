cimport cython

from ._frames cimport Frames
from qiskit_mpo.methods.clifford._tableau cimport Tableau


cdef struct Rows:
    # Two rows hold the Pauli of F. Its bits x and z are the sums of those that the masks select.
    int[2] rows
    int[2] masks


@cython.final
cdef class Record:
    cdef Tableau tableau
    cdef Frames frames
    cdef readonly list clbits
    cdef Rows* wires
    cdef int* listed
    cdef int condition, mask
    cdef bint only_bits
    cdef dict channels

    cdef int clbit_row(self, int clbit) except -1
    cdef int row(self, int index, int letter) except -1
    cdef int spread(self, int source, int qubit, int letter) except -1
    cdef int cz(self, int first, int second) except -1
    cdef void quarter(self, int wire, int axis) noexcept
    cdef int write(self, int wire, bint value, int clbit, flips) except -1
    cdef int noise(self, channel, const int* pins, int count) except -1

from libc.math cimport M_PI, atan2, fabs, rint

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._guard cimport Guard

from qiskit_mpo.reader._gates cimport Op


cdef inline double argument(cplx number) noexcept nogil:
    return atan2(number.imag, number.real)


cdef inline int quarters_in(double angle) noexcept nogil:
    """From 0 to 3, or −1 if the angle differs from a multiple of π/2 by more than rounding."""
    cdef double count = rint(angle / (M_PI / 2))
    return <long long>count & 3 if fabs(angle - count * (M_PI / 2)) < 1e-12 else -1


cdef class Lowering:
    cdef Guard guard
    cdef readonly int width
    # By wire: a rotation about Z that is still to come. It lets the angles around a CZ cancel.
    cdef double* pending
    cdef int* letters

    cdef int quarters(self, int wire, int axis, int count) except -1
    cdef int cz(self, int first, int second) except -1
    cdef int rotate(self, const int* letters, int count, double angle) except -1
    cdef int step(self, int index, step, const int* pins, int count, others) except -1
    cdef int intercept(self, const Op* op, const int* pins, const cplx* values) except -1

    cdef int checked(self, int wire) except -1
    cdef int spin(self, int wire, int axis, double angle) except -1
    cdef int flush(self, int wire) except -1
    cdef int turn(self, int wire, const cplx* m) except -1
    cdef int rotate_bits(self, const int* pins, int subset, double angle) except -1
    cdef int phases(self, const int* pins, int count, int bits, double zero, double one) except -1
    cdef int controlled(self, const int* pins, int count, const cplx* values) except -1

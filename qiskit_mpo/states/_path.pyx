"""A `State` as the compiled interpreter sees it."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._views cimport complexes, filled, integers

import numpy as np

from .accuracy import Accuracy


cdef object shot_array(const int64_t* shots, Py_ssize_t count):
    array = np.empty(count, np.int64)
    memcpy(integers(array, count, True), shots, count * sizeof(int64_t))
    return array


cdef class Path:
    """Each method calls the state's own. A form overrides those that it can do without the GIL.

    Branches that `finish` are sampled into the `sheet`, unless that is None.
    """

    def __init__(self, state, sheet):
        self.state, self.sheet, self.tally = state, sheet, Accuracy()

    def accuracy(self):
        """Of all branches that have finished here."""
        return self.tally

    cdef Path twin(self):
        return self.state.copy().path(self.sheet)

    cdef int assign(self, Path other) except -1 nogil:
        with gil:
            self.state.assign(other.state)
        return 0

    cdef int advance(self, int first, int last) except -1 nogil:
        with gil:
            self.state.advance(first, last)
        return 0

    cdef int settle(self) except -1 nogil:
        """Finish what `advance` has put off. Until then a path may only advance or be copied."""
        return 0

    cdef int density(self, const int* sites, int count, cplx* out) except -1 nogil:
        """It need not be normalised."""
        cdef size_t size = <size_t>1 << (2 * count)
        with gil:
            matrix = self.state.density_matrix([sites[k] for k in range(count)])
            matrix = np.ascontiguousarray(matrix, dtype=complex)
            memcpy(out, complexes(matrix, size, False), size * sizeof(cplx))
        return 0

    cdef int transform(
        self, const cplx* matrix, const int* sites, int count, bint unitary
    ) except -1 nogil:
        with gil:
            given = filled(np.empty((1 << count, 1 << count), complex), matrix)
            self.state.transform(given, [sites[k] for k in range(count)], unitary=unitary)
        return 0

    cdef int relocate(self, int source, int target) except -1 nogil:
        with gil:
            raise TypeError("Only the sites of a chain can move.")

    cdef int finish(self, const int64_t* shots, Py_ssize_t count, uint64_t draws) except -1 nogil:
        with gil:
            self.tally.add(self.state.accuracy(count))
            if self.sheet is not None:
                self.state.sample(self.sheet, shot_array(shots, count), draws)
        return 0

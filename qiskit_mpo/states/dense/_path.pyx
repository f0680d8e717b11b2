"""What a trajectory does to one site of a state vector in double precision, without the GIL."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from qiskit_mpo.linalg._site cimport density_of_site, turn_site
from qiskit_mpo.runtime._arrays cimport cplx, scale
from qiskit_mpo.runtime._views cimport complexes

from qiskit_mpo.states._path cimport Path

cdef enum:
    # On more sites, the tiled kernels and their threads are faster.
    WIDEST = 18


@cython.final
cdef class VectorPath(Path):
    """The norm is corrected one transform late, which saves a pass and still keeps it in range."""

    cdef object array
    cdef cplx* entries
    cdef int width
    # Sites that the array is known to count as live.
    cdef uint64_t live
    cdef double weight

    def __init__(self, state, sheet, array, int width):
        Path.__init__(self, state, sheet)
        if not 0 <= width <= array.bits:
            raise ValueError("The array has fewer sites.")
        self.array, self.width, self.weight = array, width, 1
        self.entries = complexes(array.entries, 1 << array.bits, True)

    cdef Path twin(self):
        cdef VectorPath twin = Path.twin(self)
        twin.weight = self.weight
        return twin

    cdef int assign(self, Path other) except -1 nogil:
        self.live, self.weight = 0, (<VectorPath>other).weight
        return Path.assign(self, other)

    cdef inline size_t blocks_of(self, int site) noexcept nogil:
        return <size_t>1 << (self.width - 1 - site)

    cdef int density(self, const int* sites, int count, cplx* out) except -1 nogil:
        if count > 1 or sites[0] >= self.width:
            return Path.density(self, sites, count, out)
        cdef size_t step = <size_t>1 << sites[0]
        density_of_site(self.entries, self.blocks_of(sites[0]), step, out)
        return 0

    cdef int transform(
        self, const cplx* matrix, const int* sites, int count, bint unitary
    ) except -1 nogil:
        if count > 1 or not sites[0] < self.width <= WIDEST:
            self.weight = self.weight if unitary else 1
            return Path.transform(self, matrix, sites, count, unitary)
        cdef size_t step = <size_t>1 << sites[0]
        if not self.live & step:
            with gil:
                self.live = self.array.live = self.array.live | step
        cdef cplx[4] scaled = [matrix[0], matrix[1], matrix[2], matrix[3]]
        scale(scaled, 4, 1 / sqrt(self.weight))
        self.weight = turn_site(self.entries, self.blocks_of(sites[0]), step, scaled)
        return 0

"""What a trajectory does to one site of a state vector in double precision, without the GIL."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx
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

    cdef int density(self, const int* sites, int count, cplx* out) except -1 nogil:
        if count > 1 or sites[0] >= self.width:
            return Path.density(self, sites, count, out)
        cdef size_t step = <size_t>1 << sites[0], block, k
        cdef const cplx* low
        cdef cplx coherence = 0
        cdef double zero = 0, one = 0
        for block in range(<size_t>1 << (self.width - 1 - sites[0])):
            low = self.entries + 2 * step * block
            for k in range(step):
                zero += abs2(low[k])
                one += abs2(low[step + k])
                coherence = coherence + low[k] * conj(low[step + k])
        out[0], out[1], out[2], out[3] = zero, coherence, conj(coherence), one
        return 0

    cdef int transform(
        self, const cplx* matrix, const int* sites, int count, bint unitary
    ) except -1 nogil:
        if count > 1 or not sites[0] < self.width <= WIDEST:
            self.weight = self.weight if unitary else 1
            return Path.transform(self, matrix, sites, count, unitary)
        cdef size_t step = <size_t>1 << sites[0], block, k
        if not self.live & step:
            with gil:
                self.live = self.array.live = self.array.live | step
        cdef double factor = 1 / sqrt(self.weight), weight = 0
        cdef cplx a = factor * matrix[0], b = factor * matrix[1]
        cdef cplx c = factor * matrix[2], d = factor * matrix[3], first, second
        cdef cplx* low
        for block in range(<size_t>1 << (self.width - 1 - sites[0])):
            low = self.entries + 2 * step * block
            for k in range(step):
                first, second = a * low[k] + b * low[step + k], c * low[k] + d * low[step + k]
                low[k], low[step + k] = first, second
                weight += abs2(first) + abs2(second)
        self.weight = weight
        return 0

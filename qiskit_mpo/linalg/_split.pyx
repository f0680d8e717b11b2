"""Split a matrix into factor · basis, where the basis has orthonormal rows.

Every method overwrites the first `rank` rows of the matrix with the basis and leaves the
(rows, rank) factor in `factor`. `total` is the matrix's squared norm and `dropped` the part of it
that the product misses. What is dropped is always orthogonal to what is kept.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uintptr_t
from libc.string cimport memcpy, memmove, memset
from scipy.linalg.cython_lapack cimport zgeqrf, zgesdd, zgesvd, zungqr

from ._gemm cimport convert, matmul
from qiskit_mpo.runtime._arrays cimport abs2, cplx, weight_of
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._tuning cimport (
    BLOCKED_SPLIT, PIVOTED_SPLIT, REDUCED_SPLIT, REFLECTED_SPLIT, SVD_SPLIT, note, tuning,
)
from qiskit_mpo.runtime._views cimport complexes, filled

import numpy as np

from qiskit_mpo.errors import MPOError


cdef extern from "rows.h" nogil:
    void project_out(
        double* unit, double* pivot, double factor, int count, int length, double* turned,
        double* overlaps, double* weights,
    )
    void orthogonalise(double* row, const double* basis, int count, int length, double* work)

cdef extern from "qr.h" nogil:
    ctypedef struct qr_state:
        void* matrix
        void* blocks
        double* weights
        int rows, cols, is_real
    ctypedef struct kernels:
        void (*load)(const qr_state*) noexcept nogil
        void (*step)(const qr_state*, int k, int best) noexcept nogil
        void (*write_factor)(const qr_state*, int rank, const int*, double*) noexcept nogil
        void (*write_basis)(const qr_state*, int rank) noexcept nogil
    const kernels* best_kernels(int single, int most_bytes)

cdef enum:
    # The bytes and the most lanes of a CPU vector.
    WIDEST = 64
    MOST_LANES = 16

# Relative weights below this are rounding noise; keeping them would only inflate bonds.
cdef double ROUNDING = 1e-28
# Under this threshold pivoting keeps hardly more than an SVD would, at a fraction of the cost.
cdef double PIVOTING_SUFFICES = 1e-7
# The nanoseconds that an SVD adds to a split, for each entry. A sweep counts only the rest.
cdef double PER_SVD_ENTRY = 250
# An unpivoted diagonal can overstate the smallest weight; this margin makes that unlikely.
cdef double FULL_RANK_MARGIN = 1e3
# A row that lost this share of its weight to projections must be orthogonalised once more.
cdef double CANCELLATION = 0.05
# A row that adds this share of what the average later one would, wastes a place in the basis.
cdef double OUT_OF_ORDER = 1e-5
cdef int LAPACK_BLOCK = 32


cdef inline int heaviest(const double* weights, int start, int stop, double* total) noexcept nogil:
    cdef int row, best = start
    cdef double all_rows = 0, most = 0
    for row in range(start, stop):
        all_rows += weights[row]
        best = row if weights[row] > most else best
        most = max(most, weights[row])
    total[0] = all_rows
    return best


cdef inline bint is_large(int rows, int cols) noexcept nogil:
    """Whether a matrix is too large for the cache, and thick enough for LAPACK's blocks."""
    return (
        min(rows, cols) >= min(tuning.blocked_from, LAPACK_BLOCK)
        and <double>rows * cols >= 2.0 * tuning.blocked_from * tuning.blocked_from
    )


cdef object copy_to_split(matrix, int max_rank):
    copy = np.array(matrix, dtype=complex, order="C")
    if copy.ndim != 2 or copy.size == 0 or max_rank < 1:
        raise ValueError("Cannot split an empty matrix, or down to rank 0.")
    return copy


@cython.final
@cython.no_gc_clear
cdef class Splitter:
    """The factorisations of the engine, with workspace that is kept between calls.

    One that `skips_basis` may leave anything in the matrix. One that `is_real` is given only
    matrices without imaginary parts.
    """

    def __cinit__(self, Guard guard not None):
        self.guard = guard

    def __dealloc__(self):
        if self.guard is not None:
            self.guard.release(&self.factor)
            self.guard.release(&self.work)
            self.guard.release(&self.spare)

    cdef int pivoted(
        self, cplx* matrix, int rows, int cols, double tolerance
    ) except -1 nogil:
        """Gram-Schmidt on the heaviest row first, until at most `tolerance` of the weight is left.

        `pivots` lists the rows in the order taken. A zero matrix gets rank 0. Rows that share no
        column stay exactly apart.
        """
        cdef int most = min(rows, cols), rank = 0, row, best
        cdef double left, norm
        self.guard.reserve(&self.factor, <size_t>rows * most)
        self.guard.reserve(&self.work, 3 * (<size_t>rows + cols))
        cdef cplx* factor = self.factor.data
        cdef cplx* turned = self.work.data
        cdef cplx* overlaps = turned + 3 * <size_t>cols
        cdef double* weights = <double*>(overlaps + rows)
        cdef double* initial = weights + rows
        cdef double* pivot
        self.pivots = <int*>(initial + rows)

        note(PIVOTED_SPLIT)
        memset(factor, 0, <size_t>rows * most * sizeof(cplx))
        for row in range(rows):
            weights[row] = initial[row] = weight_of(matrix + <size_t>row * cols, cols)
            self.pivots[row] = row
        best = heaviest(weights, 0, rows, &self.total)
        left = self.total
        while rank < most and left > tolerance * self.total:
            pivot = <double*>(matrix + <size_t>best * cols)
            self.pivots[rank], self.pivots[best] = self.pivots[best], self.pivots[rank]
            if weights[best] < CANCELLATION * initial[self.pivots[rank]]:
                orthogonalise(pivot, <double*>matrix, rank, 2 * cols, <double*>turned)
                weights[best] = weight_of(<cplx*>pivot, cols)
            norm = sqrt(weights[best])
            factor[<size_t>self.pivots[rank] * most + rank] = norm
            project_out(
                <double*>(matrix + <size_t>rank * cols), pivot, 1 / norm, rows - rank - 1, 2 * cols,
                <double*>turned, <double*>(overlaps + rank + 1), weights + rank + 1,
            )
            rank += 1
            for row in range(rank, rows):
                factor[<size_t>self.pivots[row] * most + rank - 1] = overlaps[row]
            best = heaviest(weights, rank, rows, &left)
            if rows >= LAPACK_BLOCK:
                self.guard.spend(2.0 * rows * cols)

        if rank < most:
            for row in range(1, rows):
                memmove(
                    factor + <size_t>row * rank, factor + <size_t>row * most, rank * sizeof(cplx)
                )
        self.rank = rank
        self.dropped = left
        return 0

    cdef int reflected(
        self, void* matrix, bint single, int rows, int cols, double tolerance, int max_rank
    ) except -1 nogil:
        """As `pivoted` by reflections, which is faster on all but small matrices."""
        cdef const kernels* loops = best_kernels(single, tuning.vector_bytes)
        cdef size_t padded = rows + MOST_LANES
        cdef size_t size = padded * cols // 2 if single else padded * cols
        cdef int most = min(rows, cols, max_rank), rank = 0, row, best
        self.guard.reserve(&self.factor, <size_t>rows * most)
        self.guard.reserve(&self.work, size + padded + WIDEST)
        cdef cplx* blocks = <cplx*>((<uintptr_t>self.work.data + WIDEST - 1) // WIDEST * WIDEST)
        cdef qr_state qr = qr_state(
            matrix, blocks, <double*>(blocks + size), rows, cols, self.is_real
        )
        self.pivots = <int*>(qr.weights + padded)

        note(REFLECTED_SPLIT)
        for row in range(rows):
            self.pivots[row] = row
        loops.load(&qr)
        best = heaviest(qr.weights, 0, rows, &self.total)
        self.dropped = self.total
        while rank < most and self.dropped > tolerance * self.total:
            self.pivots[rank], self.pivots[best] = self.pivots[best], self.pivots[rank]
            self.last = qr.weights[best] / self.total
            loops.step(&qr, rank, best)
            rank += 1
            best = heaviest(qr.weights, rank, rows, &self.dropped)
            self.guard.spend(<double>rows * cols)
        loops.write_factor(&qr, rank, self.pivots, <double*>self.factor.data)
        if not self.skips_basis:
            loops.write_basis(&qr, rank)
        self.rank = rank
        return 0

    cdef int with_pivots(self, cplx* matrix, int rows, int cols, double tolerance) except -1 nogil:
        """The faster of the two methods with pivoting."""
        if min(rows, cols) < tuning.reflected_from:
            return self.pivoted(matrix, rows, cols, tolerance)
        return self.reflected(matrix, False, rows, cols, tolerance, rows)

    cdef int householder(self, cplx* matrix, int rows, int cols) except -1 nogil:
        """LAPACK's QR of the transpose. Drops nothing; the factor is lower triangular."""
        cdef int rank = min(rows, cols), length = LAPACK_BLOCK * rows, info, row
        self.guard.reserve(&self.factor, <size_t>rows * rank)
        self.guard.reserve(&self.work, <size_t>rank + length)
        cdef cplx* reflectors = self.work.data
        zgeqrf(&cols, &rows, matrix, &cols, reflectors, reflectors + rank, &length, &info)
        memset(self.factor.data, 0, <size_t>rows * rank * sizeof(cplx))
        for row in range(rows):
            memcpy(
                self.factor.data + <size_t>row * rank, matrix + <size_t>row * cols,
                min(row + 1, rank) * sizeof(cplx),
            )
        self.guard.spend(<double>rows * cols * rank)
        zungqr(&cols, &rank, &rank, matrix, &cols, reflectors, reflectors + rank, &length, &info)
        self.rank = rank
        self.total = weight_of(self.factor.data, <size_t>rows * rank)
        self.dropped = 0
        return 0

    cdef int whole(self, cplx* matrix, int rows, int cols) except -1 nogil:
        """The split that costs nothing: the matrix itself times the identity. Needs rows ≥ cols."""
        cdef size_t size = <size_t>rows * cols
        cdef int row
        self.guard.reserve(&self.factor, size)
        memcpy(self.factor.data, matrix, size * sizeof(cplx))
        memset(matrix, 0, <size_t>cols * cols * sizeof(cplx))
        for row in range(cols):
            matrix[<size_t>row * (cols + 1)] = 1
        self.rank = cols
        self.total = weight_of(self.factor.data, size)
        self.dropped = 0
        return 0

    cdef int exact(self, cplx* matrix, int rows, int cols) except -1 nogil:
        """The fastest split that drops no more than rounding noise."""
        if is_large(rows, cols):
            note(BLOCKED_SPLIT)
            return self.householder(matrix, rows, cols)
        return self.with_pivots(matrix, rows, cols, ROUNDING)

    cdef int truncated(
        self, cplx* matrix, int rows, int cols, double threshold, int max_rank
    ) except -1 nogil:
        """Drop less than `threshold` of the weight, and more if `max_rank` demands it."""
        if threshold > PIVOTING_SUFFICES:
            self.exact(matrix, rows, cols)
            self.guard.count(PER_SVD_ENTRY * rows * self.rank, 0)
        else:
            self.reveal(matrix, rows, cols, max(threshold, ROUNDING))
        if self.rank > max_rank or (threshold > PIVOTING_SUFFICES and self.rank > 1):
            self.keep_largest(matrix, rows, cols, max(threshold, ROUNDING), max_rank)
        return 0

    cdef int reveal(self, cplx* matrix, int rows, int cols, double tolerance) except -1 nogil:
        """As `pivoted`, but a large matrix is first reduced, and left alone if of full rank."""
        if not is_large(rows, cols) or 2 * cols < 3 * rows:
            return self.with_pivots(matrix, rows, cols, tolerance)
        self.householder(matrix, rows, cols)
        if self.is_full_rank(tolerance):
            return 0
        note(REDUCED_SPLIT)
        self.factor, self.spare = self.spare, self.factor
        self.with_pivots(self.spare.data, rows, rows, tolerance)
        return self.rotate(matrix, cols, self.spare.data, rows)

    cdef bint is_full_rank(self, double tolerance) noexcept nogil:
        """After `householder`: whether every row adds clearly more than `tolerance`."""
        cdef size_t row
        for row in range(<size_t>self.rank):
            if abs2(self.factor.data[row * (self.rank + 1)]) <= (
                FULL_RANK_MARGIN * tolerance * self.total
            ):
                return False
        return True

    cdef int keep_largest(
        self, cplx* matrix, int rows, int cols, double threshold, int max_rank
    ) except -1 nogil:
        """Narrow the present split to the largest singular values of its factor."""
        cdef int before = self.rank, rank = self.rank
        cdef Py_ssize_t row, k
        self.guard.reserve(&self.spare, <size_t>before * (rows + before + 1))
        cdef cplx* right = self.spare.data
        cdef cplx* left = right + <size_t>before * before
        cdef double* values = <double*>(left + <size_t>rows * before)
        note(SVD_SPLIT)
        self.decompose(rows, before, left, values, right)
        while rank > 1 and (
            rank > max_rank or self.dropped + values[rank - 1] ** 2 < threshold * self.total
        ):
            rank -= 1
            self.dropped += values[rank] ** 2
        for row in range(rows):
            for k in range(rank):
                self.factor.data[row * rank + k] = left[row * before + k] * values[k]
        self.rank = rank
        return self.rotate(matrix, cols, right, before)

    cdef int decompose(
        self, int rows, int cols, cplx* left, double* values, cplx* right
    ) except -1 nogil:
        """The SVD of the (rows, cols) factor, rows ≥ cols. LAPACK sees its transpose."""
        cdef size_t size = <size_t>rows * cols, square = <size_t>cols * cols
        cdef size_t reals = max(5 * square + 7 * cols, 2 * size + 2 * square + cols)
        cdef int length = square + 2 * LAPACK_BLOCK * (rows + cols), info = 1
        self.guard.reserve(&self.work, size + length + reals // 2 + 1 + 2 * cols)
        cdef cplx* copy = self.work.data
        cdef cplx* work = copy + size
        cdef double* real_work = <double*>(work + length)
        if tuning.divide_and_conquer:
            memcpy(copy, self.factor.data, size * sizeof(cplx))
            zgesdd(
                b"S", &cols, &rows, copy, &cols, values, right, &cols, left, &cols, work, &length,
                real_work, <int*>(real_work + reals), &info,
            )
        if info != 0:
            memcpy(copy, self.factor.data, size * sizeof(cplx))
            zgesvd(
                b"S", b"S", &cols, &rows, copy, &cols, values, right, &cols, left, &cols, work,
                &length, real_work, &info,
            )
        if info != 0:
            with gil:
                raise MPOError("Neither of LAPACK's SVDs converged. Try another qubit_order.")
        return self.guard.spend(20.0 * size * cols)

    cdef int rotate(
        self, cplx* matrix, int cols, const cplx* rotation, int before
    ) except -1 nogil:
        """Replace the `before` basis rows by `rotation` (rank, before) times them."""
        if self.rank:
            self.guard.reserve(&self.work, <size_t>self.rank * cols)
            matmul(self.work.data, rotation, matrix, self.rank, before, cols)
            memcpy(matrix, self.work.data, <size_t>self.rank * cols * sizeof(cplx))
        return 0

    cdef int graded(
        self, void* matrix, bint single, int rows, int cols, double threshold, int max_rank
    ) except -1 nogil:
        """As `truncated`, without an SVD, and leaving no factor.

        `last` is about the share of the weight that the last vector of the basis holds.
        """
        cdef size_t size = <size_t>rows * cols
        cdef double tolerance = max(threshold, ROUNDING)
        # Single precision and real numbers each count as half the columns.
        cdef int counted = cols // 2 if single else cols
        cdef bint is_done = is_large(rows, counted // 2 if self.is_real else counted)
        if is_done:
            note(BLOCKED_SPLIT)
            self.guard.reserve(&self.spare, size)
            convert(self.spare.data, False, matrix, single, size)
            self.householder(self.spare.data, rows, cols)
            is_done = self.is_in_order(rows)
        if is_done:
            self.drop_last(rows, tolerance, max_rank)
            convert(matrix, single, self.spare.data, False, <size_t>self.rank * cols)
        else:
            self.reflected(matrix, single, rows, cols, tolerance, max_rank)
        if self.rank == 0 or not 0 < self.total < 1e308:
            with gil:
                raise ZeroDivisionError("The matrix is zero or not finite.")
        return 0

    cdef bint is_in_order(self, int rows) noexcept nogil:
        """After `householder`: whether no row added far less than later ones could have."""
        cdef size_t rank = self.rank, row
        cdef Py_ssize_t k
        cdef double tail = 0
        for k in range(rank - 1, -1, -1):
            for row in range(k, <size_t>rows):
                tail += abs2(self.factor.data[row * rank + k])
            if abs2(self.factor.data[k * (rank + 1)]) * (rows - k) < OUT_OF_ORDER * tail:
                return False
        return True

    cdef void drop_last(self, int rows, double tolerance, int max_rank) noexcept nogil:
        """Lower the rank for as long as the factor's last column can or must go."""
        cdef size_t stride = self.rank, row
        cdef double weight
        while self.rank > 1:
            weight = 0
            for row in range(<size_t>rows):
                weight += abs2(self.factor.data[row * stride + self.rank - 1])
            self.last = weight / self.total
            if self.rank <= max_rank and not self.dropped + weight < tolerance * self.total:
                break
            self.dropped += weight
            self.rank -= 1

    def basis(self, matrix, double threshold=0, int max_rank=0x7FFFFFFF):
        """Return (basis, share of the weight dropped), without an SVD. `matrix` is not changed.

        It is quickest if the rows come by falling importance, as those of a sketch do.
        """
        basis = copy_to_split(matrix, max_rank)
        cdef int rows = basis.shape[0], cols = basis.shape[1]
        cdef cplx* entries = complexes(basis, basis.size, True)
        with nogil:
            self.graded(entries, False, rows, cols, threshold, max_rank)
        return basis[:self.rank], self.dropped / self.total

    def split(self, matrix, double threshold, int max_rank):
        """Return (factor, basis, share of the weight dropped). `matrix` is not changed."""
        basis = copy_to_split(matrix, max_rank)
        cdef int rows = basis.shape[0], cols = basis.shape[1]
        cdef cplx* entries = complexes(basis, basis.size, True)
        with nogil:
            self.truncated(entries, rows, cols, threshold, max_rank)
        if self.rank == 0:
            raise ZeroDivisionError("The matrix is zero or not finite.")
        factor = filled(np.empty((rows, self.rank), complex), self.factor.data)
        return factor, basis[:self.rank], self.dropped / self.total

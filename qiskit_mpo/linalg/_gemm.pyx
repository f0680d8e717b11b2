"""Products of row-major complex matrices, in `single` precision or double."""

from scipy.linalg.cython_blas cimport cgemm, zgemm

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._tuning cimport SPARSE_PRODUCT, note, tuning
from qiskit_mpo.runtime._views cimport numbers

import numpy as np


cdef extern from "wide.h" nogil:
    ctypedef struct product_task:
        void* out
        const void* left
        const void* right
        int rows, inner, cols, transposed, is_real
    ctypedef struct kernels:
        void (*multiply)(const product_task*) noexcept nogil
        void (*mix)(const product_task*) noexcept nogil
    const kernels* best_kernels(int single, int most_bytes)
    int vector_width(int most)
    void wide_gemm_double(void*, const void*, const void*, int, int, int, int)
    void wide_gemm_float(void*, const void*, const void*, int, int, int, int)

cdef extern from "sparse.h" nogil:
    bint sparse_gemm(double*, const double*, const double*, int, int, int)

cdef extern from "small.h" nogil:
    void small_gemm(double*, const double*, const double*, int, int, int)

cdef enum:
    # Setting up a product costs more than it saves on this many terms: with AVX2, if it is complex,
    # and otherwise.
    SMALL_WITH_AVX2 = 2048
    SMALL = 192


cdef void gemm(
    bint single, void* out, const void* left, const void* right, int rows, int inner, int cols,
    int flags,
) noexcept nogil:
    """out (rows, cols) = left (rows, inner) · right, which is (inner, cols) or else `TRANSPOSED`.

    No size is 0, and `out` overlaps neither factor.
    """
    cdef bint transposed = flags & TRANSPOSED, is_real = flags & REAL
    cdef int width = vector_width(tuning.vector_bytes)
    cdef product_task task = product_task(out, left, right, rows, inner, cols, transposed, is_real)
    # With AVX-512 or real numbers, one thread of ours is about as fast as two of BLAS.
    cdef bint is_ours = width >= tuning.product_bytes and (
        tuning.blas_threads <= (2 if width == 64 or is_real else 1)
    )
    cdef int most_small = SMALL_WITH_AVX2 if width == 32 and not is_real else SMALL
    cdef char form = b"T" if transposed else b"N"
    cdef int stride = inner if transposed else cols
    cdef double[4] doubles = [1, 0, 0, 0]
    cdef float[4] floats = [1, 0, 0, 0]
    if flags & SCATTERED:
        best_kernels(single, width).mix(&task)
    elif not (single or transposed) and <double>rows * inner * cols <= most_small:
        small_gemm(<double*>out, <const double*>left, <const double*>right, rows, inner, cols)
    elif is_ours and width == 64 and not is_real:
        if single:
            wide_gemm_float(out, left, right, rows, inner, cols, transposed)
        else:
            wide_gemm_double(out, left, right, rows, inner, cols, transposed)
    elif is_ours:
        best_kernels(single, width).multiply(&task)
    elif single:
        cgemm(
            &form, b"N", &cols, &rows, &inner, <float complex*>floats, <float complex*>right,
            &stride, <float complex*>left, &inner, <float complex*>floats + 1,
            <float complex*>out, &cols,
        )
    else:
        zgemm(
            &form, b"N", &cols, &rows, &inner, <cplx*>doubles, <cplx*>right, &stride, <cplx*>left,
            &inner, <cplx*>doubles + 1, <cplx*>out, &cols,
        )


cdef void matmul(
    cplx* out, const cplx* left, const cplx* right, int rows, int inner, int cols
) noexcept nogil:
    """`gemm` in double precision, without flags."""
    if <double>rows * inner * cols <= SMALL:
        small_gemm(<double*>out, <const double*>left, <const double*>right, rows, inner, cols)
    else:
        gemm(False, out, left, right, rows, inner, cols, False)


cdef void matmul_with_zeros(
    cplx* out, const cplx* left, const cplx* right, int rows, int inner, int cols
) noexcept nogil:
    """As `matmul`, for factors that may be in blocks."""
    if min(rows, inner) >= tuning.sparse_from and sparse_gemm(
        <double*>out, <const double*>left, <const double*>right, rows, inner, cols
    ):
        note(SPARSE_PRODUCT)
    else:
        matmul(out, left, right, rows, inner, cols)


cdef bint has_own_product() noexcept nogil:
    """Only our own rounds each row in the same way, whichever others it is multiplied with."""
    return vector_width(tuning.vector_bytes) >= tuning.product_bytes and tuning.blas_threads <= 1


def product(left, right, bint transposed=False):
    """left · right, or left · rightᵀ, for contiguous matrices of one complex type."""
    cdef bint single = left.dtype == np.complex64
    cdef int rows, inner, right_inner, cols
    rows, inner = left.shape
    right_inner, cols = right.shape[::-1] if transposed else right.shape
    if right_inner != inner or min(rows, inner, cols) < 1:
        raise ValueError("The matrices are empty, or their shapes do not match.")
    out = np.empty((rows, cols), left.dtype)
    cdef void* target = numbers(out, single, <Py_ssize_t>rows * cols, True)
    cdef void* first = numbers(left, single, <Py_ssize_t>rows * inner, False)
    cdef void* second = numbers(right, single, <Py_ssize_t>inner * cols, False)
    with nogil:
        gemm(single, target, first, second, rows, inner, cols, transposed)
    return out

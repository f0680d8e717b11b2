"""Products of row-major complex matrices, in `single` precision or double."""

from scipy.linalg.cython_blas cimport cgemm, zgemm

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._tuning cimport tuning
from qiskit_mpo.runtime._views cimport numbers

import numpy as np


cdef extern from "gemm.h" nogil:
    int vector_width(int most)
    void wide_gemm_double(void*, const void*, const void*, int, int, int, int)
    void wide_gemm_float(void*, const void*, const void*, int, int, int, int)

cdef enum:
    # One thread of our own product is about as fast as this many of BLAS.
    WORTH_THREADS = 2
    # BLAS takes a lock, which costs more than this many products.
    WORTH_BLAS = 256


cdef void gemm(
    bint single, void* out, const void* left, const void* right, int rows, int inner, int cols,
    bint transposed,
) noexcept nogil:
    """out (rows, cols) = left (rows, inner) · right, which is (inner, cols) or else `transposed`.

    No size is 0, and `out` overlaps neither factor.
    """
    cdef char form = b"T" if transposed else b"N"
    cdef int stride = inner if transposed else cols
    cdef double[4] doubles = [1, 0, 0, 0]
    cdef float[4] floats = [1, 0, 0, 0]
    if tuning.blas_threads <= WORTH_THREADS and vector_width(tuning.vector_bytes) == 64:
        if single:
            wide_gemm_float(out, left, right, rows, inner, cols, transposed)
        else:
            wide_gemm_double(out, left, right, rows, inner, cols, transposed)
    elif single:
        cgemm(
            &form, b"N", &cols, &rows, &inner, <float complex*>floats, <float complex*>right,
            &stride, <float complex*>left, &inner, <float complex*>floats + 1,
            <float complex*>out, &cols,
        )
    elif transposed or <size_t>rows * inner * cols > WORTH_BLAS:
        zgemm(
            &form, b"N", &cols, &rows, &inner, <cplx*>doubles, <cplx*>right, &stride, <cplx*>left,
            &inner, <cplx*>doubles + 1, <cplx*>out, &cols,
        )
    else:
        plain_matmul(<cplx*>out, <const cplx*>left, <const cplx*>right, rows, inner, cols)


def product(left, right, bint transposed=False):
    """left · right, or left · rightᵀ, for contiguous matrices of one complex type."""
    cdef bint single = left.dtype == np.complex64
    cdef int rows, inner, cols
    (rows, inner), cols = left.shape, right.shape[not transposed]
    if right.shape[transposed] != inner or min(rows, inner, cols) < 1:
        raise ValueError("The matrices are empty, or their shapes do not match.")
    out = np.empty((rows, cols), left.dtype)
    cdef void* target = numbers(out, single, <Py_ssize_t>rows * cols, True)
    cdef void* first = numbers(left, single, <Py_ssize_t>rows * inner, False)
    cdef void* second = numbers(right, single, <Py_ssize_t>inner * cols, False)
    with nogil:
        gemm(single, target, first, second, rows, inner, cols, transposed)
    return out

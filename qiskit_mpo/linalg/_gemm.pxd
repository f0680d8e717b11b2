from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport cplx, make


cdef enum:
    # The flags of a product: the right factor is given transposed; both have no imaginary part; the
    # left one has few entries that are not 0, and the right one is not transposed.
    TRANSPOSED = 1
    REAL = 2
    SCATTERED = 4


cdef void gemm(
    bint single, void* out, const void* left, const void* right, int rows, int inner, int cols,
    int flags,
) noexcept nogil


cdef void matmul(
    cplx* out, const cplx* left, const cplx* right, int rows, int inner, int cols
) noexcept nogil


cdef void matmul_with_zeros(
    cplx* out, const cplx* left, const cplx* right, int rows, int inner, int cols
) noexcept nogil


cdef bint has_own_product() noexcept nogil


cdef inline size_t size_of(bint single) noexcept nogil:
    """The bytes of one complex number."""
    return sizeof(cplx) // 2 if single else sizeof(cplx)


cdef inline cplx get(const void* array, bint single, size_t index) noexcept nogil:
    if single:
        return make((<const float*>array)[2 * index], (<const float*>array)[2 * index + 1])
    return (<const cplx*>array)[index]


cdef inline void put(void* array, bint single, size_t index, cplx number) noexcept nogil:
    if single:
        (<float*>array)[2 * index], (<float*>array)[2 * index + 1] = number.real, number.imag
    else:
        (<cplx*>array)[index] = number


cdef inline void convert(
    void* out, bint out_single, const void* source, bint single, size_t count
) noexcept nogil:
    """Copy complex numbers from one precision to another."""
    cdef size_t i
    if out_single == single:
        memcpy(out, source, count * size_of(single))
    elif single:
        for i in range(2 * count):
            (<double*>out)[i] = (<const float*>source)[i]
    else:
        for i in range(2 * count):
            (<float*>out)[i] = <float>(<const double*>source)[i]

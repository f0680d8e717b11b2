"""Inline helpers on raw arrays. Every matrix is row-major."""

from libc.stdint cimport uint64_t
from libc.stdlib cimport realloc

ctypedef double complex cplx


cdef enum:
    # The directions along a chain.
    LEFT = -1
    RIGHT = 1


cdef inline int bit_count(uint64_t bits) noexcept nogil:
    bits -= bits >> 1 & 0x5555555555555555ULL
    bits = (bits & 0x3333333333333333ULL) + (bits >> 2 & 0x3333333333333333ULL)
    return ((bits + (bits >> 4) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56


cdef inline bint parity(uint64_t bits) noexcept nogil:
    return bit_count(bits) & 1


cdef inline int lowest_bit(uint64_t bits) noexcept nogil:
    return bit_count(~bits & (bits - 1))


cdef inline cplx make(double real, double imag) noexcept nogil:
    cdef cplx number
    number.real = real
    number.imag = imag
    return number


cdef inline cplx conj(cplx number) noexcept nogil:
    return make(number.real, -number.imag)


cdef inline double abs2(cplx number) noexcept nogil:
    return number.real * number.real + number.imag * number.imag


cdef inline double weight_of(const cplx* vector, size_t length) noexcept nogil:
    """The squared norm."""
    cdef const double* reals = <const double*>vector
    cdef double[4] sums = [0, 0, 0, 0]
    cdef size_t i, k
    for i in range(length // 2):
        for k in range(4):
            sums[k] += reals[4 * i + k] * reals[4 * i + k]
    if length % 2:
        sums[0] += abs2(vector[length - 1])
    return (sums[0] + sums[2]) + (sums[1] + sums[3])


cdef inline bint is_all_real(const cplx* vector, size_t length) noexcept nogil:
    cdef size_t i
    for i in range(length):
        if vector[i].imag != 0:
            return False
    return True


cdef inline cplx overlap(const cplx* bra, const cplx* ket, size_t length) noexcept nogil:
    cdef cplx total = 0
    cdef size_t i
    for i in range(length):
        total = total + conj(bra[i]) * ket[i]
    return total


cdef inline void scale(cplx* vector, size_t length, double factor) noexcept nogil:
    cdef size_t i
    for i in range(2 * length):
        (<double*>vector)[i] *= factor


cdef inline void add_scaled(
    cplx* target, const cplx* source, size_t length, cplx factor
) noexcept nogil:
    cdef size_t i
    for i in range(length):
        target[i] = target[i] + factor * source[i]


cdef inline int grow(void* array, size_t* capacity, size_t needed, size_t item) except -1 nogil:
    """Make room for `needed` items in the array whose address is `array`, keeping its content."""
    cdef void* larger
    if needed > capacity[0]:
        larger = realloc((<void**>array)[0], (2 * needed + 16) * item)
        if larger == NULL:
            with gil:
                raise MemoryError()
        (<void**>array)[0] = larger
        capacity[0] = 2 * needed + 16
    return 0

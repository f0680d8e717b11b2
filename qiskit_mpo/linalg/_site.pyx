"""What is done to one site of a core or a vector, whose entries lie as (blocks, bit, length)."""

from qiskit_mpo.runtime._arrays cimport cplx


cdef extern from "site.h" nogil:
    double site_turn(double*, size_t, size_t, const double*)
    void site_density(const double*, size_t, size_t, double*)
    void rows_add(double*, size_t, const double*, size_t, size_t, size_t, double, double)


cdef double turn_site(
    cplx* entries, size_t blocks, size_t length, const cplx* matrix
) noexcept nogil:
    """Multiply the bit by any 2×2 matrix, and return the new squared norm."""
    return site_turn(<double*>entries, blocks, length, <const double*>matrix)


cdef void density_of_site(
    const cplx* entries, size_t blocks, size_t length, cplx* out
) noexcept nogil:
    """Write the 2×2 reduced density matrix of the bit."""
    site_density(<const double*>entries, blocks, length, <double*>out)


cdef void add_rows(
    cplx* target, size_t target_step, const cplx* source, size_t source_step, size_t count,
    size_t length, cplx factor,
) noexcept nogil:
    """Add `factor` times each of `count` rows, which lie a step apart, to those of `target`."""
    rows_add(
        <double*>target, target_step, <const double*>source, source_step, count, length,
        factor.real, factor.imag,
    )

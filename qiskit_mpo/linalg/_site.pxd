from qiskit_mpo.runtime._arrays cimport cplx


cdef double turn_site(
    cplx* entries, size_t blocks, size_t length, const cplx* matrix
) noexcept nogil


cdef void density_of_site(
    const cplx* entries, size_t blocks, size_t length, cplx* out
) noexcept nogil


cdef void add_rows(
    cplx* target, size_t target_step, const cplx* source, size_t source_step, size_t count,
    size_t length, cplx factor,
) noexcept nogil

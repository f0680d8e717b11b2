from qiskit_mpo.runtime._arrays cimport cplx


cdef inline void transpose(cplx* out, const cplx* matrix, int rows, int cols) noexcept nogil:
    cdef Py_ssize_t row, col
    for row in range(rows):
        for col in range(cols):
            out[col * rows + row] = matrix[row * cols + col]

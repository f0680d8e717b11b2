from qiskit_mpo.operators._tape cimport Tape
from ._chain cimport Chain


cdef Py_ssize_t sweep_small(
    Chain chain, Tape tape, Py_ssize_t start, Py_ssize_t stop, double threshold, int max_bond,
    double budget, int limit, int spending_from,
) except -1 nogil
cdef double apply_group(
    Chain chain, Tape tape, size_t index, double threshold, int max_bond
) except? -1 nogil

from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t, uint64_t

from qiskit_mpo.runtime._guard cimport Guard

from ._parting cimport Tickets


cdef enum:
    DEEPEST = 64


cdef enum Stage:
    # Next come the gates before step `position`.
    GATES
    # The branch has just moved past a step, which is now carried out.
    STEP
    # `choice` is the event, the operator of a move, the measured bit, the read bit or the value.
    EVENT
    OPERATOR
    OUTCOME
    READING
    VALUE
    # Next is the move at `cursor`, or the misreading of the clbit number `cursor`.
    MOVE
    MISREAD
    DONE


cdef struct Branch:
    # Its shots are `count` from `first` on, and have used `draws` random numbers each.
    Py_ssize_t first, count
    uint64_t draws
    int depth, position, stage, choice, cursor
    # Whether all walkers follow it, and whether the site being measured has to be projected.
    bint is_shared, projects


cdef class Branches:
    cdef Guard guard
    cdef Tickets tickets
    cdef object host, finish
    # By depth: the state, also as a pointer that needs no GIL, and the classical variables.
    cdef list paths, variables
    cdef PyObject* by_depth[DEEPEST]
    cdef bint has_variables
    cdef int64_t* shots
    cdef int32_t* choices
    # The clbits of each depth, and after them the mask of those that go to the `rows`.
    cdef uint64_t* bits
    cdef uint64_t* rows
    cdef uint64_t seed
    cdef Py_ssize_t start, total, words, ticket, owned
    cdef readonly bint is_drawn
    cdef public bint scouts

    cdef int run(self, Branch branch) except -1 nogil
    cdef int pass_through(self, Branch* branch, int position) except -1 nogil
    cdef object get_bits(self, int depth)
    cdef int set_bits(self, int depth, number) except -1
    cdef bint claims(self, Branch* branch, bint is_last) except -1 nogil
    cdef int descend(self, Branch* branch) except -1 nogil
    cdef int part(self, Branch* branch) except -1 nogil
    cdef int split(self, Branch* branch, double* weights, int count, int stage) except -1 nogil
    cdef int end(self, Branch* branch) except -1 nogil

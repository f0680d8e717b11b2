cimport cython

from qiskit_mpo.linalg._split cimport Splitter
from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._guard cimport Buffer, Guard

cdef enum:
    MOST_LEGS = 8


cdef struct Edge:
    # Its Schmidt `values`, the weight that it has `lost`, and how far its weights last `moved`.
    double* values
    size_t room
    int bond
    int[2] ends
    double lost, moved


cdef struct Node:
    # The legs are the first of the `edges`, the qubit, and the others.
    cplx* data
    size_t size, room
    int degree
    int[MOST_LEGS] edges


cdef struct Side:
    # The node as a `matrix` (bond and qubit, rest), and the `root` of its Gram matrix.
    Buffer matrix, root, turned, vectors
    int rest, rank


@cython.final
@cython.no_gc_clear
cdef class Updater:
    cdef Guard guard
    cdef Splitter splitter
    cdef Side[2] sides
    cdef Buffer core, scratch, work
    cdef Node* nodes
    cdef Edge* edges
    cdef double threshold, total, dropped
    cdef int kept

    cdef cplx* room(self, Buffer* buffer, size_t count) except NULL nogil
    cdef int unfold(self, Side* side, Node* node, int edge, int dim) except -1 nogil
    cdef int find_root(self, Side* side, const Edge* edge, int dim) except -1 nogil
    cdef int turn(self, int end, int bond, const cplx* gate, int dim) except -1 nogil
    cdef int decompose(self, Side* tall, Side* wide, Edge* edge, int dim, int cap) except -1 nogil
    cdef int project(self, int end, Node* node, int bond, int dim) except -1 nogil
    cdef int update(self, int index, const cplx* gate, int cap) except -1 nogil

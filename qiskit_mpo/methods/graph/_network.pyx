"""A state as the product of a tensor for each node, over the Schmidt values of each edge."""

cimport cython
from libc.stdlib cimport calloc, free, realloc

from qiskit_mpo.runtime._arrays cimport cplx, grow
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._tuning cimport tuning
from qiskit_mpo.runtime._views cimport complexes, filled
from ._edge cimport MOST_LEGS, Edge, Node, Updater

from functools import partial

import numpy as np

from qiskit_mpo.runtime._tuning import TUNING
from qiskit_mpo.runtime.engine import balanced

MOST_DEGREE = MOST_LEGS

# The nanoseconds of an update, of a product with a node, and of one in the core's decomposition.
cdef double PER_UPDATE = 2000, PER_PRODUCT = 0.25, PER_CORE = 1.5


cdef struct Task:
    int edge, cap, worker
    const cplx* gate


@cython.final
@cython.no_gc_clear
cdef class Network:
    """It starts in |0…0⟩. `pairs` has the two nodes of each edge."""

    cdef Node* nodes
    cdef Edge* edges
    cdef Task* tasks
    cdef int node_count, edge_count, task_count
    cdef double held
    cdef Guard guard
    cdef object engine
    cdef list updaters
    cdef readonly int peak_bond

    def __cinit__(self, int count, pairs, double threshold, engine):
        cdef Updater updater
        cdef Node* node
        cdef int index, end
        self.guard, self.engine, self.peak_bond = engine.guard, engine, 1
        self.nodes = <Node*>calloc(count + 1, sizeof(Node))
        self.edges = <Edge*>calloc(len(pairs) + 1, sizeof(Edge))
        self.tasks = <Task*>calloc(count + 1, sizeof(Task))
        if self.nodes == NULL or self.edges == NULL or self.tasks == NULL:
            raise MemoryError()
        self.node_count, self.edge_count = count, len(pairs)
        for index in range(count):
            node = &self.nodes[index]
            self.widen(node, 2)
            node.size, node.data[0], node.data[1] = 2, 1, 0
        for index in range(self.edge_count):
            if not 0 <= pairs[index][0] < pairs[index][1] < count:
                raise ValueError("An edge needs two nodes, in order.")
            grow(&self.edges[index].values, &self.edges[index].room, 1, sizeof(double))
            self.edges[index].bond = self.edges[index].values[0] = 1
            for end in range(2):
                self.edges[index].ends[end] = pairs[index][end]
                node = &self.nodes[self.edges[index].ends[end]]
                if node.degree == MOST_LEGS:
                    raise ValueError("A node has too many edges.")
                node.edges[node.degree], node.degree = index, node.degree + 1
        self.updaters = [Updater() for _ in range(engine.threads)]
        for updater in self.updaters:
            updater.nodes, updater.edges, updater.threshold = self.nodes, self.edges, threshold

    def __dealloc__(self):
        cdef int index
        for index in range(self.node_count):
            free(self.nodes[index].data)
        for index in range(self.edge_count):
            free(self.edges[index].values)
        free(self.nodes)
        free(self.edges)
        free(self.tasks)
        if self.guard is not None:
            self.guard.hold(-self.held)

    cdef int widen(self, Node* node, size_t size) except -1:
        if size <= node.room:
            return 0
        cdef double more = (size - node.room) * sizeof(cplx)
        self.guard.require(more if size < 1 << 30 else 1e30)
        cdef cplx* larger = <cplx*>realloc(node.data, size * sizeof(cplx))
        if larger == NULL:
            raise MemoryError()
        node.data, node.room, self.held = larger, size, self.held + more
        self.guard.hold(more)
        return 0

    cdef double prepare(self, Task* task, int cap) except -1:
        """Make room for the largest result, and return the work."""
        cdef Edge* edge = &self.edges[task.edge]
        cdef Node* first = &self.nodes[edge.ends[0]]
        cdef Node* second = &self.nodes[edge.ends[1]]
        cdef size_t most = min(first.size, second.size) // edge.bond
        cdef double rows = edge.bond * (1 if task.gate == NULL else 2)
        cdef double core = min(most, rows * rows / edge.bond)
        task.cap = <int>min(core, cap)
        self.widen(first, first.size // edge.bond * task.cap)
        self.widen(second, second.size // edge.bond * task.cap)
        self.guard.require(4.0 * sizeof(cplx) * (first.size + second.size + 8 * core * core))
        grow(&edge.values, &edge.room, task.cap, sizeof(double))
        return PER_UPDATE + (
            (4 + PER_PRODUCT * (rows + 2 * task.cap)) * (first.size + second.size)
            + core * core * (40 + PER_CORE * core)
        )

    def apply(self, edges, gates, int cap):
        """Apply gates (k, 4, 4) on edges that share no node. None only brings them up to date."""
        cdef const cplx* values = NULL
        cdef Task* task
        cdef int index
        if not 0 <= min(edges) <= max(edges) < self.edge_count or cap < 1:
            raise ValueError("There is no such edge or cap.")
        nodes = {self.edges[<int>edge].ends[index] for edge in edges for index in range(2)}
        if len(nodes) < 2 * len(edges):
            raise ValueError("The edges share a node.")
        if gates is not None:
            values = complexes(gates, 16 * len(edges), False)
        self.task_count, costs = len(edges), []
        for index in range(self.task_count):
            task = &self.tasks[index]
            task.edge, task.gate = edges[index], values
            if values != NULL:
                values += 16
            costs.append(self.prepare(task, cap))
        work = sum(costs)
        self.guard.pay(work, self.task_count)
        threads = min(len(self.updaters), len(edges)) if work >= tuning.parallel_edges_from else 1
        for index, number in enumerate(balanced(costs, threads)):
            self.tasks[index].worker = number
        if threads > 1:
            TUNING.note("shared edges")
        self.engine.together([partial(self._work, number) for number in range(threads)])
        self.guard.check()
        for index in edges:
            self.peak_bond = max(self.peak_bond, self.edges[index].bond)
        self.guard.bond = max(self.guard.bond, self.peak_bond)

    def _work(self, int number):
        cdef Updater updater = self.updaters[number]
        cdef const Task* task
        cdef int index
        with nogil:
            for index in range(self.task_count):
                task = &self.tasks[index]
                if task.worker == number and not self.guard.cancelled:
                    updater.update(task.edge, task.gate, task.cap)

    def losses(self):
        """For each edge, the weight that it has lost, and how far its weights last moved."""
        found = [(self.edges[k].lost, self.edges[k].moved) for k in range(self.edge_count)]
        return np.reshape(found, (-1, 2)).T

    def values(self):
        return [
            np.array([self.edges[index].values[k] for k in range(self.edges[index].bond)])
            for index in range(self.edge_count)
        ]

    def tensors(self):
        """For each node its edges, and a copy with the legs (qubit, edges)."""
        cdef const Node* node
        cdef int index
        self.guard.require(3 * self.held)
        found = []
        for index in range(self.node_count):
            node = &self.nodes[index]
            edges = [node.edges[leg] for leg in range(node.degree)]
            bonds = [self.edges[<int>edge].bond for edge in edges]
            tensor = filled(np.empty([*bonds[:1], 2, *bonds[1:]], complex), node.data)
            found.append((edges, tensor.swapaxes(0, 1) if edges else tensor))
        return found

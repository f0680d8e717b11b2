"""Apply a gate on one edge of a network, and cut its bond.

Each node holds the Schmidt values of all its edges, so it is its own environment. It is multiplied
by a small matrix made from the root of the other node, and no root is ever inverted.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport zheevd, zpotrf

from qiskit_mpo.linalg._gemm cimport gemm, matmul
from qiskit_mpo.linalg._site cimport add_rows
from qiskit_mpo.linalg._split cimport Splitter
from qiskit_mpo.linalg._transpose cimport transpose
from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, scale, weight_of
from qiskit_mpo.runtime._guard cimport Buffer, Guard

# Gram matrices square the condition, and so serve only from this threshold on.
cdef double GRAM_FROM = 1e-12
# What keeps a singular Gram matrix positive.
cdef double JITTER = 3e-15
cdef double ROUNDING = 1e-28
cdef cplx[1] NO_GATE = [1]


cdef void conjugate(cplx* out, const cplx* source, size_t count) noexcept nogil:
    cdef size_t k
    for k in range(count):
        out[k] = conj(source[k])


@cython.final
@cython.no_gc_clear
cdef class Updater:
    """The workspace of one thread. Its owner leaves room in the nodes and edges for the result.

    `dim` is that of the qubit, or 1 if there is no gate and the qubit counts among the rest.
    """

    def __cinit__(self):
        self.guard = Guard(INFINITY)
        self.splitter = Splitter(self.guard)

    def __dealloc__(self):
        cdef int end
        if self.guard is None:
            return
        for end in range(2):
            self.guard.release(&self.sides[end].matrix)
            self.guard.release(&self.sides[end].root)
            self.guard.release(&self.sides[end].turned)
            self.guard.release(&self.sides[end].vectors)
        self.guard.release(&self.core)
        self.guard.release(&self.scratch)
        self.guard.release(&self.work)

    cdef cplx* room(self, Buffer* buffer, size_t count) except NULL nogil:
        self.guard.reserve(buffer, max(count, buffer.capacity))
        return buffer.data

    cdef int unfold(self, Side* side, Node* node, int edge, int dim) except -1 nogil:
        """(first, qubit, between, edge, after) -> (edge, qubit, first, between, after)."""
        cdef cplx* out = self.room(&side.matrix, node.size)
        cdef size_t bond = self.edges[edge].bond, first = self.edges[node.edges[0]].bond
        cdef size_t between = 1, after, f, bit, b, e, k
        cdef const cplx* source = node.data
        cdef cplx* target
        cdef int leg = 0
        side.rest = node.size // (bond * dim)
        while node.edges[leg] != edge:
            between *= self.edges[node.edges[leg]].bond if leg else 1
            leg += 1
        if not leg:
            memcpy(out, source, node.size * sizeof(cplx))
            return 0
        after = node.size // (2 * first * between * bond)
        for f in range(first):
            for bit in range(2):
                for e in range(bond):
                    target = out + ((2 * e + bit) * first + f) * between * after
                    for b in range(between):
                        for k in range(after):
                            target[b * after + k] = source[(b * bond + e) * after + k]
                source += between * bond * after
        while leg:
            node.edges[leg], leg = node.edges[leg - 1], leg - 1
        node.edges[0] = edge
        return 0

    cdef int find_root(self, Side* side, const Edge* edge, int dim) except -1 nogil:
        """The matrix without the edge's values is the root times orthonormal rows."""
        cdef int rows = edge.bond * dim, row, col, info = 1
        cdef size_t size = <size_t>rows * side.rest
        cdef cplx* root = self.room(&side.root, <size_t>rows * min(rows, side.rest))
        cdef cplx* copy = self.room(&self.scratch, size)
        if side.rest > rows and self.threshold >= GRAM_FROM:
            conjugate(copy, side.matrix.data, size)
            gemm(False, root, side.matrix.data, copy, rows, side.rest, rows, True)
            for row in range(rows):
                for col in range(row + 1):
                    scale(root + row * rows + col, 1, 1 / edge.values[row // dim])
                    scale(root + row * rows + col, 1, 1 / edge.values[col // dim])
                root[row * rows + row].real += JITTER * rows
                memset(root + row * rows + row + 1, 0, (rows - row - 1) * sizeof(cplx))
            zpotrf(b"U", &rows, root, &rows, &info)
            side.rank = rows
        if not info:
            return 0
        copy = copy if side.rest > rows else root
        memcpy(copy, side.matrix.data, size * sizeof(cplx))
        for row in range(rows):
            scale(copy + <size_t>row * side.rest, side.rest, 1 / edge.values[row // dim])
        side.rank = side.rest
        if side.rest > rows:
            self.splitter.skips_basis = True
            self.splitter.exact(copy, rows, side.rest)
            side.rank = self.splitter.rank
            memcpy(root, self.splitter.factor.data, <size_t>rows * side.rank * sizeof(cplx))
        return 0

    cdef int turn(self, int end, int bond, const cplx* gate, int dim) except -1 nogil:
        """The gate times this end's root: (other's out, bond, other's in, this end's out, rank)."""
        cdef Side* side = &self.sides[end]
        cdef size_t size = <size_t>dim * dim * dim * bond * side.rank
        cdef cplx* out = self.room(&side.turned, size)
        cdef int this_step = dim if end else 1, other_step = 1 if end else dim, k
        cdef int other_out, other_in, this_out, this_in, row
        cdef cplx value
        memset(out, 0, size * sizeof(cplx))
        for k in range(dim * dim * dim * dim):
            other_out, other_in, this_out, this_in = k >> 3, (k >> 2) & 1, (k >> 1) & 1, k & 1
            row = other_out * other_step + this_out * this_step
            value = gate[row * dim * dim + other_in * other_step + this_in * this_step]
            if abs2(value) > 0:
                add_rows(
                    out + ((other_out * bond * dim + other_in) * dim + this_out) * side.rank,
                    dim * dim * side.rank, side.root.data + this_in * side.rank, dim * side.rank,
                    bond, side.rank, value,
                )
        return 0

    cdef int decompose(self, Side* tall, Side* wide, Edge* edge, int dim, int cap) except -1 nogil:
        """Give each side the conjugates of the core's singular vectors, and the edge its values.

        The core's rows belong to the side that is `tall`.
        """
        cdef int rows = dim * tall.rank, cols = dim * wide.rank, k, info = 1
        cdef int length = 2 * cols * (cols + 16), real_length = 2 * cols * (cols + 3) + 1
        cdef int integer_length = 5 * cols + 3
        cdef size_t size = <size_t>rows * cols, square = <size_t>cols * cols
        cdef cplx* copy = self.room(&self.scratch, 2 * size)
        cdef cplx* right = self.room(&wide.vectors, square)
        cdef cplx* left = self.room(&tall.vectors, size)
        cdef cplx* gram = self.room(&self.work, square + length + real_length + 4 * cols)
        cdef double* weights = <double*>(gram + square + length)
        cdef double weight
        self.total = weight_of(self.core.data, size)
        if self.threshold >= GRAM_FROM:
            transpose(copy, self.core.data, rows, cols)
            conjugate(copy + size, copy, size)
            gemm(False, gram, copy, copy + size, cols, rows, cols, True)
            zheevd(
                b"V", b"U", &cols, gram, &cols, weights, gram + square, &length, weights + cols,
                &real_length, <int*>(weights + cols + real_length), &integer_length, &info,
            )
        if not info:
            self.kept, self.dropped = cols, 0
            while self.kept > 1 and (self.kept > cap or (
                self.dropped + weights[cols - self.kept] < self.threshold * self.total
            )):
                self.dropped += max(weights[cols - self.kept], 0)
                self.kept -= 1
            for k in range(self.kept):
                memcpy(right + k * cols, gram + (cols - 1 - k) * cols, cols * sizeof(cplx))
        else:
            memcpy(copy, self.core.data, size * sizeof(cplx))
            self.splitter.skips_basis = False
            self.splitter.exact(copy, rows, cols)
            self.splitter.keep_largest(copy, rows, cols, max(self.threshold, ROUNDING), cap)
            self.kept, self.dropped = self.splitter.rank, self.splitter.dropped
            conjugate(right, copy, <size_t>self.kept * cols)
        if not info:
            gemm(False, copy, right, self.core.data, self.kept, cols, rows, True)
        else:
            transpose(copy, self.splitter.factor.data, rows, self.kept)
        conjugate(left, copy, <size_t>self.kept * rows)
        self.total = weight_of(left, <size_t>self.kept * rows)
        edge.moved = 0
        for k in range(self.kept):
            weight = weight_of(left + k * rows, rows)
            scale(left + k * rows, rows, 1 / sqrt(weight))
            edge.moved += fabs(weight / self.total - (edge.values[k] ** 2 if k < edge.bond else 0))
            edge.values[k] = sqrt(weight / self.total)
        edge.lost += self.dropped / (self.total + self.dropped)
        return 0

    cdef int project(self, int end, Node* node, int bond, int dim) except -1 nogil:
        cdef Side* side = &self.sides[end]
        cdef Side* other = &self.sides[1 - end]
        cdef int rows = bond * dim, inner = dim * other.rank, bit, k
        cdef size_t part = <size_t>self.kept * rows
        cdef cplx* matrix = self.room(&self.scratch, (dim + 1) * part)
        for bit in range(dim):
            gemm(
                False, matrix + dim * part, other.vectors.data,
                other.turned.data + <size_t>bit * rows * inner, self.kept, inner, rows, True,
            )
            for k in range(self.kept):
                memcpy(
                    matrix + (k * dim + bit) * rows, matrix + dim * part + k * rows,
                    rows * sizeof(cplx),
                )
        scale(matrix, dim * part, 1 / sqrt(self.total))
        matmul(node.data, matrix, side.matrix.data, self.kept * dim, rows, side.rest)
        node.size = <size_t>self.kept * dim * side.rest
        return 0

    cdef int update(self, int index, const cplx* gate, int cap) except -1 nogil:
        """The gate's low bit is the edge's first end. No `gate` only brings the edge up to date."""
        cdef Edge* edge = &self.edges[index]
        cdef int dim = 1 if gate == NULL else 2, bond = edge.bond, rows = bond * dim, end, k
        for end in range(2):
            self.unfold(&self.sides[end], &self.nodes[edge.ends[end]], index, dim)
            self.find_root(&self.sides[end], edge, dim)
            self.turn(end, bond, &NO_GATE[0] if gate == NULL else gate, dim)
        end = self.sides[1].rank > self.sides[0].rank
        cdef Side* tall = &self.sides[end]
        cdef Side* wide = &self.sides[1 - end]
        cdef size_t cols = dim * wide.rank
        cdef cplx* core = self.room(&self.core, dim * tall.rank * cols)
        cdef cplx* weighted = self.room(&self.scratch, <size_t>rows * tall.rank)
        for k in range(rows):
            scale(tall.root.data + k * tall.rank, tall.rank, edge.values[k // dim])
        transpose(weighted, tall.root.data, rows, tall.rank)
        for k in range(dim):
            matmul(
                core + k * tall.rank * cols, weighted, wide.turned.data + k * rows * cols,
                tall.rank, rows, cols,
            )
        self.decompose(tall, wide, edge, dim, cap)
        for end in range(2):
            self.project(end, &self.nodes[edge.ends[end]], bond, dim)
        edge.bond = self.kept
        return 0

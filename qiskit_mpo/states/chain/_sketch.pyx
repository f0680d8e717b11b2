"""Environments of MPO · state, and the bras that keep them small.

An environment is extended by a site, which doubles its new bond, and then projected on bras. Those
are random for a sketch, and a basis for a fit.
"""

cimport cython
from libc.math cimport INFINITY, frexp, hypot, ldexp, sqrt
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ddot, sdot

from qiskit_mpo.linalg._gemm cimport REAL, SCATTERED, TRANSPOSED, convert, gemm, get, put, size_of
from qiskit_mpo.linalg._split cimport Splitter
from qiskit_mpo.operators._tape cimport Piece
from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, make, scale
from qiskit_mpo.runtime._guard cimport Buffer, Guard
from qiskit_mpo.runtime._random cimport random_bits
from qiskit_mpo.runtime._views cimport complexes
from ._chain cimport Core

import numpy as np

cdef enum:
    # This many rows of an environment tell which state its last site is mostly in.
    TELLING_ROWS = 4
    # A norm is left alone within this many powers of 2 of 1.
    LEEWAY = 4


cdef inline cplx random_entry(uint64_t key, uint64_t index) noexcept nogil:
    """Of mean 0 and variance 1. Keys are fixed, so that the state does not depend on the seed."""
    cdef uint64_t bits = random_bits(key, index)
    cdef double unit = sqrt(1.5) / 2147483648.0
    return make(unit * <int32_t>bits, unit * <int32_t>(bits >> 32))


def random_matrix(Py_ssize_t rows, Py_ssize_t cols):
    matrix = np.empty((rows, cols), complex)
    cdef cplx* entries = complexes(matrix, rows * cols, True)
    cdef Py_ssize_t index
    for index in range(rows * cols):
        entries[index] = random_entry(0, index)
    return matrix


cdef int normalise(Environment* environment) except? -1 nogil:
    """Divide by a power of 2, against overflow on long windows. Returns its exponent."""
    cdef int count = 2 * environment.new * width_of(environment), step = 1, exponent, k
    cdef float* floats = <float*>environment.buffer.data
    cdef double* doubles = <double*>environment.buffer.data
    cdef double weight
    if environment.single:
        weight = sdot(&count, floats, &step, floats, &step)
    else:
        weight = ddot(&count, doubles, &step, doubles, &step)
    if not 0 < weight < INFINITY:
        with gil:
            raise ZeroDivisionError("The sketch lost the state.")
    frexp(sqrt(weight), &exponent)
    if -LEEWAY <= exponent <= LEEWAY:
        return 0
    cdef float factor = ldexp(1, -exponent) if environment.single else 1
    if environment.single:
        for k in range(count):
            floats[k] *= factor
    else:
        scale(environment.buffer.data, count // 2, ldexp(1, -exponent))
    return exponent


cdef void likelier_state(const Environment* extended, cplx* state) noexcept nogil:
    """Write the unit vector that the last site of `extended` is mostly in."""
    cdef size_t width = width_of(extended), row, k
    cdef double bias = 0
    cdef cplx zero, one, coherence = 0
    for row in range(min(<size_t>extended.new // 2, <size_t>TELLING_ROWS)):
        for k in range(2 * row * width, (2 * row + 1) * width):
            zero = get(extended.buffer.data, extended.single, k)
            one = get(extended.buffer.data, extended.single, k + width)
            bias += (abs2(zero) - abs2(one)) / 2
            coherence = coherence + zero * conj(one)
    cdef double size = hypot(coherence.real, coherence.imag), lead = hypot(bias, size) + abs(bias)
    cdef double norm = hypot(lead, size)
    if not 1e-150 < norm < INFINITY:
        state[0], state[1] = 1, 0
    elif bias >= 0:
        state[0], state[1] = lead / norm, conj(coherence) * (1 / norm)
    else:
        state[0], state[1] = coherence * (1 / norm), lead / norm


cdef inline void add_bra(
    void* bras, bint single, size_t pair, const cplx* state, cplx along, cplx across
) noexcept nogil:
    """Add to one pair of entries a bra of a site, by its parts along `state` and across it."""
    cdef cplx zero = along * conj(state[0]) - across * state[1]
    cdef cplx one = along * conj(state[1]) + across * state[0]
    put(bras, single, 2 * pair, get(bras, single, 2 * pair) + zero)
    put(bras, single, 2 * pair + 1, get(bras, single, 2 * pair + 1) + one)


@cython.final
@cython.no_gc_clear
cdef class Sketcher:
    """The workspace of one thread. The `bras` have the precision of what they project."""

    def __cinit__(self, Guard guard not None):
        self.guard, self.splitter = guard, Splitter(guard)

    def __dealloc__(self):
        if self.guard is not None:
            self.guard.release(&self.factor)
            self.guard.release(&self.joined)
            self.guard.release(&self.kets)
            self.guard.release(&self.bras)

    cdef void keep_real(self) noexcept nogil:
        """From now on, all that it is given is real. That saves two products in three."""
        self.splitter.is_real = True

    cdef int flags(self) noexcept nogil:
        return REAL if self.splitter.is_real else 0

    cdef cplx random(self, uint64_t key, uint64_t index) noexcept nogil:
        cdef cplx entry = random_entry(key, index)
        return make(entry.real + entry.imag, 0) if self.splitter.is_real else entry

    cdef void* room(self, Buffer* buffer, bint single, size_t count) except NULL nogil:
        """Buffers only grow, as one that served both precisions would keep being replaced."""
        count = (count + 1) // 2 if single else count + 1
        if count > buffer.capacity:
            self.guard.reserve(buffer, count)
        return buffer.data

    cdef void* shape(
        self, Environment* environment, bint single, int new, int rank, int old
    ) except NULL nogil:
        environment[0] = Environment(environment.buffer, new, rank, old, single)
        return self.room(&environment.buffer, single, new * width_of(environment))

    cdef int start(self, Environment* out, bint single, int bond) except -1 nogil:
        """The environment at an end of the window, which is the identity."""
        cdef size_t k
        memset(self.shape(out, single, bond, 1, bond), 0, size_of(single) * bond * bond)
        for k in range(<size_t>bond):
            put(out.buffer.data, single, k * (bond + 1), 1)
        return 0

    cdef int copy(self, Environment* out, bint single, const Environment* source) except -1 nogil:
        self.shape(out, single, source.new, source.rank, source.old)
        convert(out.buffer.data, single, source.buffer.data, source.single, out.new * width_of(out))
        return 0

    cdef int extend(
        self, Environment* out, const Environment* environment, const Core* core,
        const Piece* piece, int direction,
    ) except -1 nogil:
        """Join the next site in `direction`. The new bond of `out` is (new bond, output)."""
        cdef bint single = environment.single
        cdef size_t rank = environment.rank, old = environment.old, ahead = piece.ahead
        cdef size_t new = environment.new
        cdef size_t later = core.ahead if core.facing == direction else core.behind
        if old != <size_t>(core.behind if core.facing == direction else core.ahead):
            with gil:
                raise ValueError("The chain has changed under a fit.")
        cdef size_t line = later * size_of(single), a, b, bits
        cdef void* factor = self.room(&self.factor, single, max(2 * old * later, 4 * rank * ahead))
        cdef char* joined = <char*>self.room(&self.joined, single, 2 * rank * later * new)
        cdef char* target = <char*>self.shape(out, single, 2 * new, ahead, later)
        if core.facing == direction:
            for a in range(old):
                for bits in range(2):
                    for b in range(later):
                        put(
                            factor, single, (2 * a + bits) * later + b,
                            core.buffer.data[(2 * b + bits) * old + a],
                        )
        else:
            convert(factor, single, core.buffer.data, False, 2 * old * later)
        # (new · rank, old) · (old, in · old') -> (new, rank, in, old')
        gemm(
            single, joined, environment.buffer.data, factor, new * rank, old, 2 * later,
            self.flags(),
        )
        self.guard.spend(2.0 * new * rank * later * (old + 2 * ahead))
        if piece.values == NULL:
            for a in range(new):
                for b in range(2 * rank):
                    memcpy(
                        target + ((2 * a + b % 2) * rank + b // 2) * line,
                        joined + (2 * a * rank + b) * line, line,
                    )
            return 0
        for a in range(ahead):
            for bits in range(4):
                for b in range(rank):
                    put(
                        factor, single, (bits // 2 * ahead + a) * 2 * rank + 2 * b + bits % 2,
                        piece.values[
                            a * piece.ahead_stride + bits * piece.bit_stride
                            + b * piece.behind_stride
                        ],
                    )
        # (out · rank', rank · in) · (rank · in, old'), for each vector of the new bond
        for a in range(new):
            gemm(
                single, target + 2 * a * ahead * line, factor, joined + 2 * a * rank * line,
                2 * ahead, 2 * rank, later, self.flags(),
            )
        return 0

    cdef int project(self, Environment* out, const Environment* extended) except -1 nogil:
        self.shape(out, extended.single, self.bra_count, extended.rank, extended.old)
        gemm(
            out.single, out.buffer.data, self.bras.data, extended.buffer.data, out.new,
            extended.new, width_of(out), self.flags() | (SCATTERED if self.are_scattered else 0),
        )
        return self.guard.spend(<double>out.new * extended.new * width_of(out))

    cdef double fitted_bras(
        self, const Environment* extended, const Environment* far, bint single, double threshold,
        int cap,
    ) except -1 nogil:
        """Make `kets` a basis for what `far` sees of `extended`. Returns the share dropped.

        `far` sees in its own precision, and `single` is that of the basis.
        """
        cdef size_t size = <size_t>far.new * extended.new, width = width_of(far), k
        cdef void* kets = self.room(&self.kets, single, size)
        cdef void* bras = self.room(&self.bras, False, size)
        cdef void* source = extended.buffer.data
        if far.single != extended.single:
            source = self.room(&self.joined, far.single, extended.new * width)
            convert(source, far.single, extended.buffer.data, extended.single, extended.new * width)
        gemm(
            far.single, bras, far.buffer.data, source, far.new, width, extended.new,
            self.flags() | TRANSPOSED,
        )
        convert(kets, single, bras, far.single, size)
        self.splitter.graded(kets, single, far.new, extended.new, threshold, cap)
        self.bra_count, self.are_scattered = self.splitter.rank, False
        for k in range(<size_t>self.bra_count * extended.new):
            put(bras, extended.single, k, conj(get(kets, single, k)))
        return self.splitter.dropped / self.splitter.total

    # A product of random matrices loses rank, a little more on every site that adds nothing new.
    # So both kinds of bras are random only on what a subspace misses, and carry that subspace over
    # as it is. The mean of bras† · bras is the identity whichever subspace that is.

    cdef int plain_bras(
        self, const Environment* extended, int size, uint64_t key, int spread
    ) except -1 nogil:
        """Make `size` bras that distort nothing on a site that is in a state of its own.

        Their random entries lie on `spread` diagonals that wrap around, or else everywhere.
        """
        cdef bint single = extended.single, is_sparse = 0 < spread < size
        cdef size_t new = extended.new // 2, longer = max(new, <size_t>size), row, col, k
        cdef void* bras = self.room(&self.bras, single, 2 * new * size)
        cdef size_t diagonal, shift, count = spread * longer if is_sparse else new * size
        cdef double unit = sqrt(<double>new / count)
        cdef cplx[2] state
        cdef cplx along
        likelier_state(extended, state)
        memset(bras, 0, 2 * new * size * size_of(single))
        for col in range(min(new, <size_t>size)):
            add_bra(bras, single, col * new + col, state, 1, 0)
        for k in range(count):
            if not is_sparse:
                row, col = k // new, k % new
            else:
                diagonal = k // longer
                shift = (diagonal * new + random_bits(~key, diagonal) % new) // spread
                row, col = k % longer % size, (k % longer + shift) % new
            along = unit * self.random(key, 2 * k) if col >= <size_t>size else 0
            add_bra(bras, single, row * new + col, state, along, unit * self.random(key, 2 * k + 1))
        self.bra_count, self.are_scattered = size, is_sparse
        return 0

    cdef int adapted_bras(
        self, const Environment* extended, int size, uint64_t key
    ) except -1 nogil:
        """Make `size` bras that distort nothing if `extended` has no higher rank, for a QR more."""
        cdef bint single = extended.single
        cdef size_t length = extended.new, width = width_of(extended), rank, k
        cdef void* mixing = self.room(&self.joined, single, size * max(width, length))
        cdef void* kets = self.room(&self.kets, single, size * length)
        cdef void* bras = self.room(&self.bras, single, size * length)
        cdef void* missed = self.room(&self.factor, single, <size_t>size * size)
        cdef double unit = 1 / sqrt(size)
        for k in range(size * width):
            put(mixing, single, k, self.random(~key, k))
        gemm(
            single, kets, mixing, extended.buffer.data, size, width, length,
            self.flags() | TRANSPOSED,
        )
        self.splitter.graded(kets, single, size, length, 0, size)
        rank = self.splitter.rank
        for k in range(size * length):
            put(bras, single, k, unit * self.random(key, k))
        # bras += (identity − bras · ketsᵀ) · conj(kets)
        gemm(single, missed, bras, kets, size, length, rank, self.flags() | TRANSPOSED)
        for k in range(size * rank):
            put(missed, single, k, (1 if k // rank == k % rank else 0) - get(missed, single, k))
        for k in range(rank * length):
            put(kets, single, k, conj(get(kets, single, k)))
        gemm(single, mixing, missed, kets, size, rank, length, self.flags())
        for k in range(size * length):
            put(bras, single, k, get(bras, single, k) + get(mixing, single, k))
        self.bra_count, self.are_scattered = size, False
        return 0

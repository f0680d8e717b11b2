"""Expectation values of many Pauli strings, sharing the environments of equal beginnings."""

cimport cython
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from qiskit_mpo.linalg._gemm cimport matmul_with_zeros
from qiskit_mpo.linalg._site cimport add_rows
from qiskit_mpo.runtime._arrays cimport LEFT, conj, cplx, overlap
from ._chain cimport Chain, Core
from qiskit_mpo.runtime._guard cimport Buffer
from qiskit_mpo.runtime._views cimport reals

import numpy as np

from qiskit_mpo.states.observables import LETTER_MATRICES, LETTERS

cdef cplx[10][4] MATRICES = LETTER_MATRICES.reshape(10, 4).tolist()


@cython.final
@cython.no_gc_clear
cdef class Environments:
    """For each cut, ⟨ψ| string |ψ⟩ contracted up to there, with legs (bra, ket)."""

    cdef Chain chain
    cdef Buffer* cuts
    cdef Buffer joined, acted, bra
    cdef int joined_site

    def __cinit__(self, Chain chain):
        self.cuts = <Buffer*>calloc(chain.sites + 1, sizeof(Buffer))
        if self.cuts == NULL:
            raise MemoryError()
        self.chain = chain

    def __dealloc__(self):
        cdef int cut
        if self.chain is not None:
            for cut in range(self.chain.sites + 1):
                self.chain.guard.release(&self.cuts[cut])
            self.chain.guard.release(&self.joined)
            self.chain.guard.release(&self.acted)
            self.chain.guard.release(&self.bra)
        free(self.cuts)

    cdef Core* act(self, int site, int code) except NULL nogil:
        """Put letter · environment · core into `acted`. At the centre the environment is 1."""
        cdef Core* core = self.chain.face(site, LEFT)
        cdef size_t right = core.behind, size = 2 * right * core.ahead, bits
        cdef const cplx* joined = core.buffer.data
        if site != self.chain.centre and site != self.joined_site:
            self.chain.guard.reserve(&self.joined, size)
            matmul_with_zeros(
                self.joined.data, self.cuts[site].data, joined, core.ahead, core.ahead, 2 * right
            )
        if site != self.chain.centre:
            joined = self.joined.data
        self.joined_site = site
        self.chain.guard.reserve(&self.acted, size)
        memset(self.acted.data, 0, size * sizeof(cplx))
        for bits in range(4):
            if MATRICES[code][bits] != 0:
                add_rows(
                    self.acted.data + bits // 2 * right, 2 * right, joined + bits % 2 * right,
                    2 * right, core.ahead, right, MATRICES[code][bits],
                )
        self.chain.guard.spend(100.0 + size * (core.ahead + right))
        return core

    cdef int extend(self, int site, int code) except -1 nogil:
        cdef Core* core = self.act(site, code)
        cdef int right = core.behind, inner = 2 * core.ahead
        cdef size_t row, col
        self.chain.guard.reserve(&self.cuts[site + 1], <size_t>right * right)
        self.chain.guard.reserve(&self.bra, <size_t>right * inner)
        for row in range(<size_t>inner):
            for col in range(<size_t>right):
                self.bra.data[col * inner + row] = conj(core.buffer.data[row * right + col])
        matmul_with_zeros(
            self.cuts[site + 1].data, self.bra.data, self.acted.data, right, inner, right
        )
        return 0

    cdef double close(self, int site, int code) except? -1 nogil:
        cdef Core* core = self.act(site, code)
        return overlap(core.buffer.data, self.acted.data, 2 * <size_t>core.ahead * core.behind).real


def expectations(Chain chain not None, strings):
    """The expectation of each (first site, codes) in `strings`; sorted strings share the most."""
    cdef Environments environments = Environments(chain)
    cdef bytes codes, previous = b""
    cdef const unsigned char* letters
    cdef int first, last, known, site, known_letters = len(LETTERS), start = chain.sites
    cdef Py_ssize_t index
    values = np.ones(len(strings))
    cdef double* out = reals(values, len(strings), True)
    for index, (first, codes) in enumerate(strings):
        if not codes:
            continue
        last, letters, known = first + len(codes) - 1, codes, 0
        chain.check_site(first)
        chain.check_site(last)
        for site in range(last + 1 - first):
            if letters[site] >= known_letters:
                raise ValueError("A string holds an unknown code.")
        if first == start:
            while known + 1 < min(len(codes), len(previous)) and codes[known] == previous[known]:
                known += 1
        with nogil:
            if first < start:
                chain.walk(min(first, chain.centre))
                start, environments.joined_site = chain.centre, -1
            # Two products a site cost far less than moving the centre.
            while start < first:
                environments.extend(start, 0)
                chain.guard.release(&environments.cuts[start])
                start += 1
            for site in range(first + known, last):
                environments.extend(site, letters[site - first])
            out[index] = environments.close(last, letters[last - first])
        previous = codes
    return values

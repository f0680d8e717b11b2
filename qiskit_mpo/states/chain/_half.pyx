"""The passes of a fit over half of its window. `fit.py` describes them."""

cimport cython
from libc.stdlib cimport calloc, free

from qiskit_mpo.linalg._gemm cimport convert
from qiskit_mpo.operators._tape cimport Entry, Group, Piece, Tape, piece_of
from qiskit_mpo.runtime._arrays cimport RIGHT, cplx, is_all_real
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._random cimport key_of
from qiskit_mpo.runtime._tuning cimport ADAPTED_SKETCH, COARSE_CUT, PLAIN_SKETCH, note, tuning
from qiskit_mpo.runtime._views cimport complexes, numbers
from ._chain cimport Chain, Core
from ._sketch cimport Environment, Sketcher, normalise, width_of

import numpy as np

# A sketch distorts weights, so pass 2 drops only this share of the threshold, and only if the
# threshold is high enough for that to save work.
cdef double SKETCH_MARGIN = 1e-3
cdef double WORTH_TRIMMING = 1e-11

cdef enum:
    # A probe has this many bras, and one more for so many sites, each of which adds to its spread.
    PROBE_BRAS = 6
    SITES_PER_BRA = 8


cdef struct Site:
    # The operator as it is met on the way in and on the way out.
    Piece inwards, outwards
    # The size of the sketch on the cut before the site, and the environment there.
    int size
    Environment environment
    Core fitted
    double dropped
    # Whether the cut before the site drops far more than single precision could.
    bint is_coarse


cdef object as_array(const Environment* environment):
    """A copy with the legs (new bond, rank · old bond)."""
    cdef bint single = environment.single
    cdef size_t width = width_of(environment), size = environment.new * width
    array = np.empty((environment.new, width), np.complex64 if single else complex)
    convert(numbers(array, single, size, True), single, environment.buffer.data, single, size)
    return array


@cython.final
@cython.no_gc_clear
cdef class Half:
    """Sites of a group's window, from its outer end on in `direction`, one for each of `sizes`.

    The chain and the tape must stay as they are until `commit`. The last site is left whole until
    `close`. What pass 3 returns has been divided by 2 to the power `exponent`.
    """

    cdef Chain chain
    cdef Tape tape
    cdef Guard guard
    cdef Sketcher sketcher
    cdef Site* sites
    cdef int first, direction, count, cap
    cdef double threshold
    cdef bint search_single, last_single, careful, is_fitted, is_closed
    cdef Environment extended, near, spare, other
    cdef readonly int exponent

    def __cinit__(
        self, Chain chain not None, Tape tape not None, Py_ssize_t index, int direction, sizes,
        attempt,
    ):
        tape.check_range(index, index + 1)
        cdef Group* group = &tape.groups[index]
        cdef int count = len(sizes), k, rank = 1
        if (
            tape.sites != chain.sites or abs(direction) != 1
            or not 0 < count <= group.high - group.low or min(*sizes, attempt.cap) < 1
        ):
            raise ValueError("The half does not fit the window, or a size is below 1.")
        self.chain, self.tape, self.direction = chain, tape, direction
        self.threshold, self.cap, self.careful = attempt.threshold, attempt.cap, attempt.careful
        self.search_single, self.last_single = attempt.search_single, attempt.last_single
        # The caller has made sure of the memory.
        self.guard = Guard(chain.guard.whole)
        self.sketcher = Sketcher(self.guard)
        self.sites = <Site*>calloc(count, sizeof(Site))
        if self.sites == NULL:
            raise MemoryError()
        self.count = count
        cdef int start = 0 if direction == RIGHT else group.count - 1
        cdef Entry* entry = &tape.entries[group.first + start]
        self.first = entry.site
        for k in range(count):
            self.sites[k].size = sizes[k]
            if entry.site == self.first + k * direction:
                self.sites[k].inwards = piece_of(tape, entry, direction)
                self.sites[k].outwards = piece_of(tape, entry, -direction)
                rank = self.sites[k].inwards.ahead
                entry += direction
            else:
                self.sites[k].inwards = self.sites[k].outwards = Piece(NULL, rank, rank, 0, 0, 0)

    def __dealloc__(self):
        cdef int k
        if self.guard is not None:
            for k in range(self.count):
                self.guard.release(&self.sites[k].environment.buffer)
                self.guard.release(&self.sites[k].fitted.buffer)
            self.guard.release(&self.extended.buffer)
            self.guard.release(&self.near.buffer)
            self.guard.release(&self.spare.buffer)
            self.guard.release(&self.other.buffer)
        free(self.sites)

    cdef inline Core* core(self, int k) noexcept nogil:
        return &self.chain.cores[self.first + k * self.direction]

    cdef inline int bond_before(self, int k) noexcept nogil:
        cdef int site = self.first + k * self.direction
        return self.chain.bond_at(site if self.direction == RIGHT else site + 1)

    cdef int extend(self, const Environment* environment, int k, bint inwards) except -1 nogil:
        """Join site k, into `extended`."""
        if self.chain.guard.cancelled:
            with gil:
                self.chain.guard.check()
        return self.sketcher.extend(
            &self.extended, environment, self.core(k),
            &self.sites[k].inwards if inwards else &self.sites[k].outwards,
            self.direction if inwards else -self.direction,
        )

    cdef inline unsigned long long key(self, int k, bint probing) noexcept nogil:
        return key_of((2 if probing else 0) + (1 if self.direction == RIGHT else 0), k)

    def is_real(self):
        """Whether no core of the state or the operator has an imaginary part."""
        cdef const Piece* piece
        cdef const Core* core
        cdef int k
        for k in range(self.count):
            piece, core = &self.sites[k].inwards, self.core(k)
            if piece.values and not is_all_real(piece.values, 4 * piece.ahead * piece.behind):
                return False
            if not is_all_real(core.buffer.data, 2 * <size_t>core.ahead * core.behind):
                return False
        return True

    def keep_real(self):
        """For two halves that are both real."""
        self.sketcher.keep_real()

    def sketch(self):
        """Pass 1. Returns the sketch of the whole half."""
        cdef Site* site = self.sites
        cdef int k
        with nogil:
            self.sketcher.start(&site.environment, self.search_single, self.bond_before(0))
            self.extend(&site.environment, 0, True)
            for k in range(1, self.count):
                site = &self.sites[k]
                if site.size >= self.extended.new:
                    self.sketcher.copy(&site.environment, self.search_single, &self.extended)
                else:
                    if self.careful or site.size < tuning.plain_sketch_from:
                        note(ADAPTED_SKETCH)
                        self.sketcher.adapted_bras(&self.extended, site.size, self.key(k, False))
                    else:
                        note(PLAIN_SKETCH)
                        self.sketcher.plain_bras(
                            &self.extended, site.size, self.key(k, False), tuning.sketch_spread
                        )
                    self.sketcher.project(&site.environment, &self.extended)
                normalise(&site.environment)
                self.extend(&site.environment, k, True)
        return as_array(&self.extended)

    def improve(self, far):
        """Passes 2 and 3, against the other half. Returns this one, joined to its new cores."""
        cdef int rank = self.sites[self.count - 1].inwards.ahead, old = self.bond_before(self.count)
        cdef bint single = far.dtype == np.complex64
        cdef size_t size = <size_t>len(far) * rank * old
        cdef void* source = numbers(far, single, size, False)
        if self.sites[self.count - 1].environment.new == 0 or size == 0:
            raise ValueError("A half is improved after its sketch, against one that is not empty.")
        self.is_fitted = self.is_closed = False
        self.sketcher.shape(&self.other, self.search_single, len(far), rank, old)
        with nogil:
            convert(self.other.buffer.data, self.search_single, source, single, size)
            self.sweep_outwards()
            self.sweep_inwards()
        self.is_fitted = True
        return as_array(&self.extended)

    cdef int sweep_outwards(self) except -1 nogil:
        """Replace each environment by the one that looks back from the middle."""
        cdef double margin = (
            SKETCH_MARGIN * self.threshold if self.threshold > WORTH_TRIMMING else 0
        )
        cdef Environment* far = &self.other
        cdef int k
        for k in range(self.count - 1, 0, -1):
            self.extend(far, k, False)
            far = &self.sites[k].environment
            self.sketcher.fitted_bras(&self.extended, far, self.search_single, margin, far.new)
            self.sites[k].is_coarse = self.threshold > 10 * tuning.coarse_weight or (
                self.sketcher.bra_count > self.cap
                and self.sketcher.splitter.last > tuning.coarse_weight
            )
            self.sketcher.project(far, &self.extended)
            normalise(far)
        return 0

    cdef int sweep_inwards(self) except -1 nogil:
        """Find the new cores, and leave their environments for another round."""
        cdef Environment* far
        cdef int k
        self.exponent = 0
        self.sketcher.start(&self.near, self.last_single, self.bond_before(0))
        for k in range(self.count - 1):
            self.extend(&self.near, k, True)
            far = &self.sites[k + 1].environment
            if far.single != self.last_single:
                if self.sites[k + 1].is_coarse:
                    note(COARSE_CUT)
                else:
                    self.sketcher.copy(&self.spare, self.last_single, far)
                    far = &self.spare
            self.sites[k].dropped = self.sketcher.fitted_bras(
                &self.extended, far, False, self.threshold, self.cap
            )
            self.keep_core(k, self.sketcher.kets.data, self.sketcher.bra_count)
            self.sketcher.project(&self.near, &self.extended)
            self.exponent += normalise(&self.near)
            self.sketcher.copy(&self.sites[k + 1].environment, self.search_single, &self.near)
        return self.extend(&self.near, self.count - 1, True)

    cdef int keep_core(self, int k, const cplx* kets, int ahead) except -1 nogil:
        """Make the new core of site k from its basis (ahead, behind, output)."""
        cdef Core* core = &self.sites[k].fitted
        cdef size_t behind = self.near.new, a, b
        self.guard.reserve(&core.buffer, 2 * behind * ahead)
        core[0] = Core(core.buffer, ahead, behind, self.direction)
        for a in range(<size_t>ahead):
            for b in range(2 * behind):
                core.buffer.data[(2 * a + b % 2) * behind + b // 2] = kets[2 * a * behind + b]
        return 0

    def close(self, core):
        """Take the core of the last site, as rows (bond in the middle, new bond · output)."""
        if not self.is_fitted or len(core) == 0:
            raise ValueError("A half is closed after it was improved, with a bond of at least 1.")
        cdef cplx* entries = complexes(core, len(core) * 2 * self.near.new, False)
        self.keep_core(self.count - 1, entries, len(core))
        self.is_closed = True

    def bonds(self):
        """The new bond before each site."""
        return [self.sites[k].fitted.behind for k in range(self.count)]

    def dropped(self):
        """The share of its sketch that each cut between the sites dropped."""
        return [self.sites[k].dropped for k in range(self.count - 1)]

    def probe(self):
        """Sketch the exact product and the new cores with the same few bras, new to both."""
        cdef Piece identity = Piece(NULL, 1, 1, 0, 0, 0)
        cdef Environment* exact = &self.spare
        cdef Environment* fitted = &self.other
        cdef Sketcher sketcher = self.sketcher
        cdef int size = PROBE_BRAS + self.count // SITES_PER_BRA, exponent = 0, k
        if not self.is_closed:
            raise ValueError("Only a closed half can be probed.")
        self.is_fitted = False
        with nogil:
            sketcher.start(exact, self.last_single, self.bond_before(0))
            sketcher.start(fitted, self.last_single, self.bond_before(0))
            for k in range(self.count):
                self.extend(exact, k, True)
                sketcher.extend(
                    &self.near, fitted, &self.sites[k].fitted, &identity, self.direction
                )
                if size < self.near.new:
                    sketcher.plain_bras(&self.near, size, self.key(k, True), 0)
                    sketcher.project(exact, &self.extended)
                    sketcher.project(fitted, &self.near)
                else:
                    sketcher.copy(exact, self.last_single, &self.extended)
                    sketcher.copy(fitted, self.last_single, &self.near)
                exponent += normalise(exact) - normalise(fitted)
        return as_array(exact), as_array(fitted), exponent

    def commit(self, Half other not None):
        """Put the new cores of both halves into the chain. This one's last is the centre."""
        cdef Chain chain = self.chain
        cdef int centre = self.first + (self.count - 1) * self.direction
        if not (
            self.is_closed and other.is_closed and other.chain is chain
            and other.direction == -self.direction
            and other.first + other.count * other.direction == centre
            and self.sites[self.count - 1].fitted.ahead == other.sites[other.count - 1].fitted.ahead
        ):
            raise ValueError("The two halves do not meet.")
        with nogil:
            self.hand_over()
            other.hand_over()
            chain.centre = centre
            chain.rescale()

    cdef int hand_over(self) except -1 nogil:
        cdef int k
        for k in range(self.count):
            self.chain.copy_core(self.first + k * self.direction, &self.sites[k].fitted)
            self.chain.note_bond(self.sites[k].fitted.ahead)
        return 0

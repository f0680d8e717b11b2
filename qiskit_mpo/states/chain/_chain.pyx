"""The engine's matrix product state.

    ─▷──▷──●──◁──◁─      Cores left of the centre ● are left-orthonormal and those right of it
     │  │  │  │  │       right-orthonormal, so the centre alone carries the norm, which is 1.

Cut k lies left of site k. Kernels are written for one direction of travel only: `face` lays a
core out for the direction asked, which costs O(r²) beside their O(r³).
"""

cimport cython
from libc.math cimport M_PI, asin, expm1, log1p, sin, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

from qiskit_mpo.linalg._gemm cimport matmul
from qiskit_mpo.linalg._site cimport density_of_site, turn_site
from qiskit_mpo.runtime._arrays cimport LEFT, RIGHT, cplx, scale, weight_of
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.linalg._split cimport Splitter
from qiskit_mpo.runtime._views cimport complexes, filled

import numpy as np

# The weight of a bit in any core bounds its chance. One this low is rounding.
cdef double SETTLED = 1e-27


@cython.final
@cython.no_gc_clear
cdef class Chain:
    """A normalised state on `sites` qubits, at first |0…0⟩, with a record of what it has lost.

    `log_fidelity` sums the logarithms of each truncation's fidelity, `angle` the angles by which
    they moved the state, and `discarded` their dropped weights. `groups` counts the MPOs applied.
    """

    def __cinit__(self, int sites, Guard guard not None):
        cdef int site
        if sites < 1:
            raise ValueError("A chain needs at least one site.")
        self.guard = guard
        self.splitter = Splitter(guard)
        self.cores = <Core*>calloc(sites, sizeof(Core))
        if self.cores == NULL:
            raise MemoryError()
        self.sites = sites
        self.peak_bond = 1
        for site in range(sites):
            guard.reserve(&self.cores[site].buffer, 2)
            self.cores[site].buffer.data[0] = 1
            self.cores[site].buffer.data[1] = 0
            self.cores[site].ahead = self.cores[site].behind = 1
            self.cores[site].facing = LEFT

    def __dealloc__(self):
        cdef int site
        if self.guard is not None:
            for site in range(self.sites):
                self.guard.release(&self.cores[site].buffer)
            self.guard.release(&self.scratch)
            self.guard.release(&self.carry)
        free(self.cores)

    cdef int copy_core(self, int site, const Core* source) except -1 nogil:
        cdef Core* core = &self.cores[site]
        cdef size_t size = 2 * <size_t>source.ahead * source.behind
        self.guard.reserve(&core.buffer, size)
        memcpy(core.buffer.data, source.buffer.data, size * sizeof(cplx))
        core[0] = Core(core.buffer, source.ahead, source.behind, source.facing)
        return 0

    cdef int copy_from(self, Chain other) except -1 nogil:
        cdef int site
        for site in range(self.sites):
            self.copy_core(site, &other.cores[site])
        self.centre, self.peak_bond, self.groups = other.centre, other.peak_bond, other.groups
        self.log_fidelity, self.angle = other.log_fidelity, other.angle
        self.discarded = other.discarded
        return 0

    def assign(self, Chain other not None):
        if other.sites != self.sites or other is self:
            raise ValueError("A chain can become only another of the same length.")
        self.copy_from(other)

    def copy(self):
        cdef Chain twin = Chain(self.sites, self.guard)
        twin.copy_from(self)
        return twin

    cdef int bond_at(self, int cut) noexcept nogil:
        if cut == self.sites:
            return 1
        return self.cores[cut].ahead if self.cores[cut].facing == LEFT else self.cores[cut].behind

    cdef Core* face(self, int site, int direction) except NULL nogil:
        """The core of `site`, laid out for `direction`. Overwrites `scratch`."""
        cdef Core* core = &self.cores[site]
        cdef size_t ahead = core.ahead, behind = core.behind, a, b, bit
        if core.facing != direction:
            core.facing = direction
            if ahead * behind > 1:
                self.guard.reserve(&self.scratch, 2 * ahead * behind)
                for a in range(ahead):
                    for bit in range(2):
                        for b in range(behind):
                            self.scratch.data[(2 * b + bit) * ahead + a] = (
                                core.buffer.data[(2 * a + bit) * behind + b]
                            )
                self.adopt(core, behind, ahead)
        return core

    cdef int adopt(self, Core* core, int ahead, int behind) except -1 nogil:
        """Make the start of `scratch` the content of `core`."""
        cdef size_t size = 2 * <size_t>ahead * behind
        self.guard.reserve(&core.buffer, size)
        memcpy(core.buffer.data, self.scratch.data, size * sizeof(cplx))
        core.ahead, core.behind = ahead, behind
        return 0

    cdef int hand_over(self, int direction) except -1 nogil:
        """The centre has just been split: multiply its factor into the next core."""
        cdef int rank = self.splitter.rank
        if rank == 0:
            with gil:
                raise ZeroDivisionError("The state is zero or not finite.")
        self.cores[self.centre].ahead = rank
        self.centre += direction
        cdef Core* core = self.face(self.centre, direction)
        self.guard.reserve(&self.scratch, 2 * <size_t>core.ahead * rank)
        matmul(
            self.scratch.data, core.buffer.data, self.splitter.factor.data, 2 * core.ahead,
            core.behind, rank,
        )
        self.guard.spend(100 + 6.0 * core.ahead * core.behind * rank)
        return self.adopt(core, core.ahead, rank)

    cdef int walk(self, int site) except -1 nogil:
        """Move the centre to `site`. The state stays the same."""
        cdef int direction = RIGHT if site > self.centre else LEFT
        cdef Core* core
        while self.centre != site:
            if self.bond_at(self.centre + 1 if direction == RIGHT else self.centre) == 1:
                # Across a bond of 1, a centre of norm 1 is already orthonormal.
                self.centre += direction
                continue
            core = self.face(self.centre, direction)
            self.splitter.exact(core.buffer.data, core.ahead, 2 * core.behind)
            self.hand_over(direction)
        return 0

    cdef double compress(self, int site, double threshold, int max_bond) except -1 nogil:
        """Move the centre to `site`, truncating every bond on the way. Returns the loss."""
        cdef int direction = RIGHT if site > self.centre else LEFT
        cdef double loss = 0, discarded = 0, share
        cdef Core* core
        while self.centre != site:
            core = self.face(self.centre, direction)
            self.splitter.truncated(
                core.buffer.data, core.ahead, 2 * core.behind, threshold, max_bond
            )
            share = self.splitter.dropped / self.splitter.total
            discarded += share
            # The projections of one sweep are nested, so their fidelities multiply exactly.
            loss += share * (1 - loss)
            self.hand_over(direction)
            self.note_bond(self.splitter.rank)
            if share > 1e-17:
                self.rescale()
        self.note_loss(loss, discarded)
        return loss

    cdef int dissolve(self, int site) except -1 nogil:
        """Multiply the centre, whose site is in |0⟩, into the neighbour at its larger bond."""
        cdef bint is_larger_right = self.bond_at(site + 1) > self.bond_at(site)
        cdef int direction = RIGHT if is_larger_right or site == 0 else LEFT
        cdef Core* core = self.face(site, direction)
        cdef size_t ahead = core.ahead, behind = core.behind, row
        self.guard.reserve(&self.carry, ahead * behind)
        for row in range(ahead):
            memcpy(
                self.carry.data + row * behind, core.buffer.data + 2 * row * behind,
                behind * sizeof(cplx),
            )
        self.centre += direction
        core = self.face(self.centre, direction)
        self.guard.reserve(&self.scratch, 2 * core.ahead * behind)
        # (ahead, bit, its bond) · (its bond, behind)
        matmul(self.scratch.data, core.buffer.data, self.carry.data, 2 * core.ahead, ahead, behind)
        return self.adopt(core, core.ahead, behind)

    cdef int relocate(self, int source, int target) except -1 nogil:
        """Move a site in |0⟩ to another place. It is the centre, unless both its bonds are 1."""
        if source == target:
            return 0
        if self.centre == source:
            self.dissolve(source)
        cdef Core moved = self.cores[source]
        cdef int step = 1 if target > source else -1, low = min(source, target)
        memmove(
            self.cores + (low + 1 if step < 0 else low),
            self.cores + (low if step < 0 else low + 1),
            abs(target - source) * sizeof(Core),
        )
        if low <= self.centre <= max(source, target):
            self.centre -= step
        self.cores[target] = moved
        cdef size_t bond = self.bond_at(target + 1), k
        cdef Core* core = &self.cores[target]
        self.guard.reserve(&core.buffer, 2 * bond * bond)
        memset(core.buffer.data, 0, 2 * bond * bond * sizeof(cplx))
        for k in range(bond):
            core.buffer.data[2 * k * bond + k] = 1
        core.ahead = core.behind = bond
        return 0

    cdef double rescale(self) except -1 nogil:
        """Give the state norm 1, and return the squared norm it had."""
        cdef Core* core = &self.cores[self.centre]
        return self.divide(weight_of(core.buffer.data, 2 * <size_t>core.ahead * core.behind))

    cdef double divide(self, double weight) except -1 nogil:
        """The same, for a state that is known to have the squared norm `weight`."""
        cdef Core* core = &self.cores[self.centre]
        if not 0 < weight < 1e308:
            with gil:
                raise ZeroDivisionError("The state is zero or not finite.")
        scale(core.buffer.data, 2 * <size_t>core.ahead * core.behind, 1 / sqrt(weight))
        return weight

    cdef double turn_core(self, int site, const cplx* matrix) noexcept nogil:
        """Returns the core's new squared norm."""
        cdef Core* core = &self.cores[site]
        return turn_site(core.buffer.data, core.ahead, core.behind, matrix)

    cdef void note_loss(self, double loss, double discarded) noexcept nogil:
        if loss > 0:
            self.log_fidelity += log1p(-min(loss, 1.0))
            self.angle += asin(sqrt(min(loss, 1.0)))
            self.discarded += discarded

    cpdef double loss_bound(self) noexcept nogil:
        """The most infidelity. Fidelities do not multiply, but angles obey the triangle law."""
        return max(sin(min(self.angle, M_PI / 2)) ** 2, -expm1(self.log_fidelity))

    cdef void note_bond(self, int bond) noexcept nogil:
        if bond > self.peak_bond:
            self.peak_bond = bond
            self.guard.bond = max(self.guard.bond, bond)

    cdef int check_site(self, int site) except -1:
        if not 0 <= site < self.sites:
            raise IndexError(f"There is no site {site} in a chain of {self.sites}.")
        return 0

    def bonds(self):
        """The bond dimension of every cut, with the 1 at each end."""
        return [self.bond_at(cut) for cut in range(self.sites + 1)]

    def move_centre(self, int site):
        self.check_site(site)
        with nogil:
            self.walk(site)

    def truncate(self, int site, double threshold, int max_bond):
        """Move the centre to `site`, truncating every bond on the way."""
        self.check_site(site)
        with nogil:
            self.compress(site, threshold, max(max_bond, 1))

    def record_loss(self, double loss, double uncertainty=0):
        """Account for an approximation of fidelity 1 − `loss`, known to within `uncertainty`."""
        self.note_loss(loss, loss)
        self.angle += asin(sqrt(min(loss + uncertainty, 1.0))) - asin(sqrt(min(loss, 1.0)))

    def turn(self, int site, matrix):
        """Apply a unitary 2×2 matrix to one site."""
        self.check_site(site)
        self.turn_core(site, complexes(matrix, 4, False))

    def project(self, int site, matrix):
        """Apply any 2×2 matrix to one site and renormalise."""
        self.move_centre(site)
        self.turn(site, matrix)
        self.rescale()

    cdef int settled_bit(self, int site) noexcept nogil:
        """The bit of a site whose core has only rounding on the other one, which goes; or −1."""
        cdef Core* core = &self.cores[site]
        cdef double[2] weights = [0, 0]
        cdef size_t row, length = core.behind
        for row in range(2 * <size_t>core.ahead):
            weights[row % 2] += weight_of(core.buffer.data + row * length, length)
            if min(weights[0], weights[1]) > SETTLED:
                return -1
        cdef int bit = weights[1] > weights[0]
        for row in range(<size_t>core.ahead):
            memset(core.buffer.data + (2 * row + 1 - bit) * length, 0, length * sizeof(cplx))
        return bit

    cdef void centre_density(self, cplx* out) noexcept nogil:
        """Write the centre's reduced density matrix."""
        cdef Core* core = &self.cores[self.centre]
        density_of_site(core.buffer.data, core.ahead, core.behind, out)

    def density(self, int site):
        """The reduced density matrix of one site, as (ρ00, ρ01, ρ11)."""
        cdef cplx[4] matrix
        self.move_centre(site)
        self.centre_density(matrix)
        return matrix[0].real, matrix[1], matrix[3].real

    def core(self, int site):
        """A copy of one core, with legs (left, physical, right)."""
        self.check_site(site)
        cdef Core* core = &self.cores[site]
        array = filled(np.empty((core.ahead, 2, core.behind), complex), core.buffer.data)
        return array if core.facing == LEFT else array.T.copy()

    def replace(self, int first, cores, int centre):
        """Put `cores` on the sites from `first` on. They must be orthonormal towards `centre`."""
        cdef int site
        cdef Core* core
        cdef size_t size
        self.check_site(first)
        self.check_site(first + len(cores) - 1)
        self.check_site(centre)
        bonds = [self.bond_at(first), *[array.shape[2] for array in cores]]
        if bonds[len(cores)] != self.bond_at(first + len(cores)) or min(bonds) < 1 or any(
            [array.shape[:2] != (bond, 2) for array, bond in zip(cores, bonds)]
        ):
            raise ValueError("The bonds of the new cores do not match.")
        for site, array in enumerate(cores, start=first):
            array = np.ascontiguousarray(array, dtype=complex)
            core, size = &self.cores[site], 2 * len(array) * array.shape[2]
            self.guard.reserve(&core.buffer, size)
            memcpy(core.buffer.data, complexes(array, size, False), size * sizeof(cplx))
            core.ahead, core.behind, core.facing = len(array), array.shape[2], LEFT
            self.note_bond(core.behind)
        self.centre = centre
        self.rescale()

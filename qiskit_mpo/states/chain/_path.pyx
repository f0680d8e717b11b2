"""What a trajectory does to a chain of small bond, without the GIL."""

cimport cython
from libc.math cimport exp
from libc.stdint cimport int64_t, uint64_t

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._tuning cimport SETTLED_BIT, note, tuning
from qiskit_mpo.runtime._views cimport integers, words_of

from qiskit_mpo.operators._tape cimport Tape
from qiskit_mpo.states._path cimport Path
from ._chain cimport Chain
from ._sample cimport Sampler, turn_for_sampling
from ._sweep cimport apply_group, sweep_small

import numpy as np

from qiskit_mpo.states.accuracy import Accuracy

cdef enum:
    # Up to so many shots are drawn here, and more in blocks and on threads.
    FEW_SHOTS = 64
    # The nanoseconds of moving the centre by one site, beside those of the products.
    PER_MOVE = 60


cdef inline void add_to(double* total, double term) noexcept nogil:
    """As `sums.added`."""
    cdef double rounded = total[0] + term, part = rounded - total[0]
    total[1] += (total[0] - (rounded - part)) + (term - part)
    total[0] = rounded


@cython.final
cdef class ChainPath(Path):
    """With `is_watched`, gates are applied by the state, which tells the observer."""

    cdef Chain chain
    cdef Tape tape, pair
    cdef Sampler sampler
    cdef object arrays
    cdef const int64_t* stops
    cdef int64_t* bonds
    cdef char* ends_lot
    cdef uint64_t* rows
    cdef uint64_t seed
    cdef Py_ssize_t first, stretches, shots
    # The groups from `done` to `goal` are still to be applied.
    cdef Py_ssize_t done, goal
    cdef double threshold, budget
    cdef double[2] estimates, loss_bounds, discarded
    cdef int max_bond, peak_bond, spending_from
    cdef long long groups
    cdef bint is_watched

    def __init__(
        self, state, sheet, Chain chain not None, Tape tape not None, stops, truncation,
        bint is_watched,
    ):
        Path.__init__(self, state, sheet)
        self.chain, self.tape, self.is_watched = chain, tape, is_watched
        self.pair = Tape(chain.sites)
        self.arrays = (
            np.array([0, *stops], np.int64), np.ones(chain.sites, np.int64), bytearray(len(stops))
        )
        self.stops, self.stretches = integers(self.arrays[0], len(stops) + 1, False), len(stops)
        self.bonds = integers(self.arrays[1], chain.sites, True)
        tape.check_range(min(stops), max(stops))
        self.ends_lot = <bytearray>self.arrays[2]
        self.mark_lots()
        self.threshold, self.budget = truncation.threshold, truncation.budget
        self.max_bond, self.spending_from = truncation.max_bond, truncation.spending_from
        if tape.sites != chain.sites or self.max_bond < 1:
            raise ValueError("The tape does not fit the chain, or the bond cap is below 1.")

    def accuracy(self):
        if self.shots:
            self.tally.add(Accuracy(
                self.shots, (self.estimates[0], self.estimates[1]),
                (self.loss_bounds[0], self.loss_bounds[1]),
                (self.discarded[0], self.discarded[1]), self.peak_bond, self.groups,
                self.arrays[1][1:].tolist(),
            ))
            self.shots = 0
        return self.tally

    cdef Path twin(self):
        cdef ChainPath other = Path.twin(self)
        other.done, other.goal = self.done, self.goal
        return other

    cdef int assign(self, Path other) except -1 nogil:
        self.done, self.goal = (<ChainPath>other).done, (<ChainPath>other).goal
        return self.chain.copy_from((<ChainPath>other).chain)

    cdef int advance(self, int first, int last) except -1 nogil:
        """At large bonds the groups wait, to be fused across the channels that stay quiet.

        They go in lots that end at fixed places. So what happens to a shot depends only on its own
        events, and not on where other shots have made the branch stop.
        """
        if self.is_watched or not 0 <= first <= last < self.stretches:
            return Path.advance(self, first, last)
        cdef int stretch
        if self.done == self.goal:
            self.done = sweep_small(
                self.chain, self.tape, self.stops[first], self.stops[last + 1], self.threshold,
                self.max_bond, self.budget, tuning.large, self.spending_from,
            )
        self.goal = self.stops[last + 1]
        for stretch in range(first, last + 1 if self.done < self.goal else 0):
            if self.ends_lot[stretch]:
                self.apply_up_to(self.stops[stretch + 1])
        return 0

    cdef inline double cuts_before(self, size_t group) noexcept:
        return self.tape.groups[group].cuts_before if group < self.tape.size else self.tape.cuts

    cdef void mark_lots(self) noexcept:
        """A stretch that is long by itself always ends one, or each event would repeat it."""
        cdef double layers = 0, cuts
        cdef Py_ssize_t stretch
        for stretch in range(self.stretches):
            cuts = self.cuts_before(self.stops[stretch + 1]) - self.cuts_before(self.stops[stretch])
            layers += cuts / self.chain.sites
            self.ends_lot[stretch] = layers >= tuning.lot_layers or cuts > self.chain.sites
            if self.ends_lot[stretch]:
                layers = 0

    cdef int apply_up_to(self, Py_ssize_t stop) except -1 nogil:
        if self.done < stop:
            with gil:
                self.state.apply_groups(self.done, stop)
            self.done = stop
        return 0

    cdef int settle(self) except -1 nogil:
        return self.apply_up_to(self.goal)

    cdef int centre_on(self, int site) except -1 nogil:
        cdef double bond = self.chain.bond_at(site), cube = bond * bond * bond
        self.chain.guard.count(abs(self.chain.centre - site) * (PER_MOVE + 2 * cube), 0)
        return self.chain.walk(site)

    cdef int density(self, const int* sites, int count, cplx* out) except -1 nogil:
        if count > 1:
            return Path.density(self, sites, count, out)
        cdef int bit = self.chain.settled_bit(sites[0])
        if bit >= 0:
            note(SETTLED_BIT)
            out[0], out[1], out[2], out[3] = 1 - bit, 0, 0, bit
            return 0
        self.centre_on(sites[0])
        self.chain.centre_density(out)
        return 0

    cdef int transform(
        self, const cplx* matrix, const int* sites, int count, bint unitary
    ) except -1 nogil:
        if count > 2:
            return Path.transform(self, matrix, sites, count, unitary)
        if count == 2:
            self.pair.clear()
            self.pair.add_pair(matrix, sites[0], sites[1])
            self.pair.close_group()
            apply_group(self.chain, self.pair, 0, self.threshold, self.max_bond)
            return 0
        if unitary:
            self.chain.turn_core(sites[0], matrix)
        else:
            self.centre_on(sites[0])
            self.chain.divide(self.chain.turn_core(sites[0], matrix))
        return 0

    cdef int relocate(self, int source, int target) except -1 nogil:
        if self.chain.bond_at(source) * self.chain.bond_at(source + 1) > 1:
            self.centre_on(source)
        return self.chain.relocate(source, target)

    cdef int start_sampler(self) except -1:
        readout, self.seed, rows, self.first = self.sheet
        self.rows = words_of(rows, len(rows) * readout.words, True)
        self.sampler = Sampler(readout, self.chain.sites, FEW_SHOTS, self.chain.guard)
        return 0

    cdef int finish(self, const int64_t* shots, Py_ssize_t count, uint64_t draws) except -1 nogil:
        if count > FEW_SHOTS or draws == 0:
            return Path.finish(self, shots, count, draws)
        cdef int cut
        self.shots += count
        add_to(self.estimates, count * exp(self.chain.log_fidelity))
        add_to(self.loss_bounds, count * self.chain.loss_bound())
        add_to(self.discarded, count * self.chain.discarded)
        self.peak_bond = max(self.peak_bond, self.chain.peak_bond)
        self.groups = max(self.groups, self.chain.groups)
        for cut in range(self.chain.sites):
            self.bonds[cut] = max(self.bonds[cut], self.chain.bond_at(cut))
        if self.sheet is None:
            return 0
        if self.sampler is None:
            with gil:
                self.start_sampler()
        cut = turn_for_sampling(self.chain, self.sampler.low, self.sampler.high)
        self.chain.guard.count(self.chain.sites * (PER_MOVE + 0.25 * count * cut * cut), 0)
        return self.sampler.draw(self.chain, shots, count, self.seed, draws, self.rows, self.first)

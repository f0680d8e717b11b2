"""Choose which groups to multiply together.

A group may be taken ahead of groups that were passed over if it shares no site with them.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free

from qiskit_mpo.runtime._guard cimport Guard
from ._product cimport Product
from ._tape cimport Group, Tape
from qiskit_mpo.runtime._tuning cimport FREE_FUSION, THICK_FUSION, note, tuning

# Groups passed over in a row before the search for a free factor ends.
cdef int PATIENCE = 8
# Windows that share fewer cuts than this save too little to be worth a try.
cdef int LEAST_OVERLAP = 3
# Fusing for free never goes past this rank; thicker products wait until the state is known.
cdef int FREE_RANK = 8
# After failed tries, at most this many groups go by before the next one.
cdef int LONGEST_PAUSE = 32
# The nanoseconds of looking whether a group may join a product.
cdef double PER_LOOK = 15


cdef inline bint is_layer(const Group* group) noexcept nogil:
    """Whether it only turns sites, and more of them than a channel leaves behind."""
    return group.rank == 1 and group.count > 2


@cython.final
cdef class Backlog:
    """The groups of `tape` from `start` to `stop` that have not been handed out yet.

    `count` is their number and `cuts` the cuts that they cross.
    """

    cdef Tape tape
    cdef Product product
    cdef Guard guard
    cdef size_t start, head, stop
    cdef char* taken
    cdef size_t* blocked
    # By cut: how many of the groups left cross it.
    cdef size_t* crossings
    cdef size_t search
    cdef int open_sites, pause, failures
    cdef readonly size_t count
    cdef readonly double cuts
    cdef double effort

    def __cinit__(self, Tape tape not None, Py_ssize_t start, Py_ssize_t stop, Guard guard):
        self.cuts = tape.cuts_between(start, stop)
        self.tape, self.product, self.guard = tape, Product(tape.sites, guard), guard
        self.start, self.head, self.stop, self.count = start, start, stop, stop - start
        self.taken = <char*>calloc(stop - start + 1, 1)
        self.blocked = <size_t*>calloc(tape.sites, sizeof(size_t))
        if self.taken == NULL or self.blocked == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.taken)
        free(self.blocked)
        free(self.crossings)

    cdef void take(self, size_t index) noexcept nogil:
        cdef Group* group = &self.tape.groups[index]
        self.taken[index - self.start] = True
        self.count -= 1
        if group.rank > 1:
            self.cuts -= group.high - group.low
        if self.crossings != NULL:
            self.cross(group, -1)
        while self.taken[self.head - self.start]:
            self.head += 1

    cdef bint is_free(self, size_t index) noexcept nogil:
        cdef Group* group = &self.tape.groups[index]
        cdef int k
        for k in range(group.count):
            if self.blocked[self.tape.entries[group.first + k].site] == self.search:
                return False
        return True

    cdef void pass_over(self, size_t index) noexcept nogil:
        cdef Group* group = &self.tape.groups[index]
        cdef int k, site
        for k in range(group.count):
            site = self.tape.entries[group.first + k].site
            if self.blocked[site] != self.search:
                self.open_sites -= 1
            self.blocked[site] = self.search

    cdef int load(self, const Group* group) except -1 nogil:
        self.product.propose(self.tape, group)
        self.product.accept(group.low, group.high)
        return 0

    cdef double work_to_join(self, const Group* group) noexcept nogil:
        """The nanoseconds of multiplying a group on."""
        cdef double work = 0, rank
        cdef int site
        for site in range(group.low, group.high):
            rank = self.product.rank_after(site) * group.rank
            work += 200 + 25 * rank * rank
        return work

    cdef int joins_for_free(self, const Group* group) except -1 nogil:
        """Multiply the group on if the product is no dearer to apply than its factors."""
        cdef int site, before, after
        cdef double gain = 0, work = self.work_to_join(group)
        self.effort -= work
        self.guard.count(work, 0)
        self.product.propose(self.tape, group)
        for site in range(group.low, group.high):
            before, after = self.product.rank_after(site), self.product.trial[site].right
            if after > FREE_RANK:
                return False
            gain += before * before + group.rank * group.rank - after * after
        # Two gates on one pair of neighbours always make one cheaper gate.
        if gain < 0 and self.product.high - self.product.low > 1:
            return False
        self.product.accept(group.low, group.high)
        return True

    cdef int joins_within(self, const Group* group, int max_rank) except -1 nogil:
        """Multiply the group on if no rank passes `max_rank`."""
        cdef int site
        for site in range(group.low, group.high if group.rank > 1 else 0):
            if self.product.rank_after(site) >= max_rank:
                return False
        self.guard.count(self.work_to_join(group), 0)
        self.product.propose(self.tape, group)
        for site in range(group.low, group.high):
            if self.product.trial[site].right > max_rank:
                return False
        self.product.accept(group.low, group.high)
        return True

    cdef int next_free(self, Tape out) except -1 nogil:
        """Move the first group to `out`, with all that can join it for free."""
        cdef size_t first = self.head, index
        cdef Group* group = &self.tape.groups[first]
        cdef int low = group.low, high = group.high, passed = 0, shared
        cdef bint tried = False, fused = False, searching = group.rank > 1 and self.effort > 0
        self.take(first)
        self.search += 1
        index = self.head
        while searching and index < self.stop and passed < PATIENCE:
            group = &self.tape.groups[index]
            shared = min(high, group.high) - max(low, group.low)
            if self.taken[index - self.start]:
                pass
            elif (
                (shared >= LEAST_OVERLAP or shared == group.high - group.low)
                and (self.pause == 0 or high - low == 1)
                and group.rank > 1 and self.is_free(index)
            ):
                if not tried:
                    self.load(&self.tape.groups[first])
                    tried = True
                if self.joins_for_free(group):
                    low, high, passed, fused = min(low, group.low), max(high, group.high), 0, True
                    self.take(index)
            if not self.taken[index - self.start]:
                self.pass_over(index)
                passed += 1
            index += 1
        if high - low > 1:
            if fused:
                self.failures = 0
            elif tried:
                self.failures += 1
            self.pause = max(self.pause - 1, 0)
            if tried and self.failures > 2:
                self.pause = min(1 << min(self.failures - 2, 16), LONGEST_PAUSE)
        if fused:
            note(FREE_FUSION)
            return self.product.flush(out, 0)
        self.product.clear()
        return out.copy_group(self.tape, first)

    cdef int count_crossings(self) except -1:
        """Start to keep `crossings`, which fusing for free does without."""
        cdef size_t index
        if self.crossings == NULL:
            self.crossings = <size_t*>calloc(self.tape.sites + 1, sizeof(size_t))
            if self.crossings == NULL:
                raise MemoryError()
            for index in range(self.head, self.stop):
                if not self.taken[index - self.start]:
                    self.cross(&self.tape.groups[index], 1)
        return 0

    cdef void cross(self, const Group* group, int change) noexcept nogil:
        cdef int cut
        if group.rank > 1:
            for cut in range(group.low + 1, group.high + 1):
                self.crossings[cut] += change

    cdef (int, int) part_near(self, int site) noexcept nogil:
        """The nearest stretch of sites that wide gaps part from all other groups left."""
        cdef int cut, low, high = 0
        for cut in range(1, self.tape.sites):
            if self.crossings[cut] and (high == 0 or abs(cut - site) < abs(high - site)):
                high = cut
        low = high
        for cut in range(low, 0, -1):
            if self.crossings[cut] and low - cut <= tuning.widest_gap + 1:
                low = cut
        for cut in range(high, self.tape.sites):
            if self.crossings[cut] and cut - high <= tuning.widest_gap + 1:
                high = cut
        return low - 1, high

    cdef int gather(self, Tape out, int max_rank, int low, int high) except -1 nogil:
        """Move to `out` a product of groups on these sites. Returns whether there was one."""
        cdef size_t first = self.head, index = first, count = self.count
        cdef Group* group
        self.search += 1
        self.open_sites = self.tape.sites
        while index < self.stop and self.open_sites > 1:
            group = &self.tape.groups[index]
            if self.taken[index - self.start]:
                pass
            elif is_layer(group) or not (low <= group.low <= high and self.is_free(index)):
                self.pass_over(index)
            elif self.count == count:
                self.take(index)
                if group.rank > max_rank:
                    out.copy_group(self.tape, index)
                    break
                self.load(group)
            elif self.joins_within(group, max_rank):
                note(THICK_FUSION)
                self.take(index)
            else:
                self.pass_over(index)
            index += 1
        self.guard.count(PER_LOOK * <double>(index - first), 0)
        self.product.flush(out, tuning.widest_gap)
        return self.count < count

    def next_product(self, int max_rank, int centre):
        """Hand out a group, multiplied with all later ones that fit under `max_rank`.

        Where the groups left fall apart, those around `centre` are finished first.
        """
        cdef Tape out = Tape(self.tape.sites)
        cdef int low, high
        self.count_crossings()
        if self.count and (self.cuts == 0 or is_layer(&self.tape.groups[self.head])):
            out.copy_group(self.tape, self.head)
            self.take(self.head)
            return out
        with nogil:
            low, high = self.part_near(centre)
            if not self.gather(out, max_rank, low, high):
                self.gather(out, max_rank, 0, self.tape.sites)
        return out

    def window(self):
        """The first and the last site that the groups left to sweep act on."""
        self.count_crossings()
        cuts = [cut for cut in range(self.tape.sites) if self.crossings[cut]]
        return (min(cuts) - 1, max(cuts)) if cuts else (self.tape.sites, -1)

    def drain(self):
        """Hand out all that is left, unfused."""
        cdef Tape out = Tape(self.tape.sites)
        while self.count:
            out.copy_group(self.tape, self.head)
            self.take(self.head)
        return out


def fuse_for_free(Tape tape not None, stops, Guard guard not None, double effort=INFINITY):
    """Fuse the groups whose product is no thicker than they are, for up to `effort` nanoseconds.

    Nothing is moved across the ascending positions `stops`, the last of which ends the tape.
    Returns the new tape and the same positions on it.
    """
    cdef Tape out = Tape(tape.sites)
    cdef Backlog backlog = Backlog(tape, 0, len(tape), guard)
    backlog.effort, moved = effort, []
    for stop in stops:
        tape.check_range(backlog.head, stop)
        backlog.stop = stop
        with nogil:
            while backlog.head < backlog.stop:
                backlog.next_free(out)
        moved.append(len(out))
    return out, moved

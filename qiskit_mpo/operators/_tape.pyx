"""A sequence of MPO groups in flat arrays.

A group stores cores only for the sites it acts on. On a site between two of them it is the
identity, and its bond passes straight through.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memset

from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, grow
from qiskit_mpo.runtime._views cimport complexes, filled

import numpy as np

# Of the largest entry of a core.
cdef double ROUNDING = 4e-15


cdef void turn_core(cplx* values, const Entry* entry, cplx phase) noexcept:
    cdef size_t k
    for k in range(entry.offset, entry.offset + 4 * <size_t>entry.left * entry.right):
        values[k] = values[k] * phase


cdef cplx strip_phase(cplx* values, const Entry* entry) noexcept:
    """The phase by which a core differed from the real one that it now is, or 0 if it is none."""
    cdef size_t k, size = 4 * <size_t>entry.left * entry.right
    cdef cplx* core = values + entry.offset
    cdef cplx phase = 0
    for k in range(size):
        phase = core[k] if abs2(core[k]) > abs2(phase) else phase
    if phase == 0:
        return 0
    cdef double largest = sqrt(abs2(phase))
    phase = phase * (1 / largest)
    for k in range(size):
        if fabs((core[k] * conj(phase)).imag) > ROUNDING * largest:
            return 0
    for k in range(size):
        core[k] = (core[k] * conj(phase)).real
    return phase


@cython.final
cdef class Tape:
    """The groups to apply to a chain of `sites` sites. `cuts` adds up the cuts they cross."""

    def __cinit__(self, int sites):
        self.sites = sites

    def __dealloc__(self):
        free(self.groups)
        free(self.entries)
        free(self.values)

    def __len__(self):
        return self.size

    cdef cplx* add_core(self, int site, int left, int right) except NULL nogil:
        """Add a core of zeros to the open group. The pointer holds until the next call."""
        cdef size_t size = 4 * <size_t>left * right
        grow(&self.entries, &self.entry_room, self.entry_count + 1, sizeof(Entry))
        grow(&self.values, &self.value_room, self.value_count + size, sizeof(cplx))
        self.entries[self.entry_count] = Entry(site, left, right, self.value_count)
        self.entry_count += 1
        self.value_count += size
        return <cplx*>memset(self.values + self.value_count - size, 0, size * sizeof(cplx))

    cdef int add_pair(self, const cplx* matrix, int first, int second) except -1 nogil:
        """Add the cores of a matrix whose low bit is the site `first`.

        The bond says which entry of the left site's matrix is meant.
        """
        cdef int step = 2 if first > second else 1, left, right
        cdef cplx* core = self.add_core(min(first, second), 1, 4)
        for left in range(4):
            core[5 * left] = 1
        core = self.add_core(max(first, second), 4, 1)
        for left in range(4):
            for right in range(4):
                core[4 * left + right] = matrix[
                    step * (4 * (left // 2) + left % 2)
                    + (3 - step) * (4 * (right // 2) + right % 2)
                ]
        return 0

    cdef void clear(self) noexcept nogil:
        self.size = self.entry_count = self.value_count = self.open_from = 0
        self.cuts = 0

    cdef int close_group(self) except -1 nogil:
        """Make a group of the cores added since the last one, if there are any."""
        cdef size_t first = self.open_from, last = self.entry_count - 1, index
        cdef int rank = 1
        if first == self.entry_count:
            return 0
        for index in range(first, last):
            rank = max(rank, self.entries[index].right)
        grow(&self.groups, &self.group_room, self.size + 1, sizeof(Group))
        self.groups[self.size] = Group(
            first, last - first + 1, self.entries[first].site, self.entries[last].site, rank,
            self.cuts,
        )
        if rank > 1:
            self.cuts += self.entries[last].site - self.entries[first].site
        self.size += 1
        self.open_from = self.entry_count
        return 0

    cdef int copy_group(self, Tape source, size_t index) except -1 nogil:
        cdef Entry* entry
        cdef int k
        for k in range(source.groups[index].count):
            entry = &source.entries[source.groups[index].first + k]
            memcpy(
                self.add_core(entry.site, entry.left, entry.right), source.values + entry.offset,
                4 * <size_t>entry.left * entry.right * sizeof(cplx),
            )
        return self.close_group()

    cdef int heading(self, size_t index) noexcept nogil:
        """Twice the middle of the next window that needs a sweep, or −1 if none is near."""
        cdef size_t later
        for later in range(index + 1, min(index + 3, self.size)):
            if self.groups[later].rank > 1:
                return self.groups[later].low + self.groups[later].high
        return -1

    cdef int check_range(self, Py_ssize_t start, Py_ssize_t stop) except -1:
        if not 0 <= start <= stop <= <Py_ssize_t>self.size:
            raise IndexError(f"No groups {start} to {stop} on a tape of {self.size}.")
        return 0

    def append(self, sites, cores):
        """Add one group: `cores` on the ascending `sites`."""
        cdef const cplx* values
        cdef int left, right
        bonds = [1, *[core.shape[3] for core in cores]]
        if (
            not 0 < len(sites) == len(cores)
            or list(sites) != sorted(set(sites))
            or not 0 <= min(sites) <= max(sites) < self.sites
            or bonds[len(cores)] != 1
            or min(bonds) < 1
            or any([core.shape[:3] != (bond, 2, 2) for core, bond in zip(cores, bonds)])
        ):
            raise ValueError("A group needs ascending sites and cores whose bonds match.")
        for site, core in zip(sites, cores):
            core = np.ascontiguousarray(core, dtype=complex)
            left, right = core.shape[0], core.shape[3]
            values = complexes(core, 4 * <size_t>left * right, False)
            memcpy(self.add_core(site, left, right), values, sizeof(cplx) * 4 * left * right)
        self.close_group()

    def strip_phases(self, Py_ssize_t stop):
        """Make the first groups real, for as long as each core is so but for a phase and rounding.

        Real cores keep the state real, which is cheaper. The group after them takes their phases,
        and it is at the latest the last before `stop`.
        """
        cdef const Group* group = self.groups
        cdef cplx phase, total = 1
        cdef int k = 0
        self.check_range(0, stop)
        while group + 1 < self.groups + stop and k == 0:
            for k in range(group.count, 0, -1):
                phase = strip_phase(self.values, &self.entries[group.first + k - 1])
                if phase == 0:
                    break
                total = total * phase
            else:
                group, k = group + 1, 0
        if stop:
            turn_core(self.values, &self.entries[group.first], total)

    def window(self, Py_ssize_t index):
        """The first and the last site of a group."""
        self.check_range(index, index + 1)
        return self.groups[index].low, self.groups[index].high

    def cuts_between(self, Py_ssize_t start, Py_ssize_t stop):
        """The cuts that the groups from `start` to `stop` cross, added up."""
        self.check_range(start, stop)
        if start == stop:
            return 0.0
        end = self.cuts if <size_t>stop == self.size else self.groups[stop].cuts_before
        return end - self.groups[start].cuts_before

    def ranks(self, Py_ssize_t index):
        """A group's rank at each cut of its window, with the 1 at each end."""
        self.check_range(index, index + 1)
        cdef Entry* entry = &self.entries[self.groups[index].first]
        cdef int k
        ranks = [1]
        for k in range(self.groups[index].count - 1):
            ranks += [entry[k].right] * (entry[k + 1].site - entry[k].site)
        return [*ranks, 1]

    def cores(self, Py_ssize_t index):
        """Copies of a group's cores, by site."""
        self.check_range(index, index + 1)
        cdef Entry* entry = &self.entries[self.groups[index].first]
        cdef Entry* last = entry + self.groups[index].count - 1
        cdef size_t size = last.offset + 4 * <size_t>last.left * last.right - entry.offset, start
        cdef int k
        values = filled(np.empty(size, complex), self.values + entry.offset)
        cores = {}
        for k in range(self.groups[index].count):
            start = entry[k].offset - entry.offset
            cores[entry[k].site] = values[
                start:start + 4 * <size_t>entry[k].left * entry[k].right
            ].reshape(entry[k].left, 2, 2, entry[k].right)
        return cores

    def starts_like(self, Tape other not None, Py_ssize_t count):
        """Whether the first `count` groups of both tapes would be applied alike, bit for bit."""
        cdef size_t index
        cdef Entry* ours
        cdef Entry* theirs
        if self.sites != other.sites or not 0 < count <= <Py_ssize_t>min(self.size, other.size):
            return False
        if self.cuts != other.cuts or self.heading(count - 1) != other.heading(count - 1):
            return False
        for index in range(<size_t>count):
            if self.groups[index].count != other.groups[index].count:
                return False
        for index in range(self.groups[count - 1].first + self.groups[count - 1].count):
            ours, theirs = &self.entries[index], &other.entries[index]
            if (ours.site, ours.left, ours.right) != (theirs.site, theirs.left, theirs.right):
                return False
            if memcmp(
                self.values + ours.offset, other.values + theirs.offset,
                4 * <size_t>ours.left * ours.right * sizeof(cplx),
            ):
                return False
        return True

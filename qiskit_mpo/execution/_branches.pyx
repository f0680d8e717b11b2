"""How the shots of a run part, and how threads share them.

Shots travel together in a *branch* for as long as they agree. Where chance parts them, the branch
splits and each part goes on once, depth first, so no shared prefix is run twice. Only minorities
are run by recursion, so at most log₂(shots) states wait.

Several walkers may share a run. All of them follow the few branches that have many shots. Every
branch that leaves those has a ticket, and belongs to the walker that draws it first.
"""

from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._random cimport first_above, key_of, uniform
from qiskit_mpo.runtime._views cimport words_of
from qiskit_mpo.states._path cimport Path, shot_array

from ._parting cimport Tickets, sort_by_choice

cdef enum:
    # Branches with more than this share of the shots are followed by all walkers.
    SHARED_PARTS = 64
    # A walker asks for help after so many tickets of its own.
    TICKETS_ALONE = 12

# An outcome with this share of the weight is certain but for rounding.
cdef double CERTAIN = 1 - 1e-14


cdef class Branches:
    """The range `shots`, from the state of `path` on. Bits under `kept` go to the path's sheet.

    Of `host`, `finish(state, shots)` sees each finished branch unless it is None, and
    `call_for_help()` is called once there is work to share.

    `is_drawn` says whether chance could have given a shot another history. Once it could, a walker
    that `scouts` goes on with one shot of a fixed seed, and its results are of no use.
    """

    def __cinit__(
        self, Path path not None, shots, uint64_t seed, int clbits, kept, host,
        Guard guard not None, Tickets tickets not None, *_
    ):
        cdef Py_ssize_t k
        self.guard, self.tickets, self.host = guard, tickets, host
        self.paths, self.variables, self.finish = [path], [{}] * DEEPEST, host.finish
        self.by_depth[0], self.seed, self.words = <PyObject*>path, seed, max((clbits + 63) // 64, 1)
        self.start, self.total = shots.start, len(shots)
        self.shots = <int64_t*>calloc(self.total, sizeof(int64_t) + sizeof(int32_t))
        self.bits = <uint64_t*>calloc((DEEPEST + 1) * self.words, sizeof(uint64_t))
        if not (self.shots and self.bits):
            raise MemoryError()
        self.choices = <int32_t*>(self.shots + self.total)
        for k in range(self.total):
            self.shots[k] = self.start + k
        if path.sheet is not None and (path.sheet.first, len(path.sheet.rows)) != (
            self.start, self.total
        ):
            raise ValueError("The sheet does not fit the shots.")
        if tickets.shots != self.total:
            raise ValueError("The tickets do not fit the shots.")
        if kept:
            mask, rows = kept
            self.rows = words_of(rows, self.total * self.words, True)
            self.set_bits(DEEPEST, mask)

    def __dealloc__(self):
        free(self.shots)
        free(self.bits)

    cdef int run(self, Branch branch) except -1 nogil:
        """Take a branch to its end."""
        with gil:
            raise NotImplementedError

    cdef int pass_through(self, Branch* branch, int position) except -1 nogil:
        """Apply all up to step `position`, and move past that step."""
        with gil:
            raise NotImplementedError

    cdef object get_bits(self, int depth):
        """The clbits as one integer, in a time that is linear in their number."""
        cdef bytearray spelled = bytearray(8 * self.words)
        cdef unsigned char* digits = spelled
        cdef Py_ssize_t k
        for k in range(8 * self.words):
            digits[k] = (self.bits[depth * self.words + k // 8] >> (8 * (k % 8))) & 0xFF
        return int.from_bytes(spelled, "little")

    cdef int set_bits(self, int depth, number) except -1:
        cdef bytes spelled = number.to_bytes(8 * self.words, "little")
        cdef const unsigned char* digits = spelled
        cdef Py_ssize_t k
        memset(self.bits + depth * self.words, 0, 8 * self.words)
        for k in range(8 * self.words):
            self.bits[depth * self.words + k // 8] |= <uint64_t>digits[k] << (8 * (k % 8))
        return 0

    cdef bint claims(self, Branch* branch, bint is_last) except -1 nogil:
        """Whether this walker is to follow the branch."""
        if not branch.is_shared or (branch.count * SHARED_PARTS > self.total and not is_last):
            return True
        branch.is_shared = False
        self.ticket += 1
        if not self.tickets.draw(self.ticket - 1):
            return False
        self.owned += 1
        if self.owned == TICKETS_ALONE:
            with gil:
                self.host.call_for_help()
        return True

    cdef int descend(self, Branch* branch) except -1 nogil:
        """Give a branch its own copy of the state and the memory."""
        cdef int depth = branch.depth
        branch.depth += 1
        if self.by_depth[depth + 1] == NULL:
            with gil:
                self.paths.append((<Path>self.by_depth[depth]).twin())
                self.by_depth[depth + 1] = <PyObject*>self.paths[depth + 1]
        else:
            (<Path>self.by_depth[depth + 1]).assign(<Path>self.by_depth[depth])
        memcpy(self.bits + (depth + 1) * self.words, self.bits + depth * self.words, 8 * self.words)
        if self.has_variables:
            with gil:
                self.variables[depth + 1] = self.variables[depth]
        return 0

    cdef int part(self, Branch* branch) except -1 nogil:
        """Run each part of the sorted shots but one, and let the branch be that one.

        At the stage `STEP`, a choice is the step at which the part has its next event.
        """
        cdef Branch child
        cdef Py_ssize_t count, whole = branch.count
        while True:
            branch.choice, count = self.choices[branch.first], 1
            while count < branch.count and self.choices[branch.first + count] == branch.choice:
                count += 1
            # Every walker stops at the same places, so that gates are fused and rounded alike.
            if branch.stage == STEP:
                self.pass_through(branch, branch.choice)
            if count == branch.count:
                return 0
            child = branch[0]
            if 2 * count > whole:
                child.first, child.count = branch.first + count, branch.count - count
                branch.count = count
                self.descend(&child)
                self.part(&child)
                return self.run(child)
            child.count = count
            branch.first, branch.count = branch.first + count, branch.count - count
            if self.claims(&child, False):
                self.descend(&child)
                self.run(child)

    cdef int split(self, Branch* branch, double* weights, int count, int stage) except -1 nogil:
        """Let each shot choose by `count` weights, which get overwritten, and go on at `stage`."""
        cdef double total = 0, most = 0
        cdef Py_ssize_t at
        cdef int k, last = 0, likeliest = 0
        for k in range(count):
            if weights[k] > 0:
                if weights[k] > most:
                    most, likeliest = weights[k], k
                total, last = total + weights[k], k
            weights[k] = total
        if not total > 0:
            with gil:
                raise ZeroDivisionError("The state is zero or not finite.")
        branch.stage, branch.choice = stage, likeliest
        branch.draws += 1
        if most >= total:
            return 0
        self.is_drawn |= most < CERTAIN * total
        if self.scouts and self.is_drawn:
            self.scouts, self.seed, self.shots[branch.first], branch.count = False, 0, self.start, 1
            with gil:
                self.finish = None
        for at in range(branch.first, branch.first + branch.count):
            self.choices[at] = first_above(
                weights, 0, last,
                total * uniform(key_of(self.seed, self.shots[at]), branch.draws - 1),
            )
        sort_by_choice(self.shots + branch.first, self.choices + branch.first, branch.count)
        return self.part(branch)

    cdef int end(self, Branch* branch) except -1 nogil:
        cdef const uint64_t* bits = self.bits + branch.depth * self.words
        cdef const uint64_t* kept = self.bits + DEEPEST * self.words
        cdef const int64_t* shots = self.shots + branch.first
        cdef Py_ssize_t at, k
        branch.stage = DONE
        if not self.claims(branch, True):
            return 0
        self.tickets.note_end(shots, branch.count, self.start)
        for at in range(branch.count if self.rows else 0):
            for k in range(self.words):
                self.rows[(shots[at] - self.start) * self.words + k] = bits[k] & kept[k]
        (<Path>self.by_depth[branch.depth]).finish(shots, branch.count, branch.draws)
        if self.finish is not None:
            with gil:
                self.finish(self.paths[branch.depth].state, shot_array(shots, branch.count))
        return 0

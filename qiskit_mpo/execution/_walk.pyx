"""Run a program for many shots at once.

Shots travel together in a *branch* for as long as they agree. Where chance parts them, the branch
splits and each part goes on once, depth first, so no shared prefix is run twice. Only minorities
are run by recursion, so at most log₂(shots) states wait.

Several walkers may share a run. All of them follow the few branches that have many shots. Every
branch that leaves those has a ticket, and belongs to the walker that draws it first.
"""

cimport cython
from cpython.ref cimport PyObject
from libc.math cimport log1p
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._random cimport first_above, key_of, uniform
from qiskit_mpo.runtime._views cimport words_of

from qiskit_mpo.states._path cimport Path, shot_array
from ._parting cimport Tickets, sort_by_choice
from ._table cimport CHANNEL, CONFUSE, END, MEASURE, OTHER, RELOCATE, RESET, Step, Table

from qiskit_mpo.reader.classical import Memory

cdef enum:
    DEEPEST = 64
    # Branches with more than this share of the shots are followed by all walkers.
    SHARED_PARTS = 64
    # A walker asks for help after so many tickets of its own.
    TICKETS_ALONE = 12
    # The nanoseconds of a turn of the loop, and of a step in Python.
    PER_TURN = 50
    PER_OTHER = 3000

# An outcome with this share of the weight is certain but for rounding, and one with that is absent.
cdef double CERTAIN = 1 - 1e-14, ABSENT = 1e-30
# By outcome: the matrices of a measurement, and then those of a reset.
cdef cplx[4][4] COLLAPSES = [[1, 0, 0, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]]


cdef enum Stage:
    # Next come the gates before step `position`.
    GATES
    # The branch has just moved past a step, which is now carried out.
    STEP
    # `choice` is the event, the operator of a move, the measured bit, the read bit or the value.
    EVENT
    OPERATOR
    OUTCOME
    READING
    VALUE
    # Next is the move at `cursor`, or the misreading of the clbit number `cursor`.
    MOVE
    MISREAD
    DONE


cdef struct Branch:
    # Its shots are `count` from `first` on, and have used `draws` random numbers each.
    Py_ssize_t first, count
    uint64_t draws
    int depth, position, stage, choice, cursor
    bint is_shared


@cython.final
cdef class Walker:
    """Runs the range `shots` from the state of `path`. Bits under `kept` go to the path's sheet.

    Of `host`, `step(position, state, memory, shots)` carries out a step and returns the position
    to go on at, `finish(state, shots)` sees each finished branch unless it is None, and
    `call_for_help()` is called once there is work to share.

    `is_drawn` says whether chance could have given a shot another history. Once it could, a walker
    that `scouts` goes on with one shot of a fixed seed, and its results are of no use.
    """

    cdef Table table
    cdef Guard guard
    cdef Tickets tickets
    cdef object host, finish
    cdef list paths, variables
    cdef PyObject* by_depth[DEEPEST]
    cdef int64_t* shots
    cdef int32_t* choices
    cdef uint64_t* bits
    cdef uint64_t* rows
    cdef double* weights
    cdef double* rarer
    cdef cplx* matrix
    cdef uint64_t seed
    cdef Py_ssize_t start, total, words, ticket, owned
    cdef int depth
    cdef readonly Py_ssize_t current_shots
    cdef readonly bint is_drawn
    cdef public bint scouts

    def __cinit__(
        self, Table table not None, Path path not None, shots, uint64_t seed, int clbits, kept,
        host, Guard guard not None, Tickets tickets not None,
    ):
        cdef Py_ssize_t k
        self.table, self.guard, self.tickets, self.host = table, guard, tickets, host
        self.paths, self.variables, self.finish = [path], [{}] * DEEPEST, host.finish
        self.by_depth[0], self.seed, self.words = <PyObject*>path, seed, max((clbits + 63) // 64, 1)
        self.start, self.total = shots.start, len(shots)
        self.current_shots = self.total
        self.shots = <int64_t*>calloc(self.total, 12)
        self.bits = <uint64_t*>calloc((DEEPEST + 1) * self.words, sizeof(uint64_t))
        self.weights = <double*>calloc(table.most_choices + table.size, sizeof(double))
        self.matrix = <cplx*>calloc(<size_t>1 << 2 * table.widest, sizeof(cplx))
        if not (self.shots and self.bits and self.weights and self.matrix):
            raise MemoryError()
        self.choices = <int32_t*>(self.shots + self.total)
        self.rarer = self.weights + table.most_choices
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
        free(self.weights)
        free(self.matrix)

    cdef int set_bits(self, int depth, number) except -1:
        cdef Py_ssize_t k
        for k in range(self.words):
            self.bits[depth * self.words + k] = number & 0xFFFFFFFFFFFFFFFF
            number >>= 64
        return 0

    cdef inline bint bit(self, const Branch* branch, int clbit) noexcept nogil:
        return self.bits[branch.depth * self.words + (clbit >> 6)] >> (clbit & 63) & 1

    cdef inline void write(self, const Branch* branch, int clbit, bint value) noexcept nogil:
        if self.bit(branch, clbit) != value:
            self.bits[branch.depth * self.words + (clbit >> 6)] ^= <uint64_t>1 << (clbit & 63)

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
        if self.table.has_others:
            with gil:
                self.variables[depth + 1] = self.variables[depth]
        return 0

    cdef int move(self, const Branch* branch, const Step* step, int at, int choice) except -1 nogil:
        """Apply one operator of the move at `at`, and return where the next move is."""
        cdef const int32_t* move = step.numbers + at
        cdef int[32] sites
        cdef int k
        for k in range(move[1]):
            sites[k] = step.sites[move[4 + k]]
        (<Path>self.by_depth[branch.depth]).transform(
            step.values + move[3] + (<size_t>choice << 2 * move[1]), sites, move[1], move[2]
        )
        return at + 4 + move[1]

    cdef int pass_through(self, Branch* branch, int position) except -1 nogil:
        """Apply the gates and the drifts up to step `position`, and move past that step."""
        cdef const Step* step
        cdef int stop, at
        self.depth, self.current_shots = branch.depth, branch.count
        while branch.position <= position:
            stop = min(self.table.steps[branch.position].next_drift, position)
            (<Path>self.by_depth[branch.depth]).advance(branch.position, stop)
            branch.position, step = stop + 1, &self.table.steps[stop]
            if step.next_drift == stop:
                at = step.numbers[1]
                while step.numbers[at]:
                    at = self.move(branch, step, at, 0)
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

    cdef int split(self, Branch* branch, int count, int stage) except -1 nogil:
        """Let each shot choose by the first `count` of `weights`, and go on at `stage`."""
        cdef double total = 0, most = 0
        cdef Py_ssize_t at
        cdef int k, last = 0, likeliest = 0
        for k in range(count):
            if self.weights[k] > 0:
                if self.weights[k] > most:
                    most, likeliest = self.weights[k], k
                total, last = total + self.weights[k], k
            self.weights[k] = total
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
                self.weights, 0, last,
                total * uniform(key_of(self.seed, self.shots[at]), branch.draws - 1),
            )
        sort_by_choice(self.shots + branch.first, self.choices + branch.first, branch.count)
        return self.part(branch)

    cdef int find_events(self, Branch* branch) except -1 nogil:
        """One draw tells a shot at which of the quiet channels ahead it has an event, if any."""
        cdef const double* hazards = self.table.hazards
        cdef int start = branch.position, stop = self.table.steps[start].next_active
        cdef Py_ssize_t at
        branch.stage = STEP
        if not hazards[stop] > hazards[start]:
            return self.pass_through(branch, stop)
        for at in range(branch.first, branch.first + branch.count):
            self.choices[at] = first_above(
                hazards, start + 1, stop + 1,
                hazards[start] - log1p(-uniform(key_of(self.seed, self.shots[at]), branch.draws)),
            ) - 1
        branch.draws += 1
        self.is_drawn = True
        sort_by_choice(self.shots + branch.first, self.choices + branch.first, branch.count)
        return self.part(branch)

    cdef int next_move(self, Branch* branch, const Step* step) except -1 nogil:
        """The chance of an operator is the mean of its effect."""
        cdef const int32_t* move = step.numbers + branch.cursor
        cdef int[32] sites
        cdef size_t size, row, col
        cdef const cplx* effect
        cdef int k
        if move[0] == 0:
            branch.stage = GATES
        elif move[0] == 1:
            branch.cursor = self.move(branch, step, branch.cursor, 0)
        else:
            for k in range(move[1]):
                sites[k] = step.sites[move[4 + k]]
            (<Path>self.by_depth[branch.depth]).density(sites, move[1], self.matrix)
            size = <size_t>1 << move[1]
            for k in range(move[0]):
                effect, self.weights[k] = step.values + move[3] + (move[0] + k) * size * size, 0
                for row in range(size):
                    for col in range(size):
                        self.weights[k] += (
                            effect[row * size + col] * self.matrix[col * size + row]
                        ).real
            self.split(branch, move[0], OPERATOR)
        return 0

    cdef int collapse(self, Branch* branch, const Step* step) except -1 nogil:
        (<Path>self.by_depth[branch.depth]).density(step.sites, 1, self.matrix)
        cdef double zero = self.matrix[0].real, one = self.matrix[3].real
        self.weights[0], self.weights[1] = zero, one
        self.rarer[branch.position - 1] += min(zero, one) / (zero + one)
        # Whether the site has to be projected at all.
        branch.cursor = min(zero, one) > ABSENT * (zero + one)
        return self.split(branch, 2, OUTCOME)

    cdef int take_outcome(self, Branch* branch, const Step* step) except -1 nogil:
        cdef int k
        if branch.cursor or (step.kind == RESET and branch.choice):
            (<Path>self.by_depth[branch.depth]).transform(
                COLLAPSES[2 * (step.kind == RESET) + branch.choice], step.sites, 1, False
            )
        for k in range(step.clbit_count):
            self.write(branch, step.clbits[k], branch.choice)
        branch.stage, branch.cursor = GATES if step.chances == NULL else MISREAD, 0
        return 0

    cdef int misread(self, Branch* branch, const Step* step) except -1 nogil:
        if branch.cursor == step.clbit_count:
            branch.stage = GATES
            return 0
        cdef bint bit = self.bit(branch, step.clbits[branch.cursor])
        self.weights[1 - bit] = step.chances[2 * branch.cursor + bit]
        self.weights[bit] = 1 - self.weights[1 - bit]
        return self.split(branch, 2, READING)

    cdef int in_python(self, Branch* branch) except -1:
        cdef int depth = branch.depth
        cdef Py_ssize_t k
        bits = 0
        for k in range(self.words):
            bits = bits << 64 | self.bits[(depth + 1) * self.words - 1 - k]
        memory = Memory(bits, dict(self.variables[depth]))
        self.guard.count(PER_OTHER, 0)
        cdef int position = self.host.step(
            branch.position - 1, self.paths[depth].state, memory,
            shot_array(self.shots + branch.first, branch.count),
        )
        if not 0 <= position <= self.table.size:
            raise IndexError("There is no such step.")
        branch.position, self.variables[depth] = position, memory.variables
        return self.set_bits(depth, memory.bits) if memory.bits is not bits else 0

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

    cdef int carry_out(self, Branch* branch, const Step* step) except -1 nogil:
        cdef int k, value = 0
        branch.stage = GATES
        if step.kind == END:
            self.end(branch)
        elif step.kind == CHANNEL:
            memcpy(self.weights, step.chances, step.numbers[0] * sizeof(double))
            self.split(branch, step.numbers[0], EVENT)
        elif step.kind == MEASURE or step.kind == RESET:
            self.collapse(branch, step)
        elif step.kind == RELOCATE:
            (<Path>self.by_depth[branch.depth]).relocate(step.sites[0], step.sites[1])
        elif step.kind == CONFUSE:
            for k in range(step.clbit_count):
                value |= self.bit(branch, step.clbits[k]) << k
            k = 1 << step.clbit_count
            memcpy(self.weights, step.chances + <size_t>value * k, k * sizeof(double))
            self.split(branch, k, VALUE)
        elif step.kind == OTHER:
            with gil:
                self.in_python(branch)
        return 0

    cdef int run(self, Branch branch) except -1 nogil:
        cdef const Step* step
        cdef int k
        while branch.stage != DONE and self.claims(&branch, False):
            self.guard.count(PER_TURN, 0)
            self.guard.spend(100 + 10 * branch.count)
            step = &self.table.steps[max(branch.position - 1, 0)]
            if branch.stage == GATES:
                self.find_events(&branch)
            elif branch.stage == STEP:
                self.carry_out(&branch, step)
            elif branch.stage == EVENT:
                branch.stage, branch.cursor = MOVE, step.numbers[2 + branch.choice]
            elif branch.stage == MOVE:
                self.next_move(&branch, step)
            elif branch.stage == OPERATOR:
                branch.cursor = self.move(&branch, step, branch.cursor, branch.choice)
                branch.stage = MOVE
            elif branch.stage == OUTCOME:
                self.take_outcome(&branch, step)
            elif branch.stage == MISREAD:
                self.misread(&branch, step)
            elif branch.stage == READING:
                self.write(&branch, step.clbits[branch.cursor], branch.choice)
                branch.stage, branch.cursor = MISREAD, branch.cursor + 1
            else:
                for k in range(step.clbit_count):
                    self.write(&branch, step.clbits[k], branch.choice >> k & 1)
                branch.stage = GATES
        return 0

    def walk(self, int position):
        """Run all shots, from the gates before step `position` on."""
        if not 0 <= position <= self.table.size:
            raise IndexError("There is no such step.")
        with nogil:
            self.run(Branch(0, self.total, 0, 0, position, GATES, 0, 0, True))

    @property
    def current(self):
        """The state being worked on. It has `current_shots` shots."""
        return self.paths[self.depth].state

    def accuracies(self):
        return [path.accuracy() for path in self.paths]

    def measured(self):
        """By position, the chances that measurements and resets had of their rarer outcome."""
        return {k: self.rarer[k] for k in range(self.table.size) if self.rarer[k] > 0}

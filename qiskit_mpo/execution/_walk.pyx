"""Carry out the steps of a program for each branch of its shots."""

cimport cython
from libc.math cimport log1p
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport cplx
from qiskit_mpo.runtime._random cimport first_above, key_of, uniform
from qiskit_mpo.states._path cimport Path, shot_array

from ._branches cimport (
    DONE, EVENT, GATES, MISREAD, MOVE, OPERATOR, OUTCOME, READING, STEP, VALUE, Branch, Branches,
)
from ._parting cimport sort_by_choice
from ._table cimport CHANNEL, CONFUSE, END, MEASURE, OTHER, RELOCATE, RESET, Step, Table

from qiskit_mpo.reader.classical import Memory

cdef enum:
    # The nanoseconds of a turn of the loop, and of a step in Python.
    PER_TURN = 50
    PER_OTHER = 3000
    # The numbers in a `Move`, which its positions follow.
    HEADER = 4

# An outcome with this share of the weight is absent but for rounding.
cdef double ABSENT = 1e-30
# By outcome: the matrices of a measurement, and then those of a reset.
cdef cplx[2][4] PROJECTIONS = [[1, 0, 0, 0], [0, 0, 0, 1]]
cdef cplx[2][4] RESETS = [[1, 0, 0, 0], [0, 1, 0, 0]]


cdef struct Move:
    # As in a channel's `Code`.
    int32_t operators, width, is_unitary, offset


cdef inline const Move* move_at(const Step* step, int at, int* sites) noexcept nogil:
    """The move that starts at `at`. Its sites are written to `sites`."""
    cdef const Move* move = <const Move*>(step.numbers + at)
    cdef int k
    for k in range(move.width):
        sites[k] = step.sites[step.numbers[at + HEADER + k]]
    return move


@cython.final
cdef class Walker(Branches):
    """Runs the steps of `table`.

    For those that need Python, `host.step(position, state, memory, shots)` returns the position to
    go on at.
    """

    cdef Table table
    cdef double* weights
    cdef double* rarer
    cdef cplx* matrix
    cdef int depth
    cdef readonly Py_ssize_t current_shots

    def __cinit__(self, path, shots, seed, bits, kept, host, guard, tickets, Table table not None):
        self.table, self.has_variables, self.current_shots = table, table.has_others, self.total
        self.weights = <double*>calloc(table.most_choices + table.size, sizeof(double))
        self.matrix = <cplx*>calloc(<size_t>1 << (2 * table.widest), sizeof(cplx))
        if not (self.weights and self.matrix):
            raise MemoryError()
        self.rarer = self.weights + table.most_choices

    def __dealloc__(self):
        free(self.weights)
        free(self.matrix)

    cdef inline bint bit(self, const Branch* branch, int clbit) noexcept nogil:
        return (self.bits[branch.depth * self.words + (clbit >> 6)] >> (clbit & 63)) & 1

    cdef inline void write(self, const Branch* branch, int clbit, bint value) noexcept nogil:
        if self.bit(branch, clbit) != value:
            self.bits[branch.depth * self.words + (clbit >> 6)] ^= <uint64_t>1 << (clbit & 63)

    cdef int move(self, const Branch* branch, const Step* step, int at, int choice) except -1 nogil:
        """Apply one operator of the move at `at`, and return where the next move is."""
        cdef int[32] sites
        cdef const Move* move = move_at(step, at, sites)
        (<Path>self.by_depth[branch.depth]).transform(
            step.values + move.offset + (<size_t>choice << (2 * move.width)), sites, move.width,
            move.is_unitary,
        )
        return at + HEADER + move.width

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
                (<Path>self.by_depth[branch.depth]).settle()
                at = step.numbers[1]
                while step.numbers[at]:
                    at = self.move(branch, step, at, 0)
        return 0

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
        cdef int[32] sites
        cdef size_t size, row, col
        cdef const cplx* effect
        cdef int k, operators = step.numbers[branch.cursor]
        if operators == 0:
            branch.stage = GATES
            return 0
        if operators == 1:
            branch.cursor = self.move(branch, step, branch.cursor, 0)
            return 0
        cdef const Move* move = move_at(step, branch.cursor, sites)
        (<Path>self.by_depth[branch.depth]).density(sites, move.width, self.matrix)
        size = <size_t>1 << move.width
        for k in range(operators):
            effect, self.weights[k] = step.values + move.offset + (operators + k) * size * size, 0
            for row in range(size):
                for col in range(size):
                    self.weights[k] += (
                        effect[row * size + col] * self.matrix[col * size + row]
                    ).real
        return self.split(branch, self.weights, operators, OPERATOR)

    cdef int collapse(self, Branch* branch, const Step* step) except -1 nogil:
        (<Path>self.by_depth[branch.depth]).density(step.sites, 1, self.matrix)
        cdef double zero = self.matrix[0].real, one = self.matrix[3].real
        self.weights[0], self.weights[1] = zero, one
        self.rarer[branch.position - 1] += min(zero, one) / (zero + one)
        branch.projects = min(zero, one) > ABSENT * (zero + one)
        return self.split(branch, self.weights, 2, OUTCOME)

    cdef int take_outcome(self, Branch* branch, const Step* step) except -1 nogil:
        cdef int k
        if branch.projects or (step.kind == RESET and branch.choice):
            (<Path>self.by_depth[branch.depth]).transform(
                &RESETS[branch.choice][0] if step.kind == RESET else &PROJECTIONS[branch.choice][0],
                step.sites, 1, False,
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
        return self.split(branch, self.weights, 2, READING)

    cdef int in_python(self, Branch* branch) except -1:
        cdef int depth = branch.depth
        bits = self.get_bits(depth)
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

    cdef int carry_out(self, Branch* branch, const Step* step) except -1 nogil:
        cdef int k, value = 0
        branch.stage = GATES
        (<Path>self.by_depth[branch.depth]).settle()
        if step.kind == END:
            self.end(branch)
        elif step.kind == CHANNEL:
            memcpy(self.weights, step.chances, step.numbers[0] * sizeof(double))
            self.split(branch, self.weights, step.numbers[0], EVENT)
        elif step.kind == MEASURE or step.kind == RESET:
            self.collapse(branch, step)
        elif step.kind == RELOCATE:
            (<Path>self.by_depth[branch.depth]).relocate(step.sites[0], step.sites[1])
        elif step.kind == CONFUSE:
            for k in range(step.clbit_count):
                value |= self.bit(branch, step.clbits[k]) << k
            k = 1 << step.clbit_count
            memcpy(self.weights, step.chances + <size_t>value * k, k * sizeof(double))
            self.split(branch, self.weights, k, VALUE)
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
                    self.write(&branch, step.clbits[k], (branch.choice >> k) & 1)
                branch.stage = GATES
        return 0

    def walk(self, int position):
        """Run all shots, from the gates before step `position` on."""
        if not 0 <= position <= self.table.size:
            raise IndexError("There is no such step.")
        with nogil:
            self.run(Branch(0, self.total, 0, 0, position, GATES, 0, 0, True, False))

    @property
    def current(self):
        """The state being worked on. It has `current_shots` shots."""
        return self.paths[self.depth].state

    def accuracies(self):
        return [path.accuracy() for path in self.paths]

    def measured(self):
        """By position, the chances that measurements and resets had of their rarer outcome."""
        return {k: self.rarer[k] for k in range(self.table.size) if self.rarer[k] > 0}

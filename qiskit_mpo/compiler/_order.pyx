"""The hypergraph of a circuit's groups, and the searches for a good order on it.

A group loads every cut that it spans with the bits it can add to that bond: one for a star,
however many spokes it has, and less where only weak phases reach across.
"""

cimport cython
from libc.math cimport exp2
from libc.stdlib cimport calloc, free

from qiskit_mpo.runtime._arrays cimport abs2, cplx, grow

from qiskit_mpo.reader._gates cimport BLOCK, PAIR, SUM, Gates, Op

# A star is split into nested edges: the pins at least this strong (|e^(iθ) − 1|²) share that
# part of its one bit. The shares follow how much of the Schmidt spectrum such phases fill.
cdef double[4] STRENGTHS = [1e-1, 1e-3, 1e-6, 0]
cdef double[4] SHARES = [0.4, 0.3, 0.2, 0.1]
# How far a wire is moved in one try, and how many waiting wires are compared in one choice.
cdef int REACH = 20
cdef int LOOKOUT = 256
# An edge with this few wires still to place pulls them in.
cdef int NEARLY_CLOSED = 6
cdef double PULL = 0.2


cdef struct Edge:
    int first, count
    # In the present order: the positions it spans, and how many of its wires are not placed.
    int low, high, missing
    long long stamp
    double bits


cdef inline double strain(double load) noexcept nogil:
    """The cost of one cut. It is convex, since the highest bonds set the run time."""
    return load * load * load


cdef inline double pull(const Edge* edge) noexcept nogil:
    """What an edge adds to the load, or seems to, when one more of its wires is placed."""
    if edge.missing == edge.count:
        return edge.bits
    if edge.missing == 1:
        return -edge.bits
    return -PULL * edge.bits / edge.missing if edge.missing <= NEARLY_CLOSED else 0


@cython.final
cdef class Hypergraph:
    """`work` counts the elementary steps taken, as a clock that is the same on every machine.

    `least_span` is the total load if every edge's wires could be neighbours.
    """

    cdef int width
    cdef Edge* edges
    cdef int* members
    cdef size_t edge_count, edge_room, member_count, member_room
    # The edges of wire w are incident[starts[w]:starts[w + 1]].
    cdef int* starts
    cdef int* incident
    cdef int* order
    cdef int* position
    cdef double* loads
    cdef long long stamp
    cdef readonly double work, least_span

    def __cinit__(self, Gates groups not None):
        cdef size_t index
        self.width = groups.width
        for index in range(groups.size):
            self.add_group(groups, &groups.ops[index])
        self.starts = <int*>calloc(3 * <size_t>self.width + 2 + self.member_count, sizeof(int))
        self.loads = <double*>calloc(self.width + 1, sizeof(double))
        if self.starts == NULL or self.loads == NULL:
            raise MemoryError()
        self.order = self.starts + self.width + 2
        self.position = self.order + self.width
        self.incident = self.position + self.width
        self.link()

    def __dealloc__(self):
        free(self.edges)
        free(self.members)
        free(self.starts)
        free(self.loads)

    cdef int add_group(self, Gates groups, const Op* op) except -1:
        cdef const cplx* values = groups.values + op.first_value
        cdef int level, k, count, before = 1
        if op.kind != SUM and op.kind != PAIR and op.kind != BLOCK:
            return 0
        if op.kind == BLOCK:
            # A block given as an MPO is thinnest in its own order.
            for k in range(1, op.count):
                grow(&self.members, &self.member_room, self.member_count + 2, sizeof(int))
                self.members[self.member_count] = groups.pins[op.first_pin + k - 1]
                self.members[self.member_count + 1] = groups.pins[op.first_pin + k]
                self.add_edge(2)
                self.load_last_edge(2)
        for level in range(4):
            grow(&self.members, &self.member_room, self.member_count + op.count, sizeof(int))
            count = 0
            for k in range(op.count):
                if op.kind != SUM or STRENGTHS[level] <= (
                    abs2(values[4 * k] - values[4 * k + 2])
                    + abs2(values[4 * k + 1] - values[4 * k + 3])
                ):
                    self.members[self.member_count + count] = groups.pins[op.first_pin + k]
                    count += 1
            if count < 2:
                continue
            if count > before:
                self.add_edge(count)
                before = count
            self.load_last_edge(SHARES[level] * (1 if op.kind == SUM else 2))
        return 0

    cdef int add_edge(self, int count) except -1:
        """Make an edge of the `count` members written past the end."""
        grow(&self.edges, &self.edge_room, self.edge_count + 1, sizeof(Edge))
        self.edges[self.edge_count] = Edge(self.member_count, count, 0, 0, 0, 0, 0)
        self.edge_count += 1
        self.member_count += count
        return 0

    cdef void load_last_edge(self, double bits) noexcept:
        self.edges[self.edge_count - 1].bits += bits
        self.least_span += bits * (self.edges[self.edge_count - 1].count - 1)

    cdef void link(self) noexcept:
        cdef size_t index
        cdef int k, wire
        for index in range(self.member_count):
            self.starts[self.members[index] + 2] += 1
        for wire in range(self.width):
            self.starts[wire + 2] += self.starts[wire + 1]
        for index in range(self.edge_count):
            for k in range(self.edges[index].count):
                wire = self.members[self.edges[index].first + k]
                self.incident[self.starts[wire + 1]] = index
                self.starts[wire + 1] += 1

    cdef int adopt(self, order) except -1:
        """Make `order` the present one. `loads[k]` belongs to the cut after position k."""
        cdef int k, wire
        cdef size_t index
        cdef Edge* edge
        if len(order) != self.width:
            raise ValueError("An order must list every wire once.")
        for k in range(self.width):
            self.position[k], self.loads[k] = -1, 0
        for k, wire in enumerate(order):
            if not 0 <= wire < self.width or self.position[wire] >= 0:
                raise ValueError("An order must list every wire once.")
            self.order[k], self.position[wire] = wire, k
        for index in range(self.edge_count):
            edge = &self.edges[index]
            edge.low, edge.high = self.width, 0
            for k in range(edge.first, edge.first + edge.count):
                edge.low = min(edge.low, self.position[self.members[k]])
                edge.high = max(edge.high, self.position[self.members[k]])
            self.loads[edge.low] += edge.bits
            self.loads[edge.high] -= edge.bits
        for k in range(1, self.width):
            self.loads[k] += self.loads[k - 1]
        self.work += self.member_count + 20 * self.width
        return 0

    def degrees(self):
        cdef int wire
        return [self.starts[wire + 1] - self.starts[wire] for wire in range(self.width)]

    def measure(self, order, double max_bond):
        """An order's (strain, total load, estimate of the run's complex products)."""
        cdef double cost = 0, span = 0, run = 0, bond
        cdef int k
        self.adopt(order)
        for k in range(self.width - 1):
            cost += strain(self.loads[k])
            span += self.loads[k]
            bond = min(exp2(min(self.loads[k], k + 1, self.width - 1 - k, 20)), max_bond)
            run += self.loads[k] * (500 + 30 * bond * bond * bond)
        return cost, span, run

    cdef double exchange(self, int at) noexcept nogil:
        """Exchange the wires at `at` and `at + 1`, and return the change in strain."""
        cdef int left = self.order[at], right = self.order[at + 1], k
        cdef double load = self.loads[at], before = strain(load)
        cdef Edge* edge
        self.stamp += 2
        for k in range(self.starts[left], self.starts[left + 1]):
            self.edges[self.incident[k]].stamp = self.stamp
        for k in range(self.starts[right], self.starts[right + 1]):
            edge = &self.edges[self.incident[k]]
            if edge.stamp == self.stamp:
                edge.stamp += 1
            elif edge.low == at + 1:
                edge.low, load = at, load + edge.bits
            elif edge.high == at + 1:
                edge.high, load = at, load - edge.bits
        for k in range(self.starts[left], self.starts[left + 1]):
            edge = &self.edges[self.incident[k]]
            if edge.stamp != self.stamp:
                pass
            elif edge.low == at:
                edge.low, load = at + 1, load - edge.bits
            elif edge.high == at:
                edge.high, load = at + 1, load + edge.bits
        self.work += 6 + self.starts[right + 1] - self.starts[right] + 2 * (
            self.starts[left + 1] - self.starts[left]
        )
        self.order[at], self.order[at + 1] = right, left
        self.position[right], self.position[left] = at, at + 1
        self.loads[at] = load
        return strain(load) - before

    cdef bint sift(self, int wire) noexcept nogil:
        """Move a wire to the best place within reach, and return whether it moved."""
        cdef int home = self.position[wire], best = home, at
        cdef int low = max(home - REACH, 0), high = min(home + REACH, self.width - 1)
        cdef double change = 0, least = -1e-6 * (1 + strain(self.loads[home]))
        for at in range(home - 1, low - 1, -1):
            change += self.exchange(at)
        for at in range(low, high + 1):
            if change < least:
                least, best = change, at
            if at < high:
                change += self.exchange(at)
        for at in range(high - 1, best - 1, -1):
            self.exchange(at)
        return best != home

    def refine(self, order, double work_limit):
        """Move single wires while that helps and `work` is under the limit."""
        cdef bint moved = True
        cdef int wire
        self.adopt(order)
        with nogil:
            while moved:
                moved = False
                for wire in range(self.width):
                    if self.work < work_limit and self.starts[wire] < self.starts[wire + 1]:
                        moved |= self.sift(wire)
        return [self.order[wire] for wire in range(self.width)]

    cdef int place(self, int wire, int waiting) noexcept nogil:
        """Place a wire during `grow`, and queue its neighbours. Returns the queue's new end.

        `order` is the queue, `position` marks the wires in it, and `loads` holds their scores.
        """
        cdef Edge* edge
        cdef double change
        cdef int k, member, other
        for k in range(self.starts[wire], self.starts[wire + 1]):
            edge = &self.edges[self.incident[k]]
            change = -pull(edge)
            edge.missing -= 1
            if edge.missing == 0 or NEARLY_CLOSED < edge.missing < edge.count - 1:
                continue
            change += pull(edge)
            self.work += edge.count
            for member in range(edge.first, edge.first + edge.count):
                other = self.members[member]
                self.loads[other] += change
                if not self.position[other]:
                    self.position[other], self.order[waiting] = True, other
                    waiting += 1
        return waiting

    def grow(self, seeds):
        """Build an order by always adding the neighbour that raises the load least.

        Each connected part starts from its first wire in `seeds`, which lists all wires.
        """
        cdef int wire, k, best, placed = 0, waiting = 0
        cdef size_t index
        self.adopt(seeds)
        for wire in range(self.width):
            self.position[wire], self.loads[wire] = False, 0
            for k in range(self.starts[wire], self.starts[wire + 1]):
                self.loads[wire] += self.edges[self.incident[k]].bits
        for index in range(self.edge_count):
            self.edges[index].missing = self.edges[index].count
        for wire in seeds:
            if self.position[wire]:
                continue
            self.position[wire], self.order[waiting] = True, wire
            waiting += 1
            while placed < waiting:
                best = placed
                for k in range(max(placed + 1, waiting - LOOKOUT), waiting):
                    if self.loads[self.order[k]] < self.loads[self.order[best]] - 1e-9:
                        best = k
                self.work += min(waiting - placed, LOOKOUT)
                self.order[placed], self.order[best] = self.order[best], self.order[placed]
                placed += 1
                waiting = self.place(self.order[placed - 1], waiting)
        return [self.order[k] for k in range(self.width)]

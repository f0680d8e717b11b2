"""Bring gates into the normal form: one-qubit turns, diagonal gates, and a few small blocks.

One-qubit gates are not passed on but gathered in each qubit's *frame*. Consecutive gates on one
pair form a *run*, which is multiplied out and rewritten as a controlled phase, perhaps with a
SWAP that only relabels wires. A frame becomes a turn only when the next phase has another axis,
so phases with no turn between them are exactly those that commute.
"""

cimport cython
from libc.math cimport fabs
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport abs2, cplx, grow

from qiskit_mpo.reader._formulas cimport MATRIX, angle_count
from qiskit_mpo.reader._gates cimport (
    BLOCK, FENCE, GATE, PAIR, PHASE, PROBE, RIGID, SUM, SWAP, TOTAL, TURN, Gates, Op, formula_of,
    has_flag, is_negligible, probe_of,
)
from ._pairs cimport (
    Form, Pair, Turn, adjoint, control_side, controlled_pair, eigenbasis, find_form, follow,
    identity, is_identity, is_nearly_local, pair_of, precede, seen_from, snap, swap_outputs,
    swap_sides, times, turn_of,
)

cdef enum:
    # Two lowered phases and a SWAP fit, with room to spare.
    LONGEST_RUN = 12
    # More phases than this cost more to apply than the run does as one block of rank 4.
    MOST_PARTS = 2
    NO_RUN = -1

# A run whose phase is this small, squared, may be the middle of a circuit and its inverse.
cdef double NEARLY_NONE = 1e-22
# The rounding of one product, or of one radian of an angle. Once that adds up to the second figure,
# a frame that is Clifford but for it is made exactly so. Thus no long run drifts off a Clifford.
cdef double ROUNDING = 2e-16, SNAPPING_FROM = 2e-14
# A larger angle is taken as it is, and not as the rounding of another.
cdef double LARGEST_ANGLE = 1e5


cdef struct Wire:
    # What a qubit holds now: `frame` is still to be applied to wire `index`.
    Turn frame
    int index
    # Whether nothing has been written for the wire, which therefore is |0⟩.
    bint fresh
    # How far rounding may have moved the frame.
    double slack


cdef struct Qubit:
    Wire wire
    int run
    # The one-qubit gates since the last gate of the open run.
    Turn pending
    # A hash of the controls of the last wide gate that had this target.
    unsigned int controls
    # The other qubit, plus 1, of its last SWAP and of its last run that was not trivial.
    int swapped, partner
    bint is_uncovered


cdef struct Link:
    Turn[2] before
    Pair gate


cdef struct OpenRun:
    # Consecutive gates on one pair of qubits, which are held back as more may join them.
    int[2] qubits
    int length, next_free
    Link[LONGEST_RUN] links


cdef Pair product_of(const Link* links, int count) noexcept nogil:
    """The product of the links, without the turns before the first."""
    cdef Pair product = links[0].gate, gate
    cdef int k
    for k in range(1, count):
        gate = links[k].gate
        precede(&gate, 0, &links[k].before[0])
        precede(&gate, 1, &links[k].before[1])
        follow(&product, &gate)
    return product


@cython.final
cdef class Simplifier:
    cdef Gates out
    cdef Qubit* qubits
    cdef OpenRun* runs
    cdef size_t run_count, run_room
    cdef int free_run
    cdef int* pins
    cdef char* wanted
    cdef bint may_relabel, rigid, may_cancel, has_relabelled
    # Whether the run that was written last came to nothing.
    cdef bint is_trivial

    def __cinit__(self, int width, bint from_zero, bint may_relabel):
        cdef int qubit
        self.out, self.may_relabel, self.free_run = Gates(width), may_relabel, NO_RUN
        self.rigid = not may_relabel
        self.qubits = <Qubit*>calloc(width, sizeof(Qubit))
        self.pins = <int*>calloc(width, sizeof(int))
        self.wanted = <char*>calloc(width, 1)
        if self.qubits == NULL or self.pins == NULL or self.wanted == NULL:
            raise MemoryError()
        for qubit in range(width):
            self.qubits[qubit] = Qubit(
                Wire(identity(), qubit, from_zero, 0), NO_RUN, identity(), 0, 0, 0, False
            )

    def __dealloc__(self):
        free(self.qubits)
        free(self.runs)
        free(self.pins)
        free(self.wanted)

    cdef int rebase(self, Wire* wire, const Turn* basis) except -1 nogil:
        """Write the turn that leaves `basis` as the wire's frame."""
        cdef Turn turn = adjoint(basis)
        turn = times(&turn, &wire.frame)
        if not is_identity(&turn):
            memcpy(self.out.add(TURN, MATRIX, &wire.index, 1, 4), turn.m, sizeof(Turn))
        wire.frame, wire.fresh, wire.slack = basis[0], False, 0
        return 0

    cdef int flush(self, int qubit) except -1 nogil:
        """Write all that is held back for a qubit, and return its wire."""
        cdef Turn plain = identity()
        self.close(qubit)
        self.rebase(&self.qubits[qubit].wire, &plain)
        return self.qubits[qubit].wire.index

    cdef void turn(self, int qubit, const Turn* gate) noexcept nogil:
        cdef Qubit* state = &self.qubits[qubit]
        cdef Turn* target = &state.wire.frame if state.run == NO_RUN else &state.pending
        target[0] = times(gate, target)
        state.wire.slack += ROUNDING
        if state.wire.slack > SNAPPING_FROM:
            snap(target, state.wire.slack)

    cdef int extend(self, int first, int second, Pair* gate) except -1 nogil:
        """Add a gate to the run on its two qubits, opening one if need be."""
        cdef int index = self.qubits[first].run, side
        if index == NO_RUN or index != self.qubits[second].run or (
            self.runs[index].length == LONGEST_RUN
        ):
            self.may_cancel |= index != NO_RUN and index == self.qubits[second].run
            self.close(first)
            self.close(second)
            self.may_cancel |= (
                (self.qubits[first].is_uncovered or self.qubits[second].is_uncovered)
                and self.qubits[first].partner == second + 1
                and self.qubits[second].partner == first + 1
            )
            if self.free_run == NO_RUN:
                grow(&self.runs, &self.run_room, self.run_count + 1, sizeof(OpenRun))
                index = self.run_count
                self.run_count += 1
            else:
                index, self.free_run = self.free_run, self.runs[self.free_run].next_free
            self.runs[index].qubits[0], self.runs[index].qubits[1] = first, second
            self.runs[index].length = 0
            self.qubits[first].run = self.qubits[second].run = index
        cdef OpenRun* run = &self.runs[index]
        if run.qubits[0] != first:
            swap_sides(gate)
        run.links[run.length].gate = gate[0]
        for side in range(2):
            run.links[run.length].before[side] = self.qubits[run.qubits[side]].pending
            self.qubits[run.qubits[side]].pending = identity()
        run.length += 1
        return 0

    cdef int close(self, int qubit) except -1 nogil:
        """Write the qubit's open run, if it has one."""
        cdef int index = self.qubits[qubit].run, side
        cdef Qubit* state
        if index == NO_RUN:
            return 0
        cdef OpenRun* run = &self.runs[index]
        if not self.write_phase(run, 0, run.length) and (
            self.is_local_block(run) or not self.write_parts(run)
        ):
            self.write_block(run, 0, run.length)
        for side in range(2):
            state = &self.qubits[run.qubits[side]]
            state.wire.frame = times(&state.pending, &state.wire.frame)
            state.wire.slack += 2 * run.length * ROUNDING
            if state.wire.slack > SNAPPING_FROM:
                snap(&state.wire.frame, state.wire.slack)
            state.pending, state.run = identity(), NO_RUN
            state.is_uncovered = self.is_trivial
            if not self.is_trivial:
                state.partner = run.qubits[1 - side] + 1
        run.next_free, self.free_run = self.free_run, index
        return 0

    cdef bint is_local_block(self, const OpenRun* run) noexcept nogil:
        """Whether the run is two plain gates on neighbours, which would only be fused again."""
        cdef int gap = self.qubits[run.qubits[0]].wire.index - self.qubits[run.qubits[1]].wire.index
        return run.length == 2 and gap * gap == 1 and (
            control_side(&run.links[0].gate) >= 0 and control_side(&run.links[1].gate) >= 0
        )

    cdef int classify(
        self, const Link* links, int count, const Turn* frames, Form* form
    ) noexcept nogil:
        """1 if the links are a controlled phase, 2 if they are one and then a SWAP, else 0."""
        cdef Pair product = product_of(links, count)
        if find_form(&product, frames, form):
            return 1
        swap_outputs(&product)
        return 2 if not self.rigid and find_form(&product, frames, form) else 0

    cdef int write_phase(self, const OpenRun* run, int start, int stop) except -1 nogil:
        """Write some links as a controlled phase, and return whether they are one."""
        cdef Wire* wires[2]
        cdef Turn[2] frames
        cdef Turn undo
        cdef Form form
        cdef int[2] pins
        cdef int side
        for side in range(2):
            wires[side] = &self.qubits[run.qubits[side]].wire
            frames[side] = times(&run.links[start].before[side], &wires[side].frame)
        cdef int shape = self.classify(&run.links[start], stop - start, frames, &form)
        if not shape:
            return False
        self.is_trivial = stop > start + 1 and shape == 1 and abs2(form.phase - 1) < NEARLY_NONE
        # A fresh wire that keeps its frame is 0 in this basis, so the phase never fires.
        cdef bint fires = not is_negligible(form.phase - 1) and not (
            (wires[0].fresh and form.kept[0]) or (wires[1].fresh and form.kept[1])
        )
        for side in range(2):
            pins[side] = wires[side].index
            wires[side].frame = frames[side]
            if not form.kept[side] and fires:
                self.rebase(wires[side], &form.basis[side])
            elif not form.kept[side]:
                undo = adjoint(&form.basis[side])
                undo = times(&undo, &frames[side])
                form.after[side] = times(&form.after[side], &undo)
            wires[side].frame = form.after[side]
        if fires:
            self.out.add(PHASE, MATRIX, pins, 2, 1)[0] = form.phase
        if shape == 2:
            wires[0][0], wires[1][0] = wires[1][0], wires[0][0]
            self.has_relabelled = True
        return True

    cdef int write_parts(self, const OpenRun* run) except -1 nogil:
        """Write a run as its longest simple parts, and return whether they are few enough."""
        cdef int[LONGEST_RUN + 1] stops
        cdef Turn[2] plain = [identity(), identity()]
        cdef Form form
        cdef int parts = 0, phases = 0, start, stop
        stops[0] = 0
        while stops[parts] < run.length:
            start, stop = stops[parts], run.length - 1 if parts == 0 else run.length
            while stop > start:
                if stop == start + 1 and control_side(&run.links[start].gate) >= 0:
                    form.phase = -1  # It is a phase, and which one does not matter here.
                    break
                if self.classify(&run.links[start], stop - start, plain, &form):
                    break
                stop -= 1
            if stop == start:
                return False
            if not is_negligible(form.phase - 1):
                phases += 1
            if phases > MOST_PARTS:
                return False
            parts += 1
            stops[parts] = stop
        for start in range(parts):
            if not self.write_phase(run, stops[start], stops[start + 1]):
                self.write_block(run, stops[start], stops[start + 1])
        return True

    cdef int write_block(self, const OpenRun* run, int start, int stop) except -1 nogil:
        """Write some links as one matrix. A SWAP with a slight error in it still relabels."""
        cdef Pair product = product_of(&run.links[start], stop - start)
        cdef int[2] pins
        cdef Wire* wire
        cdef int side
        self.is_trivial = stop > start + 1 and is_nearly_local(&product)
        for side in range(2):
            wire = &self.qubits[run.qubits[side]].wire
            precede(&product, side, &run.links[start].before[side])
            precede(&product, side, &wire.frame)
            wire.frame, wire.fresh, wire.slack, pins[side] = identity(), False, 0, wire.index
        swap_outputs(&product)
        if not self.rigid and is_nearly_local(&product):
            for side in range(2):
                self.qubits[run.qubits[side]].wire.index = pins[1 - side]
            self.has_relabelled = True
        else:
            swap_outputs(&product)
        memcpy(self.out.add(PAIR, MATRIX, pins, 2, 16), product.m, sizeof(Pair))
        return 0

    cdef int diagonalise(self, int qubit, const Turn* matrix) except -1 nogil:
        """Give the qubit a frame in which a normal `matrix` is diagonal, and return its wire."""
        cdef Wire* wire = &self.qubits[qubit].wire
        cdef Turn basis
        self.close(qubit)
        if not eigenbasis(matrix, &wire.frame, &basis):
            self.rebase(wire, &basis)
        wire.fresh = False
        return wire.index

    cdef int probe(self, const Op* op, const int* qubits, const Turn* factors) except -1 nogil:
        cdef int k
        for k in range(op.count):
            self.pins[k] = self.diagonalise(qubits[k], &factors[k])
        cdef Turn* written = <Turn*>self.out.add(
            PROBE, probe_of(op), self.pins, op.count, 4 * op.count
        )
        for k in range(op.count):
            written[k] = seen_from(&self.qubits[qubits[k]].wire.frame, &factors[k])
            written[k].m[1] = written[k].m[2] = 0
        return 0

    cdef int multi_controlled(
        self, const int* controls, int count, int target, const Turn* gate
    ) except -1 nogil:
        """Write I + projectors ⊗ (gate − I), without the controls whose value is known."""
        cdef Wire* wire
        cdef Pair pair
        cdef unsigned int signature = 0
        cdef int k, live = 0
        for k in range(count):
            self.close(controls[k])
            wire = &self.qubits[controls[k]].wire
            if wire.fresh and is_negligible(wire.frame.m[2]):
                return 0
            if not (wire.fresh and is_negligible(wire.frame.m[0])):
                self.pins[live] = controls[k]
                live += 1
        if live == 0:
            self.turn(target, gate)
            return 0
        if live == 1:
            pair = controlled_pair(gate)
            return self.extend(self.pins[0], target, &pair)
        for k in range(count):
            signature += (controls[k] + 1) * (controls[k] + 7)
        self.may_cancel |= self.qubits[target].controls == signature
        self.qubits[target].controls = signature

        for k in range(live):
            wire = &self.qubits[self.pins[k]].wire
            # A frame that only flips the bit can stay: the control then fires on 0.
            self.wanted[k] = not is_negligible(wire.frame.m[0])
            if self.wanted[k] and not is_negligible(wire.frame.m[2]):
                self.flush(self.pins[k])
            self.pins[k] = wire.index
        self.pins[live] = self.diagonalise(target, gate)
        cdef Turn diagonal = seen_from(&self.qubits[target].wire.frame, gate)
        cdef cplx* values = self.out.add(SUM, MATRIX, self.pins, live + 1, 4 * (live + 1))
        for k in range(live + 1):
            values[4 * k] = values[4 * k + 1] = 1
            values[4 * k + 2] = 1 - self.wanted[k] if k < live else diagonal.m[0] - 1
            values[4 * k + 3] = self.wanted[k] if k < live else diagonal.m[3] - 1
        return 0

    cdef int swap(self, int first, int second) except -1 nogil:
        self.may_cancel |= self.qubits[first].swapped == second + 1
        self.qubits[first].swapped, self.qubits[second].swapped = second + 1, first + 1
        self.has_relabelled = True
        self.close(first)
        self.close(second)
        self.qubits[first].wire, self.qubits[second].wire = (
            self.qubits[second].wire, self.qubits[first].wire
        )
        return 0

    cdef int take(self, Gates gates, const Op* op) except -1 nogil:
        cdef const int* pins = gates.pins + op.first_pin
        cdef Turn gate
        cdef Pair pair
        cdef int k
        if op.kind == SWAP and not self.rigid:
            self.swap(pins[0], pins[1])
        elif op.kind == PAIR or op.kind == SWAP or (op.kind == GATE and op.count == 2):
            pair = pair_of(gates, op)
            self.extend(pins[0], pins[1], &pair)
        elif op.kind == GATE:
            gate = turn_of(gates, op)
            if op.count == 1:
                for k in range(angle_count(formula_of(op))):
                    self.qubits[pins[0]].wire.slack += ROUNDING * min(
                        fabs(gates.values[op.first_value + k].real), LARGEST_ANGLE
                    )
                self.turn(pins[0], &gate)
            else:
                self.multi_controlled(pins, op.count - 1, pins[op.count - 1], &gate)
        elif op.kind == PROBE:
            self.probe(op, pins, <const Turn*>(gates.values + op.first_value))
        elif op.kind == BLOCK or op.kind == FENCE:
            if op.kind == FENCE and has_flag(op, TOTAL):
                for k in range(gates.width):
                    self.close(k)
            for k in range(op.count):
                self.pins[k] = self.flush(pins[k])
            self.out.add(op.kind, op.tag, self.pins, op.count, 0)
            if op.kind == FENCE:
                self.rigid = has_flag(op, RIGID) or not self.may_relabel
        return 0


def simplify(Gates gates not None, bint from_zero=True, bint may_relabel=True):
    """Return the gates in normal form, the wire that each qubit ends on, and two flags: whether
    some gates may cancel, and whether a SWAP has relabelled wires.

    `from_zero` lets the pass assume the input |0…0⟩; `may_relabel` lets it move SWAPs into that
    list. With both off, the operator stays the same.
    """
    cdef Simplifier simplifier = Simplifier(gates.width, from_zero, may_relabel)
    cdef size_t index
    cdef int qubit
    with nogil:
        for index in range(gates.size):
            simplifier.take(gates, &gates.ops[index])
        for qubit in range(gates.width):
            simplifier.flush(qubit)
    ends = [simplifier.qubits[qubit].wire.index for qubit in range(gates.width)]
    return simplifier.out, ends, simplifier.may_cancel, simplifier.has_relabelled

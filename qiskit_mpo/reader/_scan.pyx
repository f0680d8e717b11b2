"""Write gates into flat arrays, with a fast loop for the standard gates of a circuit."""

from libc.math cimport isfinite, sqrt
from libc.stdlib cimport calloc, free

from qiskit_mpo.runtime._arrays cimport abs2, conj, cplx, grow
from qiskit_mpo.runtime._views cimport complexes

from ._formulas cimport FIXED, MATRIX, SCALAR, angle_count
from ._gates cimport (
    BLOCK, FENCE, GATE, LOCAL, PAIR, RIGID, STEP_SHIFT, SWAP, TOTAL, Gates, fence_tag,
)

from qiskit.circuit import Measure, Parameter, ParameterExpression

from qiskit_mpo.errors import InputError

from ._formulas import STANDARD

cdef dict standard = STANDARD
# Every measurement without a label is this one object.
cdef object PLAIN_MEASURE = Measure()

cdef enum:
    USED = 1
    WATCHED = 2


def real_angle(value, name):
    """`value` as a finite float, or an error that names the gate."""
    if type(value) is float and isfinite(<double>value):
        return value
    try:
        number = complex(value)
    except (TypeError, ValueError, ArithmeticError, RuntimeError):
        number = complex("nan")
    if not isfinite(number.real) or not abs(number.imag) < 1e-14:
        raise InputError(f"'{name}' has the angle {value}. Angles must be finite real numbers.")
    return number.real


def distance_from_isometry(matrix):
    """The norm of a triangle of M†M − I, without NumPy's cost for each call. For small matrices."""
    cdef int rows = matrix.shape[0], cols = matrix.shape[1], row, left, right
    cdef const cplx* entries = complexes(matrix, rows * cols, False)
    cdef double total = 0
    cdef cplx entry
    for left in range(cols):
        for right in range(left + 1):
            entry = -1 if left == right else 0
            for row in range(rows):
                entry += conj(entries[row * cols + left]) * entries[row * cols + right]
            total += abs2(entry)
    return sqrt(total)


cdef class Scanner:
    """Collects `gates` and `steps` on `qubits` qubits, to which spare ones can be added.

    `slots` lists (position, expression, gate name) for the angles that are not numbers yet.
    Before a gate acts on a watched qubit, `on_watched(qubit)` is called.
    While `inverted` is set, the inverse of each gate is written.
    """

    cdef readonly Gates gates
    cdef readonly list slots, steps, measured_qubits, measured_clbits
    # The jumps that enclose what is being read. Under one, no wire may be relabelled.
    cdef public int depth
    cdef public object on_watched
    # Where a global phase goes. It must be a qubit of the control-flow block being read.
    cdef public int anchor
    cdef public bint inverted
    cdef int qubits
    cdef char* marks
    cdef int* pins
    cdef size_t pin_room

    def __cinit__(self, int qubits):
        self.qubits = max(qubits, 1)
        self.gates, self.slots, self.steps = Gates(self.qubits), [], []
        self.measured_qubits, self.measured_clbits = [], []
        self.marks = <char*>calloc(self.qubits, 1)
        if self.marks == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.marks)
        free(self.pins)

    cdef inline int check(self, int qubit) except -1:
        if not 0 <= qubit < self.gates.width:
            raise IndexError(f"There is no qubit {qubit}.")
        return qubit

    def watch(self, int qubit, bint watched):
        if self.check(qubit) < self.qubits:
            self.marks[qubit] = (self.marks[qubit] & USED) | (WATCHED if watched else 0)

    def is_fresh(self, int qubit):
        """Whether the qubit is known to be in |0⟩."""
        return self.check(qubit) < self.qubits and not self.marks[qubit] & USED

    def mark_fresh(self, int qubit, bint fresh):
        if self.check(qubit) < self.qubits:
            self.marks[qubit] = (self.marks[qubit] & WATCHED) | (0 if fresh else USED)

    def add_qubit(self):
        self.gates.width += 1
        return self.gates.width - 1

    cdef int load(self, qubits, bint touching) except -1:
        """Put `qubits` into `pins`."""
        cdef int qubit, count = 0
        if touching:
            for qubit in qubits:
                if self.check(qubit) < self.qubits:
                    if self.marks[qubit] & WATCHED:
                        self.on_watched(qubit)
                    self.marks[qubit] |= USED
        grow(&self.pins, &self.pin_room, len(qubits) + 1, sizeof(int))
        for qubit in qubits:
            self.pins[count] = self.check(qubit)
            count += 1
        if count > 1 and len(set(qubits)) < count:
            raise InputError(f"An instruction names a qubit twice: {list(qubits)}.")
        return count

    cdef inline cplx* add(self, int kind, int formula, int count, size_t values) except NULL:
        cdef cplx* room = self.gates.add(kind, formula, self.pins, count, values)
        self.gates.ops[self.gates.size - 1].inverted = self.inverted
        return room

    cdef int write(self, int kind, int formula, int count, params, name) except -1:
        if len(params) != angle_count(formula):
            raise InputError(f"'{name}' takes {angle_count(formula)} angles, not {len(params)}.")
        cdef cplx* values = self.add(kind, formula, count, len(params))
        cdef double angle
        for value in params:
            if type(value) is float and isfinite(<double>value):
                angle = value
            elif isinstance(value, Parameter) or (
                isinstance(value, ParameterExpression) and value.parameters
            ):
                self.slots.append((values - self.gates.values, value, name))
                angle = 0
            else:
                angle = real_angle(value, name)
            values[0] = angle
            values += 1
        return 0

    def add_standard(self, str name, params, qubits, bint touching=True):
        """Add a gate of `STANDARD`; surplus leading qubits are controls. Returns whether it could.

        With `touching` off, a watched qubit is not reported: the gate commutes with reading it.
        """
        cdef int kind, formula, count
        if name not in standard:
            return False
        kind, formula = standard[name]
        if not qubits or (kind != GATE and len(qubits) != 2):
            return False
        count = self.load(qubits, touching)
        self.write(kind, formula, count, params, name)
        return True

    def add_phase(self, angle, controls):
        """Multiply by e^(i · angle) where all `controls` are 1."""
        if controls:
            self.add_standard("p", (angle,), controls, False)
        else:
            self.write(GATE, SCALAR, self.load((self.anchor,), False), (angle,), "global_phase")

    def add_matrix(self, matrix, qubits):
        """Add a 4×4 matrix on two qubits, or a 2×2 one on the last qubit under the others."""
        cdef int size = len(matrix), count = self.load(qubits, True), k
        if not ((size == 2 and count > 0) or (size == 4 and count == 2)):
            raise ValueError("The matrix does not fit the qubits.")
        cdef const cplx* entries = complexes(matrix, size * size, False)
        cdef cplx* values = self.add(GATE if size == 2 else PAIR, MATRIX, count, size * size)
        for k in range(size * size):
            values[k] = entries[k]

    def add_block(self, int index, qubits):
        cdef int count = self.load(qubits, True)
        self.gates.add(BLOCK, index, self.pins, count, 0)

    cdef int add_fence(self, step, int flags, int count) except -1:
        if len(self.steps) >> (31 - STEP_SHIFT):
            raise MemoryError("The circuit has too many steps.")
        if self.depth > 0:
            flags |= RIGID
        self.gates.add(FENCE, fence_tag(len(self.steps), flags), self.pins, count, 0)
        self.steps.append(step)
        return 0

    def add_step(self, step, qubits, bint total, bint local):
        cdef int flags = (TOTAL if total else 0) | (LOCAL if local else 0)
        self.add_fence(step, flags, self.load(qubits, False))

    cdef int add_errors(self, key, int count, errors) except -1:
        """Add the channels of the gate whose qubits are in `pins`."""
        cdef int[4] qubits
        cdef int k
        for k in range(count):
            qubits[k] = self.pins[k]
        for channel, positions in errors[key, tuple([qubits[k] for k in range(count)])]:
            if len(positions) > count or not 0 <= min(positions) <= max(positions) < count:
                raise ValueError("An error acts outside its gate.")
            for k in range(len(positions)):
                self.pins[k] = qubits[<int>positions[k]]
            self.add_fence(channel, LOCAL, len(positions))
        return 0

    def scan(self, instructions, scope, bint lists_measurements, bint until_symbolic, noise):
        """Add standard gates from the iterator `instructions`, and return the first other one.

        Returns None at the end. `scope` maps its bits to ours. If it `lists_measurements`,
        they go to `measured_qubits` and `measured_clbits`, and their qubits are watched. With
        `until_symbolic`, a gate with a free parameter is returned too. A gate whose label or name
        is among the `keys` of `noise`, which may be None, gets its `errors`.
        """
        cdef dict index = scope.qubits
        clbits = scope.clbits
        cdef int kind, formula, count, qubit, earlier
        cdef tuple entry
        keys, errors = ((), None) if noise is None else (noise.keys, noise.errors)
        for instruction in instructions:
            if not instruction.is_standard_gate():
                if not lists_measurements or instruction.name != "measure" or (
                    instruction.operation is not PLAIN_MEASURE
                ):
                    return instruction
                place, clbit = index[instruction.qubits[0]], clbits[instruction.clbits[0]]
                if self.check(place) < self.qubits:
                    self.marks[<int>place] |= WATCHED
                self.measured_qubits.append(place)
                self.measured_clbits.append(clbit)
                continue
            name = instruction.name
            entry = standard.get(name)
            if entry is None or (until_symbolic and instruction.is_parameterized()):
                return instruction
            kind, formula = entry
            grow(&self.pins, &self.pin_room, 4, sizeof(int))
            count = 0
            for bit in <tuple?>instruction.qubits:
                qubit = self.check(index[bit])
                if count == 4 or qubit >= self.qubits or self.marks[qubit] & WATCHED:
                    return instruction
                for earlier in range(count):
                    if qubit == self.pins[earlier]:
                        return instruction
                self.marks[qubit] |= USED
                self.pins[count] = qubit
                count += 1
            if count == 0 or (kind != GATE and count != 2):
                return instruction
            if formula >= FIXED or kind == SWAP:
                self.add(kind, formula, count, 0)
            else:
                self.write(kind, formula, count, instruction.params, name)
            if errors is not None:
                name = instruction.label or name
                if name in keys:
                    self.add_errors(name, count, errors)
        return None

"""Write the program for what each shot has of its own: its Pauli F, and its clbits."""

cimport cython
from libc.stdlib cimport calloc, free

from ._frames cimport CLEAR, NO_ROW, NOT, XOR, Frames
from qiskit_mpo.methods.clifford._tableau cimport Tableau, X, Y, Z, letter_at

from qiskit_mpo.methods.clifford._lowering import unfit


@cython.final
cdef class Record:
    """`clbits` lists their rows of the `frames`. Under a condition, `mask` is its row.

    Once `only_bits` is set, nothing but the X of F is still read.
    """

    def __cinit__(self, Tableau tableau not None, Frames frames not None):
        cdef int wire
        self.tableau, self.frames, self.mask = tableau, frames, NO_ROW
        self.clbits, self.channels = [], {}
        self.wires = <Rows*>calloc(tableau.width, sizeof(Rows))
        self.listed = <int*>calloc(2 * tableau.width, sizeof(int))
        if self.wires == NULL or self.listed == NULL:
            raise MemoryError()
        for wire in range(tableau.width):
            self.wires[wire].rows = [frames.new_rows(1), frames.new_rows(1)]
            self.wires[wire].masks = [1, 2]
        self.condition = frames.new_rows(1)

    def __dealloc__(self):
        free(self.wires)
        free(self.listed)

    cdef int clbit_row(self, int clbit) except -1:
        if not 0 <= clbit < len(self.clbits):
            raise IndexError(f"There is no clbit {clbit}.")
        return self.clbits[clbit]

    cdef int row(self, int index, int letter) except -1:
        """The row that says whether F has X, or Z, on a wire."""
        cdef Rows* wire = &self.wires[index]
        cdef int side, kept
        for side in range(2):
            if wire.masks[side] == 3:
                kept = wire.masks[1 - side] - 1
                self.frames.add(XOR, wire.rows[1 - kept], wire.rows[kept])
                wire.masks[side] = 2 - kept
        return wire.rows[wire.masks[letter - 1] - 1]

    cdef int spread(self, int source, int qubit, int letter) except -1:
        """Where the row `source` is 1, let F gain what X or Z on a qubit of the core is outside."""
        cdef int wire, side, words = self.tableau.words
        if self.frames.is_zero[source]:
            return 0
        for wire in range(self.tableau.width):
            for side in range(X, (X if self.only_bits else Z) + 1):
                if letter_at(self.tableau.image(wire, Y - side), qubit, words) & (Y - letter):
                    self.frames.add(XOR, self.row(wire, side), source)
        return 0

    cdef int cz(self, int first, int second) except -1:
        self.frames.add(XOR, self.row(first, Z), self.row(second, X))
        self.frames.add(XOR, self.row(second, Z), self.row(first, X))
        return 0

    cdef void quarter(self, int wire, int axis) noexcept:
        """A quarter turn about X or Z only changes how the rows are read."""
        self.wires[wire].masks[axis - 1] ^= self.wires[wire].masks[2 - axis]

    cdef int write(self, int wire, bint value, int clbit, flips) except -1:
        cdef int row = self.clbit_row(clbit)
        self.frames.add(CLEAR, row, 0)
        self.frames.add(XOR, row, self.row(wire, X))
        if value:
            self.frames.add(NOT, row, 0)
        return self.frames.add_misreading(row, flips[0], flips[1])

    cdef int noise(self, channel, const int* pins, int count) except -1:
        """The channel is a mixture of Paulis."""
        cdef int k
        errors, chance, _ = channel.paulis
        if not errors:
            return 0
        if channel not in self.channels:
            self.channels[channel] = self.frames.new_channel(errors, chance)
        for k in range(count):
            self.listed[2 * k], self.listed[2 * k + 1] = self.row(pins[k], X), self.row(pins[k], Z)
        self.frames.add_noise(self.channels[channel], self.listed, 2 * count, self.mask)
        return 0

    def copied(self, rows):
        """New rows, which keep what these hold now."""
        cdef int first = self.frames.new_rows(len(rows)), place, row
        for place, row in enumerate(rows, first):
            if not 0 <= row < first:
                raise IndexError("There is no such row.")
            self.frames.add(XOR, place, row)
        return list(range(first, first + len(rows)))

    def add_clbits(self, unsigned int count):
        cdef int first = self.frames.new_rows(count)
        self.clbits += range(first, first + count)

    def add_misreading(self, int clbit, double zero, double one):
        if self.mask != NO_ROW:
            raise unfit("a readout error under a condition")
        self.frames.add_misreading(self.clbit_row(clbit), zero, one)

    def only_if(self, clbits, bint inverted):
        """From here on, act only where the parity of the clbits is 1, or if `inverted` 0."""
        self.mask = self.condition
        self.frames.add(CLEAR, self.mask, 0)
        for clbit in clbits:
            self.frames.add(XOR, self.mask, self.clbit_row(clbit))
        if inverted:
            self.frames.add(NOT, self.mask, 0)

    def always(self):
        self.mask = NO_ROW

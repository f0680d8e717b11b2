"""What happens to the active qubits: Pauli rotations, which become an ordinary list of gates.

A qubit gets a new site each time that it becomes active.
"""

cimport cython
from libc.math cimport M_PI, cos, sin
from libc.stdlib cimport free
from libc.string cimport memcpy

from qiskit_mpo.runtime._arrays cimport cplx, grow, make

from qiskit_mpo.reader._formulas cimport MATRIX
from qiskit_mpo.reader._gates cimport FENCE, GATE, Gates, fence_tag
from qiskit_mpo.methods.clifford._tableau cimport X, Y, Z

cdef cplx[4][4] PAULIS = [
    [1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, make(0, -1), make(0, 1), 0],
]


cdef int write_turn(Gates gates, int site, int letter, double angle) except -1:
    cdef cplx* matrix = gates.add(GATE, MATRIX, &site, 1, 4)
    cdef double along = cos(angle / 2), across = sin(angle / 2)
    cdef int k
    for k in range(4):
        matrix[k] = along * PAULIS[0][k] + make(0, -across) * PAULIS[letter][k]
    return 0


cdef int write_star(Gates gates, int hub, const int* letters, int count, controls) except -1:
    """The letters beside the hub's, and Z on the sites `controls`, all controlled by the hub."""
    cdef int[2] pins = [hub, 0]
    cdef int k
    for k in range(count):
        pins[1] = letters[k] >> 2
        if pins[1] != hub:
            memcpy(gates.add(GATE, MATRIX, pins, 2, 4), PAULIS[letters[k] & 3], 4 * sizeof(cplx))
    for site in controls:
        pins[1] = site
        if not 0 <= pins[1] < gates.width or pins[1] == hub:
            raise IndexError("There is no such site.")
        memcpy(gates.add(GATE, MATRIX, pins, 2, 4), PAULIS[Z], 4 * sizeof(cplx))
    return 0


cdef int write_rotation(
    Gates gates, const int* letters, int count, double angle, controls
) except -1:
    """A turn between two stars. The chain's compiler fuses them into one MPO of rank 2."""
    cdef int k, chosen = letters[0]
    for k in range(count):
        if letters[k] & X:
            chosen = letters[k]
    cdef int hub = chosen >> 2
    if not chosen & X:
        write_turn(gates, hub, Y, M_PI / 2)
    write_star(gates, hub, letters, count, controls)
    write_turn(gates, hub, chosen & 3 if chosen & X else X, angle)
    write_star(gates, hub, letters, count, controls)
    if not chosen & X:
        write_turn(gates, hub, Y, -M_PI / 2)
    return 0


@cython.final
cdef class Core:
    """`retired` lists the measured sites in turn. `entangling` counts the moves on several."""

    def __cinit__(self):
        self.retired = []

    def __dealloc__(self):
        free(self.moves)
        free(self.letters)

    def __len__(self):
        return self.size

    cdef int new_site(self) noexcept:
        self.sites += 1
        self.active += 1
        self.most_active = max(self.most_active, self.active)
        return self.sites - 1

    cdef int add(self, int kind, const int* letters, int count, double angle, int sign) except -1:
        grow(&self.moves, &self.move_room, self.size + 1, sizeof(Move))
        grow(&self.letters, &self.letter_room, self.letter_count + count, sizeof(int))
        memcpy(self.letters + self.letter_count, letters, count * sizeof(int))
        self.moves[self.size] = Move(kind, count, sign, self.letter_count, angle)
        self.size += 1
        self.letter_count += count
        if count > 1:
            self.entangling += 1
        if kind == RETIREMENT:
            self.active -= 1
            self.retired.append(letters[0] >> 2)
        return 0

    def copy(self):
        cdef Core twin = Core()
        grow(&twin.moves, &twin.move_room, self.size + 1, sizeof(Move))
        grow(&twin.letters, &twin.letter_room, self.letter_count + 1, sizeof(int))
        if self.size:
            memcpy(twin.moves, self.moves, self.size * sizeof(Move))
            memcpy(twin.letters, self.letters, self.letter_count * sizeof(int))
        twin.size, twin.letter_count = self.size, self.letter_count
        twin.sites, twin.active, twin.most_active = self.sites, self.active, self.most_active
        twin.entangling, twin.retired = self.entangling, list(self.retired)
        return twin

    def spans(self, controls):
        """The first and the last site of each move on several. `controls` is as for `gates`."""
        cdef size_t index
        cdef Move* move
        cdef int k, low, high
        found = []
        for index in range(self.size):
            move, low, high = &self.moves[index], self.sites, 0
            for k in range(move.count):
                low = min(low, self.letters[move.first + k] >> 2)
                high = max(high, self.letters[move.first + k] >> 2)
            for k in controls[move.sign] if move.sign >= 0 else ():
                low, high = min(low, k), max(high, k)
            if low < high:
                found.append((low, high))
        return found

    def gates(self, flips, controls, int collapses):
        """Sign k is − if `flips[k]`, and flips again with each retired site of `controls[k]`.

        The first `collapses` retirements get a fence each.
        """
        cdef Gates gates = Gates(max(self.sites, 1))
        cdef const int* letters
        cdef size_t index
        cdef Move* move
        cdef int site, fences = 0
        for index in range(self.size):
            move = &self.moves[index]
            letters = self.letters + move.first
            site = letters[0] >> 2
            if move.kind == STAR:
                write_star(gates, site, letters, move.count, ())
                write_turn(gates, site, Z, -M_PI / 2)
            elif move.kind == ROTATION and move.sign < 0:
                write_rotation(gates, letters, move.count, move.angle, ())
            elif move.kind == ROTATION:
                write_rotation(
                    gates, letters, move.count, -move.angle if flips[move.sign] else move.angle,
                    controls[move.sign],
                )
            elif fences < collapses:
                gates.add(FENCE, fence_tag(fences, 0), &site, 1, 0)
                fences += 1
        return gates

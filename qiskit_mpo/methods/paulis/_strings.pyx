"""Sums of Pauli strings, indexed by wire so that a gate meets only the strings that it changes.

Each string is kept twice: as a row of two bits for each wire, and as one bit in each of the
columns, which have 64 strings to a word. Equal strings may stand side by side. They are added up
by the next gate that mixes them with others.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcmp, memcpy, memmove, memset

from qiskit_mpo.runtime._arrays cimport grow, lowest_bit
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._random cimport random_bits
from qiskit_mpo.runtime._tuning cimport DROPPED_STRINGS, note
from qiskit_mpo.runtime._views cimport reals, short_integers

import numpy as np

cdef enum:
    NONE = -1
    MOST_STRINGS = 1 << 29
    # The nanoseconds for a word of a column, and for a string that a map changes.
    PER_WORD = 4
    PER_STRING = 35
    # And for fresh memory beyond the cache, with the copying of strings into it.
    PER_NEW_BYTE = 2

# What is left of a sum of this many times its size is rounding.
cdef double ROUNDING = 1e-15
# Once the strings take this much, they take twice as long, and in the end three times.
cdef double CACHE_BYTES = 8e6


cdef int resize(void* array, size_t size) except -1 nogil:
    cdef void* larger = realloc((<void**>array)[0], size)
    if larger == NULL:
        with gil:
            raise MemoryError()
    (<void**>array)[0] = larger
    return 0


cdef inline bint changes(const Map* map, int digit) noexcept nogil:
    cdef int at = map.starts[digit]
    return map.starts[digit + 1] != at + 1 or map.targets[at] != digit or map.factors[at] != 1


cdef inline int digit_of(const uint64_t* row, const Map* map) noexcept nogil:
    cdef int digit = 0, k
    for k in range(map.count):
        digit |= ((row[map.wires[k] >> 5] >> (2 * (map.wires[k] & 31))) & 3) << (2 * k)
    return digit


@cython.final
@cython.no_gc_clear
cdef class Strings:
    """`count` weighted strings on `width` wires, each of which belongs to one of the owners.

    A weight under the `cutoff` is dropped, for as long as all that its owner has dropped stays
    under 1. `most_dropped` is the largest of those totals.
    """

    def __cinit__(self, int width, int owner_count, Guard guard not None):
        cdef int k
        if width < 1 or owner_count < 1:
            raise ValueError("Strings need a wire and an owner.")
        self.guard, self.width, self.owner_count = guard, width, owner_count
        self.words = (width + 31) // 32
        self.keys = <uint64_t*>calloc(4 * width, sizeof(uint64_t))
        self.dropped = <double*>calloc(owner_count, sizeof(double))
        if self.keys == NULL or self.dropped == NULL:
            raise MemoryError()
        # A hash is the sum of the keys of a string's letters, modulo 2.
        for k in range(width):
            self.keys[4 * k + 1], self.keys[4 * k + 2] = random_bits(0, k), random_bits(1, k)
            self.keys[4 * k + 3] = self.keys[4 * k + 1] ^ self.keys[4 * k + 2]
        self.make_room(64)

    def __dealloc__(self):
        if self.guard is not None:
            self.guard.hold(-<double>self.held)
        free(self.rows)
        free(self.columns)
        free(self.hashes)
        free(self.keys)
        free(self.weights)
        free(self.dropped)
        free(self.sums)
        free(self.owners)
        free(self.spare)
        free(self.reached)
        free(self.table)
        free(self.members)

    cdef int make_room(self, int room) except -1 nogil:
        """The last column marks the slots that are in use."""
        cdef size_t old = self.room // 64, new = room // 64, columns = 2 * self.width + 1, k
        cdef size_t size = <size_t>room * (8 * self.words + 68) + 8 * columns * new
        if size > CACHE_BYTES / 2:
            self.guard.count(PER_NEW_BYTE * <double>(size - self.held), 0)
        with gil:
            self.guard.require_output(
                size - self.held if room <= MOST_STRINGS else 2.0**80,
                f"A sum of more than {self.count} Pauli strings", "Raise the limit.",
            )
            self.guard.hold(size - self.held)
        self.held = size
        resize(&self.rows, 8 * <size_t>room * self.words)
        resize(&self.hashes, 8 * <size_t>room)
        resize(&self.weights, 8 * <size_t>room)
        resize(&self.owners, sizeof(int) * <size_t>room)
        resize(&self.spare, sizeof(int) * <size_t>room)
        resize(&self.members, sizeof(Member) * <size_t>room)
        resize(&self.columns, 8 * columns * new)
        for k in reversed(range(columns)):
            memmove(self.columns + k * new, self.columns + k * old, 8 * old)
            memset(self.columns + k * new + old, 0, 8 * (new - old))
        self.room = room
        return 0

    cdef int new_slot(self) except -1 nogil:
        """A slot that was used before still has its last string, in its row and in the columns."""
        cdef int slot = self.size
        if self.spare_count:
            self.spare_count -= 1
            slot = self.spare[self.spare_count]
        else:
            if slot == self.room:
                self.make_room(2 * self.room)
            memset(self.rows + <size_t>slot * self.words, 0, 8 * self.words)
            self.size += 1
        self.columns[2 * <size_t>self.width * (self.room >> 6) + (slot >> 6)] |= (
            <uint64_t>1 << (slot & 63)
        )
        self.count += 1
        return slot

    cdef void release(self, int slot) noexcept nogil:
        self.columns[2 * <size_t>self.width * (self.room >> 6) + (slot >> 6)] ^= (
            <uint64_t>1 << (slot & 63)
        )
        self.spare[self.spare_count], self.weights[slot] = slot, 0
        self.spare_count += 1
        self.count -= 1

    cdef int clone(self, int source) except -1 nogil:
        cdef int slot = self.new_slot(), k
        cdef uint64_t* row = self.rows + <size_t>slot * self.words
        cdef const uint64_t* given = self.rows + <size_t>source * self.words
        cdef size_t stride = self.room >> 6
        cdef uint64_t differs, bit = <uint64_t>1 << (slot & 63)
        for k in range(self.words):
            differs, row[k] = row[k] ^ given[k], given[k]
            while differs:
                self.columns[(64 * k + lowest_bit(differs)) * stride + (slot >> 6)] ^= bit
                differs &= differs - 1
        self.hashes[slot], self.owners[slot] = self.hashes[source], self.owners[source]
        return slot

    cdef void flip(self, int slot, const Map* map, int digit) noexcept nogil:
        """Add the bits of a digit to a string, modulo 2."""
        cdef uint64_t* row = self.rows + <size_t>slot * self.words
        cdef size_t stride = self.room >> 6, wire
        cdef uint64_t* column
        cdef uint64_t letter, key = 0
        cdef int k
        for k in range(map.count):
            letter, wire = (digit >> (2 * k)) & 3, map.wires[k]
            row[wire >> 5] ^= letter << (2 * (wire & 31))
            column = self.columns + 2 * wire * stride + (slot >> 6)
            column[0] ^= (letter & 1) << (slot & 63)
            column[stride] ^= (letter >> 1) << (slot & 63)
            key ^= self.keys[4 * wire + letter]
        self.hashes[slot] ^= key

    cdef int select(self, const Map* map) noexcept nogil:
        """List as `members` the strings that a map may change, and return how many they are."""
        cdef size_t stride = self.room >> 6
        cdef const uint64_t* alive = self.columns + 2 * self.width * stride
        cdef const uint64_t* column
        cdef uint64_t[16] wanted
        cdef uint64_t[2][4] letters
        cdef uint64_t word, x, z
        cdef int selected = 0, index, slot, k, high
        cdef bint is_narrow = map.count <= 2 and map.starts != NULL
        for k in range(16):
            wanted[k] = -<uint64_t>(is_narrow and 0 < k < 1 << (2 * map.count) and changes(map, k))
        letters[1] = [~<uint64_t>0, 0, 0, 0]
        for index in range((self.size + 63) >> 6):
            word = 0
            for k in range(map.count):
                column = self.columns + 2 * map.wires[k] * stride + index
                x, z = column[0], column[stride]
                word |= x | z
                if is_narrow:
                    letters[k][0], letters[k][1] = ~(x | z), x & ~z
                    letters[k][2], letters[k][3] = z & ~x, x & z
            if word and is_narrow:
                word = 0
                for high in range(4):
                    x = 0
                    for k in range(4):
                        x |= letters[0][k] & wanted[4 * high + k]
                    word |= x & letters[1][high]
            word &= alive[index]
            while word:
                slot = 64 * index + lowest_bit(word)
                k = digit_of(self.rows + <size_t>slot * self.words, map)
                self.members[selected] = Member(slot, k, NONE)
                selected += 1
                word &= word - 1
        return selected

    cdef bint drops(self, int owner, double weight) noexcept nogil:
        """Whether to drop a weight. If so, that is counted."""
        cdef double total = self.dropped[owner] + fabs(weight)
        if fabs(weight) >= self.cutoff or total > 1:
            return False
        note(DROPPED_STRINGS)
        self.dropped[owner], self.most_dropped = total, max(self.most_dropped, total)
        return True

    cdef void permute(self, const Map* map, int selected) noexcept nogil:
        """Apply a map that makes at most one string of each."""
        cdef int k, slot, digit, at
        for k in range(selected):
            slot, digit = self.members[k].slot, self.members[k].digit
            at = map.starts[digit]
            if at == map.starts[digit + 1]:
                self.release(slot)
            else:
                self.flip(slot, map, digit ^ map.targets[at])
                self.weights[slot] *= map.factors[at]

    cdef int gather(self, const Map* map, int selected) except -1 nogil:
        """Clear the map's wires in the members, and link those that are then equal.

        Returns how many lists there are. Their first members are at the start of the `table`.
        """
        cdef int bits = 4, lists = 0, k, slot, other
        cdef size_t place
        while 1 << bits < 2 * selected:
            bits += 1
        grow(&self.table, &self.table_room, selected + (<size_t>1 << bits), sizeof(int))
        cdef int* table = self.table + selected
        memset(table, NONE, sizeof(int) << bits)
        for k in range(selected):
            slot = self.members[k].slot
            self.flip(slot, map, self.members[k].digit)
            place = self.hashes[slot] >> (64 - bits)
            while table[place] != NONE:
                other = self.members[table[place]].slot
                if self.hashes[other] == self.hashes[slot] and (
                    self.owners[other] == self.owners[slot]
                ) and not memcmp(
                    self.rows + <size_t>other * self.words, self.rows + <size_t>slot * self.words,
                    8 * self.words,
                ):
                    self.members[k].next = self.members[table[place]].next
                    self.members[table[place]].next = k
                    break
                place = (place + 1) & ((<size_t>1 << bits) - 1)
            else:
                table[place], self.table[lists] = k, k
                lists += 1
        return lists

    cdef int mix(self, const Map* map, int first) except -1 nogil:
        """Replace one list of members by its image. The first slot, the pattern, goes last."""
        cdef int pattern = self.members[first].slot, owner = self.owners[pattern]
        cdef int member = first, reached = 0, last = NONE, at, digit, slot
        cdef double size = 0, weight
        while member != NONE:
            weight, digit = self.weights[self.members[member].slot], self.members[member].digit
            size += fabs(weight)
            for at in range(map.starts[digit], map.starts[digit + 1]):
                if not self.sums[2 * map.targets[at] + 1]:
                    self.sums[2 * map.targets[at] + 1], self.reached[reached] = 1, map.targets[at]
                    reached += 1
                self.sums[2 * map.targets[at]] += weight * map.factors[at]
            member = self.members[member].next
        member = self.members[first].next
        for at in range(reached):
            digit = self.reached[at]
            weight = self.sums[2 * digit]
            self.sums[2 * digit] = self.sums[2 * digit + 1] = 0
            if fabs(weight) <= ROUNDING * size or self.drops(owner, weight):
                continue
            if last == NONE:
                last, self.weights[pattern] = digit, weight
                continue
            if member == NONE:
                slot = self.clone(pattern)
            else:
                slot, member = self.members[member].slot, self.members[member].next
            self.flip(slot, map, digit)
            self.weights[slot] = weight
        while member != NONE:
            self.release(self.members[member].slot)
            member = self.members[member].next
        if last == NONE:
            self.release(pattern)
        else:
            self.flip(pattern, map, last)
        return 0

    cdef int apply(self, const Map* map) except -1 nogil:
        cdef int selected = self.select(map), digits = 1 << (2 * map.count), widest = 0, k
        for k in range(selected):
            widest = max(
                widest, map.starts[self.members[k].digit + 1] - map.starts[self.members[k].digit]
            )
        cdef double work = selected * PER_STRING * (1 + widest / 4.0)
        work = work * (1 + min(self.held / CACHE_BYTES, 2.0)) + PER_WORD * self.size / 64.0
        self.guard.count(work, 0)
        self.guard.spend(work)
        if widest <= 1:
            self.permute(map, selected)
            return 0
        if <size_t>digits > self.digit_room:
            resize(&self.sums, 2 * sizeof(double) * digits)
            resize(&self.reached, sizeof(int) * digits)
            memset(self.sums, 0, 2 * sizeof(double) * digits)
            self.digit_room = digits
        for k in range(self.gather(map, selected)):
            self.mix(map, self.table[k])
            self.guard.spend(100)
        return 0

    cdef int read_wires(self, Map* map, wires) except -1:
        if not 0 < len(wires) == len(set(wires)) <= MOST_WIRES:
            raise ValueError("A map needs a few different wires.")
        if not 0 <= min(wires) <= max(wires) < self.width:
            raise IndexError("There is no such wire.")
        map.count, map.starts = len(wires), NULL
        for place, wire in enumerate(wires):
            map.wires[<int>place] = wire
        return 0

    def add(self, starts, wires, letters, owners, weights):
        """String k has the `letters` on the `wires` from `starts[k]` up to `starts[k + 1]`."""
        cdef int count = len(weights), index, at, slot
        cdef const int32_t* bounds = short_integers(starts, count + 1, False)
        cdef const int32_t* places = short_integers(wires, len(wires), False)
        cdef const int32_t* codes = short_integers(letters, len(wires), False)
        cdef const int32_t* owner = short_integers(owners, count, False)
        cdef const double* given = reals(weights, count, False)
        cdef Map map
        if self.spare_count or not (
            (0 <= starts).all() and (starts <= len(wires)).all()
            and ((0 <= wires) & (wires < self.width)).all()
            and ((0 <= owners) & (owners < self.owner_count)).all()
        ):
            raise ValueError("Strings are added before any is removed, on wires that exist.")
        map.count = 1
        for index in range(count):
            slot = self.new_slot()
            self.owners[slot], self.weights[slot] = owner[index], given[index]
            self.hashes[slot] = random_bits(1, owner[index])
            for at in range(bounds[index], bounds[index + 1]):
                map.wires[0] = places[at]
                self.flip(slot, &map, codes[at])

    def copy(self):
        cdef Strings twin = Strings(self.width, self.owner_count, self.guard)
        cdef size_t size = self.size
        twin.make_room(self.room)
        memcpy(twin.rows, self.rows, 8 * size * self.words)
        memcpy(twin.columns, self.columns, (2 * self.width + 1) * <size_t>(self.room >> 3))
        memcpy(twin.hashes, self.hashes, 8 * size)
        memcpy(twin.weights, self.weights, 8 * size)
        memcpy(twin.owners, self.owners, sizeof(int) * size)
        memcpy(twin.spare, self.spare, sizeof(int) * self.spare_count)
        memcpy(twin.dropped, self.dropped, 8 * self.owner_count)
        twin.size, twin.count, twin.spare_count = self.size, self.count, self.spare_count
        return twin

    def listed(self):
        """The letter of each string on each wire, its owner and its weight."""
        cdef int slot
        slots = [slot for slot in range(self.size) if self.weights[slot] != 0]
        rows = np.frombuffer((<char*>self.rows)[:8 * <size_t>self.size * self.words], np.uint64)
        wires = np.arange(self.width, dtype=np.uint64)
        codes = (rows.reshape(-1, self.words)[slots][:, wires >> 5] >> (2 * (wires & 31))) & 3
        owners = [self.owners[slot] for slot in slots]
        return codes.astype(np.uint8), owners, [self.weights[slot] for slot in slots]

    def totals(self):
        """For each owner, the sum of its weights and that of the magnitudes that it has dropped."""
        found = np.zeros((2, self.owner_count))
        cdef double* sums = reals(found, 2 * self.owner_count, True)
        cdef int slot
        for slot in range(self.size):
            sums[self.owners[slot]] += self.weights[slot]
        memcpy(sums + self.owner_count, self.dropped, 8 * self.owner_count)
        return found

    def touches(self, wires):
        """Whether some string has a letter on one of any number of wires."""
        cdef size_t stride = self.room >> 6, index
        cdef const uint64_t* alive = self.columns + 2 * self.width * stride
        cdef const uint64_t* column
        cdef Map map
        for wire in wires:
            self.read_wires(&map, [wire])
            column = self.columns + 2 * map.wires[0] * stride
            for index in range((<size_t>self.size + 63) >> 6):
                if (column[index] | column[stride + index]) & alive[index]:
                    return True
        return False

    def digits(self, wires):
        """Those other than 0 that the strings have on the wires, in ascending order."""
        cdef Map map
        cdef int k
        self.read_wires(&map, wires)
        return sorted({self.members[k].digit for k in range(self.select(&map))})

    def transform(self, wires, starts, targets, factors):
        """Apply a `Map`."""
        cdef Map map
        self.read_wires(&map, wires)
        cdef int digits = 1 << (2 * map.count)
        map.starts = short_integers(starts, digits + 1, False)
        map.targets = short_integers(targets, len(targets), False)
        map.factors = reals(factors, len(targets), False)
        if starts[0] or (np.diff(starts) < 0).any() or starts[digits] != len(targets) or not (
            ((0 <= targets) & (targets < digits)).all()
        ):
            raise ValueError("The map does not fit its wires.")
        with nogil:
            self.apply(&map)

    def damp(self, errors):
        """Apply a mixture of Pauli errors, each given as its chance and its columns."""
        cdef const uint64_t* row
        cdef size_t stride = self.room >> 6
        cdef int slot, column
        self.guard.count(self.size * (1.0 + len(errors)), 0)
        factors = np.ones(self.size)
        for chance, columns in errors:
            flips = np.zeros(stride, np.uint64)
            for column in columns:
                if not 0 <= column < 2 * self.width:
                    raise IndexError("There is no such wire.")
                # An X flips the strings that have a Z there, and a Z those that have an X.
                row = self.columns + (column ^ 1) * stride
                flips ^= np.frombuffer((<char*>row)[:8 * stride], np.uint64)
            bits = np.unpackbits(flips.astype("<u8").view(np.uint8), None, self.size, "little")
            factors -= 2 * chance * bits
        cdef const double* given = reals(factors, self.size, False)
        for slot in range(self.size):
            self.weights[slot] *= given[slot]

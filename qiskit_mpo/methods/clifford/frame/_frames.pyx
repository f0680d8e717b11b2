"""A Pauli and a classical record for each shot, as rows of bits that hold 512 shots at a time.

Slicing the shots so is due to Gidney (arXiv:2103.02202). What a shot draws depends only on the seed
and its index, and a program draws the same as any that it is the beginning of.
"""

cimport cython
from libc.math cimport INFINITY, NAN, log1p
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memset

from qiskit_mpo.runtime._arrays cimport grow, lowest_bit
from qiskit_mpo.runtime._guard cimport Guard
from qiskit_mpo.runtime._random cimport key_of, random_bits, uniform
from qiskit_mpo.runtime._views cimport reals, short_integers, words_of

import numpy as np


cdef extern from "rows.h" nogil:
    enum: WORDS
    size_t add_rows(uint64_t* rows, const int* commands, size_t most)

cdef enum:
    LANES = 64 * WORDS

BLOCK = LANES


cdef struct Row:
    uint64_t[WORDS] words


cdef struct Stream:
    uint64_t key, draws
    # The hazard that is left before the next event.
    double gap


cdef inline void add_row(Row* target, const Row* source) noexcept nogil:
    cdef Row total = source[0]
    cdef int k
    for k in range(WORDS):
        total.words[k] ^= target.words[k]
    target[0] = total


cdef inline bint bit(const Row* row, int lane) noexcept nogil:
    return (row.words[lane >> 6] >> (lane & 63)) & 1


cdef inline void flip(Row* row, int lane) noexcept nogil:
    row.words[lane >> 6] ^= <uint64_t>1 << (lane & 63)


cdef void transpose(Row* rows) noexcept nogil:
    """Mirror each of the squares of bits that 64 rows make, word by word."""
    cdef uint64_t mask = 0xFFFFFFFF, moved
    cdef int step = 32, low, k
    cdef Row first, second
    while step:
        for low in range(64):
            if not low & step:
                first, second = rows[low], rows[low + step]
                for k in range(WORDS):
                    moved = ((first.words[k] >> step) ^ second.words[k]) & mask
                    second.words[k] ^= moved
                    first.words[k] ^= moved << step
                rows[low], rows[low + step] = first, second
        step >>= 1
        mask ^= mask << step


cdef inline double draw(Stream* stream) noexcept nogil:
    stream.draws += 1
    return uniform(stream.key, stream.draws)


cdef void toss(Stream* stream, Row* row) noexcept nogil:
    cdef int k
    for k in range(WORDS):
        stream.draws += 1
        row.words[k] = random_bits(stream.key, stream.draws)


cdef inline int next_event(Stream* stream, double hazard, int lane) noexcept nogil:
    """The first lane from `lane` on that has an event, or `LANES`."""
    if lane == LANES:
        return LANES
    if stream.gap >= hazard * (LANES - lane):
        stream.gap -= hazard * (LANES - lane)
        return LANES
    lane = min(lane + <int>(stream.gap / hazard), LANES - 1)
    stream.gap = -log1p(-draw(stream))
    return lane


cdef inline void flip_rows(
    Frames frames, const Command* command, const Error* error, Row* rows, int lane
) noexcept nogil:
    cdef int k
    for k in range(error.first, error.first + error.count):
        flip(&rows[frames.lists[command.source + frames.lists[k]]], lane)


cdef void strike(Frames frames, const Command* command, Row* rows, Stream* stream) noexcept nogil:
    cdef const Errors* channel = &frames.channels[command.target]
    cdef const Error* error
    cdef double left
    cdef int lane = next_event(stream, channel.hazard, 0)
    while lane < LANES:
        error, left = &frames.errors[channel.first], draw(stream) * channel.chance
        while left >= error.chance and error + 1 < &frames.errors[channel.first + channel.count]:
            left -= error.chance
            error += 1
        if command.mask == NO_ROW or bit(&rows[command.mask], lane):
            flip_rows(frames, command, error, rows, lane)
        lane = next_event(stream, channel.hazard, lane + 1)


cdef void misread(Frames frames, const Errors* channel, Row* row, Stream* stream) noexcept nogil:
    cdef int lane = next_event(stream, channel.hazard, 0)
    while lane < LANES:
        if draw(stream) * channel.chance < frames.errors[channel.first + bit(row, lane)].chance:
            flip(row, lane)
        lane = next_event(stream, channel.hazard, lane + 1)


cdef void run_wild(Frames frames, const Command* command, Row* rows, Stream* stream) noexcept nogil:
    """Let each error of a command occur on half of the lanes."""
    cdef Row coins
    cdef int index, k
    if command.code == MISREAD:
        toss(stream, &rows[command.target])
        return
    cdef const Errors* channel = &frames.channels[command.target]
    cdef const Error* error
    for index in range(channel.first, channel.first + channel.count):
        error = &frames.errors[index]
        toss(stream, &coins)
        for k in range(error.first, error.first + error.count):
            add_row(&rows[frames.lists[command.source + frames.lists[k]]], &coins)


cdef void forwards(Frames frames, Row* rows, uint64_t key, bint wild) noexcept nogil:
    cdef Stream stream = Stream(key, 0, -log1p(-uniform(key, 0)))
    cdef const Command* command
    cdef size_t index = 0
    cdef int k
    while index < frames.size:
        command = &frames.commands[index]
        index += 1
        if command.code == XOR:
            index += add_rows(<uint64_t*>rows, <const int*>command, frames.size - index + 1) - 1
        elif command.code == CLEAR:
            memset(&rows[command.target], 0, sizeof(Row))
        elif command.code == NOT:
            for k in range(WORDS):
                rows[command.target].words[k] = ~rows[command.target].words[k]
        elif command.code == COIN:
            toss(&stream, &rows[command.target])
        elif wild:
            run_wild(frames, command, rows, &stream)
        elif command.code == NOISE:
            strike(frames, command, rows, &stream)
        else:
            misread(frames, &frames.channels[command.source], &rows[command.target], &stream)


cdef void affect(double* values, const Row* lanes, double factor, double term) noexcept nogil:
    cdef uint64_t word
    cdef double* value
    cdef int k
    for k in range(WORDS):
        word = lanes.words[k]
        while word:
            value = &values[64 * k + lowest_bit(word)]
            value[0] = value[0] * factor + term
            word &= word - 1


cdef void damp(Frames frames, const Command* command, Row* rows, double* means) noexcept nogil:
    """Multiply each mean by 1 − 2 · the chance of an error that flips its parity."""
    cdef const Errors* channel = &frames.channels[command.target]
    cdef const Error* error
    cdef double[LANES] factors
    cdef Row seen, flipped
    cdef uint64_t word
    cdef int index, k
    memset(&seen, 0, sizeof(Row))
    for index in range(channel.places):
        for k in range(WORDS):
            seen.words[k] |= rows[frames.lists[command.source + index]].words[k]
    for k in range(WORDS):
        word = seen.words[k]
        while word:
            factors[64 * k + lowest_bit(word)] = 1
            word &= word - 1
    for index in range(channel.first, channel.first + channel.count):
        error = &frames.errors[index]
        memset(&flipped, 0, sizeof(Row))
        for k in range(error.first, error.first + error.count):
            add_row(&flipped, &rows[frames.lists[command.source + frames.lists[k]]])
        affect(factors, &flipped, 1, -2 * error.chance if command.mask == NO_ROW else NAN)
    for k in range(WORDS):
        word = seen.words[k]
        while word:
            index = 64 * k + lowest_bit(word)
            means[index] *= factors[index]
            word &= word - 1


cdef void backwards(Frames frames, Row* rows, double* means) noexcept nogil:
    """A lane is now a parity, and its bit in a row says whether that row is part of it."""
    cdef const Command* command
    cdef const Error* pair
    cdef size_t index
    for index in range(frames.size):
        command = &frames.commands[frames.size - 1 - index]
        if command.code == XOR:
            add_row(&rows[command.source], &rows[command.target])
        elif command.code == NOT:
            affect(means, &rows[command.target], -1, 0)
        elif command.code == NOISE:
            damp(frames, command, rows, means)
        elif command.code == MISREAD:
            pair = &frames.errors[frames.channels[command.source].first]
            affect(
                means, &rows[command.target],
                1 - 2 * pair.chance if pair.chance == pair[1].chance else NAN, 0,
            )
        else:
            if command.code == COIN:
                affect(means, &rows[command.target], 0, 0)
            memset(&rows[command.target], 0, sizeof(Row))


cdef Row* aligned(room) except NULL:
    """The first row that is one line of the cache. That loses at most one."""
    cdef char* start = <char*>words_of(room, room.size, True)
    return <Row*>(start + -<size_t>start % sizeof(Row))


cdef const int32_t* ranged(array, Py_ssize_t limit) except NULL:
    if len(array) and not 0 <= array.min() <= array.max() < limit:
        raise IndexError("There is no such row.")
    return short_integers(array, len(array), False)


@cython.final
cdef class Frames:
    """A straight program on `rows` rows, which start as 0. A shot has about `events` errors.

    *Parities* of rows are given as (starts, rows): parity k is that of the rows from `starts[k]`
    up to `starts[k + 1]`. *Inputs* are rows that the caller fills.
    """

    def __dealloc__(self):
        free(self.commands)
        free(self.channels)
        free(self.errors)
        free(self.lists)
        free(self.is_zero)

    def __len__(self):
        return self.size

    cdef int new_rows(self, int count) except -1:
        grow(&self.is_zero, &self.row_room, self.rows + count + 1, 1)
        memset(self.is_zero + self.rows, True, count)
        self.rows += count
        return self.rows - count

    cdef int add(self, int code, int target, int source) except -1:
        """Append a command, unless it is known to do nothing."""
        if (code == XOR and self.is_zero[source]) or (code == CLEAR and self.is_zero[target]):
            return 0
        grow(&self.commands, &self.command_room, self.size + 1, sizeof(Command))
        self.commands[self.size] = Command(code, target, source, NO_ROW)
        self.size += 1
        if code != NOISE:
            self.is_zero[target] = code == CLEAR
        return 0

    cdef int listed(self, int entry) except -1:
        if self.list_size >= 0x7FFFFFFF:
            raise MemoryError("The circuit has too much noise.")
        grow(&self.lists, &self.list_room, self.list_size + 1, sizeof(int))
        self.lists[self.list_size] = entry
        self.list_size += 1
        return 0

    cdef int add_noise(self, int channel, const int* rows, int count, int mask) except -1:
        cdef int k
        if not 0 <= <size_t>channel < self.channel_count or count < self.channels[channel].places:
            raise ValueError("A channel acts outside its qubits.")
        self.add(NOISE, channel, self.list_size)
        self.commands[self.size - 1].mask = mask
        self.events += self.channels[channel].chance
        for k in range(count):
            self.listed(rows[k])
            self.is_zero[rows[k]] = False
        return 0

    cdef int add_misreading(self, int row, double zero, double one) except -1:
        if zero > 0 or one > 0:
            self.add(MISREAD, row, self.new_channel(((zero, ()), (one, ())), max(zero, one)))
            self.events += max(zero, one)
        return 0

    def new_channel(self, errors, double chance):
        """Each error is its chance and the places that it flips. Returns the channel's index."""
        cdef int place, most = 0
        grow(&self.channels, &self.channel_room, self.channel_count + 1, sizeof(Errors))
        grow(&self.errors, &self.error_room, self.error_count + len(errors), sizeof(Error))
        if not (errors and chance > 0):
            raise ValueError("A channel needs an error.")
        for error_chance, places in errors:
            self.errors[self.error_count] = Error(error_chance, self.list_size, len(places))
            self.error_count += 1
            for place in places:
                self.listed(<unsigned int>place)
                most = max(most, place + 1)
        self.channels[self.channel_count] = Errors(
            chance, -log1p(-chance) if chance < 1 else INFINITY, self.error_count - len(errors),
            len(errors), most,
        )
        self.channel_count += 1
        return self.channel_count - 1

    def run(
        self, parities, inputs, given, out, uint64_t seed, Py_ssize_t first, Guard guard not None,
        bint wild=False,
    ):
        """Write the parities of the shots from `first` on, packed, to a line of `out` each.

        `given` has the inputs in the same way, or is None. With `wild`, all that can happen is
        made likely.
        """
        cdef Py_ssize_t count = len(parities[0]) - 1, shots = len(out), size = out.shape[1]
        cdef Py_ssize_t known = 0 if given is None else len(inputs), length = (known + 63) // 64
        cdef const int32_t* starts = ranged(parities[0], len(parities[1]) + 1)
        cdef const int32_t* parts = ranged(parities[1], self.rows)
        cdef const int32_t* targets = ranged(inputs, self.rows)
        cdef const uint64_t* source = words_of(given, shots * length, False) if known else NULL
        cdef uint64_t* lines = words_of(out, shots * size, True)
        room = np.empty((self.rows + 1, WORDS), np.uint64)
        cdef Row* rows = aligned(room)
        cdef Row[64] square
        cdef Py_ssize_t block, base, word, index, k, lane, low, high
        with nogil:
            for block in range(first // LANES, (first + shots + LANES - 1) // LANES):
                guard.spend(10.0 * self.size)
                base = block * LANES - first
                low, high = max(-base, 0), min(shots - base, LANES)
                memset(rows, 0, self.rows * sizeof(Row))
                for word in range(length):
                    memset(square, 0, sizeof(square))
                    for lane in range(low, high):
                        square[lane & 63].words[lane >> 6] = source[(base + lane) * length + word]
                    transpose(square)
                    for index in range(64 * word, min(64 * word + 64, known)):
                        rows[targets[index]] = square[index & 63]
                forwards(self, rows, key_of(seed, block), wild)
                for word in range(size):
                    memset(square, 0, sizeof(square))
                    for index in range(64 * word, min(64 * word + 64, count)):
                        for k in range(starts[index], starts[index + 1]):
                            add_row(&square[index & 63], &rows[parts[k]])
                    transpose(square)
                    for lane in range(low, high):
                        lines[(base + lane) * size + word] = square[lane & 63].words[lane >> 6]

    def means(self, parities, inputs, list labels not None, Guard guard not None):
        """The exact mean of (−1)^parity while the inputs are 0, and the labels of those in it.

        A mean is NaN if it depends on noise that depends on the shot's bits.
        """
        cdef Py_ssize_t count = len(parities[0]) - 1, known = len(inputs), block, base, lane, k
        cdef const int32_t* starts = ranged(parities[0], len(parities[1]) + 1)
        cdef const int32_t* parts = ranged(parities[1], self.rows)
        cdef const int32_t* given = ranged(inputs, self.rows)
        cdef Py_ssize_t word, found = 0
        cdef uint64_t bits
        if len(labels) != known:
            raise ValueError("Each input needs a label.")
        result = np.ones(count + LANES)
        cdef double* means = reals(result, count + LANES, True)
        room = np.empty((self.rows + 1, WORDS), np.uint64)
        cdef Row* rows = aligned(room)
        included = [[] for _ in range(count)]
        for block in range((count + LANES - 1) // LANES):
            base = block * LANES
            with nogil:
                guard.spend(100.0 * self.size)
                memset(rows, 0, self.rows * sizeof(Row))
                for lane in range(min(count - base, LANES)):
                    for k in range(starts[base + lane], starts[base + lane + 1]):
                        flip(&rows[parts[k]], lane)
                backwards(self, rows, means + base)
            for k in range(known):
                for word in range(WORDS):
                    bits = rows[given[k]].words[word]
                    while bits:
                        included[base + 64 * word + lowest_bit(bits)].append(labels[k])
                        bits &= bits - 1
                        found += 1
            guard.require_output(8 * found, "Tracing the frame", "Raise the limit.")
        return result[:count], included

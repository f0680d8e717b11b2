cimport cython


cdef enum Code:
    # `target` ^= `source`. rows.h knows this number, and the layout of a command.
    XOR = 0
    CLEAR
    NOT
    # `target` becomes a fair coin.
    COIN
    # The channel `target`, on the rows listed from `source` on, where the row `mask` is 1.
    NOISE
    # `target` is flipped with a chance that depends on its value. `source` is the channel.
    MISREAD


cdef enum:
    NO_ROW = -1


cdef struct Command:
    int code, target, source, mask


cdef struct Error:
    # It flips the rows at the `count` places listed from `first` on.
    double chance
    int first, count


cdef struct Errors:
    # One of the `count` errors from `first` on occurs with the `chance` 1 − e^(−hazard).
    double chance, hazard
    int first, count, places


@cython.final
cdef class Frames:
    cdef readonly int rows
    cdef readonly double events
    cdef Command* commands
    cdef Errors* channels
    cdef Error* errors
    cdef int* lists
    cdef char* is_zero
    cdef size_t size, channel_count, error_count, list_size
    cdef size_t command_room, channel_room, error_room, list_room, row_room

    cdef int new_rows(self, int count) except -1
    cdef int add(self, int code, int target, int source) except -1
    cdef int add_noise(self, int channel, const int* rows, int count, int mask) except -1
    cdef int listed(self, int entry) except -1
    cdef int add_misreading(self, int row, double zero, double one) except -1

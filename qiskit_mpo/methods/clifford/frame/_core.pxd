cimport cython


cdef enum MoveKind:
    # A rotation by `angle` about the string of the letters.
    ROTATION
    # −i times the other letters, controlled by the site of the first.
    STAR
    # The site of the one letter is measured, and then only serves as a control.
    RETIREMENT


cdef struct Move:
    int kind, count
    # Which of the signs that differ from shot to shot the angle has, or −1.
    int sign
    size_t first
    double angle


@cython.final
cdef class Core:
    cdef readonly int sites, active, most_active
    cdef readonly size_t entangling, letter_count
    cdef readonly list retired
    cdef Move* moves
    cdef int* letters
    cdef size_t size, move_room, letter_room

    cdef int new_site(self) noexcept
    cdef int add(self, int kind, const int* letters, int count, double angle, int sign) except -1

"""Sort shots into branches, and deal the branches out to the threads."""

cimport cython
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memchr


@cython.final
cdef class Tickets:
    """Each number can be drawn once, if every thread asks for them in ascending order.

    It also notes which of so many `shots` have ended.
    """

    def __cinit__(self, Py_ssize_t shots):
        self.lock, self.shots = PyThread_allocate_lock(), shots
        self.has_ended = <char*>calloc(shots + 1, 1)
        if self.lock == NULL or self.has_ended == NULL:
            raise MemoryError()

    def __dealloc__(self):
        free(self.has_ended)
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef bint draw(self, Py_ssize_t number) noexcept nogil:
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        cdef bint is_free = number >= self.next
        if is_free:
            self.next += 1
        PyThread_release_lock(self.lock)
        return is_free

    cdef void note_end(self, const int64_t* shots, Py_ssize_t count, int64_t first) noexcept nogil:
        cdef Py_ssize_t k
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        self.ends += count
        for k in range(count):
            self.has_ended[shots[k] - first] = True
        PyThread_release_lock(self.lock)

    @property
    def share_ended(self):
        return self.ends / max(<double>self.shots, 1.0)

    def all_ended_once(self):
        return self.ends == self.shots and memchr(self.has_ended, False, self.shots) == NULL


cdef void sort_by_choice(int64_t* shots, int32_t* choices, Py_ssize_t count) noexcept nogil:
    """A quicksort in three parts, which takes one pass where nearly all choose alike."""
    cdef Py_ssize_t low, high, at, other
    cdef int32_t pivot
    while count > 1:
        pivot, low, at, high = choices[count // 2], 0, 0, count
        while at < high:
            if choices[at] == pivot:
                at += 1
                continue
            other = low if choices[at] < pivot else high - 1
            shots[at], shots[other] = shots[other], shots[at]
            choices[at], choices[other] = choices[other], choices[at]
            if choices[other] < pivot:
                low, at = low + 1, at + 1
            else:
                high -= 1
        sort_by_choice(shots, choices, low)
        shots, choices, count = shots + high, choices + high, count - high

"""What keeps a run in bounds: the memory limit and cancellation."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc

from ._arrays cimport cplx

from qiskit_mpo.errors import JobCancelledError, MemoryLimitError

# Complex products between two looks at signals: some tens of milliseconds.
cdef double WORK_PER_CHECK = 3e7
# A buffer of at least this many numbers is given back when less than half of it is needed.
cdef size_t WORTH_SHRINKING = 1 << 14
# BLAS and LAPACK index with 32-bit integers.
cdef size_t LARGEST_BUFFER = (<size_t>1 << 31) - 1


@cython.final
cdef class Guard:
    """Counts the bytes held by a run's tensors, and stops the run when told to.

    `bond` is the largest bond reached, kept for the error message. `spent` is the work done, in the
    nanoseconds that it takes on a typical core, and `cuts` how far that got. It is counted and
    not timed, so it is the same on every machine. Once it passes `alarm`, `on_alarm()` is called.
    The guards of other threads are cancelled with it while they are among its `children`.
    One of those `was_cramped` once it has refused what its `parent` would have allowed.
    """

    def __init__(self, double limit):
        self.limit = limit
        self.bond, self.alarm, self.children = 1, INFINITY, ()

    def divide(self, int count, double limit):
        """Make new `children`, and return them."""
        cdef Guard child
        self.children = tuple([Guard(limit) for _ in range(count)])
        for child in self.children:
            child.parent = self
        return self.children

    def cancel(self):
        """Make the run raise `JobCancelledError` at its next check. Safe from any thread."""
        self.cancelled = True
        for child in self.children:
            child.cancel()

    def check(self):
        """Raise if the run was cancelled or interrupted."""
        if self.cancelled:
            raise JobCancelledError("The job was cancelled.")
        PyErr_CheckSignals()

    def charge(self, double nanoseconds, double cuts=0):
        """Count work that is about to be done."""
        self.count(nanoseconds, cuts)

    cdef int count(self, double nanoseconds, double cuts) except -1 nogil:
        self.spent += nanoseconds
        self.cuts += cuts
        if self.spent > self.alarm:
            with gil:
                self.on_alarm()
        return 0

    def hold(self, double size):
        """Count `size` more bytes that were allocated elsewhere, or fewer if it is negative."""
        self.used += size

    def require(self, double size):
        """Raise unless `size` more bytes of tensors fit."""
        if self.used + size > self.limit:
            self.refuse(size)

    cdef int note_refusal(self, size) except -1:
        if self.parent is not None and size <= self.parent.limit - self.parent.used - self.used:
            self.was_cramped = True
        return 0

    def refuse(self, double size):
        self.note_refusal(size)
        raise MemoryLimitError(
            f"At bond dimension {self.bond} the next step needs "
            f"{(self.used + size) / 2**20:.4g} MB, over the limit of {self.limit / 2**20:.4g} MB. "
            "Raise max_memory_mb, or approximate: set matrix_product_state_max_bond_dimension "
            "or target_fidelity, or raise matrix_product_state_truncation_threshold."
        )

    def require_output(self, size, what, remedy):
        """Raise unless `size` bytes for `what` fit. `size` may be an integer of any length."""
        if size > self.limit - self.used:
            self.note_refusal(size)
            amount = f"{size / 2**20:.4g} MB" if size < 2**80 else "more than 2^80 bytes"
            raise MemoryLimitError(
                f"{what} needs {amount}, over the limit of {self.limit / 2**20:.4g} MB "
                f"(max_memory_mb). {remedy}"
            )

    cdef int reserve(self, Buffer* buffer, size_t count) except -1 nogil:
        """Make `buffer` hold `count` numbers. Its content is lost."""
        if count <= buffer.capacity and (
            buffer.capacity < WORTH_SHRINKING or 2 * count >= buffer.capacity
        ):
            return 0
        self.release(buffer)
        count = max(count, <size_t>16)
        if self.used + count * sizeof(cplx) <= self.limit and count <= LARGEST_BUFFER:
            buffer.data = <cplx*>malloc(count * sizeof(cplx))
        if buffer.data == NULL:
            with gil:
                self.refuse(count * sizeof(cplx))
        buffer.capacity = count
        self.used += count * sizeof(cplx)
        return 0

    cdef void release(self, Buffer* buffer) noexcept nogil:
        free(buffer.data)
        self.used -= buffer.capacity * sizeof(cplx)
        buffer.data = NULL
        buffer.capacity = 0

    cdef int spend(self, double work) except -1 nogil:
        """Note `work` complex products, and check for interruption once enough have passed."""
        self.work += work
        if self.cancelled or self.work > WORK_PER_CHECK:
            self.work = 0
            with gil:
                self.check()
        return 0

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


class StoppedError(Exception):
    """Unwinds work that is given up. Whoever started the work on behalf of `owner` catches it.

    A meter is the owner when its work may not go on. A guard is the owner when the work lacks
    memory only because it does not run alone, and must be done again alone. So no result depends
    on a thread's share of the memory, or on what paused tries hold.
    """

    def __init__(self, owner):
        self.owner = owner


@cython.final
cdef class Guard:
    """Counts the bytes `used` by a job's tensors and outputs, and stops the job when told to.

    Outputs are the part that is `kept`. The bytes that paused tries hold are `lent`, and are not
    among those used. A guard that `is_shared` has only a share of the `whole` limit. The guards of
    other threads are cancelled with it while they are among its `children`.
    `bond` is the largest bond reached, and it goes into error messages with the `advice`.

    `spent` is the work done, in the nanoseconds that it takes on a typical core, and `cuts` how far
    that got. It is counted and not timed, so it is the same on every machine. A payment that takes
    it past `alarm` is first put to the `meter`.
    """

    def __init__(self, double limit, str advice not None="Raise max_memory_mb."):
        self.limit, self.whole, self.advice = limit, limit, advice
        self.bond, self.alarm, self.children = 1, INFINITY, ()

    def divide(self, int count, double limit):
        """Make new `children`, and return them."""
        cdef Guard child
        self.children = tuple([Guard(limit, self.advice) for _ in range(count)])
        for child in self.children:
            child.whole, child.is_shared, child.on_check = self.whole, True, self.on_check
        return self.children

    def cancel(self):
        """Make the run raise `JobCancelledError` at its next check. Safe from any thread."""
        self.cancelled = True
        for child in self.children:
            child.cancel()

    def check(self):
        """Raise if the run was cancelled or interrupted, and else call `on_check`, if any."""
        if self.cancelled:
            raise JobCancelledError("The job was cancelled.")
        PyErr_CheckSignals()
        if self.on_check is not None:
            self.on_check()

    def pay(self, double nanoseconds, double cuts=0):
        """Count work that is about to be done, unless the run was cancelled."""
        self.spend(nanoseconds)
        self.count(nanoseconds, cuts)

    cdef int count(self, double nanoseconds, double cuts) except -1 nogil:
        if self.spent + nanoseconds > self.alarm:
            with gil:
                self.meter.ring(nanoseconds)
        self.spent += nanoseconds
        self.cuts += cuts
        return 0

    def hold(self, double size):
        """Count `size` more bytes that were allocated elsewhere, or fewer if it is negative."""
        self.used += size

    def keep(self, size, what, remedy):
        """As `require_output`, and count the bytes until `drop_to` gives them back."""
        self.require_output(size, what, remedy)
        self.used += size
        self.kept += size

    def drop_to(self, double kept):
        """Give back all outputs since `kept` had this value."""
        self.used -= self.kept - kept
        self.kept = kept

    def lend(self, double size, double kept):
        """Count `size` bytes in use as `lent`, of which `kept` are outputs; or take them back."""
        self.used -= size
        self.lent += size
        self.kept -= kept

    @property
    def room(self):
        """The bytes that are free now."""
        return self.limit - self.used - self.lent

    cdef int stop_unless_alone(self, size) except -1:
        """For `size` bytes that do not fit now."""
        if (self.is_shared and size <= self.whole) or (
            self.lent >= 1 and size <= self.limit - self.used
        ):
            raise StoppedError(self)
        return 0

    def has_room(self, double size):
        """Whether `size` more bytes fit, if the work runs alone."""
        if size <= self.room:
            return True
        self.stop_unless_alone(size)
        return False

    def require(self, double size):
        """Raise unless `size` more bytes of tensors fit."""
        if self.used + self.lent + size > self.limit:
            self.refuse(size)

    def refuse(self, double size):
        self.stop_unless_alone(size)
        outputs = f"The saved data and the shots hold {self.kept / 2**20:.4g} MB of it. "
        raise MemoryLimitError(
            f"At bond dimension {self.bond} the next step needs "
            f"{(self.used + size) / 2**20:.4g} MB, over the limit of {self.whole / 2**20:.4g} MB. "
            f"{outputs if self.kept > self.whole / 10 else ''}{self.advice}"
        )

    def require_output(self, size, what, remedy):
        """Raise unless `size` bytes for `what` fit. `size` may be an integer of any length."""
        if size > self.room:
            self.stop_unless_alone(size)
            amount = f"{size / 2**20:.4g} MB" if size < 2**80 else "more than 2^80 bytes"
            if size <= self.whole:
                amount += f" beside the {self.used / 2**20:.4g} MB in use"
            raise MemoryLimitError(
                f"{what} needs {amount}, over the limit of {self.whole / 2**20:.4g} MB "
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
        if self.used + self.lent + count * sizeof(cplx) <= self.limit and count <= LARGEST_BUFFER:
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

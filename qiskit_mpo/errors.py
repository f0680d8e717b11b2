"""This package's own errors and warnings."""

from qiskit.exceptions import QiskitError
from qiskit.providers import JobError, JobTimeoutError


class MPOError(QiskitError):
    """The base of this package's errors."""

    def __str__(self) -> str:
        return str(self.message)


class InputError(MPOError, ValueError):
    """A circuit, option or argument that cannot be honoured."""


class UnfitError(InputError):
    """One method cannot answer a question. Another may."""


class MemoryLimitError(MPOError):
    """The next allocation would pass `max_memory_mb`."""


class FidelityError(MPOError):
    """`target_fidelity` or `target_error` cannot be reached under the other limits."""


class UnmetError(FidelityError):
    """One method cannot vouch for `target_error` under the other limits. Another may."""


class TooManyShotsError(FidelityError, MemoryLimitError):
    """`target_error` needs more trajectories than fit into `max_memory_mb`."""


class JobCancelledError(MPOError, JobError):
    """The job was cancelled before it finished."""


class ResultTimeoutError(MPOError, JobTimeoutError, TimeoutError):
    """The job did not finish within the time given to `result`. It is still running."""


class TruncationWarning(UserWarning):
    """So much was truncated that the result may be far from the circuit's true output."""

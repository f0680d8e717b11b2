"""A tensor-network simulator that stands in for Qiskit Aer.

`MPOSimulator` is the backend. `qiskit_mpo.primitives` has the sampler and the estimator,
`qiskit_mpo.library` the paper's circuits and operators, and `qiskit_mpo.plot` the plots.
"""

from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

if find_spec(f"{__name__}.runtime._guard") is None:
    raise ImportError(
        "The compiled kernels of qiskit_mpo are missing, as this checkout has not been built. "
        "Build it in place with `python -m pip install -e .`, or, if the package is installed, "
        "start Python from another folder."
    )

from .compiler.plan import Plan, PlannedBid, PlannedGroup
from .convert import circuit_to_mpo, circuit_to_mps
from .errors import (
    FidelityError,
    InputError,
    JobCancelledError,
    MemoryLimitError,
    MPOError,
    ResultTimeoutError,
    TooManyShotsError,
    TruncationWarning,
    UnfitError,
    UnmetError,
)
from .pickles import store_publicly
from .provider.backend import MPOProvider, MPOSimulator
from .provider.job import MPOJob
from .provider.result import LazyCounts, MPOResult, PackedData
from .provider.task import Task
from .reader.mpo_gate import MPOGate
from .tensor.mpo import MPO
from .tensor.mps import MPS
from .version import __version__

__all__ = [
    "MPO",
    "MPS",
    "FidelityError",
    "InputError",
    "JobCancelledError",
    "MPOError",
    "MPOGate",
    "MPOProvider",
    "MPOSimulator",
    "MemoryLimitError",
    "Plan",
    "ResultTimeoutError",
    "TruncationWarning",
    "__version__",
    "circuit_to_mpo",
    "circuit_to_mps",
]

store_publicly(*map(globals().get, __all__))
# These are not public names, but are part of what users store.
store_publicly(LazyCounts, MPOJob, MPOResult, PackedData, PlannedBid, PlannedGroup, Task)
store_publicly(TooManyShotsError, UnfitError, UnmetError)

# Importing Aer gives circuits their `save_*` methods, which a script written for it relies on.
with suppress(ImportError):
    import_module("qiskit_aer")

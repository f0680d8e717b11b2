import gc
import os

from hypothesis import HealthCheck, settings

from .sizes import EXAMPLES

os.environ.setdefault("MPLBACKEND", "Agg")
# Idle threads of the references would spin, on the core that another worker needs.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=EXAMPLES,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Each full collection would otherwise walk through all that Qiskit and SciPy have loaded."""
    gc.collect()
    gc.freeze()

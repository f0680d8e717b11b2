"""`SamplerV2` and `EstimatorV2`, with the constructors of Aer's, and `EstimatorGradient`.

It imports `provider` and what lies below that.
"""

from .base import PrimitiveJob
from .estimator import EstimatorV2
from .gradient import EstimatorGradient, EstimatorGradientResult
from .options import EstimatorOptions, SamplerOptions
from .sampler import SamplerV2

__all__ = ["EstimatorGradient", "EstimatorV2", "SamplerV2"]

# Pickles name these here, so that the modules behind them may change.
for _kind in (
    EstimatorGradient,
    EstimatorGradientResult,
    EstimatorOptions,
    EstimatorV2,
    PrimitiveJob,
    SamplerOptions,
    SamplerV2,
):
    _kind.__module__ = __name__

"""Names for the arrays that pass between modules.

A state core has the legs (left, physical, right) and an operator core (left, out, in, right).
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Words: TypeAlias = NDArray[np.uint64]

COMPLEX_BYTES = 16
# The bond cap that stands for none.
NO_CAP = 2**30

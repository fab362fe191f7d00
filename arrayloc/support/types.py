"""Short names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Signal = NDArray[Any]  # real or complex, as the recording is
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Interval = tuple[float, float]

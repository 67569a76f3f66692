"""Names for the two kinds of number that the model works on."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Symbolic: TypeAlias = Any
"""A CasADi expression, or numbers in its place."""

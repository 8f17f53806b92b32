"""Array types for annotations, and arrays from what scripts pass."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]


def as_floats(values: ArrayLike) -> FloatArray:
    """With NaN for masked values, whose hidden numbers `np.asarray` would bring out."""
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))

"""Numbers that stand for a missing value without being declared as such."""

import numpy as np

from .arrays import BoolArray, FloatArray

# What written rasters declare.
NODATA = -99999.0
_DUMMIES = (-9999.0, -9999.9, -9999.99, -32768.0, -99999.0, -99999.9, -999999.0, -9999999.0)


def is_dummy(values: FloatArray) -> BoolArray:
    """Where values are -9999 or its kin, or as huge as the blanks of Geosoft and Surfer."""
    huge = np.abs(values) >= 1e30
    # Most arrays hold nothing so low, and looking costs less than matching.
    return huge | np.isin(values, _DUMMIES) if (values <= max(_DUMMIES)).any() else huge

"""What a user's function returns."""

from typing import Any

import numpy as np


def numbers_from(values: Any) -> np.ndarray | None:
    """A user's array, list or number as floats on the host, with NaN where it is masked. None if it is not real."""
    try:
        host = np.ma.asarray(values.get() if hasattr(values, "__cuda_array_interface__") else values)
        return np.ma.filled(host.astype(float), np.nan) if host.dtype.kind in "biufO" else None
    except (TypeError, ValueError):
        return None

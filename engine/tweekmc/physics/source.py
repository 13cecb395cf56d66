"""The lightning stroke: a double-exponential current in a vertical channel (eq. 7)."""

import math

from tweekmc.backend.arrays import Array


def current_moment(frequency: Array, peak_moment: Array, rise: Array, decay: Array) -> Array:
    """The spectrum of the current moment in A m s (eq. 8), for I0 ds in A m and times in seconds."""
    laplace = 2j * math.pi * frequency
    return peak_moment * (decay - rise) / ((1 + laplace * rise) * (1 + laplace * decay))

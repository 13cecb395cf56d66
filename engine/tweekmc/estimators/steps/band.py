"""The band of frequencies that estimators use."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len
from scipy.interpolate import BSpline

from tweekmc.backend.arrays import Array, Namespace, single, smooth_step
from tweekmc.tuning.conditioning import WHITENING


@dataclass(frozen=True, eq=False)
class Band:
    """The record's own Fourier bins from 0 to `top` hertz, for records that last `duration` seconds."""

    xp: Namespace
    duration: float
    top: float
    frequency: Array  # (bin,) Hz
    taper: Array  # (bin,) from 0 to 1
    points: int  # The length of a transform that holds the band's analytic signal.


@lru_cache(maxsize=16)
def band_of(xp: Namespace, sample_rate: float, samples: int, highest: float) -> Band:
    """The band for records of this rate and length, up to `highest` hertz or nearly the Nyquist frequency."""
    duration = samples / sample_rate
    top = min(highest, 0.49 * sample_rate)
    frequency = np.arange(int(top * duration)) / duration
    rising = smooth_step((frequency - WHITENING.low_edge[0]) / (WHITENING.low_edge[1] - WHITENING.low_edge[0]))
    return Band(
        xp=xp,
        duration=duration,
        top=top,
        frequency=single(xp, frequency),
        taper=single(xp, rising * smooth_step((top - frequency) / (WHITENING.high_edge * top))),
        points=next_fast_len(frequency.size, real=True),
    )


def spline_basis(position: Array, knots: Array) -> Array:
    """Cubic B-splines on the host, (spline, position), with `knots` from 0 to 1 across the rising `position`."""
    scaled = (position - position[0]) / (position[-1] - position[0])
    return BSpline.design_matrix(scaled, np.r_[[0] * 3, knots, [1] * 3], 3, extrapolate=True).toarray().T

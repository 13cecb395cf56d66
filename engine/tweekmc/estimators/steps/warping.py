"""The warped time axis, on which every harmonic is a tone.

By eq. 10, a time τ after the onset harmonic n has the phase 2π f_cn u, with

    u = sqrt((τ + ρ/c)² − (ρ/c)²)

So a record that is resampled evenly in u, for the right distance ρ, is a sum of tones at the cutoffs f_cn.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, gather, namespace, smooth_step
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.band import Band
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.tuning.tracing import TRACING


class Curves(NamedTuple):
    """Eq. 10 for every harmonic of a record."""

    onset: Array  # (record,) s
    distance: Array  # (record,) m
    cutoff: Array  # (record, mode) Hz
    snr: Array  # (record, mode): each harmonic's power over the noise
    contrast: Array  # (record,): their power together, over what lies between them


def stands_out(snr: Array, options: Options) -> Array:
    """Which harmonics, (record, mode), are strong enough to use."""
    return snr > 10 ** (options.min_mode_snr_db / 10)


def analytic_signal(spectrum: Array, band: Band, rate: float = TRACING.warped_rate) -> Array:
    """The finely sampled analytic signal, (record, time), of what a sampling of u at `rate` hertz can hold.

    The noise of a whitened `spectrum` (record, bin) gets unit spectral density.
    """
    return fourier.ifft(spectrum * _lowpass(band, rate), analytic_points(band, rate))


@lru_cache(maxsize=16)
def _lowpass(band: Band, rate: float) -> Array:
    gain = smooth_step((rate + 1400 - band.frequency) / 1400) * (analytic_points(band, rate) / math.sqrt(band.duration))
    return gain.astype(np.complex64)  # NumPy is slow to multiply complex by real numbers.


def analytic_points(band: Band, rate: float) -> int:
    """The length of `analytic_signal`."""
    return next_fast_len(int(TRACING.oversampling * rate * band.duration), real=True)


def warped_span(band: Band) -> float:
    """The longest span of u that is used, in seconds. It runs faster than τ, so it is longer than the record."""
    return min(1.17 * band.duration, TRACING.longest_span)


def warped_points(band: Band) -> int:
    """How many samples of u cover that span."""
    return int(TRACING.warped_rate * warped_span(band))


def resample(signal: Array, curves: Curves, band: Band, warped: Array) -> tuple[Array, Array]:
    """The `analytic_signal` at the times `warped`, and their delays τ in seconds. Both are (record, u).

    The values are multiplied by sqrt(dτ/du), which keeps white noise white.
    """
    xp, points = namespace(warped), analytic_points(band, TRACING.warped_rate)
    travel = curves.distance[:, None] / LIGHT_SPEED
    arrival = xp.sqrt(warped * warped + travel * travel)
    delay = arrival - travel
    position = xp.clip((delay + curves.onset[:, None]) * (points / band.duration), 0, points - 2)
    whole = xp.floor(position)
    index, scale = whole.astype(np.int64), xp.sqrt(warped / arrival)
    next_share = (position - whole) * scale
    return gather(signal, index) * (scale - next_share) + gather(signal, index + 1) * next_share, delay


def ringing_time(travel: Array) -> Array:
    """The u at which a harmonic has fallen to about half, for the `travel` time ρ/c. Both are in seconds."""
    return 2.5e-3 + travel * (1 + 80 * travel)


def tail_window(warped: Array, delay: Array, travel: Array, end: Array | float, top: float) -> Array:
    """A rough envelope of a harmonic, (record, u). It fades out at the delay `end`.

    `travel` is ρ/c, (record, 1). All times are in seconds. A farther stroke rings for longer, and its pulse is
    longer too, the more so in a band whose `top` is low.
    """
    ratio = warped / ringing_time(travel)
    start = TRACING.tail_start + travel * min(max(0.03 * (15e3 / top) ** 2, 0.03), 0.08)
    return smooth_step(delay / start - 1) * smooth_step((end - delay) / 3e-3) / (1 + ratio * ratio)


def vertex(before: Array, top: Array, after: Array) -> Array:
    """How many samples the peak of the parabola through three neighbours lies from the middle one."""
    xp = namespace(top)
    return xp.clip(0.5 * (after - before) / xp.maximum(2 * top - before - after, 1e-20), -1, 1)

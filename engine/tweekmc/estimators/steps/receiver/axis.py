"""Two crossed loops, turned so that the first points along the path.

A loop whose plane has the bearing φ gives x_1 cos φ + x_2 sin φ. The pulse is nearly linear across the path, so it is
greatest where φ is the stroke's bearing or the opposite.
"""

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, namespace, power
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.band import Band
from tweekmc.tuning.conditioning import RECEIVER


def pulse_axis(records: Array, band: Band, options: Options) -> Array:
    """φ in radians, (record,), from −π/2 to π/2, for finite `records` (record, channel, sample)."""
    xp = namespace(records)
    high_pass = xp.sin(band.frequency * np.float32(np.pi / band.top)) ** 2
    waves = fourier.ifft(fourier.rfft(records)[..., : band.frequency.size] * high_pass, band.points)
    waves = waves[..., : int((options.max_onset_ms + 1) * 1e-3 / band.duration * band.points)]
    first, second = power(waves[:, 0]), power(waves[:, 1])
    weight = ((first + second) / ((first + second).max(axis=1, keepdims=True) + 1e-30)) ** (RECEIVER.axis_sharpness - 1)
    shared = (waves[:, 0].conj() * waves[:, 1]).real
    return 0.5 * xp.arctan2(2 * (weight * shared).sum(axis=1), (weight * (first - second)).sum(axis=1))


def turned(records: Array, axis: Array) -> tuple[Array, Array]:
    """What loops at `axis` and at a right angle clockwise from it would give, each (record, sample)."""
    xp = namespace(records)
    cosine, sine = xp.cos(axis)[:, None], xp.sin(axis)[:, None]
    return records[:, 0] * cosine + records[:, 1] * sine, records[:, 1] * cosine - records[:, 0] * sine

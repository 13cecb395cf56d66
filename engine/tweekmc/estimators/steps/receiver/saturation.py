"""Signs that a receiver saturated. A filter after it hides the flat tops, so repeated samples are not needed.

A stroke's pulse is brief, and its peak stands far above the RMS around it. A limited one swings from limit to limit.
"""

import math

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, namespace, single, smooth_step
from tweekmc.tuning.conditioning import RECEIVER


def fullness(records: Array, sample_rate: float) -> Array:
    """The greatest short-time RMS over the peak, (record,), in the fuller channel of (record, channel, sample)."""
    xp, samples = namespace(records), records.shape[2]
    factor = (
        2 * math.ceil(RECEIVER.fine_rate / (2 * sample_rate)) if sample_rate < RECEIVER.fine_rate else 1 + samples % 2
    )
    rising = (np.fft.rfftfreq(samples, 1 / sample_rate) - RECEIVER.low_edge[0]) / (
        RECEIVER.low_edge[1] - RECEIVER.low_edge[0]
    )
    squares = fourier.irfft(fourier.rfft(records) * single(xp, smooth_step(rising)), factor * samples) ** 2
    total, span = squares.cumsum(axis=2), round(RECEIVER.rms_span * factor * sample_rate)
    return xp.sqrt(
        (total[..., span:] - total[..., :-span]).max(axis=(1, 2)) / (span * squares.max(axis=(1, 2)) + 1e-30)
    )


def is_blocked(records: Array, sample_rate: float) -> Array:
    """Whether a channel of (record, channel, sample) rests near its limit, as a strong stroke's slow tail makes it."""
    total, span = records.cumsum(axis=2), round(RECEIVER.blocked_span * sample_rate)
    mean = abs(total[..., span:] - total[..., :-span]).max(axis=(1, 2)) / span
    return mean > RECEIVER.near_limit * abs(records).max(axis=(1, 2))


def near_limit(records: Array, parts: int) -> Array:
    """Whether each of so many equal `parts` of a record, (record, part), comes near the peak of its channels."""
    xp, size = namespace(records), abs(records).max(axis=1)
    count = (size > RECEIVER.near_limit * size.max(axis=1, keepdims=True)).cumsum(axis=1)
    edges = np.rint((np.arange(parts + 1) - 0.5) * (records.shape[2] / parts)).astype(int).clip(0, records.shape[2] - 1)
    return count[:, xp.asarray(edges[1:])] > count[:, xp.asarray(edges[:-1])]

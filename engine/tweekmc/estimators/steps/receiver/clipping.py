"""What a saturated receiver has cut off.

The cut is confined to the instants at which the record nears its limit. But the band and the whitening spread it over
the next milliseconds, where it outweighs the tail, so it is not enough to distrust those instants. It is fitted
instead, as a sum of impulses there, and taken off the record and the model alike:

    v ← v − v Bᴴ (B Bᴴ + 1/s²)⁻¹ B

v is a weighted waveform. Each row of B is one impulse as the band and the weights give it, and s² is their variance.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, namespace, phasor, power
from tweekmc.estimators.steps.receiver.saturation import near_limit
from tweekmc.tuning.conditioning import RECEIVER


class CutOff(NamedTuple):
    """For each record and channel. Records that cannot have saturated have no impulses."""

    impulses: Array  # (record, channel, impulse, time): B
    sizes: Array  # (record, channel, time, impulse): Bᴴ (B Bᴴ + 1/s²)⁻¹


def impulses_at_limit(received: Array, whitening: Array, points: int) -> Array:
    """Their waveforms, (record, channel, impulse, time), of unit energy, for the `whitening` (record, channel, bin).

    They lie half a sample apart, at the first instants at which `received` nears its limit. Spare ones are zero.
    """
    xp, instants = namespace(whitening), 2 * points
    count = near_limit(received, instants).cumsum(axis=1)
    number = xp.arange(1, RECEIVER.cut_impulses + 1)[:, None]
    instant = (count[:, None] < number).sum(axis=2, keepdims=True)
    delay = (instant * xp.arange(whitening.shape[2]) % instants).astype(np.float32) * (-2 * math.pi / instants)
    shape = whitening / xp.sqrt(power(whitening).sum(axis=2, keepdims=True) + 1e-30)
    return fourier.ifft((phasor(delay) * (instant < instants))[:, None] * shape[:, :, None], points, norm="ortho")


def cut_of(impulses: Array, weight: Array, variance: Array) -> CutOff:
    """For the `weight` (record, 1, time) of the channels one after another, and the `variance` s², (record,)."""
    xp, (records, channels, count, _) = namespace(weight), impulses.shape
    if not count:
        return CutOff(impulses, impulses.swapaxes(2, 3))
    scaled = impulses * (weight.reshape(records, channels, 1, -1) * xp.sqrt(variance)[:, None, None, None])
    adjoint = scaled.conj().swapaxes(2, 3)
    inverse = xp.linalg.inv((scaled @ adjoint).astype(complex) + xp.eye(count))
    return CutOff(scaled, adjoint @ inverse.astype(np.complex64))


def without_cut(waves: Array, cut: CutOff) -> Array:
    """The weighted `waves`, (row, column, time), less whatever the impulses can explain of them."""
    rows, channels, count, _ = cut.impulses.shape
    if not count:
        return waves
    by_channel = waves.reshape(rows, waves.shape[1], channels, -1).swapaxes(1, 2)
    return waves - (by_channel @ cut.sizes @ cut.impulses).swapaxes(1, 2).reshape(waves.shape)

"""The records within the fitted band, and how far each of their samples is trusted.

A sample's variance is 1 + τ² |x|² + σ² L. The first term is the noise, and the second the model's error. The third is
what a saturated receiver may have cut off: L is the greatest |x|² where the record nears its limit, and small
elsewhere. τ and σ are measured from the residual. In a record that looks saturated, `clipping` fits the cut, and σ is
left with only what that misses.

The channels of two loops follow one another along the axis of time.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Namespace, namespace, power, single
from tweekmc.estimators.steps.conditioning import Conditioned
from tweekmc.estimators.steps.receiver import clipping
from tweekmc.estimators.steps.receiver.saturation import near_limit
from tweekmc.tuning.full_wave import FIT

MODEL_ERRORS = FIT.least_model_error * 2 ** (np.arange(FIT.model_errors) / 2)
"""The values that τ may take."""


class Records(NamedTuple):
    """The records within the fitted band."""

    wave: Array  # (record, 1, time): x
    envelope: Array  # (record, 1, time): |x|² of all channels, smoothed
    limit: Array  # (record, 1, time): L
    whitening: Array  # (record, 1, channel, bin): W
    axis: Array  # (record,): the angle by which two loops were turned
    impulses: Array  # (record, channel, impulse, time): those of `clipping`

    @property
    def look_saturated(self) -> bool:
        """Either all of them do, or none."""
        return self.impulses.shape[2] > 0


class Allowance(NamedTuple):
    """What is allowed for beside the noise, (record,)."""

    model_error: Array  # τ
    saturation_error: Array  # σ


class Data(NamedTuple):
    """The records, weighted."""

    wave: Array  # (record, 1, time): w x, without the cut
    weight: Array  # (record, 1, time): w
    whitening: Array  # (record, 1, channel, bin): W
    axis: Array  # (record,)
    impulses: Array  # This and the next are those of `clipping.CutOff`.
    sizes: Array

    @property
    def cut(self) -> clipping.CutOff:
        """What saturation may have cut off."""
        return clipping.CutOff(self.impulses, self.sizes)


@lru_cache(maxsize=16)
def _spill(xp: Namespace, points: int) -> Array:
    """The spectrum of what one sample adds to L around it."""
    distance = np.abs(np.fft.fftfreq(points) * points)
    return single(xp, np.fft.fft(np.where(distance <= 1, 1, FIT.spill / np.maximum(distance - 1, 1) ** 2)))


def _envelope(wave: Array) -> Array:
    """The smoothed power of all channels of `wave` (record, channel, time), once for each, (record, 1, time)."""
    xp, envelope = namespace(wave), power(wave).sum(axis=1)
    for _ in range(2):
        envelope = (xp.roll(envelope, 1, axis=1) + envelope + xp.roll(envelope, -1, axis=1)) / 3
    return xp.concatenate([envelope] * wave.shape[1], axis=1)[:, None]


def prepare(
    channels: Sequence[Conditioned], received: Array, axis: Array, bins: slice, taper: Array, suspect: bool
) -> Records:
    """Limit each whitened channel to the fitted `bins`. `received` holds the receiver's own (record, channel, sample).

    The records are `suspect` if they look saturated.
    """
    xp = namespace(taper)
    count = len(received)
    points = next_fast_len(len(taper))
    spectrum = xp.stack([channel.spectrum[:, bins] * taper for channel in channels], axis=1)
    whitening = xp.stack([channel.weight[:, bins] * taper for channel in channels], axis=1)[:, None]
    wave = fourier.ifft(spectrum, points, norm="ortho")
    envelope = _envelope(wave)
    spread = fourier.ifft(fourier.fft(near_limit(received, points).astype(np.complex64)) * _spill(xp, points))
    near = xp.concatenate([xp.minimum(xp.abs(spread), 1)] * len(channels), axis=1)[:, None]
    limit = near * envelope.max(axis=2, keepdims=True)
    whitening = whitening / whitening.max(axis=(2, 3), keepdims=True)
    if suspect:
        impulses = clipping.impulses_at_limit(received, whitening[:, 0], points)
    else:
        impulses = xp.zeros((count, len(channels), 0, points), np.complex64)
    return Records(wave.reshape(count, 1, -1), envelope, limit, whitening, axis, impulses)


def excess_variance(records: Records, allowance: Allowance) -> Array:
    """τ² |x|² + σ² L, (record, 1, time)."""
    tau, sigma = allowance.model_error[:, None, None], allowance.saturation_error[:, None, None]
    return tau**2 * records.envelope + sigma**2 * records.limit


def weigh(records: Records, allowance: Allowance) -> Data:
    """The records, each sample over its SD."""
    xp, (tau, sigma) = namespace(records.wave), allowance
    if records.look_saturated:  # The impulses are a model too, and err as the rest of it does.
        allowance = Allowance(tau, xp.maximum(sigma, FIT.cut_error * tau))
    weight = 1 / xp.sqrt(1 + excess_variance(records, allowance))
    cut = clipping.cut_of(records.impulses, weight, FIT.cut_size**2 * records.limit.max(axis=(1, 2)))
    return Data(clipping.without_cut(records.wave * weight, cut), weight, records.whitening, records.axis, *cut)


def weighted(spectra: Array, data: Data) -> Array:
    """The waveforms (row, column, time) of `spectra` (row, column, channel, bin), times w and without the cut."""
    rows, columns, channels, _ = spectra.shape
    waves = fourier.ifft(spectra, data.weight.shape[2] // channels, norm="ortho").reshape(rows, columns, -1)
    waves *= data.weight.astype(np.complex64)
    return clipping.without_cut(waves, data.cut)


def likeliest(residual: Array, records: Records) -> Allowance:
    """τ and σ for which the `residual`, (record, time), is likeliest.

    Another stroke is no error of the model. So τ acts on the fitted wave here, and the residual may have outliers.
    """
    xp, channels = namespace(residual), records.whitening.shape[2]
    fitted = _envelope((records.wave[:, 0] - residual).reshape(len(residual), channels, -1))
    tau, sigma = (single(xp, values.ravel()) for values in np.meshgrid(MODEL_ERRORS, FIT.saturation_errors))
    variance = 1 + (FIT.shown_error * tau[:, None]) ** 2 * fitted + sigma[:, None] ** 2 * records.limit
    misfit = (FIT.residual_freedom + 1) * xp.log1p(power(residual)[:, None] / (FIT.residual_freedom * variance))
    cost = (xp.log(variance) + misfit).sum(axis=2) + np.float32(FIT.saturation_evidence) * (sigma > 0)
    best = cost.argmin(axis=1)
    return Allowance(tau[best], sigma[best])

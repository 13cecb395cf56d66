"""The receiver: its loops, its causal analogue Butterworth filters, its limiter, and a user's measured response."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, namespace, single

DEEPEST_NOTCH = 1e-6
"""Of a response's greatest gain. A gain of zero has no logarithm, and so no least phase."""

LIMITER_RATE = 96e3
"""In hertz: the least rate at which saturation is worked out."""


def _butterworth(laplace: Array, order: int) -> Array:
    """The low-pass response at `laplace` = jf/f_corner."""
    response: Any = 1 / (1 + laplace) if order % 2 else 1
    for pair in range(order // 2):
        damping = 2 * math.sin((2 * pair + 1) * math.pi / (2 * order))
        response = response / ((laplace + damping) * laplace + 1)
    return response


def receiver_response(frequency: Array, highpass: Array, lowpass: Array | None, order: int) -> Array:
    """The gain of a high-pass filter, and of any low-pass one of the same order, with corners in hertz."""
    laplace = 1j * frequency
    gain = _butterworth(highpass * (1 / laplace), order)
    return gain if lowpass is None else gain * _butterworth(laplace * (1 / lowpass), order)


def on_loop(across: Array, along: Array, angle: Array) -> Array:
    """Hy cos(b − φ) − Hx sin(b − φ), for a stroke at the bearing b and a loop whose plane has the bearing φ.

    The fields are (set, …), and `angle` (set,) is b − φ.
    """
    xp, angle = namespace(angle), angle.reshape(-1, *[1] * (across.ndim - 1))
    return across * xp.cos(angle) - along * xp.sin(angle)


def limited(records: Array, level: Array | None, lowpass: Array, order: int, sample_rate: float) -> Array:
    """The records, (record, channel, sample), kept within ±`level` (record,) if that is given, and then low-passed.

    A receiver saturates before it is sampled. So the limit acts at a higher rate, where its harmonics have room.
    """
    xp, points = namespace(records), 2 * records.shape[2]
    spectrum = fourier.rfft(xp.concatenate([records, xp.zeros_like(records)], axis=2))
    if level is not None:
        factor = math.ceil(LIMITER_RATE / sample_rate)
        fine, bound = fourier.irfft(spectrum, factor * points), (level / factor)[:, None, None]
        spectrum = fourier.rfft(xp.minimum(xp.maximum(fine, -bound), bound))[..., : spectrum.shape[2]]
    laplace = single(xp, 1j * np.fft.rfftfreq(points, 1 / sample_rate)) / lowpass[:, None, None]
    return xp.ascontiguousarray(fourier.irfft(_butterworth(laplace, order) * spectrum, points)[..., : points // 2])


class Response(NamedTuple):
    """A measured response: rising frequencies in hertz, gains, and phases in radians or none.

    It is linear between its rows, and constant beyond them.
    """

    frequency: tuple[float, ...]
    gain: tuple[float, ...]
    phase: tuple[float, ...]


@lru_cache(maxsize=8)
def impulse_response(response: Response, sample_rate: float, samples: int) -> np.ndarray:
    """h at the lags 0 … samples − 1 and then −samples … −1, which are all that can act within one record.

    Without phases it has the least phase that a causal filter with this gain can have, as a passive antenna does. That
    phase is the Hilbert transform of log(gain), found by folding the cepstrum onto positive times.
    """
    points = 2 * next_fast_len(max(4 * samples, int(sample_rate)), real=True)
    frequency = np.fft.rfftfreq(points, 1 / sample_rate)
    gain = np.interp(frequency, response.frequency, response.gain)
    if response.phase:
        phase = np.interp(frequency, response.frequency, response.phase)
    else:
        cepstrum = np.fft.irfft(np.log(np.maximum(gain, DEEPEST_NOTCH * max(response.gain))))
        phase = 2 * np.fft.rfft(cepstrum[: points // 2], points).imag
    impulse = np.fft.irfft(gain * np.exp(1j * phase))
    return np.r_[impulse[:samples], impulse[-samples:]]


def filtered(records: Array, response: Response, sample_rate: float) -> Array:
    """The records, (…, sample), convolved with the response. They count as zero outside their span."""
    xp, samples = namespace(records), records.shape[-1]
    gain = single(xp, np.fft.rfft(impulse_response(response, sample_rate, samples)))
    spectrum = fourier.rfft(xp.concatenate([records, xp.zeros_like(records)], axis=-1))
    return xp.ascontiguousarray(fourier.irfft(spectrum * gain, 2 * samples)[..., :samples])


def response_at(frequency: np.ndarray, response: Response, sample_rate: float, samples: int) -> np.ndarray:
    """Σ h(t) exp(−j2πft) at frequencies that lie on one line below the real axis, at half a record's bins."""
    time = np.fft.fftfreq(2 * samples) * 2 * samples / sample_rate
    damped = impulse_response(response, sample_rate, samples) * np.exp(2 * math.pi * frequency[0].imag * time)
    return np.fft.fft(damped).take(np.rint(frequency.real * 2 * samples / sample_rate).astype(int), mode="wrap")

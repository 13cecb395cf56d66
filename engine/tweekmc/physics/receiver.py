"""The receiver: causal analogue Butterworth filters, and a user's measured response on top of them."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, namespace, single

DEEPEST_NOTCH = 1e-6
"""Of a response's greatest gain. A gain of zero has no logarithm, and so no least phase."""


def _butterworth(laplace: Array, order: int) -> Array:
    """The low-pass response at `laplace` = jf/f_corner."""
    response: Any = 1 / (1 + laplace) if order % 2 else 1
    for pair in range(order // 2):
        damping = 2 * math.sin((2 * pair + 1) * math.pi / (2 * order))
        response = response / ((laplace + damping) * laplace + 1)
    return response


def receiver_response(frequency: Array, highpass: Array, lowpass: Array, order: int) -> Array:
    """The gain of a high-pass and a low-pass filter of one order, with corners in hertz."""
    laplace = 1j * frequency
    return _butterworth(highpass * (1 / laplace), order) * _butterworth(laplace * (1 / lowpass), order)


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
    """The records, (record, sample), convolved with the response. They count as zero outside their span."""
    xp, samples = namespace(records), records.shape[1]
    gain = single(xp, np.fft.rfft(impulse_response(response, sample_rate, samples)))
    spectrum = fourier.rfft(xp.concatenate([records, xp.zeros_like(records)], axis=1))
    return xp.ascontiguousarray(fourier.irfft(spectrum * gain, 2 * samples)[:, :samples])


def response_at(frequency: np.ndarray, response: Response, sample_rate: float, samples: int) -> np.ndarray:
    """Σ h(t) exp(−j2πft) at frequencies that lie on one line below the real axis, at half a record's bins."""
    time = np.fft.fftfreq(2 * samples) * 2 * samples / sample_rate
    damped = impulse_response(response, sample_rate, samples) * np.exp(2 * math.pi * frequency[0].imag * time)
    return np.fft.fft(damped).take(np.rint(frequency.real * 2 * samples / sample_rate).astype(int), mode="wrap")

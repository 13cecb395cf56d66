"""A window's sound within the band of tweeks, without hum or steady tones.

What comes out depends on the sound alone, not on the rate, the gain or the offset with which it was saved.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from tweekmc.backend.arrays import power, smooth_step
from tweekmc.recordings.detection.hum import hum_in
from tweekmc.recordings.detection.interpolation import OVERSAMPLING
from tweekmc.tuning.detection import CLEANING


class Sound(NamedTuple):
    """A cleaned window. It begins with the window, and is padded at its end."""

    samples: np.ndarray  # (channel, time)
    spectrum: np.ndarray  # Their transform, up to the band's edge.
    rate: float
    top: float  # The highest frequency that is whole.

    @property
    def duration(self) -> float:
        """In seconds, with the padding."""
        return self.samples.shape[1] / self.rate


def clean(samples: np.ndarray, rate: float, top: float) -> Sound:
    """The sound of `samples` (time, channel) up to `top` hertz, or to where its own band ends, scaled to about 1."""
    waves, spectra, rates, tops = zip(
        *(_cleaned(own, rate, top) for own in samples.T / np.abs(samples).max()), strict=True
    )
    return Sound(np.stack(waves), np.stack(spectra), rates[0], min(tops))


def _cleaned(samples: np.ndarray, rate: float, top: float) -> tuple[np.ndarray, np.ndarray, float, float]:
    """One channel's part of each field of a `Sound`."""
    top = min(top, 0.49 * rate)
    count = len(samples)
    points = scipy.fft.next_fast_len(len(samples) + round(0.01 * rate), real=True)
    scaled = samples - np.float32(samples.mean(dtype=np.float64))
    fade = smooth_step(np.arange(round(CLEANING.end_taper * rate), dtype=np.float32) / (CLEANING.end_taper * rate))
    scaled[: len(fade)] *= fade
    scaled[count - len(fade) :] *= fade[::-1]

    duration, edge = points / rate, min(top + CLEANING.high_edge, rate / 2)
    spectrum = scipy.fft.rfft(scaled, points)[: int(edge * duration)]
    frequency = np.arange(len(spectrum), dtype=np.float32) / duration
    spectrum *= smooth_step((frequency - CLEANING.low_edge[0]) / (CLEANING.low_edge[1] - CLEANING.low_edge[0]))
    spectrum *= smooth_step((edge - frequency) / (edge - top)) / points

    points = scipy.fft.next_fast_len(math.ceil(OVERSAMPLING * edge * duration), real=True)
    own_rate = points / duration
    sound = scipy.fft.irfft(spectrum, points, norm="forward")[: int(count * own_rate / rate)]
    if (hum := hum_in(sound, own_rate)) is not None:
        spectrum = scipy.fft.rfft(sound - hum, points, norm="forward")[: len(spectrum)]
    spectrum *= _notches(spectrum, duration)
    whole = min(top, _own_top(spectrum, duration))
    return scipy.fft.irfft(spectrum, points, norm="forward"), spectrum, own_rate, whole


def _block_starts(spectrum: np.ndarray, duration: float) -> np.ndarray:
    return np.unique((np.arange(0, len(spectrum) / duration, CLEANING.block) * duration).astype(int))


def _notches(spectrum: np.ndarray, duration: float) -> np.ndarray | float:
    """The gain that removes strong steady tones. A tweek's spectrum has a cliff at each cutoff, but no spike."""
    if duration < CLEANING.shortest_notched:
        return 1.0
    starts = _block_starts(spectrum, duration)
    padded = np.pad(np.maximum.reduceat(power(spectrum), starts), 2)
    counts = np.diff(starts, append=len(spectrum))
    beside = np.maximum(np.minimum(padded[:-4], padded[1:-3]), np.minimum(padded[3:-1], padded[4:])) + 1e-30
    return smooth_step(
        (CLEANING.line_levels[1] - power(spectrum) / beside.repeat(counts))
        / (CLEANING.line_levels[1] - CLEANING.line_levels[0])
    )


def _own_top(spectrum: np.ndarray, duration: float) -> float:
    """Where the sound's own band ends, in hertz, if the top of the `spectrum` is empty. It is never under 3 kHz."""
    fading_blocks = round(CLEANING.high_edge / CLEANING.block)
    levels = np.add.reduceat(power(spectrum), _block_starts(spectrum, duration))[:-fading_blocks]
    usual = np.median(levels[round(1500 / CLEANING.block) : round(6000 / CLEANING.block)])
    filled = np.flatnonzero(levels >= CLEANING.empty_level * usual)[-1] + 1
    return (
        math.inf
        if filled == len(levels)
        else max(2 * CLEANING.block * round(CLEANING.usable_part * filled / 2), 3000.0)
    )

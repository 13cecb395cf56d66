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

LOW_EDGE = (350.0, 600.0)
"""The band fades in between these frequencies, in hertz. Estimators use nothing lower."""

HIGH_EDGE = 200.0
"""It fades out over this many hertz above its top."""

END_TAPER = 1e-3
"""The seconds over which a window's ends fade. A strong tone outside the band would otherwise click there."""

BLOCK = 100.0
"""The spectrum's level is taken in blocks of this many hertz."""

LINE_LEVELS = (8.0, 20.0)
"""A bin fades out between these multiples of the highest in the blocks beside it. Against their mean, the comb of
evenly repeated tweeks would pass for lines."""

SHORTEST_NOTCHED = 1.0
"""In fewer seconds than this, a tone is too like a tweek's tail."""

EMPTY_LEVEL, USABLE_PART = 3e-5, 0.86
"""A recording that was resampled or compressed may have under the first part of its usual level above some frequency.
Its filter then spoils all but the second part of the band below."""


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
    count, points = len(samples), scipy.fft.next_fast_len(len(samples) + round(0.01 * rate), real=True)
    scaled = samples - np.float32(samples.mean(dtype=np.float64))
    fade = smooth_step(np.arange(round(END_TAPER * rate), dtype=np.float32) / (END_TAPER * rate))
    scaled[: len(fade)] *= fade
    scaled[count - len(fade) :] *= fade[::-1]

    duration, edge = points / rate, min(top + HIGH_EDGE, rate / 2)
    spectrum = scipy.fft.rfft(scaled, points)[: int(edge * duration)]
    frequency = np.arange(len(spectrum), dtype=np.float32) / duration
    spectrum *= smooth_step((frequency - LOW_EDGE[0]) / (LOW_EDGE[1] - LOW_EDGE[0]))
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
    return np.unique((np.arange(0, len(spectrum) / duration, BLOCK) * duration).astype(int))


def _notches(spectrum: np.ndarray, duration: float) -> np.ndarray | float:
    """The gain that removes strong steady tones. A tweek's spectrum has a cliff at each cutoff, but no spike."""
    if duration < SHORTEST_NOTCHED:
        return 1.0
    starts = _block_starts(spectrum, duration)
    padded, counts = np.pad(np.maximum.reduceat(power(spectrum), starts), 2), np.diff(starts, append=len(spectrum))
    beside = np.maximum(np.minimum(padded[:-4], padded[1:-3]), np.minimum(padded[3:-1], padded[4:])) + 1e-30
    return smooth_step((LINE_LEVELS[1] - power(spectrum) / beside.repeat(counts)) / (LINE_LEVELS[1] - LINE_LEVELS[0]))


def _own_top(spectrum: np.ndarray, duration: float) -> float:
    """Where the sound's own band ends, in hertz, if the top of the `spectrum` is empty. It is never under 3 kHz."""
    levels = np.add.reduceat(power(spectrum), _block_starts(spectrum, duration))[: -round(HIGH_EDGE / BLOCK)]
    usual = np.median(levels[round(1500 / BLOCK) : round(6000 / BLOCK)])
    filled = np.flatnonzero(levels >= EMPTY_LEVEL * usual)[-1] + 1
    return math.inf if filled == len(levels) else max(2 * BLOCK * round(USABLE_PART * filled / 2), 3000.0)

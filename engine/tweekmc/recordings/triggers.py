"""The cheap first look at a recording: pulses that are followed by some ringing near a cutoff."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

PULSE_BAND = (1800.0, 8000.0)
PULSE_LEVEL = 5.0
"""A pulse's envelope is this many times the median envelope."""

PULSE_SPACING = 2.5e-3
"""Of two peaks closer than this many seconds only the higher is a pulse."""

FRAME, HOP = 6e-3, 2e-3
TAIL_BANDS = ((1450.0, 2700.0), (3000.0, 4400.0))
"""Where modes 1 and 2 ring, in hertz."""

TAIL_FRAMES = (4, 12)
"""The tail is sought over each of these numbers of frames: near strokes ring briefly, far ones long."""

TAIL_LEVEL = 12.0
"""The tail's peak in a frame has this many times the usual power at its frequency, on geometric average."""

SHORTEST_CONTEXT = 0.25
"""Fewer seconds than this do not show what is usual, so every pulse in them is passed on."""


def find_pulses(samples: np.ndarray, sample_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The times in seconds, and the heights, of the pulses in `samples` that might begin a tweek."""
    times, heights = _peaks(samples, sample_rate)
    kept = _rings(samples, sample_rate, times) if len(samples) > SHORTEST_CONTEXT * sample_rate else slice(None)
    return times[kept], heights[kept]


def _peaks(samples: np.ndarray, sample_rate: float) -> tuple[np.ndarray, np.ndarray]:
    points = scipy.fft.next_fast_len(len(samples), real=True)
    duration = points / sample_rate
    low, high = (int(min(edge, sample_rate / 2) * duration) for edge in PULSE_BAND)
    band = scipy.fft.rfft(samples, points)[low:high] * np.sin(np.linspace(0, np.pi, high - low, dtype=np.float32))
    envelope = np.abs(scipy.fft.ifft(band, scipy.fft.next_fast_len(len(band) * 3 // 2)))
    rate = len(envelope) / duration
    # The second limit is for a record with no noise, where every ripple is far above the median.
    floor = max(PULSE_LEVEL * np.median(envelope[::7]), 1e-3 * envelope.max())
    highest = maximum_filter1d(envelope, 2 * int(PULSE_SPACING * rate) + 1)
    peaks = np.flatnonzero((envelope == highest) & (envelope > floor))
    return peaks / rate, envelope[peaks] * len(envelope) / points


def _rings(samples: np.ndarray, sample_rate: float, peaks: np.ndarray) -> np.ndarray:
    length, hop = round(FRAME * sample_rate), round(HOP * sample_rate)
    frames = sliding_window_view(samples, length)[::hop] * np.hanning(length).astype(np.float32)
    spectra = np.abs(scipy.fft.rfft(frames)[:, : int(TAIL_BANDS[-1][1] * FRAME) + 1]) ** 2
    spectra /= np.median(spectra[::3], axis=0) + 1e-6 * spectra.mean() + 1e-30
    first = np.rint(peaks * sample_rate / hop).astype(int)[:, None]
    best = np.full(len(peaks), -np.inf)
    for low, high in TAIL_BANDS:
        loudest = np.log(spectra[:, int(low * FRAME) : int(high * FRAME) + 1].max(axis=1, initial=1e-30))
        for count in TAIL_FRAMES:
            best = np.maximum(best, loudest.take(first + np.arange(count), mode="clip").mean(axis=1))
    return best > np.log(TAIL_LEVEL)

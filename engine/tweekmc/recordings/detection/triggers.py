"""The cheap first look at a recording: pulses that are followed by some ringing near a cutoff."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from tweekmc.backend.arrays import power
from tweekmc.recordings.detection.cleaning import Sound

PULSE_BAND = (0.3, 9800.0)
"""Pulses are sought from this part of the band's top, above most chorus and hiss, up to these hertz."""

PULSE_LEVEL = 5.0
"""A pulse's envelope is this many times the median envelope."""

PULSE_LENGTH = 1.5e-3
"""Of two peaks closer than this many seconds only the higher is a pulse. Its edge lies no longer before it."""

RISE, QUIET = 2.0, 2e-3
"""A pulse is this many times as high as anything in these seconds before that. Chorus and whistlers swell more
slowly, and the beats in a tweek's tail are lower than its pulse."""

LULL, LULL_LEVEL = 0.7e-3, 0.2
"""A pulse soon after another counts too, if for these seconds between them the envelope is under this part of it."""

PROMINENCE, FLANKS = 3.0, (5e-3, 15e-3)
"""It is also this many times the median envelope between these seconds before it, and after it. A burst is not."""

EDGE_LEVEL = 0.35
"""The part of its height at which a pulse begins. A far or clipped one has two humps, and either may be the higher."""

FRAME, HOP = 6e-3, 2e-3
TAIL_BANDS = ((1450.0, 2700.0), (3000.0, 4400.0))
"""Where modes 1 and 2 ring, in hertz."""

TAIL_FRAMES = (4, 12)
"""The tail is sought over each of these numbers of frames: near strokes ring briefly, far ones long."""

TAIL_LEVEL = 12.0
"""The tail's peak in a frame has this many times the usual power at its frequency, on geometric average."""

FAINT_TAIL_LEVEL, LOUD_PULSE = 5.0, 10.0
"""An eastward tweek has next to no tail. The first level does for it, if its pulse is the second times the least."""

SHORTEST_CONTEXT = 0.25
"""Fewer seconds than this do not show what is usual, so every pulse in them is passed on."""


class Pulses(NamedTuple):
    """Those that might begin a tweek, in order."""

    edges: np.ndarray  # s
    heights: np.ndarray
    ringing: np.ndarray  # Whether a clear tail follows.


def find_pulses(sound: Sound, faint_tails: bool) -> Pulses:
    """The pulses that ring, and if asked, the loud ones with `faint_tails`."""
    edges, heights, least = _edges(sound)
    if sound.duration <= SHORTEST_CONTEXT:
        return Pulses(edges, heights, np.ones(len(edges), bool))
    tail = _tail_levels(sound.samples, sound.rate, edges)
    kept = (tail > TAIL_LEVEL) | ((tail > FAINT_TAIL_LEVEL) & (heights > LOUD_PULSE * least) & faint_tails)
    return Pulses(edges[kept], heights[kept], tail[kept] > TAIL_LEVEL)


def _edges(sound: Sound) -> tuple[np.ndarray, np.ndarray, float]:
    """Each pulse's leading edge in seconds and its height, and the least height that counts."""
    high = int(min(PULSE_BAND[1], sound.top) * sound.duration)
    low = int(PULSE_BAND[0] * high)
    band = sound.spectrum[:, low:high] * np.sin(np.linspace(0, np.pi, high - low, dtype=np.float32))
    envelope = np.sqrt(
        power(scipy.fft.ifft(band, scipy.fft.next_fast_len(2 * (high - low)), norm="forward")).sum(axis=0)
    )
    rate = len(envelope) / sound.duration
    length, quiet = round(PULSE_LENGTH * rate), round(QUIET * rate)
    # The second limit is for a record with no noise, where every ripple is far above the median.
    floor = max(PULSE_LEVEL * np.median(envelope[::7]), 1e-3 * envelope.max())
    peaks = np.flatnonzero((envelope == maximum_filter1d(envelope, 2 * length + 1)) & (envelope > floor))
    before = envelope.take(peaks[:, None] + np.arange(-length - quiet, 1), mode="wrap") / envelope[peaks, None]
    earlier = before[:, :quiet].max(axis=1)
    lull = uniform_filter1d(before, round(LULL * rate))[:, quiet // 2 : -1].min(axis=1)
    sudden = (earlier < 1 / RISE) | ((earlier < RISE**2) & (lull < LULL_LEVEL))
    flank = np.arange(round(FLANKS[0] * rate), round(FLANKS[1] * rate), 4)
    flanks = np.pad(envelope, 1).take(peaks[:, None, None] + np.array([-flank, flank]), mode="clip")
    sudden &= PROMINENCE * np.median(flanks, axis=2).max(axis=1) < envelope[peaks]
    peaks, before = peaks[sudden], before[sudden, quiet - 1 :]
    first = (before[:, 1:] >= EDGE_LEVEL).argmax(axis=1)
    below, above = (before[np.arange(len(peaks)), first + step] for step in (0, 1))
    edges = peaks - length + first - np.clip((above - EDGE_LEVEL) / np.maximum(above - below, 1e-9), 0, 1)
    return edges / rate, envelope[peaks], float(floor)


def _tail_levels(samples: np.ndarray, sample_rate: float, peaks: np.ndarray) -> np.ndarray:
    length, hop = round(FRAME * sample_rate), round(HOP * sample_rate)
    frames = sliding_window_view(samples, length, axis=1)[:, ::hop] * np.hanning(length).astype(np.float32)
    spectra = power(scipy.fft.rfft(frames)[..., : int(TAIL_BANDS[-1][1] * FRAME) + 1]).sum(axis=0)
    spectra /= np.median(spectra[::3], axis=0) + 1e-6 * spectra.mean() + 1e-30
    first = np.rint(peaks * sample_rate / hop).astype(int)[:, None]
    best = np.full(len(peaks), -np.inf)
    for low, high in TAIL_BANDS:
        loudest = np.log(spectra[:, int(low * FRAME) : int(high * FRAME) + 1].max(axis=1, initial=1e-30))
        for count in TAIL_FRAMES:
            best = np.maximum(best, loudest.take(first + np.arange(count), mode="clip").mean(axis=1))
    return np.exp(best)

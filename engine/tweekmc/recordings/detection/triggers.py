"""The cheap first look at a recording: pulses that are followed by some ringing near a cutoff."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from tweekmc.backend.arrays import power
from tweekmc.recordings.detection.cleaning import Sound
from tweekmc.tuning.detection import TRIGGERS


class Pulses(NamedTuple):
    """Those that might begin a tweek, in order."""

    edges: np.ndarray  # s
    heights: np.ndarray
    ringing: np.ndarray  # Whether a clear tail follows.


def find_pulses(sound: Sound, faint_tails: bool) -> Pulses:
    """The pulses that ring, and if asked, the loud ones with `faint_tails`."""
    edges, heights, least = _edges(sound)
    if sound.duration <= TRIGGERS.shortest_context:
        return Pulses(edges, heights, np.ones(len(edges), bool))
    tail = _tail_levels(sound.samples, sound.rate, edges)
    kept = (tail > TRIGGERS.tail_level) | (
        (tail > TRIGGERS.faint_tail_level) & (heights > TRIGGERS.loud_pulse * least) & faint_tails
    )
    return Pulses(edges[kept], heights[kept], tail[kept] > TRIGGERS.tail_level)


def _edges(sound: Sound) -> tuple[np.ndarray, np.ndarray, float]:
    """Each pulse's leading edge in seconds and its height, and the least height that counts."""
    high = int(min(TRIGGERS.highest_frequency, sound.top) * sound.duration)
    low = int(TRIGGERS.lowest_part * high)
    band = sound.spectrum[:, low:high] * np.sin(np.linspace(0, np.pi, high - low, dtype=np.float32))
    envelope = np.sqrt(
        power(scipy.fft.ifft(band, scipy.fft.next_fast_len(2 * (high - low)), norm="forward")).sum(axis=0)
    )
    rate = len(envelope) / sound.duration
    length, quiet = round(TRIGGERS.pulse_length * rate), round(TRIGGERS.quiet * rate)
    # The second limit is for a record with no noise, where every ripple is far above the median.
    floor = max(TRIGGERS.pulse_level * np.median(envelope[::7]), 1e-3 * envelope.max())
    peaks = np.flatnonzero((envelope == maximum_filter1d(envelope, 2 * length + 1)) & (envelope > floor))
    before = envelope.take(peaks[:, None] + np.arange(-length - quiet, 1), mode="wrap") / envelope[peaks, None]
    earlier = before[:, :quiet].max(axis=1)
    lull = uniform_filter1d(before, round(TRIGGERS.lull * rate))[:, quiet // 2 : -1].min(axis=1)
    sudden = (earlier < 1 / TRIGGERS.rise) | ((earlier < TRIGGERS.rise**2) & (lull < TRIGGERS.lull_level))
    flank = np.arange(round(TRIGGERS.flanks[0] * rate), round(TRIGGERS.flanks[1] * rate), 4)
    flanks = np.pad(envelope, 1).take(peaks[:, None, None] + np.array([-flank, flank]), mode="clip")
    sudden &= TRIGGERS.prominence * np.median(flanks, axis=2).max(axis=1) < envelope[peaks]
    peaks, before = peaks[sudden], before[sudden, quiet - 1 :]
    first = (before[:, 1:] >= TRIGGERS.edge_level).argmax(axis=1)
    below, above = (before[np.arange(len(peaks)), first + step] for step in (0, 1))
    edges = peaks - length + first - np.clip((above - TRIGGERS.edge_level) / np.maximum(above - below, 1e-9), 0, 1)
    return edges / rate, envelope[peaks], float(floor)


def _tail_levels(samples: np.ndarray, sample_rate: float, peaks: np.ndarray) -> np.ndarray:
    length, hop = round(TRIGGERS.frame * sample_rate), round(TRIGGERS.hop * sample_rate)
    frames = sliding_window_view(samples, length, axis=1)[:, ::hop] * np.hanning(length).astype(np.float32)
    spectra = power(scipy.fft.rfft(frames)[..., : int(TRIGGERS.tail_bands[-1][1] * TRIGGERS.frame) + 1]).sum(axis=0)
    spectra /= np.median(spectra[::3], axis=0) + 1e-6 * spectra.mean() + 1e-30
    first = np.rint(peaks * sample_rate / hop).astype(int)[:, None]
    best = np.full(len(peaks), -np.inf)
    for low, high in TRIGGERS.tail_bands:
        loudest = np.log(
            spectra[:, int(low * TRIGGERS.frame) : int(high * TRIGGERS.frame) + 1].max(axis=1, initial=1e-30)
        )
        for count in TRIGGERS.tail_frames:
            best = np.maximum(best, loudest.take(first + np.arange(count), mode="clip").mean(axis=1))
    return np.exp(best)

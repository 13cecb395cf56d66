"""Mains hum: a comb of harmonics that all drift together.

Model       hum(t) = Re Σ_n a_n(t) exp(j2πn φ(t))

φ counts the cycles of the mains, and each a_n changes slowly. φ is first found roughly, from where the comb lies in
each half second. The sound is then cut into cycles, and each cycle's transform gives every a_n once. Their running
mean is the hum. A cycle with a stroke in it has next to no weight, so no part of a tweek is taken for hum.
"""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from tweekmc.backend.arrays import phasor, power
from tweekmc.recordings.detection.interpolation import between
from tweekmc.tuning.detection import HUM

MAINS = (50, 60)
DRIFTS = np.arange(-1, 1, HUM.drift_step)
"""The departures from those frequencies that are tried, in hertz."""


def hum_in(sound: np.ndarray, rate: float) -> np.ndarray | None:
    """The hum in band-limited and oversampled `sound`, or None if it has none or is too short to tell."""
    if len(sound) < HUM.frame * rate or (mains := _mains_frequency(sound, rate)) is None:
        return None
    places = np.arange(len(sound))
    phase = np.cumsum(np.interp(places, (HUM.frame / 2 + HUM.hop * np.arange(len(mains))) * rate, mains)) / rate
    points = scipy.fft.next_fast_len(math.ceil(rate / mains.min()), real=True)
    for _ in range(HUM.most_cuts):
        phase -= phase[0]
        cycles = int(phase[-1])
        by_cycle = between(sound, np.interp(np.arange(cycles * points) / points, phase, places))
        harmonics, lead = _harmonics(scipy.fft.rfft(by_cycle.reshape(cycles, points)), float(mains.mean()))
        phase += np.interp(phase, np.arange(cycles) + 0.5, lead)
        # The last part of a cycle, and what the lead shifts beyond either end, repeat the nearest whole cycle.
        hum = between(
            scipy.fft.irfft(np.pad(harmonics, ((2, 2), (0, 0)), "edge"), points).ravel(), (2 + phase) * points
        )
        if hum.std() < HUM.recut_level * np.median(np.abs(sound - hum)[::7]):
            break
    return hum


def _without_strokes(sound: np.ndarray, rate: float) -> np.ndarray:
    """`sound` with every 2 ms that is louder than usual turned down."""
    length = round(2e-3 * rate)
    blocks = sound[: len(sound) // length * length].reshape(-1, length)
    level = np.einsum("bt,bt->b", blocks, blocks) + 1e-30
    return (blocks * np.minimum(2 * np.median(level) / level, 1)[:, None]).ravel()


def _mains_frequency(sound: np.ndarray, rate: float) -> np.ndarray | None:
    """The frequency in each frame: the track along which the comb holds the most power."""
    length = int(0.99 * HUM.frame * rate)
    frames = sliding_window_view(_without_strokes(sound, rate), length)[:: round(HUM.hop * rate)]
    points = scipy.fft.next_fast_len(HUM.padding * length, real=True)
    spectra = scipy.fft.rfft(frames * np.hanning(length).astype(np.float32), points)
    width = round(100 * points / rate)
    top = min(HUM.comb_band[1], rate / 3)
    blocks = power(spectra[:, : (int(top * points / rate) // width + 2) * width]).reshape(len(frames), -1, width)
    floor = np.median(blocks[..., ::3], axis=2, keepdims=True) + 1e-30
    strength = np.log1p(blocks / floor).reshape(len(frames), -1).T.copy()  # (bin, frame)

    best, frequency = HUM.least_comb + 4.5 / math.sqrt(len(frames)), None
    for nominal in MAINS:
        numbers = np.arange(math.ceil(HUM.comb_band[0] / nominal), int(top / (nominal + 1)))
        bins = np.rint(np.multiply.outer(numbers, nominal + DRIFTS) * (points / rate)).astype(int)
        scores = strength.take(bins, axis=0).sum(axis=0).T  # (frame, drift)
        scores -= np.median(scores, axis=1, keepdims=True)
        scores /= 1.48 * np.median(np.abs(scores)) + 1e-6
        track = _best_track(scores)
        if (merit := scores[np.arange(len(track)), track].mean() - 1) > best:
            best, frequency = merit, gaussian_filter1d(nominal + DRIFTS[track], 0.7, mode="nearest")
    return frequency


def _best_track(scores: np.ndarray) -> np.ndarray:
    """The column in each row of `scores` that makes their sum greatest, with no step over `HUM.fastest_drift`."""
    totals = scores.copy()
    for row in range(1, len(totals)):
        totals[row] += maximum_filter1d(totals[row - 1], 2 * HUM.fastest_drift + 1)
    track = [int(totals[-1].argmax())]
    for row in totals[-2::-1]:
        first = max(track[-1] - HUM.fastest_drift, 0)
        track.append(first + int(row[first : track[-1] + HUM.fastest_drift + 1].argmax()))
    return np.array(track[::-1])


def _harmonics(seen: np.ndarray, mains: float) -> tuple[np.ndarray, np.ndarray]:
    """From the a_n `seen` in each cycle, (cycle, n): the hum's own, and the cycles by which it leads the rough φ."""
    # Hum hardly changes from one cycle to the next. So what does change is noise, or a stroke.
    change = power(np.diff(seen, axis=0)) / 2
    noise = np.median(change[::4], axis=0) / math.log(2) + 1e-6 * change.mean() + 1e-30  # (n,)
    loudness = np.pad((change / noise).mean(axis=1), 1, "edge")
    weight = 1 / np.maximum(np.minimum(loudness[1:], loudness[:-1]), 1) ** 2
    slow_mean, quick_mean = (
        _running_mean(weight, seconds * mains) for seconds in (HUM.amplitude_seconds, HUM.timing_seconds)
    )
    error = noise * (slow_mean * slow_mean).sum(axis=1).mean()
    turn = (2 * math.pi * np.arange(seen.shape[1])).astype(np.float32)

    def smoothed(values: np.ndarray) -> np.ndarray:
        """A harmonic that is no stronger than its own error is left alone."""
        mean = (slow_mean @ values.view(np.float32)).view(np.complex64)
        return mean * np.maximum(1 - 2 * error / (power(mean).mean(axis=0) + 1e-30), 0)

    def lead_of(values: np.ndarray, hum: np.ndarray) -> np.ndarray:
        """A lead δ turns a_n by 2πnδ. This is its least-squares value in each cycle."""
        return (values * hum.conj()).imag @ (turn / noise) / (power(hum) @ (turn * turn / noise) + 1)

    lead = np.zeros(len(seen), np.float32)
    aligned = seen
    hum = smoothed(seen)
    for _ in range(HUM.passes):
        # Both that of the cycles over their running mean, and that which the running mean has itself built up.
        lead += quick_mean @ lead_of(aligned, hum) + np.cumsum(np.r_[0, lead_of(hum[1:], hum[:-1])])
        aligned = seen * phasor(-turn * lead[:, None])
        hum = smoothed(aligned)
    return hum, lead


def _running_mean(weight: np.ndarray, width: float) -> np.ndarray:
    """The matrix that takes a weighted mean under a Gaussian with an SD of `width` places."""
    place = np.arange(len(weight), dtype=np.float32)
    kernel = np.exp(np.maximum(-0.5 * ((place[:, None] - place) / width) ** 2, -40)) * weight
    return kernel / kernel.sum(axis=1, keepdims=True)

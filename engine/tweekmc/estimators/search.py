"""The blind start: on the warped time axis u of the right distance, every harmonic is a tone."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend.arrays import Array, namespace, phasor, power, single, smooth_step, transforms
from tweekmc.estimators.conditioning import Band, Conditioned
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import MODES
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.ionosphere import Profile, cutoff_frequency, effective_height

SEARCH_RATE, SEARCH_POINTS = 6.8e3, 256
"""The sampling of u in the search, in hertz, and its length. It holds the first three harmonics."""

LOWEST_TONE = SEARCH_POINTS // 6
SEARCH_MODES, SEARCH_ZETAS = 3, 4
DISTANCE_STEP, HEIGHT_STEP = 4.6, 500.0
"""Between trial distances, in the cube root of metres (160 km at 1200 km), and trial h′, in metres."""

WARPED_RATE, LONGEST_SPAN = 10.7e3, 0.1
"""The sampling of u afterwards, in hertz, and the most seconds of it. It holds five harmonics."""

OVERSAMPLING = 5
"""Of the signal that is resampled onto u."""

TAIL_START = 0.6e-3
"""Harmonics are sought only this long after the onset, when the pulse itself has passed."""

PEAK_TOLERANCE = 0.02
"""How far a harmonic may lie from where the others put it, as a part of its cutoff."""

BREADTH = 3.0
"""A near stroke's tones are so broad that they partly fill the gaps. A harmonic is allowed this factor."""

LEAST_CONTRAST = 10.0
"""A harmonic that stands less far above the gaps is no evidence of a tweek."""

GAP = (600.0, 1050.0)
"""How far from a tone, in hertz, the gap to the next one lies."""


class Curves(NamedTuple):
    """Eq. 10 for every harmonic of a record."""

    onset: Array
    distance: Array
    cutoff: Array  # (record, mode)
    snr: Array  # (record, mode): each harmonic's power over the noise
    contrast: Array  # their power together, over what lies between them: the evidence for a tweek


class _Grid(NamedTuple):
    distance: Array
    offset: Array  # (distance, u): samples after the onset
    window: Array
    bins: Array  # (mode, trial ionosphere)
    cutoff: Array  # (trial ionosphere, mode)


def analytic_signal(spectrum: Array, band: Band, rate: float = WARPED_RATE) -> Array:
    """The finely sampled analytic signal of what a sampling of u at `rate` can hold without aliasing.

    The noise of a whitened spectrum gets unit spectral density.
    """
    points = _analytic_points(band, rate)
    lowpass = smooth_step((rate + 1400 - band.frequency) / 1400) * (points / math.sqrt(band.duration))
    return transforms(band.xp).ifft(spectrum * lowpass, points)


def _analytic_points(band: Band, rate: float) -> int:
    return next_fast_len(int(OVERSAMPLING * rate * band.duration), real=True)


def warped_points(band: Band) -> int:
    """How many samples of u cover the longest span."""
    return int(WARPED_RATE * warped_span(band))


def warped_span(band: Band) -> float:
    """The longest span of u that is used, in seconds."""
    return min(1.17 * band.duration, LONGEST_SPAN)


def resample(signal: Array, curves: Curves, band: Band, warped: Array) -> tuple[Array, Array]:
    """The signal at the times `warped`, scaled to keep its noise white, and the delays of those times."""
    xp = band.xp
    points = signal.shape[1]
    travel = curves.distance[:, None] / LIGHT_SPEED
    arrival = xp.sqrt(warped * warped + travel * travel)
    delay = arrival - travel
    position = xp.clip((delay + curves.onset[:, None]) * (points / band.duration), 0, points - 2)
    whole = xp.floor(position)
    index = whole.astype(np.int64) + points * xp.arange(len(position))[:, None]
    flat = signal.ravel()
    scale = xp.sqrt(warped / arrival)
    later = (position - whole) * scale
    return flat.take(index) * (scale - later) + flat.take(index + 1) * later, delay


def _tail_window(warped: Array, delay: Array, travel: Array, left: Array) -> Array:
    """A rough envelope of a harmonic on u, of unit energy. It ends `left` seconds after the onset."""
    xp = namespace(delay)
    ratio = warped / (2.5e-3 + travel * (1 + 80 * travel))
    window = 1 / (1 + ratio * ratio)
    window *= smooth_step(delay / (TAIL_START + 0.03 * travel) - 1) * smooth_step((left - delay) / 3e-3)
    return window / xp.sqrt((window * window).sum(axis=1, keepdims=True) + 1e-20)


@lru_cache(maxsize=16)
def _grid(band: Band, options: Options) -> _Grid:
    nearest, farthest = np.cbrt(options.distance_range)
    distance = np.linspace(nearest, farthest, 2 + int((farthest - nearest) / DISTANCE_STEP)) ** 3
    travel = distance[:, None] / LIGHT_SPEED
    warped = np.arange(SEARCH_POINTS) / SEARCH_RATE
    delay = np.hypot(warped, travel) - travel
    left = max(band.duration - 0.5e-3 * options.max_onset_ms, band.duration / 2)
    window = _tail_window(warped, delay, travel, left) * np.sqrt(warped / (delay + travel) / SEARCH_RATE)

    h_prime = np.arange(1e3 * options.min_h_prime_km, 1e3 * options.max_h_prime_km + HEIGHT_STEP, HEIGHT_STEP)
    trials = np.meshgrid(h_prime, np.linspace(*options.zeta_range, SEARCH_ZETAS))
    mode = np.arange(1, MODES + 1)
    cutoff = cutoff_frequency(mode, effective_height(mode, Profile(*(t.reshape(-1, 1) for t in trials))))
    bins = np.rint(cutoff[:, : min(SEARCH_MODES, options.max_mode)].T * SEARCH_POINTS / SEARCH_RATE)
    xp = band.xp
    return _Grid(
        distance=single(xp, distance),
        offset=xp.asarray(
            np.rint(np.minimum(delay, left) * _analytic_points(band, SEARCH_RATE) / band.duration).astype(int)
        ),
        window=single(xp, window),
        bins=xp.asarray(np.clip(bins.astype(int), LOWEST_TONE, SEARCH_POINTS - 1) - LOWEST_TONE),
        cutoff=single(xp, cutoff),
    )


def search(records: Conditioned, band: Band, options: Options) -> Curves:
    """The trial distance and ionosphere whose first harmonics hold the most power."""
    xp, grid = band.xp, _grid(band, options)
    # Each row starts at its onset, so that one table of offsets serves all.
    advanced = phasor(band.frequency * (2 * math.pi * records.onset[:, None])) * records.spectrum
    # Records lie along the last axis from here on, so that every look-up copies a run of memory.
    signal = xp.ascontiguousarray(analytic_signal(advanced, band, SEARCH_RATE).T)
    warped = signal.take(grid.offset, axis=0)
    warped.view(np.float32)[...] *= grid.window[..., None]
    tones = power(transforms(xp).fft(warped, axis=1)[:, LOWEST_TONE:])
    score = tones.take(grid.bins[0], axis=1)
    for bins in grid.bins[1:]:
        score += tones.take(bins, axis=1)
    # A pulse spreads its power over all tones. Only what stands above that counts.
    spread = tones.mean(axis=1)
    merit = (score.max(axis=1) - len(grid.bins) * spread) / xp.sqrt(1 + spread)
    nearest = merit.argmax(axis=0)
    best = score[nearest, :, xp.arange(len(nearest))].argmax(axis=1)
    cutoff = grid.cutoff[best]
    return Curves(records.onset, grid.distance[nearest], cutoff, None, None)


def find_harmonics(signal: Array, curves: Curves, band: Band, options: Options) -> Curves:
    """Each harmonic's own tone near its expected cutoff, and its power over what lies between the tones.

    Noise, pulses and whistlers fill the gaps between the tones as much as the tones themselves.
    """
    xp = band.xp
    count = warped_points(band)
    rate, points = count / warped_span(band), next_fast_len(2 * count - 8, real=True)
    warped = xp.arange(count, dtype=np.float32) / rate
    travel = curves.distance[:, None] / LIGHT_SPEED
    values, delay = resample(signal, curves, band, warped)
    values *= _tail_window(warped, delay, travel, band.duration - curves.onset[:, None])
    tones = power(transforms(xp).fft(values, points)).ravel() / rate

    row = points * xp.arange(len(travel))[:, None, None]
    centre = (curves.cutoff * (points / rate) + 0.5).astype(np.int64)[..., None]
    reach = int(PEAK_TOLERANCE * 1e4 * points / rate)
    steps = xp.arange(-reach, reach + 1)
    allowed = xp.abs(steps) <= PEAK_TOLERANCE * centre + 1
    peak = centre + (tones[row + (centre + steps) % points] * allowed).argmax(axis=2)[..., None] - reach
    before, top, after = (tones[row + (peak + step) % points][..., 0] for step in (-1, 0, 1))

    gap = xp.arange(int(GAP[0] * points / rate), int(GAP[1] * points / rate), 2)
    below, above = (tones[row + (peak + side) % points].mean(axis=2) for side in (-gap, gap))
    between = 0.7 * xp.maximum(below, above)
    cutoff = (peak[..., 0].astype(np.float32) + vertex(before, top, after)) * (rate / points)
    usable = (cutoff < 0.92 * band.top) & (xp.arange(MODES) < options.max_mode)
    contrast = top / xp.maximum(between, 1) * usable
    snr = xp.minimum(top, BREADTH * contrast)
    evidence = (contrast * (contrast > LEAST_CONTRAST)).sum(axis=1)
    cutoff = xp.where(stands_out(snr, options), cutoff, curves.cutoff)
    return curves._replace(cutoff=cutoff, snr=snr, contrast=evidence)


def vertex(before: Array, top: Array, after: Array) -> Array:
    """How far the peak of the parabola through three neighbours lies from the middle one."""
    xp = namespace(top)
    return xp.clip(0.5 * (after - before) / xp.maximum(2 * top - before - after, 1e-20), -1, 1)


def stands_out(snr: Array, options: Options) -> Array:
    """Which harmonics are strong enough to use."""
    return snr > 10 ** (options.min_mode_snr_db / 10)

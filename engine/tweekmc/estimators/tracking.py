"""Following the harmonics: from the blind start to curves, and an onset, that every estimator can use."""

import math
from functools import lru_cache

import numpy as np

from tweekmc.backend.arrays import Array, namespace, phasor, power, single, smooth_step
from tweekmc.estimators.conditioning import Band, Conditioned
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import expected_cutoffs
from tweekmc.estimators.search import Curves, analytic_signal, find_harmonics, search, stands_out, vertex
from tweekmc.estimators.spectrum import LARGEST_STEP, Points, cutoff_estimates, read_points
from tweekmc.physics.constants import LIGHT_SPEED

EDGE_SD = (40e-6, 0.025)
"""How far the envelope's edge may be from the onset: seconds, plus a part of the travel time."""

SHIFTS = np.arange(-30, 13) * 25e-6
"""The onsets that are tried, in seconds after the edge."""

COMPRESSED_BAND = (2200.0, 11000.0)
RESOLVED = (3e-3, 5e-3)
"""Travel times between which mode 1 parts from mode 0 in that band. Nearer, the edge is the better guide."""


def trace(records: Conditioned, band: Band, options: Options) -> tuple[Curves, Points]:
    """The harmonics' curves, and their points in frames cut along those curves."""
    signal = analytic_signal(records.spectrum, band)
    loudness = power(records.spectrum).mean(axis=1)
    curves = search(records, band, options)
    curves = find_harmonics(signal, curves._replace(onset=_compressed_onset(records, curves, band)), band, options)
    curves = _follow(read_points(signal, curves, loudness, band, options), curves, options)
    cutoff = expected_cutoffs(curves.cutoff, curves.snr, stands_out(curves.snr, options), options)
    curves = curves._replace(cutoff=cutoff, onset=_compressed_onset(records, curves, band))
    curves = find_harmonics(signal, curves, band, options)
    points = read_points(signal, curves, loudness, band, options)
    return _follow(points, curves, options), points


@lru_cache(maxsize=16)
def _shift_table(band: Band) -> tuple[slice, Array, Array]:
    """The bins that are compressed, their windowed transform to each of `SHIFTS`, and the shifts."""
    low, high = COMPRESSED_BAND[0], min(COMPRESSED_BAND[1], band.top)
    bins = slice(int(low * band.duration), int(high * band.duration))
    frequency = np.arange(bins.start, bins.stop)[:, None] / band.duration
    window = smooth_step((frequency - low) / (0.3 * (high - low))) * smooth_step(2 * (high - frequency) / (high - low))
    return bins, single(band.xp, window * np.exp(2j * np.pi * frequency * SHIFTS)), single(band.xp, SHIFTS)


def _compressed_onset(records: Conditioned, curves: Curves, band: Band) -> Array:
    """The time of the pulse that is left when the first harmonic's early part is compressed.

    A far stroke is so dispersed that its edge gives the onset only to 0.1 ms, which is worth 100 km.
    """
    xp = band.xp
    bins, table, shifts = _shift_table(band)
    frequency, travel = band.frequency[bins], curves.distance[:, None] / LIGHT_SPEED
    sine = xp.sqrt(xp.maximum(1 - (curves.cutoff[:, :1] / frequency) ** 2, 0))
    delay = records.onset[:, None] + travel * (sine - 1)
    compressed = phasor(delay * (2 * math.pi * frequency)) * records.spectrum[:, bins]
    envelope = power((compressed[:, None] @ table)[:, 0])
    likely = envelope * xp.exp(xp.maximum(-0.5 * (shifts / (EDGE_SD[0] + EDGE_SD[1] * travel)) ** 2, -30))
    peak = likely[:, 1:-1].argmax(axis=1)[:, None] + 1
    before, top, after = (xp.take_along_axis(envelope, peak + step, 1)[:, 0] for step in (-1, 0, 1))
    shift = shifts[peak[:, 0]] + vertex(before, top, after) * float(SHIFTS[1] - SHIFTS[0])
    return records.onset + shift * smooth_step((travel[:, 0] - RESOLVED[0]) / (RESOLVED[1] - RESOLVED[0]))


def _follow(points: Points, curves: Curves, options: Options) -> Curves:
    """One least-squares step in the distance, towards cutoff estimates that do not drift."""
    xp = namespace(curves.distance)
    cutoff, rate = cutoff_estimates(points, curves.distance[:, None, None])
    change = cutoff - curves.cutoff[..., None]
    mean = points.weight / points.weight.sum(axis=2, keepdims=True)
    level, level_rate = (change * mean).sum(axis=2), (rate * mean).sum(axis=2)
    lever = rate - level_rate[..., None]
    step = -(points.weight * lever * change).sum(axis=(1, 2)) / ((points.weight * lever**2).sum(axis=(1, 2)) + 1e-30)
    step = xp.clip(step, -LARGEST_STEP * curves.distance, LARGEST_STEP * curves.distance)
    change = xp.clip(level + level_rate * step[:, None], -0.03 * curves.cutoff, 0.03 * curves.cutoff)
    return curves._replace(
        distance=xp.clip(curves.distance + step, *options.distance_bounds),
        cutoff=curves.cutoff + change * stands_out(curves.snr, options),
    )

"""Following the harmonics: from the blind start to curves, and an onset, that every estimator can use."""

import math
from functools import lru_cache

import numpy as np

from tweekmc.backend.arrays import Array, namespace, phasor, power, single, smooth_step
from tweekmc.backend.fusion import BINS, BOTH, fused
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.conditioning import Conditioned
from tweekmc.estimators.steps.points import Points, cutoff_estimates, cutoff_step, distance_step, read_points
from tweekmc.estimators.steps.profile import expected_cutoffs
from tweekmc.estimators.steps.search import find_harmonics, search
from tweekmc.estimators.steps.warping import Curves, stands_out
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.tuning.tracing import ONSET, TRACING

SHIFTS = np.arange(*ONSET.shifts) * ONSET.shift_step
"""The onsets that are tried, in seconds after the edge."""


def trace(records: Conditioned, signal: Array, band: Band, options: Options) -> tuple[Curves, Points, Array]:
    """The harmonics' curves, their points in frames cut along those curves, and the SD of the onset in seconds.

    The onset, the harmonics and the distance each depend on the others, so all are found twice in the `signal`.
    """
    loudness = power(records.spectrum).mean(axis=1)
    curves = search(records, band, options)
    curves = find_harmonics(signal, curves._replace(onset=_compressed_onset(records, curves, band)[0]), band, options)
    curves = _follow(read_points(signal, curves, loudness, band, options), curves, options)

    cutoff = expected_cutoffs(curves.cutoff, curves.snr, stands_out(curves.snr, options), options)
    onset, onset_sd = _compressed_onset(records, curves, band)
    curves = find_harmonics(signal, curves._replace(cutoff=cutoff, onset=onset), band, options)
    points = read_points(signal, curves, loudness, band, options)
    return _follow(points, curves, options), points, onset_sd


@lru_cache(maxsize=16)
def _shift_table(band: Band) -> tuple[slice, Array]:
    """The bins that are compressed, and their windowed transform (bin, shift)."""
    low, high = ONSET.band[0], min(ONSET.band[1], band.top)
    bins = slice(int(low * band.duration), int(high * band.duration))
    frequency = np.arange(bins.start, bins.stop)[:, None] / band.duration
    window = smooth_step((frequency - low) / (0.3 * (high - low))) * smooth_step(2 * (high - frequency) / (high - low))
    return bins, single(band.xp, window * np.exp(2j * np.pi * frequency * SHIFTS))


def _compressed_onset(records: Conditioned, curves: Curves, band: Band) -> tuple[Array, Array]:
    """The time and SD, (record,) in seconds, of the pulse that is left when mode 1's phase kρ(s_1 − 1) is taken out.

    A far stroke is so dispersed that its edge gives the onset only to 0.1 ms, which is worth 100 km.
    """
    bins, table = _shift_table(band)
    compressed = _compressed(records.spectrum[:, bins], band.frequency[bins], records.onset, curves)
    return _pulse_time((compressed[:, None] @ table)[:, 0], records.onset, curves, band)


@fused(spectrum=BOTH, frequency=BINS)
def _compressed(spectrum: Array, frequency: Array, edge: Array, curves: Curves) -> Array:
    xp = namespace(spectrum)
    sine = xp.sqrt(xp.maximum(1 - (curves.cutoff[:, :1] / frequency) ** 2, 0))
    phase_delay = edge[:, None] + curves.distance[:, None] / LIGHT_SPEED * (sine - 1)
    return phasor(phase_delay * (2 * math.pi * frequency)) * spectrum


@fused(guarded=False)
def _pulse_time(pulse: Array, edge: Array, curves: Curves, band: Band) -> tuple[Array, Array]:
    """The centre and the SD of the compressed `pulse`, (record, shift).

    The centre weights each shift by a high power of the pulse. It follows the highest hump, but does not jump when
    another overtakes that. The SD takes in its width and its other humps, since any may be the onset.
    """
    xp = namespace(pulse)
    travel = curves.distance[:, None] / LIGHT_SPEED
    shifts = SHIFTS.astype(np.float32)
    slowness = 0.5 * (curves.cutoff[:, :1] / (ONSET.edge_frequency * band.top)) ** 2
    lag = xp.clip(slowness * (travel - ONSET.resolved[1]), 0, ONSET.longest_lag)
    prior = xp.exp(xp.maximum(-0.5 * ((shifts + lag) / (ONSET.edge_sd + ONSET.edge_sd_per_travel * travel)) ** 2, -20))
    envelope = power(pulse) + 1e-12
    envelope = xp.maximum(envelope / (envelope * prior).max(axis=1, keepdims=True), 1e-4)
    likely = envelope * prior
    likely *= envelope
    sharp = likely * likely
    centre = (sharp * shifts).sum(axis=1) / sharp.sum(axis=1)
    variance = (likely * (shifts - centre[:, None]) ** 2).sum(axis=1) / likely.sum(axis=1)
    resolved = smooth_step((travel[:, 0] - ONSET.resolved[0]) / (ONSET.resolved[1] - ONSET.resolved[0]))
    return edge + centre * resolved, xp.sqrt(variance * resolved + ONSET.near_sd**2 * (1 - resolved))


@fused()
def _follow(points: Points, curves: Curves, options: Options) -> Curves:
    """One Gauss–Newton step in ρ and the f_cn, on Σ w (F_cn(τ_k; ρ) − f_cn)² over all harmonics and points."""
    xp = namespace(curves.distance)
    cutoff, by_distance = cutoff_estimates(points, curves.distance[:, None, None])
    residual = cutoff - curves.cutoff[..., None]
    step = distance_step(points, residual, by_distance)
    step = xp.clip(step, -TRACING.largest_step * curves.distance, TRACING.largest_step * curves.distance)
    limit = TRACING.largest_cutoff_step * curves.cutoff
    shift = xp.clip(cutoff_step(points, residual, by_distance, step), -limit, limit)
    return curves._replace(
        distance=xp.clip(curves.distance + step, *options.distance_bounds),
        cutoff=curves.cutoff + shift * stands_out(curves.snr, options),
    )

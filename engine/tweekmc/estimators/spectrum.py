"""The dynamic spectrum, in frames that follow the chirp, and the points of each harmonic in it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, phasor, power, single
from tweekmc.estimators.conditioning import Band
from tweekmc.estimators.options import Options
from tweekmc.estimators.search import Curves, Signal, resample, stands_out, warped_points, warped_span
from tweekmc.physics import rays
from tweekmc.physics.constants import LIGHT_SPEED

FRAMES = 11
HOPS_PER_FRAME = 4
FIRST_DELAY = 0.15e-3
"""The first frame opens this long after the onset."""

WEIGHT_LIMIT = 0.3
"""No point weighs more than this part of its harmonic's total, however loud: the law is not exact."""

POOR_FIT = 16.0
"""A fit is poor when its points scatter with this many times the variance that noise explains."""


class Points(NamedTuple):
    """f_n(τ_k): `delay` is (record, 1, point) and the rest (record, mode, point), but `phase_sd` has frames."""

    delay: Array
    frequency: Array
    weight: Array  # for the cutoff that a point implies
    phase_sd: Array
    hertz_per_radian: Array


@lru_cache(maxsize=16)
def _frames(xp: Namespace, points: int) -> tuple[Array, Array]:
    """Hann frames of unit energy, (sample, frame), and the correlation of their noise."""
    hops = (np.arange(points)[:, None] + 0.5) / points * (FRAMES - 1 + HOPS_PER_FRAME) - np.arange(FRAMES)
    frames = np.sin(np.pi * np.clip(hops / HOPS_PER_FRAME, 0, 1)) ** 2
    frames /= np.linalg.norm(frames, axis=0)
    return single(xp, frames.astype(complex)), single(xp, frames.T @ frames)


def read_points(signal: Signal, curves: Curves, band: Band, options: Options) -> Points:
    """Demodulate each harmonic by its curve, and read what frequency is left from frame to frame."""
    xp = band.xp
    count = warped_points(band)
    distance = curves.distance[:, None]
    travel = distance / LIGHT_SPEED
    start = rays.warped_time(xp.full_like(travel, FIRST_DELAY), distance)
    end = rays.warped_time(band.duration - signal.onset[:, None], distance)
    span = xp.minimum(xp.minimum(end - start, 5 * travel + 4e-3), warped_span(band))
    warped = start + span * ((xp.arange(count, dtype=np.float32) + 0.5) / count)
    values, _ = resample(signal, band, warped, travel)
    values *= xp.sqrt(span / count)
    baseband = phasor(curves.cutoff[..., None] * (-2 * math.pi * warped[:, None]))
    baseband *= values[:, None]
    frames = baseband @ _frames(xp, count)[0]

    hop = span / (FRAMES - 1 + HOPS_PER_FRAME)
    middle = start + hop * (xp.arange(FRAMES - 1, dtype=np.float32) + (HOPS_PER_FRAME + 1) / 2)
    arrival = xp.sqrt(middle * middle + travel * travel)
    turn = frames[..., 1:] * frames[..., :-1].conj()
    hertz_per_radian = (1 / (2 * math.pi * hop))[..., None]
    cutoff = curves.cutoff[..., None] + xp.arctan2(turn.imag, turn.real) * hertz_per_radian
    frequency = cutoff * (arrival / middle)[:, None]

    strength = power(frames) + 1e-12
    weight = xp.maximum(xp.minimum(strength[..., 1:], strength[..., :-1]) - 2, 0) + 1e-3
    weight /= 1 + weight / (WEIGHT_LIMIT * weight.sum(axis=2, keepdims=True))
    inside = xp.where(frequency < 0.95 * band.top, np.float32(1), np.float32(1e-6))
    weight *= inside * xp.where(stands_out(curves.snr, options), np.float32(1), np.float32(1e-6))[..., None]
    phase_sd = 1 / xp.sqrt(2 * xp.maximum(strength, 0.3))
    return Points((arrival - travel)[:, None], frequency, weight, phase_sd, hertz_per_radian)


def covariance(points: Points, rows: Array) -> Array:
    """The covariance of sums `rows` (record, mode, sum, point) over the points' implied cutoffs.

    Neighbouring points share their frames, and frames their samples, so their errors are correlated.
    """
    xp = namespace(rows)
    edge = xp.zeros_like(rows[..., :1])
    by_phase = xp.concatenate([edge, rows], axis=3) - xp.concatenate([rows, edge], axis=3)
    by_phase *= (points.phase_sd * points.hertz_per_radian)[:, :, None]
    return by_phase @ _frames(xp, 64 * FRAMES)[1] @ by_phase.swapaxes(2, 3)


def misfit(points: Points, residual: Array, used: Array) -> Array:
    """The weighted scatter of the implied cutoffs about a fit, over what the noise alone would give, or 1."""
    xp = namespace(residual)
    neighbours = _frames(xp, 64 * FRAMES)[1][0, 1]
    first, second = points.phase_sd[..., 1:], points.phase_sd[..., :-1]
    expected = (first**2 + second**2 - 2 * neighbours * first * second) * points.hertz_per_radian**2
    weight = points.weight * used[..., None]
    ratio = (weight * residual**2).sum(axis=(1, 2)) / ((weight * expected).sum(axis=(1, 2)) + 1e-20)
    return xp.maximum(ratio, 1)

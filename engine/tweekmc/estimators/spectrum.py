"""The dynamic spectrum, in frames that follow the chirp, and the points of each harmonic in it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, phasor, power, single
from tweekmc.estimators.conditioning import Band
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import fit_profile
from tweekmc.estimators.result import Fit
from tweekmc.estimators.search import WARPED_RATE, Curves, resample, stands_out, warped_points, warped_span
from tweekmc.physics import rays
from tweekmc.physics.constants import LIGHT_SPEED

FRAMES = 11
HOPS_PER_FRAME = 4
FIRST_DELAY, FIRST_WARPED = 0.15e-3, 1.1e-3
"""The first frame opens when both τ and u have reached these times."""

SPAN, USUAL_LOUDNESS = (6e-3, 4.0), 100.0
"""The frames cover this much of u: seconds, plus a multiple of the travel time, for a record
with no more than this many times the power of its noise."""

ROUGHNESS = 0.1
"""No real ionosphere keeps the phase to fewer radians than this from frame to frame, however loud the tweek."""

RAY_ERROR = 0.7
"""Eq. 10 is a ray law. Its phase is wrong by about this many radians over the cycles since the onset."""

LARGEST_STEP = 0.25
"""Of the distance, in one pass: the frames were cut for the old one."""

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


def read_points(signal: Array, curves: Curves, loudness: Array, band: Band, options: Options) -> Points:
    """Demodulate each harmonic by its curve, and read what frequency is left from frame to frame.

    `loudness` is each record's power over that of its noise.
    """
    xp = band.xp
    count = warped_points(band)
    distance = curves.distance[:, None]
    travel = distance / LIGHT_SPEED
    start = xp.maximum(rays.warped_time(xp.full_like(travel, FIRST_DELAY), distance), FIRST_WARPED)
    end = rays.warped_time(band.duration - curves.onset[:, None], distance)
    # The tail's power falls as the fifth power of u, so a louder one stays above the noise for longer.
    reach = (SPAN[0] + SPAN[1] * travel) * xp.maximum(loudness[:, None] / USUAL_LOUDNESS, 1) ** 0.2
    span = xp.minimum(xp.minimum(end - start, reach), warped_span(band))
    warped = start + span * ((xp.arange(count, dtype=np.float32) + 0.5) / count)
    values, _ = resample(signal, curves, band, warped)
    values *= xp.sqrt(span / count)
    baseband = phasor(curves.cutoff[..., None] * (-2 * math.pi * warped[:, None]))
    baseband *= values[:, None]
    frames = baseband @ _frames(xp, count)[0]

    hop = span / (FRAMES - 1 + HOPS_PER_FRAME)
    middle = start + hop * (xp.arange(FRAMES - 1, dtype=np.float32) + (HOPS_PER_FRAME + 1) / 2)
    arrival = xp.sqrt(middle * middle + travel * travel)
    turn = frames[..., :-1].conj() * frames[..., 1:]
    hertz_per_radian = (1 / (2 * math.pi * hop))[..., None]
    cutoff = curves.cutoff[..., None] + xp.arctan2(turn.imag, turn.real) * hertz_per_radian
    frequency = cutoff * (arrival / middle)[:, None]

    strength = power(frames) + 1e-12
    weight = xp.maximum(xp.minimum(strength[..., 1:], strength[..., :-1]) - 2, 0) + 1e-3
    opening = start + hop * (xp.arange(FRAMES, dtype=np.float32) + 1)
    doubt = (RAY_ERROR / (curves.cutoff[..., None] * opening[:, None])) ** 2
    weight /= 1 + 2 * weight * ((doubt * (3 * hop / opening)[:, None] ** 2)[..., :-1] + ROUGHNESS**2)
    inside = xp.where(frequency < min(0.95 * band.top, WARPED_RATE + 500), np.float32(1), np.float32(1e-6))
    weight *= inside * xp.where(stands_out(curves.snr, options), np.float32(1), np.float32(1e-6))[..., None]
    phase_sd = xp.sqrt(0.5 / xp.maximum(strength, 0.3) + doubt)
    return Points((arrival - travel)[:, None], frequency, weight, phase_sd, hertz_per_radian)


def cutoff_estimates(points: Points, distance: Array) -> tuple[Array, Array]:
    """F_cn(τ_k) of eq. 15 and its derivative by the distance, which broadcasts against the points."""
    travel = distance / LIGHT_SPEED
    cutoff = points.frequency * rays.steepness(points.delay, distance)
    return cutoff, cutoff * (-travel / LIGHT_SPEED) / ((points.delay + travel) * (points.delay + 2 * travel))


def covariance(points: Points, rows: Array) -> Array:
    """The covariance of sums `rows` (record, mode, sum, point) over the points' implied cutoffs.

    Neighbouring points share their frames, and frames their samples, so their errors are correlated.
    """
    xp = namespace(rows)
    edge = xp.zeros_like(rows[..., :1])
    by_phase = xp.concatenate([edge, rows], axis=3) - xp.concatenate([rows, edge], axis=3)
    by_phase *= (points.phase_sd * points.hertz_per_radian)[:, :, None]
    return by_phase @ _frames(xp, 64 * FRAMES)[1] @ by_phase.swapaxes(2, 3)


def finish_fit(
    points: Points, curves: Curves, variance: Array, cutoffs: Array, residual: Array, options: Options
) -> Fit:
    """The answer for fitted `curves`, given the variance of the distance and the cutoffs' covariance.

    Both grow if the points' `residual` is more than noise.
    """
    xp = namespace(residual)
    used = stands_out(curves.snr, options)
    neighbours = _frames(xp, 64 * FRAMES)[1][0, 1]
    first, second = points.phase_sd[..., 1:], points.phase_sd[..., :-1]
    expected = (first**2 + second**2 - 2 * neighbours * first * second) * points.hertz_per_radian**2
    scatter = (points.weight * residual**2).sum(axis=(1, 2)) / ((points.weight * expected).sum(axis=(1, 2)) + 1e-20)
    growth = xp.maximum(scatter, 1)
    variance, cutoffs = variance * growth, cutoffs * growth[:, None, None]
    return fit_profile(curves.distance, variance, curves.cutoff, cutoffs, used, growth > POOR_FIT, options)

"""The dynamic spectrum, in frames that follow the chirp, and the points f_n(τ_k) of each harmonic in it.

Each harmonic is demodulated by its current curve, and cut into overlapping frames on the warped axis. If its
phase turns by Δφ between two frames a hop Δu apart, the point between them has the cutoff f_cn + Δφ/(2π Δu).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, phasor, power, single
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Fit
from tweekmc.estimators.steps import warping
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.profile import fit_profile
from tweekmc.estimators.steps.warping import Curves, stands_out
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.paper import rays

FRAMES, HOPS_PER_FRAME = 11, 4
"""Shorter frames would let the neighbouring harmonics leak in, and longer ones give too few points."""

FIRST_DELAY, FIRST_WARPED = 0.15e-3, 1.1e-3
"""The first frame opens when both τ and u have reached these seconds. Earlier, it would hold the pulse."""

SPAN, USUAL_LOUDNESS = (6e-3, 4.0), 100.0
"""The frames cover this much of u: seconds, plus a multiple of ρ/c. Beyond it they would hold only noise,
unless the record has more than `USUAL_LOUDNESS` times the noise's power."""

ROUGHNESS = 0.1
"""The least error of a phase step, in radians. Without it a far stroke rests on a few loud points."""

RAY_ERROR = 0.7
"""Eq. 10 is a ray law, whose phase is wrong by this many radians over the cycles since the onset.
Without this allowance the intervals of the distance are too narrow."""

LARGEST_STEP = 0.25
"""Of the distance, in one pass. The frames were cut for the old distance, and say nothing about a distant one."""

POOR_FIT = 16.0
"""A fit is poor when its points scatter with this many times the variance that noise explains."""

LEVELLED, LAST_PART = 2.0, 0.7
"""A harmonic has levelled off, to within 12% of its cutoff, once u is this many times ρ/c. In a record too short for
that, the points beyond this part of the last one's u count instead."""

LATE_WEIGHT, LATE_PER_LOUDNESS, BARELY_LOUD = 120.0, 1.5, 3.0
"""The late points of a tweek that rings weigh at least the first. In a faint record they weigh at least the second
times its loudness beyond the third. In the paper's model they weigh well over that."""


class Points(NamedTuple):
    """The points of each harmonic. Point k lies between frames k and k + 1."""

    delay: Array  # (record, 1, point) s: τ_k
    frequency: Array  # (record, mode, point) Hz: f_n(τ_k)
    weight: Array  # (record, mode, point): for the cutoff that a point implies
    phase_sd: Array  # (record, mode, frame) rad
    hertz_per_radian: Array  # (record, 1, 1): 1/(2π Δu)


@lru_cache(maxsize=16)
def _frames(xp: Namespace, points: int) -> tuple[Array, Array]:
    """Hann frames of unit energy, (u, frame), and the correlation of their noise, (frame, frame)."""
    hops = (np.arange(points)[:, None] + 0.5) / points * (FRAMES - 1 + HOPS_PER_FRAME) - np.arange(FRAMES)
    frames = np.sin(np.pi * np.clip(hops / HOPS_PER_FRAME, 0, 1)) ** 2
    frames /= np.linalg.norm(frames, axis=0)
    return single(xp, frames.astype(complex)), single(xp, frames.T @ frames)


def _frame_correlation(xp: Namespace) -> Array:
    return _frames(xp, 64 * FRAMES)[1]


def _frames_extent(curves: Curves, loudness: Array, band: Band) -> tuple[Array, Array]:
    """Where on u the frames start, and how much of it they span, (record, 1) in seconds."""
    xp, distance = band.xp, curves.distance[:, None]
    travel = distance / LIGHT_SPEED
    start = xp.maximum(rays.warped_time(xp.full_like(travel, FIRST_DELAY), distance), FIRST_WARPED)
    end = rays.warped_time(band.duration - curves.onset[:, None], distance)
    # The tail's power falls as the fifth power of u, so a louder one stays above the noise for longer.
    audible = (SPAN[0] + SPAN[1] * travel) * xp.maximum(loudness[:, None] / USUAL_LOUDNESS, 1) ** 0.2
    return start, xp.minimum(xp.minimum(end - start, audible), warping.warped_span(band))


def read_points(signal: Array, curves: Curves, loudness: Array, band: Band, options: Options) -> Points:
    """The points in the analytic `signal`. `loudness`, (record,), is its power over that of its noise."""
    xp, count = band.xp, warping.warped_points(band)
    start, span = _frames_extent(curves, loudness, band)
    warped = start + span * ((xp.arange(count, dtype=np.float32) + 0.5) / count)
    values, _ = warping.resample(signal, curves, band, warped)
    values *= xp.sqrt(span / count)
    baseband = phasor(curves.cutoff[..., None] * (-2 * math.pi * warped[:, None]))
    baseband *= values[:, None]
    frames = baseband @ _frames(xp, count)[0]  # (record, mode, frame), in units of the noise

    hop = span / (FRAMES - 1 + HOPS_PER_FRAME)
    middle = start + hop * (xp.arange(FRAMES - 1, dtype=np.float32) + (HOPS_PER_FRAME + 1) / 2)
    travel = curves.distance[:, None] / LIGHT_SPEED
    arrival = xp.sqrt(middle * middle + travel * travel)
    turn = frames[..., :-1].conj() * frames[..., 1:]
    hertz_per_radian = (1 / (2 * math.pi * hop))[..., None]
    cutoff = curves.cutoff[..., None] + xp.arctan2(turn.imag, turn.real) * hertz_per_radian
    frequency = cutoff * (arrival / middle)[:, None]  # eq. 10

    # A point's weight is the weaker frame's power above the noise, limited by the errors of the model.
    strength = power(frames) + 1e-12
    weight = xp.maximum(xp.minimum(strength[..., 1:], strength[..., :-1]) - 2, 0) + 1e-3
    opening = start + hop * (xp.arange(FRAMES, dtype=np.float32) + 1)
    ray_variance = (RAY_ERROR / (curves.cutoff[..., None] * opening[:, None])) ** 2
    weight /= 1 + 2 * weight * ((ray_variance * (3 * hop / opening)[:, None] ** 2)[..., :-1] + ROUGHNESS**2)
    whole, negligible = np.float32(1), np.float32(1e-6)  # Not zero, so that every weighted mean exists.
    in_band = xp.where(frequency < min(0.95 * band.top, warping.WARPED_RATE + 500), whole, negligible)
    weight *= in_band * xp.where(stands_out(curves.snr, options), whole, negligible)[..., None]
    return Points(
        delay=(arrival - travel)[:, None],
        frequency=frequency,
        weight=weight,
        phase_sd=xp.sqrt(0.5 / xp.maximum(strength, 0.3) + ray_variance),
        hertz_per_radian=hertz_per_radian,
    )


def ringing(points: Points, curves: Curves, loudness: Array) -> Array:
    """The weight of the points near the cutoffs, (record,), over the least that a ringing tweek this loud would have.

    Far above a cutoff the chirp fixes only ρ f_cn². Eastward, or under a low ionosphere, the harmonics die before they
    level off. Other distances, cutoffs and numberings then fit as well, and the tracking may settle on any of them.
    """
    xp, distance = namespace(loudness), curves.distance[:, None, None]
    warped = rays.warped_time(points.delay, distance)
    late = warped > xp.minimum(LEVELLED * distance / LIGHT_SPEED, LAST_PART * warped[..., -1:])
    least = xp.clip(LATE_PER_LOUDNESS * (loudness - BARELY_LOUD), 1e-12, LATE_WEIGHT)
    return (points.weight * late).sum(axis=(1, 2)) / least


def cutoff_estimates(points: Points, distance: Array) -> tuple[Array, Array]:
    """F_cn(τ_k) of eq. 15 in hertz and its derivative by the distance, each (record, mode, point).

    `distance` is in metres, and broadcasts against the points.
    """
    travel = distance / LIGHT_SPEED
    cutoff = points.frequency * rays.steepness(points.delay, distance)
    return cutoff, cutoff * (-travel / LIGHT_SPEED) / ((points.delay + travel) * (points.delay + 2 * travel))


def covariance_of_sums(points: Points, weights: Array) -> Array:
    """The covariance, (record, mode, sum, sum), of sums over the cutoff estimates with `weights` (…, sum, point).

    Neighbouring points share their frames, and frames their samples, so their errors are correlated.
    """
    xp = namespace(weights)
    edge = xp.zeros_like(weights[..., :1])
    by_phase = xp.concatenate([edge, weights], axis=3) - xp.concatenate([weights, edge], axis=3)
    by_phase *= (points.phase_sd * points.hertz_per_radian)[:, :, None]
    return by_phase @ _frame_correlation(xp) @ by_phase.swapaxes(2, 3)


def finish_fit(
    points: Points,
    curves: Curves,
    distance_variance: Array,
    cutoff_covariance: Array,
    residual: Array,
    options: Options,
) -> Fit:
    """The answer for fitted `curves`, given a variance (record,) in m² and a covariance (record, mode, mode) in Hz².

    Both are inflated if the cutoff estimates' `residual`, (record, mode, point) in hertz, is more than noise.
    """
    xp = namespace(residual)
    correlation = _frame_correlation(xp)[0, 1]
    first, second = points.phase_sd[..., 1:], points.phase_sd[..., :-1]
    expected = (first**2 + second**2 - 2 * correlation * first * second) * points.hertz_per_radian**2
    scatter = (points.weight * residual**2).sum(axis=(1, 2)) / ((points.weight * expected).sum(axis=(1, 2)) + 1e-20)
    variance_inflation = xp.maximum(scatter, 1)
    return fit_profile(
        distance=curves.distance,
        distance_variance=distance_variance * variance_inflation,
        cutoff=curves.cutoff,
        cutoff_covariance=cutoff_covariance * variance_inflation[:, None, None],
        used=stands_out(curves.snr, options),
        poor=variance_inflation > POOR_FIT,
        options=options,
    )

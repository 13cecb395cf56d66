"""The dynamic spectrum, in frames that follow the chirp, and the points f_n(τ_k) of each harmonic in it.

Each harmonic is demodulated by its current curve, and cut into overlapping frames on the warped axis. If its
phase turns by Δφ between two frames a hop Δu apart, the point between them has the cutoff f_cn + Δφ/(2π Δu).
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, phasor, power, single
from tweekmc.backend.fusion import BINS, ROWS, fused
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Fit
from tweekmc.estimators.steps import warping
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.profile import fit_profile
from tweekmc.estimators.steps.warping import Curves, stands_out
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.paper import rays
from tweekmc.tuning.tracing import QUALITY, TRACING

HOPS = TRACING.frames - 1 + TRACING.hops_per_frame


class Points(NamedTuple):
    """The points of each harmonic. Point k lies between frames k and k + 1."""

    delay: Array  # (record, 1, point) s: τ_k
    frequency: Array  # (record, mode, point) Hz: f_n(τ_k)
    weight: Array  # (record, mode, point): for the cutoff that a point implies
    phase_sd: Array  # (record, mode, frame) rad
    hertz_per_radian: Array  # (record, 1, 1): 1/(2π Δu)


@lru_cache(maxsize=16)
def _frames(band: Band) -> tuple[Array, ...]:
    """Each sample's place on u in hops; then, for one frame, those places and its window; and each frame's samples."""
    per_hop = math.ceil(warping.warped_points(band) / HOPS)
    hops = (np.arange(HOPS * per_hop) + 0.5) / per_hop
    within = np.arange(TRACING.hops_per_frame * per_hop)
    window = _hann(hops[within])
    tables = hops, hops[within], window / np.linalg.norm(window) / math.sqrt(HOPS * per_hop)
    return *(single(band.xp, table) for table in tables), band.xp.asarray(
        per_hop * np.arange(TRACING.frames)[:, None] + within
    )


def _hann(hops: Array) -> Array:
    return np.sin(np.pi * np.clip(hops / TRACING.hops_per_frame, 0, 1)) ** 2


@cache
def _frame_correlation() -> Array:
    """Of the frames' noise, (frame, frame), on the host."""
    frames = _hann((np.arange(64 * HOPS)[:, None] + 0.5) / 64 - np.arange(TRACING.frames))
    return single(np, frames.T @ frames / (frames[:, 0] @ frames[:, 0]))


@fused()
def _frames_extent(curves: Curves, loudness: Array, band: Band) -> tuple[Array, Array]:
    """Where on u the frames start, and how much of it they span, (record, 1) in seconds."""
    xp, distance = namespace(loudness), curves.distance[:, None]
    travel = distance / LIGHT_SPEED
    start = xp.maximum(rays.warped_time(xp.full_like(travel, TRACING.first_delay), distance), TRACING.first_warped)
    end = rays.warped_time(band.duration - curves.onset[:, None], distance)
    # The tail's power falls as the fifth power of u, so a louder one stays above the noise for longer.
    audible = (TRACING.least_span + TRACING.span_per_travel * travel) * xp.maximum(
        loudness[:, None] / TRACING.usual_loudness, 1
    ) ** 0.2
    return start, xp.minimum(xp.minimum(end - start, audible), warping.warped_span(band))


def read_points(signal: Array, curves: Curves, loudness: Array, band: Band, options: Options) -> Points:
    """The points in the analytic `signal`. `loudness`, (record,), is its power over that of its noise."""
    hops, frame_hops, window, samples = _frames(band)
    start, span = _frames_extent(curves, loudness, band)
    values = _along_frames(curves, signal, start, span, hops, band)
    frames = _tones(curves.cutoff, span, frame_hops, window) @ values.take(samples, axis=1).swapaxes(1, 2)
    return _points_between(frames, curves, start, span, band, options)


@fused(signal=ROWS, hops=BINS)
def _along_frames(curves: Curves, signal: Array, start: Array, span: Array, hops: Array, band: Band) -> Array:
    return warping.resample(signal, curves, band, start + span / HOPS * hops)[0]


@fused(hops=BINS, window=BINS)
def _tones(cutoff: Array, span: Array, hops: Array, window: Array) -> Array:
    """exp(−j2π f_cn u) from a frame's start, (record, mode, u), windowed so that the noise gets unit power."""
    turn_per_hop = cutoff * (-2 * math.pi / HOPS * span)
    return phasor(turn_per_hop[..., None] * hops) * (namespace(span).sqrt(span) * window)[:, None]


@fused()
def _points_between(frames: Array, curves: Curves, start: Array, span: Array, band: Band, options: Options) -> Points:
    """The points between `frames` (record, mode, frame), each of which has its phase at its own start."""
    xp, hop = namespace(frames), span / HOPS
    middle = start + hop * (xp.arange(TRACING.frames - 1, dtype=np.float32) + (TRACING.hops_per_frame + 1) / 2)
    travel = curves.distance[:, None] / LIGHT_SPEED
    arrival = xp.sqrt(middle * middle + travel * travel)
    turn = frames[..., :-1].conj() * frames[..., 1:] * phasor(-2 * math.pi * hop * curves.cutoff)[..., None]
    hertz_per_radian = (1 / (2 * math.pi * hop))[..., None]
    cutoff = curves.cutoff[..., None] + xp.arctan2(turn.imag, turn.real) * hertz_per_radian
    frequency = cutoff * (arrival / middle)[:, None]  # eq. 10

    # A point's weight is the weaker frame's power above the noise, limited by the errors of the model.
    strength = power(frames) + 1e-12
    weight = xp.maximum(xp.minimum(strength[..., 1:], strength[..., :-1]) - 2, 0) + 1e-3
    opening = start + hop * (xp.arange(TRACING.frames, dtype=np.float32) + 1)
    ray_variance = (TRACING.ray_error / (curves.cutoff[..., None] * opening[:, None])) ** 2
    weight /= 1 + 2 * weight * (
        (ray_variance * (3 * hop / opening)[:, None] ** 2)[..., :-1] + TRACING.least_phase_error**2
    )
    whole, negligible = np.float32(1), np.float32(1e-6)  # Not zero, so that every weighted mean exists.
    in_band = xp.where(frequency < min(0.95 * band.top, TRACING.warped_rate + 500), whole, negligible)
    weight *= in_band * xp.where(stands_out(curves.snr, options), whole, negligible)[..., None]
    return Points(
        delay=(arrival - travel)[:, None],
        frequency=frequency,
        weight=weight,
        phase_sd=xp.sqrt(0.5 / xp.maximum(strength, 0.3) + ray_variance),
        hertz_per_radian=hertz_per_radian,
    )


@fused()
def ringing(points: Points, curves: Curves, loudness: Array) -> Array:
    """The weight of the points near the cutoffs, (record,), over the least that a ringing tweek this loud would have.

    Far above a cutoff the chirp fixes only ρ f_cn². Eastward, or under a low ionosphere, the harmonics die before they
    level off. Other distances, cutoffs and numberings then fit as well, and the tracking may settle on any of them.
    """
    xp, distance = namespace(loudness), curves.distance[:, None, None]
    warped = rays.warped_time(points.delay, distance)
    late = warped > xp.minimum(QUALITY.levelled * distance / LIGHT_SPEED, QUALITY.last_part * warped[..., -1:])
    least = xp.clip(QUALITY.late_per_loudness * (loudness - QUALITY.barely_loud), 1e-12, QUALITY.late_weight)
    return (points.weight * late).sum(axis=(1, 2)) / least


def cutoff_estimates(points: Points, distance: Array) -> tuple[Array, Array]:
    """F_cn(τ_k) of eq. 15 in hertz and its derivative by the distance, each (record, mode, point).

    `distance` is in metres, and broadcasts against the points.
    """
    travel = distance / LIGHT_SPEED
    cutoff = points.frequency * rays.steepness(points.delay, distance)
    return cutoff, cutoff * (-travel / LIGHT_SPEED) / ((points.delay + travel) * (points.delay + 2 * travel))


def distance_step(points: Points, residual: Array, by_distance: Array) -> Array:
    """The δρ, (record,), that minimises Σ w (residual + δρ by_distance − δf_cn)² when each δf_cn is free too."""
    centred = by_distance - _mean_over_points(points, by_distance)[..., None]
    information = (points.weight * centred**2).sum(axis=(1, 2)) + 1e-30
    return -(points.weight * centred * residual).sum(axis=(1, 2)) / information


def cutoff_step(points: Points, residual: Array, by_distance: Array, step: Array) -> Array:
    """The δf_cn, (record, mode), that minimise the same sum for this `step` in the distance."""
    return _mean_over_points(points, residual) + _mean_over_points(points, by_distance) * step[:, None]


def _mean_over_points(points: Points, values: Array) -> Array:
    return (values * (points.weight / points.weight.sum(axis=2, keepdims=True))).sum(axis=2)


@fused()
def onset_effect(points: Points, curves: Curves, onset_sd: Array) -> tuple[Array, Array]:
    """How far the distance, (record,), and the heights, (record, mode), move when the onset moves by its SD.

    Both are parts of themselves. F_cn depends on τ/ρ alone, so an onset later by δ acts on point k as a distance
    greater by ρδ/τ_k. The distance and the cutoffs that best undo this follow by least squares.
    """
    xp = namespace(onset_sd)
    by_distance = cutoff_estimates(points, curves.distance[:, None, None])[1] * curves.distance[:, None, None]
    change = by_distance * (onset_sd[:, None, None] / points.delay)
    step = distance_step(points, change, by_distance)
    return xp.abs(step), xp.abs(cutoff_step(points, change, by_distance, step)) / curves.cutoff


def covariance_of_sums(points: Points, weights: Array) -> Array:
    """The covariance, (record, mode, sum, sum), of sums over the cutoff estimates with `weights` (…, sum, point).

    Neighbouring points share their frames, and frames their samples, so their errors are correlated.
    """
    xp = namespace(weights)
    edge = xp.zeros_like(weights[..., :1])
    by_phase = xp.concatenate([edge, weights], axis=3) - xp.concatenate([weights, edge], axis=3)
    by_phase *= (points.phase_sd * points.hertz_per_radian)[:, :, None]
    return by_phase @ _frame_correlation() @ by_phase.swapaxes(2, 3)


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
    correlation = _frame_correlation()[0, 1]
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
        poor=variance_inflation > QUALITY.poor_scatter,
        options=options,
    )

"""`regression`, the paper's method: the distance at which the cutoff estimates stop drifting (eqs. 15–17)."""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.estimators.conditioning import Band
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import fit_profile, line_rows
from tweekmc.estimators.result import MODES, Fit
from tweekmc.estimators.search import Curves, Signal, stands_out
from tweekmc.estimators.spectrum import POOR_FIT, Points, covariance, misfit, read_points
from tweekmc.physics import rays
from tweekmc.physics.constants import LIGHT_SPEED

LARGEST_STEP = 0.25
"""Of the distance, in one pass: the frames were cut for the old one."""


class _Lines(NamedTuple):
    """Eq. 16 for each harmonic, about its mean delay, and how it changes with the distance."""

    rows: Array  # (record, mode, 2, point): the sums that give the level and the slope B_n
    level: Array
    slope: Array
    level_rate: Array
    slope_rate: Array


def cutoff_estimates(points: Points, distance: Array) -> tuple[Array, Array]:
    """F_cn(τ_k) of eq. 15 and its derivative by the distance, which broadcasts against the points."""
    steepness = rays.steepness(points.delay, distance)
    travel = distance / LIGHT_SPEED
    cutoff = points.frequency * steepness
    return cutoff, cutoff * (-travel / LIGHT_SPEED) / ((points.delay + travel) * (points.delay + 2 * travel))


def _lines(points: Points, distance: Array) -> _Lines:
    xp = namespace(distance)
    cutoff, rate = cutoff_estimates(points, distance[:, None, None])
    _, mean, slope = line_rows(points.delay, points.weight)
    level = (mean * cutoff).sum(axis=2)
    drift = (slope * (cutoff - level[..., None])).sum(axis=2)
    rates = (mean * rate).sum(axis=2), xp.maximum((slope * rate).sum(axis=2), 1e-9)
    return _Lines(xp.stack([mean, slope], axis=2), level, drift, *rates)


def _solve(points: Points, curves: Curves, options: Options) -> tuple[Curves, _Lines, Array, Array]:
    """Eq. 17. Also the lines, their covariances, and each harmonic's share in the distance."""
    xp = namespace(curves.distance)
    used = stands_out(curves.snr, options)
    lines = _lines(points, curves.distance)
    errors = covariance(points, lines.rows)
    # Each |B_n| counts in units of its own error. The sum is least where one of them is zero.
    root = -lines.slope / lines.slope_rate
    weight = lines.slope_rate / xp.sqrt(xp.abs(errors[..., 1, 1]) + 1e-20) * (used + np.float32(1e-6))
    cost = (weight[:, None] * xp.abs(root[:, :, None] - root[:, None])).sum(axis=2)
    step = xp.take_along_axis(root, cost.argmin(axis=1)[:, None], 1)[:, 0]
    step = xp.clip(step, -LARGEST_STEP * curves.distance, LARGEST_STEP * curves.distance)
    distance = xp.clip(curves.distance + step, *options.distance_bounds)
    cutoff = xp.where(used, lines.level + lines.level_rate * (distance - curves.distance)[:, None], curves.cutoff)
    cutoff = xp.clip(cutoff, 0.95 * curves.cutoff, 1.05 * curves.cutoff)
    share = weight * weight
    return curves._replace(distance=distance, cutoff=cutoff), lines, errors, share / share.sum(axis=1, keepdims=True)


def follow(signal: Signal, curves: Curves, band: Band, options: Options) -> Curves:
    """One pass of the method: better curves, from frames cut along the present ones."""
    return _solve(read_points(signal, curves, band, options), curves, options)[0]


def regression(points: Points, curves: Curves, options: Options) -> Fit:
    """The last pass, with its uncertainties."""
    xp = namespace(curves.distance)
    used = stands_out(curves.snr, options)
    curves, lines, errors, share = _solve(points, curves, options)
    # A weighted median scatters like the weighted mean for one harmonic, and up to π/2 more for many.
    pull = -share / lines.slope_rate
    variance = (pull**2 * errors[..., 1, 1]).sum(axis=1) * (1 + 0.57 * (1 - share.max(axis=1)))
    rate, cross = lines.level_rate, pull * errors[..., 0, 1]
    cutoffs = rate[:, :, None] * (rate * variance[:, None] + cross)[:, None] + cross[:, :, None] * rate[:, None]
    cutoffs += errors[..., 0, 0, None] * xp.eye(MODES, dtype=np.float32)
    residual = cutoff_estimates(points, curves.distance[:, None, None])[0] - curves.cutoff[..., None]
    growth = misfit(points, residual, used)
    cutoffs *= growth[:, None, None]
    return fit_profile(curves.distance, variance * growth, curves.cutoff, cutoffs, used, growth > POOR_FIT, options)

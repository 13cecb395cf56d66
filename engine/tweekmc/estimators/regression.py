"""`regression`, the paper's method: the distance at which the cutoff estimates stop drifting (eqs. 15–17)."""

from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import line_rows
from tweekmc.estimators.result import MODES, Fit
from tweekmc.estimators.search import Curves, stands_out
from tweekmc.estimators.spectrum import LARGEST_STEP, Points, covariance, cutoff_estimates, finish_fit


class _Lines(NamedTuple):
    """Eq. 16 for each harmonic, about its mean delay, and how it changes with the distance."""

    rows: Array  # (record, mode, 2, point): the sums that give the level and the slope B_n
    level: Array
    slope: Array
    level_rate: Array
    slope_rate: Array


def _lines(points: Points, distance: Array) -> _Lines:
    xp = namespace(distance)
    cutoff, rate = cutoff_estimates(points, distance[:, None, None])
    _, mean, slope = line_rows(points.delay, points.weight)
    level = (mean * cutoff).sum(axis=2)
    drift = (slope * (cutoff - level[..., None])).sum(axis=2)
    rates = (mean * rate).sum(axis=2), xp.maximum((slope * rate).sum(axis=2), 1e-9)
    return _Lines(xp.stack([mean, slope], axis=2), level, drift, *rates)


def regression(points: Points, curves: Curves, options: Options) -> Fit:
    """Minimise Σ|B_n| over the distance, which `curves` already has roughly. Then f_cn = A_n."""
    xp = namespace(curves.distance)
    used = stands_out(curves.snr, options)
    lines = _lines(points, curves.distance)
    errors = covariance(points, lines.rows)
    # Eq. 17, with each |B_n| in units of its own error. The sum is least where one of them is zero.
    root = -lines.slope / lines.slope_rate
    weight = lines.slope_rate / xp.sqrt(xp.abs(errors[..., 1, 1]) + 1e-20) * (used + np.float32(1e-6))
    cost = (weight[:, None] * xp.abs(root[:, :, None] - root[:, None])).sum(axis=2)
    step = xp.take_along_axis(root, cost.argmin(axis=1)[:, None], 1)[:, 0]
    step = xp.clip(step, -LARGEST_STEP * curves.distance, LARGEST_STEP * curves.distance)
    distance = xp.clip(curves.distance + step, *options.distance_bounds)
    cutoff = xp.clip(lines.level + lines.level_rate * step[:, None], 0.9 * curves.cutoff, 1.1 * curves.cutoff)

    # A weighted median scatters like the weighted mean for one harmonic, and up to π/2 more for many.
    share = weight**2 / (weight**2).sum(axis=1, keepdims=True)
    pull = -share / lines.slope_rate
    variance = (pull**2 * errors[..., 1, 1]).sum(axis=1) * (1 + (np.pi / 2 - 1) * (1 - share.max(axis=1)))
    rate, cross = lines.level_rate, pull * errors[..., 0, 1]
    cutoffs = rate[:, :, None] * (rate * variance[:, None] + cross)[:, None] + cross[:, :, None] * rate[:, None]
    cutoffs += errors[..., 0, 0, None] * xp.eye(MODES, dtype=np.float32)
    residual = cutoff_estimates(points, distance[:, None, None])[0] - cutoff[..., None]
    solved = curves._replace(distance=distance, cutoff=cutoff)
    return finish_fit(points, solved, variance, cutoffs, residual, options)

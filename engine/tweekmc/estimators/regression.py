"""`regression`, the paper's method: the distance at which the cutoff estimates stop drifting.

Model       F_cn(τ_k; ρ) = A_n + B_n τ_k for each harmonic (eq. 16), where F_cn is the cutoff that the
            point f_n(τ_k) implies at the distance ρ (eq. 15)
Unknowns    ρ. The cutoffs are then f_cn = A_n.
Minimises   Σ |B_n| / sd(B_n). This is eq. 17, with each slope in units of its own error.

The traced curves are close enough for each B_n to be linear in ρ. The least sum then lies where one of
them is zero, so ρ is a weighted median of their roots.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.backend.fusion import fused
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.points import Points, covariance_of_sums, cutoff_estimates, finish_fit
from tweekmc.estimators.steps.profile import weighted_line
from tweekmc.estimators.steps.warping import Curves, stands_out
from tweekmc.quantities import MODES
from tweekmc.tuning.tracing import TRACING


class _Lines(NamedTuple):
    """Eq. 16 about each harmonic's mean delay. Every array is (record, mode)."""

    level: Array  # A_n, Hz
    slope: Array  # B_n, Hz/s
    level_by_distance: Array
    slope_by_distance: Array
    level_variance: Array
    slope_variance: Array
    covariance: Array  # of A_n with B_n


def regression(analysis: Analysis) -> Fit:
    """The paper's fit to the points of every harmonic that stands out."""
    return _fit(analysis.points, analysis.curves, analysis.options)


@fused()
def _fit(points: Points, curves: Curves, options: Options) -> Fit:
    xp, lines = namespace(curves.distance), _lines(points, curves.distance)
    used = stands_out(curves.snr, options)
    weight = lines.slope_by_distance / xp.sqrt(xp.abs(lines.slope_variance) + 1e-20) * (used + np.float32(1e-6))
    step = _weighted_median(-lines.slope / lines.slope_by_distance, weight)
    step = xp.clip(step, -TRACING.largest_step * curves.distance, TRACING.largest_step * curves.distance)
    distance = xp.clip(curves.distance + step, *options.distance_bounds)
    cutoff = lines.level + lines.level_by_distance * step[:, None]
    residual = cutoff_estimates(points, distance[:, None, None])[0] - cutoff[..., None]
    solved = curves._replace(distance=distance, cutoff=cutoff)
    return finish_fit(points, solved, *_errors(lines, weight), residual, options)


def _lines(points: Points, distance: Array) -> _Lines:
    xp = namespace(distance)
    cutoff, by_distance = cutoff_estimates(points, distance[:, None, None])
    line = weighted_line(points.delay, points.weight)
    level = (line.level * cutoff).sum(axis=2)
    errors = covariance_of_sums(points, xp.stack([line.level, line.slope], axis=2))
    return _Lines(
        level=level,
        slope=(line.slope * (cutoff - level[..., None])).sum(axis=2),
        level_by_distance=(line.level * by_distance).sum(axis=2),
        slope_by_distance=xp.maximum((line.slope * by_distance).sum(axis=2), 1e-9),
        level_variance=errors[..., 0, 0],
        slope_variance=errors[..., 1, 1],
        covariance=errors[..., 0, 1],
    )


def _weighted_median(values: Array, weight: Array) -> Array:
    """The one of `values` (record, mode) that minimises Σ weight |x − value|."""
    xp = namespace(values)
    cost = (weight[:, None] * xp.abs(values[:, :, None] - values[:, None])).sum(axis=2)
    return xp.take_along_axis(values, cost.argmin(axis=1)[:, None], 1)[:, 0]


def _errors(lines: _Lines, weight: Array) -> tuple[Array, Array]:
    """The variance of ρ, (record,) in m², and the covariance of the cutoffs A_n + δρ dA_n/dρ, in Hz².

    A weighted median scatters like the weighted mean for one harmonic, and with up to π/2 times its
    variance for many.
    """
    xp = namespace(weight)
    share = weight**2 / (weight**2).sum(axis=1, keepdims=True)
    distance_by_slope = -share / lines.slope_by_distance
    variance_of_mean = (distance_by_slope**2 * lines.slope_variance).sum(axis=1)
    variance = variance_of_mean * (1 + (math.pi / 2 - 1) * (1 - share.max(axis=1)))
    rate, with_level = lines.level_by_distance, distance_by_slope * lines.covariance  # cov(ρ, A_n)
    cutoffs = rate[:, :, None] * (rate * variance[:, None] + with_level)[:, None]
    cutoffs += with_level[:, :, None] * rate[:, None]
    cutoffs += lines.level_variance[..., None] * xp.eye(MODES, dtype=np.float32)
    return variance, cutoffs

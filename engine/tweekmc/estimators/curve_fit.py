"""`curve-fit`, the classical method: a least-squares fit of eq. 10 to each harmonic alone.

Model       f_n(τ) = f_cn / sqrt(1 − (ρ_n/(ρ_n + cτ))²)
Unknowns    ρ_n and f_cn for each harmonic. The distance is the mean of the ρ_n, weighted by their precision.
Minimises   Σ_k w_k (F_cn(τ_k; ρ_n) − f_cn)², where F_cn is the cutoff that a point implies (eq. 15). A
            frequency's residual over its error equals that of the cutoff.

It reads the same points as `regression`, with the same weights, so only the fit differs.
"""

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.backend.fusion import fused
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.points import Points, covariance_of_sums, cutoff_estimates, finish_fit
from tweekmc.estimators.steps.profile import Line, weighted_line
from tweekmc.estimators.steps.warping import Curves, stands_out
from tweekmc.quantities import MODES
from tweekmc.tuning.tracing import TRACING


def curve_fit(analysis: Analysis) -> Fit:
    """Each harmonic's own distance and cutoff, and the mean distance."""
    distance = analysis.curves.distance[:, None].repeat(MODES, axis=1)  # (record, mode) m
    for _ in range(TRACING.curve_fit_passes):
        distance, line, cutoff, residual = _step(distance, analysis.points, analysis.options)
    return _answer(distance, line, cutoff, residual, analysis.points, analysis.curves, analysis.options)


@fused()
def _step(distance: Array, points: Points, options: Options) -> tuple[Array, Line, Array, Array]:
    """The next distances, and the line, the cutoffs and the residuals at these.

    To first order F = f_cn − δρ dF/dρ: a straight line in dF/dρ, whose slope is minus the step.
    """
    xp = namespace(distance)
    implied, by_distance = cutoff_estimates(points, distance[..., None])
    line = weighted_line(by_distance, points.weight)
    cutoff = (line.level * implied).sum(axis=2)
    residual = implied - cutoff[..., None]
    step = xp.clip(
        -(line.slope * residual).sum(axis=2), -TRACING.largest_step * distance, TRACING.largest_step * distance
    )
    return xp.clip(distance + step, *options.distance_bounds), line, cutoff, residual


@fused()
def _answer(
    distance: Array, line: Line, cutoff: Array, residual: Array, points: Points, curves: Curves, options: Options
) -> Fit:
    xp = namespace(distance)
    errors = covariance_of_sums(points, xp.stack([line.level - line.centre * line.slope, line.slope], axis=2))
    cutoff_variance, distance_variance = errors[..., 0, 0], errors[..., 1, 1]
    precision = (stands_out(curves.snr, options) + np.float32(1e-12)) / (xp.abs(distance_variance) + 1)
    total = precision.sum(axis=1)
    solved = curves._replace(
        distance=(precision * distance).sum(axis=1) / total,
        cutoff=xp.clip(cutoff, 0.8 * curves.cutoff, 1.2 * curves.cutoff),
    )
    cutoff_covariance = cutoff_variance[..., None] * xp.eye(MODES, dtype=np.float32)
    return finish_fit(points, solved, 1 / total, cutoff_covariance, residual, options)

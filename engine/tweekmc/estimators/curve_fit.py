"""`curve-fit`, the classical method: a least-squares fit of eq. 10 to each harmonic alone."""

import numpy as np

from tweekmc.backend.arrays import namespace
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import line_rows
from tweekmc.estimators.result import MODES, Fit
from tweekmc.estimators.search import Curves, stands_out
from tweekmc.estimators.spectrum import LARGEST_STEP, Points, covariance, cutoff_estimates, finish_fit

PASSES = 4


def curve_fit(points: Points, curves: Curves, options: Options) -> Fit:
    """Each harmonic's own distance and cutoff. The distances are then averaged by their precision.

    It reads the same points as `regression`, with the same weights, so only the fit differs.
    """
    xp = namespace(curves.distance)
    used = stands_out(curves.snr, options)
    distance = curves.distance[:, None] * xp.ones_like(curves.cutoff)
    for _ in range(PASSES):
        # Gauss–Newton. A frequency's residual over its error equals that of the cutoff that it implies.
        implied, rate = cutoff_estimates(points, distance[..., None])
        centre, mean, slope = line_rows(rate, points.weight)
        cutoff = (mean * implied).sum(axis=2)
        residual = implied - cutoff[..., None]
        step = xp.clip(-(slope * residual).sum(axis=2), -LARGEST_STEP * distance, LARGEST_STEP * distance)
        distance = xp.clip(distance + step, *options.distance_bounds)
    errors = covariance(points, xp.stack([mean - centre * slope, slope], axis=2))
    precision = (used + np.float32(1e-12)) / (xp.abs(errors[..., 1, 1]) + 1)
    total = precision.sum(axis=1)
    solved = curves._replace(
        distance=(precision * distance).sum(axis=1) / total,
        cutoff=xp.clip(cutoff, 0.8 * curves.cutoff, 1.2 * curves.cutoff),
    )
    cutoffs = errors[..., 0, 0, None] * xp.eye(MODES, dtype=np.float32)
    return finish_fit(points, solved, 1 / total, cutoffs, residual, options)

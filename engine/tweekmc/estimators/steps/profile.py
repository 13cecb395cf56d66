"""h′ and β from the modes' heights: the last step of the paper's method.

Model       h_n = h1(f_cn; h′, ζ) (eq. 4), which is a straight line in ln f with the slope −ζ
Unknowns    h′ and ζ = 1/β
Minimises   Σ (h_n − h1(f_cn))² / var(h_n), over the modes that are used
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.backend.fusion import fused
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Fit
from tweekmc.physics.paper.ionosphere import Profile, cutoff_frequency, reflection_height
from tweekmc.quantities import MODES


class Line(NamedTuple):
    """A weighted straight line y = a + b (x − `centre`), as sums over the last axis: a = Σ level·y, b = Σ slope·y."""

    centre: Array  # (…, 1)
    level: Array
    slope: Array


def mode_numbers(like: Array, modes: int = MODES) -> Array:
    """1 to `modes`, on the device of `like`."""
    return namespace(like).arange(1, modes + 1, dtype=np.float32)


def mode_heights(cutoff: Array) -> Array:
    """nc/2f_cn in metres, for cutoffs (record, mode) in hertz."""
    return cutoff_frequency(mode_numbers(cutoff, cutoff.shape[1]), cutoff)


def weighted_line(x: Array, weight: Array) -> Line:
    """The least-squares line through points at `x`, along the last axis."""
    level = weight / weight.sum(axis=-1, keepdims=True)
    centre = (level * x).sum(axis=-1, keepdims=True)
    moment = level * (x - centre)
    return Line(centre, level, moment / ((moment * (x - centre)).sum(axis=-1, keepdims=True) + 1e-30))


def height_line(cutoff: Array, variance: Array, used: Array) -> Line:
    """Eq. 4 through heights of this `variance` in m², all (record, mode). The centre is in hertz, the slope is ζ."""
    xp = namespace(cutoff)
    line = weighted_line(xp.log(cutoff), used / (variance + 1e-6) + 1e-20)
    return Line(xp.exp(line.centre[:, 0]), line.level, -line.slope * (used.sum(axis=1, keepdims=True) > 1))


def variance_of_sum(weights: Array, covariance: Array) -> Array:
    """wᵀ C w, (record,), for weights (record, n) and a covariance (record, n, n)."""
    return namespace(weights).maximum((weights[:, None] @ covariance @ weights[:, :, None])[:, 0, 0], 0)


@fused()
def fit_profile(
    distance: Array,
    distance_variance: Array,
    cutoff: Array,
    cutoff_covariance: Array,
    used: Array,
    poor: Array,
    options: Options,
) -> Fit:
    """The whole answer, from a distance (record,) in metres and the cutoffs (record, mode) in hertz."""
    xp = namespace(cutoff)
    height = mode_heights(cutoff)
    metres_per_hertz = height / cutoff * used
    covariance = cutoff_covariance * metres_per_hertz[:, :, None] * metres_per_hertz[:, None]
    height_variance = xp.maximum(xp.diagonal(covariance, axis1=1, axis2=2), 0)
    line = height_line(cutoff, height_variance, used)
    mean_height = (line.level * height).sum(axis=1)
    zeta = xp.clip((line.slope * (height - mean_height[:, None])).sum(axis=1), *options.zeta_bounds)
    above_h_prime = reflection_height(line.centre, Profile(0.0, zeta))
    h_prime_weights = line.level - (above_h_prime / zeta - 2)[:, None] * line.slope  # The bracket is dh1/dζ.
    nan_if_one_mode = xp.where(used.sum(axis=1) > 1, np.float32(1), np.float32(math.nan))
    return Fit(
        distance=distance,
        distance_sd=xp.sqrt(xp.maximum(distance_variance, 0)),
        h_prime=(mean_height - above_h_prime) * nan_if_one_mode,
        h_prime_sd=xp.sqrt(variance_of_sum(h_prime_weights, covariance)),
        zeta=zeta * nan_if_one_mode,
        zeta_sd=xp.sqrt(variance_of_sum(line.slope, covariance)),
        height=xp.where(used, height, np.float32(math.nan)),
        height_sd=xp.sqrt(height_variance),
        poor=poor,
        explained=xp.full_like(distance, math.nan),
    )


def _line_by_strength(cutoff: Array, snr: Array, used: Array) -> Line:
    """Before any fit, a height's variance is taken to fall with its harmonic's power."""
    return height_line(cutoff, 1e4 / (snr + 1), used)


@fused()
def rough_zeta(cutoff: Array, snr: Array, used: Array, options: Options) -> Array:
    """ζ, (record,) in metres, within the searched range. With one mode it is the default."""
    xp, height = namespace(cutoff), mode_heights(cutoff)
    fitted = (_line_by_strength(cutoff, snr, used).slope * (height - height[:, :1])).sum(axis=1)
    return xp.where(used.sum(axis=1) > 1, xp.clip(fitted, *options.zeta_range), np.float32(options.default_zeta))


@fused()
def expected_cutoffs(cutoff: Array, snr: Array, used: Array, options: Options) -> Array:
    """`cutoff`, (record, mode) in hertz, with the modes that are not `used` put where the others imply."""
    xp, line = namespace(cutoff), _line_by_strength(cutoff, snr, used)
    mean_height = (line.level * mode_heights(cutoff)).sum(axis=1, keepdims=True)
    implied = mean_height - rough_zeta(cutoff, snr, used, options)[:, None] * xp.log(cutoff / line.centre[:, None])
    return xp.where(used, cutoff, cutoff_frequency(mode_numbers(cutoff), implied))

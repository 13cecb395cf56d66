"""h′ and β from the modes' heights: the last step of the paper's method."""

import math

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import MODES, Fit
from tweekmc.physics.ionosphere import Profile, cutoff_frequency, reflection_height

ZETA_SD = 1000.0
"""In metres: how far ζ may be from its default where the heights say little."""


def mode_numbers(like: Array) -> Array:
    """1 to 5, on the device of `like`."""
    return namespace(like).arange(1, MODES + 1, dtype=np.float32)


def line_rows(x: Array, weight: Array) -> tuple[Array, Array, Array]:
    """For a weighted straight line along the last axis: the mean x, and the sums that give mean and slope."""
    mean = weight / weight.sum(axis=-1, keepdims=True)
    centre = (mean * x).sum(axis=-1, keepdims=True)
    lever = mean * (x - centre)
    return centre, mean, lever / ((lever * (x - centre)).sum(axis=-1, keepdims=True) + 1e-30)


def zeta_rows(cutoff: Array, variance: Array, used: Array) -> tuple[Array, Array, Array]:
    """Eq. 4 is a line in ln f with the slope −ζ: its middle frequency, and the sums for h there and ζ."""
    xp = namespace(cutoff)
    centre, mean, slope = line_rows(xp.log(cutoff), used / (variance + 1e-6) + 1e-20)
    return xp.exp(centre[:, 0]), mean, -slope * (used.sum(axis=1, keepdims=True) > 1)


def quadratic_form(row: Array, matrix: Array) -> Array:
    """The variance of the sum `row` of values whose covariance is `matrix`."""
    return namespace(row).maximum((row[:, None] @ matrix @ row[:, :, None])[:, 0, 0], 0)


def fit_profile(
    distance: Array,
    variance: Array,
    cutoff: Array,
    covariance: Array,
    used: Array,
    poor: Array,
    options: Options,
) -> Fit:
    """The whole answer, from a distance and the cutoffs."""
    xp = namespace(cutoff)
    height = cutoff_frequency(mode_numbers(cutoff), cutoff)
    scale = height / cutoff * used
    covariance = covariance * scale[:, :, None] * scale[:, None]
    height_variance = xp.maximum(xp.diagonal(covariance, axis1=1, axis2=2), 0)
    middle, mean, slope = zeta_rows(cutoff, height_variance, used)
    level = (mean * height).sum(axis=1)
    zeta = xp.clip((slope * (height - level[:, None])).sum(axis=1), *options.zeta_bounds)
    rise = reflection_height(middle, Profile(0, zeta))
    h_prime_row = mean - (rise / zeta - 2)[:, None] * slope
    several = xp.where(used.sum(axis=1) > 1, np.float32(1), np.float32(math.nan))
    return Fit(
        distance=distance,
        distance_sd=xp.sqrt(xp.maximum(variance, 0)),
        h_prime=(level - rise) * several,
        h_prime_sd=xp.sqrt(quadratic_form(h_prime_row, covariance)),
        zeta=zeta * several,
        zeta_sd=xp.sqrt(quadratic_form(slope, covariance)),
        height=xp.where(used, height, np.float32(math.nan)),
        height_sd=xp.sqrt(height_variance),
        poor=poor,
    )


def rough_zeta(cutoff: Array, snr: Array, used: Array, options: Options) -> Array:
    """ζ from the heights, within the searched range. With one mode it is the default."""
    xp = namespace(cutoff)
    height = cutoff_frequency(mode_numbers(cutoff), cutoff)
    _, _, slope = zeta_rows(cutoff, 1e4 / (snr + 1), used)
    fitted = xp.clip((slope * (height - height[:, :1])).sum(axis=1), *options.zeta_range)
    return xp.where(used.sum(axis=1) > 1, fitted, np.float32(options.default_zeta))


def expected_cutoffs(cutoff: Array, snr: Array, used: Array, options: Options) -> Array:
    """`cutoff`, with the modes that are not `used` put where the others' heights imply."""
    xp = namespace(cutoff)
    mode = mode_numbers(cutoff)
    height = cutoff_frequency(mode, cutoff)
    middle, mean, _ = zeta_rows(cutoff, 1e4 / (snr + 1), used)
    level = (mean * height).sum(axis=1, keepdims=True)
    implied = level - rough_zeta(cutoff, snr, used, options)[:, None] * xp.log(cutoff / middle[:, None])
    return xp.where(used, cutoff, cutoff_frequency(mode, implied))

"""The direction of travel, as two loops show it.

The loops' angle α to the path gives the azimuth but for a half turn. The guide's modes give it too, through its sine s
and its cosine c. So (s, c) has a prior about the nearer of the two directions, and the fit chooses between them.

That prior is Student's. A path that bends in the field, or loops that were described wrongly, then cost little.
"""

import math

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.estimators.full_wave.unknowns import AT, AZIMUTH_SD, Prior

FREEDOM = 2.0
"""Of Student's distribution."""

PULSE_AXIS_SD = 0.3
"""In radians. Before the fit only the pulse shows the axis, and that of a level current may point anywhere."""


def _unlikeliness(gap_squared: Array, sd: float) -> Array:
    return (FREEDOM / 2 + 1) * namespace(gap_squared).log1p(gap_squared * (1 / (FREEDOM * sd**2)))


def handicaps(axis: Array, sines: Array) -> Array:
    """What each of the azimuth's `sines` costs, (record, sine), for loops that were turned to `axis` (record,)."""
    xp = namespace(axis)
    return _unlikeliness((xp.abs(sines) - xp.abs(xp.sin(axis))[:, None]) ** 2, PULSE_AXIS_SD)


def azimuth_of(values: Array, axis: Array) -> Array:
    """In radians from magnetic north, (row,): of the loops' two directions, that nearer to the trial's (s, c)."""
    xp, azimuth = namespace(axis), axis - values[:, AT.loop_angle]
    along = values[:, AT.sin_azimuth] * xp.sin(azimuth) + values[:, AT.cos_azimuth] * xp.cos(azimuth)
    return xp.where(along < 0, azimuth + math.pi, azimuth)


def tied(prior: Prior, values: Array, axis: Array) -> tuple[Prior, Array]:
    """The normal prior for each row that has the slope of Student's, and what its cost then lacks, (row,)."""
    xp, azimuth = namespace(axis), azimuth_of(values, axis)
    mean, sd = (column.repeat(len(axis), axis=0) for column in (prior.mean, prior.sd))
    mean[:, AT.sin_azimuth], mean[:, AT.cos_azimuth] = xp.sin(azimuth), xp.cos(azimuth)
    gap_squared = (values - mean)[:, AT.sin_azimuth] ** 2 + (values - mean)[:, AT.cos_azimuth] ** 2
    variance = (FREEDOM * AZIMUTH_SD**2 + gap_squared) / (FREEDOM + 2)
    sd[:, AT.sin_azimuth] = sd[:, AT.cos_azimuth] = xp.sqrt(variance)
    return prior._replace(mean=mean, sd=sd), _unlikeliness(gap_squared, AZIMUTH_SD) - 0.5 * gap_squared / variance


def reversal(values: Array, covariance: Array) -> Array:
    """The step, (row, unknown), to the opposite direction. The other unknowns follow s as their covariance says."""
    with_sine = covariance[:, AT.sin_azimuth]
    step = with_sine * (-2 * values[:, AT.sin_azimuth] / (with_sine[:, AT.sin_azimuth] + np.float32(1e-12)))[:, None]
    step[:, AT.loop_angle], step[:, AT.cos_azimuth] = 0, -2 * values[:, AT.cos_azimuth]
    return step

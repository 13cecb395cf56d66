"""The direction of travel, and the field along the path that comes from there.

Two loops give the direction by their angle α to the path, but for a half turn. The guide's modes give it too, through
the azimuth's sine s and its cosine c. So (s, c) has a prior about the nearer of the two directions, and the fit chooses
between them. That prior is Student's, so loops that were described wrongly cost little.

With one antenna only (s, c) tells where the path lies, and that roughly. Its field is then a mean over many bearings.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.estimators.full_wave.table.paths import BEARINGS, Paths
from tweekmc.estimators.full_wave.unknowns import AT, Prior, distance_of
from tweekmc.tuning.full_wave import FIT


class Course(NamedTuple):
    """Where each row's stroke lies, and the mean field along its path. Angles are in radians."""

    bearing: Array  # By two loops.
    azimuth: Array  # Of travel, from magnetic north, by two loops.
    dip: Array
    dip_variance: Array
    log_field: Array
    log_field_variance: Array


def course_of(values: Array, axis: Array | None, paths: Paths) -> Course:
    """For trials with these `values`, on two loops that were turned to `axis` (row,), or on one antenna."""
    xp, (turn, dip, log_field) = namespace(values), paths.at(distance_of(values))
    sine, cosine = values[:, AT.sin_azimuth, None], values[:, AT.cos_azimuth, None]
    if axis is None:
        azimuth = xp.arange(BEARINGS, dtype=np.float32) * (2 * math.pi / BEARINGS) + math.pi + turn
        bearing = azimuth
        score = -0.5 * (
            ((sine - xp.sin(azimuth)) / FIT.sine_sd) ** 2 + ((cosine - xp.cos(azimuth)) / FIT.cosine_sd) ** 2
        )
        weight = xp.exp(xp.maximum(score - score.max(axis=1, keepdims=True), -30))
    else:
        bearing = (axis - values[:, AT.loop_angle])[:, None] + xp.arange(2, dtype=np.float32) * math.pi
        place = xp.rint(xp.nan_to_num(bearing) * (BEARINGS / (2 * math.pi))).astype(np.int64) % BEARINGS
        turn, dip, log_field = (xp.take_along_axis(table, place, 1) for table in (turn, dip, log_field))
        azimuth = bearing + math.pi + turn
        score = sine * xp.sin(azimuth) + cosine * xp.cos(azimuth)
        weight = (xp.arange(2) == score.argmax(axis=1)[:, None]).astype(np.float32)
    weight /= weight.sum(axis=1, keepdims=True)

    def mean(table: Array) -> Array:
        return (weight * table).sum(axis=1)

    def variance(table: Array) -> Array:
        return mean((table - mean(table)[:, None]) ** 2)

    return Course(mean(bearing), mean(azimuth), mean(dip), variance(dip), mean(log_field), variance(log_field))


def _unlikeliness(gap_squared: Array, sd: float) -> Array:
    return (FIT.direction_freedom / 2 + 1) * namespace(gap_squared).log1p(
        gap_squared * (1 / (FIT.direction_freedom * sd**2))
    )


def azimuth_costs(axis: Array, sines: Array, paths: Paths) -> Array:
    """What each of the azimuth's `sines` costs, (record, sine), for loops that were turned to `axis` (record,)."""
    xp = namespace(axis)
    own = xp.sin(axis + paths.turn[0, 0])
    return _unlikeliness((xp.abs(sines) - xp.abs(own)[:, None]) ** 2, FIT.pulse_axis_sd)


def on_course(prior: Prior, values: Array, course: Course, tied: bool, dip_is_free: bool) -> tuple[Prior, Array]:
    """Each row's own normal prior, and the remainder, (row,), which makes its cost that of the true prior.

    If (s, c) is `tied` to the loops, that prior has the slope of Student's.
    """
    xp = namespace(values)
    remainder = xp.zeros_like(course.dip)
    mean, sd = (column.repeat(len(values), axis=0) for column in (prior.mean, prior.sd))
    mean[:, AT.dip] = course.dip if dip_is_free else values[:, AT.dip]
    sd[:, AT.dip] = xp.sqrt(sd[:, AT.dip] ** 2 + course.dip_variance)
    if tied:
        mean[:, AT.sin_azimuth] = xp.sin(course.azimuth)
        mean[:, AT.cos_azimuth] = xp.cos(course.azimuth)
        gap_squared = (values - mean)[:, AT.sin_azimuth] ** 2 + (values - mean)[:, AT.cos_azimuth] ** 2
        variance = (FIT.direction_freedom * FIT.azimuth_sd**2 + gap_squared) / (FIT.direction_freedom + 2)
        sd[:, AT.sin_azimuth] = sd[:, AT.cos_azimuth] = xp.sqrt(variance)
        remainder = _unlikeliness(gap_squared, FIT.azimuth_sd) - 0.5 * gap_squared / variance
    return prior._replace(mean=mean, sd=sd), remainder


def reversal(values: Array, covariance: Array) -> Array:
    """The step, (row, unknown), to the opposite direction. The other unknowns follow s as their covariance says."""
    with_sine = covariance[:, AT.sin_azimuth]
    step = with_sine * (-2 * values[:, AT.sin_azimuth] / (with_sine[:, AT.sin_azimuth] + np.float32(1e-12)))[:, None]
    step[:, AT.loop_angle], step[:, AT.cos_azimuth] = 0, -2 * values[:, AT.cos_azimuth]
    return step

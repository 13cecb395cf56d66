"""What a storm's fit says of each stroke, with the uncertainty that is its own and that which all share.

With the path's covariance C, a stroke's covariance D on a known path, and its response S to the path,

    covariance = λ_storm S C Sᵀ + λ_stroke D

As in a single fit, λ allows for errors of the model that go together from cell to cell. They also repeat from stroke to
stroke, so λ_storm counts the cells of all strokes, and more strokes do not average them away. To that are added the
other valleys of each stroke's scan, and the doubt of an onset that saturation hides.
"""

import math

import numpy as np

from tweekmc.backend.arrays import Array, namespace, single
from tweekmc.estimators.full_wave import direction
from tweekmc.estimators.full_wave import result as single_fit
from tweekmc.estimators.full_wave.unknowns import AT
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Estimates, Status
from tweekmc.estimators.storm.cells import local_power
from tweekmc.estimators.storm.fit import OWN, PATH, Evaluated, JointStep, Problem, newton_step
from tweekmc.estimators.storm.scan import Scan
from tweekmc.quantities import MODES
from tweekmc.tuning.full_wave import FIT
from tweekmc.tuning.storm import STORM
from tweekmc.tuning.tracing import QUALITY

EXTRAS = (*single_fit.EXTRAS, "storm", "distance_km_shared_sigma")
COLUMN = {name: place for place, name in enumerate(EXTRAS + single_fit.LOOPS_EXTRAS)}


def as_alone(found: Estimates) -> Estimates:
    """The answers of single fits, with the extras of strokes that are in no storm."""
    xp, width = namespace(found.extras), len(single_fit.EXTRAS)
    added = single(xp, [[-1, math.nan]]).repeat(len(found.extras), axis=0)
    return found._replace(extras=xp.concatenate([found.extras[:, :width], added, found.extras[:, width:]], axis=1))


def inflation_of(state: Evaluated, problem: Problem) -> Array:
    """λ_stroke. It grows with the cells in which τ outweighs the noise, of which two make one independent sample."""
    excess = problem.model_error**2 * local_power(state.model, problem.frame) * problem.observed.trusted
    return 1 + (excess / (1 + excess)).sum(axis=(2, 3)).mean(axis=1) / (2 * QUALITY.misfit_freedom)


def _rivals_variance(scanned: Scan, inflation: Array) -> Array:
    """In ln R, from the other valleys of each stroke's scan."""
    xp = namespace(inflation)
    likelihood = xp.exp(xp.maximum((scanned.cost.min(axis=1, keepdims=True) - scanned.cost) / inflation[:, None], -30))
    gap = scanned.log_distance - scanned.best[:, None]
    return (likelihood * gap**2 * (xp.abs(gap) > STORM.valley)).sum(axis=1) / likelihood.sum(axis=1)


def _by_onsets(state: Evaluated, step: JointStep, problem: Problem) -> tuple[Array, Array]:
    """The changes that follow if the onsets which saturation hides are off by their SD, and the fit cannot tell.

    The first is that of each ln R on a fixed path. The second is that of all unknowns, (stroke, unknown), if all those
    onsets are off together.
    """
    xp, curvature, distance = namespace(state.cost), state.curvature, AT.log_scaled_distance
    hidden = problem.observed.trusted[:, 0, 0, round(2000 * STORM.lead) + 1] < 0.5
    score = -curvature[:, AT.delay] * (STORM.hidden_onset_sd * hidden)[:, None]
    stiffness = curvature[:, distance, distance] + 1 / FIT.vague_sd**2
    shared = xp.asarray(np.r_[PATH, len(AT) : score.shape[1]])
    own, crossed = score[:, distance] / stiffness, curvature[:, distance][:, shared]
    of_path = step.shared_covariance @ (score[:, shared] - crossed * own[:, None]).sum(axis=0)
    together = xp.zeros((len(own), len(AT)))
    together[:, distance], together[:, PATH] = own - crossed @ of_path / stiffness, of_path[: PATH.stop - PATH.start]
    return own, together


def _covariances(state: Evaluated, scanned: Scan, problem: Problem) -> tuple[Array, Array]:
    """Each stroke's, (stroke, unknown, unknown), and the variance of its ln ρ that comes from what all share."""
    xp, step, inflation = namespace(state.cost), newton_step(state, problem), inflation_of(state, problem)
    width = PATH.stop - PATH.start
    response = xp.zeros((len(inflation), len(AT), len(step.shared)))
    response[:, OWN], response[:, PATH, :width] = step.response, xp.eye(width)
    of_path = (1 + (inflation - 1).sum()) * step.shared_covariance
    own, together = _by_onsets(state, step, problem)
    covariance = response @ of_path @ response.swapaxes(1, 2) + together[:, :, None] * together[:, None]
    product = slice(AT.log_scaled_distance, AT.log_height + 1)
    shared_variance = covariance[:, product, product].sum(axis=(1, 2))
    covariance[:, OWN, OWN] += inflation[:, None, None] * step.own_covariance
    covariance[:, AT.log_scaled_distance, AT.log_scaled_distance] += _rivals_variance(scanned, inflation) + own**2
    return covariance.astype(np.float32), xp.abs(shared_variance)


def estimates_in_storm(
    alone: Estimates, state: Evaluated, scanned: Scan, problem: Problem, options: Options
) -> Estimates:
    """The strokes' answers, in storm 0. What describes a record rather than its path stays as its own fit gave it."""
    xp, trial, loops = namespace(state.cost), state.trial.strokes, problem.weight.shape[1] > 1
    covariance, shared_variance = _covariances(state, scanned, problem)
    posterior = single_fit.Posterior(trial.values, trial.node, covariance)
    values, variances = single_fit.reported_quantities(posterior, problem.setting.table)
    course = direction.course_of(trial.values, xp.zeros_like(trial.onset) if loops else None, problem.setting.paths)
    single_fit.allow_for_field(values, variances, course, options)
    sds = single_fit.Quantities(*(xp.sqrt(xp.abs(variance)) for variance in variances))
    beta_sd = sds.zeta / values.zeta**2
    unreported = single(xp, np.where(np.arange(MODES) < options.max_mode, 0, math.nan))
    estimate = [values.distance, values.h_prime, 1 / values.zeta, *(values.heights + unreported).T]
    uncertainty = [sds.distance, sds.h_prime, beta_sd, *(sds.heights + unreported).T]
    extras = {
        "storm": xp.zeros_like(beta_sd),
        "distance_km_shared_sigma": xp.minimum(xp.sqrt(shared_variance) * values.distance, sds.distance),
        "h_prime_km_shared_sigma": sds.h_prime,
        "beta_per_km_shared_sigma": beta_sd,
        "mode1_height_km_shared_sigma": sds.heights[:, 0],
    }
    if loops:
        bearing, bearing_sd, of_loops = _bearing(alone, course, covariance)
        estimate, uncertainty, extras = [*estimate, bearing], [*uncertainty, bearing_sd], extras | of_loops
    else:
        directions = single_fit.directions_of(posterior, xp.ones_like(beta_sd), options)
        extras |= zip(("azimuth_deg", "azimuth_deg_sigma", "twin_azimuth_deg"), directions, strict=True)
    table = alone.extras.copy()
    for name, column in extras.items():
        table[:, COLUMN[name]] = column
    poor = sds.distance > FIT.poor_error * values.distance
    return alone._replace(
        estimate=xp.stack(estimate, axis=1).astype(np.float32),
        uncertainty=xp.stack(uncertainty, axis=1).astype(np.float32),
        status=xp.where(poor, np.uint8(Status.POOR_FIT.value), np.uint8(Status.OK.value)),
        extras=table,
    )


def _bearing(alone: Estimates, course: direction.Course, covariance: Array) -> tuple[Array, Array, dict[str, Array]]:
    """The storm's bearing and its SD, in degrees for each stroke, and the extras that go with them."""
    xp, bearing = namespace(covariance), namespace(covariance).degrees(course.bearing) % 360
    own_chance, agrees = alone.extras[:, COLUMN["opposite_chance"]], xp.cos(xp.radians(alone.estimate[:, -1] - bearing))
    chances = xp.where(agrees > 0, own_chance, 1 - own_chance)
    chance = xp.nan_to_num(chances).sum() / xp.maximum(xp.isfinite(chances).sum(), 1) + xp.zeros_like(bearing)
    axis_sd = xp.degrees(xp.sqrt(xp.abs(covariance[:, AT.loop_angle, AT.loop_angle])))
    sd = xp.where(chance > STORM.doubtful_share, np.float32(180 / math.sqrt(2)), axis_sd)
    azimuth = xp.degrees(course.azimuth) % 360
    extras = {"azimuth_deg": azimuth, "azimuth_deg_sigma": sd, "axis_deg_sigma": axis_sd, "opposite_chance": chance}
    return bearing, sd, extras

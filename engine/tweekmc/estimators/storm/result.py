"""What a storm's fit says of each stroke, with the uncertainty that is its own and that which all share.

With the path's covariance C, a stroke's covariance D on a known path, and its response S to the path,

    covariance = λ_storm S C Sᵀ + λ_stroke D

As in a single fit, λ allows for errors of the model that go together from cell to cell. They also repeat from stroke to
stroke, so λ_storm counts the cells of all strokes, and more strokes do not average them away. To each stroke's own part
are added the other valleys of its scan. All share the doubt of an onset that saturation hides, and the `_unseen_shift`.
"""

import math

import numpy as np
from scipy.special import ndtri

from tweekmc.backend.arrays import Array, namespace, single, to_host
from tweekmc.estimators.full_wave import direction
from tweekmc.estimators.full_wave import result as single_fit
from tweekmc.estimators.full_wave.unknowns import AT, distance_of
from tweekmc.estimators.options import Options
from tweekmc.estimators.pipeline import in_public_units
from tweekmc.estimators.result import Estimates, Status
from tweekmc.estimators.storm.cells import local_power
from tweekmc.estimators.storm.fit import (
    OWN,
    PATH,
    Evaluated,
    JointStep,
    Problem,
    StormTrial,
    change_of,
    evaluate,
    newton_step,
)
from tweekmc.estimators.storm.scan import Valleys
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


def _rivals_variance(scanned: list[Valleys], inflation: Array) -> Array:
    """In ln R, from the other valleys of each stroke's scan."""
    variances = []
    for (log_distance, cost), own_inflation in zip(scanned, to_host(inflation), strict=True):
        likelihood = single_fit.likelihoods(cost[None], own_inflation[None])[0]
        variances.append(likelihood @ (log_distance - log_distance[0]) ** 2)
    return single(namespace(inflation), variances)


def _by_hidden_onsets(state: Evaluated, step: JointStep, problem: Problem) -> Array:
    """The change of all unknowns, (stroke, unknown), if all onsets that saturation hides are off by their SD.

    That moves the prior of their delays, and so adds to their scores.
    """
    score = state.score.copy()
    score[:, AT.delay] += problem.observed.saturated * (STORM.hidden_onset_sd / FIT.delay_sd**2)
    return change_of(newton_step(state._replace(score=score), problem)) - change_of(step)


def _unseen_shift(values: np.ndarray, alone_km: np.ndarray, problem: Problem) -> float:
    """The SD of an error in ln ρ that all strokes share, and that the curvature of their fit does not show.

    A rough ceiling shifts R in proportion to the fading. And the whole storm may have settled in another valley than
    most of its strokes' own fits. Either may then be right, so half the square of that gap counts, beyond chance.
    """
    fading = math.sqrt(problem.fading_sd**2 - STORM.fading_sds[0] ** 2)
    by_scattering = STORM.scattered_distance * fading * math.exp(-np.median(values[:, AT.log_scaled_distance]))
    gaps = np.log(alone_km / distance_of(values))[np.isfinite(alone_km)]
    if not len(gaps):
        return by_scattering
    gap = np.median(gaps)
    by_chance = (math.pi / 2) * (np.median(np.abs(gaps - gap)) / ndtri(0.75)) ** 2 / len(gaps)  # A median's variance.
    return math.sqrt(by_scattering**2 + max(gap**2 - by_chance, 0) / 2)


def _with_distance(shift: float, of_path: Array) -> Array:
    """The change of all unknowns, (stroke, unknown), when ln R moves so far and the others follow as in the fit."""
    with_distance = of_path[:, AT.log_scaled_distance]
    return with_distance * (shift / (with_distance[:, AT.log_scaled_distance] + 1e-30))[:, None]


def _covariances(trial: StormTrial, scanned: list[Valleys], alone_km: Array, problem: Problem) -> tuple[Array, Array]:
    """Each stroke's, (stroke, unknown, unknown), and the variance of its ln ρ that comes from what all share.

    The taps keep their first variances here. Those learnt from a stroke would take its source's timing as known.
    """
    state = evaluate(trial, problem, updates=0)
    xp, step, inflation = namespace(state.cost), newton_step(state, problem), inflation_of(state, problem)
    width = PATH.stop - PATH.start
    response = xp.zeros((len(inflation), len(AT), len(step.shared)))
    response[:, OWN], response[:, PATH, :width] = step.response, xp.eye(width)
    of_path = (1 + (inflation - 1).sum()) * response @ step.shared_covariance @ response.swapaxes(1, 2)
    shift = _unseen_shift(to_host(trial.strokes.values), to_host(alone_km), problem)
    changes = _by_hidden_onsets(state, step, problem), _with_distance(shift, of_path)
    covariance = sum((change[:, :, None] * change[:, None] for change in changes), of_path)
    product = slice(AT.log_scaled_distance, AT.log_height + 1)
    shared_variance = covariance[:, product, product].sum(axis=(1, 2))
    covariance[:, OWN, OWN] += inflation[:, None, None] * step.own_covariance
    covariance[:, AT.log_scaled_distance, AT.log_scaled_distance] += _rivals_variance(scanned, inflation)
    return covariance.astype(np.float32), xp.abs(shared_variance)


def estimates_in_storm(
    alone: Estimates, state: Evaluated, scanned: list[Valleys], problem: Problem, options: Options
) -> Estimates:
    """The strokes' answers, in storm 0. What describes a record rather than its path stays as its own fit gave it."""
    xp, trial, loops = namespace(state.cost), state.trial.strokes, problem.weight.shape[1] > 1
    covariance, shared_variance = _covariances(state.trial, scanned, alone.estimate[:, 0], problem)
    posterior = single_fit.Posterior(trial.values, trial.node, covariance)
    values, variances = single_fit.reported_quantities(posterior, problem.setting.table)
    course = direction.course_of(trial.values, xp.zeros_like(trial.onset) if loops else None, problem.setting.paths)
    single_fit.allow_for_field(values, variances, course, options)
    sds = single_fit.Quantities(*(xp.sqrt(xp.abs(variance)) for variance in variances))
    beta_sd = sds.zeta / values.zeta**2
    extras = {
        "storm": xp.zeros_like(beta_sd),
        "distance_km_shared_sigma": xp.minimum(xp.sqrt(shared_variance) * values.distance, sds.distance),
        "h_prime_km_shared_sigma": sds.h_prime,
        "beta_per_km_shared_sigma": beta_sd,
        "mode1_height_km_shared_sigma": sds.heights[:, 0],
    }
    bearing = None
    if loops:
        *bearing, of_loops = _bearing(alone, course, covariance)
        extras |= of_loops
    else:
        directions = single_fit.directions_of(posterior, xp.ones_like(beta_sd), options)
        extras |= zip(("azimuth_deg", "azimuth_deg_sigma", "twin_azimuth_deg"), directions, strict=True)
    table = alone.extras.copy()
    for name, column in extras.items():
        table[:, COLUMN[name]] = column
    poor = sds.distance > FIT.poor_error * values.distance
    fit = single_fit.as_fit(values, sds, poor, table[:, COLUMN["explained"]], options)
    estimate, uncertainty = in_public_units(fit, bearing)
    status = xp.where(poor, np.uint8(Status.POOR_FIT.value), np.uint8(Status.OK.value))
    return alone._replace(estimate=estimate, uncertainty=uncertainty, status=status, extras=table)


def _bearing(alone: Estimates, course: direction.Course, covariance: Array) -> tuple[Array, Array, dict[str, Array]]:
    """The storm's bearing and its SD, in degrees for each stroke, and the extras that go with them."""
    xp, bearing = namespace(covariance), namespace(covariance).degrees(course.bearing) % 360
    own_chance, agrees = alone.extras[:, COLUMN["opposite_chance"]], xp.cos(xp.radians(alone.estimate[:, -1] - bearing))
    chances = xp.where(agrees > 0, own_chance, 1 - own_chance)
    chance = xp.nan_to_num(chances).sum() / xp.maximum(xp.isfinite(chances).sum(), 1) + xp.zeros_like(bearing)
    axis_sd = xp.degrees(xp.sqrt(xp.abs(covariance[:, AT.loop_angle, AT.loop_angle])))
    sd = xp.where(chance > STORM.doubtful_share, single_fit.EITHER_WAY_SD, axis_sd)
    azimuth = xp.degrees(course.azimuth) % 360
    extras = {"azimuth_deg": azimuth, "azimuth_deg_sigma": sd, "axis_deg_sigma": axis_sd, "opposite_chance": chance}
    return bearing, sd, extras

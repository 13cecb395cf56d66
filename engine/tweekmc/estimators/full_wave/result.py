"""The values of the best fit, with uncertainties that allow for an imperfect model."""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, namespace, power, single, smooth_step, take_rows
from tweekmc.estimators.full_wave import fit, model
from tweekmc.estimators.full_wave.direction import Course
from tweekmc.estimators.full_wave.fit import Setting, State
from tweekmc.estimators.full_wave.table.station import ModeTable
from tweekmc.estimators.full_wave.unknowns import AT, GUIDE, distance_of
from tweekmc.estimators.full_wave.weights import Allowance, Records, excess_variance, weigh
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Estimates, Fit, Status
from tweekmc.estimators.steps.profile import variance_of_sum
from tweekmc.physics.constants import KILOMETRE
from tweekmc.quantities import MODES
from tweekmc.tuning.full_wave import FIT
from tweekmc.tuning.tracing import QUALITY

EXTRAS = (
    *("explained", "azimuth_deg", "azimuth_deg_sigma", "twin_azimuth_deg", "explained_above_noise"),
    *(f"mode{number}_seen" for number in range(1, MODES + 1)),
    *("h_prime_km_shared_sigma", "beta_per_km_shared_sigma", "mode1_height_km_shared_sigma"),
)
LOOPS_EXTRAS = ("axis_deg_sigma", "opposite_chance")
"""These follow the others, for records of two loops."""

EITHER_WAY_SD = np.float32(180 / math.sqrt(2))
"""In degrees: that of a bearing whose opposite is as likely."""

SHARED = (AT.zeta, AT.dip, AT.inverse_ceiling, AT.bulge, AT.ground_impedance)
"""The unknowns whose priors are wrong in the same way for all strokes of a night."""


class Quantities(NamedTuple):
    """What users are told, in km, or the variances or SDs of that."""

    distance: Array  # (row,)
    zeta: Array
    h_prime: Array
    heights: Array  # (row, mode)


class Posterior(NamedTuple):
    """As much of a fit's `State` as gives those."""

    values: Array
    node: Array
    covariance: Array


class Result(NamedTuple):
    """What the fit says of each record."""

    values: Quantities
    sds: Quantities
    bearing: list[Array]  # In degrees, and its SD.
    extras: list[Array]
    evidence: Array  # How much less the fit costs than a bare pulse does.
    onset: Array
    poor: Array
    best: model.Trial


def reported_quantities(state: State | Posterior, table: ModeTable) -> tuple[Quantities, Quantities]:
    """Each row's values, and their variances."""
    xp, values, covariance = namespace(state.values), state.values, state.covariance
    away = (values[:, GUIDE] - table.centre[state.node]).T
    product = slice(AT.log_scaled_distance, AT.log_height + 1)
    distance = distance_of(values)
    h_prime, heights = table.h_prime[state.node], table.heights[state.node]

    def variance(terms: Array) -> Array:
        return variance_of_sum(terms[:, 1:], covariance[:, GUIDE, GUIDE])

    return Quantities(
        distance=distance,
        zeta=values[:, AT.zeta],
        h_prime=model.from_node(h_prime.T, away),
        heights=model.from_node(heights.swapaxes(0, 1), away[..., None]),
    ), Quantities(
        distance=covariance[:, product, product].sum(axis=(1, 2)) * distance**2,
        zeta=covariance[:, AT.zeta, AT.zeta],
        h_prime=variance(h_prime),
        heights=xp.stack([variance(heights[..., mode]) for mode in range(MODES)], axis=1),
    )


def as_fit(values: Quantities, sds: Quantities, poor: Array, explained: Array, options: Options) -> Fit:
    """In the form and the units that all estimators share."""
    xp = namespace(poor)
    values, sds = (Quantities(*(KILOMETRE * column for column in table)) for table in (values, sds))
    return Fit(
        distance=values.distance,
        distance_sd=sds.distance,
        h_prime=values.h_prime,
        h_prime_sd=sds.h_prime,
        zeta=values.zeta,
        zeta_sd=sds.zeta,
        height=xp.where(xp.arange(MODES) < options.max_mode, values.heights, np.float32(math.nan)),
        height_sd=sds.heights,
        poor=poor,
        explained=explained,
    )


def likelihoods(cost: Array, inflation: Array) -> Array:
    """For the `cost` (record, row). Each record's add up to one."""
    xp = namespace(cost)
    likelihood = xp.exp(xp.maximum((cost.min(axis=1, keepdims=True) - cost) / inflation[:, None], -30))
    return likelihood / likelihood.sum(axis=1, keepdims=True)


def _scatter(values: Array, likelihood: Array, about: Array) -> Array:
    """The mean square distance of each record's rows of `values` from its own value in `about`."""
    xp, rivals = namespace(values), values.reshape(*likelihood.shape, -1)
    squares = xp.nan_to_num((rivals - about.reshape(len(rivals), 1, -1)) ** 2)
    return (likelihood[..., None] * squares).sum(axis=1).reshape(about.shape)


def _with_rivals(
    best: State, rounds: list[tuple[State, Array]], inflation: Array, table: ModeTable
) -> tuple[Quantities, Quantities]:
    """The best fit's values, and their variances. Each of the `rounds` has its rows and their likelihoods.

    A variance is that within the best fit's valley, plus the scatter of the rivals about it, averaged over the rounds.
    """
    values, variances = reported_quantities(best._replace(covariance=best.covariance * inflation[:, None, None]), table)
    for state, likelihood in rounds:
        for variance, own, rivals in zip(variances, values, reported_quantities(state, table)[0], strict=True):
            variance += _scatter(rivals, likelihood, own) / len(rounds)
    return values, variances


def _shared_variances(best: State, inflation: Array, setting: Setting) -> Quantities:
    """What no number of strokes averages away.

    A prior that is off by δ moves the fit by C P δ, which gives C P C. The model's error, by which C is inflated, may
    be the same for every stroke too.
    """
    xp = namespace(best.cost)
    pulls = best.covariance * (single(xp, np.isin(AT, SHARED)) / setting.prior.sd)
    covariance = pulls @ pulls.swapaxes(1, 2) + (inflation - 1)[:, None, None] * best.covariance
    variances = reported_quantities(best._replace(covariance=covariance), setting.table)[1]
    return Quantities(*map(xp.abs, variances))


def allow_for_field(values: Quantities, variances: Quantities, course: Course, options: Options) -> Array:
    """Move h′ to that for the field along the path, and add the variance that no record shows, which is returned."""
    values.h_prime[...] -= values.zeta * (course.log_field - np.float32(math.log(options.field_ut * 1e-6)))
    unseen = values.zeta**2 * (FIT.field_sd**2 + FIT.ledge_sd**2 + course.log_field_variance)
    variances.h_prime[...] += unseen
    return unseen


def result_of(
    state: State, earlier: list[State], records: Records, allowance: Allowance, setting: Setting, options: Options
) -> Result:
    """The best of each record's rows. The others, and those of the `earlier` rounds, widen its uncertainty."""
    xp = namespace(state.cost)
    count = len(records.wave)
    loops = records.whitening.shape[2]
    # Where τ outweighs the noise, the errors of neighbouring samples go together and do not average out.
    excess = allowance.model_error[:, None] ** 2 * records.envelope[:, 0]
    inflation = 1 + (excess / (1 + excess)).sum(axis=1) / (QUALITY.misfit_freedom * loops)
    settled = state._replace(predicted_decrease=xp.zeros_like(state.cost))
    likelihood = likelihoods(settled.expected_cost(count), inflation)
    best = take_rows(state, likelihood.argmax(axis=1) + likelihood.shape[1] * xp.arange(count))
    rounds = [(rivals, likelihoods(rivals.expected_cost(count), FIT.unsettled * inflation)) for rivals in earlier]
    values, variances = _with_rivals(best, [*rounds, (state, likelihood)], inflation, setting.table)
    course = fit.course_of(best.values, best.record, records, setting)
    unseen = allow_for_field(values, variances, course, options)
    shared = _shared_variances(best, inflation, setting)
    shared_sds = map(xp.sqrt, (shared.h_prime + unseen, shared.zeta / values.zeta**4, shared.heights[:, 0]))
    sds = Quantities(*(xp.sqrt(xp.abs(variance)) for variance in variances))
    explained, above_noise, level = _explained(best, records, allowance, setting)
    rivals = fit.course_of(state.values, state.record, records, setting).bearing
    bearing, of_loops = _bearing(course.bearing, rivals, best, likelihood, inflation)
    if loops > 1:
        directions = [xp.degrees(course.azimuth) % 360, bearing[1], xp.full_like(inflation, math.nan)]
    else:
        directions, of_loops = directions_of(best, inflation, options), []
    return Result(
        values=values,
        sds=sds,
        bearing=bearing,
        extras=[explained, *directions, above_noise, *_seen(best, records, setting, options), *shared_sds, *of_loops],
        evidence=fit.bare_pulse_cost(best.onset, weigh(records, allowance), setting) - best.cost,
        onset=best.onset,
        poor=(sds.distance > FIT.poor_error * values.distance)
        | ((above_noise < FIT.poor_explained) & (level > QUALITY.poor_level)),
        best=best.trial,
    )


def _explained(best: State, records: Records, allowance: Allowance, setting: Setting) -> tuple[Array, Array, Array]:
    """The parts of the energy, and of that above the noise, that the fit explains, and the residual over the noise.

    Samples in which the receiver saturated are left out.
    """
    xp = namespace(best.cost)
    if records.look_saturated:
        allowance = allowance._replace(saturation_error=xp.maximum(allowance.saturation_error, FIT.left_out_error))
    unsaturated = allowance._replace(saturation_error=xp.zeros_like(allowance.saturation_error))
    kept = ((1 + excess_variance(records, unsaturated)) / (1 + excess_variance(records, allowance)))[:, 0]
    left, whole = ((kept * power(wave)).sum(axis=1) + 1e-20 for wave in (best.residual, records.wave[:, 0]))
    noise = kept.mean(axis=1) * (setting.taper**2).sum() * records.whitening.shape[2]
    return 1 - left / whole, xp.minimum((whole - left) / xp.maximum(whole - noise, 1e-20), 1), left / noise


def _seen(best: State, records: Records, setting: Setting, options: Options) -> list[Array]:
    """For each mode, whether its fitted tail stands out. If not, its height only follows from the fitted ionosphere."""
    xp, (duration, bins, *_) = namespace(best.cost), setting.window
    fitted = (records.wave[:, 0] - best.residual).reshape(len(best.cost), records.whitening.shape[2], -1)
    place = xp.arange(fitted.shape[2], dtype=np.float32)
    gate = smooth_step((place * (duration / len(place)) - best.onset[:, None]) / FIT.tail_delay - 0.5)
    spectrum = power(fourier.fft(fitted * gate[:, None])).sum(axis=1) / len(place)
    scaled = (place + bins.start) / (duration * model.cutoff_of(best.values[:, AT.log_height, None]))
    tails = [xp.abs(scaled - number - 0.4 * FIT.tail_width) < 0.6 * FIT.tail_width for number in range(1, MODES + 1)]
    return [(spectrum * tail).sum(axis=1) > 10 ** (options.min_mode_snr_db / 10) for tail in tails]


def _bearing(
    bearing: Array, rivals: Array, best: State, likelihood: Array, inflation: Array
) -> tuple[list[Array], list[Array]]:
    """The `bearing` and its SD in degrees, and the `LOOPS_EXTRAS`. The `rivals` are every row's."""
    xp, turn = namespace(bearing), rivals.reshape(likelihood.shape) - bearing[:, None]
    chance = (likelihood * (xp.cos(turn) < 0)).sum(axis=1)
    scatter = _scatter((turn + math.pi / 2) % math.pi, likelihood, xp.full_like(bearing, math.pi / 2))
    axis_sd = xp.degrees(xp.sqrt(xp.abs(best.covariance[:, AT.loop_angle, AT.loop_angle]) * inflation + scatter))
    sd = xp.where(chance > FIT.doubtful_chance, EITHER_WAY_SD, axis_sd)
    return [xp.degrees(bearing) % 360, sd], [axis_sd, chance]


def directions_of(best: State | Posterior, inflation: Array, options: Options) -> list[Array]:
    """In degrees: the azimuth, its SD, and the other azimuth that has the same modes."""
    xp = namespace(inflation)
    sine = xp.clip(best.values[:, AT.sin_azimuth], -1, 1)
    sine_sd = xp.sqrt(best.covariance[:, AT.sin_azimuth, AT.sin_azimuth] * inflation)
    # Due east and west the sine hardly changes, so the SD is taken from the ends of its 95% interval.
    below, middle, above = (xp.degrees(xp.arcsin(xp.clip(sine + side * sine_sd, -1, 1))) for side in (-2, 0, 2))
    if options.azimuth_deg is None:
        azimuth = xp.where(best.values[:, AT.cos_azimuth] >= 0, middle, 180 - middle)
        twin = (180 - azimuth) % 360
    else:
        azimuth = middle if math.cos(math.radians(options.azimuth_deg)) >= 0 else 180 - middle
        twin = xp.full_like(sine, math.nan)
    return [azimuth % 360, xp.maximum(above - middle, middle - below) / 2, twin]


def is_tweek(answer: Estimates) -> bool:
    """Whether one record's answer shows a tweek, where the search for events had only a candidate."""
    distance, h_prime = answer.estimate[:2]
    distance_sd, h_prime_sd = answer.uncertainty[:2]
    by_status = {Status.OK: FIT.judged_explained, Status.POOR_FIT: FIT.judged_explained_if_poor}
    needed = by_status.get(Status(int(answer.status)), 1)
    explained = answer.extras[EXTRAS.index("explained_above_noise")] > needed
    return bool(explained and distance_sd < FIT.judged_error * distance and h_prime - h_prime_sd > FIT.lowest_night)

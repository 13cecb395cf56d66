"""The values of the best fit, with uncertainties that allow for an imperfect model."""

import math
from typing import NamedTuple

from tweekmc.backend.arrays import Array, namespace, power, smooth_step, take_rows
from tweekmc.estimators.full_wave import fit, model
from tweekmc.estimators.full_wave.fit import Records, Setting, State
from tweekmc.estimators.full_wave.table.station import Table
from tweekmc.estimators.full_wave.unknowns import AT, GUIDE
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import MODES
from tweekmc.estimators.steps.profile import variance_of_sum
from tweekmc.estimators.steps.residual import MISFIT_FREEDOM, POOR_LEVEL
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.full_wave.plasma import AIR_SCALE

EXTRAS = ("explained", "azimuth_deg", "azimuth_deg_sigma", "twin_azimuth_deg")

POOR_MODEL_ERROR = 0.4
SURE_EVIDENCE = 1200.0
"""The evidence is how much more of the weighted record the fit explains than a bare pulse does. With less than this,
the fit may lie in a false valley that its own curvature knows nothing of. With less than half, it is poor."""

FIELD_SD = 0.05
"""Of the field's strength along the path. Waves reflect where N/B has some value, so it passes straight into h′."""


class Quantities(NamedTuple):
    """What users are told, in km, or the variances or SDs of that."""

    distance: Array  # (row,)
    zeta: Array
    h_prime: Array
    heights: Array  # (row, mode)


class Result(NamedTuple):
    """What the fit says of each record."""

    values: Quantities
    sds: Quantities
    explained: Array  # The part of the record's energy.
    directions: list[Array]  # The rest of the `EXTRAS`.
    evidence: Array  # How much more the fit explains than a bare pulse does.
    onset: Array
    poor: Array


FALSE_VALLEY = Quantities(distance=0.06, zeta=0.15, h_prime=0.02, heights=0.02)  # type: ignore[arg-type]
"""The parts of each that are added to its SD as the evidence vanishes."""


def _quantities(state: State, table: Table) -> tuple[Quantities, Quantities]:
    """Each row's values, and their variances."""
    xp, values, covariance = namespace(state.cost), state.values, state.covariance
    away, product = (values[:, GUIDE] - table.centre[state.node]).T, slice(AT.log_scaled_distance, AT.log_height + 1)
    distance = xp.exp(values[:, product].sum(axis=1)) / math.pi  # ρ = RH/π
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


def result_of(
    state: State, records: Records, model_error: Array, edge: Array, setting: Setting, options: Options
) -> Result:
    """The best of each record's rows. The others widen its uncertainty, each as far as it is likely."""
    xp, count = namespace(edge), len(edge)
    cost = state.cost.reshape(count, -1)
    winner = cost.argmin(axis=1) + cost.shape[1] * xp.arange(count)
    best = take_rows(state, winner)

    # Where τ outweighs the noise, the errors of neighbouring samples go together and do not average out.
    excess = model_error[:, None] ** 2 * records.envelope[:, 0]
    level = best.misfit / ((1 / (1 + excess)).mean(axis=1) * (setting.taper**2).sum())
    inflation = 1 + (excess / (1 + excess)).sum(axis=1) / MISFIT_FREEDOM
    likelihood = xp.exp(xp.maximum((best.cost[:, None] - cost) / inflation[:, None], -30))
    likelihood /= likelihood.sum(axis=1, keepdims=True)
    evidence = fit.bare_pulse_misfit(edge, fit.weigh(records, model_error), setting) - best.misfit
    unsure = smooth_step(1 - evidence / SURE_EVIDENCE)

    def widened(values: Array, variance: Array, part: float) -> Array:
        chosen, rivals = values[winner].reshape(count, 1, -1), values.reshape(*cost.shape, -1)
        scatter = (likelihood[..., None] * (rivals - chosen) ** 2).sum(axis=1).reshape(-1, *values.shape[1:])
        return (variance[winner].T * inflation + (unsure * part * values[winner].T) ** 2).T + scatter

    every, variances = _quantities(state, setting.table)
    values, variances = take_rows(every, winner), Quantities(*map(widened, every, variances, FALSE_VALLEY))  # type: ignore[arg-type]
    variances.h_prime[...] += (FIELD_SD / (1 / values.zeta - KILOMETRE / AIR_SCALE)) ** 2
    return Result(
        values=values,
        sds=Quantities(*(xp.sqrt(xp.abs(variance)) for variance in variances)),
        explained=1 - best.residual.sum(axis=1) / (power(records.wave).sum(axis=(1, 2)) + 1e-20),
        directions=_directions(best, inflation, options),
        evidence=evidence,
        onset=best.onset,
        poor=(model_error > POOR_MODEL_ERROR) | (level > POOR_LEVEL) | (evidence < SURE_EVIDENCE / 2),
    )


def _directions(best: State, inflation: Array, options: Options) -> list[Array]:
    """In degrees: the azimuth, its SD, and the other azimuth that has the same modes."""
    xp = namespace(inflation)
    sine = xp.clip(best.values[:, AT.sin_azimuth], -1, 1)
    sine_sd = xp.sqrt(best.covariance[:, AT.sin_azimuth, AT.sin_azimuth] * inflation)
    # Due east and west the sine hardly changes, so the SD is taken from the ends of its 95% interval.
    below, middle, above = (xp.degrees(xp.arcsin(xp.clip(sine + side * sine_sd, -1, 1))) for side in (-2, 0, 2))
    if options.azimuth_deg is None:
        azimuth = xp.where(best.values[:, AT.loop_even] * best.values[:, AT.loop_odd] >= 0, middle, 180 - middle)
        twin = (180 - azimuth) % 360
    else:
        azimuth = middle if math.cos(math.radians(options.azimuth_deg)) >= 0 else 180 - middle
        twin = xp.full_like(sine, math.nan)
    return [azimuth % 360, xp.maximum(above - middle, middle - below) / 2, twin]

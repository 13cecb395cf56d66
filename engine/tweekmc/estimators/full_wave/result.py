"""The values of the best fit, with uncertainties that allow for an imperfect model."""

import math
from typing import NamedTuple

from tweekmc.backend.arrays import Array, namespace, power, single, smooth_step, take_rows
from tweekmc.estimators.full_wave import fit, model
from tweekmc.estimators.full_wave.fit import Records, Setting, State
from tweekmc.estimators.full_wave.model import EAST, EVEN, GUIDE, HEIGHT, ODD, REACH, ZETA
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import MODES
from tweekmc.estimators.steps.profile import variance_of_sum
from tweekmc.estimators.steps.residual import MISFIT_FREEDOM, POOR_LEVEL
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.full_wave.plasma import AIR_SCALE

EXTRAS = ("explained", "azimuth_deg", "azimuth_deg_sigma", "twin_azimuth_deg")

POOR_MISTRUST = 0.4
SURE_EVIDENCE = 1200.0
"""The evidence is how much more of the weighted record the fit explains than a bare pulse does. With less than this,
the fit may lie in a false valley that its own curvature knows nothing of. With less than half, it is poor."""

FALSE_VALLEY = (0.06, 0.15, 0.02)
"""The parts of the distance, of ζ and of every height that are added to their SDs as the evidence vanishes."""

FIELD_SD = 0.05
"""Of the field's strength along the path. Waves reflect where N/B has some value, so it passes straight into h′."""


class Result(NamedTuple):
    """What the fit says of each record."""

    values: Array  # (record, 3 + mode) km: ρ, ζ, h′ and the modes' heights
    sds: Array
    extras: Array  # (record, extra)
    onset: Array
    evidence: Array  # (record,): how much more the fit explains than a bare pulse does
    poor: Array


def _quantities(state: State, setting: Setting) -> tuple[Array, Array]:
    """ρ, ζ, h′ and the modes' heights in km, and their variances, (row, 3 + mode)."""
    xp, covariance = namespace(state.cost), state.covariance
    distance, zeta = xp.exp(state.values[:, REACH] + state.values[:, HEIGHT]) / math.pi, state.values[:, ZETA]
    terms = setting.table.heights[state.node]
    heights = (model.taylor_weights(setting.table, state.trial)[:, None] @ terms)[:, 0]
    variances = [
        covariance[:, : HEIGHT + 1, : HEIGHT + 1].sum(axis=(1, 2)) * distance**2,
        covariance[:, ZETA, ZETA],
        *(variance_of_sum(terms[:, 1:, at], covariance[:, GUIDE, GUIDE]) for at in range(1 + MODES)),
    ]
    return xp.concatenate([xp.stack([distance, zeta], axis=1), heights], axis=1), xp.stack(variances, axis=1)


def result_of(
    state: State, records: Records, mistrust: Array, edge: Array, setting: Setting, options: Options
) -> Result:
    """The best of each record's rows. The others widen its uncertainty, each as far as it is likely."""
    xp, count = namespace(edge), len(edge)
    cost = state.cost.reshape(count, -1)
    record, winner = xp.arange(count), cost.argmin(axis=1)
    best = take_rows(state, winner + cost.shape[1] * record)

    # Where τ outweighs the noise, the errors of neighbouring samples go together and do not average out.
    doubt = mistrust[:, None] ** 2 * records.envelope[:, 0]
    level = best.misfit / ((1 / (1 + doubt)).mean(axis=1) * (setting.taper**2).sum())
    inflation = (1 + (doubt / (1 + doubt)).sum(axis=1) / MISFIT_FREEDOM)[:, None]
    likelihood = xp.exp(xp.maximum((best.cost[:, None] - cost) / inflation, -30))[..., None]
    values, variances = (one.reshape(count, -1, 3 + MODES) for one in _quantities(state, setting))
    chosen = values[record, winner]
    scatter = (likelihood * (values - chosen[:, None]) ** 2).sum(axis=1) / likelihood.sum(axis=1)
    variance = variances[record, winner] * inflation + scatter
    variance[:, 2] += (FIELD_SD / (1 / chosen[:, 1] - KILOMETRE / AIR_SCALE)) ** 2

    evidence = fit.bare_pulse_misfit(edge, fit.weigh(records, mistrust, 1), setting) - best.misfit
    parts = single(xp, [*FALSE_VALLEY, *[FALSE_VALLEY[2]] * MODES])
    variance += (smooth_step(1 - evidence[:, None] / SURE_EVIDENCE) * parts * chosen) ** 2
    explained = 1 - best.residual.sum(axis=1) / (power(records.wave).sum(axis=(1, 2)) + 1e-20)
    return Result(
        values=chosen,
        sds=xp.sqrt(xp.abs(variance)),
        extras=xp.stack([explained, *_directions(best, inflation[:, 0], options)], axis=1),
        onset=best.onset,
        evidence=evidence,
        poor=(mistrust > POOR_MISTRUST) | (level > POOR_LEVEL) | (evidence < SURE_EVIDENCE / 2),
    )


def _directions(best: State, inflation: Array, options: Options) -> list[Array]:
    """In degrees: the azimuth, its SD, and the other azimuth that has the same modes."""
    xp = namespace(inflation)
    east, east_sd = xp.clip(best.values[:, EAST], -1, 1), xp.sqrt(best.covariance[:, EAST, EAST] * inflation)
    # Due east and west the sine hardly changes, so the SD is taken from the ends of its 95% interval.
    below, middle, above = (xp.degrees(xp.arcsin(xp.clip(east + side * east_sd, -1, 1))) for side in (-2, 0, 2))
    if options.azimuth_deg is None:
        azimuth = xp.where(best.values[:, EVEN] * best.values[:, ODD] >= 0, middle, 180 - middle)
        twin = (180 - azimuth) % 360
    else:
        azimuth = middle if math.cos(math.radians(options.azimuth_deg)) >= 0 else 180 - middle
        twin = xp.full_like(east, math.nan)
    return [azimuth % 360, xp.maximum(above - middle, middle - below) / 2, twin]

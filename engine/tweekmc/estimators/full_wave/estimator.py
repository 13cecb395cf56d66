"""From several starts to one answer."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, join_rows, namespace, rising_order, take_rows
from tweekmc.backend.host import current_backend
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.full_wave import fit, model, search
from tweekmc.estimators.full_wave.fit import Records, Setting, State
from tweekmc.estimators.full_wave.result import Quantities, Result, result_of
from tweekmc.estimators.full_wave.setting import setting_of
from tweekmc.estimators.full_wave.unknowns import AT
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import MODES, Answer, Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.band import Band
from tweekmc.physics.constants import KILOMETRE


class Round(NamedTuple):
    """A stage of the descent."""

    starts: int  # How many are still followed.
    steps: int
    free: tuple[int, ...]  # The unknowns that move.


SHAPING = (AT.log_scaled_distance, AT.log_height, AT.zeta, AT.sin_azimuth)
ROUNDS = (
    Round(starts=10, steps=1, free=SHAPING),
    Round(starts=5, steps=3, free=(*SHAPING, AT.loop_even, AT.loop_odd)),
    Round(starts=3, steps=3, free=tuple(AT)),
    Round(starts=2, steps=4, free=tuple(AT)),
)

REALISED = 0.35
"""The part of a predicted decrease that a long step usually brings."""

BEHIND = (1.4, 10.0)
"""A start rests while its expected cost exceeds the best one's by this factor, and by this much more."""

FIRST_MODEL_ERROR = 0.3
"""τ in the first round. With less, the first pulse would draw every start into the nearest valley."""

LEAST_MODEL_ERROR, MODEL_ERROR_STEPS = 0.06, 7
"""Later, τ is one of this times 1, √2, 2 and so on. The table itself is no better than the least. Beyond
the greatest, which real tweeks reach, the weights would follow the noise."""

ABSORBED = 0.5
"""The part of the model's error that the residual shows. The unknowns take up the rest."""

LOWEST_PULSE = 3500.0
"""In hertz. A band that ends lower holds no pulse, so the search starts from a wrong onset, and the fit is poor."""

WIDEST_ERROR = 0.1
"""Of the distance. With a greater SD, very different answers fit about equally well."""

CPU_SECONDS, DEVICE_BYTES_PER_SECOND = 1.4, 2e7
"""Seconds of records that a CPU takes at once, and a GPU's working memory for each second."""


def full_wave(analysis: Analysis) -> Answer:
    """Fit every record. Of the shared steps the fit needs only the whitening, the pulse's leading edge and one start.

    A record holds a tweek if its harmonics stand out, or if the fit explains far more of it than a bare pulse does.
    """
    xp, band, options = analysis.band.xp, analysis.band, analysis.options
    setting, dictionary = setting_of(band, options, current_backend())

    def of_slice(rows: slice) -> tuple[Fit, _Verdict]:
        records, edge, traced = take_rows(analysis.records, rows), analysis.edge[rows], analysis.found[rows]
        starts = search.best_trials(records.spectrum, edge, band, setting.table, dictionary, ROUNDS[0].starts)
        starts = search.with_traced(starts, take_rows(analysis.curves, rows), traced, setting.table, dictionary)
        return _reported(_fitted(fit.prepare(records, setting), starts, edge, setting, options), traced, band, options)

    sizes = {"cpu_rows": int(CPU_SECONDS / band.duration), "row_bytes": int(DEVICE_BYTES_PER_SECOND * band.duration)}
    fits, verdicts = zip(*in_slices(xp, len(analysis.edge), of_slice, **sizes), strict=True)
    return Answer(join_rows(fits), **join_rows(verdicts)._asdict())


class _Verdict(NamedTuple):
    """The rest of an `Answer`."""

    found: Array
    ambiguous: Array
    onset: Array
    extras: Array


def _reported(result: Result, traced: Array, band: Band, options: Options) -> tuple[Fit, _Verdict]:
    xp, least_evidence = band.xp, 10 ** (options.min_snr_db / 10)
    values, sds = (Quantities(*(KILOMETRE * column for column in table)) for table in (result.values, result.sds))
    return Fit(
        distance=values.distance,
        distance_sd=sds.distance,
        h_prime=values.h_prime,
        h_prime_sd=sds.h_prime,
        zeta=values.zeta,
        zeta_sd=sds.zeta,
        height=xp.where(xp.arange(MODES) < options.max_mode, values.heights, np.float32(math.nan)),
        height_sd=sds.heights,
        poor=result.poor | (band.top < LOWEST_PULSE),
        explained=result.explained,
    ), _Verdict(
        found=traced | (result.evidence > 2 * least_evidence),
        ambiguous=(sds.distance > WIDEST_ERROR * values.distance) | (result.evidence < least_evidence),
        onset=result.onset,
        extras=xp.stack([result.explained, *result.directions], axis=1),
    )


def _expected_cost(state: State, records: int) -> Array:
    """Where each row, (record, start), is likely to end."""
    return (state.cost - REALISED * namespace(state.cost).minimum(state.predicted_decrease, state.cost)).reshape(
        records, -1
    )


def _best(state: State, records: int, count: int) -> State:
    """The `count` rows of each record with the least expected cost, the best first."""
    xp, expected = namespace(state.cost), _expected_cost(state, records)
    order = rising_order(xp.where(xp.isnan(expected), np.float32(math.inf), expected))[:, :count]
    return take_rows(state, (order + expected.shape[1] * xp.arange(records)[:, None]).ravel())


def _contending(state: State, records: int) -> Array:
    """Whether each row could still overtake the best of its record."""
    expected = _expected_cost(state, records)
    return (expected <= BEHIND[0] * expected.min(axis=1, keepdims=True) + BEHIND[1]).ravel()


def _model_error(residual: Array, envelope: Array) -> Array:
    """τ, (record,): that for which the residual's power, (record, time), is likeliest."""
    xp = namespace(residual)
    trials = LEAST_MODEL_ERROR * 2 ** (xp.arange(MODEL_ERROR_STEPS, dtype=np.float32) / 2)
    variance = 1 + (ABSORBED * trials[:, None]) ** 2 * envelope
    return trials[(xp.log(variance) + residual[:, None] / variance).sum(axis=2).argmin(axis=1)]


def _fitted(records: Records, starts: model.Trial, edge: Array, setting: Setting, options: Options) -> Result:
    """Follow the starts in rounds, with fewer in each. τ is measured afresh before each."""
    xp, count, first = namespace(edge), len(edge), ROUNDS[0]
    model_error, contending = xp.full(count, FIRST_MODEL_ERROR, np.float32), partial(_contending, records=count)
    data, record = fit.weigh(records, model_error), xp.arange(count * first.starts) // first.starts
    state = fit.evaluate(fit.moved(starts, 0 * starts.values, setting), record, data, setting, first.free)
    state = fit.descend(state, data, setting, first.free, first.steps, contending)
    for stage in ROUNDS[1:]:
        state = _best(state, count, stage.starts)
        model_error = _model_error(state.residual[:: stage.starts], records.envelope)
        data = fit.weigh(records, model_error)
        if stage is ROUNDS[-1]:  # The uncertainties need these weights, even if no step succeeds.
            state = fit.evaluate(state.trial, state.record, data, setting, stage.free)
        else:
            state = fit.reweighed(state, data)
        state = fit.descend(state, data, setting, stage.free, stage.steps, contending)
    return result_of(state, records, model_error, edge, setting, options)

"""From several starts to one answer."""

import math

import numpy as np

from tweekmc.backend.arrays import Array, join_rows, namespace, take_rows
from tweekmc.backend.host import current_backend
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.full_wave import fit, model, search
from tweekmc.estimators.full_wave.fit import Records, Setting, State
from tweekmc.estimators.full_wave.result import Result, result_of
from tweekmc.estimators.full_wave.setting import setting_of
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import MODES, Answer, Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.physics.constants import KILOMETRE

ROUNDS = ((10, 1), (5, 3), (3, 3), (2, 4))
"""How many starts are still followed in each round, and for how many steps."""

FIRST_MISTRUST = 0.3
"""τ in the first round. With less, the first pulse would draw every start into the nearest valley."""

LEAST_MISTRUST, MISTRUST_STEPS = 0.06, 7
"""Later, τ is one of this times 1, √2, 2 and so on. The table itself is no better than the least. Beyond
the greatest, which real tweeks reach, the weights would follow the noise."""

ABSORBED = 0.5
"""The part of the model's error that the residual shows. The unknowns take up the rest."""

LOWEST_PULSE = 3500.0
"""In hertz. A band that ends lower holds no pulse, so the search starts from a wrong onset, and the fit is poor."""

WIDEST_ERROR = 0.1
"""Of the distance. With a greater SD, very different answers fit about equally well."""

CPU_SECONDS, DEVICE_BYTES_PER_SECOND = 0.05, 1e9
"""Seconds of records that NumPy takes at once, and the working memory for each second."""


def full_wave(analysis: Analysis) -> Answer:
    """Fit every record. Of the shared steps the fit needs only the whitening, the pulse's leading edge and one start.

    A record holds a tweek if its harmonics stand out, or if the fit explains far more of it than a bare pulse does.
    """
    xp, band, options = analysis.band.xp, analysis.band, analysis.options
    setting, dictionary = setting_of(band, options, current_backend())

    def one_slice(rows: slice) -> Result:
        records = take_rows(analysis.records, rows)
        starts = search.best_trials(
            records.spectrum, analysis.edge[rows], band, setting.table, dictionary, ROUNDS[0][0]
        )
        starts = search.with_traced(
            starts, take_rows(analysis.curves, rows), analysis.found[rows], setting.table, dictionary
        )
        return _fitted(fit.prepare(records, setting), starts, analysis.edge[rows], setting, options)

    sizes = {"cpu_rows": int(CPU_SECONDS / band.duration), "row_bytes": int(DEVICE_BYTES_PER_SECOND * band.duration)}
    result = join_rows(in_slices(xp, len(analysis.edge), one_slice, **sizes))
    (distance, zeta, h_prime), (distance_sd, zeta_sd, h_prime_sd) = (KILOMETRE * one[:, :3].T for one in result[:2])
    least_evidence = 10 ** (options.min_snr_db / 10)
    return Answer(
        fit=Fit(
            distance=distance,
            distance_sd=distance_sd,
            h_prime=h_prime,
            h_prime_sd=h_prime_sd,
            zeta=zeta,
            zeta_sd=zeta_sd,
            height=xp.where(
                xp.arange(MODES) < options.max_mode, KILOMETRE * result.values[:, 3:], np.float32(math.nan)
            ),
            height_sd=KILOMETRE * result.sds[:, 3:],
            poor=result.poor | (band.top < LOWEST_PULSE),
            explained=result.extras[:, 0],
        ),
        found=analysis.found | (result.evidence > 2 * least_evidence),
        ambiguous=(distance_sd > WIDEST_ERROR * distance) | (result.evidence < least_evidence),
        onset=result.onset,
        extras=result.extras,
    )


def _best(state: State, records: int, count: int) -> State:
    """The `count` most promising rows of each record, the best first."""
    xp = namespace(state.cost)
    hoped = (state.cost - 0.5 * xp.minimum(state.promise, state.cost)).reshape(records, -1)
    rows = []
    for _ in range(count):
        least = hoped.argmin(axis=1)
        rows.append(least + hoped.shape[1] * xp.arange(records))
        hoped = xp.where(xp.arange(hoped.shape[1]) == least[:, None], np.float32(math.inf), hoped)
    return take_rows(state, xp.stack(rows, axis=1).ravel())


def _mistrust(residual: Array, envelope: Array) -> Array:
    """τ, (record,): that for which the residual's power, (record, time), is likeliest."""
    xp = namespace(residual)
    trials = LEAST_MISTRUST * 2 ** (xp.arange(MISTRUST_STEPS, dtype=np.float32) / 2)
    variance = 1 + (ABSORBED * trials[:, None]) ** 2 * envelope
    return trials[(xp.log(variance) + residual[:, None] / variance).sum(axis=2).argmin(axis=1)]


def _fitted(records: Records, starts: model.Trial, edge: Array, setting: Setting, options: Options) -> Result:
    """Follow the starts in rounds, with fewer in each. τ is measured afresh after each round."""
    xp, count = namespace(edge), len(edge)
    trial, mistrust = fit.moved(starts, 0 * starts.values, setting), xp.full(count, FIRST_MISTRUST, np.float32)
    for at, (followed, steps) in enumerate(ROUNDS, 1):
        data = fit.weigh(records, mistrust, followed)
        state = fit.descend(fit.evaluate(trial, data, setting), data, setting, steps)
        if at < len(ROUNDS):
            best = _best(state, count, ROUNDS[at][0])
            trial, mistrust = best.trial, _mistrust(best.residual[:: ROUNDS[at][0]], records.envelope)
    return result_of(state, records, mistrust, edge, setting, options)

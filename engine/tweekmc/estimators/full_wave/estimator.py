"""From several starts to one answer."""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, join_rows, namespace, rising_order, take_rows, to_host
from tweekmc.backend.host import current_backend
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.full_wave import direction, fit, model, weights
from tweekmc.estimators.full_wave.fit import Setting, Stage, State
from tweekmc.estimators.full_wave.result import Result, as_fit, result_of
from tweekmc.estimators.full_wave.setting import setting_of
from tweekmc.estimators.full_wave.start import search
from tweekmc.estimators.full_wave.start.dictionary import Dictionary
from tweekmc.estimators.full_wave.unknowns import AT
from tweekmc.estimators.full_wave.weights import Allowance, Records
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Answer, Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.conditioning import condition, leading_edge
from tweekmc.estimators.steps.receiver import saturation
from tweekmc.tuning.conditioning import RECEIVER
from tweekmc.tuning.full_wave import FIT


class Round(NamedTuple):
    """A part of the descent."""

    starts: int  # How many are still followed.
    steps: int
    stage: Stage


ROUGH = Stage(
    (AT.log_scaled_distance, AT.log_height, AT.zeta, AT.sin_azimuth, AT.loop_angle, AT.cos_azimuth, AT.delay), updates=1
)
FINE = Stage(tuple(AT), updates=2)
ROUNDS = tuple(map(Round, FIT.starts, FIT.steps, (ROUGH, ROUGH, FINE)))


CPU_SECONDS, DEVICE_BYTES_PER_SECOND = 2.0, 3e7
"""Seconds of records that a CPU takes at once, and a GPU's working memory for each second."""


class Alone(NamedTuple):
    """What each record's own fit has found."""

    answer: Answer
    best: model.Trial  # On two loops, its angle is that of the turned ones.


def full_wave(analysis: Analysis, distances: Array | None = None) -> Answer:
    """The answer of `each_alone`."""
    return (analysis.fit(each_alone) if distances is None else each_alone(analysis, distances)).answer


def each_alone(analysis: Analysis, distances: Array | None = None) -> Alone:
    """Fit every record. Of the shared steps the fit needs only the whitening, and one start.

    A record holds a tweek if its harmonics stand out, or if the fit explains far more of it than a bare pulse does.
    The fit is blind, unless a lightning network has given the `distances`, (record,) in km.
    """
    xp, band, options = analysis.band.xp, analysis.band, analysis.options
    common, dictionary = setting_of(band, options, current_backend())
    fullness = saturation.fullness(analysis.received, analysis.received.shape[2] / band.duration)

    def of_slice(group: Array, suspect: bool, part: slice) -> tuple[Fit, _Remainder, model.Trial]:
        rows = group[part]
        setting = common._replace(distances=None if distances is None else distances[rows])
        channels = [take_rows(analysis.records, rows)]
        channels += [condition(along[rows], band, options, analysis.edge[rows]) for along in analysis.turned[1:]]
        spectra = xp.stack([channel.spectrum for channel in channels], axis=1)
        onset = leading_edge(spectra, band, options, FIT.edge_part, FIT.edge_span) + FIT.onset_lag
        axis = xp.zeros_like(onset) if analysis.axis is None else analysis.axis[rows]
        records = weights.prepare(channels, analysis.received[rows], axis, setting.window.bins, setting.taper, suspect)
        starts = _starts(analysis, rows, onset, axis, setting, dictionary)
        result = _fitted(records, starts, setting, options)
        return *_reported(result, analysis.found[rows], analysis.ringing[rows], band, options), result.best

    seconds = band.duration * analysis.channels.shape[1]
    sizes = {"cpu_rows": int(CPU_SECONDS / seconds), "row_bytes": int(DEVICE_BYTES_PER_SECOND * seconds)}
    # Records that look saturated cost more, so they are fitted apart from the others.
    suspects, parts = to_host(fullness > RECEIVER.suspect_fullness), []
    for suspect in (False, True):
        group = xp.asarray(np.flatnonzero(suspects == suspect))
        parts += in_slices(xp, len(group), partial(of_slice, group, suspect), **sizes)
    place = xp.asarray(suspects.argsort(kind="stable").argsort())
    fits, remainders, trials = (take_rows(join_rows(tables), place) for tables in zip(*parts, strict=True))
    found, ambiguous, onset, extras, bearing = remainders
    return Alone(Answer(fits, found, ambiguous, onset, extras, tuple(bearing.T)), trials)


def _starts(
    analysis: Analysis, rows: Array, onset: Array, axis: Array, setting: Setting, dictionary: Dictionary
) -> model.Trial:
    """Each record's first trials, from the field across the path."""
    xp, count, table = analysis.band.xp, ROUNDS[0].starts, setting.table
    tied = setting.tied and analysis.axis is not None
    penalty = xp.zeros((1, 1, 1, 1), np.float32)  # Over (record, height, direction, distance).
    if tied:
        penalty = direction.azimuth_costs(axis, dictionary.sines, setting.paths)[:, None, :, None]
    if setting.distances is not None:
        penalty = penalty + search.away_from(setting.distances, dictionary)
    starts = search.best_trials(
        analysis.records.spectrum[rows], onset, analysis.band, table, dictionary, count, penalty
    )
    starts = search.with_traced(starts, take_rows(analysis.curves, rows), analysis.found[rows], table, dictionary)
    if setting.distances is not None:
        log_product = xp.log(math.pi * setting.distances).repeat(count)
        starts.values[:, AT.log_scaled_distance] = log_product - starts.values[:, AT.log_height]
    course = direction.course_of(starts.values, None if analysis.axis is None else axis.repeat(count), setting.paths)
    starts.values[:, AT.cos_azimuth] = xp.cos(course.azimuth) if tied else setting.prior.mean[:, AT.cos_azimuth]
    starts.values[:, AT.dip] = course.dip
    return fit.moved(starts, xp.zeros_like(starts.values), setting)


class _Remainder(NamedTuple):
    """The rest of an `Answer`."""

    found: Array
    ambiguous: Array
    onset: Array
    extras: Array
    bearing: Array  # (record, 2): the value and its SD


def _reported(result: Result, traced: Array, ringing: Array, band: Band, options: Options) -> tuple[Fit, _Remainder]:
    xp, least_evidence = band.xp, 10 ** (options.min_snr_db / 10)
    faint = ~traced | (ringing < 1)
    unclear = faint & (result.evidence < FIT.clear_evidence * least_evidence)
    widest = xp.where(faint, FIT.widest_error, 2 * FIT.widest_error)
    values, sds = result.values, result.sds
    poor = result.poor | unclear | (band.top < FIT.lowest_pulse)
    return as_fit(values, sds, poor, result.extras[0], options), _Remainder(
        found=traced | (result.evidence > 2 * least_evidence),
        ambiguous=(sds.distance > widest * values.distance) | (result.evidence < least_evidence),
        onset=result.onset,
        extras=xp.stack([column.astype(np.float32) for column in result.extras], axis=1),
        bearing=xp.stack(result.bearing, axis=1),
    )


def _best(state: State, records: int, count: int) -> State:
    """The `count` rows of each record with the least expected cost, the best first."""
    xp, expected = namespace(state.cost), state.expected_cost(records)
    first_rows = expected.shape[1] * xp.arange(records)[:, None]
    return take_rows(state, (first_rows + rising_order(expected)[:, :count]).ravel())


def _contending(state: State, records: int) -> Array:
    """Whether each row could still overtake the best of its record."""
    expected = state.expected_cost(records)
    return (expected <= FIT.behind_factor * expected.min(axis=1, keepdims=True) + FIT.behind_margin).ravel()


def _with_reversed(state: State, records: int, setting: Setting) -> tuple[model.Trial, Array]:
    """Each record's trials, and then its best one in the opposite direction. The second array gives their records."""
    xp = namespace(state.cost)
    best = take_rows(state, slice(None, None, len(state.cost) // records))
    trials = join_rows([state.trial, fit.moved(best.trial, direction.reversal(best.values, best.covariance), setting)])
    rows = xp.arange(len(trials.node))
    order = xp.concatenate([rows[:-records].reshape(records, -1), rows[-records:, None]], axis=1)
    return take_rows(trials, order.ravel()), xp.arange(records).repeat(order.shape[1])


def _fitted(records: Records, starts: model.Trial, setting: Setting, options: Options) -> Result:
    """Follow the starts in rounds, with fewer in each. τ and σ are measured afresh before each."""
    xp = namespace(records.wave)
    count = len(records.wave)
    first = ROUNDS[0]
    allowance = Allowance(xp.full(count, FIT.first_model_error, np.float32), xp.zeros(count, np.float32))
    data, contending = weights.weigh(records, allowance), partial(_contending, records=count)
    state = fit.evaluate(starts, xp.arange(count).repeat(first.starts), data, setting, first.stage)
    state = fit.followed(state, data, setting, first.stage, first.steps, contending)
    passed_over = []
    for before, now in itertools.pairwise(ROUNDS):
        state = _best(state, count, before.starts)
        allowance = weights.likeliest(state.residual[:: before.starts], records)
        data = weights.weigh(records, allowance)
        state = fit.reweighed(state, data)
        passed_over.append(state)
        state = take_rows(state, (xp.arange(now.starts) + before.starts * xp.arange(count)[:, None]).ravel())
        if now.stage != before.stage:
            both = setting.tied and records.whitening.shape[2] > 1
            trials, record = _with_reversed(state, count, setting) if both else (state.trial, state.record)
            trials.values[:, AT.dip] = fit.course_of(trials.values, record, data, setting).dip
            state = fit.evaluate(trials, record, data, setting, now.stage)
        state = fit.followed(state, data, setting, now.stage, now.steps, contending)
    return result_of(state, passed_over, records, allowance, setting, options)

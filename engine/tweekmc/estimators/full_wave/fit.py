"""The descent from one trial to the bottom of its valley."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import (
    Array,
    Index,
    Namespace,
    join_rows,
    namespace,
    phasor,
    power,
    single,
    take_rows,
    where_rows,
)
from tweekmc.backend.compiler.program import ANY
from tweekmc.backend.fusion import fused
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.descent import descend, shortened
from tweekmc.estimators.full_wave import direction, model, source
from tweekmc.estimators.full_wave.model import Trial
from tweekmc.estimators.full_wave.table.paths import Paths
from tweekmc.estimators.full_wave.table.station import SPACINGS, ModeTable
from tweekmc.estimators.full_wave.unknowns import AT, GUIDE, Prior, distance_of
from tweekmc.estimators.full_wave.weights import Data, Records, weighted
from tweekmc.estimators.full_wave.window import RecordWindow, on_model_frequencies, to_record_bins
from tweekmc.physics.constants import MILLISECOND
from tweekmc.tuning.full_wave import FIT

CACHE_BINS = 600_000
"""Bins of spectra, over all rows and columns, that a CPU evaluates at once."""

DEVICE_BYTES = 64
"""A GPU's working memory for each such bin. CuPy's arrays take 35 to 55 bytes."""


class Setting(NamedTuple):
    """What all rows share."""

    table: ModeTable
    shape: tuple[int, int, int]  # Of the table's grid of nodes.
    places: Array  # (node, 3): where each lies in that grid
    window: RecordWindow
    electric: bool
    taper: Array  # (bin,): fades the band in and out
    gains: source.GainTerms
    paths: Paths
    tied: bool  # Whether two loops may set the azimuth's prior. They do not if it was told.
    prior: Prior  # Each is (1, unknown).
    distances: Array | None = None  # (record,) km: where a lightning network has located the strokes


class Stage(NamedTuple):
    """What is fitted."""

    free: tuple[int, ...]  # The unknowns that move.
    updates: int  # Of the gains' priors.


class State(NamedTuple):
    """Each row's best trial so far, as the fields of `Trial`, and the way on from it."""

    values: Array
    node: Array
    onset: Array
    record: Array  # (row,): which one it fits
    cost: Array  # (row,)
    misfit: Array  # (row,): Σ w² |x − model|²
    covariance: Array  # (row, unknown, unknown)
    step: Array  # (row, unknown)
    predicted_decrease: Array  # (row,): by how much the step should lower the cost
    residual: Array  # (row, time): x − model, without what `clipping` explains

    @property
    def trial(self) -> Trial:
        """The trial itself."""
        return Trial(self.values, self.node, self.onset)

    def expected_cost(self, records: int) -> Array:
        """Where each row, (record, start), is likely to end."""
        xp = namespace(self.cost)
        expected = self.cost - FIT.realised * xp.minimum(self.predicted_decrease, self.cost)
        return xp.where(xp.isnan(expected), np.float32(1e30), expected).reshape(records, -1)


def course_of(values: Array, record: Index, data: Data | Records, setting: Setting) -> direction.Course:
    """Where the trials of these records lie."""
    return direction.course_of(values, data.axis[record] if data.whitening.shape[2] > 1 else None, setting.paths)


def reweighed(state: State, data: Data) -> State:
    """`state` under other weights. Its gain and its step stay, and it counts as unsettled."""
    misfit = (power(state.residual) * data.weight[state.record, 0] ** 2).sum(axis=1)
    unsettled = namespace(misfit).maximum(state.predicted_decrease, 2 * FIT.settled)
    return state._replace(cost=state.cost - state.misfit + misfit, misfit=misfit, predicted_decrease=unsettled)


def evaluate(trial: Trial, record: Array, data: Data, setting: Setting, stage: Stage) -> State:
    """The cost of each trial on its `record`, and the step of Gauss and Newton in the free unknowns."""
    xp = namespace(record)
    bins = (len(stage.free) + len(setting.gains.moment) + data.impulses.shape[2]) * data.wave.shape[2]

    def of_rows(rows: slice) -> State:
        return _evaluated(take_rows(trial, rows), record[rows], take_rows(data, record[rows]), setting, stage)

    return join_rows(in_slices(xp, len(record), of_rows, cpu_rows=CACHE_BINS // bins, row_bytes=DEVICE_BYTES * bins))


def linearised(
    trial: Trial, wave: Array, whitening: Array, to_samples: Callable[[Array], Array], setting: Setting, stage: Stage
) -> tuple[source.Gain, Array]:
    """The gains that fit the trials to the weighted `wave`, and the model's derivatives J, (row, free unknown, time).

    `to_samples` turns whitened spectra (row, column, channel, bin) into weighted samples like those of the `wave`.
    """
    xp, table, window = namespace(trial.values), setting.table, setting.window
    wanted = model.Wanted(setting.electric, whitening.shape[2], (), window.edges[1])
    on_record_bins = to_record_bins(trial, window)
    shapes = on_record_bins(model.mode_sum(table, trial, window.grid, wanted)) * whitening
    scale = 1 / xp.sqrt(power(shapes).sum(axis=(2, 3)) + 1e-30)[..., None]
    columns = to_samples(source.by_term(shapes * scale[..., None], setting.gains))
    gain = source.fitted_gain(columns, wave, setting.gains, stage.updates)
    # The moments' derivatives are summed at once, which needs their gains.
    gains = on_model_frequencies(gain.spectra * scale, trial, window)
    free = tuple(unknown for unknown in stage.free if unknown != AT.delay)
    slopes = on_record_bins(model.mode_sum(table, trial, window.grid, wanted._replace(free=free), gains)) * whitening
    if AT.delay in stage.free:
        whole = (shapes * (gain.spectra * scale)[:, :, None]).sum(axis=1, keepdims=True)
        slopes = xp.concatenate([slopes, whole * (_angular(window, xp) * (-1j * MILLISECOND))], axis=1)
    return gain, to_samples(slopes)


def _angular(window: RecordWindow, xp: Namespace) -> Array:
    """2πf at the fitted bins."""
    return xp.arange(window.bins.start, window.bins.stop, dtype=np.float32) * (2 * math.pi / window.duration)


def _evaluated(trial: Trial, record: Array, data: Data, setting: Setting, stage: Stage) -> State:
    xp = namespace(trial.values)
    gain, jacobian = linearised(trial, data.wave, data.whitening, partial(weighted, data=data), setting, stage)
    course = course_of(trial.values, slice(None), data, setting)
    tied = setting.tied and data.whitening.shape[2] > 1
    prior, remainder = direction.on_course(setting.prior, trial.values, course, tied, AT.dip in stage.free)
    misfit = power(gain.residual[:, 0]).sum(axis=1)
    cost = misfit + gain.penalty + remainder
    # What the gains could absorb of J tells nothing.
    left = jacobian - jacobian @ gain.adjoint @ gain.inverse @ gain.columns
    # With real and imaginary parts side by side, a product is Re(aᴴb).
    whole, left, residual = (values.view(np.float32) for values in (jacobian, left, gain.residual))
    gram, gradient = whole @ left.swapaxes(1, 2), (whole @ residual.swapaxes(1, 2))[..., 0]
    if setting.distances is not None:  # Such a distance counts as one more sample. ln ρ is ln R + ln H − ln π.
        weight = 1 / (math.sqrt(2) * FIT.located_sd)
        gap = weight * xp.log(setting.distances[record] / distance_of(trial.values))
        slope = single(xp, weight * np.isin(stage.free, (AT.log_scaled_distance, AT.log_height)))
        gram = gram + slope[:, None] * slope
        gradient = gradient + gap[:, None] * slope
        cost = cost + gap**2
    inverse = xp.linalg.inv(_with_priors(gram, prior, stage.free))
    cost, covariance, step, decrease = _newton_step(trial.values, cost, gradient, inverse, prior, stage.free)
    return State(*trial, record, cost, misfit, covariance, step, decrease, gain.residual[:, 0] / data.weight[:, 0])


@fused()
def _with_priors(gram: Array, prior: Prior, free: tuple[int, ...]) -> Array:
    """The cost's curvature 2 Re JᴴJ + P, in double precision. P is the priors' precision."""
    return 2 * gram.astype(float) + np.eye(len(free)) / prior.sd[:, list(free), None] ** 2


@fused()
def _newton_step(
    values: Array, misfit: Array, gradient: Array, inverse: Array, prior: Prior, free: tuple[int, ...]
) -> tuple[Array, ...]:
    """The cost, the covariance C, the step δ = C (2 Re Jᴴr − P (θ − prior)), and the decrease that it predicts."""
    xp, pull = namespace(values), (values - prior.mean) / prior.sd**2
    score = 2 * gradient - pull[:, list(free)]
    newton = (inverse * score[:, None]).sum(axis=2)
    step = xp.zeros_like(values)
    step[:, list(free)] = shortened(newton, newton / prior.largest_step[:, list(free)])
    covariance = xp.zeros((*values.shape, len(AT)), np.float32)
    covariance[:, *np.ix_(free, free)] = inverse
    cost = misfit + 0.5 * (pull * (values - prior.mean)).sum(axis=1)
    return cost, covariance, step, (0.5 * (newton * score).sum(axis=1)).astype(np.float32)


def bare_pulse_cost(onset: Array, data: Data, setting: Setting) -> Array:
    """The cost, (record,), of a pulse that has the stroke's gains and no waveguide. One gain serves a second loop."""
    xp, loops = namespace(onset), data.whitening.shape[2]
    angular = _angular(setting.window, xp)
    shapes = (
        phasor(-angular * onset[:, None, None, None]) * data.whitening * xp.eye(3, loops, dtype=np.float32)[..., None]
    )
    gain = source.fitted_gain(
        weighted(source.by_term(shapes, setting.gains), data), data.wave, setting.gains, updates=2
    )
    return power(gain.residual).sum(axis=(1, 2)) + gain.penalty


def moved(trial: Trial, step: Array, setting: Setting) -> Trial:
    """The trial after a step, with the node that it has come nearest to."""
    table = setting.table
    return _moved(trial, step, setting.prior, table.centre, table.h_prime, setting.places, setting.shape)


@fused(on_cpu=False, centre=(ANY, ...), h_prime=(ANY, ...), places=(ANY, ...))
def _moved(
    trial: Trial, step: Array, prior: Prior, centre: Array, h_prime: Array, places: Array, shape: tuple[int, ...]
) -> Trial:
    xp = namespace(step)
    values = xp.clip(trial.values + step, prior.least, prior.greatest)
    at_node = trial.values.copy()
    h_prime = h_prime[trial.node]
    at_node[:, GUIDE] = centre[trial.node]
    away = (
        model.from_node(h_prime.T, (values - at_node)[:, GUIDE].T) - h_prime[:, 0],
        xp.log(values[:, AT.zeta] / at_node[:, AT.zeta]),
        values[:, AT.sin_azimuth] - at_node[:, AT.sin_azimuth],
    )
    node = xp.zeros_like(trial.node)
    for place, offset, spacing, length in zip(places[trial.node].T, away, SPACINGS, shape, strict=True):
        hops = (offset / spacing + xp.where(offset > 0, 1 - FIT.kept_node, FIT.kept_node - 1)).astype(np.int64)
        node = node * length + xp.clip(place + hops, 0, length - 1)
    return Trial(values, node, trial.onset)


def _rescaled(state: State, factor: Array | float) -> State:
    return state._replace(step=(state.step.T * factor).T, predicted_decrease=state.predicted_decrease * factor)


def _boldness(old: State, new: State, setting: Setting) -> Array:
    """The factor on the next step, (row,). Far from a valley's bottom, Gauss and Newton's steps are far too short."""
    xp = namespace(old.cost)
    last, following = (state.step / setting.prior.largest_step for state in (old, new))
    bold = (old.cost - new.cost > FIT.undershot * old.predicted_decrease) & ((last * following).sum(axis=1) > 0)
    return xp.where(bold, xp.minimum(FIT.bolder, 1 / (xp.abs(following).max(axis=1) + 1e-9)), np.float32(1))


def followed(
    state: State, data: Data, setting: Setting, stage: Stage, passes: int, wanted: Callable[[State], Array]
) -> State:
    """Up to `passes` more steps for each row that has not settled, and is still `wanted`."""

    def stepped(before: State, _: int, rows: Index) -> State:
        old = take_rows(before, rows)
        new = evaluate(moved(old.trial, old.step, setting), old.record, data, setting, stage)
        return where_rows(
            new.cost < old.cost, _rescaled(new, _boldness(old, new, setting)), _rescaled(old, FIT.retreat)
        )

    return descend(state, lambda now: (now.predicted_decrease > FIT.settled) & wanted(now), stepped, passes)

"""The descent from one trial to the bottom of its valley."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Index, join_rows, namespace, phasor, power, settle, take_rows, where_rows
from tweekmc.backend.compiler.program import ANY
from tweekmc.backend.fusion import fused
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.model import Trial
from tweekmc.estimators.full_wave.table.station import SPACINGS, Table
from tweekmc.estimators.full_wave.unknowns import AT, GUIDE, Prior
from tweekmc.estimators.full_wave.window import Window, on_record_bins
from tweekmc.estimators.steps.conditioning import Conditioned

SETTLED = 0.5
"""A fit has settled once its next step would lower the cost by less than this."""

RETREAT = 0.3
"""A step that raised the cost is tried again at this part of its length."""

KEPT_NODE = 0.65
"""A trial keeps its node up to this many spacings away. At one half, it could hop back and forth for ever."""

RIDGE = 1e-5
"""Of the gain's normal equations. Without it the gain is undefined where there is no signal."""


CACHE_BINS = 45_000
"""Bins of spectra, over all rows and columns, that a CPU evaluates at once."""


class Setting(NamedTuple):
    """What all rows share."""

    table: Table
    shape: tuple[int, int, int]  # Of the table's grid of nodes.
    places: Array  # (node, 3): where each lies in that grid
    window: Window
    electric: bool
    taper: Array  # (bin,): fades the band in and out
    gain_basis: Array  # (spline, bin)
    prior: Prior  # Each is (1, unknown).


class Records(NamedTuple):
    """The records within the fitted band."""

    wave: Array  # (record, 1, time): x
    envelope: Array  # (record, 1, time): |x|², smoothed
    whitening: Array  # (record, 1, bin): W


class Data(NamedTuple):
    """The records, weighted for one τ each."""

    wave: Array  # (record, 1, time): w x
    weight: Array  # (record, 1, time): w
    whitening: Array  # (record, 1, bin): W


class State(NamedTuple):
    """Each row's best trial so far, as the fields of `Trial`, and the way on from it."""

    values: Array
    node: Array
    onset: Array
    record: Array  # (row,): which one it fits
    cost: Array  # (row,)
    misfit: Array  # (row,): the cost without the priors
    covariance: Array  # (row, unknown, unknown)
    step: Array  # (row, unknown)
    predicted_decrease: Array  # (row,): by how much the step should lower the cost
    residual: Array  # (row, time): |x − model|²

    @property
    def trial(self) -> Trial:
        """The trial itself."""
        return Trial(self.values, self.node, self.onset)


def prepare(records: Conditioned, setting: Setting) -> Records:
    """Cut whitened records to the fitted band."""
    xp, bins = namespace(records.spectrum), setting.window.bins
    spectrum, whitening = (part[:, None, bins] * setting.taper for part in (records.spectrum, records.weight))
    wave = fourier.ifft(spectrum, next_fast_len(spectrum.shape[2]), norm="ortho")
    envelope = power(wave)
    for _ in range(2):
        envelope = (xp.roll(envelope, 1, axis=2) + envelope + xp.roll(envelope, -1, axis=2)) / 3
    return Records(wave, envelope, whitening / whitening.max(axis=2, keepdims=True))


def weigh(records: Records, model_error: Array) -> Data:
    """The records, weighted for τ = `model_error` (record,)."""
    weight = 1 / namespace(model_error).sqrt(1 + model_error[:, None, None] ** 2 * records.envelope)
    return Data(records.wave * weight, weight, records.whitening)


def reweighed(state: State, data: Data) -> State:
    """`state` under other weights. Its gain and its step stay, and it counts as unsettled."""
    misfit = (state.residual * data.weight[state.record, 0] ** 2).sum(axis=1)
    unsettled = namespace(misfit).maximum(state.predicted_decrease, 2 * SETTLED)
    return state._replace(cost=state.cost - state.misfit + misfit, misfit=misfit, predicted_decrease=unsettled)


def weighted(spectra: Array, data: Data) -> Array:
    """The waveforms (row, column, time) of `spectra` (row, column, bin), times w."""
    waves = fourier.ifft(spectra, data.weight.shape[2], norm="ortho")
    waves *= data.weight.astype(np.complex64)
    return waves


class _Gain(NamedTuple):
    """The gain that best fits a spectrum to a record."""

    columns: Array  # (row, spline, time): A, the weighted waveforms of the spectrum times each spline
    inverse: Array  # (row, time, spline): A⁺
    spectrum: Array  # (row, 1, bin): g
    residual: Array  # (row, 1, time): w (x − model)


def _fitted_gain(shape: Array, data: Data, basis: Array) -> _Gain:
    """For a whitened spectrum (row, 1, bin)."""
    xp, columns = namespace(shape), weighted(shape * basis, data)
    adjoint = columns.conj().swapaxes(1, 2)
    inverse = adjoint @ xp.linalg.inv(_with_ridge(columns @ adjoint))
    coefficients = data.wave @ inverse
    return _Gain(columns, inverse, coefficients @ basis, data.wave - coefficients @ columns)


@fused(on_cpu=False)
def _with_ridge(gram: Array) -> Array:
    trace = namespace(gram).diagonal(gram, axis1=1, axis2=2).real.sum(axis=1)
    return gram + (RIDGE * trace + 1e-25)[:, None, None] * np.eye(gram.shape[1], dtype=np.float32)


def evaluate(trial: Trial, record: Array, data: Data, setting: Setting, free: tuple[int, ...]) -> State:
    """The cost of each trial on its `record`, and the step of Gauss and Newton in the `free` unknowns."""
    xp, bins = namespace(record), (1 + len(free)) * len(setting.taper)

    def of_rows(rows: slice) -> State:
        return _evaluated(take_rows(trial, rows), record[rows], take_rows(data, record[rows]), setting, free)

    return join_rows(in_slices(xp, len(record), of_rows, cpu_rows=CACHE_BINS // bins, row_bytes=160 * bins))


def _evaluated(trial: Trial, record: Array, data: Data, setting: Setting, free: tuple[int, ...]) -> State:
    xp, window = namespace(trial.values), setting.window
    spectra = on_record_bins(
        model.mode_sum(setting.table, trial, window.grid, setting.electric, free, window.edges[1]), trial, window
    )
    field, slopes = spectra[:, :1], spectra[:, 1:]
    whitening = data.whitening / xp.sqrt(power(field * data.whitening).sum(axis=2, keepdims=True) + 1e-30)
    shape = field * whitening
    gain = _fitted_gain(shape, data, setting.gain_basis)
    # J holds the derivatives, less what the gain could absorb.
    jacobian = weighted(slopes * (gain.spectrum * whitening), data)
    jacobian -= jacobian @ gain.inverse @ gain.columns

    parts = jacobian.view(np.float32)  # Real and imaginary side by side: a product is Re(aᴴb).
    curvature = _with_priors(parts @ parts.swapaxes(1, 2), setting.prior, free)
    gradient = (parts @ gain.residual.view(np.float32).swapaxes(1, 2))[..., 0]
    residual = power(gain.residual[:, 0])
    misfit = residual.sum(axis=1)
    cost, covariance, step, decrease = _newton_step(
        trial.values, misfit, gradient, xp.linalg.inv(curvature), setting.prior, free
    )
    onset = trial.onset + _delay_of(gain.spectrum[:, 0], shape[:, 0], window.duration)
    return State(
        trial.values,
        trial.node,
        onset,
        record,
        cost,
        misfit,
        covariance,
        step,
        decrease,
        residual / data.weight[:, 0] ** 2,
    )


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
    longest = xp.abs(newton / prior.largest_step[:, list(free)]).max(axis=1, keepdims=True)
    step, covariance = xp.zeros_like(values), xp.zeros((*values.shape, len(AT)), np.float32)
    step[:, list(free)], covariance[:, *np.ix_(free, free)] = newton / xp.maximum(longest, 1), inverse
    cost = misfit + 0.5 * (pull * (values - prior.mean)).sum(axis=1)
    return cost, covariance, step, (0.5 * (newton * score).sum(axis=1)).astype(np.float32)


def _delay_of(gain: Array, shape: Array, duration: float) -> Array:
    """The gain's mean delay in seconds. Moved into the onset, it spares the splines a phase that keeps turning."""
    xp = namespace(gain)
    turn = (gain[:, :-1].conj() * gain[:, 1:] * xp.abs(shape[:, 1:])).sum(axis=1)
    return xp.arctan2(turn.imag, turn.real) * (-duration / (2 * math.pi))


def bare_pulse_misfit(edge: Array, data: Data, setting: Setting) -> Array:
    """What is left, (record,), by a pulse near the time `edge` that has only the gain and no waveguide."""
    xp, (duration, bins, *_) = namespace(edge), setting.window
    angular, onset = xp.arange(bins.start, bins.stop, dtype=np.float32) * (2 * math.pi / duration), edge
    for _ in range(3):
        shape = phasor(-angular * onset[:, None, None]) * data.whitening
        gain = _fitted_gain(shape, data, setting.gain_basis)
        onset = onset + _delay_of(gain.spectrum[:, 0], shape[:, 0], duration)
    return power(gain.residual).sum(axis=(1, 2))


def moved(trial: Trial, step: Array, setting: Setting) -> Trial:
    """The trial after a step, with the node that it has come nearest to."""
    table = setting.table
    return _moved(trial, step, setting.prior, table.centre, table.h_prime, setting.places, setting.shape)


@fused(on_cpu=False, centre=(ANY, ...), h_prime=(ANY, ...), places=(ANY, ...))
def _moved(
    trial: Trial, step: Array, prior: Prior, centre: Array, h_prime: Array, places: Array, shape: tuple[int, ...]
) -> Trial:
    xp = namespace(step)
    values, at_node, h_prime = (
        xp.clip(trial.values + step, prior.least, prior.greatest),
        trial.values.copy(),
        h_prime[trial.node],
    )
    at_node[:, GUIDE] = centre[trial.node]
    away = (
        model.from_node(h_prime.T, (values - at_node)[:, GUIDE].T) - h_prime[:, 0],
        xp.log(values[:, AT.zeta] / at_node[:, AT.zeta]),
        values[:, AT.sin_azimuth] - at_node[:, AT.sin_azimuth],
    )
    node = xp.zeros_like(trial.node)
    for place, offset, spacing, length in zip(places[trial.node].T, away, SPACINGS, shape, strict=True):
        hops = (offset / spacing + xp.where(offset > 0, 1 - KEPT_NODE, KEPT_NODE - 1)).astype(np.int64)
        node = node * length + xp.clip(place + hops, 0, length - 1)
    return Trial(values, node, trial.onset)


def descend(
    state: State, data: Data, setting: Setting, free: tuple[int, ...], passes: int, wanted: Callable[[State], Array]
) -> State:
    """Up to `passes` more steps for each row that has not settled, and is still `wanted`."""

    def stepped(before: State, rows: Index) -> State:
        old = take_rows(before, rows)
        new = evaluate(moved(old.trial, old.step, setting), old.record, data, setting, free)
        shorter = old._replace(step=RETREAT * old.step, predicted_decrease=RETREAT * old.predicted_decrease)
        return where_rows(new.cost < old.cost, new, shorter)

    return settle(state, lambda now: (now.predicted_decrease > SETTLED) & wanted(now), stepped, passes)

"""The descent from one trial to the bottom of its valley."""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Index, namespace, phasor, power, settle, take_rows, where_rows
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.model import EAST, HEIGHT, ZETA, Trial, Window
from tweekmc.estimators.full_wave.station import SPACINGS, Table
from tweekmc.estimators.steps.conditioning import Conditioned

SETTLED = 0.5
"""A fit has settled once its next step would lower the cost by less than this."""

RETREAT = 0.3
"""A step that raised the cost is tried again at this part of its length."""

KEPT_NODE = 0.65
"""A trial keeps its node up to this many spacings away. At one half, it could hop back and forth for ever."""

RIDGE = 1e-5
"""Of the gain's normal equations. Without it the gain is undefined where there is no signal."""


class Setting(NamedTuple):
    """What all rows share. The last five have a value for each unknown."""

    table: Table
    shape: tuple[int, int, int]  # Of the table's nodes.
    window: Window
    electric: bool
    taper: Array  # (bin,): fades the band in and out
    gain_basis: Array  # (spline, bin)
    prior: Array
    prior_precision: Array
    largest_steps: Array
    least: Array
    greatest: Array


class Records(NamedTuple):
    """The records within the fitted band."""

    wave: Array  # (record, 1, time): x
    envelope: Array  # (record, 1, time): |x|², smoothed
    whitening: Array  # (record, 1, bin): W


class Data(NamedTuple):
    """A record for each row."""

    wave: Array  # (row, 1, time): w x
    weight: Array  # (row, 1, time): w
    whitening: Array  # (row, 1, bin): W


class State(NamedTuple):
    """The best trial so far, as the fields of `Trial`, and the way on from it."""

    values: Array
    node: Array
    onset: Array
    cost: Array  # (row,)
    misfit: Array  # (row,): the cost without the priors
    covariance: Array  # (row, unknown, unknown)
    step: Array  # (row, unknown)
    promise: Array  # (row,): by how much the step should lower the cost
    residual: Array  # (row, time): |x − model|²

    @property
    def trial(self) -> Trial:
        """The trial itself."""
        return Trial(self.values, self.node, self.onset)


def prepare(records: Conditioned, setting: Setting) -> Records:
    """Cut whitened records to the fitted band."""
    xp, bins = namespace(records.spectrum), setting.window.bins
    spectrum, whitening = (one[:, None, bins] * setting.taper for one in (records.spectrum, records.weight))
    wave = fourier.ifft(spectrum, next_fast_len(spectrum.shape[2]), norm="ortho")
    envelope = power(wave)
    for _ in range(2):
        envelope = (xp.roll(envelope, 1, axis=2) + envelope + xp.roll(envelope, -1, axis=2)) / 3
    return Records(wave, envelope, whitening / whitening.max(axis=2, keepdims=True))


def weigh(records: Records, mistrust: Array, copies: int) -> Data:
    """The records, weighted for τ = `mistrust` (record,), each `copies` times over."""
    weight = 1 / namespace(mistrust).sqrt(1 + mistrust[:, None, None] ** 2 * records.envelope)
    return Data(*(one.repeat(copies, axis=0) for one in (records.wave * weight, weight, records.whitening)))


def weighted(spectra: Array, data: Data) -> Array:
    """The waveforms (row, column, time) of `spectra` (row, column, bin), times w."""
    return fourier.ifft(spectra, data.weight.shape[2], norm="ortho") * data.weight


def fitted_gain(shape: Array, data: Data, basis: Array) -> tuple[Array, Array, Array]:
    """For a whitened spectrum (row, 1, bin): the waveforms A of the splines, A⁺, and the coefficients x A⁺."""
    xp = namespace(shape)
    columns = weighted(shape * basis, data)
    adjoint = columns.conj().swapaxes(1, 2)
    gram = columns @ adjoint
    gram += RIDGE * xp.trace(gram, axis1=1, axis2=2).real[:, None, None] * xp.eye(len(basis), dtype=np.float32) + 1e-25
    inverse = adjoint @ xp.linalg.inv(gram)
    return columns, inverse, data.wave @ inverse


def evaluate(trial: Trial, data: Data, setting: Setting) -> State:
    """The cost of a trial, and the step δ = (2 Re JᴴJ + P)⁻¹ (2 Re Jᴴr − P (θ − prior)) from it.

    J holds the derivatives, less what the gain could absorb, and P is the priors' precision.
    """
    xp, window = namespace(trial.values), setting.window
    field = model.mode_sum(setting.table, trial, window.grid, setting.electric)
    spectra = model.on_record_bins(field, trial, window) * data.whitening
    spectra *= 1 / xp.sqrt(power(spectra[:, :1]).sum(axis=2, keepdims=True) + 1e-30)
    columns, inverse, coefficients = fitted_gain(spectra[:, :1], data, setting.gain_basis)
    residual, gain = data.wave - coefficients @ columns, coefficients @ setting.gain_basis
    jacobian = weighted(spectra[:, 1:] * gain, data)
    jacobian -= jacobian @ inverse @ columns

    parts = jacobian.view(np.float32).astype(np.float64)  # Real and imaginary side by side: a product is Re(aᴴb).
    pull = setting.prior_precision * (trial.values - setting.prior)
    covariance = xp.linalg.inv(2 * parts @ parts.swapaxes(1, 2) + xp.diag(setting.prior_precision))
    score = 2 * (parts @ residual.view(np.float32).swapaxes(1, 2))[..., 0] - pull
    step = (covariance @ score[..., None])[..., 0]
    misfit = power(residual).sum(axis=(1, 2))
    return State(
        *trial._replace(onset=trial.onset + _delay_of(gain[:, 0], spectra[:, 0], window.duration)),
        cost=misfit + 0.5 * (pull * (trial.values - setting.prior)).sum(axis=1),
        misfit=misfit,
        covariance=covariance.astype(np.float32),
        step=(step / xp.maximum(xp.abs(step / setting.largest_steps).max(axis=1, keepdims=True), 1)).astype(np.float32),
        promise=(0.5 * (step * score).sum(axis=1)).astype(np.float32),
        residual=power(residual[:, 0]) / data.weight[:, 0] ** 2,
    )


def _delay_of(gain: Array, shape: Array, duration: float) -> Array:
    """The gain's mean delay in seconds. Moved into the onset, it spares the splines a phase that keeps turning."""
    xp = namespace(gain)
    turn = (gain[:, :-1].conj() * gain[:, 1:] * xp.abs(shape[:, 1:])).sum(axis=1)
    return xp.arctan2(turn.imag, turn.real) * (-duration / (2 * math.pi))


def bare_pulse_misfit(edge: Array, data: Data, setting: Setting) -> Array:
    """What is left, (row,), by a pulse near the time `edge` that has only the gain and no waveguide."""
    xp, (duration, bins, _) = namespace(edge), setting.window
    angular, onset = xp.arange(bins.start, bins.stop, dtype=np.float32) * (2 * math.pi / duration), edge
    for _ in range(3):
        shape = phasor(-angular * onset[:, None, None]) * data.whitening
        columns, _, coefficients = fitted_gain(shape, data, setting.gain_basis)
        onset = onset + _delay_of((coefficients @ setting.gain_basis)[:, 0], shape[:, 0], duration)
    return power(data.wave - coefficients @ columns).sum(axis=(1, 2))


def moved(trial: Trial, step: Array, setting: Setting) -> Trial:
    """The trial after a step, with the node that it has come nearest to."""
    xp, table = namespace(step), setting.table
    trial = trial._replace(values=xp.clip(trial.values + step, setting.least, setting.greatest))
    h_prime = (model.taylor_weights(table, trial) * table.heights[trial.node, :, 0]).sum(axis=1)
    centre = table.centre[trial.node]
    away = (
        h_prime - table.heights[trial.node, 0, 0],
        xp.log(trial.values[:, ZETA] / centre[:, ZETA - HEIGHT]),
        trial.values[:, EAST] - centre[:, EAST - HEIGHT],
    )
    node, stride = xp.zeros_like(trial.node), math.prod(setting.shape)
    for offset, spacing, length in zip(away, SPACINGS, setting.shape, strict=True):
        stride //= length
        hops = (offset / spacing + xp.sign(offset) * (1 - KEPT_NODE)).astype(np.int64)
        node += stride * xp.clip(trial.node // stride % length + hops, 0, length - 1)
    return trial._replace(node=node)


def descend(state: State, data: Data, setting: Setting, passes: int) -> State:
    """Up to `passes` more steps of Gauss–Newton for each row that has not settled."""

    def stepped(before: State, rows: Index) -> State:
        old = take_rows(before, rows)
        new = evaluate(moved(old.trial, old.step, setting), take_rows(data, rows), setting)
        shorter = old._replace(step=RETREAT * old.step, promise=RETREAT * old.promise)
        return where_rows(new.cost < old.cost, new, shorter)

    return settle(state, lambda now: now.promise > SETTLED, stepped, passes)

"""The fit of `matched`: a start from each mode's plain matched filter, then steps until it settles."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Index, namespace, phasor, single, take_rows, update_rows
from tweekmc.estimators.matched import chirps as model
from tweekmc.estimators.matched.chirps import ATTENUATION_DEFICIT, CUTOFFS, DISTANCE, REPORTED, RESIDUAL, UNKNOWNS, ZETA
from tweekmc.estimators.matched.step import Prior, gauss_newton_step
from tweekmc.estimators.matched.unmodelled import FreeShapes, projected_gram, unmodelled, with_quadrature
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import MODES, Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.band import Band, spline_basis
from tweekmc.estimators.steps.conditioning import Conditioned
from tweekmc.estimators.steps.profile import fit_profile, rough_zeta, variance_of_sum
from tweekmc.estimators.steps.residual import is_poor, variance_inflation
from tweekmc.estimators.steps.warping import Curves, stands_out

FREQUENCY_RANGE = (1400.0, 9800.0)
"""In hertz. Above it the sixth mode begins, which the model lacks."""

PULSE_SPLINES = 7
"""Fewer cannot follow mode 0, and more begin to absorb the early part of the chirps."""

MOST_PASSES = 7
LARGEST_STEP = 0.15
"""Of the distance, and five times that of a cutoff. Without it the heights' errors in heavy noise grow by half."""

SETTLED_RESIDUAL = 1.7
"""A fit moves on while a step lowers the residual by this times the root of the signal's energy. What a
smaller step leaves undone, being of second order, is below the noise."""

SETTLED_SDS = 1.0
"""It also moves on while the distance changes by this many SDs. Otherwise noisy fits stop too early."""

SHARED_SD, AMPLITUDE_SD, DEFICIT_SD = (4.0, 1.0, 1.0, 2.0), 1.5, 0.5
"""Prior SDs: of the terms of Φ in radians, of a_n's slope and bend over its size, and of the attenuation's
deficit. Without them, Φ and the distance cannot be told apart where one mode stands out."""

ANCHOR_INFLATION, ANCHOR_SD = 4.0, (0.03, *[0.005] * MODES)
"""A fit whose variances are inflated by more than this can wander, as on most real tweeks. It is then held to the
traced curves, which need no amplitudes, with SDs of these parts of the distance and the cutoffs."""

OTHER_DEFICIT = 0.7
"""Real tweeks are often far less attenuated than eq. 5 says. Without this second start they settle less well."""


class _Tables(NamedTuple):
    bins: slice  # Of the band.
    frequency: Array  # (bin,) Hz
    shared: Array  # (term, bin): the terms of Φ
    pulse: Array  # (spline, bin)
    anchor_sd: Array  # (6,)
    prior_precision: Array  # (unknown,)


class _Data(NamedTuple):
    spectrum: Array  # (record, part, bin): X
    colour: Array  # (record, 1, bin): W f^(−1/2)
    free_rows: Array  # This and the next are the `FreeShapes`.
    free_orthonormal: Array
    used: Array  # (record, mode) bool
    freedom: Array  # (record,): complex bins, less what is fitted
    anchor: Array  # (record, 6): the traced distance and cutoffs


class _Guess(NamedTuple):
    values: Array  # (record, unknown)
    zeta: Array  # (record,) m
    variance_inflation: Array  # (record,)


class _State(NamedTuple):
    """A `_Guess` after a step, and what that step found."""

    values: Array
    zeta: Array
    variance_inflation: Array
    covariance: Array  # (record, 6, 6): of the distance and the cutoffs
    residual: Array  # (record,): its energy
    moving: Array  # (record,) bool


@lru_cache(maxsize=16)
def _tables(band: Band) -> _Tables:
    xp, low, high = band.xp, FREQUENCY_RANGE[0], min(FREQUENCY_RANGE[1], 0.96 * band.top)
    bins = slice(int(low * band.duration), int(high * band.duration))
    frequency = np.arange(bins.start, bins.stop) / band.duration
    precision = np.full(UNKNOWNS, 1e-6)  # Just enough to solve for the unknowns of a mode that is not used.
    precision[DISTANCE] = 1e-14
    precision[model.SHARED], precision[ATTENUATION_DEFICIT] = np.power(SHARED_SD, -2), DEFICIT_SD**-2
    return _Tables(
        bins=bins,
        frequency=single(xp, frequency),
        shared=single(xp, model.shared_terms(frequency)),
        pulse=single(xp, spline_basis(np.sqrt(frequency), np.linspace(0, 1, PULSE_SPLINES - 2))),
        anchor_sd=single(xp, ANCHOR_SD),
        prior_precision=xp.asarray(precision),
    )


def matched(analysis: Analysis) -> Fit:
    """Fit the dispersion law to every mode that stands out, in the records that hold a tweek."""

    def fitted(rows: Index) -> Fit:
        return _fit(
            take_rows(analysis.records, rows), take_rows(analysis.curves, rows), analysis.band, analysis.options
        )

    return update_rows(Fit.blank(analysis.band.xp, len(analysis.found)), analysis.found, fitted)


def _fit(records: Conditioned, curves: Curves, band: Band, options: Options) -> Fit:
    data = _prepare(records, curves, band, options)
    state = _first_step(curves, data, band, options)
    for _ in range(MOST_PASSES - 1):
        state = update_rows(state, state.moving, partial(_next_step, state, data, band, options))
    return fit_profile(
        distance=state.values[:, DISTANCE],
        distance_variance=state.covariance[:, DISTANCE, DISTANCE],
        cutoff=state.values[:, CUTOFFS],
        cutoff_covariance=state.covariance[:, CUTOFFS, CUTOFFS],
        used=data.used,
        poor=is_poor(state.residual, data.freedom, (data.spectrum**2).sum(axis=(1, 2))),
        options=options,
    )


def _prepare(records: Conditioned, curves: Curves, band: Band, options: Options) -> _Data:
    xp, tables = band.xp, _tables(band)
    whitening = records.weight[:, None, tables.bins] / records.weight.max(axis=1)[:, None, None]
    keep, free = unmodelled(curves, tables.frequency, band.duration, tables.pulse * whitening, options.max_mode)
    spectrum = phasor(tables.frequency * (2 * math.pi * curves.onset[:, None])) * records.spectrum[:, tables.bins]
    used = stands_out(curves.snr, options) & (curves.cutoff < tables.frequency[-1])
    fitted = PULSE_SPLINES + MODES + 3 * used.sum(axis=1).astype(np.float32)
    return _Data(
        spectrum=xp.stack([spectrum.real, spectrum.imag], axis=1) * keep[:, None],
        colour=whitening * (keep / xp.sqrt(tables.frequency))[:, None],
        free_rows=free.rows,
        free_orthonormal=free.orthonormal,
        used=used,
        freedom=xp.maximum((keep * keep).sum(axis=1) - fitted, 1),
        anchor=xp.concatenate([curves.distance[:, None], curves.cutoff], axis=1),
    )


def _plain_filter(carrier: Array, cosine: Array, spectrum: Array) -> tuple[Array, Array, Array]:
    """Each carrier's phase, size and explained energy, (record, mode), when it is fitted alone.

    Bins are weighted by c_n⁸, which keeps the well dispersed part, where the modes do not overlap.
    """
    xp = namespace(carrier)
    weighted = carrier * xp.square(xp.square(xp.square(cosine)))[:, :, None]
    both_phases = with_quadrature(spectrum[:, :1], spectrum[:, 1:]).swapaxes(1, 2)
    output = weighted.reshape(*carrier.shape[:2], -1) @ both_phases
    modulus = xp.hypot(output[..., 0], output[..., 1])
    energy = xp.einsum("rmpb,rmpb->rm", weighted, carrier) + 1e-20
    return xp.arctan2(output[..., 1], output[..., 0]), modulus / energy, modulus * modulus / energy


def _first_step(curves: Curves, data: _Data, band: Band, options: Options) -> _State:
    """The step from the traced curves, with each mode's phase and size from its plain matched filter."""
    xp, tables = band.xp, _tables(band)
    values = xp.zeros((len(data.used), UNKNOWNS), np.float32)
    values[:, REPORTED] = data.anchor
    zeta = rough_zeta(curves.cutoff, curves.snr, data.used, options)
    chirps = model.chirps_of(values, zeta, tables.frequency, options.component)
    carrier = model.carriers(chirps, values, tables.shared, data.colour, data.used)

    # Mode 1 chooses between the two attenuations.
    rivals = carrier[:, :1], carrier[:, :1] * xp.exp(OTHER_DEFICIT * chirps.nepers[:, :1, None])
    _, _, explained = _plain_filter(xp.concatenate(rivals, axis=1), chirps.cosine[:, :1], data.spectrum)
    values[:, ATTENUATION_DEFICIT] = (explained[:, 1] > explained[:, 0]) * np.float32(OTHER_DEFICIT)
    carrier *= xp.exp(values[:, ATTENUATION_DEFICIT, None, None] * chirps.nepers)[:, :, None]
    carrier /= xp.sqrt(xp.einsum("rmpb,rmpb->rm", carrier, carrier) + 1e-30)[..., None, None]

    phase, values[:, model.SIZES], _ = _plain_filter(carrier, chirps.cosine, data.spectrum)
    values[:, model.PHASES] = phase
    rotation = with_quadrature(xp.cos(phase)[..., None], xp.sin(phase)[..., None]).reshape(-1, MODES, 2, 2)
    return _step(_Guess(values, zeta, xp.ones_like(zeta)), data, chirps, rotation @ carrier, band, options)


def _next_step(state: _State, data: _Data, band: Band, options: Options, rows: Index) -> _State:
    guess = take_rows(_Guess(state.values, state.zeta, state.variance_inflation), rows)
    data, tables = take_rows(data, rows), _tables(band)
    chirps = model.chirps_of(guess.values, guess.zeta, tables.frequency, options.component)
    carrier = model.carriers(chirps, guess.values, tables.shared, data.colour, data.used)
    return _step(guess, data, chirps, carrier, band, options)


def _prior(guess: _Guess, data: _Data, tables: _Tables) -> Prior:
    """The priors, in units of the noise. So the worse the fit, the more they count."""
    values, inflation = guess.values, guess.variance_inflation[:, None]
    precision = tables.prior_precision * inflation
    shape_variance = (AMPLITUDE_SD * values[:, model.SIZES]) ** 2 + 25  # The floor keeps a faint mode's shape free.
    precision[:, model.SLOPES] = precision[:, model.BENDS] = inflation / shape_variance
    anchoring = namespace(values).maximum(inflation - ANCHOR_INFLATION, 0)
    precision[:, REPORTED] += anchoring / (tables.anchor_sd * data.anchor) ** 2
    offset = values.copy()
    offset[:, REPORTED] -= data.anchor
    offset[:, model.PHASES] = offset[:, model.SIZES] = 0
    return Prior(precision, offset)


def _step(guess: _Guess, data: _Data, chirps: model.Chirps, carrier: Array, band: Band, options: Options) -> _State:
    """One Gauss–Newton step, shortened if it would go far."""
    xp, tables = band.xp, _tables(band)
    columns = model.columns_of(chirps, carrier, guess.values, tables.shared, data.spectrum)
    gram = 2 * projected_gram(columns, FreeShapes(data.free_rows, data.free_orthonormal)).astype(np.float64)
    prior, cutoff = _prior(guess, data, tables), guess.values[:, CUTOFFS]
    step = gauss_newton_step(gram, prior, cutoff, guess.zeta, guess.variance_inflation, data.used, options)

    relative = xp.abs(step.change[:, REPORTED] / guess.values[:, REPORTED])
    length = xp.maximum(relative[:, DISTANCE], 5 * relative[:, CUTOFFS].max(axis=1))
    change = step.change / xp.maximum(length / LARGEST_STEP, 1)[:, None]
    values = guess.values + change[:, :UNKNOWNS]
    values[:, DISTANCE] = xp.clip(values[:, DISTANCE], *options.distance_bounds)
    values[:, ATTENUATION_DEFICIT] = xp.clip(values[:, ATTENUATION_DEFICIT], -1, 1)

    # |r − J δθ − z δζ|²: what the linear model leaves after the step.
    residual = 0.5 * variance_of_sum(xp.concatenate([change, -xp.ones_like(change[:, :1])], axis=1), gram)
    inflation = variance_inflation(residual.astype(np.float32), data.freedom)
    improvement = xp.abs(0.5 * gram[:, RESIDUAL, RESIDUAL] - residual)
    moving = improvement > SETTLED_RESIDUAL * xp.sqrt((data.spectrum**2).sum(axis=(1, 2)))
    moving |= change[:, DISTANCE] ** 2 > SETTLED_SDS**2 * step.noise_covariance[:, DISTANCE, DISTANCE] * inflation

    # The anchor comes from the same record, so it steadies the fit without making it surer.
    anchored_part = xp.maximum(1 - ANCHOR_INFLATION / guess.variance_inflation, 0)[:, None]
    anchor_variance = anchored_part * (tables.anchor_sd * data.anchor) ** 2
    covariance = step.noise_covariance * inflation[:, None, None] + step.zeta_covariance
    return _State(
        values=values,
        zeta=guess.zeta + change[:, ZETA],
        variance_inflation=xp.maximum(inflation, 1),
        covariance=covariance + anchor_variance[:, None] * xp.eye(REPORTED.stop, dtype=np.float32),
        residual=residual.astype(np.float32),
        moving=moving,
    )

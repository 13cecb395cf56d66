"""`waveform`: maximum likelihood on the paper's whole mode sum.

Model       X(f) = W(f) g(f) T[F(f; ρ, h′, ζ) exp(−j2πf t_0)]

            X is the whitened spectrum and W the whitening. F is the mode sum (eqs. 1 to 6), t_0 the onset, and
            T cuts the waveform to the record's length. g is a complex cubic spline, which stands for the source,
            the receiver and the error in t_0.

Unknowns    ρ, h′ and ζ, and the coefficients of g
Minimises   Σ_f |X − model|², by Gauss–Newton. g enters linearly, so it is solved for and projected out at each step.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import (
    Array,
    Index,
    complex_from,
    namespace,
    power,
    single,
    smooth_step,
    take_rows,
    travelling,
    update_rows,
)
from tweekmc.estimators.matched.fit import matched
from tweekmc.estimators.options import Options
from tweekmc.estimators.regression import regression
from tweekmc.estimators.result import Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.band import Band, spline_basis
from tweekmc.estimators.steps.conditioning import Conditioned
from tweekmc.estimators.steps.profile import ZETA_SD, mode_numbers
from tweekmc.estimators.steps.residual import is_poor, variance_inflation
from tweekmc.physics.paper import ionosphere
from tweekmc.physics.paper.ionosphere import Profile
from tweekmc.physics.paper.modes import Path, mode_sum
from tweekmc.physics.transform import BandTransform, band_transform

MODEL_MODES = 9
"""All whose cutoffs can lie in the band."""

LOWEST_FREQUENCY = 1100.0
"""In hertz. Below it there is only mode 0, which says little, and the high-pass bends more than g can."""

GAIN_INTERVALS = 8
"""Of the spline g. Fewer cannot follow a receiver, which biases h′, and more raise the variance."""

UNITS = (1e3, 1e2, 1e2)
"""Steps in ρ, h′ and ζ are solved for in these many metres. In metres, single precision would not do."""

LARGEST_STEPS = (80.0, 10.0, 5.0)
"""In those units. A longer step can land a whole cycle away."""

MOST_PASSES = 9
SETTLED = 1.0
"""A fit has settled once it has taken a step of fewer SDs than this. The next would be of second order."""

SURE_START = 17e3
"""A start whose distance has an SD of more metres may be whole cycles out at high frequencies, and is tried again."""

STRAY, OTHER_ZETAS = 2.5, (0.75, 1.35)
"""A fit that ends more SDs than this from its start, or had to guess ζ, may lie in a false valley. It is tried
again with these multiples of ζ. Without the second, errors double for gentle profiles at 3000 km."""

LONE_ZETA = 1.6
"""The multiple of ζ for one more try where only one mode stands out. The usual cause is a gentle profile,
which is too far from the default for the other tries."""

FIRST_CEILING, WIDENING = 2600.0, 1.8
"""A further try begins below this many hertz, where there is one mode and few cycles to be out by. The limit
widens by this factor as the fit settles."""


class _Tables(NamedTuple):
    transform: BandTransform  # T
    gain_basis: Array  # (spline, bin)
    untaper: Array  # (bin,): undoes the band's taper, but not where nothing is left
    units: Array  # (3,) m
    largest_steps: Array  # (3,)


class _Data(NamedTuple):
    spectrum: Array  # (record, 1, bin): X
    whitening: Array  # (record, 1, bin): W
    delay: Array  # (record, 1, frequency): exp(−j2πf t_0)


class _State(NamedTuple):
    values: Array  # (record, 3) m: ρ, h′ and ζ
    covariance: Array  # (record, 3, 3) m²
    residual: Array  # (record,): its energy
    moving: Array  # (record,) bool
    ceiling: Array  # (record,) Hz: the highest frequency for the next step


@lru_cache(maxsize=16)
def _tables(band: Band) -> _Tables:
    xp, size = band.xp, band.frequency.size
    first = math.ceil(LOWEST_FREQUENCY * band.duration)
    # The knots crowd at both ends of the band, where a receiver's filters bend.
    even = np.linspace(0, 1, GAIN_INTERVALS + 1)
    basis = spline_basis(np.sqrt(np.arange(first, size)), even - 0.08 * np.sin(2 * np.pi * even))
    return _Tables(
        transform=band_transform(xp, band.duration, first, size),
        gain_basis=single(xp, basis),
        untaper=(band.taper[first:] > 0.2) / xp.maximum(band.taper[first:], 0.2),
        units=single(xp, UNITS),
        largest_steps=single(xp, LARGEST_STEPS),
    )


@lru_cache(maxsize=16)
def _bounds(band: Band, options: Options) -> Array:
    """The least and the greatest ρ, h′ and ζ, (2, 3) in metres."""
    heights = 0.8e3 * options.min_h_prime_km, 1.2e3 * options.max_h_prime_km
    return single(band.xp, np.transpose([options.distance_bounds, heights, options.zeta_bounds]))


def waveform(analysis: Analysis) -> Fit:
    """Fit the records that hold a tweek. `matched` gives the start, and `regression` a second opinion."""

    def fitted(rows: Index) -> Fit:
        start, second = (take_rows(analysis.fit(method), rows) for method in (matched, regression))
        data = _prepare(take_rows(analysis.records, rows), analysis.band)
        state = _deepest_valley(start, second, data, analysis.band, analysis.options)
        return _answer(state, data, start, analysis.band)

    return update_rows(Fit.blank(analysis.band.xp, len(analysis.found)), analysis.found, fitted)


def _prepare(records: Conditioned, band: Band) -> _Data:
    tables = _tables(band)
    bins = slice(-tables.untaper.size, None)
    return _Data(
        spectrum=records.spectrum[:, None, bins] * tables.untaper,
        whitening=records.weight[:, None, bins] * tables.untaper / records.weight.max(axis=1)[:, None, None],
        delay=travelling(tables.transform.frequency * (2 * math.pi * records.onset[:, None, None])),
    )


def _deepest_valley(start: Fit, second: Fit, data: _Data, band: Band, options: Options) -> _State:
    """Descend from `start`. Where that may have found a false valley, try other ways down and keep the deepest."""
    xp, one_mode = band.xp, band.xp.isnan(start.zeta)
    # Where the heights say little about ζ, lean towards its default.
    trust = xp.where(one_mode, np.float32(0), 1 / (1 + (start.zeta_sd / ZETA_SD) ** 2))
    zeta = trust * xp.where(one_mode, np.float32(0), start.zeta) + (1 - trust) * options.default_zeta
    state = _descend(_starting_values(start, zeta), data, band, options, widening=False)

    def retried(begin: Fit, factor: float, best: _State, rows: Index) -> _State:
        values, so_far = _starting_values(take_rows(begin, rows), factor * zeta[rows]), take_rows(best, rows)
        other = _descend(values, take_rows(data, rows), band, options, widening=True)
        return update_rows(so_far, other.residual < so_far.residual, partial(take_rows, other))

    state = update_rows(state, start.distance_sd > SURE_START, partial(retried, start, 1, state))
    doubtful = one_mode | (xp.abs(state.values[:, 0] - start.distance) > STRAY * start.distance_sd)
    for factor in OTHER_ZETAS:
        state = update_rows(state, doubtful, partial(retried, second, factor, state))
    return update_rows(state, one_mode, partial(retried, start, LONE_ZETA, state))


def _starting_values(start: Fit, zeta: Array) -> Array:
    """(record, 3) in metres: the distance of `start`, the h′ that goes with its heights and this ζ, and ζ."""
    xp = namespace(zeta)
    known = ~xp.isnan(start.height)
    height = xp.where(known, start.height, np.float32(9e4))
    cutoff = ionosphere.cutoff_frequency(mode_numbers(zeta), height)
    h_prime = height - ionosphere.reflection_height(cutoff, Profile(0.0, zeta[:, None]))
    weight = known / (start.height_sd**2 + 1) + 1e-20
    return xp.stack([start.distance, (h_prime * weight).sum(axis=1) / weight.sum(axis=1), zeta], axis=1)


def _descend(values: Array, data: _Data, band: Band, options: Options, widening: bool) -> _State:
    """Steps from `values` until each record's fit has settled. The last two are always on the whole band."""

    def stepped(state: _State, rows: Index) -> _State:
        return _step(state.values[rows], state.ceiling[rows], take_rows(data, rows), band, options)

    whole = band.xp.full(len(values), 1e6, np.float32)
    state = _step(values, band.xp.full_like(whole, FIRST_CEILING) if widening else whole, data, band, options)
    for left in range(MOST_PASSES - 1, 0, -1):
        state = state._replace(ceiling=whole) if left == 2 else state
        state = update_rows(state, state.moving, partial(stepped, state))
    return state


def _fitted_gain(rows: Array, shape: Array, inverse_gram: Array, basis: Array) -> Array:
    """For each of `rows` (record, row, bin), the spline g that minimises Σ |row − g shape|²."""
    product, count = shape.conj() * rows, rows.shape[1]
    parts = namespace(rows).concatenate([product.real, product.imag], axis=1) @ basis.T @ inverse_gram @ basis
    return complex_from(parts[:, :count], parts[:, count:])


def _step(values: Array, ceiling: Array, data: _Data, band: Band, options: Options) -> _State:
    """One step δ = (2 Re JᴴJ)⁻¹ 2 Re Jᴴr below `ceiling`. J holds the derivatives, less what g could absorb."""
    xp, tables = band.xp, _tables(band)
    basis = tables.gain_basis
    field = mode_sum(tables.transform.frequency, Path(*values.T), options.component, MODEL_MODES, slopes=True)
    field *= data.delay
    below = smooth_step((ceiling[:, None, None] - band.frequency[-basis.shape[1] :]) / 500)
    observed, model = data.spectrum * below, tables.transform(field) * (data.whitening * below)
    model *= 1 / xp.sqrt(power(model[:, :1]).sum(axis=2, keepdims=True) + 1e-30)
    shape, derivatives = model[:, :1], model[:, 1:]

    inverse_gram = xp.linalg.inv((basis * power(shape)) @ basis.T + 1e-8 * xp.eye(len(basis), dtype=np.float32))
    gain = _fitted_gain(observed, shape, inverse_gram, basis)
    residual = observed - gain * shape
    jacobian = derivatives * gain * tables.units[:, None]
    jacobian -= _fitted_gain(jacobian, shape, inverse_gram, basis) * shape

    parts = jacobian.view(np.float32)  # Real and imaginary side by side, so that a product is Re(aᴴb).
    covariance = xp.linalg.inv((2 * parts @ parts.swapaxes(1, 2)).astype(np.float64) + 1e-6 * xp.eye(3))
    score = 2 * parts @ residual.view(np.float32).swapaxes(1, 2)
    step = (covariance @ score)[..., 0].astype(np.float32)
    squared_sds = (step * score[..., 0]).sum(axis=1)
    step /= xp.maximum(xp.abs(step / tables.largest_steps).max(axis=1, keepdims=True), 1)
    least, greatest = _bounds(band, options)
    return _State(
        values=xp.clip(values + step * tables.units, least, greatest),
        covariance=covariance.astype(np.float32) * tables.units * tables.units[:, None],
        residual=power(residual).sum(axis=(1, 2)),
        moving=(squared_sds > SETTLED**2) | (ceiling < band.top),
        ceiling=xp.where(squared_sds < 9 * SETTLED**2, WIDENING * ceiling, 1.25 * ceiling),
    )


def _answer(state: _State, data: _Data, start: Fit, band: Band) -> Fit:
    """The settled fit, with the heights of the modes that `start` has."""
    xp, tables = band.xp, _tables(band)
    # The residual measures the noise with more bins than the record's quiet half did.
    freedom = (tables.untaper > 0).sum().astype(np.float32) - len(tables.gain_basis) - 1.5
    covariance = state.covariance * variance_inflation(state.residual, freedom)[:, None, None]
    energy = power(data.spectrum).sum(axis=(1, 2))
    distance, h_prime, zeta = state.values.T
    distance_sd, h_prime_sd, zeta_sd = xp.sqrt(xp.abs(xp.diagonal(covariance, axis1=1, axis2=2))).T
    profile, mode = Profile(h_prime[:, None], zeta[:, None]), mode_numbers(zeta)
    by_profile = xp.stack(ionosphere.effective_height_slopes(mode, profile), axis=2)  # (record, mode, 2)
    return Fit(
        distance=distance,
        distance_sd=distance_sd,
        h_prime=h_prime,
        h_prime_sd=h_prime_sd,
        zeta=zeta,
        zeta_sd=zeta_sd,
        height=xp.where(xp.isnan(start.height), np.float32(math.nan), ionosphere.effective_height(mode, profile)),
        height_sd=xp.sqrt(xp.abs(((by_profile @ covariance[:, 1:, 1:]) * by_profile).sum(axis=2))),
        poor=is_poor(state.residual, freedom, energy),
        explained=1 - state.residual / (energy + 1e-20),
    )

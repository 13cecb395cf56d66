"""`waveform`: maximum likelihood on the whole mode sum, with a smooth complex gain unknown."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import (
    Array,
    complex_from,
    namespace,
    power,
    single,
    smooth_step,
    take_rows,
    travelling,
    update_rows,
)
from tweekmc.estimators.conditioning import Band, Conditioned, spline_basis
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import ZETA_SD, mode_numbers
from tweekmc.estimators.residual import is_poor, residual_growth
from tweekmc.estimators.result import Fit
from tweekmc.physics.ionosphere import (
    Profile,
    cutoff_frequency,
    effective_height,
    effective_height_slopes,
    reflection_height,
)
from tweekmc.physics.modes import Path, mode_sum
from tweekmc.physics.transform import BandTransform, band_transform

MOST_PASSES = 9
SETTLED = 1.0
"""A fit has settled once it has taken a step of fewer SDs than this."""

SURE_START, STRAY, OTHER_ZETAS = 17e3, 2.5, (0.75, 1.35)
"""A start is vague if its distance has an SD of more metres, and a fit has strayed if it ends more
SDs from it. Further tries then begin with these multiples of ζ."""

LONE_ZETA = 1.6
"""The multiple of ζ for one more try, where only one mode stands out."""

FIRST_CEILING, WIDENING = 2600.0, 1.8
"""A further try begins below this many hertz, and widens by this factor as it settles."""

MODEL_MODES = 9
LOWEST_FREQUENCY = 1100.0
GAIN_INTERVALS = 8
"""Of the cubic spline that stands for the source and the receiver."""

UNITS = (1e3, 1e2, 1e2)
"""Steps in distance, h′ and ζ are solved for in these many metres."""

LARGEST_STEPS = (80.0, 10.0, 5.0)


class _Tables(NamedTuple):
    transform: BandTransform
    gain_basis: Array
    restore: Array
    units: Array
    largest_steps: Array


class _Data(NamedTuple):
    spectrum: Array
    weight: Array
    delay: Array


class _State(NamedTuple):
    values: Array  # (record, 3): distance, h′ and ζ
    covariance: Array
    residual: Array
    moving: Array
    ceiling: Array


@lru_cache(maxsize=16)
def _tables(band: Band) -> _Tables:
    xp, size = band.xp, band.frequency.size
    first = math.ceil(LOWEST_FREQUENCY * band.duration)
    # The knots crowd at both ends of the band, where a receiver's filters bend.
    even = np.linspace(0, 1, GAIN_INTERVALS + 1)
    basis = spline_basis(np.sqrt(np.arange(first, size)), even - 0.08 * np.sin(2 * np.pi * even))
    # The band's taper scaled the noise down with the signal. Undo it, but not where nothing is left.
    restore = (band.taper[first:] > 0.2) / xp.maximum(band.taper[first:], 0.2)
    transform = band_transform(xp, band.duration, first, size)
    return _Tables(transform, single(xp, basis), restore, single(xp, UNITS), single(xp, LARGEST_STEPS))


@lru_cache(maxsize=16)
def _bounds(band: Band, options: Options) -> Array:
    heights = 0.8e3 * options.min_h_prime_km, 1.2e3 * options.max_h_prime_km
    return single(band.xp, np.transpose([options.distance_bounds, heights, options.zeta_bounds]))


def _start(start: Fit, zeta: Array) -> Array:
    """(record, 3): the distance, and the h′ that goes with this ζ and the best known height."""
    xp = namespace(zeta)
    known = ~xp.isnan(start.height)
    height = xp.where(known, start.height, np.float32(9e4))
    rise = reflection_height(cutoff_frequency(mode_numbers(zeta), height), Profile(0, zeta[:, None]))
    weight = known / (start.height_sd**2 + 1) + 1e-20
    return xp.stack([start.distance, ((height - rise) * weight).sum(axis=1) / weight.sum(axis=1), zeta], axis=1)


def _fitted_gain(rows: Array, shape: Array, inverse: Array, basis: Array) -> Array:
    """The splines that, times `shape`, come closest to each of `rows`."""
    product = shape.conj() * rows
    parts = namespace(rows).concatenate([product.real, product.imag], axis=1) @ basis.T @ inverse @ basis
    return complex_from(parts[:, : rows.shape[1]], parts[:, rows.shape[1] :])


def _improve(state: _State, data: _Data, band: Band, options: Options) -> _State:
    """One Gauss–Newton step. The gain is linear, and is projected out."""
    xp, (transform, basis, _, units, largest) = band.xp, _tables(band)
    field = mode_sum(transform.frequency, Path(*state.values.T), options.component, MODEL_MODES, slopes=True)
    field *= data.delay
    below = smooth_step((state.ceiling[:, None, None] - band.frequency[-basis.shape[1] :]) / 500)
    observed, model = data.spectrum * below, transform(field) * (data.weight * below)
    model *= 1 / xp.sqrt(power(model[:, :1]).sum(axis=2, keepdims=True) + 1e-30)
    shape = model[:, :1]
    inverse = xp.linalg.inv((basis * power(shape)) @ basis.T + 1e-8 * xp.eye(len(basis), dtype=np.float32))
    gain = _fitted_gain(observed, shape, inverse, basis)
    residual = observed - gain * shape
    slopes = model[:, 1:] * gain * units[:, None]
    slopes -= _fitted_gain(slopes, shape, inverse, basis) * shape
    flat = slopes.view(np.float32)
    covariance = xp.linalg.inv((2 * flat @ flat.swapaxes(1, 2)).astype(np.float64) + 1e-6 * xp.eye(3))
    score = 2 * flat @ residual.view(np.float32).swapaxes(1, 2)
    step = (covariance @ score)[..., 0].astype(np.float32)
    length = (step * score[..., 0]).sum(axis=1)
    step /= xp.maximum(xp.abs(step / largest).max(axis=1, keepdims=True), 1)
    bounds = _bounds(band, options)
    return _State(
        values=xp.clip(state.values + step * units, bounds[0], bounds[1]),
        covariance=covariance.astype(np.float32) * units * units[:, None],
        residual=power(residual).sum(axis=(1, 2)),
        moving=(length > SETTLED**2) | (state.ceiling < band.top),
        ceiling=xp.where(length < 9 * SETTLED**2, WIDENING * state.ceiling, 1.25 * state.ceiling),
    )


def _descend(values: Array, data: _Data, band: Band, options: Options, widening: bool) -> _State:
    """Steps from `values` until each record's fit has settled on the whole band."""

    def improved(state: _State, rows: Array) -> _State:
        return _improve(take_rows(state, rows), take_rows(data, rows), band, options)

    whole = band.xp.full(len(values), 1e6, np.float32)
    state = _State(values, None, None, None, band.xp.full_like(whole, FIRST_CEILING) if widening else whole)
    state = _improve(state, data, band, options)
    for left in range(MOST_PASSES - 1, 0, -1):
        state = state._replace(ceiling=whole) if left == 2 else state
        state = update_rows(state, state.moving, partial(improved, state))
    return state


def waveform(records: Conditioned, start: Fit, rough: Fit, band: Band, options: Options) -> Fit:
    """Fit distance, h′ and ζ, from the answer of `matched`.

    `rough` is a second opinion on where to start.
    """
    xp, (transform, basis, restore, *_) = band.xp, _tables(band)
    data = _Data(
        spectrum=records.spectrum[:, None, -restore.size :] * restore,
        weight=records.weight[:, None, -restore.size :] * restore / records.weight.max(axis=1)[:, None, None],
        delay=travelling(transform.frequency * (2 * math.pi * records.onset[:, None, None])),
    )
    # Where the heights say little about ζ, lean towards its default.
    trust = xp.where(xp.isnan(start.zeta), np.float32(0), 1 / (1 + (start.zeta_sd / ZETA_SD) ** 2))
    zeta = trust * xp.where(xp.isnan(start.zeta), np.float32(0), start.zeta) + (1 - trust) * options.default_zeta
    state = _descend(_start(start, zeta), data, band, options, widening=False)

    # The high frequencies may be whole cycles out, and faint modes make other valleys, when the start
    # is vague, ζ is a guess, or the fit has strayed. Then try other ways down, and keep the deepest.
    def retried(begin: Fit, factor: float, best: _State, rows: Array) -> _State:
        values, held = _start(take_rows(begin, rows), factor * zeta[rows]), take_rows(best, rows)
        other = _descend(values, take_rows(data, rows), band, options, widening=True)
        return update_rows(held, other.residual < held.residual, partial(take_rows, other))

    state = update_rows(state, start.distance_sd > SURE_START, partial(retried, start, 1, state))
    doubtful = xp.isnan(start.zeta) | (xp.abs(state.values[:, 0] - start.distance) > STRAY * start.distance_sd)
    for factor in OTHER_ZETAS:
        state = update_rows(state, doubtful, partial(retried, rough, factor, state))
    # A gentle profile is the usual reason for a lone mode, and it biases the second opinion most.
    state = update_rows(state, xp.isnan(start.zeta), partial(retried, start, LONE_ZETA, state))

    # The residual measures the noise with more bins than the record's quiet half did.
    bins = (restore > 0).sum().astype(np.float32) - len(basis) - 1.5
    poor = is_poor(state.residual, bins, power(data.spectrum).sum(axis=(1, 2)))
    covariance = state.covariance * residual_growth(state.residual, bins)[:, None, None]
    distance, h_prime, zeta = state.values.T
    profile, mode = Profile(h_prime[:, None], zeta[:, None]), mode_numbers(zeta)
    rows = xp.stack(effective_height_slopes(mode, profile), axis=2)
    height_sd = xp.sqrt(xp.abs(((rows @ covariance[:, 1:, 1:]) * rows).sum(axis=2)))
    sd = xp.sqrt(xp.abs(xp.diagonal(covariance, axis1=1, axis2=2)))
    height = xp.where(xp.isnan(start.height), np.float32(math.nan), effective_height(mode, profile))
    return Fit(distance, sd[:, 0], h_prime, sd[:, 1], zeta, sd[:, 2], height, height_sd, poor)

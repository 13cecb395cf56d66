"""The fit of `waveform`: from several starts to the deepest valley."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import (
    Array,
    Index,
    join_rows,
    namespace,
    pick_rows,
    power,
    scaled_identity,
    single,
    smooth_step,
    take_rows,
    travelling,
    update_rows,
    where_rows,
)
from tweekmc.backend.fusion import BINS, BOTH, fused
from tweekmc.estimators.descent import descend, shortened
from tweekmc.estimators.matched.fit import matched
from tweekmc.estimators.options import Options
from tweekmc.estimators.regression import regression
from tweekmc.estimators.result import Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.band import Band, spline_basis
from tweekmc.estimators.steps.conditioning import Conditioned
from tweekmc.estimators.steps.profile import mode_numbers
from tweekmc.estimators.steps.residual import is_poor, variance_inflation
from tweekmc.estimators.waveform.gain import normal_products
from tweekmc.physics.paper import ionosphere
from tweekmc.physics.paper.ionosphere import Profile
from tweekmc.physics.paper.modes import FlatPath, mode_sum
from tweekmc.physics.transform import BandTransform, band_transform
from tweekmc.tuning.tracing import QUALITY
from tweekmc.tuning.waveform import WAVEFORM

UNITS = np.array([1e3, 1e2, 1e2], np.float32)
"""Steps in ρ, h′ and ζ are solved for in these many metres. In metres, single precision would not do."""

LARGEST_STEPS = np.array(WAVEFORM.largest_steps, np.float32) / UNITS

WHOLE = 1e6
"""A ceiling above every band."""


class _Tables(NamedTuple):
    bins: slice  # Of the band.
    transform: BandTransform  # T
    gain_basis: Array  # (spline, bin)
    untaper: Array  # (bin,): undoes the band's taper, but not where nothing is left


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
    first = math.ceil(WAVEFORM.lowest_frequency * band.duration)
    # The knots crowd at both ends of the band, where a receiver's filters bend.
    even = np.linspace(0, 1, WAVEFORM.gain_intervals + 1)
    basis = spline_basis(np.sqrt(np.arange(first, size)), even - 0.08 * np.sin(2 * np.pi * even))
    return _Tables(
        bins=slice(first, size),
        transform=band_transform(xp, band.duration, first, size),
        gain_basis=single(xp, basis),
        untaper=(band.taper[first:] > 0.2) / xp.maximum(band.taper[first:], 0.2),
    )


def waveform(analysis: Analysis) -> Fit:
    """Fit the records that hold a tweek. `matched` gives the start, and `regression` a second opinion."""

    def fitted(rows: Index) -> Fit:
        start, second = (pick_rows(rows, analysis.fit(method)) for method in (matched, regression))
        data = _prepare(take_rows(analysis.records, rows), analysis.band)
        state = _deepest_valley(start, second, data, analysis.band, analysis.options)
        return _answer(state, data, start, analysis.band)

    return update_rows(Fit.blank(analysis.band.xp, len(analysis.found)), analysis.found, fitted)


def _prepare(records: Conditioned, band: Band) -> _Data:
    tables = _tables(band)
    bins = tables.bins
    return _Data(
        spectrum=records.spectrum[:, None, bins] * tables.untaper,
        whitening=records.weight[:, None, bins] * tables.untaper / records.weight.max(axis=1)[:, None, None],
        delay=travelling(tables.transform.frequency * (2 * math.pi * records.onset[:, None, None])),
    )


def _deepest_valley(start: Fit, second: Fit, data: _Data, band: Band, options: Options) -> _State:
    """Descend from `start`. Where that may have found a false valley, try other ways down and keep the deepest."""
    xp, one_mode, zeta = band.xp, band.xp.isnan(start.zeta), _starting_zeta(start, options)
    state = _fitted_from(_starting_values(start, zeta), data, band, options, widening=False)

    def retried(begin: Fit, factors: tuple[float, ...], best: _State, rows: Index) -> _State:
        """All tries descend together, one below the other, since few records need them."""
        so_far, tries = pick_rows(rows, best), len(factors)
        values = xp.concatenate([_starting_values(begin, factor * zeta)[rows] for factor in factors])
        ends = _fitted_from(values, join_rows([take_rows(data, rows)] * tries), band, options, widening=True)
        for index in range(0, len(values), len(values) // tries):
            other = take_rows(ends, slice(index, index + len(so_far.values)))
            so_far = _deeper(other, so_far)
        return so_far

    state = update_rows(state, start.distance_sd > WAVEFORM.sure_start, partial(retried, start, (1,), state))
    doubtful = one_mode | (xp.abs(state.values[:, 0] - start.distance) > WAVEFORM.stray_sds * start.distance_sd)
    state = update_rows(state, doubtful, partial(retried, second, WAVEFORM.other_zetas, state))
    return update_rows(state, one_mode, partial(retried, start, (WAVEFORM.lone_zeta,), state))


@fused(on_cpu=False)
def _deeper(other: _State, so_far: _State) -> _State:
    return where_rows(other.residual < so_far.residual, other, so_far)


@fused(on_cpu=False)
def _starting_zeta(start: Fit, options: Options) -> Array:
    """Where the heights say little about ζ, it leans towards its default."""
    xp = namespace(start.zeta)
    one_mode = xp.isnan(start.zeta)
    trust = xp.where(one_mode, np.float32(0), 1 / (1 + (start.zeta_sd / QUALITY.zeta_sd) ** 2))
    return trust * xp.where(one_mode, np.float32(0), start.zeta) + (1 - trust) * options.default_zeta


@fused()
def _starting_values(start: Fit, zeta: Array) -> Array:
    """(record, 3) in metres: the distance of `start`, the h′ that goes with its heights and this ζ, and ζ."""
    xp = namespace(zeta)
    known = ~xp.isnan(start.height)
    height = xp.where(known, start.height, np.float32(9e4))
    cutoff = ionosphere.cutoff_frequency(mode_numbers(zeta), height)
    h_prime = height - ionosphere.reflection_height(cutoff, Profile(0.0, zeta[:, None]))
    weight = known / (start.height_sd**2 + 1) + 1e-20
    return xp.stack([start.distance, (h_prime * weight).sum(axis=1) / weight.sum(axis=1), zeta], axis=1)


def _fitted_from(values: Array, data: _Data, band: Band, options: Options, widening: bool) -> _State:
    """Steps from `values` until each record's fit has settled. The last two are always on the whole band."""
    whole = band.xp.full(len(values), WHOLE, np.float32)

    def highest(done: int) -> float:
        return WAVEFORM.first_ceiling * WAVEFORM.widening**done if widening else WHOLE

    def stepped(before: _State, number: int, rows: Index) -> _State:
        done = number + 1
        before = pick_rows(rows, before._replace(ceiling=whole) if done == WAVEFORM.most_passes - 2 else before)
        return _step(before.values, before.ceiling, highest(done), take_rows(data, rows), band, options)

    first = _step(values, band.xp.full_like(whole, highest(0)), highest(0), data, band, options)
    return descend(first, lambda now: now.moving, stepped, WAVEFORM.most_passes - 1)


def _step(values: Array, ceiling: Array, highest: float, data: _Data, band: Band, options: Options) -> _State:
    """One step below each record's `ceiling`, none of which is above `highest` hertz."""
    tables = _tables(band)
    bins = slice(tables.bins.start, min(math.ceil(highest * band.duration), tables.bins.stop))
    transform = band_transform(band.xp, band.duration, bins.start, bins.stop)
    kept = slice(bins.stop - bins.start)
    field = mode_sum(transform.frequency, FlatPath(*values.T), options.component, WAVEFORM.modes, slopes=True)
    field *= data.delay[..., : field.shape[2]]
    observed, model = _below(
        transform(field), data.spectrum[..., kept], data.whitening[..., kept], band.frequency[bins], ceiling
    )
    products = normal_products(observed, model, tables.gain_basis[:, kept])
    covariance = band.xp.linalg.inv(products[:, :3, :3] + scaled_identity(band.xp, 3, 1e-6, np.float64))
    return _after_step(values, ceiling, products, covariance, band, options)


@fused(model=BOTH, spectrum=BOTH, whitening=BOTH, frequency=BINS)
def _below(model: Array, spectrum: Array, whitening: Array, frequency: Array, ceiling: Array) -> tuple[Array, Array]:
    """X, and the whitened `model` with its derivatives by `UNITS`, both faded out at the `ceiling`."""
    below = smooth_step((ceiling[:, None, None] - frequency) / 500)
    return spectrum * below, model * (whitening * below * np.r_[np.float32(1), UNITS][:, None])


@fused()
def _after_step(
    values: Array, ceiling: Array, products: Array, covariance: Array, band: Band, options: Options
) -> _State:
    """Where the step δ = (2 Re JᴴJ)⁻¹ 2 Re Jᴴr leads. `covariance` is that inverse."""
    xp, score = namespace(values), products[:, :3, 3:]
    step = (covariance @ score)[..., 0].astype(np.float32)
    squared_sds = (step * score[..., 0]).sum(axis=1)
    step = shortened(step, step / LARGEST_STEPS)
    heights = 0.8e3 * options.min_h_prime_km, 1.2e3 * options.max_h_prime_km
    least, greatest = np.array([options.distance_bounds, heights, options.zeta_bounds], np.float32).T
    settled = squared_sds < WAVEFORM.settled_sds**2
    return _State(
        values=xp.clip(values + step * UNITS, least, greatest),
        covariance=covariance.astype(np.float32) * UNITS * UNITS[:, None],
        residual=0.5 * (products[:, 3, 3] - squared_sds * settled),
        moving=~settled | (ceiling < band.top),
        ceiling=xp.where(
            squared_sds < WAVEFORM.widening_sds**2, WAVEFORM.widening * ceiling, WAVEFORM.slow_widening * ceiling
        ),
    )


def _answer(state: _State, data: _Data, start: Fit, band: Band) -> Fit:
    """The settled fit, with the heights of the modes that `start` has."""
    tables = _tables(band)
    # The residual measures the noise with more bins than the record's quiet half did.
    freedom = (tables.untaper > 0).sum(keepdims=True).astype(np.float32) - len(tables.gain_basis) - 1.5
    return _as_fit(state, power(data.spectrum).sum(axis=(1, 2)), freedom, start.height)


@fused()
def _as_fit(state: _State, energy: Array, freedom: Array, known_heights: Array) -> Fit:
    xp = namespace(energy)
    covariance = state.covariance * variance_inflation(state.residual, freedom)[:, None, None]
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
        height=xp.where(xp.isnan(known_heights), np.float32(math.nan), ionosphere.effective_height(mode, profile)),
        height_sd=xp.sqrt(xp.abs(((by_profile @ covariance[:, 1:, 1:]) * by_profile).sum(axis=2))),
        poor=is_poor(state.residual, freedom, energy),
        explained=1 - state.residual / (energy + 1e-20),
    )

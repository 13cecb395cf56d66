"""The fit of `matched`: a start from each mode's plain matched filter, then steps until it settles."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Index, namespace, pick_rows, single, smooth_step, take_rows, update_rows
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.estimators.descent import descend, shortened
from tweekmc.estimators.matched import chirps as model
from tweekmc.estimators.matched.chirps import DISTANCE, Chirps, Scaling, places_for
from tweekmc.estimators.matched.step import Penalty, Step, gauss_newton_step, normal_equations
from tweekmc.estimators.matched.unmodelled import FreeShapes, projected_gram, unmodelled, with_quadrature
from tweekmc.estimators.options import Options
from tweekmc.estimators.result import Fit
from tweekmc.estimators.steps.analysis import Analysis
from tweekmc.estimators.steps.band import Band, spline_basis
from tweekmc.estimators.steps.conditioning import Conditioned
from tweekmc.estimators.steps.profile import fit_profile, rough_zeta, variance_of_sum
from tweekmc.estimators.steps.residual import is_poor, variance_inflation
from tweekmc.estimators.steps.search import advanced
from tweekmc.estimators.steps.warping import Curves, stands_out
from tweekmc.quantities import MODES
from tweekmc.tuning.matched import MATCHED

FEWEST_MODES = 2
"""A line through the heights needs two."""


TRACED_SD = np.array([MATCHED.traced_distance_sd, *[MATCHED.traced_cutoff_sd] * MODES], np.float32)
"""Of the traced distance and cutoffs, as parts of them."""


class _Tables(NamedTuple):
    bins: slice  # Of the band.
    frequency: Array  # (bin,) Hz
    shared: Array  # (term, bin): the terms of Φ
    pulse: Array  # (spline, bin)


class _Data(NamedTuple):
    spectrum: Array  # (record, part, bin): X
    colour: Array  # (record, 1, bin): W f^(−1/2)
    free_rows: Array  # This and the next are the `FreeShapes`.
    free_orthonormal: Array
    used: Array  # (record, mode) bool
    energy: Array  # (record,): that of X
    freedom: Array  # (record,): complex bins, less what is fitted
    traced: Array  # (record, 1 + mode): the traced distance and cutoffs


class _Guess(NamedTuple):
    values: Array  # (record, unknown)
    zeta: Array  # (record,) m
    variance_inflation: Array  # (record,)


class _State(NamedTuple):
    """A `_Guess` after a step, and what that step found."""

    values: Array
    zeta: Array
    variance_inflation: Array
    covariance: Array  # (record, 1 + mode, 1 + mode): of the distance and the cutoffs
    residual: Array  # (record,): its energy
    moving: Array  # (record,) bool


@lru_cache(maxsize=16)
def _tables(band: Band) -> _Tables:
    xp, low, high = band.xp, MATCHED.band[0], min(MATCHED.band[1], 0.96 * band.top)
    bins = slice(int(low * band.duration), int(high * band.duration))
    frequency = np.arange(bins.start, bins.stop) / band.duration
    return _Tables(
        bins=bins,
        frequency=single(xp, frequency),
        shared=single(xp, model.shared_terms(frequency)),
        pulse=single(xp, spline_basis(np.sqrt(frequency), np.linspace(0, 1, MATCHED.pulse_splines - 2))),
    )


def matched(analysis: Analysis) -> Fit:
    """Fit the dispersion law to every mode that stands out, in the records that hold a tweek.

    A mode that is not used changes nothing. NumPy saves the work for those above a record's highest, while a GPU is
    better off with one batch.
    """
    xp = analysis.band.xp
    band = analysis.band
    curves = analysis.curves
    options = analysis.options
    used = stands_out(curves.snr, options) & (curves.cutoff < _tables(band).frequency[-1])
    highest = np.maximum((used * np.arange(1, MODES + 1)).max(axis=1), FEWEST_MODES) if xp is np else MODES

    def fitted(modes: int, rows: Index) -> Fit:
        return _fit(take_rows(analysis.records, rows), take_rows(curves, rows), used[rows], modes, band, options)

    fit = Fit.blank(xp, len(used))
    for modes in np.unique(highest).tolist():
        fit = update_rows(fit, analysis.found & (highest == modes), partial(fitted, modes))
    return fit


def _fit(records: Conditioned, curves: Curves, used: Array, modes: int, band: Band, options: Options) -> Fit:
    xp, places = band.xp, places_for(modes)
    data = _prepare(records, curves, used[:, :modes], band, options)
    state = _first_step(rough_zeta(curves.cutoff, curves.snr, used, options), data, band, options)
    state = descend(state, lambda now: now.moving, partial(_next_step, data, band, options), MATCHED.most_passes - 1)
    values, errors = _steadied(state, data.traced, data.energy)
    cutoff = curves.cutoff.copy()
    covariance = xp.zeros((len(used), MODES, MODES), np.float32)
    cutoff[:, :modes] = values[:, places.cutoffs]
    covariance[:, :modes, :modes] = errors[:, places.cutoffs, places.cutoffs]
    return fit_profile(
        distance=values[:, DISTANCE],
        distance_variance=errors[:, DISTANCE, DISTANCE],
        cutoff=cutoff,
        cutoff_covariance=covariance,
        used=used,
        poor=is_poor(state.residual, data.freedom, data.energy),
        options=options,
    )


@fused()
def _steadied(state: _State, traced: Array, energy: Array) -> tuple[Array, Array]:
    """The distance and the cutoffs, (record, 1 + mode), and their covariance: the fit's, the traced, or between."""
    xp, count = namespace(energy), traced.shape[1]
    misfit = smooth_step(
        (state.variance_inflation - MATCHED.misfit_inflation[0])
        / (MATCHED.misfit_inflation[1] - MATCHED.misfit_inflation[0])
    )
    misfit *= smooth_step(
        (state.residual / energy - MATCHED.misfit_part[0]) / (MATCHED.misfit_part[1] - MATCHED.misfit_part[0])
    )
    share = misfit[:, None]
    # A fit that has not settled is no surer than its start.
    variance = xp.where(state.moving[:, None], np.float32(1), share) * (TRACED_SD[:count] * traced) ** 2
    covariance = (1 - share[:, None]) * state.covariance + variance[:, None] * xp.eye(count, dtype=np.float32)
    return (1 - share) * state.values[:, :count] + share * traced, covariance


def _prepare(records: Conditioned, curves: Curves, used: Array, band: Band, options: Options) -> _Data:
    xp, tables = band.xp, _tables(band)
    whitening = records.weight[:, None, tables.bins] / records.weight.max(axis=1)[:, None, None]
    keep, free = unmodelled(curves, tables.frequency, band.duration, tables.pulse * whitening, options.max_mode)
    spectrum = advanced(records.spectrum[:, tables.bins], tables.frequency, curves.onset)
    parts = xp.stack([spectrum.real, spectrum.imag], axis=1) * keep[:, None]
    fitted = MATCHED.pulse_splines + MODES + 3 * used.sum(axis=1).astype(np.float32)
    return _Data(
        spectrum=parts,
        colour=whitening * (keep / xp.sqrt(tables.frequency))[:, None],
        free_rows=free.rows,
        free_orthonormal=free.orthonormal,
        used=used,
        energy=(parts * parts).sum(axis=(1, 2)),
        freedom=xp.maximum((keep * keep).sum(axis=1) - fitted, 1),
        traced=xp.concatenate([curves.distance[:, None], curves.cutoff[:, : used.shape[1]]], axis=1),
    )


def _plain_filter(carrier: Array, cosine: Array, spectrum: Array) -> tuple[Array, Array, Array]:
    """Each carrier's phase, size and explained energy, (record, mode), when it is fitted alone.

    Bins are weighted by c_n⁸, which keeps the well dispersed part, where the modes do not overlap.
    """
    xp = namespace(carrier)
    weighted = _well_dispersed(carrier, cosine)
    both_phases = with_quadrature(spectrum[:, :1], spectrum[:, 1:]).swapaxes(1, 2)
    output = weighted.reshape(*carrier.shape[:2], -1) @ both_phases
    return _phase_size_and_energy(output, xp.einsum("rmpb,rmpb->rm", weighted, carrier))


@fused(on_cpu=False, carrier=BOTH, cosine=BOTH)
def _well_dispersed(carrier: Array, cosine: Array) -> Array:
    xp = namespace(carrier)
    return carrier * xp.square(xp.square(xp.square(cosine)))[:, :, None]


@fused(on_cpu=False)
def _phase_size_and_energy(output: Array, energy: Array) -> tuple[Array, Array, Array]:
    """From a filter's `output` in both phases, (record, mode, 2), and its own `energy`."""
    xp, energy = namespace(output), energy + 1e-30
    modulus = xp.hypot(output[..., 0], output[..., 1])
    return xp.arctan2(output[..., 1], output[..., 0]), modulus / energy, modulus * modulus / energy


def _first_step(zeta: Array, data: _Data, band: Band, options: Options) -> _State:
    """The step from the traced curves, with each mode's phase and size from its plain matched filter."""
    xp, tables, modes = band.xp, _tables(band), data.used.shape[1]
    places = places_for(modes)
    values = xp.zeros((len(zeta), places.unknowns), np.float32)
    values[:, places.reported] = data.traced
    chirps = model.chirps_of(values, zeta, tables.frequency, modes, options.component)
    carrier, power = model.carriers(chirps, values, tables.shared, data.colour)

    # Mode 1 chooses between the two attenuations.
    rivals = carrier[:, :1], carrier[:, :1] * xp.exp(MATCHED.other_deficit * chirps.nepers[:, :1, None])
    _, _, explained = _plain_filter(xp.concatenate(rivals, axis=1), chirps.cosine[:, :1], data.spectrum)
    values[:, places.attenuation_deficit] = (explained[:, 1] > explained[:, 0]) * np.float32(MATCHED.other_deficit)
    restored = xp.exp(values[:, places.attenuation_deficit, None, None] * chirps.nepers)
    carrier *= restored[:, :, None]
    scaling = model.scaling_of(power * restored * restored, chirps.nepers, data.used)

    phase, size, _ = _plain_filter(carrier, chirps.cosine, data.spectrum)
    values[:, places.phases] = phase
    values[:, places.sizes] = size * data.used / (scaling.factor + 1e-30)
    rotation = with_quadrature(xp.cos(phase)[..., None], xp.sin(phase)[..., None]).reshape(-1, modes, 2, 2)
    return _step(_Guess(values, zeta, xp.ones_like(zeta)), data, chirps, rotation @ carrier, scaling, band, options)


def _next_step(data: _Data, band: Band, options: Options, state: _State, _: int, rows: Index) -> _State:
    guess = pick_rows(rows, _Guess(state.values, state.zeta, state.variance_inflation))
    data, tables = take_rows(data, rows), _tables(band)
    chirps = model.chirps_of(guess.values, guess.zeta, tables.frequency, data.used.shape[1], options.component)
    carrier, power = model.carriers(chirps, guess.values, tables.shared, data.colour)
    return _step(guess, data, chirps, carrier, model.scaling_of(power, chirps.nepers, data.used), band, options)


@fused()
def _prior(guess: _Guess, modes: int) -> Penalty:
    """The priors, in units of the noise. So the worse the fit, the more they count."""
    values = guess.values
    inflation = guess.variance_inflation[:, None]
    places = places_for(modes)
    fixed = np.full(places.unknowns, 1e-6)  # Just enough to solve for the unknowns of a mode that is not used.
    fixed[DISTANCE] = 1e-14
    fixed[places.shared] = np.power(MATCHED.phase_sds, -2)
    fixed[places.attenuation_deficit] = MATCHED.deficit_sd**-2
    precision = fixed * inflation
    shape_variance = (
        MATCHED.amplitude_sd * values[:, places.sizes]
    ) ** 2 + 25  # The floor keeps a faint mode's shape free.
    precision[:, places.slopes] = precision[:, places.bends] = inflation / shape_variance
    offset = values.copy()
    offset[:, places.reported] = 0
    offset[:, places.phases] = offset[:, places.sizes] = 0
    return Penalty(precision, offset)


def _step(
    guess: _Guess, data: _Data, chirps: Chirps, carrier: Array, scaling: Scaling, band: Band, options: Options
) -> _State:
    """One Gauss–Newton step."""
    columns = model.columns_of(chirps, carrier, scaling, guess.values, _tables(band).shared, data.spectrum)
    gram = 2 * projected_gram(columns, FreeShapes(data.free_rows, data.free_orthonormal)).astype(np.float64)
    prior = _prior(guess, data.used.shape[1])
    solved = band.xp.linalg.solve(*normal_equations(gram, prior, data.used.shape[1]))
    step = _limited_step(guess, solved, prior, data.used, options)
    # |r − J δθ − z δζ|²: what the linear model leaves after the step.
    weights = band.xp.concatenate([step.change, band.xp.full_like(step.change[:, :1], -1)], axis=1)
    residuals = gram[:, -1, -1], variance_of_sum(weights, gram)
    return _after_step(guess, step, residuals, data.energy, data.freedom, data.used.shape[1], options)


@fused()
def _limited_step(guess: _Guess, solved: Array, prior: Penalty, used: Array, options: Options) -> Step:
    """The step, shortened if it would go far."""
    xp, places = namespace(solved), places_for(used.shape[1])
    cutoff = guess.values[:, places.cutoffs]
    step = gauss_newton_step(solved, prior, cutoff, guess.zeta, guess.variance_inflation, used, options)
    relative = xp.abs(step.change[:, places.reported] / guess.values[:, places.reported])
    length = xp.maximum(relative[:, DISTANCE], 5 * relative[:, places.cutoffs].max(axis=1))
    return step._replace(change=shortened(step.change, length[:, None] / MATCHED.largest_step))


@fused()
def _after_step(
    guess: _Guess,
    step: Step,
    residuals: tuple[Array, Array],
    energy: Array,
    freedom: Array,
    modes: int,
    options: Options,
) -> _State:
    """Where the step leads. `residuals` are twice the energies before and after it."""
    xp = namespace(energy)
    places = places_for(modes)
    change = step.change
    before, residual = 0.5 * residuals[0], 0.5 * residuals[1]
    values = guess.values + change[:, : places.unknowns]
    values[:, DISTANCE] = xp.clip(values[:, DISTANCE], *options.distance_bounds)
    values[:, places.attenuation_deficit] = xp.clip(values[:, places.attenuation_deficit], -1, 1)
    inflation = variance_inflation(residual.astype(np.float32), freedom)
    improvement = xp.abs(before - residual)
    moving = improvement > MATCHED.settled_residual * xp.sqrt(energy)
    moving |= (
        change[:, DISTANCE] ** 2 > MATCHED.settled_sds**2 * step.noise_covariance[:, DISTANCE, DISTANCE] * inflation
    )

    covariance = step.noise_covariance * inflation[:, None, None] + step.zeta_covariance
    return _State(
        values=values,
        zeta=guess.zeta + change[:, places.zeta],
        variance_inflation=xp.maximum(inflation, 1),
        covariance=covariance,
        residual=residual.astype(np.float32),
        moving=moving,
    )

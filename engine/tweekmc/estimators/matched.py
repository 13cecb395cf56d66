"""`matched`: a phase-coherent matched filter that trusts only the dispersion law.

The spectrum is fitted as a sum of chirps, exp(−jkρ(s_n − 1)). Each has its own cutoff, its own phase
and its own smooth amplitude. All share the distance, and a smooth unknown phase that stands for the
onset, the source and the receiver. The chirps are fitted together, since at short range they overlap
too much to be filtered one by one. Whatever arrives with the pulse, mode 0 too, is left free.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, phasor, single, smooth_step, take_rows, update_rows
from tweekmc.estimators.conditioning import Band, Conditioned, spline_basis
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import (
    ZETA_SD,
    fit_profile,
    is_poor,
    mode_numbers,
    quadratic_form,
    residual_growth,
    rough_zeta,
    zeta_rows,
)
from tweekmc.estimators.result import MODES, Fit
from tweekmc.estimators.search import Curves, stands_out
from tweekmc.physics import rays
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.ionosphere import cutoff_frequency

MOST_PASSES = 7
SETTLED = 1.0
"""A fit has settled once a step lowers the residual by less than this times the root of the signal's
energy. What the step then leaves undone, being of second order, is below the noise."""

FREQUENCY_RANGE = (1400.0, 10400.0)
PULSE_SPLINES = 7

SHARED_SD = (8.0, 2.0, 2.0, 3.0)
"""Prior SDs in radians of the shared phase's terms: a delay, then those that filters and sources have."""

AMPLITUDE_SD = 1.0
"""Prior SD of the slope and the bend of a mode's amplitude, over its size."""

PRIOR_SHARE = 0.3
"""Those priors are loose on purpose. Only this part of their variance is counted as a likely error."""

LARGEST_STEP = 0.15

# The unknowns. ζ comes last, and is not solved for with the rest: it follows from the heights.
_CUTOFFS = slice(1, 1 + MODES)
_PHASES = slice(_CUTOFFS.stop, _CUTOFFS.stop + MODES)
_SHARED = slice(_PHASES.stop, _PHASES.stop + len(SHARED_SD))
_AMPLITUDES = slice(_SHARED.stop, _SHARED.stop + 3 * MODES)
_UNKNOWNS = _AMPLITUDES.stop


class _Tables(NamedTuple):
    bins: slice
    frequency: Array
    shared: Array  # (term, bin)
    pulse: Array
    prior: Array


class _Chirps(NamedTuple):
    """Each mode over (record, mode, bin): a guess at its amplitude, its phase lag, and the lag's slopes."""

    shape: Array
    cosine: Array
    lag: Array
    by_distance: Array
    by_height: Array
    rise: Array  # ln(f/f_c), which is −dh/dζ


class _Data(NamedTuple):
    spectrum: Array
    colour: Array
    free: Array
    used: Array


class _State(NamedTuple):
    values: Array
    zeta: Array
    covariance: Array
    residual: Array
    moving: Array


class _Step(NamedTuple):
    unknowns: Array
    zeta: Array
    covariance: Array  # of the distance and the cutoffs


@lru_cache(maxsize=16)
def _tables(band: Band) -> _Tables:
    low, high = FREQUENCY_RANGE[0], min(FREQUENCY_RANGE[1], 0.96 * band.top)
    bins = slice(int(low * band.duration), int(high * band.duration))
    frequency = np.arange(bins.start, bins.stop) / band.duration
    x = frequency / high
    shared = np.stack([x, 1700 / frequency, np.log(frequency / 4000), x**3])
    pulse = spline_basis(np.sqrt(frequency), np.linspace(0, 1, PULSE_SPLINES - 2))
    prior = np.full(_UNKNOWNS, 1e-6)
    prior[0], prior[_SHARED] = 1e-14, np.power(SHARED_SD, -2)
    tables = (single(band.xp, table) for table in (frequency, shared, pulse))
    return _Tables(bins, *tables, band.xp.asarray(prior))


def _chirps(distance: Array, cutoff: Array, zeta: Array, frequency: Array, component: str) -> _Chirps:
    xp = namespace(cutoff)
    mode, zeta = mode_numbers(cutoff), zeta[:, None, None]
    rise = xp.log(frequency) - xp.log(cutoff)[..., None]
    inverse_height = 1 / (cutoff_frequency(mode, cutoff)[..., None] - zeta * rise)  # eq. 4
    cosine = xp.minimum(cutoff_frequency(mode[:, None], frequency) * inverse_height, 1)
    sine = xp.sqrt(1 - cosine * cosine + 1e-8)
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    length = wavenumber * distance[:, None, None]
    tilt = cosine * cosine / sine
    excitation = xp.minimum(sine, tilt)  # eq. 6
    loss = excitation * inverse_height * (math.pi / 2 * zeta)  # eq. 5
    exponent, hankel = (0.5, 3 / 8) if component == "magnetic" else (1.5, -1 / 8)
    shape = excitation * xp.sqrt(sine) * xp.exp(-xp.minimum(length * loss, 20)) * (cosine < 1)
    if component == "electric":
        shape *= sine
    by_distance = wavenumber * (sine - 1)
    # Besides the travel, the small turns of S_n and of the Hankel function.
    lag = by_distance * distance[:, None, None] + hankel / (length * sine + 0.3) + exponent * loss / sine
    return _Chirps(shape, cosine, lag, by_distance, length * tilt * inverse_height, rise)


def _free_parts(records: Conditioned, curves: Curves, advance: Array, band: Band, options: Options) -> tuple[Array, Array]:
    """The weight of each bin, and an orthonormal basis of what is left free, as real rows.

    Near a cutoff the record ends before the wave arrives. Those bins are left out, and a pole for each
    mode takes up the skirts of the missing tail. The bins above the last mode's band are left out too.
    """
    xp, tables = band.xp, _tables(band)
    left = xp.maximum(band.duration - records.onset, 1e-3)[:, None]
    last = curves.cutoff / rays.steepness(left, curves.distance[:, None])
    above = (tables.frequency - last[..., None]) * band.duration
    below = (curves.cutoff[..., None] - tables.frequency) * band.duration
    keep = smooth_step(xp.maximum(above, below - 1).min(axis=1) - 0.5)
    ceiling = curves.cutoff[:, options.max_mode - 1, None] * (1 + 1 / options.max_mode)
    keep *= smooth_step((ceiling - tables.frequency) / 200)
    poles = advance[:, None] * (1 / (above * above + 0.1) * (above + 0.3j))
    pulse = tables.pulse * (records.weight[:, tables.bins] / records.weight.max(axis=1, keepdims=True))[:, None]
    free = xp.concatenate([pulse.astype(np.complex64), poles], axis=1) * keep[:, None]
    gram = (free @ free.conj().swapaxes(1, 2)).astype(np.complex128) + 1e-4 * xp.eye(free.shape[1])
    free = xp.linalg.inv(xp.linalg.cholesky(gram)).astype(np.complex64) @ free
    real, imaginary = free.real, free.imag
    return keep, xp.stack([real, imaginary, -imaginary, real], axis=2).reshape(len(free), 2 * free.shape[1], -1)


def _columns(chirps: _Chirps, carrier: Array, state: _State, shared: Array) -> Array:
    """The model's derivatives by the unknowns and ζ, then the model itself: (record, column, part, bin).

    Real and imaginary parts lie apart, since NumPy is slow to multiply complex by real numbers.
    """
    xp = namespace(carrier)
    count, _, _, bins = carrier.shape
    cutoff, terms = state.values[:, _CUTOFFS], state.values[:, _AMPLITUDES].reshape(count, 3, MODES, 1)
    columns = xp.empty((count, _UNKNOWNS + 2, 2, bins), np.float32)
    x = 2 * chirps.cosine - 1.4
    flat, sloped, bent = (columns[:, start : start + MODES] for start in range(_AMPLITUDES.start, _UNKNOWNS, MODES))
    flat[...] = carrier
    xp.multiply(carrier, x[:, :, None], out=sloped)
    xp.multiply(sloped, x[:, :, None], out=bent)
    size = (terms[:, 2] * x + terms[:, 1]) * x + terms[:, 0]
    turned, lifted = columns[:, _PHASES], columns[:, _CUTOFFS]  # The first is −j times each mode.
    xp.multiply(carrier[:, :, 1], size, out=turned[:, :, 0])
    xp.multiply(carrier[:, :, 0], -size, out=turned[:, :, 1])
    per_hertz = -cutoff_frequency(mode_numbers(cutoff), cutoff) / cutoff
    xp.multiply(turned, (chirps.by_height * per_hertz[..., None])[:, :, None], out=lifted)
    total = turned.sum(axis=1)
    columns[:, 0] = (turned * chirps.by_distance[:, :, None]).sum(axis=1)
    xp.multiply(total[:, None], shared[:, None], out=columns[:, _SHARED])
    columns[:, -2] = (turned * (chirps.by_height * -chirps.rise)[:, :, None]).sum(axis=1)
    columns[:, -1, 0], columns[:, -1, 1] = -total[:, 1], total[:, 0]
    return columns


def _step(gram: Array, pull: Array, cutoff: Array, zeta: Array, used: Array, prior: Array, options: Options) -> _Step:
    """A Gauss–Newton step. ζ follows from the heights and moves them in turn, so both are solved together."""
    xp = namespace(gram)
    normal = gram[:, :-2, :-2]
    system = normal * (1 + 1e-6 * xp.eye(_UNKNOWNS)) + xp.eye(_UNKNOWNS) * prior[:, None]
    rows = xp.broadcast_to(xp.eye(_UNKNOWNS, _CUTOFFS.stop), (len(gram), _UNKNOWNS, _CUTOFFS.stop))
    sides = xp.concatenate([rows, gram[:, :-2, -2:]], axis=2)
    sides[..., -1] -= pull
    solved = xp.linalg.solve(system, sides)
    inverse, drift, step = solved[..., :-2].swapaxes(1, 2), -solved[..., -2], solved[..., -1]

    height = cutoff_frequency(mode_numbers(cutoff), cutoff)
    per_hertz = -height / cutoff
    heights = inverse[:, _CUTOFFS, _CUTOFFS] * per_hertz[:, :, None] * per_hertz[:, None]
    _, _, slope = zeta_rows(cutoff, xp.abs(xp.diagonal(heights, axis1=1, axis2=2)), used)
    trust = (used.sum(axis=1) > 1) / (1 + quadratic_form(slope, heights) / ZETA_SD**2)
    row = trust[:, None] * slope * per_hertz
    target = trust * (slope * (height - height[:, :1])).sum(axis=1) + (1 - trust) * options.default_zeta
    gain = 1 / xp.clip(1 - (row * drift[:, _CUTOFFS]).sum(axis=1), 0.3, 3)
    change = gain * (target - zeta + (row * step[:, _CUTOFFS]).sum(axis=1))
    change = xp.clip(zeta + change, *options.zeta_bounds) - zeta

    follow = drift[:, : _CUTOFFS.stop, None] * gain[:, None, None]
    response = inverse[:, : _CUTOFFS.stop] + follow * (row[:, None] @ inverse[:, _CUTOFFS])
    covariance = (response @ normal + PRIOR_SHARE * prior[:, None] * response) @ response.swapaxes(1, 2)
    covariance += follow * follow.swapaxes(1, 2) * (((1 - trust) * ZETA_SD) ** 2)[:, None, None]
    return _Step(*(part.astype(np.float32) for part in (step + drift * change[:, None], change, covariance)))


def _carrier(state: _State, data: _Data, band: Band, options: Options) -> tuple[_Chirps, Array]:
    """The chirps, and each as it would be received with a plain amplitude of unit energy."""
    xp, tables, values = band.xp, _tables(band), state.values
    chirps = _chirps(values[:, 0], values[:, _CUTOFFS], state.zeta, tables.frequency, options.component)
    shape = chirps.shape * data.colour
    shape *= (data.used / xp.sqrt((shape * shape).sum(axis=2) + 1e-30))[..., None]
    lag = chirps.lag + values[:, None, _SHARED] @ tables.shared + values[:, _PHASES, None]
    carrier = xp.empty((len(shape), MODES, 2, shape.shape[2]), np.float32)
    xp.multiply(shape, xp.cos(lag), out=carrier[:, :, 0])
    xp.multiply(shape, xp.sin(-lag), out=carrier[:, :, 1])
    return chirps, carrier


def _begin(state: _State, data: _Data, band: Band, options: Options) -> _State:
    """Each mode's phase and size from its plain matched filter, on the well dispersed part; then a step."""
    xp = band.xp
    chirps, carrier = _carrier(state, data, band, options)
    emphasis = xp.square(xp.square(xp.square(chirps.cosine)))
    weighted = carrier * emphasis[:, :, None]
    real, imaginary = data.spectrum[:, 0], data.spectrum[:, 1]
    sides = xp.stack([real, imaginary, -imaginary, real], axis=1).reshape(len(real), 2, -1)
    output = weighted.reshape(len(real), MODES, -1) @ sides.swapaxes(1, 2)
    state.values[:, _PHASES] = phase = xp.arctan2(output[..., 1], output[..., 0])
    size = xp.hypot(output[..., 0], output[..., 1]) / ((weighted * carrier).sum(axis=(2, 3)) + 1e-20)
    state.values[:, _AMPLITUDES.start : _AMPLITUDES.start + MODES] = size
    cosine, sine = xp.cos(phase), xp.sin(phase)
    turn = xp.stack([cosine, sine, -sine, cosine], axis=2).reshape(-1, MODES, 2, 2)
    return _advance(state, data, chirps, turn @ carrier, band, options)


def _improve(state: _State, data: _Data, band: Band, options: Options, rows: Array) -> _State:
    state, data = take_rows(state, rows), take_rows(data, rows)
    return _advance(state, data, *_carrier(state, data, band, options), band, options)


def _advance(state: _State, data: _Data, chirps: _Chirps, carrier: Array, band: Band, options: Options) -> _State:
    xp, tables, values = band.xp, _tables(band), state.values
    distance, cutoff = values[:, 0], values[:, _CUTOFFS]
    columns = _columns(chirps, carrier, state, tables.shared)
    columns[:, -1] = data.spectrum - columns[:, -1]
    # The free parts are orthonormal, so projecting them out is a subtraction from the Gram matrix.
    flat = columns.reshape(len(columns), _UNKNOWNS + 2, -1)
    taken = flat @ data.free.swapaxes(1, 2)
    gram = xp.empty((len(flat), _UNKNOWNS + 2, _UNKNOWNS + 2), np.float32)
    gram[:, :-1] = flat[:, :-1] @ flat.swapaxes(1, 2)  # In one piece NumPy picks a slower BLAS routine.
    gram[:, -1:] = flat[:, -1:] @ flat.swapaxes(1, 2)
    gram = 2 * (gram - taken @ taken.swapaxes(1, 2)).astype(np.float64)
    prior = tables.prior + xp.zeros(values.shape)
    sizes = AMPLITUDE_SD * values[:, _AMPLITUDES.start : _AMPLITUDES.start + MODES]
    prior[:, _AMPLITUDES.start + MODES :] = xp.tile(1 / (sizes * sizes + 25), (1, 2))
    pull = prior * values
    pull[:, : _SHARED.start] = 0
    step = _step(gram, pull, cutoff, state.zeta, data.used, prior, options)

    moved = xp.maximum(xp.abs(step.unknowns[:, 0] / distance), 5 * xp.abs(step.unknowns[:, _CUTOFFS] / cutoff).max(axis=1))
    damping = 1 / xp.maximum(moved / LARGEST_STEP, 1)
    values = values + step.unknowns * damping[:, None]
    values[:, 0] = xp.clip(values[:, 0], *options.distance_bounds)
    change = xp.concatenate([step.unknowns, step.zeta[:, None], -xp.ones_like(damping)[:, None]], axis=1)
    residual = 0.5 * quadratic_form(change * damping[:, None] ** (xp.arange(_UNKNOWNS + 2) <= _UNKNOWNS), gram)
    energy = (data.spectrum * data.spectrum).sum(axis=(1, 2))
    moving = xp.abs(0.5 * gram[:, -1, -1] - residual) > SETTLED * xp.sqrt(energy)
    return _State(values, state.zeta + step.zeta * damping, step.covariance, residual.astype(np.float32), moving)


def matched(records: Conditioned, curves: Curves, band: Band, options: Options) -> Fit:
    """Fit the dispersion law to every mode that stands out, starting from `curves`."""
    xp, tables = band.xp, _tables(band)
    used = stands_out(curves.snr, options)
    advance = phasor(tables.frequency * (2 * math.pi * records.onset[:, None]))
    keep, free = _free_parts(records, curves, advance, band, options)
    colour = records.weight[:, tables.bins] * keep / xp.sqrt(tables.frequency)
    spectrum = records.spectrum[:, tables.bins] * keep * advance
    data = _Data(xp.stack([spectrum.real, spectrum.imag], axis=1), colour[:, None], free, used)

    values = xp.zeros((len(used), _UNKNOWNS), np.float32)
    values[:, 0], values[:, _CUTOFFS] = curves.distance, curves.cutoff
    state = _begin(_State(values, rough_zeta(curves.cutoff, curves.snr, used, options), None, None, None), data, band, options)
    for _ in range(MOST_PASSES - 1):
        state = update_rows(state, state.moving, partial(_improve, state, data, band, options))

    bins = xp.maximum((keep * keep).sum(axis=1) - free.shape[1] / 2 - 3 * used.sum(axis=1).astype(np.float32), 1)
    level = state.residual / bins
    covariance = state.covariance * residual_growth(level, bins)[:, None, None]
    distance, cutoff, cutoffs = state.values[:, 0], state.values[:, _CUTOFFS], covariance[:, _CUTOFFS, _CUTOFFS]
    poor = is_poor(level, state.residual, spectrum)
    return fit_profile(distance, covariance[:, 0, 0], cutoff, cutoffs, used, poor, options)

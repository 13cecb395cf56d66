"""`matched`: a phase-coherent matched filter that trusts only the dispersion law.

The spectrum is fitted as a sum of chirps, exp(−jkρ(s_n − 1)). Each has its own cutoff, its own phase
and its own smooth amplitude. All share the distance, and a smooth unknown phase that stands for the
onset, the source and the receiver. The chirps are fitted together, since at short range they overlap
too much to be filtered one by one. Whatever arrives with the pulse, mode 0 too, is left free.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, complex_from, namespace, phasor, power, single, smooth_step
from tweekmc.estimators.conditioning import Band, Conditioned, spline_basis
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import (
    fit_profile,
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

PASSES = 3
FREQUENCY_RANGE = (1400.0, 10400.0)
PULSE_SPLINES = 7
AMPLITUDE_TERMS = 3

SHARED_SD = (30.0, 2.0, 2.0, 3.0)
"""Prior SDs in radians of the shared phase's terms: a delay, then those that filters and sources have."""

PRIOR_SHARE = 0.1
"""Those priors are loose on purpose. Only this part of their variance is counted as a likely error."""

ZETA_SD = 1000.0
"""In metres: how far ζ may be from its default where the heights say little."""

POOR_FIT = 2.0
"""The fit is poor when its residual has this many times the power of the noise."""

LARGEST_STEP = 0.15

# The unknowns. ζ comes last, and is not solved for with the rest: it follows from the heights.
_CUTOFFS = slice(1, 1 + MODES)
_PHASES = slice(_CUTOFFS.stop, _CUTOFFS.stop + MODES)
_SHARED = slice(_PHASES.stop, _PHASES.stop + len(SHARED_SD))
_AMPLITUDES = slice(_SHARED.stop, _SHARED.stop + MODES * AMPLITUDE_TERMS)
_UNKNOWNS = _AMPLITUDES.stop


class Matched(NamedTuple):
    """The answer, and the ζ that it assumed."""

    fit: Fit
    zeta: Array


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
    sine = xp.sqrt(1.0000002 - cosine * cosine)
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    length = wavenumber * distance[:, None, None]
    tilt = cosine * cosine / sine
    excitation = xp.minimum(sine, tilt)  # eq. 6
    loss = excitation * inverse_height * (math.pi / 2 * zeta)  # eq. 5
    exponent, hankel = (0.5, 3 / 8) if component == "magnetic" else (1.5, -1 / 8)
    shape = excitation * sine**exponent * xp.exp(-length * loss) * (rise > 0)
    by_distance = wavenumber * (sine - 1)
    # Besides the travel, the small turns of S_n and of the Hankel function.
    lag = by_distance * distance[:, None, None] + hankel / (length * sine + 0.3) + exponent * loss / sine
    return _Chirps(shape, cosine, lag, by_distance, length * tilt * inverse_height, rise)


def _free_parts(records: Conditioned, curves: Curves, band: Band, options: Options) -> tuple[Array, Array]:
    """The weight of each bin, and the columns whose complex sizes are of no interest.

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
    poles = phasor(tables.frequency * (2 * math.pi * records.onset[:, None]))[:, None] / (above - 0.3j)
    pulse = tables.pulse * (records.weight[:, tables.bins] / records.weight.max(axis=1, keepdims=True))[:, None]
    return keep, xp.concatenate([pulse.astype(np.complex64), poles], axis=1) * keep[:, None]


def _columns(chirps: _Chirps, carrier: Array, amplitudes: Array, cutoff: Array, shared: Array) -> Array:
    """The model's derivatives by the unknowns and ζ, (record, column, bin), then the model itself."""
    xp = namespace(cutoff)
    count, _, bins = carrier.shape
    columns = xp.empty((count, _UNKNOWNS + 2, bins), np.complex64)
    x = 2 * chirps.cosine - 1.4
    size = amplitudes[..., :1]
    for term in range(AMPLITUDE_TERMS):
        start = _AMPLITUDES.start + term * MODES
        columns[:, start : start + MODES] = carrier * x**term if term else carrier
        size = size + amplitudes[..., term, None] * x**term if term else size
    turned = carrier * (size * np.complex64(-1j))
    lifted = turned * chirps.by_height
    total = turned.sum(axis=1)
    columns[:, 0] = (turned * chirps.by_distance).sum(axis=1)
    columns[:, _CUTOFFS] = lifted * (-cutoff_frequency(mode_numbers(cutoff), cutoff) / cutoff)[..., None]
    columns[:, _PHASES] = turned
    columns[:, _SHARED] = total[:, None] * shared
    columns[:, -2] = -(lifted * chirps.rise).sum(axis=1)
    columns[:, -1] = total * 1j
    return columns


def _step(gram: Array, pull: Array, cutoff: Array, zeta: Array, used: Array, prior: Array, options: Options) -> _Step:
    """A Gauss–Newton step. ζ follows from the heights and moves them in turn, so both are solved together."""
    xp = namespace(gram)
    normal = gram[:, :-2, :-2]
    inverse = xp.linalg.inv(normal + xp.eye(_UNKNOWNS) * (prior + 1e-6 * xp.diagonal(normal, axis1=1, axis2=2)[:, None]))
    step = (inverse @ (gram[:, :-2, -1] - pull)[..., None])[..., 0]
    drift = -(inverse @ gram[:, :-2, -2:-1])[..., 0]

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
    covariance = (response @ normal + PRIOR_SHARE * prior * response) @ response.swapaxes(1, 2)
    covariance += follow * follow.swapaxes(1, 2) * (((1 - trust) * ZETA_SD) ** 2)[:, None, None]
    return _Step(*(part.astype(np.float32) for part in (step + drift * change[:, None], change, covariance)))


def matched(records: Conditioned, curves: Curves, band: Band, options: Options) -> Matched:
    """Fit the dispersion law to every mode that stands out, starting from `curves`."""
    xp, tables = band.xp, _tables(band)
    used = stands_out(curves.snr, options)
    keep, free = _free_parts(records, curves, band, options)
    dual = free.conj().swapaxes(1, 2)
    dual = dual @ xp.linalg.inv(free @ dual + 1e-4 * xp.eye(free.shape[1], dtype=np.float32))
    data = records.spectrum[:, tables.bins] * keep * phasor(tables.frequency * (2 * math.pi * records.onset[:, None]))
    colour = (records.weight[:, tables.bins] * keep / xp.sqrt(tables.frequency))[:, None] * used[..., None]

    zeta = rough_zeta(curves.cutoff, curves.snr, used, options)
    values = xp.zeros((len(zeta), _UNKNOWNS), np.float32)
    values[:, 0], values[:, _CUTOFFS] = curves.distance, curves.cutoff
    for index in range(PASSES):
        distance, cutoff = values[:, 0], values[:, _CUTOFFS]
        chirps = _chirps(distance, cutoff, zeta, tables.frequency, options.component)
        shape = chirps.shape * colour
        shape *= 1 / xp.sqrt((shape * shape).sum(axis=2, keepdims=True) + 1e-30)
        lag = chirps.lag + values[:, None, _SHARED] @ tables.shared + values[:, _PHASES, None]
        carrier = complex_from(shape * xp.cos(lag), -shape * xp.sin(lag))
        if index == 0:  # The plain matched filter, on the well dispersed part, gives each mode's start.
            weighted = carrier * chirps.cosine**8
            output = (weighted.conj() * data[:, None]).sum(axis=2)
            values[:, _PHASES] = -xp.arctan2(output.imag, output.real)
            size = xp.abs(output) / ((shape * shape * chirps.cosine**8).sum(axis=2) + 1e-20)
            values[:, _AMPLITUDES.start : _AMPLITUDES.start + MODES] = size
            carrier *= phasor(-values[:, _PHASES, None])
        amplitudes = values[:, _AMPLITUDES].reshape(-1, AMPLITUDE_TERMS, MODES).swapaxes(1, 2)
        columns = _columns(chirps, carrier, amplitudes, cutoff, tables.shared)
        columns[:, -1] = data - columns[:, -1]
        columns -= (columns @ dual) @ free
        flat = columns.view(np.float32)
        gram = 2 * (flat @ flat.swapaxes(1, 2)).astype(np.float64)
        pull = xp.zeros(values.shape)
        pull[:, _SHARED] = tables.prior[_SHARED] * values[:, _SHARED]
        step = _step(gram, pull, cutoff, zeta, used, tables.prior, options)
        moved = xp.abs(step.unknowns[:, _CUTOFFS] / cutoff).max(axis=1) * 5
        damping = 1 / xp.maximum(xp.maximum(xp.abs(step.unknowns[:, 0] / distance), moved) / LARGEST_STEP, 1)
        values, zeta = values + step.unknowns * damping[:, None], zeta + step.zeta * damping
        values[:, 0] = xp.clip(values[:, 0], *options.distance_bounds)

    taken = xp.concatenate([step.unknowns, step.zeta[:, None], -xp.ones_like(zeta)[:, None]], axis=1)
    bins = power(keep).sum(axis=1) - free.shape[1] - 3 * used.sum(axis=1).astype(np.float32)
    level = (0.5 * quadratic_form(taken, gram)).astype(np.float32) / xp.maximum(bins, 1)
    covariance = step.covariance * residual_growth(level, bins)[:, None, None]
    cutoffs = covariance[:, _CUTOFFS, _CUTOFFS]
    fit = fit_profile(values[:, 0], covariance[:, 0, 0], values[:, _CUTOFFS], cutoffs, used, level > POOR_FIT, options)
    return Matched(fit, zeta)

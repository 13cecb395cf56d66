"""The waveform of a guide from the station's table, and its derivatives.

With ν, κ, V, a and B as in `physics.full_wave.tracks`, and R = πρ/H, the sum over modes is

    F(ν) = Σ (B/w) sqrt(κ) (κ − 3j/8R) exp(−j(κ − ν)R)        w = sqrt(ν² − V), κ = w − a/2

That is the sum of `physics.full_wave.field`, with two terms of the Hankel function's asymptotic series and without
the factors that the gain takes up. For the electric field the bracket is (κ + j/8R) κ/ν.

A loop at the angle α to the path sees the field along it too, in proportion to tan α:

    B = B_across + p B_even + q B_odd        p = tan α, q = p cos(azimuth)

p and q are fitted as two unknowns. B is linear in them, and no start has to choose between north and south.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import (
    Array,
    Namespace,
    inverse_root,
    namespace,
    phasor,
    single,
    smooth_step,
    travelling,
)
from tweekmc.estimators.full_wave.station import DEPTH, FIRST, INTERVALS, SPACING, TRACKS, Table
from tweekmc.physics.constants import KILOMETRE, LIGHT_SPEED

REACH, HEIGHT, ZETA, EAST, DIP, LEAK, GROUND, EVEN, ODD = UNKNOWNS = range(9)
GUIDE = slice(HEIGHT, EVEN)
"""The unknowns: ln R, those of `station.GUIDE_UNKNOWNS`, p and q."""

DAMPING = 4.0
"""The spectrum is taken below the real axis, so that the tail falls by this many nepers more in one period."""

DEEPEST_DECAY = 30.0
"""In nepers. More would only bring slow, denormal numbers."""

EIGHTH_TURN = cmath.exp(0.25j * math.pi)

SKIRT = 250.0
"""In hertz. The spectrum fades out over this width on each side of the bins that are fitted."""


class Trial(NamedTuple):
    """One tweek for each row."""

    values: Array  # (row, unknown)
    node: Array  # (row,): the node of the table that the guide is stepped from
    onset: Array  # (row,) s


class Grid(NamedTuple):
    """The frequencies ν of the sum: several, evenly spaced, in each interval of the table."""

    scaled: Array  # (interval, within, 1)
    share: Array  # (within, 1): how far each lies along its interval


@lru_cache(maxsize=16)
def grid_of(xp: Namespace, within: int) -> Grid:
    """The grid whose period is `within`/`SPACING` cycles of mode 1's cutoff."""
    depth = DAMPING * SPACING / (2 * math.pi * within)
    share = (np.arange(within) / within - 1j * (depth - DEPTH) / SPACING)[:, None]
    table = SPACING * (FIRST + np.arange(INTERVALS)) - 1j * DEPTH
    return Grid(single(xp, table[:, None, None] + SPACING * share), single(xp, share))


def cutoff_of(log_height: Array) -> Array:
    """Mode 1's cutoff in hertz."""
    return LIGHT_SPEED / (2 * KILOMETRE) * namespace(log_height).exp(-log_height)


def taylor_weights(table: Table, trial: Trial) -> Array:
    """The factors, (row, term), on a node's value and its derivatives."""
    xp = namespace(trial.values)
    return xp.concatenate(
        [xp.ones_like(trial.values[:, :1]), trial.values[:, GUIDE] - table.centre[trial.node]], axis=1
    )


def _combined(weights: Array, columns: Array) -> Array:
    """Σ weights × columns, for real (row, new, old) and complex (row, old, …)."""
    flat = columns.reshape(*columns.shape[:2], -1).view(np.float32)
    return (weights @ flat).view(np.complex64).reshape(*weights.shape[:2], *columns.shape[2:])


def between(values: Array, grid: Grid) -> Array:
    """(row, ν, track) interpolated to (row, interval, within, track)."""
    return (values[:, 1:] - values[:, :-1])[:, :, None] * grid.share + values[:, :-1, None]


def _damped(values: Array) -> Array:
    """`values`, kept below the real axis. A long step from a node could otherwise make a wave grow."""
    values.imag = namespace(values).minimum(values.imag, -1e-4)
    return values


def unit_terms(vertical: Array, offset: Array, reach: Array, grid: Grid, electric: bool) -> tuple[Array, Array, Array]:
    """The terms of F for B = 1, their κ − ν and their 1/w, each (row, interval, within, track).

    `vertical` is (row, ν, track), `offset` (row, track) and `reach` R, (row, 1, 1, 1).
    """
    xp = namespace(vertical)
    square = _damped(grid.scaled**2 - between(vertical, grid))
    inverse = inverse_root(square * 1j) * EIGHTH_TURN  # The branch on which waves decay.
    wavenumber = _damped(inverse * square - 0.5 * offset[:, None, None])
    lag = wavenumber - grid.scaled
    phase = lag * reach
    phase.imag = xp.maximum(phase.imag, -DEEPEST_DECAY)
    bracket = (wavenumber + 0.125j / reach) * wavenumber / grid.scaled if electric else wavenumber - 0.375j / reach
    return inverse_root(wavenumber * 1j) * wavenumber * inverse * bracket * travelling(phase), lag, inverse


def mode_sum(table: Table, trial: Trial, grid: Grid, electric: bool) -> Array:
    """F and then its derivatives by the unknowns, (row, 1 + unknown, ν). That by ln H is at a fixed ν."""
    xp, count = namespace(trial.values), len(trial.values)
    reach, weights = xp.exp(trial.values[:, REACH, None, None, None]), taylor_weights(table, trial)[:, None]
    antenna = xp.concatenate([xp.ones_like(weights[..., :1]), trial.values[:, None, EVEN:]], axis=2)
    vertical, offset, parts = table.vertical[trial.node], table.offset[trial.node], table.strength[trial.node]
    strength = _combined(antenna, parts)[:, 0]  # (row, term, ν, track)
    here = [_combined(weights, one)[:, 0] for one in (vertical, offset, strength)]

    unit, lag, inverse = unit_terms(here[0], here[1], reach, grid, electric)
    terms = between(here[2], grid) * unit
    # A change acts through B, and through dκ = −(dV/w + da)/2 in the exponent.
    turning = terms * (0.5j * reach)
    by_loop = [_combined(weights, parts[:, at]) for at in (1, 2)]
    slopes = _summed(xp.concatenate([strength[:, 1:], *by_loop], axis=1), unit, grid)
    slopes[:, : GUIDE.stop - GUIDE.start] += _summed(vertical[:, 1:], turning * inverse, grid)
    slopes[:, : GUIDE.stop - GUIDE.start] += offset[:, 1:] @ turning.reshape(count, -1, TRACKS).swapaxes(1, 2)
    each = xp.ones(TRACKS, np.complex64)
    field, by_reach = (one.reshape(count, 1, -1, TRACKS) @ each for one in (terms, lag * turning))
    return xp.concatenate([field, -2 * by_reach, slopes], axis=1)


def _summed(slopes: Array, factor: Array, grid: Grid) -> Array:
    """Σ over tracks, (row, slope, ν), of `slopes` (row, slope, ν, track), interpolated, times `factor`."""
    by_anchor = slopes.transpose(0, 2, 3, 1)
    lower, upper = factor @ by_anchor[:, :-1], factor @ by_anchor[:, 1:]
    return ((upper - lower) * grid.share + lower).reshape(len(slopes), -1, slopes.shape[1]).swapaxes(1, 2)


class Window(NamedTuple):
    """The bins of a record that are fitted, and the grid that serves them."""

    duration: float  # s
    bins: slice
    grid: Grid


def on_record_bins(field: Array, trial: Trial, window: Window) -> Array:
    """The Fourier coefficients, (row, 1 + unknown, bin), of the waveforms of `field` within the record.

    The waveform is Σ_k F(ν_k) exp(j2π ν_k f_1 (t − t_0)). Each row has its own f_1, so the sum is taken by
    Bluestein's chirp transform. A greater H also slows the waveform: dx/d ln H = −(t − t_0) dx/dt.
    """
    xp = namespace(field)
    skirt = math.ceil(SKIRT * window.duration)
    lowest, size = window.bins.start - skirt, window.bins.stop - window.bins.start + 2 * skirt
    whole, count = next_fast_len(size), field.shape[2]
    lead = math.ceil(whole / skirt)  # The skirts ring for this many samples before the record begins.
    samples, interval = whole + lead, window.duration / whole
    start = trial.onset[:, None] + lead * interval
    scaled, cutoff = window.grid.scaled.ravel(), cutoff_of(trial.values[:, HEIGHT, None])
    frequency = scaled * cutoff
    place = frequency.real * window.duration - lowest
    taper = smooth_step(xp.minimum(place, size - place) / skirt)

    # Phases reach thousands of radians, which needs double precision.
    first, step = SPACING * FIRST * cutoff.astype(float), SPACING * INTERVALS / count * cutoff.astype(float)
    index = xp.arange(count + samples, dtype=float)
    chirp = _turns(0.5 * step * interval * index[: max(count, samples)] ** 2)
    delay = index[:samples] * interval - start
    before = _turns(-step * index[:count] * start) * chirp[:, :count] * taper
    after = _turns(first * delay - lowest * (index[:samples] - lead) / whole) * chirp[:, :samples]
    delay = delay.astype(np.float32)
    after *= xp.exp(-2 * math.pi * frequency[:, :1].imag * delay)

    points = next_fast_len(count + samples)
    kernel = xp.zeros((len(field), points), np.complex64)
    kernel[:, :samples], kernel[:, points - count + 1 :] = (
        chirp[:, :samples].conj(),
        chirp[:, count - 1 : 0 : -1].conj(),
    )
    columns = xp.concatenate([field, (frequency * (2j * math.pi))[:, None] * field[:, :1]], axis=1) * before[:, None]
    waves = fourier.ifft(fourier.fft(columns, points) * fourier.fft(kernel)[:, None])[..., :samples] * after[:, None]
    waves[:, 1 + HEIGHT] -= waves[:, -1] * delay
    waves[..., -lead:] += waves[..., :lead]
    return fourier.fft(waves[:, :-1, lead:])[..., skirt : size - skirt]


def _turns(turns: Array) -> Array:
    """exp(j2π turns), in single precision."""
    return phasor((2 * math.pi * (turns - namespace(turns).rint(turns))).astype(np.float32))

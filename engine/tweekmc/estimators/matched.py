"""`matched`: a phase-coherent matched filter that trusts only the dispersion law.

The spectrum is fitted as a sum of chirps. Each has its own cutoff, its own phase and its own smooth
amplitude. All share the distance, and a smooth unknown phase that stands for the onset, the source
and the receiver. The chirps are fitted together, since at short range they overlap too much to be
filtered one by one.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, phasor, single, take_rows, update_rows
from tweekmc.estimators import chirps as model
from tweekmc.estimators.chirps import CUTOFFS, DISTANCE, REPORTED, UNKNOWNS
from tweekmc.estimators.conditioning import Band, Conditioned, spline_basis
from tweekmc.estimators.options import Options
from tweekmc.estimators.profile import (
    ZETA_SD,
    fit_profile,
    mode_numbers,
    quadratic_form,
    rough_zeta,
    zeta_rows,
)
from tweekmc.estimators.residual import is_poor, residual_growth
from tweekmc.estimators.result import MODES, Fit
from tweekmc.estimators.search import Curves, stands_out
from tweekmc.estimators.unmodelled import Free, projected_gram, unmodelled, with_quadrature
from tweekmc.physics.ionosphere import cutoff_frequency

FREQUENCY_RANGE = (1400.0, 9800.0)
NARROWEST_MODE = 300.0
"""A mode with fewer hertz than this in that range is not fitted."""

PULSE_SPLINES = 7
MOST_PASSES = 7
LARGEST_STEP = 0.15

SETTLED, SETTLED_SDS = 1.7, 1.0
"""A fit has settled once a step lowers the residual by less than this times the root of the signal's
energy. What the step then leaves undone, being of second order, is below the noise. The step must
also move the distance by fewer SDs than this."""

SHARED_SD, AMPLITUDE_SD, RELIEF_SD = (4.0, 1.0, 1.0, 2.0), 1.5, 0.5
"""Prior SDs: of the shared phase's terms in radians, of an amplitude's slope and bend over its size,
and of the relief. They matter only where the record itself says little."""

PRIOR_SHARE = 0.25
"""The shared phase's priors are loose on purpose. This part of their variance is counted as likely error."""

ANCHOR_GROWTH, ANCHOR_SD = 4.0, (0.03, *[0.005] * MODES)
"""A fit whose variances have grown more than this can wander. It is then held to the tracked curves,
which need no amplitudes, with SDs of these parts of the distance and the cutoffs."""

OTHER_RELIEF = 0.7
"""Real tweeks are often far less attenuated than eq. 5 says, so the fit may start from here instead."""


class _Tables(NamedTuple):
    bins: slice
    frequency: Array
    shared: Array
    pulse: Array
    anchor_sd: Array
    prior: Array


class _Data(NamedTuple):
    spectrum: Array  # (record, part, bin)
    colour: Array
    free_rows: Array
    whitening: Array
    used: Array
    freedom: Array
    anchor: Array  # The tracked distance and cutoffs.


class _State(NamedTuple):
    values: Array
    zeta: Array
    growth: Array  # How much more than the noise the residual is worth.
    covariance: Array  # of the distance and the cutoffs
    residual: Array
    moving: Array


@lru_cache(maxsize=16)
def _tables(band: Band) -> _Tables:
    low, high = FREQUENCY_RANGE[0], min(FREQUENCY_RANGE[1], 0.96 * band.top)
    bins = slice(int(low * band.duration), int(high * band.duration))
    frequency = np.arange(bins.start, bins.stop) / band.duration
    pulse = spline_basis(np.sqrt(frequency), np.linspace(0, 1, PULSE_SPLINES - 2))
    prior = np.full(UNKNOWNS, 1e-6)
    prior[DISTANCE], prior[model.SHARED], prior[model.RELIEF] = 1e-14, np.power(SHARED_SD, -2), RELIEF_SD**-2
    tables = (single(band.xp, table) for table in (frequency, model.shared_terms(frequency), pulse, ANCHOR_SD))
    return _Tables._make([bins, *tables, band.xp.asarray(prior)])


def matched(records: Conditioned, curves: Curves, band: Band, options: Options) -> Fit:
    """Fit the dispersion law to every mode that stands out, starting from `curves`."""
    data = _prepare(records, curves, band, options)
    state = _begin(curves, data, band, options)
    for _ in range(MOST_PASSES - 1):
        state = update_rows(state, state.moving, partial(_improve, state, data, band, options))
    poor = is_poor(state.residual, data.freedom, (data.spectrum**2).sum(axis=(1, 2)))
    variance, cutoffs = state.covariance[:, DISTANCE, DISTANCE], state.covariance[:, CUTOFFS, CUTOFFS]
    return fit_profile(state.values[:, DISTANCE], variance, state.values[:, CUTOFFS], cutoffs, data.used, poor, options)


def _prepare(records: Conditioned, curves: Curves, band: Band, options: Options) -> _Data:
    xp, tables = band.xp, _tables(band)
    colour = records.weight[:, None, tables.bins] / records.weight.max(axis=1)[:, None, None]
    keep, free = unmodelled(curves, tables.frequency, band.duration, tables.pulse * colour, options.max_mode)
    spectrum = phasor(tables.frequency * (2 * math.pi * curves.onset[:, None])) * records.spectrum[:, tables.bins]
    used = stands_out(curves.snr, options) & (curves.cutoff < tables.frequency[-1] - NARROWEST_MODE)
    spent = PULSE_SPLINES + MODES + 3 * used.sum(axis=1).astype(np.float32)
    return _Data(
        xp.stack([spectrum.real, spectrum.imag], axis=1) * keep[:, None],
        colour * (keep / xp.sqrt(tables.frequency))[:, None],
        *free,
        used,
        freedom=xp.maximum((keep * keep).sum(axis=1) - spent, 1),
        anchor=xp.concatenate([curves.distance[:, None], curves.cutoff], axis=1),
    )


def _plain_filter(carrier: Array, cosine: Array, spectrum: Array) -> tuple[Array, Array, Array]:
    """Each carrier's phase, size and share of the power, from its well dispersed part alone."""
    xp = namespace(carrier)
    weighted = carrier * xp.square(xp.square(xp.square(cosine)))[:, :, None]
    sides = with_quadrature(spectrum[:, :1], spectrum[:, 1:]).swapaxes(1, 2)
    output = weighted.reshape(*carrier.shape[:2], -1) @ sides
    length, energy = (
        xp.hypot(output[..., 0], output[..., 1]),
        xp.einsum("rmpb,rmpb->rm", weighted, carrier) + 1e-20,
    )
    return xp.arctan2(output[..., 1], output[..., 0]), length / energy, length * length / energy


def _begin(curves: Curves, data: _Data, band: Band, options: Options) -> _State:
    """The first step, from each mode's plain matched filter."""
    xp, tables = band.xp, _tables(band)
    values = xp.zeros((len(data.used), UNKNOWNS), np.float32)
    values[:, REPORTED] = data.anchor
    zeta = rough_zeta(curves.cutoff, curves.snr, data.used, options)
    chirps = model.chirps_of(values, zeta, tables.frequency, options.component)
    carrier = model.carriers(chirps, values, tables.shared, data.colour, data.used)

    first = carrier[:, :1], carrier[:, :1] * xp.exp(OTHER_RELIEF * chirps.nepers[:, :1, None])
    shares = _plain_filter(xp.concatenate(first, axis=1), chirps.cosine[:, :1], data.spectrum)[2]
    values[:, model.RELIEF] = (shares[:, 1] > shares[:, 0]) * np.float32(OTHER_RELIEF)
    carrier *= xp.exp(values[:, model.RELIEF, None, None] * chirps.nepers)[:, :, None]
    carrier /= xp.sqrt(xp.einsum("rmpb,rmpb->rm", carrier, carrier) + 1e-30)[..., None, None]

    phase, values[:, model.SIZES], _ = _plain_filter(carrier, chirps.cosine, data.spectrum)
    values[:, model.PHASES] = phase
    turn = with_quadrature(xp.cos(phase)[..., None], xp.sin(phase)[..., None]).reshape(-1, MODES, 2, 2)
    start = _State(values, zeta, xp.ones_like(zeta), None, None, None)
    return _advance(start, data, chirps, turn @ carrier, band, options)


def _improve(state: _State, data: _Data, band: Band, options: Options, rows: Array) -> _State:
    state, data, tables = take_rows(state, rows), take_rows(data, rows), _tables(band)
    chirps = model.chirps_of(state.values, state.zeta, tables.frequency, options.component)
    carrier = model.carriers(chirps, state.values, tables.shared, data.colour, data.used)
    return _advance(state, data, chirps, carrier, band, options)


def _priors(state: _State, data: _Data, tables: _Tables) -> tuple[Array, Array]:
    """Each unknown's prior precision and the pull that it exerts. The worse the fit, the more they count."""
    values, growth = state.values, state.growth[:, None]
    prior = tables.prior * growth
    prior[:, model.SLOPES] = prior[:, model.BENDS] = growth / ((AMPLITUDE_SD * values[:, model.SIZES]) ** 2 + 25)
    prior[:, REPORTED] += namespace(values).maximum(growth - ANCHOR_GROWTH, 0) / (tables.anchor_sd * data.anchor) ** 2
    offset = values.copy()
    offset[:, REPORTED] -= data.anchor
    offset[:, model.PHASES] = offset[:, model.SIZES] = 0
    return prior, prior * offset


def _advance(state: _State, data: _Data, chirps: model.Chirps, carrier: Array, band: Band, options: Options) -> _State:
    """One Gauss–Newton step, shortened if it would go far."""
    xp, tables, values = band.xp, _tables(band), state.values
    columns = model.columns_of(chirps, carrier, values, tables.shared)
    columns[:, -1] = data.spectrum - columns[:, -1]
    gram = 2 * projected_gram(columns, Free(data.free_rows, data.whitening)).astype(np.float64)
    step, covariance, guess = _step(gram, *_priors(state, data, tables), state, data.used, options)

    reach = xp.abs(step[:, REPORTED] / values[:, REPORTED])
    step /= xp.maximum(xp.maximum(reach[:, DISTANCE], 5 * reach[:, CUTOFFS].max(axis=1)) / LARGEST_STEP, 1)[:, None]
    values = values + step[:, :-1]
    values[:, DISTANCE] = xp.clip(values[:, DISTANCE], *options.distance_bounds)
    values[:, model.RELIEF] = xp.clip(values[:, model.RELIEF], -1, 1)
    residual = 0.5 * quadratic_form(xp.concatenate([step, -xp.ones_like(step[:, :1])], axis=1), gram)
    growth = residual_growth(residual.astype(np.float32), data.freedom)
    moving = xp.abs(0.5 * gram[:, -1, -1] - residual) > SETTLED * xp.sqrt((data.spectrum**2).sum(axis=(1, 2)))
    moving |= step[:, DISTANCE] ** 2 > SETTLED_SDS**2 * covariance[:, DISTANCE, DISTANCE] * growth
    moving |= xp.abs(xp.log(growth / state.growth + 1e-6)) > 1
    # The anchor comes from the same record, so it steadies the fit without making it surer.
    held = xp.maximum(1 - ANCHOR_GROWTH / state.growth, 0)[:, None] * (tables.anchor_sd * data.anchor) ** 2
    covariance = covariance * growth[:, None, None] + guess + held[:, None] * xp.eye(REPORTED.stop, dtype=np.float32)
    return _State(
        values,
        state.zeta + step[:, -1],
        xp.maximum(growth, 1),
        covariance,
        residual.astype(np.float32),
        moving,
    )


def _step(
    gram: Array, prior: Array, pull: Array, state: _State, used: Array, options: Options
) -> tuple[Array, Array, Array]:
    """The step in the unknowns and ζ, and what noise and a guessed ζ add to the reported ones' covariance.

    ζ follows from the heights and moves them in turn, so the two are solved together.
    """
    xp, cutoff, reported = namespace(gram), state.values[:, CUTOFFS], CUTOFFS.stop
    sides = xp.zeros((len(gram), UNKNOWNS, reported + 2))
    sides[:, :reported, :reported] = xp.eye(reported)
    sides[..., -2:] = gram[:, :-2, -2:]
    sides[..., -1] -= pull
    system = gram[:, :-2, :-2] * (1 + 1e-6 * xp.eye(UNKNOWNS)) + xp.eye(UNKNOWNS) * prior[:, None]
    solved = xp.linalg.solve(system, sides)
    drift, step = -solved[..., -2], solved[..., -1]
    loose = solved[:, model.SHARED, :-2]
    inverse = solved[:, :reported, :-2] - (1 - PRIOR_SHARE) * loose.swapaxes(1, 2) @ (
        prior[:, model.SHARED, None] * loose
    )

    height = cutoff_frequency(mode_numbers(cutoff), cutoff)
    per_hertz = -height / cutoff
    heights = inverse[:, CUTOFFS, CUTOFFS] * per_hertz[:, :, None] * (per_hertz * state.growth[:, None])[:, None]
    _, _, slope = zeta_rows(cutoff, xp.abs(xp.diagonal(heights, axis1=1, axis2=2)), used)
    trust = (used.sum(axis=1) > 1) / (1 + quadratic_form(slope, heights) / ZETA_SD**2)
    row = trust[:, None] * slope * per_hertz
    target = trust * (slope * (height - height[:, :1])).sum(axis=1) + (1 - trust) * options.default_zeta
    gain = 1 / xp.clip(1 - (row * drift[:, CUTOFFS]).sum(axis=1), 0.3, 3)
    zeta = xp.clip(
        state.zeta + gain * (target - state.zeta + (row * step[:, CUTOFFS]).sum(axis=1)), *options.zeta_bounds
    )
    change = (zeta - state.zeta)[:, None]

    follow = drift[:, :reported, None] * gain[:, None, None]
    response = xp.eye(reported) + follow * xp.concatenate([xp.zeros_like(change), row], axis=1)[:, None]
    guess = follow * follow.swapaxes(1, 2) * (((1 - trust) * ZETA_SD) ** 2)[:, None, None]
    step = xp.concatenate([step + drift * change, change], axis=1)
    return (
        step.astype(np.float32),
        (response @ inverse @ response.swapaxes(1, 2)).astype(np.float32),
        guess.astype(np.float32),
    )

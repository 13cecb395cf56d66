"""The model of `matched`, and its derivatives.

Real and imaginary parts lie apart, on an axis called `part`, since NumPy is slow to multiply complex
by real numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.estimators.result import MODES
from tweekmc.estimators.steps.profile import mode_heights, mode_numbers
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.paper.ionosphere import cutoff_frequency

SHARED_TERMS = 4

# Where each unknown lies in a row of `values`, and among the columns of derivatives.
DISTANCE = 0  # ρ, m
CUTOFFS = slice(1, 1 + MODES)  # f_cn, Hz
REPORTED = slice(CUTOFFS.stop)
PHASES = slice(CUTOFFS.stop, CUTOFFS.stop + MODES)  # φ_n, rad
SIZES = slice(PHASES.stop, PHASES.stop + MODES)  # a_n = size + slope x + bend x², with x = 2c_n − 1.4
SLOPES = slice(SIZES.stop, SIZES.stop + MODES)
BENDS = slice(SLOPES.stop, SLOPES.stop + MODES)
SHARED = slice(BENDS.stop, BENDS.stop + SHARED_TERMS)  # The terms of Φ, rad
ATTENUATION_DEFICIT = SHARED.stop  # 0 for the attenuation of eq. 5, and 1 for none.
UNKNOWNS = ATTENUATION_DEFICIT + 1

# Two more columns follow those of the unknowns.
ZETA = UNKNOWNS
RESIDUAL = UNKNOWNS + 1

MOST_NEPERS = 20
"""A mode's attenuation is capped here. Without the cap, taking it out again would overflow."""


class Chirps(NamedTuple):
    """The dispersion law. Every array is (record, mode, bin)."""

    amplitude: Array  # A_n
    lag: Array  # ψ_n, rad
    cosine: Array  # c_n
    nepers: Array  # The attenuation of eq. 5.
    lag_by_distance: Array  # rad/m
    lag_by_height: Array  # rad/m
    log_frequency: Array  # ln(f/f_cn), which is −dh_n/dζ


def shared_terms(frequency: Array) -> Array:
    """The terms of Φ on the host, (term, bin): a delay, then the shapes that filters and sources have."""
    x = frequency / frequency[-1]
    return np.stack([x, 1700 / frequency, np.log(frequency / 4000), x**3])


def chirps_of(values: Array, zeta: Array, frequency: Array, component: str) -> Chirps:
    """The dispersion law for `values` (record, unknown) and ζ (record,) in metres, at frequencies in hertz."""
    xp = namespace(values)
    distance, cutoff, zeta = values[:, DISTANCE, None, None], values[:, CUTOFFS], zeta[:, None, None]
    log_frequency = xp.log(frequency) - xp.log(cutoff)[..., None]
    inverse_height = 1 / (mode_heights(cutoff)[..., None] - zeta * log_frequency)  # eq. 4
    cosine = xp.minimum(cutoff_frequency(mode_numbers(cutoff)[:, None], frequency) * inverse_height, 1)
    cosine_squared = cosine * cosine
    sine = xp.sqrt(1 - cosine_squared + 1e-8)
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    electrical_length = wavenumber * distance
    sine_by_log_height = cosine_squared / sine
    excitation = xp.minimum(sine, sine_by_log_height) * (cosine < 1)  # δ_n/2 of eq. 6
    loss = excitation * inverse_height * (math.pi / 2 * zeta)  # −Im S_n of eq. 5
    nepers = xp.minimum(electrical_length * loss, MOST_NEPERS)
    amplitude = excitation * xp.sqrt(sine) * xp.exp(nepers * (values[:, ATTENUATION_DEFICIT, None, None] - 1))
    if component == "electric":
        amplitude *= sine
    lag_by_distance = wavenumber * (sine - 1)
    # Besides the travel, the small turns of the Hankel function and of the power of S_n before it.
    hankel, exponent = (3 / 8, 0.5) if component == "magnetic" else (-1 / 8, 1.5)
    return Chirps(
        amplitude=amplitude,
        lag=lag_by_distance * distance + hankel / (electrical_length * sine + 0.3) + exponent * loss / sine,
        cosine=cosine,
        nepers=nepers,
        lag_by_distance=lag_by_distance,
        lag_by_height=electrical_length * sine_by_log_height * inverse_height,
        log_frequency=log_frequency,
    )


def carriers(chirps: Chirps, values: Array, shared: Array, colour: Array, used: Array) -> Array:
    """Each `used` mode's term with a_n = 1, scaled to unit energy: (record, mode, part, bin).

    `shared` holds the terms of Φ, and `colour`, (record, 1, bin), is W f^(−1/2).
    """
    xp = namespace(values)
    amplitude = chirps.amplitude * colour
    amplitude *= (used / xp.sqrt((amplitude * amplitude).sum(axis=2) + 1e-30))[..., None]
    phase = -(values[:, None, SHARED] @ shared + values[:, PHASES, None]) - chirps.lag
    carrier = xp.empty((len(amplitude), MODES, 2, amplitude.shape[2]), np.float32)
    xp.multiply(amplitude, xp.cos(phase), out=carrier[:, :, 0])
    xp.multiply(amplitude, xp.sin(phase), out=carrier[:, :, 1])
    return carrier


def columns_of(chirps: Chirps, carrier: Array, values: Array, shared: Array, spectrum: Array) -> Array:
    """The model's derivatives by the unknowns and by ζ, and the residual: (record, column, part, bin).

    Whatever turns a mode's phase by δ changes its term by −jδ times that term. Changes of A_n with ρ, f_cn
    and ζ are left to a_n. `spectrum` is X, (record, part, bin).
    """
    xp = namespace(carrier)
    columns = xp.empty((len(carrier), RESIDUAL + 1, *carrier.shape[2:]), np.float32)
    x = 2 * chirps.cosine - 1.4
    columns[:, SIZES] = carrier
    xp.multiply(carrier, x[:, :, None], out=columns[:, SLOPES])
    xp.multiply(columns[:, SLOPES], x[:, :, None], out=columns[:, BENDS])
    correction = (values[:, BENDS, None] * x + values[:, SLOPES, None]) * x + values[:, SIZES, None]  # a_n

    turned = columns[:, PHASES]  # −j times each mode's term
    xp.multiply(carrier[:, :, 1], correction, out=turned[:, :, 0])
    xp.multiply(carrier[:, :, 0], -correction, out=turned[:, :, 1])
    height_by_cutoff = -mode_heights(values[:, CUTOFFS]) / values[:, CUTOFFS]
    xp.multiply(turned, (chirps.lag_by_height * height_by_cutoff[..., None])[:, :, None], out=columns[:, CUTOFFS])
    turned_model = turned.sum(axis=1)
    xp.multiply(turned_model[:, None], shared[:, None], out=columns[:, SHARED])
    columns[:, DISTANCE] = _over_modes(turned, chirps.lag_by_distance)
    columns[:, ZETA] = -_over_modes(turned, chirps.lag_by_height * chirps.log_frequency)
    # A carrier keeps its unit energy as the attenuation changes, so only the departure from the mean counts.
    centred = chirps.nepers - ((carrier * carrier) @ chirps.nepers[..., None]).sum(axis=2)
    columns[:, ATTENUATION_DEFICIT] = _over_modes(carrier, correction * centred)
    columns[:, RESIDUAL, 0] = spectrum[:, 0] + turned_model[:, 1]
    columns[:, RESIDUAL, 1] = spectrum[:, 1] - turned_model[:, 0]
    return columns


def _over_modes(terms: Array, factor: Array) -> Array:
    return namespace(terms).einsum("rmpb,rmb->rpb", terms, factor)

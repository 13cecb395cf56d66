"""The model that `matched` fits: one chirp a mode, exp(−jkρ(s_n − 1)), with a smooth amplitude.

Real and imaginary parts lie apart, on an axis called `part`, since NumPy is slow to multiply complex
by real numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.estimators.profile import mode_numbers
from tweekmc.estimators.result import MODES
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.ionosphere import cutoff_frequency

SHARED_TERMS = 4

# Where each unknown lies in a row of `values`.
DISTANCE = 0
CUTOFFS = slice(1, 1 + MODES)
REPORTED = slice(CUTOFFS.stop)
PHASES = slice(CUTOFFS.stop, CUTOFFS.stop + MODES)
SIZES = slice(PHASES.stop, PHASES.stop + MODES)
SLOPES = slice(SIZES.stop, SIZES.stop + MODES)  # With the bends, they make an amplitude quadratic in c_n.
BENDS = slice(SLOPES.stop, SLOPES.stop + MODES)
SHARED = slice(BENDS.stop, BENDS.stop + SHARED_TERMS)
RELIEF = SHARED.stop  # The part of eq. 5's attenuation that the record does not show.
UNKNOWNS = RELIEF + 1


class Chirps(NamedTuple):
    """Each mode over (record, mode, bin)."""

    shape: Array
    lag: Array  # in radians, behind light
    cosine: Array
    nepers: Array
    by_distance: Array  # of the lag
    by_height: Array
    rise: Array  # ln(f/f_c), which is −dh/dζ


def shared_terms(frequency: np.ndarray) -> np.ndarray:
    """The terms of the phase that all modes share: a delay, then those that filters and sources have."""
    x = frequency / frequency[-1]
    return np.stack([x, 1700 / frequency, np.log(frequency / 4000), x**3])


def chirps_of(values: Array, zeta: Array, frequency: Array, component: str) -> Chirps:
    """The dispersion law for the unknowns `values`."""
    xp = namespace(values)
    distance, cutoff, zeta = values[:, DISTANCE, None, None], values[:, CUTOFFS], zeta[:, None, None]
    mode = mode_numbers(cutoff)
    rise = xp.log(frequency) - xp.log(cutoff)[..., None]
    inverse_height = 1 / (cutoff_frequency(mode, cutoff)[..., None] - zeta * rise)  # eq. 4
    cosine = xp.minimum(cutoff_frequency(mode[:, None], frequency) * inverse_height, 1)
    square = cosine * cosine
    sine = xp.sqrt(1 - square + 1e-8)
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    length = wavenumber * distance
    tilt = square / sine
    excitation = xp.minimum(sine, tilt) * (cosine < 1)  # eq. 6
    loss = excitation * inverse_height * (math.pi / 2 * zeta)  # eq. 5
    nepers = xp.minimum(length * loss, 20)
    shape = excitation * xp.sqrt(sine) * xp.exp(nepers * (values[:, RELIEF, None, None] - 1))
    if component == "electric":
        shape *= sine
    by_distance = wavenumber * (sine - 1)
    # Besides the travel, the small turns of the Hankel function and of the power of S_n before it.
    hankel, exponent = (3 / 8, 0.5) if component == "magnetic" else (-1 / 8, 1.5)
    lag = by_distance * distance + hankel / (length * sine + 0.3) + exponent * loss / sine
    return Chirps(shape, lag, cosine, nepers, by_distance, length * tilt * inverse_height, rise)


def carriers(chirps: Chirps, values: Array, shared: Array, colour: Array, used: Array) -> Array:
    """Each used mode as received, with a plain amplitude of unit energy: (record, mode, part, bin)."""
    xp = namespace(values)
    shape = chirps.shape * colour
    shape *= (used / xp.sqrt((shape * shape).sum(axis=2) + 1e-30))[..., None]
    phase = -(values[:, None, SHARED] @ shared + values[:, PHASES, None]) - chirps.lag
    carrier = xp.empty((len(shape), MODES, 2, shape.shape[2]), np.float32)
    xp.multiply(shape, xp.cos(phase), out=carrier[:, :, 0])
    xp.multiply(shape, xp.sin(phase), out=carrier[:, :, 1])
    return carrier


def columns_of(chirps: Chirps, carrier: Array, values: Array, shared: Array) -> Array:
    """The model's derivatives by the unknowns and by ζ, then the model: (record, column, part, bin)."""
    xp = namespace(carrier)
    columns = xp.empty((len(carrier), UNKNOWNS + 2, *carrier.shape[2:]), np.float32)
    x = 2 * chirps.cosine - 1.4
    columns[:, SIZES] = carrier
    xp.multiply(carrier, x[:, :, None], out=columns[:, SLOPES])
    xp.multiply(columns[:, SLOPES], x[:, :, None], out=columns[:, BENDS])
    size = (values[:, BENDS, None] * x + values[:, SLOPES, None]) * x + values[:, SIZES, None]
    turned = columns[:, PHASES]  # −j times each mode.
    xp.multiply(carrier[:, :, 1], size, out=turned[:, :, 0])
    xp.multiply(carrier[:, :, 0], -size, out=turned[:, :, 1])
    cutoff = values[:, CUTOFFS]
    per_hertz = -cutoff_frequency(mode_numbers(cutoff), cutoff) / cutoff
    xp.multiply(turned, (chirps.by_height * per_hertz[..., None])[:, :, None], out=columns[:, CUTOFFS])
    total = turned.sum(axis=1)
    xp.multiply(total[:, None], shared[:, None], out=columns[:, SHARED])
    columns[:, -1, 0], columns[:, -1, 1] = -total[:, 1], total[:, 0]
    columns[:, DISTANCE] = _over_modes(turned, chirps.by_distance)
    columns[:, -2] = -_over_modes(turned, chirps.by_height * chirps.rise)
    # A carrier keeps its unit energy as the attenuation changes.
    centred = chirps.nepers - ((carrier * carrier) @ chirps.nepers[..., None]).sum(axis=2)
    columns[:, RELIEF] = _over_modes(carrier, size * centred)
    return columns


def _over_modes(modes: Array, factor: Array) -> Array:
    return namespace(modes).einsum("rmpb,rmb->rpb", modes, factor)

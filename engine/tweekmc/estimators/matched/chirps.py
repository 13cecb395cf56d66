"""The model of `matched`, and its derivatives.

Real and imaginary parts lie apart, on an axis called `part`, since NumPy is slow to multiply complex
by real numbers.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.backend.fusion import BINS, BOTH, fused
from tweekmc.estimators.steps.profile import mode_heights, mode_numbers
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.paper.ionosphere import cutoff_frequency

SHARED_TERMS = 4

DISTANCE = 0
"""The place of ρ, in metres. `Places` gives those of the other unknowns."""

MOST_NEPERS = 20
"""A mode's attenuation is capped here. Without the cap, taking it out again would overflow."""


class Places(NamedTuple):
    """Where each unknown lies in a row of `values`, and among the columns of derivatives."""

    cutoffs: slice  # f_cn, Hz
    phases: slice  # φ_n, rad
    sizes: slice  # a_n = size + slope x + bend x², with x = 2c_n − 1.4
    slopes: slice
    bends: slice
    reported: slice  # ρ and the f_cn
    shared: slice  # The terms of Φ, rad
    attenuation_deficit: int  # 0 for the attenuation of eq. 5, and 1 for none.
    unknowns: int  # How many there are.
    zeta: int  # This column and the next follow those of the unknowns.
    residual: int


@cache
def places_for(modes: int) -> Places:
    """The layout for a fit of this many modes."""
    cutoffs, phases, sizes, slopes, bends = (slice(1 + modes * index, 1 + modes * (index + 1)) for index in range(5))
    shared = slice(bends.stop, bends.stop + SHARED_TERMS)
    last = shared.stop
    return Places(
        *(cutoffs, phases, sizes, slopes, bends),
        reported=slice(cutoffs.stop),
        shared=shared,
        attenuation_deficit=last,
        unknowns=last + 1,
        zeta=last + 1,
        residual=last + 2,
    )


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


@fused(frequency=BINS)
def chirps_of(values: Array, zeta: Array, frequency: Array, modes: int, component: str) -> Chirps:
    """The dispersion law for `values` (record, unknown) and ζ (record,) in metres, at frequencies in hertz."""
    xp, places = namespace(values), places_for(modes)
    distance = values[:, DISTANCE, None, None]
    cutoff = values[:, places.cutoffs]
    zeta = zeta[:, None, None]
    log_frequency = xp.log(frequency) - xp.log(cutoff)[..., None]
    inverse_height = 1 / (mode_heights(cutoff)[..., None] - zeta * log_frequency)  # eq. 4
    cosine = xp.minimum(cutoff_frequency(mode_numbers(cutoff, modes)[:, None], frequency) * inverse_height, 1)
    cosine_squared = cosine * cosine
    sine = xp.sqrt(1 - cosine_squared + 1e-8)
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    electrical_length = wavenumber * distance
    sine_by_log_height = cosine_squared / sine
    excitation = xp.minimum(sine, sine_by_log_height) * (cosine < 1)  # δ_n/2 of eq. 6
    loss = excitation * inverse_height * (math.pi / 2 * zeta)  # −Im S_n of eq. 5
    nepers = xp.minimum(electrical_length * loss, MOST_NEPERS)
    amplitude = excitation * xp.sqrt(sine) * xp.exp(nepers * (values[:, places.attenuation_deficit, None, None] - 1))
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


@fused(chirps=BOTH, shared=BINS, colour=BOTH)
def carriers(chirps: Chirps, values: Array, shared: Array, colour: Array) -> tuple[Array, Array]:
    """Each mode's term with a_n = 1 and no scaling, (record, mode, part, bin), and its power, (record, mode, bin).

    `shared` holds the terms of Φ, and `colour`, (record, 1, bin), is W f^(−1/2).
    """
    xp, (records, modes, bins) = namespace(values), chirps.lag.shape
    places, amplitude = places_for(modes), chirps.amplitude * colour
    phase = -(values[:, None, places.shared] @ shared + values[:, places.phases, None]) - chirps.lag
    carrier = xp.empty((records, modes, 2, bins), np.float32)
    xp.multiply(amplitude, xp.cos(phase), out=carrier[:, :, 0])
    xp.multiply(amplitude, xp.sin(phase), out=carrier[:, :, 1])
    return carrier, amplitude * amplitude


class Scaling(NamedTuple):
    """What gives each mode's carrier unit energy. Both are (record, mode)."""

    factor: Array  # Zero for a mode that is not used.
    mean_nepers: Array  # Weighted by the carrier's power: the rate at which the factor falls with the deficit.


def scaling_of(power: Array, nepers: Array, used: Array) -> Scaling:
    """For carriers with this `power` and attenuation, (record, mode, bin)."""
    return _scaling(power.sum(axis=2), (power * nepers).sum(axis=2), used)


@fused(on_cpu=False)
def _scaling(energy: Array, attenuated_energy: Array, used: Array) -> Scaling:
    energy = energy + 1e-30
    return Scaling(used / namespace(energy).sqrt(energy), attenuated_energy / energy)


@fused(chirps=BOTH, carrier=BOTH, shared=BINS, spectrum=BOTH)
def columns_of(
    chirps: Chirps, carrier: Array, scaling: Scaling, values: Array, shared: Array, spectrum: Array
) -> Array:
    """The model's derivatives by the unknowns and by ζ, and the residual: (record, column, part, bin).

    Whatever turns a mode's phase by δ changes its term by −jδ times that term. Changes of A_n with ρ, f_cn
    and ζ are left to a_n. `spectrum` is X, (record, part, bin).
    """
    xp, places = namespace(carrier), places_for(carrier.shape[1])
    columns = xp.empty((len(carrier), places.residual + 1, *carrier.shape[2:]), np.float32)
    x = 2 * chirps.cosine - 1.4
    carrier = xp.multiply(carrier, scaling.factor[..., None, None], out=columns[:, places.sizes])
    xp.multiply(carrier, x[:, :, None], out=columns[:, places.slopes])
    xp.multiply(columns[:, places.slopes], x[:, :, None], out=columns[:, places.bends])
    size, slope, bend = (values[:, own, None] for own in (places.sizes, places.slopes, places.bends))
    correction = (bend * x + slope) * x + size  # a_n

    turned = columns[:, places.phases]  # −j times each mode's term
    xp.multiply(carrier[:, :, 1], correction, out=turned[:, :, 0])
    xp.multiply(carrier[:, :, 0], -correction, out=turned[:, :, 1])
    height_by_cutoff = -mode_heights(values[:, places.cutoffs]) / values[:, places.cutoffs]
    xp.multiply(
        turned, (chirps.lag_by_height * height_by_cutoff[..., None])[:, :, None], out=columns[:, places.cutoffs]
    )
    turned_model = turned.sum(axis=1)
    xp.multiply(turned_model[:, None], shared[:, None], out=columns[:, places.shared])
    columns[:, DISTANCE] = _over_modes(turned, chirps.lag_by_distance)
    columns[:, places.zeta] = -_over_modes(turned, chirps.lag_by_height * chirps.log_frequency)
    # A carrier keeps its unit energy as the attenuation changes, so only the departure from the mean counts.
    centred = chirps.nepers - scaling.mean_nepers[..., None]
    columns[:, places.attenuation_deficit] = _over_modes(carrier, correction * centred)
    columns[:, places.residual, 0] = spectrum[:, 0] + turned_model[:, 1]
    columns[:, places.residual, 1] = spectrum[:, 1] - turned_model[:, 0]
    return columns


def _over_modes(terms: Array, factor: Array) -> Array:
    """Σ_n terms × factor, (record, part, bin). NumPy's `einsum` needs no temporary."""
    if isinstance(terms, np.ndarray):
        return np.einsum("rmpb,rmb->rpb", terms, factor)
    return (terms * factor[:, :, None]).sum(axis=1)

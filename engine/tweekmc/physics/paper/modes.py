"""The field of a unit current moment, as a sum of waveguide modes (eqs. 1, 2, 5 and 6).

    c_n = nπ/kh        s_n = sqrt(1 − c_n²)        δ_n = 2s_n below √2 times the cutoff, and 2c_n²/s_n above
    S_n = s_n − jπζδ_n/4h

    H_φ = (jω/2c) Σ δ_n S_n H_1(kS_nρ) / h        E_z = (μ0 ω/2) Σ δ_n S_n² H_0(kS_nρ) / h

Mode 0 has s = δ = 1 and h = h0(f), and the others have h = h1(f). Frequencies are complex, a little below
the real axis: see `physics.transform`. `backend/kernels/mode_sum.cu` repeats this module for the GPU.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.arrays import Array, complex_from, inverse_root, namespace, power
from tweekmc.physics import hankel
from tweekmc.physics.constants import LIGHT_SPEED, VACUUM_PERMEABILITY
from tweekmc.physics.paper.ionosphere import Profile, conduction_height, reflection_height

HANKEL_ORDER = {"magnetic": 1, "electric": 0}
NEGLIGIBLE_DECAY = 14.0
"""A mode that has decayed by more nepers than this on its way is left out."""

CACHE_ELEMENTS = 52_000
"""Sets times frequencies that NumPy takes at once, so that a mode's temporaries stay in the cache."""


class Path(NamedTuple):
    """A flat waveguide from stroke to receiver: its length, h′ and ζ, in metres, one for each set."""

    distance: Array
    h_prime: Array
    zeta: Array


class _Guide(NamedTuple):
    """What the modes with one height h share. Every array is (set, frequency)."""

    electrical_length: Array  # kρ
    electrical_height: Array  # the real part of kh
    cosine_squared: Array  # c_1²
    loss_per_excitation: Array  # −jπζ/4h


class _Mode(NamedTuple):
    """Eqs. 5 and 6 for one mode, over (set, frequency)."""

    excitation: Array | float  # δ_n
    loss: Array  # S_n − s_n
    sine: Array  # S_n
    lossless_by_log_height: Array | float  # h ds_n/dh
    scaling_by_log_height: Array | float  # d ln(δ_n/h)/d ln h, for the factor that scales both the term and the loss


def mode_sum(frequency: Array, path: Path, component: str, modes: int, slopes: bool = False, first: int = 0) -> Array:
    """E_z in V/m or H_φ in A/m for a moment of 1 A m, advanced by the travel time ρ/c.

    The sum is over the modes from `first` to `modes`. `frequency` is (frequency,) in hertz. The result is
    (set, 1, frequency). With `slopes` it is (set, 4, frequency): the field, then its derivatives by ρ, h′ and ζ.
    """
    xp = namespace(frequency)
    order, sets = HANKEL_ORDER[component], len(path.distance)
    field = xp.zeros((sets, 4 if slopes else 1, frequency.size), frequency.dtype)
    if xp is np:
        rows = math.ceil(sets / math.ceil(sets * frequency.size / CACHE_ELEMENTS))
        for start in range(0, sets, rows):
            some = Path(*(column[start : start + rows, None] for column in path))
            _add_modes(field[start : start + rows], frequency, some, order, range(first, modes + 1))
    else:
        columns = [xp.ascontiguousarray(column.astype(np.float32)) for column in path]
        sizes = [np.int32(size) for size in (sets, frequency.size, order, first, modes, slopes)]
        cuda.launch("mode_sum", sets * frequency.size, frequency, *columns, hankel.pade_table(xp), *sizes, field)
    field *= frequency * (1j * math.pi / LIGHT_SPEED if order else math.pi * VACUUM_PERMEABILITY)
    return field


def _add_modes(field: Array, frequency: Array, path: Path, order: int, modes: range) -> None:
    """Add Σ δ S^(2−order) H_order(kSρ) exp(jkρ) / h to `field`, with its derivatives if there is room."""
    profile, slopes = Profile(path.h_prime, path.zeta), field.shape[1] > 1
    # Both heights of eq. 4 have the form h′ + ζ ln(x/ζ^powers).
    zeroth = int(0 in modes)
    for numbers, height_of, powers in ((modes[:zeroth], conduction_height, 0), (modes[zeroth:], reflection_height, 2)):
        if not numbers:
            continue
        height = height_of(frequency, profile)
        inverse_height = height.conj() * (1 / power(height))
        guide, sums = _guide(frequency, path, height, inverse_height), np.zeros_like(field)
        for number, band in zip(numbers, _live_bands(numbers, guide, path), strict=True):
            live = _Guide(*(shared[:, band] for shared in guide))
            mode = _higher_mode(number, live, slopes) if number else _mode_zero(live)
            for row, term in enumerate(_terms(mode, live, order, slopes)):
                sums[:, row, band] += term
        sums *= inverse_height[:, None]
        field[:, 0] += sums[:, 0]
        if slopes:
            by_height = sums[:, 2] * inverse_height
            height_by_zeta = (height - path.h_prime) * (1 / path.zeta) - powers
            field[:, 1] += sums[:, 1] * (1 / path.distance)
            field[:, 2] += by_height
            field[:, 3] += height_by_zeta * by_height + sums[:, 3] * (1 / path.zeta)


def _guide(frequency: Array, path: Path, height: Array, inverse_height: Array) -> _Guide:
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    cosine = math.pi / wavenumber * inverse_height
    return _Guide(
        electrical_length=wavenumber * path.distance,
        electrical_height=wavenumber.real * height.real,
        cosine_squared=cosine * cosine,
        loss_per_excitation=inverse_height * (-0.25j * math.pi * path.zeta),
    )


def _live_bands(numbers: range, guide: _Guide, path: Path) -> list[slice]:
    """For each mode, the frequencies from the first at which it may be above the negligible level."""
    # Below cutoff the decay is (ρ/h) sqrt((nπ)² − (kh)²), and h is under 1.3 h′. A rough edge will do.
    reach = (guide.electrical_height[:, ::16] / 0.99) ** 2 + (
        1.3 * NEGLIGIBLE_DECAY * path.h_prime / path.distance
    ) ** 2
    first = np.searchsorted(np.maximum.accumulate(reach.max(axis=0)), (math.pi * np.array(numbers)) ** 2)
    return [slice(16 * max(at - 1, 0), None) for at in first.tolist()]


def _mode_zero(guide: _Guide) -> _Mode:
    loss = guide.loss_per_excitation
    return _Mode(excitation=1, loss=loss, sine=1 + loss, lossless_by_log_height=0, scaling_by_log_height=-1)


def _higher_mode(number: int, guide: _Guide, slopes: bool) -> _Mode:
    cosine_squared = number**2 * guide.cosine_squared
    sine_squared = 1 - cosine_squared
    # s² lies in the lower half plane. A quarter turn keeps the root clear of its cut, and
    # gives −j sqrt(c² − 1) below cutoff.
    inverse_sine = inverse_root(1j * sine_squared) * cmath.exp(0.25j * math.pi)
    lossless, by_log_height = sine_squared * inverse_sine, cosine_squared * inverse_sine  # s and c²/s
    steep = guide.electrical_height <= math.sqrt(2) * math.pi * number
    excitation = 2 * np.where(steep, lossless, by_log_height)  # eq. 6
    loss = guide.loss_per_excitation * excitation
    scaling: Array | float = math.nan
    if slopes:
        cotangent_squared = by_log_height * inverse_sine
        scaling = np.where(steep, cotangent_squared - 1, -3 - cotangent_squared)
    return _Mode(excitation, loss, lossless + loss, by_log_height, scaling)  # eq. 5


def _terms(mode: _Mode, guide: _Guide, order: int, slopes: bool) -> list[Array]:
    """A mode's term times h. If asked, also h times its derivatives by ln ρ, ln h and, at a fixed height, ln ζ.

    The term is (δ/h) S^(2−order) G(z) exp(−j(z − kρ)), with z = kSρ and G the Hankel function times exp(jz).
    """
    argument = guide.electrical_length * mode.sine
    lag = argument - guide.electrical_length
    # Zeroed one by one, so that a value does not depend on the band that its batch shares.
    nepers, angle = lag.imag.copy(), -lag.real
    size = np.exp(nepers.clip(-NEGLIGIBLE_DECAY, NEGLIGIBLE_DECAY)) * (nepers > -NEGLIGIBLE_DECAY)
    carrier = complex_from(size * np.cos(angle), size * np.sin(angle))
    carrier *= mode.excitation
    if order == 0:
        carrier *= mode.sine
    wave, wave_by_log_argument = hankel.scaled_hankel(order, argument, slopes)
    term_over_sine = carrier * wave
    term = term_over_sine * mode.sine
    if wave_by_log_argument is None:
        return [term]

    spreading = carrier * wave_by_log_argument
    by_sine = ((2 - order) - 1j * argument) * term_over_sine + spreading
    by_log_loss = by_sine * mode.loss
    by_log_height = (term + by_log_loss) * mode.scaling_by_log_height + by_sine * mode.lossless_by_log_height
    return [term, spreading * mode.sine - 1j * lag * term, by_log_height, by_log_loss]

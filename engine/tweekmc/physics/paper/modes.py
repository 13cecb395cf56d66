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
from tweekmc.backend.arrays import Array, inverse_root, namespace, travelling
from tweekmc.physics import hankel
from tweekmc.physics.constants import LIGHT_SPEED, VACUUM_PERMEABILITY
from tweekmc.physics.paper.ionosphere import Profile, conduction_height, reflection_height

HANKEL_ORDER = {"magnetic": 1, "electric": 0}
NEGLIGIBLE_DECAY = 14.0
"""A mode that has decayed by more nepers than this on its way is left out."""

CACHE_ELEMENTS = 32_000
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
    inverse_height: Array  # 1/m
    height_by_zeta: Array  # dh/dζ


class _Mode(NamedTuple):
    """Eqs. 5 and 6 for one mode, over (set, frequency)."""

    excitation: Array | float  # δ_n
    loss: Array  # S_n − s_n
    sine: Array  # S_n
    lossless_by_log_height: Array | float  # h ds_n/dh
    scaling_by_log_height: Array | float  # d ln(δ_n/h)/d ln h, for the factor that scales both the term and the loss


def mode_sum(frequency: Array, path: Path, component: str, modes: int, slopes: bool = False) -> Array:
    """E_z in V/m or H_φ in A/m for a moment of 1 A m, advanced by the travel time ρ/c.

    `frequency` is (frequency,) in hertz. The result is (set, 1, frequency). With `slopes` it is
    (set, 4, frequency): the field, then its derivatives by ρ, h′ and ζ.
    """
    xp = namespace(frequency)
    order, sets = HANKEL_ORDER[component], len(path.distance)
    field = xp.zeros((sets, 4 if slopes else 1, frequency.size), frequency.dtype)
    if xp is np:
        rows = max(1, CACHE_ELEMENTS // frequency.size)
        for start in range(0, sets, rows):
            some = Path(*(column[start : start + rows, None] for column in path))
            _add_modes(field[start : start + rows], frequency, some, order, modes)
    else:
        columns = [xp.ascontiguousarray(column.astype(np.float32)) for column in path]
        sizes = [np.int32(size) for size in (sets, frequency.size, order, modes, slopes)]
        cuda.launch("mode_sum", sets * frequency.size, frequency, *columns, hankel.pade_table(xp), *sizes, field)
    field *= frequency * (1j * math.pi / LIGHT_SPEED if order else math.pi * VACUUM_PERMEABILITY)
    return field


def _add_modes(field: Array, frequency: Array, path: Path, order: int, modes: int) -> None:
    """Add Σ δ S^(2−order) H_order(kSρ) exp(jkρ) / h to `field`, with its derivatives if there is room."""
    profile = Profile(path.h_prime, path.zeta)
    slopes = field.shape[1] > 1
    guide = _guide(frequency, path, conduction_height(frequency, profile), zeta_powers=0)
    for number in range(modes + 1):
        if number == 1:
            guide = _guide(frequency, path, reflection_height(frequency, profile), zeta_powers=2)
        band = _live_band(number, guide, path)
        live = _Guide(*(shared[:, band] for shared in guide))
        mode = _higher_mode(number, live, slopes) if number else _mode_zero(live)
        for row, term in enumerate(_terms(mode, live, path, order, slopes)):
            field[:, row, band] += term


def _guide(frequency: Array, path: Path, height: Array, zeta_powers: int) -> _Guide:
    """For a height of the form h′ + ζ ln(x/ζ^`zeta_powers`), as both of eq. 4 are."""
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    inverse_height = 1 / height
    cosine = math.pi / wavenumber * inverse_height
    return _Guide(
        electrical_length=wavenumber * path.distance,
        electrical_height=wavenumber.real * height.real,
        cosine_squared=cosine * cosine,
        loss_per_excitation=inverse_height * (-0.25j * math.pi * path.zeta),
        inverse_height=inverse_height,
        height_by_zeta=(height - path.h_prime) * (1 / path.zeta) - zeta_powers,
    )


def _live_band(number: int, guide: _Guide, path: Path) -> slice:
    """The frequencies from the first at which the mode may be above the negligible level."""
    # Below cutoff the decay is (ρ/h) sqrt((nπ)² − (kh)²), and h is under 1.3 h′.
    lowest = (number * math.pi) ** 2 - (1.3 * NEGLIGIBLE_DECAY * path.h_prime / path.distance) ** 2
    live = guide.electrical_height[:, ::16] >= 0.99 * np.sqrt(np.maximum(lowest, 0))  # A rough edge will do.
    first = int(np.append(live.any(axis=0), True).argmax())
    return slice(max(first - 1, 0) * 16, None)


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


def _terms(mode: _Mode, guide: _Guide, path: Path, order: int, slopes: bool) -> list[Array]:
    """A mode's term and, if asked, its derivatives by ρ, h′ and ζ.

    The term is (δ/h) S^(2−order) G(z) exp(−j(z − kρ)), with z = kSρ and G the Hankel function times exp(jz).
    """
    argument = guide.electrical_length * mode.sine
    lag = argument - guide.electrical_length
    # Zeroed one by one, so that a value does not depend on the band that its batch shares.
    negligible = lag.imag < -NEGLIGIBLE_DECAY
    lag[negligible] = 0
    carrier = travelling(lag) * guide.inverse_height
    carrier[negligible] = 0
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
    by_height = (term + by_log_loss) * mode.scaling_by_log_height + by_sine * mode.lossless_by_log_height
    by_height *= guide.inverse_height
    by_distance = (spreading * mode.sine - 1j * lag * term) * (1 / path.distance)
    return [term, by_distance, by_height, by_height * guide.height_by_zeta + by_log_loss * (1 / path.zeta)]

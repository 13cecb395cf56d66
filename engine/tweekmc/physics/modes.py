"""The field of a unit current moment, as a sum of waveguide modes (eqs. 1, 2, 5 and 6).

Frequencies are complex, a little below the real axis: see `transform`.
"""

import cmath
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.arrays import Array, Namespace, inverse_root, namespace, single, travelling
from tweekmc.physics import hankel
from tweekmc.physics.constants import LIGHT_SPEED, VACUUM_PERMEABILITY
from tweekmc.physics.ionosphere import Profile, conduction_height, reflection_height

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
    """What the modes with one height share, over (set, frequency)."""

    length: Array  # kρ
    electrical_height: Array  # the real part of kh
    cosine_squared: Array  # c_1²
    loss: Array  # −jπζ/4h
    inverse_height: Array
    height_by_zeta: Array


def mode_sum(frequency: Array, path: Path, component: str, modes: int, slopes: bool = False) -> Array:
    """E_z in V/m or H_φ in A/m for a moment of 1 A m, advanced by the travel time ρ/c.

    The result is (set, 1, frequency). With `slopes` it is (set, 4, frequency): the field, then its
    derivatives by ρ, h′ and ζ.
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
        cuda.launch("mode_sum", sets * frequency.size, frequency, *columns, _pade_table(xp), *sizes, field)
    field *= frequency * (1j * math.pi / LIGHT_SPEED if order else math.pi * VACUUM_PERMEABILITY)
    return field


@cache
def _pade_table(xp: Namespace) -> Array:
    return single(xp, [hankel.pade_coefficients(0), hankel.pade_coefficients(1)])


def _add_modes(field: Array, frequency: Array, path: Path, order: int, modes: int) -> None:
    """Add Σ δ S^(2−order) H_order(kSρ) exp(jkρ) / h to `field`, with its derivatives if there is room."""
    profile = Profile(path.h_prime, path.zeta)
    slopes = field.shape[1] > 1
    guide = _guide(frequency, path, conduction_height(frequency, profile), 0)
    for mode in range(modes + 1):
        if mode == 1:
            guide = _guide(frequency, path, reflection_height(frequency, profile), 2)
        band = _live_band(mode, guide, path)
        terms = _mode(mode, _Guide(*(shared[:, band] for shared in guide)), path, order, slopes)
        for row, term in enumerate(terms):
            field[:, row, band] += term


def _guide(frequency: Array, path: Path, height: Array, rise: int) -> _Guide:
    wavenumber = frequency * (2 * math.pi / LIGHT_SPEED)
    inverse_height = 1 / height
    cosine = math.pi / wavenumber * inverse_height
    return _Guide(
        length=wavenumber * path.distance,
        electrical_height=wavenumber.real * height.real,
        cosine_squared=cosine * cosine,
        loss=inverse_height * (-0.25j * math.pi * path.zeta),
        inverse_height=inverse_height,
        height_by_zeta=(height - path.h_prime) * (1 / path.zeta) - rise,
    )


def _live_band(mode: int, guide: _Guide, path: Path) -> slice:
    """The frequencies from the first at which the mode may be above the negligible level."""
    # Below cutoff the decay is (ρ/h) sqrt((nπ)² − (kh)²), and h is under 1.3 h′.
    lowest = (mode * math.pi) ** 2 - (1.3 * NEGLIGIBLE_DECAY * path.h_prime / path.distance) ** 2
    live = guide.electrical_height[:, ::16] >= 0.99 * np.sqrt(np.maximum(lowest, 0))  # A rough edge will do.
    first = int(np.append(live.any(axis=0), True).argmax())
    return slice(max(first - 1, 0) * 16, None)


def _mode(mode: int, guide: _Guide, path: Path, order: int, slopes: bool) -> list[Array]:
    """One mode's term and, if asked, its derivatives by ρ, h′ and ζ."""
    if mode == 0:
        excitation: Array = 1
        loss = guide.loss
        sine = 1 + loss
    else:
        cosine_squared = mode**2 * guide.cosine_squared
        sine_squared = 1 - cosine_squared
        # s² lies in the lower half plane. A quarter turn keeps the root clear of its cut, and
        # gives −j sqrt(c² − 1) below cutoff.
        inverse_sine = inverse_root(1j * sine_squared) * cmath.exp(0.25j * math.pi)
        lossless, tilt = sine_squared * inverse_sine, cosine_squared * inverse_sine
        steep = guide.electrical_height <= math.sqrt(2) * math.pi * mode
        excitation = 2 * np.where(steep, lossless, tilt)  # eq. 6
        loss = guide.loss * excitation
        sine = lossless + loss  # eq. 5
    argument = guide.length * sine
    lag = argument - guide.length
    # Zeroed one by one, so that a value does not depend on the band that its batch shares.
    negligible = lag.imag < -NEGLIGIBLE_DECAY
    lag[negligible] = 0
    carrier = travelling(lag) * guide.inverse_height
    carrier[negligible] = 0
    carrier *= excitation
    if order == 0:
        carrier *= sine
    wave, wave_slope = hankel.scaled_hankel(order, argument, slopes)
    reduced = carrier * wave
    term = reduced * sine
    if not slopes:
        return [term]

    spreading = carrier * wave_slope
    by_sine = ((2 - order) - 1j * argument) * reduced + spreading
    by_loss = by_sine * loss
    # h d/dh of the term: through 1/h and δ, which scale both it and the loss, and through s.
    if mode == 0:
        by_height = -(term + by_loss)
    else:
        ratio = tilt * inverse_sine
        by_height = (term + by_loss) * np.where(steep, ratio - 1, -3 - ratio) + by_sine * tilt
    by_height *= guide.inverse_height
    by_distance = (spreading * sine - 1j * lag * term) * (1 / path.distance)
    return [term, by_distance, by_height, by_height * guide.height_by_zeta + by_loss * (1 / path.zeta)]

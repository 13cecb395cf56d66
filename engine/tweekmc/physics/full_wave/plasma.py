"""The guide: a cold plasma of electrons in the geomagnetic field, over a conducting ground.

    X = N e² / (ε0 m ω²)        U = 1 − jν/ω        Y = e B / (m ω)        ν = 1.816e11 exp(−0.15 z/km) per s

    ε = I − X (U I + jY [b×])⁻¹ = I − X (U² I − jUY [b×] − Y² b bᵀ) / (U (U² − Y²))

b is the field's direction, and [b×] v = b × v.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from tweekmc.backend.arrays import Array, namespace
from tweekmc.errors import OutsideModelError
from tweekmc.physics.constants import EARTH_RADIUS, ELECTRON_CHARGE, ELECTRON_MASS, KILOMETRE, VACUUM_PERMITTIVITY

TOP = 120e3
"""In metres. Above it the medium is uniform."""

AIR_SCALE = KILOMETRE / 0.15
"""The scale height of the collision frequency, in metres."""

BULGE_ABOVE, BULGE_WIDTH = 3e3, 2e3
"""In metres. A `WaitProfile` may bulge by a bell this far above h′, where real ones bend, and with this SD."""

PLASMA_CONSTANT = ELECTRON_CHARGE**2 / (VACUUM_PERMITTIVITY * ELECTRON_MASS)
"""The plasma's angular frequency squared, for one electron in a cubic metre."""


def bell(above: np.ndarray) -> np.ndarray:
    """The shape of a bulge, at so many metres above h′."""
    return np.exp(-0.5 * ((above - BULGE_ABOVE) / BULGE_WIDTH) ** 2)


def _wait_density(height: np.ndarray, h_prime: Any, zeta: Any, ceiling: Any, bulge: Any) -> np.ndarray:
    """That of a `WaitProfile`, whose fields may be arrays here."""
    exponent = (height - h_prime) * (1 / zeta - 1 / AIR_SCALE) - h_prime / AIR_SCALE
    if np.any(bulge):
        exponent = exponent + bulge * bell(height - h_prime)
    return 1 / (np.exp(-exponent) / 1.43e13 + 1 / ceiling)


@dataclass(frozen=True)
class WaitProfile:
    """Wait's exponential profile, with h′ and ζ = 1/β in metres. It levels off at `ceiling` electrons per m³.

    An estimator may bend it: ln N is then greater by `bulge` times the `bell`.
    """

    h_prime: float
    zeta: float
    ceiling: float
    bulge: float = 0.0

    def density(self, height: np.ndarray) -> np.ndarray:
        """Electrons per m³ at heights in metres."""
        return _wait_density(height, self.h_prime, self.zeta, self.ceiling, self.bulge)

    def varied(self, rise: float, spread: float) -> "WaitProfile":
        """The profile with h′ and ζ greater by these many metres."""
        return replace(self, h_prime=self.h_prime + rise, zeta=self.zeta + spread)

    def lifted(self, rise: float) -> "WaitProfile":
        """The same densities, higher by `rise` metres. The air stays, so h′ rises less."""
        return self.varied(rise * (1 - self.zeta / AIR_SCALE), 0)

    def __str__(self) -> str:
        return f"h′ {self.h_prime / 1e3:g} km, β {1e3 / self.zeta:g} /km, ceiling {self.ceiling / 1e6:g} /cm³"


@dataclass(frozen=True)
class TabulatedProfile:
    """Electrons per m³ at rising heights in metres.

    The logarithm is interpolated by monotone cubics. Above the table the density stays as it is. Below, it goes on
    falling as between the lowest two heights, and at least as fast as the air thins.
    """

    heights: tuple[float, ...]
    densities: tuple[float, ...]

    @cached_property
    def _logarithm(self) -> PchipInterpolator:
        return PchipInterpolator(self.heights, np.log(self.densities))

    def density(self, height: np.ndarray) -> np.ndarray:
        """Electrons per m³ at heights in metres."""
        return _continued(self._logarithm, height)

    def varied(self, rise: float, spread: float) -> "TabulatedProfile":
        """The profile raised by `rise` metres, and stretched about 85 km as a ζ of 2 km would be by `spread`."""
        return replace(self, heights=tuple(z + rise + (z - 85e3) * spread / 2e3 for z in self.heights))

    def lifted(self, rise: float) -> "TabulatedProfile":
        """The same densities, higher by `rise` metres."""
        return self.varied(rise, 0)

    def __str__(self) -> str:
        return f"the profile of {len(self.heights)} heights"


def _continued(logarithm: PchipInterpolator, height: np.ndarray) -> np.ndarray:
    """The densities, (…, height), of one or more `TabulatedProfile` with the same heights."""
    (lowest, second), highest = logarithm.x[:2], logarithm.x[-1]
    slope = np.maximum(np.diff(logarithm([lowest, second])) / (second - lowest), 1 / AIR_SCALE)
    return np.exp(logarithm(height.clip(lowest, highest)) + slope * np.minimum(height - lowest, 0))


DensityProfile = WaitProfile | TabulatedProfile


def densities(profiles: Sequence[DensityProfile], height: np.ndarray) -> np.ndarray:
    """Electrons per m³ of each profile, at its own row of `height` (profile, height) in metres."""
    waits = [(own.h_prime, own.zeta, own.ceiling, own.bulge) for own in profiles if isinstance(own, WaitProfile)]
    if len(waits) == len(profiles):
        return _wait_density(height, *np.array(waits).T[..., None])
    return np.array([profile.density(own) for profile, own in zip(profiles, height, strict=True)])


@dataclass(frozen=True)
class Guide:
    """A waveguide that is the same all along the path."""

    profile: DensityProfile
    field: float  # T
    dip: float  # rad, positive where the field points down
    azimuth: float  # rad: the direction of travel, clockwise from magnetic north
    ground: float  # S/m
    spherical: bool
    top: float = TOP

    @property
    def curvature(self) -> float:
        """1/a, per metre."""
        return self.spherical / EARTH_RADIUS

    def __str__(self) -> str:
        return (
            f"{self.profile}, {self.field * 1e6:g} µT, dip {math.degrees(self.dip):g}°, "
            f"azimuth {math.degrees(self.azimuth):g}°, ground {self.ground:g} S/m, "
            + ("spherical" if self.spherical else "flat")
        )


class UnsolvedGuideError(OutsideModelError):
    """The modes of a guide could not all be found."""

    def __init__(self, guide: Guide, cause: str) -> None:
        super().__init__(guide, cause)

    def __str__(self) -> str:
        return "The full-wave model cannot solve the guide with {}: {}.".format(*self.args)


def collision_frequency(height: Array) -> Array:
    """ν, per second, at heights in metres."""
    return 1.816e11 * namespace(height).exp(height * (-1 / AIR_SCALE))


def conduction_rate(density: Array, height: Array) -> Array:
    """Wait's ω_r = N e²/(ε0 m ν), per second, for electrons per m³ at heights in metres. It is 2.5e5 at h′."""
    return PLASMA_CONSTANT * density / collision_frequency(height)


def true_h_prime(profile: DensityProfile) -> float:
    """In metres: the lowest height at which the conduction rate is 2.5e5 per second."""
    return float(true_h_primes([profile], np.zeros(1))[0])


def true_h_primes(profiles: Sequence[DensityProfile], rise: np.ndarray) -> np.ndarray:
    """That of each profile, once `lifted` by its `rise` in metres. They are all Wait's, or share their heights."""
    tables = [profile for profile in profiles if isinstance(profile, TabulatedProfile)]
    if not tables:
        lifted = [profile.lifted(own) for profile, own in zip(profiles, rise.tolist(), strict=True)]
        return np.array([profile.h_prime for profile in lifted if isinstance(profile, WaitProfile)])
    step, rows = 100.0, np.arange(len(tables))
    before_lift = np.arange(0, TOP, step)
    logarithm = PchipInterpolator(tables[0].heights, np.log([table.densities for table in tables]), axis=1)
    excess = np.log(conduction_rate(_continued(logarithm, before_lift), before_lift + rise[:, None]) / 2.5e5)
    above = np.maximum((excess > 0).argmax(axis=1), 1)
    upper, lower = excess[rows, above], excess[rows, above - 1]
    return before_lift[above] - step * np.clip(upper / (upper - lower), 0, 1) + rise


def gyrovector(guide: Guide) -> tuple[float, float, float]:
    """e B b / m, in radians per second."""
    rate, level = ELECTRON_CHARGE * guide.field / ELECTRON_MASS, math.cos(guide.dip)
    return rate * level * math.cos(guide.azimuth), rate * level * math.sin(guide.azimuth), -rate * math.sin(guide.dip)


def permittivity(density: Array, height: Array, frequency: Array, gyration: Array) -> list[list[Array]]:
    """ε, row by row, for electrons per m³, metres and hertz that broadcast together.

    `gyration` holds the three parts of the `gyrovector` along its first axis.
    """
    inverse_angular = 1 / (2 * math.pi * frequency)
    x = density * (PLASMA_CONSTANT * inverse_angular**2)
    u = 1 - 1j * (collision_frequency(height) * inverse_angular)
    y = [gyration[axis] * inverse_angular for axis in range(3)]  # Y b
    factor = x / (u * (u * u - (y[0] ** 2 + y[1] ** 2 + y[2] ** 2)))

    def element(row: int, column: int) -> Array:
        if row == column:
            return 1 - (u * u - y[row] ** 2) * factor
        cross = y[3 - row - column] * (1 if (row - column) % 3 == 1 else -1)  # Of Y [b×].
        return (1j * u * cross + y[row] * y[column]) * factor

    return [[element(row, column) for column in range(3)] for row in range(3)]


def ground_permittivity(conductivity: Array, frequency: Array) -> Array:
    """The ground's n², for S/m and hertz. Above 1 S/m it is taken for sea water."""
    relative = namespace(conductivity).where(conductivity > 1, 81, 15)
    return relative + conductivity / (frequency * (2j * math.pi * VACUUM_PERMITTIVITY))

"""The guide: a cold plasma of electrons in the geomagnetic field, over a conducting ground.

    X = N e² / (ε0 m ω²)        U = 1 − jν/ω        Y = e B / (m ω)        ν = 1.816e11 exp(−0.15 z/km) per s

    ε = I − X (U I + jY [b×])⁻¹ = I − X (U² I − jUY [b×] − Y² b bᵀ) / (U (U² − Y²))

b is the field's direction, and [b×] v = b × v.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from tweekmc.errors import RunError
from tweekmc.physics.constants import ELECTRON_CHARGE, ELECTRON_MASS, KILOMETRE, VACUUM_PERMITTIVITY

TOP = 120e3
"""In metres. Above it the medium is uniform."""

AIR_SCALE = KILOMETRE / 0.15
"""The scale height of the collision frequency, in metres."""

PLASMA_CONSTANT = ELECTRON_CHARGE**2 / (VACUUM_PERMITTIVITY * ELECTRON_MASS)
"""The plasma's angular frequency squared, for one electron in a cubic metre."""


@dataclass(frozen=True)
class WaitProfile:
    """Wait's exponential profile, with h′ and ζ = 1/β in metres. It levels off at `ceiling` electrons per m³."""

    h_prime: float
    zeta: float
    ceiling: float

    def density(self, height: np.ndarray) -> np.ndarray:
        """Electrons per m³ at heights in metres."""
        exponent = (height - self.h_prime) * (1 / self.zeta - 1 / AIR_SCALE) - self.h_prime / AIR_SCALE
        return 1 / (np.exp(-exponent) / 1.43e13 + 1 / self.ceiling)

    def varied(self, rise: float, spread: float) -> "WaitProfile":
        """The profile with h′ and ζ greater by these many metres."""
        return replace(self, h_prime=self.h_prime + rise, zeta=self.zeta + spread)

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

    def density(self, height: np.ndarray) -> np.ndarray:
        """Electrons per m³ at heights in metres."""
        heights, logarithm = np.array(self.heights), np.log(self.densities)
        slope = max((logarithm[1] - logarithm[0]) / (heights[1] - heights[0]), 1 / AIR_SCALE)
        inside = PchipInterpolator(heights, logarithm)(np.clip(height, heights[0], heights[-1]))
        return np.exp(inside + slope * np.minimum(height - heights[0], 0))

    def varied(self, rise: float, spread: float) -> "TabulatedProfile":
        """The profile raised by `rise` metres, and stretched about 85 km as a ζ of 2 km would be by `spread`."""
        return replace(self, heights=tuple(z + rise + (z - 85e3) * spread / 2e3 for z in self.heights))

    def __str__(self) -> str:
        return f"the profile of {len(self.heights)} heights"


@dataclass(frozen=True)
class Guide:
    """A waveguide that is the same all along the path."""

    profile: WaitProfile | TabulatedProfile
    field: float  # T
    dip: float  # rad, positive where the field points down
    azimuth: float  # rad: the direction of travel, clockwise from magnetic north
    ground: float  # S/m
    spherical: bool
    top: float = TOP

    def __str__(self) -> str:
        return (
            f"{self.profile}, {self.field * 1e6:g} µT, dip {math.degrees(self.dip):g}°, "
            f"azimuth {math.degrees(self.azimuth):g}°, ground {self.ground:g} S/m, "
            + ("spherical" if self.spherical else "flat")
        )


class UnsolvedGuideError(RunError):
    """The modes of a guide could not all be found."""

    def __init__(self, guide: Guide, cause: str) -> None:
        super().__init__(guide, cause)

    def __str__(self) -> str:
        return "The full-wave model cannot solve the guide with {}: {}.".format(*self.args)


def collision_frequency(height: np.ndarray) -> np.ndarray:
    """ν, per second, at heights in metres."""
    return 1.816e11 * np.exp(-height / AIR_SCALE)


def conduction_rate(guide: Guide, height: np.ndarray) -> np.ndarray:
    """Wait's ω_r = N e²/(ε0 m ν), per second. It is 2.5e5 at h′."""
    return PLASMA_CONSTANT * guide.profile.density(height) / collision_frequency(height)


def _magnetoionic(guide: Guide, height: np.ndarray, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """X, U and Y, for heights in metres and frequencies in hertz that broadcast together."""
    angular = 2 * math.pi * frequency
    return (
        PLASMA_CONSTANT * guide.profile.density(height) / angular**2,
        1 - 1j * collision_frequency(height) / angular,
        ELECTRON_CHARGE * guide.field / (ELECTRON_MASS * angular),
    )


def permittivity(guide: Guide, height: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """ε, (3, 3, height, frequency)."""
    x, u, y = _magnetoionic(guide, height[:, None], frequency)
    level = math.cos(guide.dip)
    b = np.array([level * math.cos(guide.azimuth), level * math.sin(guide.azimuth), -math.sin(guide.dip)])
    identity, cross, dyad = (one[..., None, None] for one in (np.eye(3), np.cross(np.eye(3), b), np.outer(b, b)))
    return identity - x * (u * u * identity - 1j * u * y * cross - y * y * dyad) / (u * (u * u - y * y))


def ground_permittivity(guide: Guide, frequency: np.ndarray) -> np.ndarray:
    """The ground's n². Above 1 S/m it is taken for sea water."""
    return (81 if guide.ground > 1 else 15) + guide.ground / (2j * math.pi * frequency * VACUUM_PERMITTIVITY)

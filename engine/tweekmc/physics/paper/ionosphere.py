"""The exponential conductivity profile (eq. 3) and the heights that follow from it (eq. 4)."""

import math
from typing import NamedTuple, cast

from tweekmc.backend.arrays import Array, logarithm
from tweekmc.physics.constants import LIGHT_SPEED

WAIT_RATE = 2.5e5
"""σ/ε0 at the reference height h′, in 1/s."""

DENSITY_PER_HERTZ_SQUARED = 1.2404e-2
"""4π² ε0 m/e²: the electron density in 1/m³ whose plasma frequency is 1 Hz."""


class Profile(NamedTuple):
    """Wait's reference height h′ and the scale height ζ = 1/β, both in metres."""

    h_prime: Array | float
    zeta: Array | float


def conduction_height(frequency: Array, profile: Profile) -> Array:
    """h0: the height in metres where the conduction and displacement currents are equal (eq. 4)."""
    return profile.h_prime + profile.zeta * logarithm(frequency * (2 * math.pi / WAIT_RATE))


def reflection_height(frequency: Array, profile: Profile) -> Array:
    """h1: the height in metres where the wavenumber equals the profile's inverse scale (eq. 4)."""
    # Two logarithms, so that the costly complex one is shared by every profile in a batch.
    rise = logarithm(LIGHT_SPEED / (4 * math.pi) / frequency) - logarithm(profile.zeta)
    return conduction_height(frequency, profile) + 2 * profile.zeta * rise


def cutoff_frequency(mode: Array | int, height: Array) -> Array:
    """nc/2h in hertz. The relation is its own inverse: given a cutoff it returns the height."""
    return mode * (LIGHT_SPEED / 2) / height


def effective_height(mode: Array, profile: Profile) -> Array:
    """The height in metres that solves h = h1(nc/2h): the truth for a mode's height.

    Since h1 falls as ζ ln f, that is h = h1(nc/2h′) + ζ ln(h/h′), which Newton's method solves in two steps.
    """
    height = rough = reflection_height(cutoff_frequency(mode, cast(Array, profile.h_prime)), profile)
    for _ in range(2):
        excess = height - rough - profile.zeta * logarithm(height / profile.h_prime)
        height = height - excess / (1 - profile.zeta / height)
    return height


def effective_height_slopes(mode: Array, profile: Profile) -> tuple[Array, Array]:
    """The derivatives of `effective_height` by h′ and by ζ."""
    height = effective_height(mode, profile)
    by_h_prime = 1 / (1 - profile.zeta / height)
    return by_h_prime, by_h_prime * ((height - profile.h_prime) / profile.zeta - 2)


def electron_density(cutoff: Array, gyrofrequency: float) -> Array:
    """Electrons per m³ at the reflection height of a mode with this cutoff, from X = 1 + Y."""
    return DENSITY_PER_HERTZ_SQUARED * cutoff * (cutoff + gyrofrequency)

"""How strongly a level current above the ground excites each mode.

A moment M at the height z makes (Ex, Ey, Z0 Hx, Z0 Hy) jump by Z0 (S Mz, 0, My, −Mx). Carried down to the ground, that
jump misses the conditions a and c of `reflection.ground` by Z0 u and Z0 v. With C² = 1 − S² and θ = kCz,

    u = S Mz − (jC sin θ + cos θ / n) Mx        v = −(j sin θ / C + cos θ / n) My

where Mz stands on the ground, and n is the ground's refractive index. A mode's amplitude is u times its usual residue,
plus v times its sideways one. The sum over modes is then right to the order 1/(kSρ).
"""

from typing import NamedTuple

from tweekmc.backend.arrays import Array, namespace, travelling
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import ground_permittivity


class Level(NamedTuple):
    """A level moment of 1 A m for each set. The arrays are (set, 1)."""

    height: Array  # m
    conductivity: Array  # S/m, of the ground below it
    curvature: float  # 1/m
    sideways: bool  # Whether it is My, which points to the left of the path, or else Mx, which points along it.


def relative_excitation(k: Array, lag: Array, level: Level) -> Array:
    """u/S or v/S, for a mode whose κ − k is `lag`. An upright moment of the same size would give 1."""
    xp, excess = namespace(k), lag / k
    sine = excess + 1
    # On a sphere, S is that halfway up. The last term only keeps an empty place from dividing by zero.
    cosine = xp.sqrt(sine * sine * (level.height * level.curvature) - (excess + 2) * excess + 1e-12j)
    down = travelling((k * level.height) * cosine)
    up = 1 / down
    standing = (up - down) * (0.5 / cosine if level.sideways else 0.5 * cosine)  # j sin θ, over C or times C
    index = xp.sqrt(ground_permittivity(level.conductivity, k * (1 / WAVENUMBER_PER_HERTZ)).astype(k.dtype))
    return -(standing + 0.5 * (up + down) / index) / sine

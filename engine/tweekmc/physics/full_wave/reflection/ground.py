"""From the foot of the ionosphere, through free space, to the mode function D.

At the ground, with q = sqrt(n² − S²), each of the two waves i of `layers` misses the boundary conditions by

    a_i = Ex + (q/n²) Z0 Hy        c_i = Ey − Z0 Hx / q

    D = a_1 c_2 − a_2 c_1          N_y = Z0 (Hy_1 c_2 − Hy_2 c_1)          N_x = Z0 (Hx_1 c_2 − Hx_2 c_1)

A current across the path misses c, where an upright one misses a. Its *sideways* numerators have −a in the place of c.
By reciprocity, the sideways N_y is the usual N_x of a guide whose azimuth is mirrored, from φ to 180° − φ.

Frequencies and sines may be complex, and all arrays broadcast together.
"""

from typing import NamedTuple

from tweekmc.backend.arrays import Array, namespace
from tweekmc.backend.loops import fold
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import ground_permittivity
from tweekmc.physics.full_wave.reflection.layers import Minors

Matrix = tuple[Array, Array, Array, Array]
"""Two by two, row by row."""


class Below(NamedTuple):
    """What lies below the ionosphere."""

    foot: Array  # m: the height where free space ends
    slabs: Array  # How many equal slabs it is cut into.
    curvature: Array  # 1/m
    conductivity: Array  # S/m


class ModeFunction(NamedTuple):
    """D, N_y and N_x."""

    determinant: Array
    across: Array
    along: Array


def _slab(below: Below, k: Array, sine_squared: Array, number: int) -> Matrix:
    """The matrix that takes (u, u′/k) down through one slab of free space, where u″ = −k²C²u and C² = 1 − S².

    That holds for u = Hy with u′ = −jk Ex, and for u = Ey with u′ = jk Hx. With θ = kCΔz in its middle, it is

        | cos θ + g                   sin θ / C |
        | −C sin θ − g ΔS² kΔz/10     cos θ − g |        g = ¼ ΔS² (sin θ/θ − cos θ) / C²

    ΔS² is how much S² falls across the slab on a sphere. The matrix is exact to first order in it, however large
    θ is, and has the leading term of second order (Ixaru's constant perturbation method).
    """
    xp, thickness = namespace(sine_squared), below.foot / below.slabs
    upper, lower = (1 / (1 + (below.foot - (number + edge) * thickness) * below.curvature) for edge in (0, 1))
    cosine_squared = 1 - sine_squared * (upper * lower)  # Those two are S there over S at the ground.
    length, inverse = -k * thickness, 1 / cosine_squared
    cosine = xp.sqrt(cosine_squared)
    wave = xp.exp((1j * length) * cosine)
    back = 1 / wave
    even, odd = 0.5 * (wave + back), (back - wave) * cosine * inverse * 0.5j
    fall = sine_squared * (upper**2 - lower**2)
    skew = (odd * (1 / length) - even) * inverse * fall * 0.25
    return even + skew, odd, -cosine_squared * odd - skew * fall * (length * 0.1), even - skew


def _free_space(below: Below, k: Array, sine_squared: Array) -> Matrix:
    """The product of all slabs' matrices."""

    def through(matrix: Matrix, number: int) -> Matrix:
        (a, b, c, d), (p, q, r, s) = _slab(below, k, sine_squared, number + 1), matrix
        return a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s

    return fold(through, _slab(below, k, sine_squared, 0), below.slabs - 1)


def at_ground(below: Below, minors: Minors, frequency: Array, sine: Array, sideways: bool = False) -> ModeFunction:
    """D and N, or the `sideways` N, from the minors at the ionosphere's foot."""
    a, b, c, d = _free_space(below, WAVENUMBER_PER_HERTZ * frequency, sine * sine)
    index_squared = ground_permittivity(below.conductivity, frequency)
    q = namespace(sine).sqrt(index_squared - sine * sine)
    # The ground's c = Ey − Hx/q, in terms of Ey and Hx at the foot.
    inverse_q = 1 / q
    by_ey, by_hx = a + 1j * c * inverse_q, 1j * b - d * inverse_q
    ex_c = by_ey * minors.ex_ey + by_hx * minors.ex_hx
    hy_c = by_ey * minors.hy_ey + by_hx * minors.hy_hx
    across = a * hy_c - 1j * b * ex_c
    impedance = q * (1 / index_squared)
    determinant = d * ex_c + 1j * c * hy_c + impedance * across
    # Free space keeps the minors Hx∧Ey and Ex∧Hy as they are.
    if not sideways:
        return ModeFunction(determinant, across, along=minors.hx_ey)
    ex_hx = d * minors.ex_hx - 1j * c * minors.ex_ey
    hy_hx = d * minors.hy_hx - 1j * c * minors.hy_ey
    return ModeFunction(determinant, minors.ex_hy, (d - 1j * b * impedance) * ex_hx + (1j * c + a * impedance) * hy_hx)

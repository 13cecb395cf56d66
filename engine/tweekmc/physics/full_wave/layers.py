"""The two waves that the top of the ionosphere allows, carried down to the ground.

For e = (Ex, Ey, Z0 Hx, Z0 Hy), and εE the product of ε and (Ex, Ey, Ez), Maxwell's equations are

    Ez = −(S Z0 Hy + ε_zx Ex + ε_zy Ey) / ε_zz
    de/dz = −jk (Z0 Hy + S Ez,  −Z0 Hx,  S² Ey − (εE)_y,  (εE)_x)

On a sphere, S at the height z is S/(1 + z/a). At the ground, with q = sqrt(n² − S²), each wave i has

    a_i = Ex + (q/n²) Z0 Hy        c_i = Ey − Z0 Hx / q

    D = a_1 c_2 − a_2 c_1          N_y = Z0 (Hy_1 c_2 − Hy_2 c_1)          N_x = Z0 (Hx_1 c_2 − Hx_2 c_1)

The waves enter these only through minors, such as Ex∧Ey = Ex_1 Ey_2 − Ex_2 Ey_1. Below, H stands for Z0 H.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tweekmc.physics.constants import EARTH_RADIUS, WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import (
    Guide,
    UnsolvedGuideError,
    conduction_rate,
    ground_permittivity,
    permittivity,
)

LONGEST_STEP = 700.0
"""Of Runge–Kutta, in metres. The steepest profile allowed changes by a factor e in 1100 m."""

LARGEST_PHASES = (0.25, 1.2)
"""Of the shortest wave in one step, in radians: below and above where the plasma turns opaque. Above, only the
waves' make-up matters, not their phase."""

MOST_STEPS = 20_000
SURVEY_STEP = 100.0
"""In metres: the profile is sampled this finely to choose the steps."""

FREE_SPACE_RATE = 1.0
"""Where the conduction rate is below this, per second, the air is free space. It is so below h′ − 12.4/β."""

SLAB_CURVATURE = 0.4
"""The most k²Δz³/a of a slab of free space on a sphere. It leaves an error in S of about 1e-5."""


class Steps(NamedTuple):
    """The way down, in metres."""

    heights: np.ndarray  # Of the steps, from the top to the foot of the ionosphere.
    opaque_above: float
    slabs: np.ndarray  # The edges of the slabs of free space, from there to the ground.


class Minors(NamedTuple):
    """The minors that D and N need, at the foot of the ionosphere."""

    ex_ey: np.ndarray
    ex_hx: np.ndarray
    hy_ey: np.ndarray
    hy_hx: np.ndarray
    hx_ey: np.ndarray
    ex_hy: np.ndarray


class ModeFunction(NamedTuple):
    """D, N_y and N_x."""

    determinant: np.ndarray
    across: np.ndarray
    along: np.ndarray
    mirrored: np.ndarray  # N_x for the azimuth 180° − a. By reciprocity that guide has the same D and N_y.


def plan_steps(guide: Guide, frequency: np.ndarray, largest_sine: np.ndarray, opacity: float, stretch: float) -> Steps:
    """Steps that resolve every wave at these rising real frequencies, each with its largest S.

    The plasma counts as opaque where a wave from the ground has lost `opacity` nepers. The steps are `stretch`
    times their usual length.
    """
    survey = np.arange(guide.top, 0, -SURVEY_STEP)
    conducting = np.flatnonzero(conduction_rate(guide, survey) > FREE_SPACE_RATE)
    survey = survey[: conducting.max(initial=0) + 2]
    epsilon = permittivity(guide, survey, frequency)
    vertical = epsilon[2, 2]
    (xx, xy), (yx, yy) = epsilon[:2, :2] - epsilon[:2, 2:] * epsilon[2:, :2] / vertical
    # n² of the two waves that go straight up.
    upright = (xx + yy) / 2 + np.multiply.outer([1, -1], np.sqrt((xx - yy) ** 2 / 4 + xy * yx))
    level = np.abs(upright).max(axis=0)
    tilt = (np.abs(epsilon[0, 2]) + np.abs(epsilon[2, 0])) / np.abs(vertical)
    # A bound on the vertical refractive index. It peaks where ε_zz nearly vanishes, near the dip equator.
    index = np.sqrt(level * np.maximum(np.abs(1 - largest_sine**2 / vertical), 1)) + largest_sine * tilt
    k = WAVENUMBER_PER_HERTZ * frequency
    damping = k[-1] * np.abs(np.sqrt(upright[..., -1]).imag).max(axis=0)
    opaque_above = survey[np.cumsum(damping[::-1])[::-1] * SURVEY_STEP > opacity].min(initial=guide.top)
    phase = np.where(survey < opaque_above, *LARGEST_PHASES)
    per_metre = np.maximum((k * index).max(axis=1) / phase, 1 / LONGEST_STEP) / stretch
    count = np.r_[0, np.cumsum(np.maximum(per_metre[1:], per_metre[:-1]) * SURVEY_STEP)]
    if count[-1] > MOST_STEPS:
        raise UnsolvedGuideError(guide, "its plasma is too dense")
    thickest = np.cbrt(SLAB_CURVATURE * EARTH_RADIUS / k.max() ** 2) if guide.spherical else np.inf
    return Steps(
        heights=np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, survey),
        opaque_above=opaque_above,
        slabs=np.linspace(survey[-1], 0, int(survey[-1] / thickest) + 2),
    )


def _rates(waves: np.ndarray, epsilon: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """de/dz over −jk, for `waves` (4, wave, point), `epsilon` (3, 3, point) and `sine` (point,)."""
    ex, ey, hx, hy = waves
    ez = (sine * hy + epsilon[2, 0] * ex + epsilon[2, 1] * ey) * (-1 / epsilon[2, 2])
    rates = np.empty_like(waves)
    rates[0] = hy + sine * ez
    rates[1] = -hx
    rates[2] = (sine * sine - epsilon[1, 1]) * ey - epsilon[1, 0] * ex - epsilon[1, 2] * ez
    rates[3] = epsilon[0, 0] * ex + epsilon[0, 1] * ey + epsilon[0, 2] * ez
    return rates


def _upgoing(epsilon: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """The two waves, (4, 2, point), that decay upward in a uniform medium. With real f and S, exactly two do."""
    unit = np.eye(4, dtype=complex)[..., None] * np.ones(sine.shape)
    index, vectors = np.linalg.eig(_rates(unit, epsilon, sine).transpose(2, 0, 1))
    chosen = np.argsort(index.imag, axis=1)[:, None, :2]
    return np.ascontiguousarray(np.take_along_axis(vectors, chosen, 2).transpose(1, 2, 0))


def _recombined(waves: np.ndarray) -> np.ndarray:
    """The combinations for which (Ex + Hy, Ey − Hx) is the unit matrix. Otherwise one wave swamps the other."""
    (a, b), (c, d) = waves[0] + waves[3], waves[1] - waves[2]
    inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    return waves[:, :1] * inverse[0] + waves[:, 1:] * inverse[1]


def through_ionosphere(guide: Guide, steps: Steps, frequency: np.ndarray, sine: np.ndarray) -> Minors:
    """The minors at the last of the `steps`, for real frequencies (frequency,) and real `sine` (frequency, S).

    The waves are recombined only where the plasma is opaque. Lower down they must be left linear: then they are
    smooth in f and S, while recombined they have near-poles that no series follows.
    """
    heights = np.interp(np.arange(2 * len(steps.heights) - 1) / 2, np.arange(len(steps.heights)), steps.heights)
    epsilon = permittivity(guide, heights, frequency)
    points, k = sine.ravel().astype(complex), WAVENUMBER_PER_HERTZ * frequency.repeat(sine.shape[1])

    def medium(at: int) -> tuple[np.ndarray, np.ndarray]:
        return epsilon[:, :, at].repeat(sine.shape[1], axis=2), points * _narrowing(guide, heights[at])

    end = medium(0)
    waves = _recombined(_upgoing(*end))
    for at in range(0, len(heights) - 1, 2):
        half = -1j * (heights[at + 1] - heights[at]) * k
        start, middle, end = end, medium(at + 1), medium(at + 2)
        first = _rates(waves, *start)
        second = _rates(waves + half * first, *middle)
        third = _rates(waves + half * second, *middle)
        fourth = _rates(waves + 2 * half * third, *end)
        waves += (half / 3) * (first + 2 * (second + third) + fourth)
        if heights[at + 2] >= steps.opaque_above:
            waves = _recombined(waves)
    ex, ey, hx, hy = waves.reshape(4, 2, *sine.shape)
    pairs = (ex, ey), (ex, hx), (hy, ey), (hy, hx), (hx, ey), (ex, hy)
    return Minors(*(p[0] * q[1] - p[1] * q[0] for p, q in pairs))


def _narrowing(guide: Guide, height: float) -> float:
    """S at a height, over S at the ground."""
    return 1 / (1 + height / EARTH_RADIUS) if guide.spherical else 1.0


def _free_space(guide: Guide, slabs: np.ndarray, k: np.ndarray, sine: np.ndarray) -> tuple[np.ndarray, ...]:
    """The matrix, row by row, that takes (u, u′/k) down through the slabs, where u″ = −k²C²u and C² = 1 − S².

    That holds for u = Hy with u′ = −jk Ex, and for u = Ey with u′ = jk Hx. With θ = kCΔz in its middle, a slab gives

        | cos θ + g                   sin θ / C |
        | −C sin θ − g ΔS² kΔz/10     cos θ − g |        g = ¼ ΔS² (sin θ/θ − cos θ) / C²

    ΔS² is how much S² falls across the slab on a sphere. The matrix is exact to first order in it, however large
    θ is, and has the leading term of second order (Ixaru's constant perturbation method).
    """
    matrix: tuple[np.ndarray, ...] = ()
    sine_squared = sine * sine
    for upper, lower in itertools.pairwise(slabs):
        entering, leaving = _narrowing(guide, upper) ** 2, _narrowing(guide, lower) ** 2
        cosine_squared = 1 - sine_squared * (_narrowing(guide, upper) * _narrowing(guide, lower))
        length, inverse = k * (lower - upper), 1 / cosine_squared
        cosine = np.sqrt(cosine_squared)
        wave = np.exp((1j * length) * cosine)
        back = 1 / wave
        even, b = 0.5 * (wave + back), (back - wave) * cosine * inverse * 0.5j
        fall = sine_squared * (entering - leaving)
        skew = (b * (1 / length) - even) * inverse * fall * 0.25
        a, c, d = even + skew, -cosine_squared * b - skew * fall * (length / 10), even - skew
        if matrix:
            p, q, r, s = matrix
            a, b, c, d = a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s
        matrix = a, b, c, d
    return matrix


def at_ground(guide: Guide, steps: Steps, minors: Minors, frequency: np.ndarray, sine: np.ndarray) -> ModeFunction:
    """D and N from the minors at the ionosphere's foot. `frequency` and `sine` broadcast, and may be complex."""
    a, b, c, d = _free_space(guide, steps.slabs, WAVENUMBER_PER_HERTZ * frequency, sine)
    index_squared = ground_permittivity(guide, frequency)
    q = np.sqrt(index_squared - sine * sine)
    # The ground's c = Ey − Hx/q, in terms of Ey and Hx at the foot.
    inverse_q = 1 / q
    by_ey, by_hx = a + 1j * c * inverse_q, 1j * b - d * inverse_q
    ex_c, hy_c = by_ey * minors.ex_ey + by_hx * minors.ex_hx, by_ey * minors.hy_ey + by_hx * minors.hy_hx
    across = a * hy_c - 1j * b * ex_c
    determinant = d * ex_c + 1j * c * hy_c + q * (1 / index_squared) * across
    return ModeFunction(determinant, across, along=minors.hx_ey, mirrored=minors.ex_hy)  # Free space keeps both.

"""The two waves that the top of the ionosphere allows, carried down to its foot.

For e = (Ex, Ey, Z0 Hx, Z0 Hy), and εE the product of ε and (Ex, Ey, Ez), Maxwell's equations are

    Ez = −(S Z0 Hy + ε_zx Ex + ε_zy Ey) / ε_zz
    de/dz = −jk T e = −jk (Z0 Hy + S Ez,  −Z0 Hx,  S² Ey − (εE)_y,  (εE)_x)

On a sphere, S at the height z is S/(1 + z/a). The modes depend on the two waves only through minors, such as
Ex∧Ey = Ex_1 Ey_2 − Ex_2 Ey_1. Below, H stands for Z0 H.
"""

import cmath
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, padded
from tweekmc.backend.fusion import BOTH, TABLE, fused
from tweekmc.backend.loops import fold
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import Guide, densities, gyrovector, permittivity
from tweekmc.physics.full_wave.reflection.steps import Steps

ROOT_PASSES = 12
"""Of Aberth's iteration for the four waves at the top. About half as many reach the last digit."""


RUN = 4
"""Where several guides are crossed together, so many S of one frequency are. A longer run would be padded more."""

STEP_OPERATIONS = 800
"""For one step of one S."""


class Minors(NamedTuple):
    """The minors at the foot of the ionosphere. The first four decide the modes."""

    ex_ey: Array
    ex_hx: Array
    hy_ey: Array
    hy_hx: Array
    hx_ey: Array
    ex_hy: Array


class _Wave(NamedTuple):
    """What stays the same on the way down, (run, 1). A run is some neighbouring S, at one frequency in one guide."""

    row: Array  # The place of that frequency and guide in the tables of the medium.
    frequency: Array  # Hz
    curvature: Array  # 1/m
    steps: Array
    opaque_above: Array  # m


def through_ionosphere(
    xp: Namespace,
    guides: Sequence[Guide],
    steps: Sequence[Steps],
    frequency: np.ndarray,
    sine: np.ndarray,
    counts: np.ndarray,
    precision: type[np.floating],
) -> Array:
    """The `Minors`, (guide, frequency, minor, S), for real `frequency` (guide, frequency) and `sine` (…, S).

    Each guide needs only its first `counts` (guide, 2) of the frequencies and of S. The rest repeat its last.
    The steps are taken in that `precision`.
    """
    guide, own_frequency = np.nonzero(np.arange(frequency.shape[1]) < counts[:, :1])
    hertz = frequency[guide, own_frequency][:, None]
    ends = padded([own.heights for own in steps])
    heights = ends.repeat(2, axis=1)[:, :-1]
    heights[:, 1::2] = (ends[:, :-1] + ends[:, 1:]) / 2  # The middle of each step is needed too.
    density = densities([own.profile for own in guides], heights)
    by_guide, of_row = (density, heights, np.array([gyrovector(own) for own in guides])), xp.asarray(guide)
    density, height, gyration = (xp.asarray(column)[of_row] for column in by_guide)
    medium = _medium(density, height, xp.asarray(hertz), gyration, precision)

    # Guides that need few S must not wait for those that need many, so each row's S are cut into short runs.
    length = sine.shape[2] if len(guides) == 1 else min(RUN, sine.shape[2])
    runs = -(-counts[guide, 1] // length)
    first_run, row = runs.cumsum() - runs, np.arange(len(guide)).repeat(runs)
    own_sine = (np.arange(len(row)) - first_run[row])[:, None] * length + np.arange(length)
    sines = sine[guide[row, None], own_frequency[row, None], np.minimum(own_sine, sine.shape[2] - 1)]
    shared = [own.curvature for own in guides], [len(z) - 1 for z, *_ in steps], [own.opaque_above for own in steps]
    columns = [row, hertz[row, 0], *(np.array(column)[guide[row]] for column in shared)]
    columns = [column.astype(precision) if column.dtype.kind == "f" else column for column in columns]
    wave = _Wave(*(xp.asarray(column[:, None]) for column in columns))
    way_down = xp.asarray(sines.astype(precision)), wave, medium, height.astype(precision)
    minors = _descended(_at_top(*way_down), *way_down)
    if len(guides) == 1:
        return minors[None]
    first_row = counts[:, 0].cumsum() - counts[:, 0]
    own_row = first_row[:, None] + np.minimum(np.arange(sine.shape[1]), counts[:, :1] - 1)
    run, within = divmod(np.minimum(np.arange(sine.shape[2]), counts[:, 1:] - 1)[:, None, None], length)
    minor = xp.asarray(np.arange(len(Minors._fields))[:, None])
    return minors[xp.asarray(first_run[own_row][..., None, None]) + xp.asarray(run), minor, xp.asarray(within)]


@fused(guarded=False, density=BOTH, height=BOTH)
def _medium(density: Array, height: Array, frequency: Array, gyration: Array, precision: type) -> Array:
    """ε with −1/ε_zz in the place of ε_zz, (row, 3, 3, height)."""
    xp = namespace(density)
    epsilon = permittivity(density, height, frequency, gyration.T[..., None])
    epsilon[2][2] = -1 / epsilon[2][2]
    return xp.stack([xp.stack(row, axis=1) for row in epsilon], axis=1).astype(np.result_type(precision, 1j))


def _rates(waves: Array, medium: Array, sine: Array) -> Array:
    """T e, for `waves` (4, wave, row, S), the `_medium` (3, 3, row, 1) and the local `sine` (row, S)."""
    ex, ey, hx, hy = waves
    ez = (sine * hy + medium[2, 0] * ex + medium[2, 1] * ey) * medium[2, 2]
    rates = namespace(waves).empty(waves.shape, waves.dtype)
    rates[0] = hy + sine * ez
    rates[1] = -hx
    rates[2] = (sine * sine - medium[1, 1]) * ey - medium[1, 0] * ex - medium[1, 2] * ez
    rates[3] = medium[0, 0] * ex + medium[0, 1] * ey + medium[0, 2] * ez
    return rates


def _vertical_indices(matrix: Array) -> Array:
    """The eigenvalues q of T, (4, row, S): the roots of Booker's quartic q⁴ + c_1 q³ + c_2 q² + c_3 q + c_4."""
    xp = namespace(matrix)
    # Newton's identities give the c_n from the traces of the powers of T.
    square = (matrix[:, :, None] * matrix[None]).sum(axis=1)
    pairs = (matrix, matrix), (square, matrix), (square, square)
    t1, t2, t3, t4 = sum(matrix[n, n] for n in range(4)), *((a * b.swapaxes(0, 1)).sum(axis=(0, 1)) for a, b in pairs)
    c1 = -t1
    c2 = -(t2 + c1 * t1) / 2
    c3 = -(t3 + c1 * t2 + c2 * t1) / 3
    c4 = -(t4 + c1 * t3 + c2 * t2 + c3 * t1) / 4

    def aberth(q: Array, _: int) -> Array:
        newton = ((((q + c1) * q + c2) * q + c3) * q + c4) / (((4 * q + 3 * c1) * q + 2 * c2) * q + c3)
        repulsion = xp.stack([sum(1 / (q[n] - q[m]) for m in range(4) if m != n) for n in range(4)])
        return q - newton / (1 - newton * repulsion)

    # The start leaves out the odd powers. Each root is turned a little, in case two are equal.
    split = xp.sqrt(c2 * c2 - 4 * c4)
    first, second = xp.sqrt(0.5 * (split - c2)), xp.sqrt(-0.5 * (split + c2))
    start = [root * cmath.exp(0.01j * n) for n, root in enumerate((first, second, -first, -second))]
    return fold(aberth, xp.stack(start), ROOT_PASSES)


def _upgoing(medium: Array, sine: Array) -> Array:
    """The two waves, (4, 2, row, S), that decay upward in a uniform medium. With real f and S, exactly two do.

    The other two have the indices q with the greatest imaginary parts. T − q takes each out of any mixture.
    """
    xp = namespace(sine)
    unit = xp.ones_like(sine) * np.eye(4, dtype=complex)[..., None, None]
    indices = _vertical_indices(_rates(unit, medium, sine))
    waves = unit[:, :2] + unit[:, [3, 2]] * np.array([1, -1])[:, None, None]
    rank = indices.imag
    for _ in range(2):
        greatest = rank.argmax(axis=0)[None]
        waves = _rates(waves, medium, sine) - xp.take_along_axis(indices, greatest, 0) * waves
        rank = xp.where(np.arange(4)[:, None, None] == greatest, -np.inf, rank)
    return waves


def _recombined(waves: Array) -> Array:
    """The combinations for which (Ex + Hy, Ey − Hx) is the unit matrix. Otherwise one wave swamps the other."""
    xp, (a, b), (c, d) = namespace(waves), waves[0] + waves[3], waves[1] - waves[2]
    scale = 1 / (a * d - b * c)
    return waves[:, :1] * (xp.stack([d, -b]) * scale) + waves[:, 1:] * (xp.stack([-c, a]) * scale)


def _level(place: Any, sine: Array, wave: _Wave, medium: Array, height: Array) -> tuple[Array, Array]:
    """The `_medium` and the local S, at one `place` among the half steps."""
    row = wave.row[:, 0]
    local_sine = sine * (1 / (1 + height[row, place, None] * wave.curvature))
    return medium[row, :, :, place].T.swapaxes(0, 1)[..., None], local_sine + 0j


@fused(guarded=False, sine=BOTH, medium=TABLE, height=TABLE)
def _at_top(sine: Array, wave: _Wave, medium: Array, height: Array) -> Array:
    """The two waves, (run, 2, 4, S). They are found in double precision, since the quartic would overflow in single."""
    waves = _upgoing(*(values.astype(complex) for values in _level(0, sine, wave, medium, height)))
    return _recombined(waves).swapaxes(0, 2).astype(medium.dtype)


@fused(guarded=False, at_top=BOTH, sine=BOTH, medium=TABLE, height=TABLE)
def _descended(at_top: Array, sine: Array, wave: _Wave, medium: Array, height: Array) -> Array:
    """The `Minors`, (run, minor, S), after Runge–Kutta's steps. `medium` and `height` are given at every half step.

    The waves are recombined only where the plasma is opaque. Lower down they must be left linear: then they are
    smooth in f and S, while recombined they have near-poles that no series follows.
    """
    row = wave.row[:, 0]

    def stepped(waves: Array, step: int) -> Array:
        start, middle, end = (_level(2 * step + half, sine, wave, medium, height) for half in range(3))
        upper, lower = height[row, 2 * step, None], height[row, 2 * step + 2, None]
        half = (0.5j * WAVENUMBER_PER_HERTZ) * (wave.frequency * (upper - lower))
        first = _rates(waves, *start)
        second = _rates(waves + half * first, *middle)
        third = _rates(waves + half * second, *middle)
        fourth = _rates(waves + 2 * half * third, *end)
        waves = waves + (half * (1 / 3)) * (first + 2 * (second + third) + fourth)
        return fold(lambda opaque, _: _recombined(opaque), waves, (lower >= wave.opaque_above).astype(np.int64))

    ex, ey, hx, hy = fold(stepped, at_top.swapaxes(0, 2), wave.steps)
    pairs = (ex, ey), (ex, hx), (hy, ey), (hy, hx), (hx, ey), (ex, hy)
    return namespace(sine).stack([p[0] * q[1] - p[1] * q[0] for p, q in pairs], axis=1).astype(complex)

"""The steps in which each guide's ionosphere is crossed. They are short where its waves are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, to_host
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import Guide, conduction_rate, densities, gyrovector, permittivity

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
    """One guide's way down, on the host."""

    heights: np.ndarray  # m: of the steps, from the top to the foot of the ionosphere
    opaque_above: float  # m
    slabs: int  # Of free space, from there to the ground.


def plan_steps(
    xp: Namespace,
    guides: Sequence[Guide],
    frequency: np.ndarray,
    largest_sine: np.ndarray,
    opacity: Sequence[float],
    stretch: float,
) -> list[Steps | None]:
    """Steps that resolve every wave at the rising real `frequency` (guide, frequency), each with its largest S.

    The plasma counts as opaque where a wave from the ground has lost `opacity` nepers. The steps are `stretch`
    times their usual length. A guide that would need too many gets none.
    """
    place = {guide: row for row, guide in enumerate(dict.fromkeys(guides))}
    rows = [place[guide] for guide in guides]
    height, density = (values[rows] for values in _surveys(list(place)))
    given = density, height, frequency, largest_sine, np.array([gyrovector(guide) for guide in place])[rows]
    wavenumber, damping = to_host(_vertical_wavenumbers(*map(xp.asarray, given))).swapaxes(0, 1)

    own = np.diff(height, axis=1, prepend=np.inf) < 0  # The rest only repeat the foot.
    lost = (damping * own)[:, ::-1].cumsum(axis=1)[:, ::-1] * SURVEY_STEP
    opaque_above = np.where(lost > np.array(opacity)[:, None], height, height[:, :1]).min(axis=1)
    largest_phase = np.where(height < opaque_above[:, None], *LARGEST_PHASES)
    per_metre = np.maximum(wavenumber / largest_phase, 1 / LONGEST_STEP) / stretch
    count = np.zeros(height.shape)  # Of the steps from the top down to each height.
    count[:, 1:] = (np.maximum(per_metre[:, 1:], per_metre[:, :-1]) * own[:, 1:]).cumsum(axis=1) * SURVEY_STEP

    curvature = np.array([guide.curvature for guide in guides])
    slabs_per_metre = np.cbrt(curvature * (WAVENUMBER_PER_HERTZ * frequency[:, -1]) ** 2 / SLAB_CURVATURE)
    slabs = (height[:, -1] * slabs_per_metre).astype(int) + 1
    return list(map(_steps, count, height, opaque_above.tolist(), slabs.tolist()))


def _surveys(guides: Sequence[Guide]) -> tuple[np.ndarray, np.ndarray]:
    """Heights in metres from the top down to free space, and the electrons per m³ there, (guide, height).

    Each row repeats its last.
    """
    top = np.array([guide.top for guide in guides])[:, None]
    height = np.maximum(top - np.arange(0, top.max(), SURVEY_STEP), SURVEY_STEP)
    density = densities([guide.profile for guide in guides], height)
    place = np.arange(height.shape[1])
    foot = ((conduction_rate(density, height) > FREE_SPACE_RATE) * place).max(axis=1, keepdims=True) + 1
    kept = np.minimum(place[: foot.max() + 1], foot)
    return np.take_along_axis(height, kept, 1), np.take_along_axis(density, kept, 1)


@fused(guarded=False, density=BOTH, height=BOTH)
def _vertical_wavenumbers(
    density: Array, height: Array, frequency: Array, largest_sine: Array, gyration: Array
) -> Array:
    """Per metre, (guide, 2, height): a bound on the vertical wavenumber, and the damping at the highest frequency."""
    xp, sine = namespace(density), largest_sine[..., None]
    epsilon = permittivity(density[:, None], height[:, None], frequency[..., None], gyration.T[..., None, None])
    vertical = 1 / epsilon[2][2]
    (xx, xy), (yx, yy) = [[epsilon[i][j] - epsilon[i][2] * epsilon[2][j] * vertical for j in (0, 1)] for i in (0, 1)]
    # n² of the two waves that go straight up.
    mean, split = (xx + yy) * 0.5, xp.sqrt((xx - yy) ** 2 * 0.25 + xy * yx)
    upright = xp.stack([mean + split, mean - split])
    level = xp.abs(upright).max(axis=0)
    tilt = (xp.abs(epsilon[0][2]) + xp.abs(epsilon[2][0])) * xp.abs(vertical)
    # A bound on the vertical refractive index. It peaks where ε_zz nearly vanishes, near the dip equator.
    index = xp.sqrt(level * xp.maximum(xp.abs(1 - sine**2 * vertical), 1)) + sine * tilt
    k = WAVENUMBER_PER_HERTZ * frequency[..., None]
    damping = k[:, -1] * xp.abs(xp.sqrt(upright[:, :, -1]).imag).max(axis=0)
    return xp.stack([(k * index).max(axis=1), damping], axis=1)


def _steps(count: np.ndarray, height: np.ndarray, opaque_above: float, slabs: int) -> Steps | None:
    """Steps that share out the `count` evenly, which is given at each `height`."""
    if not count[-1] <= MOST_STEPS:
        return None
    steps = int(count[-1]) + 1
    return Steps(np.interp(np.arange(steps + 1) * (count[-1] / steps), count, height), opaque_above, slabs)

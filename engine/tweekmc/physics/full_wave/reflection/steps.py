"""The steps in which each guide's ionosphere is crossed. They are short where its waves are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, padded, to_host
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import Guide, conduction_rate, gyrovector, permittivity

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
    surveys = {guide: _survey(guide) for guide in dict.fromkeys(guides)}
    height, density = (padded([surveys[guide][part] for guide in guides]) for part in (0, 1))
    given = density, height, frequency, largest_sine, np.array([gyrovector(guide) for guide in guides])
    rates = to_host(_vertical_wavenumbers(*map(xp.asarray, given)))
    return [
        _steps(guide, surveys[guide][0], own, highest, nepers, stretch)
        for guide, own, highest, nepers in zip(guides, rates, frequency[:, -1], opacity, strict=True)
    ]


def _survey(guide: Guide) -> tuple[np.ndarray, np.ndarray]:
    """Heights in metres from the top down to free space, and the electrons per m³ there."""
    height = np.arange(guide.top, 0, -SURVEY_STEP)
    density = guide.profile.density(height)
    count = np.flatnonzero(conduction_rate(density, height) > FREE_SPACE_RATE).max(initial=0) + 2
    return height[:count], density[:count]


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


def _steps(
    guide: Guide,
    survey: np.ndarray,
    rates: np.ndarray,
    highest_frequency: float,
    opacity: float,
    stretch: float,
) -> Steps | None:
    wavenumber, damping = rates[:, : len(survey)]
    opaque_above = survey[damping[::-1].cumsum()[::-1] * SURVEY_STEP > opacity].min(initial=guide.top)
    per_metre = np.maximum(wavenumber / np.where(survey < opaque_above, *LARGEST_PHASES), 1 / LONGEST_STEP) / stretch
    count = np.zeros(len(survey))
    count[1:] = np.maximum(per_metre[1:], per_metre[:-1]).cumsum() * SURVEY_STEP
    if not count[-1] <= MOST_STEPS:
        return None
    steps = int(count[-1]) + 1
    slabs_per_metre = np.cbrt(guide.curvature * (WAVENUMBER_PER_HERTZ * highest_frequency) ** 2 / SLAB_CURVATURE)
    return Steps(
        heights=np.interp(np.arange(steps + 1) * (count[-1] / steps), count, survey),
        opaque_above=float(opaque_above),
        slabs=int(survey[-1] * slabs_per_metre) + 1,
    )

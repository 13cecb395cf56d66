"""The height of mode n: nc / (2 Re f_n), where f_n is a zero of D in complex frequency at S = 0.

Each mode has two such zeros, one for each sense of rotation. f_n is the one that rings longer, which a tweek shows.
"""

from collections.abc import Sequence

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, complex_from, namespace, to_host
from tweekmc.backend.fusion import BOTH, TABLE, fused
from tweekmc.backend.loops import chebyshev_sums, fold
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError
from tweekmc.physics.full_wave.reflection.convergence import converged_series
from tweekmc.physics.full_wave.reflection.ground import Below, at_ground
from tweekmc.physics.full_wave.reflection.layers import Minors
from tweekmc.physics.full_wave.reflection.sections import below_of, position_in_band
from tweekmc.physics.full_wave.reflection.series import GuideBand, Series, expand

BAND = (900.0, 13_000.0)
"""In hertz. It holds the first five cutoffs of any guide from 65 to 130 km high."""

USUAL_CUTOFF, NUDGE = 1700.0, 1e-3
"""In hertz: where the first cutoff is sought, and the difference that gives dD/df."""

STARTS, PASSES, LONGEST_STEP = 96, 9, 150.0
"""Newton's method starts from this many frequencies across the band, and takes so many steps of up to these hertz.
Each zero that lies near the real axis is then reached from both sides."""

SETTLED = 0.01
"""In hertz. A start whose last step is longer has reached no zero."""


def upright_series(xp: Namespace, guides: Sequence[Guide]) -> Series:
    """The series at S = 0 that hold the guides' cutoffs."""
    return converged_series(xp, [GuideBand(guide, *BAND) for guide in guides], vertical=True)


def resonances(series: Series, count: int) -> np.ndarray:
    """f_1 to f_count in hertz, (band, mode), from series whose bands hold those frequencies."""
    low, high = np.array([(layout.band.low, layout.band.high) for layout in series.layouts]).T[..., None]
    zeros, settled = _newton(series, low + (high - low) * (np.arange(STARTS) + 0.5) / STARTS + 0j, PASSES)
    found = np.zeros((len(zeros), 1 + count), complex)
    for number in range(1, count + 1):
        spacing = found[:, 1:2].real if number > 1 else USUAL_CUTOFF
        near = (
            settled
            & (np.abs(zeros.real - found[:, number - 1, None].real - spacing) < 0.4 * spacing)
            & (zeros.imag > 0)
        )
        if not near.any(axis=1).all():
            band = int(near.any(axis=1).argmin())
            raise UnsolvedGuideError(series.layouts[band].band.guide, f"mode {number} has no cutoff")
        found[:, number] = zeros[np.arange(len(zeros)), np.where(near, zeros.imag, np.inf).argmin(axis=1)]
    return found[:, 1:]


def resonances_beside(series: Series, own: np.ndarray, guides: Sequence[Guide]) -> np.ndarray:
    """Those of a close neighbour of each band's guide, given its `own`."""
    layouts = [layout.of(guide) for layout, guide in zip(series.layouts, guides, strict=True)]
    return moved_resonances(expand(namespace(series.coefficients), layouts), own)


def moved_resonances(series: Series, start: np.ndarray) -> np.ndarray:
    """The resonances that lie very near `start` (band, mode)."""
    return _newton(series, start, passes=3)[0]


def _newton(series: Series, start: np.ndarray, passes: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each of the `start` (band, start) leads, and whether it has settled there. All are on the host."""
    xp, term = namespace(series.coefficients), np.arange(series.coefficients.shape[3])
    at_zero = np.array([1, 0, -1, 0], complex)[term % 4] * (term < series.needed[:, None])  # T_n(0)
    upright = (series.coefficients @ xp.asarray(at_zero[:, None, :, None]))[..., 0].swapaxes(1, 2)
    bands = np.array(
        [(index, layout.terms[0], layout.band.low, layout.band.high) for index, layout in enumerate(series.layouts)],
        float,
    )
    place, terms = map(xp.asarray, bands.T[:2, :, None].astype(int))
    low, high = map(xp.asarray, bands.T[2:, :, None])
    below = Below(*map(xp.asarray, below_of(series.layouts)))
    frequency, step = _descended(xp.asarray(start), place, terms, low, high, below, upright, passes)
    return to_host(frequency), np.abs(to_host(step)) < SETTLED


@fused(guarded=False, frequency=BOTH, upright=TABLE)
def _descended(
    frequency: Array, place: Array, terms: Array, low: Array, high: Array, below: Below, upright: Array, passes: int
) -> tuple[Array, Array]:
    """The frequencies after Newton's steps, and the last step. `upright` is (band, minor, term in √f)."""
    xp = namespace(frequency)

    def stepped(state: tuple[Array, Array], _: int) -> tuple[Array, Array]:
        both = xp.stack([state[0], state[0] + NUDGE])
        minors = Minors(*chebyshev_sums(upright, place, terms, position_in_band(both, low, high)))
        here, beside = at_ground(below, minors, both, xp.zeros_like(both)).determinant
        step = NUDGE * here / (here - beside)
        step = step / xp.maximum(xp.abs(step) / LONGEST_STEP, 1)
        moved = state[0] + step
        return complex_from(xp.clip(moved.real, low, high), moved.imag), step

    return fold(stepped, (frequency, xp.zeros_like(frequency)), passes)


def mode_heights(resonance: np.ndarray) -> np.ndarray:
    """In metres, for `resonance` (…, mode)."""
    return np.arange(1, resonance.shape[-1] + 1) * LIGHT_SPEED / (2 * resonance.real)

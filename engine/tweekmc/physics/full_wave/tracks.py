"""Each mode of a guide, followed along frequency, in a form that is smooth enough to interpolate.

Frequencies and wavenumbers are in units of mode 1's cutoff: ν = f/f_1 and κ = νS. In those units one guide is
much like another. A mode's κ and residue r both change abruptly at its cutoff, but V and B below do not:

    w = κ + a/2        V = ν² − w²        B = r w

V is close to n² for mode n. The small constant a is there because waves going east and west differ.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.optimize import linear_sum_assignment

from tweekmc.backend.arrays import namespace
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.full_wave import heights, modes
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError
from tweekmc.physics.full_wave.reflection.convergence import Accuracy
from tweekmc.physics.full_wave.reflection.sections import SECTION, Section, attenuation, mode_function, section_of
from tweekmc.physics.full_wave.reflection.series import GuideBand, Series, expand, joined
from tweekmc.physics.full_wave.roots import zeros
from tweekmc.physics.full_wave.roots.anchors import Anchored, anchor

ROUGH = Accuracy(step=2, tolerance=20, terms=0.8)
"""It halves the time. Its errors are below those of interpolating the tracks."""

ROOM = 0.07
"""The series reaches this part beyond the frequencies asked for, since f_1 is only guessed when it is made."""

NEW_MODE = 0.6
"""A mode whose V lies further than this from every track's starts a track of its own."""

NEAR_CUTOFF, SHARP_CUTOFF = 0.55, 5e-3
"""a is found where |κ| is under the first. It is drawn to zero where the squared second differences of κ add up
to less than the second, since such a track has no cutoff to speak of."""


class Tracks(NamedTuple):
    """Every array begins with an axis over the guide and its neighbours. B is zero where a mode is too damped."""

    heights: np.ndarray  # (guide, mode) m
    vertical: np.ndarray  # (guide, ν, track): V
    offset: np.ndarray  # (guide, track): a
    strength: np.ndarray  # (guide, 4, ν, track): B for N_y and N_x, and then for the sideways ones


class Failure(NamedTuple):
    """Why a band needs another attempt."""

    band: GuideBand
    cause: str


def follow(
    guide: Guide, neighbours: tuple[Guide, ...], scaled: np.ndarray, tracks: int, cutoffs: int, rough_height: float
) -> Tracks:
    """The `tracks` least damped modes at the rising, complex ν `scaled`, and the heights of the first `cutoffs`.

    `neighbours` are guides so close that they can be differenced. `rough_height` is mode 1's, in metres.
    """
    low, high = LIGHT_SPEED / (2 * rough_height) * scaled[[0, -1]].real * [1 - ROOM, 1 + ROOM]
    band = GuideBand(guide, low, high)
    while isinstance(found := _followed(anchor(np, [band], ROUGH), neighbours, scaled, tracks, cutoffs), Failure):
        band = found.band.again(found.cause)
    return found


def _followed(
    anchored: Anchored, neighbours: tuple[Guide, ...], scaled: np.ndarray, tracks: int, cutoffs: int
) -> Tracks | Failure:
    (layout,) = anchored.series.layouts
    if anchored.failures:
        return Failure(layout.band, anchored.failures[0])
    try:
        own = heights.resonances(anchored.series, cutoffs)
    except UnsolvedGuideError as error:
        return Failure(layout.band, error.args[1])
    (found,), lost = modes.in_band(anchored, np.zeros(1, int), scaled * own[0, 0].real)
    if lost:
        return Failure(layout.band, lost[0])
    damping = np.where(found.sine != 0, attenuation(scaled[:, None], found.sine), np.inf)
    start = _in_tracks(scaled, np.take_along_axis(found.sine, damping.argsort(axis=1)[:, :tracks], 1), tracks)
    alive = start != 0
    start = np.where(alive, start, -1j * (20 + np.arange(tracks)))  # So damped that they are left alone.

    series = _with_neighbours(anchored.series, neighbours)
    guides = len(series.layouts)
    resonance = heights.moved_resonances(series, own.repeat(guides, axis=0))
    section = section_of(np, series, scaled * resonance[:, :1].real, np.full(guides, len(scaled)))
    sine = zeros.polish(
        section, np.tile(start, (guides, 1)), np.full_like(section.row.terms, tracks), 2 * zeros.KEPT
    ).sine
    sine = np.where(alive, sine.reshape(guides, *alive.shape), 0.5)
    residue = _residues(sine.reshape(-1, tracks), section).reshape(guides, len(scaled), -1, tracks).swapaxes(1, 2)
    return Tracks(heights.mode_heights(resonance), *_smoothed(scaled[:, None], sine, residue * alive, alive))


def _with_neighbours(own: Series, neighbours: tuple[Guide, ...]) -> Series:
    """The series of a guide, and then of its neighbours. One that differs only in the ground has the same."""
    (layout,) = own.layouts
    parts = [(np.zeros(1, int), own)]
    for place, guide in enumerate(neighbours, 1):
        same = replace(guide, ground=layout.band.guide.ground) == layout.band.guide
        layouts = [layout.of(guide)]
        parts.append((np.array([place]), own._replace(layouts=layouts) if same else expand(np, layouts)))
    return joined(np, parts)


def _in_tracks(scaled: np.ndarray, sine: np.ndarray, tracks: int) -> np.ndarray:
    """`sine` (ν, mode), with each mode kept in one column from the highest frequency down. Zero means none.

    Each row of `sine` has its zeros last.
    """
    sorted_sine = np.zeros((len(scaled), tracks), complex)
    last, idle = np.zeros(tracks, complex), np.full(tracks, np.inf)
    verticals = scaled[:, None] ** 2 * (1 - sine**2)
    counts = np.count_nonzero(sine, axis=1).tolist()
    for index, count in reversed(list(enumerate(counts))):
        gap = np.abs(verticals[index, :count, None] - last)
        gap[:, idle >= 2] = NEW_MODE  # A track must lie idle for two frequencies before another mode takes it over.
        columns = linear_sum_assignment(gap)[1]
        idle += 1
        sorted_sine[index, columns] = sine[index, :count]
        last[columns] = verticals[index, :count]
        idle[columns] = 0
    return sorted_sine


@fused(guarded=False, sine=BOTH, section=SECTION)
def _residues(sine: np.ndarray, section: Section, nudge: float = 1e-6) -> np.ndarray:
    """r = N/(dD/dS), (row, 4, track)."""
    xp = namespace(sine)
    (here, beside), across, along = mode_function(section.coefficients, section.row, xp.stack([sine, sine + nudge]))
    _, *sideways = mode_function(section.coefficients, section.row, sine, sideways=True)
    return xp.stack([across[0], along[0], *sideways], axis=1) * (nudge / (beside - here))[:, None]


def _smoothed(scaled: np.ndarray, sine: np.ndarray, residue: np.ndarray, alive: np.ndarray) -> tuple[np.ndarray, ...]:
    """V, a and B. V = ν² − κ² − aκ − a²/4, so least squares gives the a that leaves V the least curvature.

    `sine` is (guide, ν, track), `residue` (guide, 4, ν, track), and `alive` (ν, track).
    """
    wavenumber = scaled * sine
    whole = alive[2:] & alive[1:-1] & alive[:-2] & (np.abs(wavenumber[:, 1:-1]) < NEAR_CUTOFF)
    kink, bend = (np.diff(column, 2, axis=1) * whole for column in (wavenumber, scaled**2 - wavenumber**2))
    offset = (kink.conj() * bend).sum(axis=1) / ((np.abs(kink) ** 2).sum(axis=1) + SHARP_CUTOFF)
    shifted = wavenumber + offset[:, None] / 2
    # An idle track keeps the V of the nearest frequency at which it is alive.
    nearest = distance_transform_edt(~alive, (1, len(scaled)), return_distances=False, return_indices=True)[0]
    return np.take_along_axis(scaled**2 - shifted**2, nearest[None], 1), offset, residue * shifted[:, None]

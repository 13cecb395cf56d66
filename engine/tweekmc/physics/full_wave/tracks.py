"""Each mode of a guide, followed along frequency, in a form that is smooth enough to interpolate.

Frequencies and wavenumbers are in units of mode 1's cutoff: ν = f/f_1 and κ = νS. In those units one guide is
much like another. A mode's κ and residue r both change abruptly at its cutoff, but V and B below do not:

    w = κ + a/2        V = ν² − w²        B = r w

V is close to n² for mode n. The small constant a is there because waves going east and west differ.
"""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.full_wave import heights, modes, zeros
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError
from tweekmc.physics.full_wave.series import OPACITIES, Accuracy, Section, Series, expand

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
    strength: np.ndarray  # (guide, 3, ν, track): B for N_y, N_x, and N_x at the mirrored azimuth


def follow(
    guide: Guide, neighbours: tuple[Guide, ...], scaled: np.ndarray, tracks: int, cutoffs: int, rough_height: float
) -> Tracks:
    """The `tracks` least damped modes at the rising, complex ν `scaled`, and the heights of the first `cutoffs`.

    `neighbours` are guides so close that they can be differenced. `rough_height` is mode 1's, in metres.
    """
    low, high = LIGHT_SPEED / (2 * rough_height) * scaled[[0, -1]].real * [1 - ROOM, 1 + ROOM]
    for opacity in OPACITIES[:-1]:
        with contextlib.suppress(UnsolvedGuideError):
            return _followed(modes.anchored_band(guide, low, high, opacity, ROUGH), neighbours, scaled, tracks, cutoffs)
    return _followed(modes.anchored_band(guide, low, high, OPACITIES[-1], ROUGH), neighbours, scaled, tracks, cutoffs)


def _followed(band: modes.Band, neighbours: tuple[Guide, ...], scaled: np.ndarray, tracks: int, cutoffs: int) -> Tracks:
    others = [_series_like(band.series, one) for one in neighbours]
    resonance = heights.resonances_of(band.series, cutoffs, others)
    (found,) = modes.in_band(band, scaled * resonance[0, 0].real, ())
    start = _in_tracks(scaled, found.sine[:, :tracks], tracks)
    alive = start != 0
    start = np.where(alive, start, -1j * (20 + np.arange(tracks)))  # So damped that they are left alone.
    parts = []
    for series, cutoff in zip([band.series, *others], resonance[:, 0].real, strict=True):
        section = series.at(scaled * cutoff)
        sine = np.where(alive, zeros.polish(section, start, band.height, 2 * zeros.KEPT).sine, 0.5)
        parts.append(_smoothed(scaled[:, None], sine, _residues(section, sine) * alive, alive))
    return Tracks(heights.mode_heights(resonance), *map(np.array, zip(*parts, strict=True)))


def _series_like(series: Series, guide: Guide) -> Series:
    """The series of a neighbouring guide. One with only another ground has the same ionosphere."""
    if replace(guide, ground=series.guide.ground) == series.guide:
        return replace(series, guide=guide)
    return expand(guide, series.layout)[0]


def _in_tracks(scaled: np.ndarray, sine: np.ndarray, tracks: int) -> np.ndarray:
    """`sine` (ν, mode), with each mode kept in one column from the highest frequency down. Zero means none."""
    sorted_sine = np.zeros((len(scaled), tracks), complex)
    last, idle = np.zeros(tracks, complex), np.full(tracks, np.inf)
    for at in reversed(range(len(scaled))):
        here = sine[at, sine[at] != 0]
        vertical = scaled[at] ** 2 * (1 - here**2)
        # A track must lie idle for two frequencies before another mode takes it over.
        rows, columns = linear_sum_assignment(np.where(idle >= 2, NEW_MODE, np.abs(vertical[:, None] - last)))
        idle += 1
        sorted_sine[at, columns], last[columns], idle[columns] = here[rows], vertical[rows], 0
    return sorted_sine


def _residues(section: Section, sine: np.ndarray, nudge: float = 1e-6) -> np.ndarray:
    """r = N/(dD/dS), (3, ν, track)."""
    determinant, *numerators = section(sine)
    return np.array(numerators) * nudge / (section(sine + nudge).determinant - determinant)


def _smoothed(scaled: np.ndarray, sine: np.ndarray, residue: np.ndarray, alive: np.ndarray) -> tuple[np.ndarray, ...]:
    """V, a and B. V = ν² − κ² − aκ − a²/4, so least squares gives the a that leaves V the least curvature."""
    wavenumber = scaled * sine
    whole = alive[2:] & alive[1:-1] & alive[:-2] & (np.abs(wavenumber[1:-1]) < NEAR_CUTOFF)
    kink, bend = (np.diff(one, 2, axis=0) * whole for one in (wavenumber, scaled**2 - wavenumber**2))
    offset = (kink.conj() * bend).sum(axis=0) / ((np.abs(kink) ** 2).sum(axis=0) + SHARP_CUTOFF)
    shifted = wavenumber + offset / 2
    # An idle track keeps the V of the nearest frequency at which it is alive.
    index = np.arange(len(scaled))
    nearest = np.where(alive.T[:, None], np.abs(index[:, None] - index), len(index)).argmin(axis=2).T
    return np.take_along_axis(scaled**2 - shifted**2, nearest, 0), offset, residue * shifted

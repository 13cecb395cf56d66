"""A guide's modes at any frequencies.

The frequencies are cut into bands, each with its own series. In a band the zeros are found and
counted at anchors about 150 Hz apart. Every other frequency starts from the nearest anchor.
"""

import contextlib
import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave import zeros as finder
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError
from tweekmc.physics.full_wave.series import (
    FINE,
    OPACITIES,
    Accuracy,
    Section,
    Series,
    attenuation,
    converged_series,
    expand,
)
from tweekmc.physics.full_wave.zeros import KEPT, Zeros

BAND_EDGES = (20.0, 400.0, 3500.0, 9500.0, 17_000.0, 25_000.0)
"""In hertz. Below the first, which every receiver rejects, the modes are those at the first. Above the last there
are none."""

ANCHOR_SPACING = 150.0
"""In hertz. Much wider, and a start from the nearest anchor needs a second pass."""

ANCHOR_DAMPING = 4.0
"""The anchors lie this many hertz below the real axis, near the frequencies that a record needs."""

FRESH_EVERY = 4
"""One anchor in this many starts from nothing, which takes five times the passes."""

MOST_ADDITIONS = 12
DRIFT_STEP = 2.0
"""In hertz: the difference that gives each zero's drift with frequency."""

CACHE_POINTS = 4000
"""Frequencies times zeros that are polished at once, so that the temporaries stay in the cache."""


class Modes(NamedTuple):
    """S_n and the residues for N_y and N_x, (frequency, mode). Where a mode is too damped to keep, they are zero."""

    sine: np.ndarray
    across: np.ndarray
    along: np.ndarray


class Band(NamedTuple):
    """A series, with all its zeros at the anchors."""

    series: Series
    height: float  # m: roughly where the waves are reflected
    anchors: np.ndarray  # (anchor,) Hz
    vertical: np.ndarray  # (anchor, zero) Hz²: f²C², which hardly changes with frequency
    drift: np.ndarray  # (anchor, zero) Hz: its derivative


@lru_cache(maxsize=256)
def anchored_band(guide: Guide, low: float, high: float, opacity: float, accuracy: Accuracy = FINE) -> Band:
    """The band from `low` to `high` hertz."""
    return _anchored(converged_series(guide, low, high, opacity, accuracy=accuracy))


def _anchored(series: Series) -> Band:
    low, high = series.layout.low, series.layout.high
    height = min(series.layout.steps.opaque_above, 105e3)
    count = math.ceil((high - low) / ANCHOR_SPACING)
    anchors = low + (high - low) * (np.arange(count) + 0.5) / count - 1j * ANCHOR_DAMPING
    guesses = _guesses_needed(high, height)
    if high <= BAND_EDGES[1]:  # Only one mode travels, and it changes with the logarithm of the frequency.
        anchors, guesses = np.geomspace(low, high, 6) - 1j * ANCHOR_DAMPING, 3
    found = _anchor_zeros(series.at(anchors), height, guesses)
    vertical = anchors[:, None] ** 2 * (1 - found.sine**2)
    beside = series.at(anchors + DRIFT_STEP)
    deepest = finder.followed_up_to(beside.frequency, height)
    moved = finder.polish(beside, sine_at(beside.frequency, vertical), height, deepest)
    drift = (beside.frequency**2 * (1 - moved.sine**2) - vertical) / DRIFT_STEP * (found.settled & moved.settled)
    used = found.settled.any(axis=0)
    return Band(series, height, anchors, vertical[:, used], drift[:, used])


def _guesses_needed(frequency: float, height: float) -> int:
    """Two for each half wave across the guide, and as many again to stand in for the endless rest."""
    return 4 * math.ceil(height * WAVENUMBER_PER_HERTZ * frequency / math.pi) + 10


def sine_at(frequency: np.ndarray, vertical: np.ndarray) -> np.ndarray:
    """S, from f²C²."""
    return finder.decaying_root(frequency, 1 - vertical / frequency**2)


def _all_zeros(section: Section, start: np.ndarray, height: float) -> Zeros:
    """Every zero at the section's frequencies. Where the count shows a lack, one more guess starts there."""
    frequency, count = section.frequency, start.shape[1]
    deepest, start = finder.followed_up_to(frequency, height), start.copy()
    aside = finder.first_guesses(frequency, height, 2 * count)[:, count:]
    found = Zeros(start, np.zeros_like(start), np.zeros_like(start), np.zeros(start.shape, bool))
    rows = np.arange(len(frequency))
    for _ in range(MOST_ADDITIONS):
        some = section.rows(rows)
        zeros = finder.polish(some, found.sine[rows], height, deepest[rows])
        astray = ~zeros.settled & (some.attenuation(zeros.sine) < deepest[rows])
        zeros.sine[astray] = aside[rows][astray]  # There were more guesses than zeros.
        for column, part in zip(found, zeros, strict=True):
            column[rows] = part
        lacking, place = finder.missing(some, zeros, ANCHOR_SPACING / 2)
        rows, place = rows[lacking > 0], place[lacking > 0]
        if not len(rows):
            return found
        found.sine[rows, attenuation(frequency[rows], found.sine[rows]).argmax(axis=1)] = place
    raise UnsolvedGuideError(section.guide, f"a mode was not found at {frequency[rows[0], 0].real:.0f} Hz")


def _anchor_zeros(section: Section, height: float, count: int) -> Zeros:
    """All zeros at the anchors. A few start from nothing, and the others from the nearest of those."""
    frequency, fresh = section.frequency, section.rows(slice(1, None, FRESH_EVERY))
    found = _all_zeros(fresh, finder.first_guesses(fresh.frequency, height, count), height)
    nearest = np.abs(frequency - fresh.frequency.T).argmin(axis=1)
    return _all_zeros(section, sine_at(frequency, (fresh.frequency**2 * (1 - found.sine**2))[nearest]), height)


def _polished(series: Series, height: float, frequency: np.ndarray, start: np.ndarray) -> Zeros:
    rows = max(CACHE_POINTS // start.shape[1], 1)
    parts = []
    for at in range(0, len(frequency), rows):
        section = series.at(frequency[at : at + rows])
        parts.append(finder.polish(section, start[at : at + rows], height))
        if (lost := finder.unsettled(section, parts[-1])).any():
            raise UnsolvedGuideError(series.guide, f"a mode was lost at {section.frequency[lost][0, 0].real:.0f} Hz")
    return Zeros(*map(np.concatenate, zip(*parts, strict=True)))


def in_band(band: Band, frequency: np.ndarray, neighbours: tuple[Guide, ...]) -> list[Modes]:
    """As `solve`, within one band."""
    nearest = np.abs(frequency.real[:, None] - band.anchors.real).argmin(axis=1)
    vertical = band.vertical[nearest] + band.drift[nearest] * (frequency - band.anchors[nearest])[:, None]
    found = _polished(band.series, band.height, frequency, sine_at(frequency[:, None], vertical))
    others = []
    if neighbours:
        # Residues are taken before the last step. A difference needs them at the zero itself, so polish again.
        found = _polished(band.series, band.height, frequency, found.sine)
        for series in (expand(one, band.series.layout)[0] for one in neighbours):
            moved = _polished(series, band.height, frequency, found.sine)
            others.append(_polished(series, band.height, frequency, moved.sine))
    damping = attenuation(frequency[:, None], found.sine)
    kept = np.logical_and.reduce([damping < KEPT, *(zeros.settled for zeros in (found, *others))])
    order = np.argsort(np.where(kept, damping, np.inf), axis=1)[:, : kept.sum(axis=1).max()]
    return [
        Modes(*(np.take_along_axis(np.where(kept, column, 0), order, 1) for column in zeros[:3]))
        for zeros in (found, *others)
    ]


def _between(
    guide: Guide, low: float, high: float, frequency: np.ndarray, neighbours: tuple[Guide, ...]
) -> list[Modes]:
    """The modes at frequencies within one band, from the first series that serves."""
    for opacity in OPACITIES[:-1]:
        with contextlib.suppress(UnsolvedGuideError):
            return in_band(anchored_band(guide, low, high, opacity), frequency, neighbours)
    return in_band(anchored_band(guide, low, high, OPACITIES[-1]), frequency, neighbours)


def solve(guide: Guide, frequency: np.ndarray, neighbours: tuple[Guide, ...] = ()) -> list[Modes]:
    """The modes of `guide`, least damped first, at frequencies (frequency,) on or a little below the real axis.

    The same modes follow for each of `neighbours`, which are guides so close that they can be differenced.
    """
    frequency = np.maximum(frequency.real, BAND_EDGES[0]) + 1j * frequency.imag
    bands = []
    for low, high in itertools.pairwise(BAND_EDGES):
        if (inside := (frequency.real >= low) & (frequency.real < high)).any():
            bands.append((inside, _between(guide, low, high, frequency[inside], neighbours)))
    most = max(found[0].sine.shape[1] for _, found in bands)
    table = np.zeros((1 + len(neighbours), len(Modes._fields), len(frequency), most), complex)
    for inside, found in bands:
        table[:, :, inside, : found[0].sine.shape[1]] = found
    return [Modes(*one) for one in table]

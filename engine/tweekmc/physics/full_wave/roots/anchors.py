"""All zeros of some bands, found and counted at anchors a few hundred hertz apart."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, padded, pick_rows, rising_order, to_host
from tweekmc.backend.fusion import BINS, BOTH, fused
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.reflection.convergence import FINE, Accuracy, converged_series
from tweekmc.physics.full_wave.reflection.sections import Section, SectionRow, attenuation, coefficients_at, section_of
from tweekmc.physics.full_wave.reflection.series import QUICK, Expansion, GuideBand, Series
from tweekmc.physics.full_wave.roots import zeros as finder
from tweekmc.physics.full_wave.roots.counting import missing
from tweekmc.physics.full_wave.roots.zeros import Zeros

QUICK_SPACING, SPACING = 300.0, 150.0
"""In hertz, at the quick attempt and at the others. Wider anchors must be counted further below the real S, where
not every series reaches."""

DAMPING = 4.0
"""The anchors lie this many hertz below the real axis, near the frequencies that a record needs."""

ONE_MODE_BELOW = 400.0
"""In hertz. Only one mode travels there, and it changes with the logarithm of the frequency."""

FRESH_EVERY = 4
"""One anchor in this many starts from nothing, which takes five times the passes."""

MOST_ADDITIONS = 12
DRIFT_STEP = 2.0
"""In hertz: the difference that gives each zero's drift with frequency."""


class Anchors(NamedTuple):
    """The zeros at the anchors, least damped first. The rows run band after band."""

    row: SectionRow
    zeros: Array  # (row, 1): how many each has
    vertical: Array  # (row, zero) Hz²: f²C², which hardly changes with frequency
    drift: Array  # (row, zero) Hz: its derivative


class Anchored(NamedTuple):
    """The series of some bands, with their anchors."""

    series: Series
    anchors: Anchors
    frequency: list[np.ndarray]  # Hz: those of each band's anchors
    first: np.ndarray  # (band,): the row of each band's first anchor
    most: np.ndarray  # (band,): the most zeros at any of its anchors
    failures: dict[int, str]  # Why some bands need another attempt.


@lru_cache(maxsize=32)
def _frequencies(low: float, high: float, spacing: float) -> np.ndarray:
    if high <= ONE_MODE_BELOW:
        return low * (high / low) ** (np.arange(6) / 5) - 1j * DAMPING
    count = math.ceil((high - low) / spacing)
    return low + (high - low) * (np.arange(count) + 0.5) / count - 1j * DAMPING


def _guesses_needed(layout: Expansion) -> int:
    """Two for each half wave across the guide, and as many again to stand in for the endless rest."""
    half_waves = min(layout.steps.opaque_above, 105e3) * WAVENUMBER_PER_HERTZ * layout.band.high / math.pi
    return 3 if layout.band.high <= ONE_MODE_BELOW else 4 * math.ceil(half_waves) + 10


def anchor(xp: Namespace, bands: Sequence[GuideBand], accuracy: Accuracy = FINE) -> Anchored:
    """Expand the bands, and find their zeros. A few anchors start from nothing, and the others from those."""
    series = converged_series(xp, bands, accuracy=accuracy)
    spacing = QUICK_SPACING if all(band.attempt == QUICK for band in bands) else SPACING
    frequency = [_frequencies(band.low, band.high, spacing) for band in bands]
    counts, table = np.array([len(own) for own in frequency]), padded(frequency)
    first, band = counts.cumsum() - counts, np.arange(len(bands)).repeat(counts)
    section = section_of(xp, series, table, counts)
    guesses = np.array([_guesses_needed(layout) for layout in series.layouts])[band, None]
    column = xp.asarray(np.arange(guesses.max()))

    place = np.arange(len(band)) - first[band]
    fresh = np.flatnonzero(place % FRESH_EVERY == 1)
    some = section._replace(row=pick_rows(xp.asarray(fresh), section.row))
    found, causes = _all_zeros(some, _first_guesses(some.row, column), guesses[fresh], spacing)
    failures = {int(band[fresh[row]]): cause for row, cause in causes.items()}

    nearest = np.searchsorted(fresh, first[band] + np.minimum(place, counts[band] - 2) // FRESH_EVERY * FRESH_EVERY + 1)
    picked = xp.asarray(nearest)
    start = _carried(found.sine[picked], some.row.frequency[picked], section.row.frequency)
    guesses[np.isin(band, list(failures))] = 0
    found, causes = _all_zeros(section, start, guesses, spacing)
    failures |= {int(band[row]): cause for row, cause in causes.items()}

    beside = Section(
        section.row._replace(frequency=section.row.frequency + DRIFT_STEP),
        coefficients_at(xp, series, np.arange(len(bands)), table + DRIFT_STEP),
    )
    start = _carried(found.sine, section.row.frequency, beside.row.frequency)
    moved = finder.polish(beside, start, xp.asarray(guesses), needed=None)
    vertical, drift, damping = _drifting(found, moved, section.row.frequency)
    count = found.settled.sum(axis=1, keepdims=True)
    most = np.maximum(np.maximum.reduceat(to_host(count)[:, 0], first), 1)
    order = rising_order(damping)[:, : most.max()]
    anchors = Anchors(section.row, count, *(xp.take_along_axis(values, order, 1) for values in (vertical, drift)))
    return Anchored(series, anchors, frequency, first, most, failures)


@fused(guarded=False, column=BINS)
def _first_guesses(row: SectionRow, column: Array) -> Array:
    return finder.first_guess(row, column)


def sine_at(frequency: Array, vertical: Array) -> Array:
    """S, from f²C²."""
    return finder.decaying_root(frequency, 1 - vertical * (1 / frequency**2))


@fused(guarded=False, sine=BOTH)
def _carried(sine: Array, frequency: Array, other_frequency: Array) -> Array:
    """The S that has the same f²C² at another frequency."""
    return sine_at(other_frequency, (1 - sine * sine) * frequency**2)


@fused(guarded=False, found=BOTH, moved=BOTH)
def _drifting(found: Zeros, moved: Zeros, frequency: Array) -> tuple[Array, Array, Array]:
    """f²C², its derivative by f, and the attenuation. That is infinite for a guess that is no zero."""
    xp, vertical = namespace(frequency), (1 - found.sine**2) * frequency**2
    drift = ((1 - moved.sine**2) * (frequency + DRIFT_STEP) ** 2 - vertical) * (1 / DRIFT_STEP)
    damping = xp.where(found.settled, attenuation(frequency, found.sine), np.inf)
    return vertical, xp.where(found.settled & moved.settled, drift, 0), damping


@fused(guarded=False, zeros=BOTH, column=BINS)
def _set_aside(zeros: Zeros, column: Array, count: Array, row: SectionRow) -> tuple[Array, Array]:
    """S, with the guesses that found no zero put far away, and the attenuation of each guess that is used."""
    xp = namespace(count)
    sine = xp.where(zeros.moving, finder.first_guess(row, column + count), zeros.sine)
    return sine, xp.where(column < count, attenuation(row.frequency, sine), -np.inf)


def _all_zeros(section: Section, start: Array, guesses: np.ndarray, spacing: float) -> tuple[Zeros, dict[int, str]]:
    """Every zero, from the first `guesses` (row, 1) of `start`, and the causes for the rows where that fails.

    Where the count shows a lack, the most damped guess starts again there.
    """
    xp = namespace(start)
    causes: dict[int, str] = {}
    column = xp.asarray(np.arange(start.shape[1]))
    rows = np.arange(len(start))
    some = section
    for addition in range(MOST_ADDITIONS):
        count = xp.asarray(guesses[rows])
        zeros = finder.polish(some, start, count, needed=None)
        sine, damping = _set_aside(zeros, column, count, some.row)
        if not addition:
            found = zeros._replace(sine=sine)
        else:
            found.sine[xp.asarray(rows)], found.settled[xp.asarray(rows)] = sine, zeros.settled
        unfound, place = missing(some, sine, count, spacing / 2)
        unfound *= guesses[rows, 0] > 0
        causes |= dict.fromkeys(rows[unfound < 0].tolist(), "its modes cannot be counted")
        if not len(again := np.flatnonzero(unfound > 0)):
            break
        rows, picked = rows[again], xp.asarray(again)
        some, start = some._replace(row=pick_rows(picked, some.row)), sine[picked]
        start[xp.asarray(np.arange(len(again))), damping[picked].argmax(axis=1)] = xp.asarray(place[again])
    else:
        causes |= dict.fromkeys(rows.tolist(), "a mode was not found")
    hertz = to_host(section.row.frequency)[:, 0].real if causes else np.zeros(0)
    return found, {row: f"{cause} at {hertz[row]:.0f} Hz" for row, cause in causes.items()}

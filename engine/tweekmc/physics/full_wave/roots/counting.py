"""The proof that no zero of D is missing, by the argument principle.

With G = D / Π(S² − S_n²), the number of zeros that were not found is ∮ d ln G / 2πj. A single one lies at
∮ S d ln G / 2πj, and one of several lies near where G turns most quickly. The path encloses all that are damped less
than `COUNTED`, and those below cutoff that would be kept `margin` hertz higher.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, logarithm, namespace, to_host
from tweekmc.backend.fusion import BINS, BOTH, TABLE, fused
from tweekmc.backend.loops import only_where, reduced
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.reflection.sections import (
    SECTION,
    Section,
    SectionRow,
    attenuation,
    depth,
    mode_function,
)
from tweekmc.physics.full_wave.reflection.series import largest_sine
from tweekmc.physics.full_wave.roots.zeros import KEPT

COUNTED = 2e-5
"""The zeros are counted up to this attenuation, which is 174 dB/Mm."""

LEAST_DEPTH = 0.3
"""Of S. Near the dip equator the ionosphere guides slow waves of its own, which end the series early at low
frequencies. The count then stays above them, but must reach this far below the real axis."""

SIDE = 8
"""Steps on each of the path's two short sides."""


class Count(NamedTuple):
    """For each row, on the host."""

    unfound: np.ndarray  # How many zeros were not found. It is negative where they cannot be counted.
    place: np.ndarray  # The S at which to look for one.


def missing(section: Section, guesses: Array, count: Array, margin: float) -> Count:
    """What the first `count` (row, 1) of `guesses` (row, guess) lack."""
    xp, row = namespace(guesses), section.row
    own = xp.asarray(np.arange(len(guesses))[:, None])
    long_side, deep_enough = map(to_host, _extent(own, count, guesses, row, margin))
    point = xp.asarray(np.arange(2 * (long_side.max() + SIDE - 1)))
    with np.errstate(all="ignore"):
        sine, quotient = _around(own, count, xp.asarray(long_side), point, guesses, section, margin)
        change, middle, speed = _changes(sine[:, :-1], sine[:, 1:], quotient[:, :-1], quotient[:, 1:])
    turns = to_host(change.real.sum(axis=1))
    unfound = np.where(deep_enough[:, 0] & np.isfinite(turns), np.rint(turns), -1).astype(int)
    place, rows = np.zeros(len(turns), complex), np.flatnonzero(unfound > 0)
    if len(rows):
        change, middle, speed = (to_host(values[xp.asarray(rows)]) for values in (change, middle, speed))
        quickest = middle[np.arange(len(rows)), speed.argmax(axis=1)]
        place[rows] = np.where(unfound[rows] == 1, (middle * change).sum(axis=1), quickest)
    return Count(unfound, place)


def _deepest(row: SectionRow, margin: float) -> Array:
    """The path's greatest −Im κ, per metre. It is reached at cutoff."""
    xp, k = namespace(row.height), WAVENUMBER_PER_HERTZ * row.frequency
    return xp.minimum(
        xp.sqrt(KEPT**2 + 2 * WAVENUMBER_PER_HERTZ * margin * k.real), 0.5 * (k * largest_sine(row.frequency)).real
    )


@fused(guarded=False, guesses=TABLE)
def _extent(own: Array, count: Array, guesses: Array, row: SectionRow, margin: float) -> tuple[Array, Array]:
    """The points on each long side of the path, and whether the series reaches deep enough for it."""
    xp = namespace(own)
    (kept,) = reduced([np.add], lambda other: [(attenuation(row.frequency, guesses[own, other]) < KEPT) * 1], count)
    wanted = _deepest(row, margin) / (WAVENUMBER_PER_HERTZ * row.frequency.real)
    return 20 + 2 * kept, depth(row, 0.0) >= xp.minimum(wanted, LEAST_DEPTH)


def _path(row: SectionRow, long_side: Array, point: Array, margin: float) -> Array:
    """S at each `point`: outward below the zeros, up, back above them, and down to the start, where it stays."""
    xp, k = namespace(row.height), WAVENUMBER_PER_HERTZ * row.frequency
    right, deep = (k * largest_sine(row.frequency)).real, _deepest(row, margin)
    shallow, last = xp.minimum(COUNTED, deep), long_side - 1
    way = xp.clip(xp.minimum(point, 2 * last + SIDE - point) / last, 0, 1)
    along = xp.sin(way * (math.pi / 2))  # Zeros crowd near κ = k.
    below = along * (right + deep / 2) - deep / 2
    # The series is weak near its end, where waves graze the ionosphere and lose little.
    narrowing = xp.minimum(2 * xp.sqrt(1.01 - along**2), 1)
    damping = narrowing * (shallow + (deep - shallow) * xp.exp(-((below / (2 * deep)) ** 2)))
    below = below - 1j * xp.minimum(damping, 0.8 * k.real * depth(row, below / k.real))
    # The path meets the real axis near κ = 0, where at cutoff the waves going the other way come close.
    above = along * (right + 0.3j * shallow)
    share = xp.clip((point - last) / SIDE, 0, 1) - xp.clip((point + 1 - 2 * last - SIDE) / SIDE, 0, 1)
    return (below + (above - below) * share) * (1 / k)


@fused(guarded=False, point=BINS, guesses=TABLE, section=SECTION)
def _around(
    own: Array, count: Array, long_side: Array, point: Array, guesses: Array, section: Section, margin: float
) -> tuple[Array, Array]:
    """S and G along each row's path, (row, point). Beyond its end G is zero."""

    def quotient(sine: Array, own: Array, count: Array, row: SectionRow) -> Array:
        square = sine * sine
        (product,) = reduced([np.multiply], lambda other: [square - guesses[own, other] ** 2], count)
        return mode_function(section.coefficients, row, sine).determinant / product

    sine = _path(section.row, long_side, point, margin)
    wanted, nothing = point < 2 * (long_side + SIDE - 1), namespace(sine).zeros_like(sine)
    return sine, only_where(wanted, quotient, (sine, own, count, section.row), nothing)


@fused(guarded=False, sine=BOTH, next_sine=BOTH, quotient=BOTH, next_quotient=BOTH)
def _changes(sine: Array, next_sine: Array, quotient: Array, next_quotient: Array) -> tuple[Array, Array, Array]:
    """For each step of the path: d ln G / 2πj, its middle, and how quickly G turns there."""
    xp = namespace(sine)
    within = xp.abs(next_quotient.real) + xp.abs(next_quotient.imag) != 0
    change = xp.where(within, logarithm(next_quotient / quotient) * (-0.5j / math.pi), 0)
    return change, 0.5 * (sine + next_sine), xp.where(within, change.real / xp.abs(next_sine - sine), 0)

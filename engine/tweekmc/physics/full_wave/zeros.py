"""The zeros S_n of D with Im(kS) < 0, found together by Aberth's iteration in S²:

    S_n² ← S_n² − 1 / (D′/D − Σ_{m≠n} 1/(S_n² − S_m²))        D′ = dD/dS²

The sum keeps two guesses from settling on one zero, even where two modes nearly coincide. That none is missing is
then proved by the argument principle. Arrays are (frequency, zero).
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import logarithm
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import UnsolvedGuideError
from tweekmc.physics.full_wave.series import Section, attenuation, reach

KEPT = 2.5e-5
"""In nepers per metre. A mode that is damped more is left out: after 300 km less than 5e-4 of it is left."""

COUNTED = 2e-5
"""The zeros are counted up to this attenuation, which is 174 dB/Mm."""

LEAST_DEPTH = 0.3
"""Of S. Near the dip equator the ionosphere guides slow waves of its own, which end the series early at low
frequencies. The count then stays above them, but must reach this far below the real axis."""

NUDGE = 1e-5
"""The difference that gives dD/dS, as a part of the room around a zero. A much smaller one is lost in rounding in a
thick ionosphere. A fixed one spoils the large, opposite residues of two modes that nearly coincide."""

MOST_PASSES = 14
SETTLED = 2e-4
"""A step smaller than this part of the zeros' spacing is the last. What remains is of its square."""


class Zeros(NamedTuple):
    """The zeros, and the residues r = N/(dD/dS) for N_y and N_x."""

    sine: np.ndarray
    across: np.ndarray
    along: np.ndarray
    settled: np.ndarray  # bool


def decaying_root(frequency: np.ndarray, sine_squared: np.ndarray) -> np.ndarray:
    """The S that travels forward if it is barely damped, and otherwise the one that decays along the path."""
    return np.sqrt(1j * sine_squared * frequency**2) * (np.exp(-0.25j * math.pi) / frequency)


def followed_up_to(frequency: np.ndarray, height: float) -> np.ndarray:
    """The attenuation at which a guess is left alone: about one mode below cutoff. Deeper, the series fails."""
    return np.sqrt(KEPT**2 + 2 * math.pi * WAVENUMBER_PER_HERTZ * frequency.real / height)


def first_guesses(frequency: np.ndarray, height: float, count: int) -> np.ndarray:
    """`count` starts at each of `frequency` (frequency, 1), for a guide about `height` metres high.

    At each, khC is an odd multiple of π/4 and a little lossy, which lies between the zeros for any kind of wall.
    """
    number = np.arange(count)
    phase = (number / 2 + 0.25) * math.pi + 0.25j * (1 + number % 2)
    return decaying_root(frequency, 1 - (phase / (WAVENUMBER_PER_HERTZ * frequency * height)) ** 2)


def polish(section: Section, sine: np.ndarray, height: float, needed: np.ndarray | float = KEPT) -> Zeros:
    """The zeros that the iteration reaches from `sine`. Guesses that are too damped to follow only repel.

    A frequency stops once its zeros have settled, up to the attenuation `needed`.
    """
    zeros = Zeros(sine.copy(), np.zeros_like(sine), np.zeros_like(sine), np.zeros(sine.shape, bool))
    needed, rows = np.broadcast_to(needed, section.frequency.shape), np.arange(len(sine))
    for _ in range(MOST_PASSES):
        some, guesses = section.rows(rows), zeros.sine[rows]
        damping = some.attenuation(guesses)
        # Only the least damped are evaluated: as many as the neediest frequency has.
        order = np.argsort(damping, axis=1)
        moving = order[:, : max((damping < 1.3 * needed[rows]).sum(axis=1).max(), 1)]
        with np.errstate(all="ignore"):  # The series overflows far below the real axis.
            moved = _aberth_pass(some, np.take_along_axis(guesses, order, 1), moving.shape[1], height)
        for whole, part in zip(zeros, moved, strict=True):
            whole[rows[:, None], moving] = part
        rows = rows[unsettled(some, moved, needed[rows])]
        if not len(rows):
            break
    return zeros


def unsettled(section: Section, zeros: Zeros, needed: np.ndarray | float = KEPT) -> np.ndarray:
    """At each frequency, whether a guess that is damped less than `needed` is still moving."""
    return (~zeros.settled & (section.attenuation(zeros.sine) < needed)).any(axis=1)


def _aberth_pass(section: Section, guesses: np.ndarray, count: int, height: float) -> Zeros:
    """One step of the first `count` guesses."""
    frequency, sine = section.frequency, guesses[:, :count]
    square = sine * sine
    per_radian = 1 / np.abs(WAVENUMBER_PER_HERTZ * frequency * height)  # dC for one radian of khC
    spacing = math.pi * per_radian * (np.sqrt(np.abs(1 - square)) + per_radian)  # Of neighbouring zeros, in S².
    others = (guesses * guesses).astype(np.complex64)
    gaps = others[:, :count, None] - others[:, None]
    gaps[:, np.arange(count), np.arange(count)] = np.inf
    repulsion = np.reciprocal(gaps)
    # A residue changes quickly beside another zero, and beside S = 0.
    room = np.minimum(spacing, np.minimum(1 / np.abs(repulsion).max(axis=2), 30 * np.abs(square)))

    nudge = NUDGE * room / (np.abs(sine) + np.sqrt(spacing))
    here, beside = section(sine), section(sine + nudge)
    slope = (beside.determinant - here.determinant) / nudge  # dD/dS
    step = -1 / (slope / (2 * sine * here.determinant) - repulsion.sum(axis=2))
    followed = (section.attenuation(sine) < followed_up_to(frequency, height)) & np.isfinite(step)
    size = np.abs(step) / spacing
    step = np.where(followed, step / np.maximum(2 * size, 1), 0)

    # D is not even in S, so the root nearest the old one is taken. One that grows is the wave going the other way.
    moved = sine * np.sqrt(1 + step / square)
    backward = (attenuation(frequency, moved) < 0) & (moved.real < 2 * np.abs(moved.imag) + 0.1 * (size < SETTLED))
    settled = followed & ~backward & (np.abs(step) < SETTLED * room)
    return Zeros(np.where(backward, -moved, moved), here.across / slope, here.along / slope, settled)


def missing(section: Section, zeros: Zeros, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, how many zeros of D were not found, and where to look for one.

    With G = D / Π(S² − S_n²), their number is ∮ d ln G / 2πj. A single one lies at ∮ S d ln G / 2πj, and one of
    several lies near where G turns most quickly. The path encloses all that are damped less than `COUNTED`, and
    those below cutoff that would be kept `margin` hertz higher.
    """
    frequency = section.frequency
    k = WAVENUMBER_PER_HERTZ * frequency
    right = (k * reach(frequency)).real
    deep = np.minimum(np.sqrt(KEPT**2 + 2 * k.real * WAVENUMBER_PER_HERTZ * margin), 0.5 * right)
    shallow = np.minimum(COUNTED, deep)
    count = 20 + 2 * (attenuation(frequency, zeros.sine) < KEPT).sum(axis=1).max()
    along = np.sin(np.linspace(0, math.pi / 2, count))  # Zeros crowd near κ = k.
    below, side = along * (right + deep / 2) - deep / 2, np.linspace(0, 1, 9)[1:-1]
    # The series is weak near its end, where waves graze the ionosphere and lose little.
    narrowing = np.minimum(2 * np.sqrt(1.01 - along**2), 1)
    depth = narrowing * (shallow + (deep - shallow) * np.exp(-((below / (2 * deep)) ** 2)))
    below = below - 1j * np.minimum(depth, 0.8 * k.real * section.depth(below / k.real))
    above = along[:0:-1] * right + 0.3j * shallow * along[:0:-1]
    # The path meets the real axis near κ = 0, where at cutoff the waves going the other way come close.
    path = [below, below[:, -1:] + (above[:, :1] - below[:, -1:]) * side, above, below[:, :1] * side]
    sine = np.concatenate(path, axis=1) / k

    gaps = (sine * sine).astype(np.complex64)[..., None] - (zeros.sine**2).astype(np.complex64)[:, None]
    quotient = np.log(section(sine).determinant) - logarithm(gaps).sum(axis=2)
    change = (np.roll(quotient, -1, axis=1) - quotient) / (2j * math.pi)
    change -= np.rint(change.real)
    lacking = np.rint(change.sum(axis=1).real).astype(int)
    if (doubtful := (lacking[:, None] < 0) | (section.depth(0) < np.minimum(deep / k.real, LEAST_DEPTH))).any():
        raise UnsolvedGuideError(section.guide, f"its modes cannot be counted at {frequency[doubtful][0].real:.0f} Hz")
    ahead = np.roll(sine, -1, axis=1)
    middle, quickest = (sine + ahead) / 2, (change.real / np.abs(ahead - sine)).argmax(axis=1)
    return lacking, np.where(lacking == 1, (middle * change).sum(axis=1), middle[np.arange(len(sine)), quickest])

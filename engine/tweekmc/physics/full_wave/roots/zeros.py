"""The zeros S_n of D with Im(kS) < 0, found together by Aberth's iteration in S²:

    S_n² ← S_n² − 1 / (D′/D − Σ_{m≠n} 1/(S_n² − S_m²))        D′ = dD/dS²

The sum keeps two guesses from settling on one zero, even where two modes nearly coincide. Arrays are (row, guess).
Each row uses only its first `count` guesses.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace, to_host
from tweekmc.backend.fusion import BINS, BOTH, TABLE, fused
from tweekmc.backend.loops import only_where, reduced
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.reflection.sections import (
    SECTION,
    Section,
    SectionRow,
    attenuation,
    mode_function,
    trusted_attenuation,
)

KEPT = 2.5e-5
"""In nepers per metre. A mode that is damped more is left out: after 300 km less than 5e-4 of it is left."""

NUDGE = 1e-5
"""The difference that gives dD/dS, as a part of the room around a zero. A much smaller one is lost in rounding in a
thick ionosphere. A fixed one spoils the large, opposite residues of two modes that nearly coincide."""

MOST_PASSES = 14
SETTLED, ANCHOR_SETTLED = 5e-5, 5e-4
"""A step smaller than this part of the zeros' spacing is the last. A zero is then off by the square of that part, but
its residue by the part itself, which is the noise of a record's spectrum. Anchors need no residues."""

MARGIN = 1.3
"""A guess gets one step even if it is damped this many times more than is needed, since its zero may be less so."""


class Zeros(NamedTuple):
    """The zeros, and the residues r = N/(dD/dS) for N_y and N_x."""

    sine: Array
    across: Array
    along: Array
    settled: Array  # bool
    moving: Array  # bool: whether it has not settled, though it is needed


def decaying_root(frequency: Array, sine_squared: Array) -> Array:
    """The S that travels forward if it is barely damped, and otherwise the one that decays along the path."""
    return namespace(frequency).sqrt(sine_squared * (1j * frequency**2)) * (cmath.exp(-0.25j * math.pi) / frequency)


def followed_up_to(row: SectionRow) -> Array:
    """The attenuation at which a guess is left alone: about one mode below cutoff. Deeper, the series fails."""
    return namespace(row.height).sqrt(KEPT**2 + 2 * math.pi * WAVENUMBER_PER_HERTZ * row.frequency.real / row.height)


def first_guess(row: SectionRow, number: Array) -> Array:
    """The starts with these numbers.

    At each, khC is an odd multiple of π/4 and a little lossy, which lies between the zeros for any kind of wall.
    """
    phase = (number * 0.5 + 0.25) * math.pi + 0.25j * (1 + (number & 1))
    return decaying_root(row.frequency, 1 - (phase * (1 / (WAVENUMBER_PER_HERTZ * row.frequency * row.height))) ** 2)


def pass_operations(guesses: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """About how many operations one pass takes for one row: each guess sums the series twice, and meets all others."""
    return guesses * (3000 + 110 * terms + 15 * guesses)


def polish(section: Section, sine: Array, count: Array, needed: float | None = KEPT, sideways: bool = False) -> Zeros:
    """The zeros that the iteration reaches from `sine`, up to the attenuation `needed`.

    Anchors give none, and take the zeros as far as they are followed. Guesses that are too damped only repel.
    The residues are the usual ones, or those `sideways`.
    """
    column = namespace(sine).asarray(np.arange(sine.shape[1]))
    return settle(section, _started(sine, column, count, section.row, needed), count, needed, sideways)


def settle(section: Section, zeros: Zeros, count: Array, needed: float | None, sideways: bool) -> Zeros:
    """The same, for those of the `zeros` that are moving. The others stay as they are."""
    xp, (rows, guesses) = namespace(zeros.sine), zeros.sine.shape
    column, own = xp.asarray(np.arange(guesses)), xp.asarray(np.arange(rows)[:, None])
    with np.errstate(all="ignore"):  # The series overflows far below the real axis.
        for _ in range(MOST_PASSES):
            zeros = _aberth_pass(zeros, column, count, own, zeros.sine, section, needed, sideways)
            if not to_host(zeros.moving.any()):
                break
    return zeros


@fused(guarded=False, sine=BOTH, column=BINS)
def _started(sine: Array, column: Array, count: Array, row: SectionRow, needed: float | None) -> Zeros:
    xp, limit = namespace(sine), MARGIN * needed if needed else followed_up_to(row)
    moving = (column < count) & (trusted_attenuation(row, sine) < limit)
    return Zeros(sine, xp.zeros_like(sine), xp.zeros_like(sine), xp.zeros_like(moving), moving)


@fused(guarded=False, zeros=BOTH, column=BINS, guesses=TABLE, section=SECTION)
def _aberth_pass(
    zeros: Zeros,
    column: Array,
    count: Array,
    own: Array,
    guesses: Array,
    section: Section,
    needed: float | None,
    sideways: bool,
) -> Zeros:
    """One step of those that are moving. `own` gives each row's place among the `guesses`."""

    def stepped(sine: Array, column: Array, count: Array, own: Array, row: SectionRow) -> Zeros:
        xp, square = namespace(sine), sine * sine

        def from_other(other: Array) -> tuple[Array, Array]:
            gap = square - guesses[own, other] ** 2
            nearness = xp.where(other == column, 0, 1 / (gap.real**2 + gap.imag**2))
            return gap.conj() * nearness, nearness

        repulsion, nearness = reduced((np.add, np.maximum), from_other, count)
        return _stepped(section.coefficients, row, sine, repulsion, 1 / xp.sqrt(nearness), needed, sideways)

    arguments = zeros.sine, column, count, own, section.row
    return only_where(zeros.moving, stepped, arguments, Zeros(*(values.copy() for values in zeros)))


def _stepped(
    coefficients: Array,
    row: SectionRow,
    sine: Array,
    repulsion: Array,
    nearest: Array,
    needed: float | None,
    sideways: bool,
) -> Zeros:
    """The step from `sine`, given the sum in Aberth's formula and the least |S_n² − S_m²|."""
    xp, frequency, square = namespace(sine), row.frequency, sine * sine
    per_radian = 1 / (xp.abs(frequency) * WAVENUMBER_PER_HERTZ * row.height)  # dC for one radian of khC
    spacing = math.pi * per_radian * (xp.sqrt(xp.abs(1 - square)) + per_radian)  # Of neighbouring zeros, in S².
    # A residue changes quickly beside another zero, and beside S = 0.
    room = xp.minimum(spacing, xp.minimum(nearest, 30 * xp.abs(square)))

    nudge = NUDGE * room / (xp.abs(sine) + xp.sqrt(spacing))
    both = mode_function(coefficients, row, xp.stack([sine, sine + nudge]), sideways)
    determinant, beside = both.determinant
    inverse_slope = nudge / (beside - determinant)  # dS/dD
    newton = (sine * determinant) * inverse_slope * 2  # D/D′
    step = newton / (newton * repulsion - 1)
    followed = (trusted_attenuation(row, sine) < followed_up_to(row)) & xp.isfinite(step)
    size = xp.abs(step) / spacing
    step = xp.where(followed, step / xp.maximum(2 * size, 1), 0)

    # D is not even in S, so the root nearest the old one is taken. One that grows is the wave going the other way.
    moved = xp.sqrt(1 + step / square) * sine
    small = SETTLED if needed else ANCHOR_SETTLED
    backward = (attenuation(frequency, moved) < 0) & (moved.real < 2 * xp.abs(moved.imag) + 0.1 * (size < small))
    moved = xp.where(backward, -moved, moved)
    settled = followed & ~backward & (xp.abs(step) < small * room)
    moving = ~settled & (trusted_attenuation(row, moved) < (needed or followed_up_to(row)))
    return Zeros(moved, both.across[0] * inverse_slope, both.along[0] * inverse_slope, settled, moving)

"""How each band's `series` is made: its steps, its precision, and as many terms as it turns out to need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Namespace
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import TabulatedProfile
from tweekmc.physics.full_wave.reflection.series import (
    OPACITIES,
    QUICK,
    Expansion,
    GuideBand,
    Series,
    chebyshev_nodes,
    expand_in_parts,
    frequency_nodes,
    joined,
    largest_sine,
)
from tweekmc.physics.full_wave.reflection.steps import Steps, plan_steps

SINGLE_FROM, SINGLE_TURN, SINGLE_STEPS = 3500.0, 30.0, 160
"""Single precision serves from these hertz on, up to this `_turn`, and for so many steps. Lower bands need zeros that
lie far from the real S, where its rounding has grown too much. With a greater turn, the minors span too wide a range.
"""

MOST_TERMS, MORE_TERMS = 200, 1.6
"""A series that is too short is made again, longer by the second factor."""

KINKS_MATTER = 1000.0
"""In hertz. Longer waves do not notice the kinks of a profile."""


class Accuracy(NamedTuple):
    """How closely a series is made, as factors on what a simulation needs."""

    step: float = 1
    tolerance: float = 1
    terms: float = 1  # Of the first try.


FINE = Accuracy()


def _turn(band: GuideBand, steps: Steps) -> float:
    """A wave that crosses the thin lower ionosphere and comes back turns by up to this many radians."""
    return 2 * WAVENUMBER_PER_HERTZ * band.high * (steps.opaque_above - steps.heights[-1])


def _in_single(band: GuideBand, steps: Steps) -> bool:
    short = _turn(band, steps) <= SINGLE_TURN and len(steps.heights) <= SINGLE_STEPS
    return band.attempt == QUICK and band.low >= SINGLE_FROM and short


def _first_terms(band: GuideBand, steps: Steps, vertical: bool) -> tuple[float, float]:
    turn = _turn(band, steps)
    in_frequency = 10 + (2 + 0.5 * turn) * (1 - band.low / band.high)
    if vertical:
        return in_frequency, 1
    if isinstance(band.guide.profile, TabulatedProfile) and band.high > KINKS_MATTER:
        # A real profile has kinks, which reflect a little. FIRI's nearly always need no more than this.
        in_frequency = max(in_frequency, 20 + 7.5 * (1 - band.low / band.high))
    # The terms in κ should reach down to the rounding.
    return in_frequency, 13 + turn if _in_single(band, steps) else 16 + 1.2 * turn


def converged_series(
    xp: Namespace, bands: Sequence[GuideBand], vertical: bool = False, accuracy: Accuracy = FINE
) -> Series:
    """Each band's series, with as many terms as it needs. If `vertical`, they are for S = 0 alone.

    A band that has no such series moves on to its next attempt, as its layout then shows.
    """
    bands, layouts, parts = list(bands), {}, []
    terms = np.zeros((len(bands), 2))
    fresh = list(range(len(bands)))
    waiting = np.arange(len(bands))
    while len(waiting):
        planned = _planned(xp, [bands[place] for place in fresh], vertical, accuracy)
        for place, (band, steps) in zip(fresh, planned, strict=True):
            bands[place] = band
            terms[place] = np.maximum(np.multiply(_first_terms(band, steps, vertical), accuracy.terms), 1)
            layouts[place] = Expansion(band, steps, (0, 0), np.float32 if _in_single(band, steps) else np.float64)
        for place, (in_frequency, in_sine) in zip(waiting.tolist(), terms[waiting].astype(int).tolist(), strict=True):
            layouts[place] = layouts[place]._replace(terms=(in_frequency, in_sine))
        short = np.zeros(terms.shape, bool)
        for places, part in (newest := expand_in_parts(xp, list(layouts.values()), waiting)):
            short[places] = ~(part.excess <= accuracy.tolerance) & [True, not vertical]
        parts += newest
        terms[short] *= MORE_TERMS
        waiting = np.flatnonzero(short.any(axis=1))
        for place in waiting.tolist():  # Rounding may be the cause.
            layouts[place] = layouts[place]._replace(precision=np.float64)
        fresh = waiting[terms[waiting].max(axis=1) > MOST_TERMS].tolist()
        for place in fresh:
            band = bands[place]
            bands[place] = band.again(f"its reflection changes too abruptly between {band.low:g} and {band.high:g} Hz")
    return joined(xp, parts)


def _planned(
    xp: Namespace, bands: Sequence[GuideBand], vertical: bool, accuracy: Accuracy
) -> list[tuple[GuideBand, Steps]]:
    """Each band, at its first attempt that has steps, and those steps."""
    if not bands:
        return []
    frequency = frequency_nodes(bands, chebyshev_nodes(4)[::-1])
    opacity = [OPACITIES[band.attempt] for band in bands]
    guides = [band.guide for band in bands]
    last_sine = np.zeros_like(frequency) if vertical else largest_sine(frequency)
    plans = list(zip(bands, plan_steps(xp, guides, frequency, last_sine, opacity, accuracy.step), strict=True))
    failed = [band.again("its plasma is too dense") for band, steps in plans if not steps]
    retried = iter(_planned(xp, failed, vertical, accuracy))
    return [(band, steps) if steps else next(retried) for band, steps in plans]

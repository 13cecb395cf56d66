"""The height of mode n: nc / (2 Re f_n), where f_n is a zero of D in complex frequency at S = 0.

Each mode has two such zeros, one for each sense of rotation. f_n is the one that rings longer, which a tweek shows.
"""

from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev

from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError
from tweekmc.physics.full_wave.series import Series, converged_series, expand

BAND = (900.0, 13_000.0)
"""In hertz. It holds the first five cutoffs of any guide from 65 to 130 km high."""

USUAL_CUTOFF, NUDGE = 1700.0, 1e-3
"""In hertz: where the first cutoff is sought, and the difference that gives dD/df."""

DEGREE = 70
"""Of the polynomial that stands for D. D turns by up to 70 radians across the band, half each way from its middle."""


def _upright(series: Series, frequency: np.ndarray) -> np.ndarray:
    """D at S = 0."""
    return series.at(frequency)(np.zeros((len(frequency), 1))).determinant[:, 0]


def resonances(guide: Guide, count: int, neighbours: tuple[Guide, ...] = ()) -> np.ndarray:
    """f_1 to f_count in hertz, (1 + neighbour, mode). `neighbours` are as for `modes.solve`."""
    series = converged_series(guide, *BAND, vertical=True)
    return resonances_of(series, count, [expand(one, series.layout)[0] for one in neighbours])


def resonances_of(series: Series, count: int, neighbours: list[Series]) -> np.ndarray:
    """The same, from series whose band holds those frequencies."""
    band = series.layout.low, series.layout.high
    zeros, found = Chebyshev.interpolate(partial(_upright, series), DEGREE, band).roots(), [0j]
    for number in range(count):
        spacing = found[1].real if number else USUAL_CUTOFF
        near = zeros[(np.abs(zeros.real - found[-1].real - spacing) < 0.4 * spacing) & (zeros.imag > 0)]
        if not len(near):
            raise UnsolvedGuideError(series.guide, f"mode {number + 1} has no cutoff")
        found.append(near[near.imag.argmin()])
    return np.array([_polished(one, np.array(found[1:])) for one in (series, *neighbours)])


def _polished(series: Series, frequency: np.ndarray) -> np.ndarray:
    """Two of Newton's steps."""
    for _ in range(2):
        here, beside = np.split(_upright(series, np.r_[frequency, frequency + NUDGE]), 2)
        frequency = frequency - NUDGE * here / (beside - here)
    return frequency


def mode_heights(resonance: np.ndarray) -> np.ndarray:
    """In metres, for `resonance` (…, mode)."""
    return np.arange(1, resonance.shape[-1] + 1) * LIGHT_SPEED / (2 * resonance.real)

"""The height of mode n: nc / (2 Re f_n), where f_n is a zero of D in complex frequency at S = 0.

Each mode has two such zeros, one for each sense of rotation. f_n is the one that rings longer, which a tweek shows.
"""

import numpy as np
from numpy.polynomial import Chebyshev

from tweekmc.physics.constants import LIGHT_SPEED
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError
from tweekmc.physics.full_wave.series import Series, converged_series, expand

BAND = (900.0, 13_000.0)
"""In hertz. It holds the first five cutoffs of any guide from 65 to 130 km high."""

USUAL_CUTOFF = 1700.0
DEGREE = 70
"""Of the polynomial that stands for D. D turns by up to 70 radians across the band, half each way from its middle."""


def _zeros(series: Series) -> np.ndarray:
    def determinant(frequency: np.ndarray) -> np.ndarray:
        return series.at(frequency)(np.zeros((len(frequency), 1))).determinant[:, 0]

    return Chebyshev.interpolate(determinant, DEGREE, BAND).roots()


def resonances(guide: Guide, count: int, neighbours: tuple[Guide, ...] = ()) -> np.ndarray:
    """f_1 to f_count in hertz, (1 + neighbour, mode). `neighbours` are as for `modes.solve`."""
    series = converged_series(guide, *BAND, vertical=True)
    zeros, found = _zeros(series), [0j]
    for number in range(count):
        spacing = found[1].real if number else USUAL_CUTOFF
        near = zeros[(np.abs(zeros.real - found[-1].real - spacing) < 0.4 * spacing) & (zeros.imag > 0)]
        if not len(near):
            raise UnsolvedGuideError(guide, f"mode {number + 1} has no cutoff")
        found.append(near[near.imag.argmin()])
    own = np.array(found[1:])
    others = (_zeros(expand(one, series.layout)[0]) for one in neighbours)
    return np.array([own, *(other[np.abs(other - own[:, None]).argmin(axis=1)] for other in others)])


def mode_heights(resonance: np.ndarray) -> np.ndarray:
    """In metres, for `resonance` (…, mode)."""
    return np.arange(1, resonance.shape[-1] + 1) * LIGHT_SPEED / (2 * resonance.real)

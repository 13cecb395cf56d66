"""The mode function over one band of frequencies, from a double Chebyshev series in √f and κ.

The ionosphere is crossed only at the series' nodes, where f and κ are real. The series continues the minors to
complex values, and free space and the ground have closed forms.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.layers import Minors, ModeFunction, Steps, at_ground, plan_steps, through_ionosphere
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError

CLINGING = 6e-5
"""Per metre. A wave that fades faster than this below the ionosphere does not reach the ground."""

TOLERANCES = (1e-4, 1e-5)
"""Of the last terms in √f and in κ, over the least size of the minors. The series in κ is used further from its
nodes. An error of 1e-4 turns a wave by about 2 mrad over 3000 km."""

ROUNDING = 1e-9
"""Smaller terms in κ are dropped. They are mostly rounding, which grows quickly off the real axis."""

OPACITIES = (1.5, 2.7, 5.0, 12.0, 0.6)
"""For `layers.plan_steps`. The first nearly always serves. Recombining the waves too low can leave a pole near the
real axis, and too high makes the minors span many decades."""

MOST_TERMS = 200
LARGEST_TAIL = 0.05
"""Of the last two terms in κ, over the largest. Where they grow beyond this, the series has zeros that D has not."""


class Accuracy(NamedTuple):
    """How closely a series is made, as factors on what a simulation needs."""

    step: float = 1
    tolerance: float = 1
    terms: float = 1  # Of the first try.


FINE = Accuracy()


class Layout(NamedTuple):
    """How a series is made. Guides that are to be differenced must share it."""

    low: float  # Hz
    high: float
    terms: tuple[int, int]  # In √f and in κ.
    steps: Steps


def reach(frequency: np.ndarray) -> np.ndarray:
    """The largest S of the series. On a sphere modes reach 1.015, and at low frequencies the slowest has 1.6.

    Any further, and near the dip equator the series would meet waves that travel inside the ionosphere.
    """
    return np.sqrt(1.015**2 + 1 / (1.4**-2 + (WAVENUMBER_PER_HERTZ * frequency / CLINGING) ** 2))


def attenuation(frequency: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """−Im(kS), in nepers per metre."""
    return -(WAVENUMBER_PER_HERTZ * frequency * sine).imag


@dataclass(frozen=True)
class Section:
    """The series at some frequencies, where it is one in κ alone."""

    guide: Guide
    steps: Steps
    frequency: np.ndarray  # (frequency, 1) Hz
    coefficients: np.ndarray  # (frequency, minor, term)

    def rows(self, index: np.ndarray | slice) -> "Section":
        """The section at some of its frequencies."""
        return Section(self.guide, self.steps, self.frequency[index], self.coefficients[index])

    def depth(self, real_sine: np.ndarray | float) -> np.ndarray:
        """How far below the real S, (frequency, S), the series still stands for D.

        Its last terms grow as gⁿ on the ellipse whose half axes are (g ± 1/g)/2 times the reach.
        """
        size = np.abs(self.coefficients).max(axis=1)
        tail = size[:, -2:].max(axis=1, keepdims=True) / size.max(axis=1, keepdims=True)
        g, scale = (LARGEST_TAIL / tail) ** (1 / size.shape[1]), reach(self.frequency.real)
        return scale * (g - 1 / g) / 2 * np.sqrt(np.maximum(1 - (2 * real_sine / (scale * (g + 1 / g))) ** 2, 0))

    def attenuation(self, sine: np.ndarray) -> np.ndarray:
        """That of waves with `sine` (frequency, S). It is infinite where the series does not reach."""
        return np.where(np.abs(sine.imag) < self.depth(sine.real), attenuation(self.frequency, sine), np.inf)

    def __call__(self, sine: np.ndarray) -> ModeFunction:
        """D and N at `sine` (frequency, S)."""
        terms = chebyshev.chebvander(sine * (1 / reach(self.frequency)), self.coefficients.shape[2] - 1)
        minors = Minors(*(self.coefficients @ terms.swapaxes(1, 2)).swapaxes(0, 1))
        return at_ground(self.guide, self.steps, minors, self.frequency, sine)


@dataclass(frozen=True)
class Series:
    """The minors at the foot of the ionosphere. `coefficients` is (term in √f, minor, term in κ)."""

    guide: Guide
    layout: Layout
    coefficients: np.ndarray

    def at(self, frequency: np.ndarray) -> Section:
        """The section at frequencies (frequency,) in the band, on or near the real axis."""
        low, high = np.sqrt([self.layout.low, self.layout.high])
        terms = chebyshev.chebvander((2 * np.sqrt(frequency) - low - high) / (high - low), len(self.coefficients) - 1)
        coefficients = np.tensordot(terms, self.coefficients, 1)
        return Section(self.guide, self.layout.steps, frequency[:, None], coefficients)


def _frequency_nodes(low: float, high: float, count: int) -> np.ndarray:
    return (np.sqrt(low) + (np.sqrt(high) - np.sqrt(low)) * (1 + chebyshev.chebpts1(count)) / 2) ** 2


def expand(guide: Guide, layout: Layout) -> tuple[Series, np.ndarray]:
    """The series with this layout, and the size of its last terms in √f and in κ over their tolerances."""
    frequency = _frequency_nodes(layout.low, layout.high, layout.terms[0])
    sine = reach(frequency)[:, None] * chebyshev.chebpts1(layout.terms[1])
    minors = np.stack(through_ionosphere(guide, layout.steps, frequency, sine), axis=1)
    in_frequency, in_sine = (np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(n), n - 1)) for n in layout.terms)
    coefficients = np.tensordot(in_frequency, minors, 1) @ in_sine.T
    last = np.array([np.abs(coefficients[-1]).max(), np.abs(coefficients[..., -2:]).max()])
    size = np.abs(minors).max(axis=1).min()
    needed = np.flatnonzero(np.abs(coefficients).max(axis=(0, 1)) > ROUNDING * size).max(initial=0) + 1
    return Series(guide, layout, coefficients[..., :needed]), last / size / TOLERANCES


def converged_series(
    guide: Guide,
    low: float,
    high: float,
    opacity: float = OPACITIES[0],
    vertical: bool = False,
    accuracy: Accuracy = FINE,
) -> Series:
    """The series from `low` to `high` hertz, with as many terms as it needs. If `vertical`, it is for S = 0 alone."""
    some = _frequency_nodes(low, high, 4)
    steps = plan_steps(guide, some, reach(some) * (not vertical), opacity, accuracy.step)
    # A wave that crosses the thin lower ionosphere and comes back turns by up to this many radians.
    turn = 2 * WAVENUMBER_PER_HERTZ * high * (steps.opaque_above - steps.heights[-1])
    terms = np.array([10 + (2 + 0.5 * turn) * (1 - low / high), 1 if vertical else 16 + 1.2 * turn])
    terms = np.maximum(terms * accuracy.terms, 1)
    while terms.max() <= MOST_TERMS:
        series, excess = expand(guide, Layout(low, high, (int(terms[0]), int(terms[1])), steps))
        short = ~(excess <= accuracy.tolerance) & [True, not vertical]
        if not short.any():
            return series
        terms *= np.where(short, 1.6, 1)
    raise UnsolvedGuideError(guide, f"its reflection changes too abruptly between {low:g} and {high:g} Hz")

"""The mode function D at given frequencies. There each band's `series` is one in κ alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace
from tweekmc.backend.fusion import BINS, TABLE, fused
from tweekmc.backend.loops import chebyshev_sums, fold
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.reflection.ground import Below, ModeFunction, at_ground
from tweekmc.physics.full_wave.reflection.layers import Minors
from tweekmc.physics.full_wave.reflection.series import Expansion, Series, largest_sine

LARGEST_TAIL = 0.05
"""Of the last two terms in κ, over the largest. Where they grow beyond this, the series has zeros that D has not."""


class SectionRow(NamedTuple):
    """One frequency of one band. Each array is (row, 1)."""

    place: Array  # Of its coefficients.
    frequency: Array  # Hz, on or near the real axis
    terms: Array  # In κ.
    growth: Array  # g of `depth`.
    height: Array  # m: roughly where the waves are reflected
    foot: Array  # This and the rest are those of `Below`.
    slabs: Array
    curvature: Array
    conductivity: Array


class Section(NamedTuple):
    """Some rows, and a table that holds their series."""

    row: SectionRow
    coefficients: Array  # (place, minor, term)


SECTION: Any = {"coefficients": TABLE}
"""The layout of a `Section` as an argument of a fused function."""


def attenuation(frequency: Array, sine: Array) -> Array:
    """−Im(kS), in nepers per metre."""
    return (frequency * sine).imag * -WAVENUMBER_PER_HERTZ


def depth(row: SectionRow, real_sine: Array | float) -> Array:
    """How far below the real S the series still stands for D.

    Its last terms grow as gⁿ on the ellipse whose half axes are (g ± 1/g)/2 times the largest S.
    """
    xp = namespace(row.growth)
    g = row.growth
    scale = largest_sine(row.frequency.real)
    return scale * (g - 1 / g) * 0.5 * xp.sqrt(xp.maximum(1 - (real_sine * (2 / (scale * (g + 1 / g)))) ** 2, 0))


def trusted_attenuation(row: SectionRow, sine: Array) -> Array:
    """`attenuation`, which is taken as infinite where the series does not reach."""
    xp = namespace(sine)
    return xp.where(xp.abs(sine.imag) < depth(row, sine.real), attenuation(row.frequency, sine), np.inf)


def mode_function(coefficients: Array, row: SectionRow, sine: Array, sideways: bool = False) -> ModeFunction:
    """D and N at `sine` (row, S). On a GPU it serves only within a fused function."""
    minors = Minors(*chebyshev_sums(coefficients, row.place, row.terms, sine * (1 / largest_sine(row.frequency))))
    return at_ground(Below(row.foot, row.slabs, row.curvature, row.conductivity), minors, row.frequency, sine, sideways)


def position_in_band(frequency: Array, low: Array, high: Array) -> Array:
    """The argument of the series in √f, from −1 to 1. `low` and `high` are the band's edges in hertz."""
    xp = namespace(frequency)
    return (2 * xp.sqrt(frequency) - (xp.sqrt(low) + xp.sqrt(high))) * (1 / (xp.sqrt(high) - xp.sqrt(low)))


@fused(guarded=False, term=BINS)
def _polynomials(frequency: Array, low: Array, high: Array, term: Array) -> Array:
    """T_n(x) = (wⁿ + w⁻ⁿ)/2, with w = x + sqrt(x² − 1). It is (row, term)."""
    xp, x = namespace(frequency), position_in_band(frequency, low, high)
    power = xp.exp(xp.log(x + xp.sqrt(x * x - 1)) * term)
    return 0.5 * (power + 1 / power)


def coefficients_at(xp: Namespace, series: Series, bands: np.ndarray, frequency: np.ndarray) -> Array:
    """The table of a `Section`, for some `bands` of the series. Its places run over (band, frequency).

    `frequency` is (band, frequency). Bands that are alike may share one row of it.
    """
    layouts = [series.layouts[band] for band in bands]
    edges = np.array([(layout.band.low, layout.band.high) for layout in layouts[: len(frequency)]]).repeat(
        frequency.shape[1], 0
    )
    in_frequency = max(layout.terms[0] for layout in layouts)
    in_sine = series.needed[bands].max()
    given = frequency.reshape(-1, 1), edges[:, :1], edges[:, 1:], np.arange(in_frequency, dtype=float)
    polynomials = _polynomials(*map(xp.asarray, given)).reshape(*frequency.shape, -1)
    coefficients = series.coefficients[:, :in_frequency, :, :in_sine][xp.asarray(bands)]
    return (polynomials @ coefficients.reshape(len(bands), in_frequency, -1)).reshape(-1, len(Minors._fields), in_sine)


def below_of(layouts: Sequence[Expansion]) -> Below:
    """What lies below each band's ionosphere, (band, 1), on the host."""
    values = [
        (steps.heights[-1], steps.slabs, band.guide.curvature, float(band.guide.ground)) for band, steps, *_ in layouts
    ]
    return Below(*(np.array(column)[:, None] for column in zip(*values, strict=True)))


def section_of(xp: Namespace, series: Series, frequency: np.ndarray, count: np.ndarray) -> Section:
    """The section at the first `count` (band,) of each band's `frequency` (band, frequency), band after band."""
    band, own = np.nonzero(np.arange(frequency.shape[1]) < count[:, None])
    height = np.array([min(layout.steps.opaque_above, 105e3) for layout in series.layouts])
    place, terms = band * frequency.shape[1] + own, series.needed[band]
    columns = place, frequency[band, own], terms, height[band], *(values[band] for values in below_of(series.layouts))
    place, here, terms, *rest = (xp.asarray(column.reshape(-1, 1)) for column in columns)
    coefficients = coefficients_at(xp, series, np.arange(len(count)), frequency)
    return Section(SectionRow(place, here, terms, _growth(place, terms, coefficients), *rest), coefficients)


@fused(guarded=False, coefficients=TABLE)
def _growth(place: Array, terms: Array, coefficients: Array) -> Array:
    """The g for which the last two terms in κ would reach `LARGEST_TAIL`."""
    xp = namespace(place)

    def size(term: Any) -> Array:
        return xp.abs(coefficients[place, :, term]).max(axis=-1)

    tail = xp.maximum(size(terms - 1), size(xp.maximum(terms - 2, 0)))
    largest = fold(lambda so_far, term: xp.maximum(so_far, size(term)), tail, terms)
    return (LARGEST_TAIL * largest / tail) ** (1 / terms)

"""The minors of `layers` over a band of frequencies, as a double Chebyshev series in √f and κ.

The ionosphere is crossed only at the series' nodes, where f and κ are real. The series continues the minors to
complex values. Many bands, of many guides, are expanded together. Each has its own steps and terms, whatever the
others are.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, padded, to_host
from tweekmc.backend.slicing import in_slices
from tweekmc.physics.constants import WAVENUMBER_PER_HERTZ
from tweekmc.physics.full_wave.plasma import Guide, UnsolvedGuideError
from tweekmc.physics.full_wave.reflection.layers import STEP_OPERATIONS, Minors, through_ionosphere
from tweekmc.physics.full_wave.reflection.steps import Steps

CLINGING = 6e-5
"""Per metre. A wave that fades faster than this below the ionosphere does not reach the ground."""

TOLERANCES = (1e-4, 1e-5)
"""Of the last terms in √f and in κ, over the least size of the minors. The series in κ is used further from its
nodes. An error of 1e-4 turns a wave by about 2 mrad over 3000 km."""

ROUNDING = 1e-9
"""Smaller terms in κ are dropped. They are mostly rounding, which grows quickly off the real axis."""

SINGLE_ROUNDING = 1e-6
"""What single precision leaves in the last terms, as a part of the largest."""

OPACITIES = (1.5, 1.5, 2.7, 5.0, 12.0, 0.6)
"""For `steps.plan_steps`, at each attempt. The first nearly always serves. Recombining the waves too low can leave a
pole near the real axis, and too high makes the minors span many decades."""

QUICK, CAREFUL = 0, 1
"""The first two attempts. The quick one may use single precision, and has fewer anchors."""

SIZE_CLASSES = 8
"""A GPU takes bands together whose steps times frequencies differ by less than this factor, and pads the smaller."""


class GuideBand(NamedTuple):
    """Some frequencies of one guide."""

    guide: Guide
    low: float  # Hz
    high: float
    attempt: int = CAREFUL  # Which of the `OPACITIES` is tried.

    def again(self, cause: str) -> "GuideBand":
        """The next attempt after a failure, or an error that names the guide."""
        if self.attempt + 1 == len(OPACITIES):
            raise UnsolvedGuideError(self.guide, cause)
        return self._replace(attempt=self.attempt + 1)


class Expansion(NamedTuple):
    """How a band's series is made. Guides that are to be differenced must share all of it but the guide."""

    band: GuideBand
    steps: Steps
    terms: tuple[int, int]  # In √f and in κ.
    precision: type[np.floating] = np.float64

    def of(self, guide: Guide) -> "Expansion":
        """The same for another guide, in the double precision that a difference needs."""
        return self._replace(band=self.band._replace(guide=guide), precision=np.float64)


class Series(NamedTuple):
    """The series of some bands. Those with fewer terms than others end in zeros."""

    layouts: Sequence[Expansion]
    coefficients: Array  # (band, term in √f, minor, term in κ)
    needed: np.ndarray  # (band,): the terms in κ that are above `ROUNDING`
    excess: np.ndarray  # (band, 2): the last terms in √f and in κ, over their `TOLERANCES`


def largest_sine(frequency: Array) -> Array:
    """The largest S of the series. On a sphere modes reach 1.015, and at low frequencies the slowest has 1.6.

    Any further, and near the dip equator the series would meet waves that travel inside the ionosphere.
    """
    return namespace(frequency).sqrt(1.015**2 + 1 / (1.4**-2 + (frequency * (WAVENUMBER_PER_HERTZ / CLINGING)) ** 2))


def chebyshev_nodes(count: int) -> np.ndarray:
    """From 1 down to −1."""
    return np.cos((np.arange(count) + 0.5) * (math.pi / count))


def _padded_nodes(counts: np.ndarray) -> np.ndarray:
    """Those of some bands, (band, node). Each row repeats its last."""
    distinct, which = np.unique(counts, return_inverse=True)
    return padded([chebyshev_nodes(count) for count in distinct.tolist()])[which]


def frequency_nodes(bands: Sequence[GuideBand], nodes: np.ndarray) -> np.ndarray:
    """In hertz, (band, node)."""
    low, high = np.sqrt([(band.low, band.high) for band in bands]).T[..., None]
    return (low + (high - low) * (1 + nodes) / 2) ** 2


@lru_cache(maxsize=256)
def _transform(count: int) -> np.ndarray:
    """The matrix, (term, node), from values at so many `chebyshev_nodes` to as many coefficients."""
    term = np.arange(count)[:, None]
    return np.where(term > 0, 2, 1) / count * np.cos(term * (term.T + 0.5) * (math.pi / count))


def _transforms(xp: Namespace, counts: np.ndarray) -> Array:
    """Those of some bands, (band, term, node), padded with zeros."""
    distinct, which = np.unique(counts, return_inverse=True)
    table = np.zeros((len(distinct), distinct[-1], distinct[-1]), complex)
    for matrix, count in zip(table, distinct.tolist(), strict=True):
        matrix[:count, :count] = _transform(count)
    return xp.asarray(table)[xp.asarray(which)]


def _expanded(xp: Namespace, layouts: Sequence[Expansion]) -> Series:
    bands = [layout.band for layout in layouts]
    steps = [layout.steps for layout in layouts]
    terms, precision = np.array([layout.terms for layout in layouts]), layouts[0].precision
    frequency = frequency_nodes(bands, _padded_nodes(terms[:, 0]))
    sine = largest_sine(frequency)[..., None] * _padded_nodes(terms[:, 1])[:, None]
    minors = through_ionosphere(xp, [band.guide for band in bands], steps, frequency, sine, terms, precision)
    in_frequency = _transforms(xp, terms[:, 0]) @ minors.reshape(*frequency.shape, -1)
    coefficients = in_frequency.reshape(len(bands), -1, sine.shape[2]) @ _transforms(xp, terms[:, 1]).swapaxes(1, 2)
    coefficients = coefficients.reshape(minors.shape)

    least = to_host(xp.abs(minors).max(axis=2).min(axis=(1, 2)))
    size = to_host(xp.abs(coefficients).max(axis=2)) / least[:, None, None]
    band, by_sine = np.arange(len(bands)), size.max(axis=1)
    last_two = np.maximum(terms[:, 1:] - [1, 2], 0)
    last = size[band, terms[:, 0] - 1].max(axis=1), by_sine[band[:, None], last_two].max(axis=1)
    needed = np.maximum(((by_sine > ROUNDING) * np.arange(1, by_sine.shape[1] + 1)).max(axis=1), 1)
    # Rounding is no sign that a series is too short.
    rounding = SINGLE_ROUNDING * by_sine.max(axis=1, keepdims=True) if precision is np.float32 else 0
    return Series(layouts, coefficients, needed, np.transpose(last) / np.maximum(TOLERANCES, rounding))


def joined(xp: Namespace, parts: Sequence[tuple[np.ndarray, Series]]) -> Series:
    """One series from parts, each with the places of its bands. A later part replaces an earlier."""
    count = 1 + max(places.max() for places, _ in parts)
    layouts: dict[int, Expansion] = {}
    needed, excess = np.zeros(count, int), np.zeros((count, 2))
    for places, part in parts:
        layouts |= dict(zip(places.tolist(), part.layouts, strict=True))
        needed[places], excess[places] = part.needed, part.excess
    shape = count, max(layout.terms[0] for layout in layouts.values()), len(Minors._fields), int(needed.max())
    coefficients = xp.zeros(shape, complex)
    for places, part in parts:
        some = part.coefficients[:, : shape[1], :, : shape[3]]
        coefficients[xp.asarray(places), : some.shape[1], :, : some.shape[3]] = some
    return Series([layouts[place] for place in range(count)], coefficients, needed, excess)


def expand_in_parts(xp: Namespace, layouts: Sequence[Expansion], places: np.ndarray) -> list[tuple[np.ndarray, Series]]:
    """The series of the layouts in these `places`. The CPU takes one at a time."""

    def of_members(members: np.ndarray, rows: slice) -> tuple[np.ndarray, Series]:
        return members[rows], _expanded(xp, [layouts[place] for place in members[rows]])

    sizes = np.array([len(layouts[place].steps.heights) * layouts[place].terms[0] for place in places])
    in_single = np.array([layouts[place].precision is np.float32 for place in places])
    classes, parts = 2 * (np.log(sizes / sizes.min()) / math.log(SIZE_CLASSES)).astype(int) + in_single, []
    for size_class in np.unique(classes):
        members = places[classes == size_class]
        nodes = np.prod(np.max([layouts[place].terms for place in members], axis=0))
        size = int(330 * sizes[classes == size_class].max() + 400 * nodes)
        work = STEP_OPERATIONS * sizes[classes == size_class] * [layouts[place].terms[1] for place in members]
        compute = partial(of_members, members)
        parts += in_slices(xp, len(members), compute, cpu_rows=1, row_bytes=size, row_operations=work)
    return parts


def expand(xp: Namespace, layouts: Sequence[Expansion]) -> Series:
    """The series with these layouts."""
    return joined(xp, expand_in_parts(xp, layouts, np.arange(len(layouts))))

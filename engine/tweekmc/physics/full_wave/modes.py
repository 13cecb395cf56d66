"""The modes of some guides, at any frequencies.

The frequencies are cut into bands, each with its own series and anchors. Every frequency starts from the nearest
anchor. A band in which that fails is solved again, by its next attempt.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, take_rows, to_host
from tweekmc.backend.compiler.program import ANY, BIN
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.backend.slicing import in_slices
from tweekmc.physics.full_wave.plasma import Guide
from tweekmc.physics.full_wave.reflection.sections import Section, SectionRow, attenuation, coefficients_at
from tweekmc.physics.full_wave.reflection.series import GuideBand, Series, expand
from tweekmc.physics.full_wave.roots.anchors import ONE_MODE_BELOW, Anchored, anchor, sine_at
from tweekmc.physics.full_wave.roots.zeros import KEPT, Zeros, pass_operations, polish

BAND_EDGES = (20.0, ONE_MODE_BELOW, 3500.0, 9500.0, 17_000.0, 25_000.0)
"""In hertz. Below the first, which every receiver rejects, the modes are those at the first. Above the last there
are none."""


class Modes(NamedTuple):
    """S_n and the residues for N_y and N_x, (…, mode). Where a mode is too damped to keep, they are zero."""

    sine: Array
    across: Array
    along: Array


class BandModes(NamedTuple):
    """The modes of some guides in one band."""

    guides: np.ndarray  # Their places among those that were asked for.
    frequencies: np.ndarray  # Likewise.
    modes: list[Modes]  # (guide × frequency, mode): their own, and then those of each neighbour


Neighbours = Callable[[Guide], Sequence[Guide]]
"""The guides that are so close to one that they can be differenced."""


def alone(guide: Guide) -> Sequence[Guide]:
    """No neighbours."""
    return ()


def _by_band(frequency: np.ndarray) -> dict[tuple[float, float], np.ndarray]:
    """The places of the frequencies in each band that has any."""
    band = np.searchsorted(BAND_EDGES[1:], frequency.real, side="right")
    places = {edges: np.flatnonzero(band == index) for index, edges in enumerate(itertools.pairwise(BAND_EDGES))}
    return {edges: own for edges, own in places.items() if len(own)}


class AnchoredGuides(NamedTuple):
    """The bands of some guides, with their anchors."""

    bands: Anchored
    guide: np.ndarray  # (band,): the place of each one's guide among those that were asked for


def anchor_guides(xp: Namespace, guides: Sequence[Guide], frequency: np.ndarray) -> AnchoredGuides:
    """The bands that these frequencies need, guide after guide."""
    needed = _by_band(frequency)
    bands = [GuideBand(guide, *edges) for guide in guides for edges in needed]
    return AnchoredGuides(anchor(xp, bands), np.arange(len(guides)).repeat(len(needed)))


def band_modes(
    guides: AnchoredGuides, frequency: np.ndarray, neighbours: Neighbours = alone, sideways: bool = False
) -> Iterator[BandModes]:
    """The modes at frequencies (frequency,) on or a little below the real axis.

    Their residues are the usual ones, or those `sideways`.
    """
    anchored = guides.bands
    xp = namespace(anchored.series.coefficients)
    bands = [layout.band for layout in anchored.series.layouts]
    frequency = np.maximum(frequency.real, BAND_EDGES[0]) + 1j * frequency.imag
    needed = _by_band(frequency)
    wanted = [index for index, band in enumerate(bands) if (band.low, band.high) in needed]
    failures = {index: anchored.failures[index] for index in wanted if index in anchored.failures}
    sound = np.array([index for index in wanted if index not in failures], int)
    others = _beside(anchored.series, sound.tolist(), neighbours)

    def solved(members: np.ndarray, inside: np.ndarray, rows: slice) -> BandModes:
        """Some `members` of the sound bands, at the frequencies `inside` them. Those that lose a mode are left out."""
        chosen, beside = sound[members[rows]], [(other, members[rows]) for other in others]
        found, lost = in_band(anchored, chosen, frequency[inside], beside, sideways)
        failures.update(lost)
        kept = np.flatnonzero(~np.isin(chosen, list(lost)))
        if lost:
            kept_rows = xp.asarray((kept[:, None] * len(inside) + np.arange(len(inside))).ravel())
            found = [take_rows(modes, kept_rows) for modes in found]
        return BandModes(guides.guide[chosen[kept]], inside, found)

    bytes_per_frequency = 100 * anchored.series.needed.max() + 150 * (1 + len(others)) * anchored.most.max()
    for edges, inside in needed.items():
        members = np.flatnonzero([(bands[index].low, bands[index].high) == edges for index in sound])
        size = int(len(inside) * bytes_per_frequency)
        work = len(inside) * pass_operations(anchored.most[sound[members]], anchored.series.needed[sound[members]])
        compute = partial(solved, members, inside)
        pieces = in_slices(xp, len(members), compute, cpu_rows=1, row_bytes=size, row_operations=work)
        yield from (piece for piece in pieces if len(piece.guides))
    if failures:
        again = anchor(xp, [bands[index].again(cause) for index, cause in failures.items()])
        yield from band_modes(AnchoredGuides(again, guides.guide[list(failures)]), frequency, neighbours, sideways)


def _beside(series: Series, bands: Sequence[int], neighbours: Neighbours) -> list[Series]:
    """For each neighbour in turn, its series in these bands."""
    layouts = [series.layouts[band] for band in bands]
    varied = zip(*([layout.of(guide) for guide in neighbours(layout.band.guide)] for layout in layouts), strict=True)
    return [expand(namespace(series.coefficients), own) for own in varied]


def in_band(
    anchored: Anchored,
    bands: np.ndarray,
    frequency: np.ndarray,
    others: Sequence[tuple[Series, np.ndarray]] = (),
    sideways: bool = False,
) -> tuple[list[Modes], dict[int, str]]:
    """The modes in some bands that have the same edges, and the causes for those in which one was lost.

    `others` gives each neighbour's series, and the places of these bands in it.
    """
    xp = namespace(anchored.series.coefficients)
    anchors = anchored.anchors
    width = anchored.most[bands].max()
    own = anchored.frequency[bands[0]].real
    nearest = anchored.first[bands, None] + np.searchsorted((own[1:] + own[:-1]) / 2, frequency.real)
    given = nearest.ravel(), np.arange(nearest.size), np.tile(frequency, len(bands))
    nearest, place, here = (xp.asarray(column[:, None]) for column in given)
    row, count = _at_nearest(nearest, place, here, anchors.row, anchors.zeros)
    start = _extrapolated(nearest, here, anchors.row.frequency, anchors.vertical[:, :width], anchors.drift[:, :width])
    section = Section(row, coefficients_at(xp, anchored.series, bands, frequency[None]))
    polished = partial(polish, count=count, sideways=sideways)
    found = [polished(section, start)]
    if others:
        # Residues are taken before the last step. A difference needs them at the zero itself, so polish again.
        found[0] = polished(section, found[0].sine)
        for series, places in others:
            terms = xp.asarray(series.needed[places].repeat(len(frequency))[:, None])
            section = Section(row._replace(terms=terms), coefficients_at(xp, series, places, frequency[None]))
            found.append(polished(section, polished(section, found[0].sine).sine))
    modes, moving = _kept(tuple(found), here)
    lost = to_host(moving.any(axis=1)).reshape(len(bands), -1)
    causes = {
        band: f"a mode was lost at {frequency[own.argmax()].real:.0f} Hz"
        for band, own in zip(bands.tolist(), lost, strict=True)
        if own.any()
    }
    return list(modes), causes


@fused(on_cpu=False, anchors=(ANY, ...), count=(ANY, ...))
def _at_nearest(
    nearest: Array, place: Array, frequency: Array, anchors: SectionRow, count: Array
) -> tuple[SectionRow, Array]:
    """Each frequency takes all else from its nearest anchor."""
    return take_rows(anchors, nearest[:, 0])._replace(place=place, frequency=frequency), count[nearest[:, 0]]


@fused(guarded=False, anchors=(ANY, ...), vertical=(ANY, ..., BIN), drift=(ANY, ..., BIN))
def _extrapolated(nearest: Array, frequency: Array, anchors: Array, vertical: Array, drift: Array) -> Array:
    """The starts, (row, zero), from the zeros at the `nearest` of the `anchors`."""
    nearest = nearest[:, 0]
    return sine_at(frequency, (frequency - anchors[nearest]) * drift[nearest] + vertical[nearest])


@fused(found=BOTH)
def _kept(found: tuple[Zeros, ...], frequency: Array) -> tuple[tuple[Modes, ...], Array]:
    """The modes that have settled in a guide and in all its neighbours, and the guesses that are still moving."""
    xp = namespace(frequency)
    kept = attenuation(frequency, found[0].sine) < KEPT
    moving = found[0].moving
    for zeros in found:
        kept, moving = kept & zeros.settled, moving | zeros.moving
    parts = [(zeros.sine, zeros.across, zeros.along) for zeros in found]
    return tuple(Modes(*(xp.where(kept, values, 0) for values in part)) for part in parts), moving


def solve(guide: Guide, frequency: np.ndarray) -> Modes:
    """The modes of one guide on the host, (frequency, mode)."""
    pieces = list(band_modes(anchor_guides(np, [guide], frequency), frequency))
    table = np.zeros(
        (len(Modes._fields), len(frequency), max(piece.modes[0].sine.shape[1] for piece in pieces)), complex
    )
    for piece in pieces:
        table[:, piece.frequencies, : piece.modes[0].sine.shape[1]] = piece.modes[0]
    return Modes(*table)

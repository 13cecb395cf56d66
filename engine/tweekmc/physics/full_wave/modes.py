"""The modes of some guides, at any frequencies.

The frequencies are cut into bands, each with its own series and anchors. The zeros `between` the anchors follow from
those. A band in which that fails is solved again, by its next attempt.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace, take_rows, to_host
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.backend.slicing import in_slices
from tweekmc.physics.full_wave.plasma import Guide
from tweekmc.physics.full_wave.reflection.sections import Section, attenuation, coefficients_at
from tweekmc.physics.full_wave.reflection.series import QUICK, GuideBand, Series, expand
from tweekmc.physics.full_wave.roots import between
from tweekmc.physics.full_wave.roots.anchors import ONE_MODE_BELOW, Anchored, anchor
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
    bands = [GuideBand(guide, *edges, QUICK) for guide in guides for edges in needed]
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

    bytes_per_frequency = 100 * anchored.series.needed.max() + 150 * max(len(others), 1) * anchored.most.max()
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
    """The series in these bands that are differenced: the guides' own, and then each neighbour's. There may be none."""
    layouts = [series.layouts[band] for band in bands]
    varied = list(zip(*([layout.of(own) for own in neighbours(layout.band.guide)] for layout in layouts), strict=True))
    if not varied:
        return []
    in_double = tuple(layout.of(layout.band.guide) for layout in layouts)
    return [expand(namespace(series.coefficients), own) for own in (in_double, *varied)]


def in_band(
    anchored: Anchored,
    bands: np.ndarray,
    frequency: np.ndarray,
    others: Sequence[tuple[Series, np.ndarray]] = (),
    sideways: bool = False,
) -> tuple[list[Modes], dict[int, str]]:
    """The modes in some bands that have the same edges, and the causes for those in which one was lost.

    `others` gives the series of each guide that is differenced, and the places of these bands in it.
    """
    xp = namespace(anchored.series.coefficients)
    if not others and between.worth_interpolating(anchored, bands, frequency):
        found = [between.interpolated(anchored, bands, frequency, sideways)]
    else:
        found = _polished(between.extrapolated(anchored, bands, frequency), frequency, others, sideways)
    modes, moving = _kept(tuple(found), xp.asarray(np.tile(frequency, len(bands))[:, None]))
    lost = to_host(moving.any(axis=1)).reshape(len(bands), -1)
    causes = {
        band: f"a mode was lost at {frequency[own.argmax()].real:.0f} Hz"
        for band, own in zip(bands.tolist(), lost, strict=True)
        if own.any()
    }
    return list(modes), causes


def _polished(
    starts: between.Starts, frequency: np.ndarray, others: Sequence[tuple[Series, np.ndarray]], sideways: bool
) -> list[Zeros]:
    """The zeros of the guides themselves, or else those of each of the `others`."""
    xp, polished = namespace(starts.sine), partial(polish, count=starts.guesses, sideways=sideways)
    if not others:
        return [polished(starts.section, starts.sine)]
    found: list[Zeros] = []
    for series, places in others:
        terms = xp.asarray(series.needed[places].repeat(len(frequency))[:, None])
        coefficients = coefficients_at(xp, series, places, frequency[None])
        section = Section(starts.section.row._replace(terms=terms), coefficients)
        nearly = polished(section, found[0].sine if found else starts.sine)
        # Residues are taken before the last step. A difference needs them at the zero itself, so polish again.
        found.append(polished(section, nearly.sine))
    return found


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

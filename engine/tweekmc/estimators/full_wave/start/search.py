"""The blind start: the record against a dictionary of full-wave tweeks.

The record is stretched for each trial height H, and compared with the tweeks of the `dictionary`. It is cut into bands
b, one for each harmonic. A tweek has a waveform m for each moment Mz, Mx and My, and these give

    v = Σ_t w² x m*        G = Σ_t w² m* mᵀ        w² = 1 / (1 + τ² |x|²)

where x is the whitened record in that band. The weight w keeps the first pulse from ruling the result. A stroke that
may mix its moments freely in each band explains Σ_b vᴴ G⁻¹ v. An upright one whose bands differ only in their phases
explains (Σ_b |v_z|)² / Σ_b G_zz. The search maximises a mean of the two.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, join_rows, namespace, phasor, power, smooth_step
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.start.dictionary import BAND_STARTS, POINTS, Dictionary, fine_points, trials_at
from tweekmc.estimators.full_wave.table.station import ModeTable
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.profile import mode_heights
from tweekmc.estimators.steps.warping import Curves
from tweekmc.physics.constants import KILOMETRE
from tweekmc.tuning.full_wave import FIT


def _fine_spectrum(spectrum: Array, onset: Array, band: Band) -> Array:
    """The spectrum of the span that is searched around each `onset`, in close bins."""
    xp = band.xp
    signal = fourier.ifft(
        phasor(band.frequency * (2 * math.pi * (onset[:, None] - FIT.search_margin))) * spectrum, band.points
    )
    time = xp.arange(band.points, dtype=np.float32) * (band.duration / band.points)
    end = xp.minimum(band.duration - onset[:, None], FIT.search_span) + FIT.search_margin
    return fourier.fft(signal * smooth_step(time / 1e-3) * smooth_step((end - time) / 2e-3), fine_points(band))


class _Scores(NamedTuple):
    """For each (record, height, direction × distance): the best score, and which of the dictionary's ζ has it."""

    best: Array
    which: Array


def _scores(fine: Array, dictionary: Dictionary) -> _Scores:
    xp = namespace(fine)
    levels, zetas, _ = dictionary.nodes.shape
    stretches = dictionary.products.basis
    # x, with noise of about unit power. The bands come first, and then (record, level, height, time).
    waves = fourier.ifft(fine[:, dictionary.places].swapaxes(0, 1) * dictionary.shifts[:, None], norm="ortho")
    waves = waves.reshape(len(BAND_STARTS), len(fine), levels, -1, POINTS)
    strength = power(waves)
    strength = 2 * strength + xp.roll(strength, 1, axis=4) + xp.roll(strength, -1, axis=4)
    weight = 1 / (1 + FIT.search_model_error**2 / 4 * strength) @ (stretches / stretches.sum(axis=0))
    waves *= weight @ stretches.T
    matches = waves @ dictionary.conjugate.basis[:, None] @ dictionary.conjugate.weights[:, None]
    grams = weight @ dictionary.products.weights[:, None]
    rows = len(fine) * len(dictionary.log_height)
    found = _best_match(
        tuple(band.reshape(rows, 3, zetas, -1) for band in matches),
        tuple(band.reshape(rows, 9, zetas, -1) for band in grams),
    )
    return _Scores(*(part.reshape(len(fine), len(dictionary.log_height), -1) for part in found))


def _mixed(match: Array, gram: Array) -> Array:
    """vᴴ G⁻¹ v, by Gauss's elimination. The arguments are one band's, with v's three parts and G's nine first."""
    (z, x, y), (zz, xx, yy) = match, (1 + FIT.search_ridge) * gram[:3] + 1e-9
    zx, zy, xy = (gram[place] + 1j * gram[place + 1] for place in (3, 5, 7))
    x_from_z, y_from_z = zx.conj() * (1 / zz), zy.conj() * (1 / zz)
    x, xx, xy = x - x_from_z * z, xx - (x_from_z * zx).real, xy - x_from_z * zy
    y_from_x = xy.conj() * (1 / xx)
    y = y - y_from_z * z - y_from_x * x
    yy = yy - (y_from_z * zy).real - (y_from_x * xy).real
    upright, forward, leftward = ((v.real**2 + v.imag**2) / size for v, size in ((z, zz), (x, xx), (y, yy)))
    return upright + forward + leftward


@fused(matches=BOTH, grams=BOTH)
def _best_match(matches: tuple[Array, ...], grams: tuple[Array, ...]) -> tuple[Array, Array]:
    """The `_Scores`, from each band's v and G. Those are (row, part, ζ, direction × distance)."""
    xp = namespace(grams[0])
    mixed = sum(_mixed(match.swapaxes(0, 1), gram.swapaxes(0, 1)) for match, gram in zip(matches, grams, strict=True))
    upright = sum(xp.abs(match[:, 0]) for match in matches) ** 2 / (sum(gram[:, 0] for gram in grams) + 1e-9)
    score: Any = (1 - FIT.upright_share) * mixed + FIT.upright_share * upright
    return score.max(axis=1), score.argmax(axis=1).astype(np.int32)


def _valleys(scores: Array, dictionary: Dictionary, count: int) -> Array:
    """The places, (record, start), of some peaks of `scores` (record, height, direction, distance)."""
    xp = namespace(scores)
    log_height = dictionary.log_height
    log_distance = dictionary.log_distance
    directions, places = xp.arange(scores.shape[2]), []
    for rank in range(count):
        places.append(place := scores.reshape(len(scores), -1).argmax(axis=1))
        height, direction, distance = _unravelled(place[:, None, None, None], scores.shape)
        width = 1 + FIT.valley_widening * rank
        gap = xp.abs(log_distance - log_distance[distance])
        alike = directions[:, None] == direction
        scores = scores * xp.where(alike, np.float32(FIT.direction_discount), np.float32(1)) - np.float32(
            FIT.crowding_cost
        ) * (gap < FIT.crowding_width)
        near_height = xp.abs(log_height[:, None, None] - log_height[height]) < FIT.valley_height * width
        scores = xp.where(near_height & (alike & (gap < FIT.valley_distance * width)), np.float32(-1e9), scores)
    return xp.stack(places, axis=1)


def _unravelled(place: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    return place // (shape[2] * shape[3]), place // shape[3] % shape[2], place % shape[3]


def best_trials(
    spectrum: Array, onset: Array, band: Band, table: ModeTable, dictionary: Dictionary, count: int, penalty: Array
) -> model.Trial:
    """The `count` best trials, from different valleys, for each whitened `spectrum`. Rows are (record, trial).

    `penalty`, which broadcasts to (record, height, direction, distance), is taken off the scores.
    """
    xp = namespace(spectrum)
    records = len(spectrum)
    directions, distances = dictionary.nodes.shape[2], len(dictionary.log_distance)
    fine = _fine_spectrum(spectrum, onset, band)
    size = 12 * dictionary.shifts.size // POINTS * (dictionary.products.weights.shape[3] + 4 * POINTS)
    scores = join_rows(in_slices(xp, records, lambda rows: _scores(fine[rows], dictionary), cpu_rows=1, row_bytes=size))
    best = scores.best.reshape(records, -1, directions, distances) - penalty
    height, direction, distance = _unravelled(_valleys(best, dictionary, count).ravel(), best.shape)
    zeta = scores.which[xp.arange(records).repeat(count), height, direction * distances + distance]
    node = _node_at(dictionary, height, zeta, direction)
    return trials_at(table, node, dictionary.log_distance[distance], dictionary.log_height[height], onset.repeat(count))


def away_from(distances: Array, dictionary: Dictionary) -> Array:
    """The penalty that leaves each height only its trial nearest to these `distances`, (record,) in km."""
    xp = namespace(distances)
    gap = xp.abs(dictionary.log_distance + dictionary.log_height[:, None] - xp.log(math.pi * distances)[:, None, None])
    return np.float32(1e6) * (gap > gap.min(axis=2, keepdims=True))[:, :, None]


def _node_at(dictionary: Dictionary, height: Array, zeta: Array | int, direction: Array | int) -> Array:
    """The table's node for one of the dictionary's, at the level that serves the trial height with this index."""
    return dictionary.nodes[height * len(dictionary.nodes) // len(dictionary.log_height), zeta, direction]


def with_traced(
    trials: model.Trial, curves: Curves, found: Array, table: ModeTable, dictionary: Dictionary
) -> model.Trial:
    """`trials`, with each record's last replaced by its traced harmonics, where those were `found`.

    A far stroke's pulse is weak and often clipped, and most of its tail lies beyond the dictionary's span. Such long
    tails come from the east, so the guide is a westward one, with the middle ζ.
    """
    xp, height = namespace(found), mode_heights(curves.cutoff)[:, 0]
    log_height = xp.log(height / KILOMETRE)
    nearest = xp.abs(dictionary.log_height - log_height[:, None]).argmin(axis=1)
    node = _node_at(dictionary, nearest, dictionary.nodes.shape[1] // 2, 0)
    traced = trials_at(table, node, xp.log(math.pi * curves.distance / height), log_height, curves.onset)
    last = slice(len(trials.node) // len(found) - 1, None, len(trials.node) // len(found))
    for column, own in zip(trials, traced, strict=True):
        column[last] = xp.where(found.reshape(-1, *[1] * (own.ndim - 1)), own, column[last])
    return trials

"""The blind start: the record against a dictionary of full-wave tweeks.

The record is stretched for each trial height H and onset, and compared with the tweeks m of the `dictionary`. It is
cut into bands b, one for each harmonic, and each band may have its own phase. The search maximises

    (Σ_b |Σ_t w² x m*|)² / Σ_b Σ_t w² |m|²        w² = 1 / (1 + τ² |x|²)

where x is the whitened record in that band. The weight w keeps the first pulse from ruling the result.
"""

import math
from typing import NamedTuple

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, join_rows, namespace, phasor, power, single, smooth_step
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.dictionary import (
    BAND_STARTS,
    LAGS,
    MARGIN,
    POINTS,
    SPAN,
    Dictionary,
    fine_points,
    trials_at,
)
from tweekmc.estimators.full_wave.table.station import Table
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.profile import mode_heights
from tweekmc.estimators.steps.warping import Curves
from tweekmc.physics.constants import KILOMETRE

MODEL_ERROR = 0.9
"""τ. With less, the faint tails of low or eastward guides count for too little."""

VALLEY, WIDENING = (0.012, 0.05), 0.6
"""Trials that differ by less than this in ln H, and in ln R, would descend to the same fit. Each further trial keeps
others away by this part more, since for a tweek with little tail all the best lie along one false ridge."""


def _fine_spectrum(spectrum: Array, edge: Array, band: Band) -> Array:
    """The spectrum of the `SPAN` that follows each `edge`, from `MARGIN` before it, in close bins."""
    xp = band.xp
    signal = fourier.ifft(phasor(band.frequency * (2 * math.pi * (edge[:, None] - MARGIN))) * spectrum, band.points)
    time = xp.arange(band.points, dtype=np.float32) * (band.duration / band.points)
    end = xp.minimum(band.duration - edge[:, None], SPAN) + MARGIN
    return fourier.fft(signal * smooth_step(time / 1e-3) * smooth_step((end - time) / 2e-3), fine_points(band))


class _Scores(NamedTuple):
    """For each (record, height, distance): the best score, and which (lag, node) has it."""

    best: Array
    which: Array


def _scores(fine: Array, dictionary: Dictionary) -> _Scores:
    xp, (levels, nodes), conjugate, squared = (
        namespace(fine),
        dictionary.nodes.shape,
        dictionary.conjugate,
        dictionary.power,
    )
    # x, with noise of about unit power. The bands come first, and then (record, level, height and lag, time).
    waves = fourier.ifft(fine[:, dictionary.places].swapaxes(0, 1) * dictionary.shifts[:, None], norm="ortho")
    waves = waves.reshape(len(BAND_STARTS), len(fine), levels, -1, POINTS)
    strength = power(waves)
    weight = 1 / (
        1 + MODEL_ERROR**2 / 4 * (2 * strength + xp.roll(strength, 1, axis=4) + xp.roll(strength, -1, axis=4))
    )
    waves *= weight.astype(np.complex64)
    matches = waves @ conjugate.basis[:, None] @ conjugate.weights[:, None]
    energy = (weight @ squared.basis).transpose(1, 2, 3, 0, 4).reshape(*weight.shape[1:4], -1) @ squared.weights
    shape = -1, len(LAGS) * nodes, len(dictionary.log_distance)
    found = _best_match(tuple(match.reshape(shape) for match in matches), energy.reshape(shape))
    return _Scores(*(part.reshape(len(fine), -1, shape[2]) for part in found))


@fused(matches=BOTH, energy=BOTH)
def _best_match(matches: tuple[Array, ...], energy: Array) -> tuple[Array, Array]:
    """The `_Scores`, from each band's Σ_t w² x m* and from Σ w² |m|². All are (row, lag and node, distance)."""
    xp = namespace(energy)
    match = sum(map(xp.abs, matches))
    score = match * match / energy
    return score.max(axis=1), score.argmax(axis=1).astype(np.int32)


def best_trials(
    spectrum: Array, edge: Array, band: Band, table: Table, dictionary: Dictionary, count: int
) -> model.Trial:
    """The `count` best trials, from different valleys, for each whitened `spectrum`. Rows are (record, trial)."""
    xp, records = namespace(spectrum), len(spectrum)
    log_height, log_distance = dictionary.log_height, dictionary.log_distance
    fine = _fine_spectrum(spectrum, edge, band)
    size = 12 * dictionary.shifts.size // POINTS * (dictionary.power.weights.shape[2] + 4 * POINTS)
    scores = join_rows(in_slices(xp, records, lambda rows: _scores(fine[rows], dictionary), cpu_rows=1, row_bytes=size))
    best, record, found = scores.best, xp.arange(records), []
    for rank in range(count):
        place = best.reshape(records, -1).argmax(axis=1)
        height, distance = place // len(log_distance), place % len(log_distance)
        found.append(place)
        near_height = xp.abs(log_height - log_height[height, None]) < VALLEY[0] * (1 + WIDENING * rank)
        near_distance = xp.abs(log_distance - log_distance[distance, None]) < VALLEY[1] * (1 + WIDENING * rank)
        best *= ~(near_height[:, :, None] & near_distance[:, None])
    place = xp.stack(found, axis=1)
    which, nodes = scores.which.reshape(records, -1)[record[:, None], place].ravel(), dictionary.nodes.shape[1]
    height, distance = place.ravel() // len(log_distance), place.ravel() % len(log_distance)
    early = single(xp, LAGS)[which // nodes] / model.cutoff_of(log_height[height])
    node = _node_at(dictionary, height, which % nodes)
    return trials_at(table, node, log_distance[distance], log_height[height], edge.repeat(count) - early)


def _node_at(dictionary: Dictionary, height: Array, which: Array | int) -> Array:
    """The table's node for one of the dictionary's, at the level that serves the trial height with this index."""
    return dictionary.nodes[height * len(dictionary.nodes) // len(dictionary.log_height), which]


def with_traced(trials: model.Trial, curves: Curves, found: Array, table: Table, dictionary: Dictionary) -> model.Trial:
    """`trials`, with each record's last replaced by its traced harmonics, where those were `found`.

    A far stroke's pulse is weak and often clipped, and most of its tail lies beyond the dictionary's span. Such long
    tails come from the east, so the guide is a westward one.
    """
    xp, height = namespace(found), mode_heights(curves.cutoff)[:, 0]
    log_height = xp.log(height / KILOMETRE)
    nearest = xp.abs(dictionary.log_height - log_height[:, None]).argmin(axis=1)
    node = _node_at(dictionary, nearest, dictionary.westward)
    traced = trials_at(table, node, xp.log(math.pi * curves.distance / height), log_height, curves.onset)
    last = slice(len(trials.node) // len(found) - 1, None, len(trials.node) // len(found))
    for column, own in zip(trials, traced, strict=True):
        column[last] = xp.where(found.reshape(-1, *[1] * (own.ndim - 1)), own, column[last])
    return trials

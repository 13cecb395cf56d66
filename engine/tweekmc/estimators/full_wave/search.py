"""The blind start: the record against a dictionary of full-wave tweeks.

In units of mode 1's cutoff, one h′ stands for all that are near it. So the record is stretched for each trial height
H and onset, and compared with tweeks m of a few β and azimuths at every distance.
It is cut into bands b, one for each
harmonic, and each band may have its own phase. The search maximises

    (Σ_b |Σ_t w² x m*|)² / Σ_b Σ_t w² |m|²        w² = 1 / (1 + MISTRUST² |x|²)

where x is the whitened record in that band. The weight w keeps the first pulse from ruling the result.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.fft import next_fast_len

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Namespace, namespace, phasor, power, single, smooth_step
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.station import FIRST, SPACING, Table
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.profile import mode_heights
from tweekmc.estimators.steps.warping import Curves
from tweekmc.physics.constants import KILOMETRE

MISTRUST = 0.6
"""With less, the faint tails of low or eastward guides count for too little."""

BAND_STARTS, POINTS, STEP = (0.8, 1.76, 2.8, 3.84), 80, 0.016
"""Each band has `POINTS` values of ν, `STEP` apart. It then spans 62.5 cycles of the cutoff, about 38 ms."""

WITHIN = 5
"""The dictionary is summed on a grid twice as fine, so that tails do not wrap round."""

LEAD, SPAN = 3.0, 0.03
"""The onset is put this many cycles into a band's span, and the record is used for this many seconds after it."""

LAGS = (-0.05, 0.3, 0.65)
"""How many cycles the onset may lie before the leading edge. The edge of a far stroke comes late."""

HEIGHT_STEP, DISTANCE_STEP = 0.004, 2.6
"""In ln H, and in the cube root of metres (90 km at 1200 km). On a coarser grid the true valley is often missed."""

USUAL_HEIGHT, USUAL_ZETA = 92e3, 1.8
"""The first, in metres, turns the searched distances into R. The second is in km."""

VALLEY, WIDENING = (0.012, 0.05), 0.6
"""Trials that differ by less than this in ln H, and in ln R, would descend to the same fit. Each further trial keeps
others away by this part more, since for a tweek with little tail all the best lie along one false ridge."""


class Dictionary(NamedTuple):
    """Tweeks over (node, distance). Each level, which is one h′ of the table, serves its own share of the heights."""

    conjugate: Array  # (band, level, time, tweek): m*
    power: Array  # (band, level, time, tweek): |m|²
    nodes: Array  # (level, node): their places in the table
    westward: int  # Which of them is the most westward, with a usual β.
    log_reach: Array  # (distance,): ln R
    log_height: Array  # (height,): ln H, level after level
    scaled: Array  # (band, point): ν
    shifts: Array  # (band, 1, lag, point): the band's taper, times the delay that puts the onset at `LEAD`


def dictionary_of(
    xp: Namespace,
    table: Table,
    nodes: np.ndarray,
    distances: tuple[float, float],
    heights: np.ndarray,
    electric: bool,
) -> Dictionary:
    """For `nodes` (level, node) of a `table` on the host, and the least and greatest distance and H in metres."""
    nearest, farthest = np.cbrt(distances)
    reach = math.pi / USUAL_HEIGHT * np.linspace(nearest, farthest, 2 + int((farthest - nearest) / DISTANCE_STEP)) ** 3
    grid, column = model.grid_of(np, WITHIN), single(np, reach)[:, None, None, None]
    fields = []
    for node in nodes.reshape(-1, 1):
        unit = model.unit_terms(table.vertical[node, 0], table.offset[node, 0], column, grid, electric)[0]
        fields.append((unit * model.between(table.strength[node, 0, 0], grid)).sum(axis=3).reshape(len(reach), -1))
    fine, starts = grid.scaled.ravel(), np.array(BAND_STARTS)[:, None]
    index = np.rint((starts - SPACING * FIRST) / (STEP / 2)).astype(int) + np.arange(2 * POINTS)
    spectra = np.concatenate(fields)[:, index] * _taper(2 * POINTS) * _usual_stroke(fine[index])
    time = np.arange(POINTS) / (POINTS * STEP)
    waves = scipy.fft.ifft(spectra * np.exp(-2j * math.pi * fine[index] * LEAD))[..., :POINTS]
    waves *= np.exp(-2 * math.pi * fine[0].imag * time)
    waves /= np.linalg.norm(waves, axis=(1, 2), keepdims=True)
    waves = waves.reshape(len(nodes), -1, *waves.shape[1:]).transpose(2, 0, 3, 1)
    per_level = math.ceil(math.log(heights[1] / heights[0]) / (HEIGHT_STEP * len(nodes))) + 1
    scaled = starts + STEP * np.arange(POINTS)
    shifts = _taper(POINTS) * np.exp(-2j * math.pi * scaled[:, None, None] * (LEAD + np.array(LAGS))[:, None])
    return Dictionary(
        conjugate=single(xp, waves.conj()),
        power=single(xp, np.abs(waves) ** 2 + 1e-9),
        nodes=xp.asarray(nodes),
        westward=int(np.abs(table.centre[nodes[0], 1:3] - [USUAL_ZETA, -1]).sum(axis=1).argmin()),
        log_reach=single(xp, np.log(reach)),
        log_height=single(xp, np.log(np.geomspace(heights[0], heights[1], per_level * len(nodes)) / KILOMETRE)),
        scaled=single(xp, scaled),
        shifts=single(xp, shifts),
    )


def _taper(points: int) -> np.ndarray:
    """Across one band. It is open by the cutoff, and fades where the next harmonic's tail lies."""
    place = np.arange(points) / points
    return smooth_step(place / 0.15) * smooth_step((1 - place) / 0.3)


def _usual_stroke(scaled: np.ndarray) -> np.ndarray:
    """The spectrum of a current that decays in 40 µs."""
    return 1 / (1 + 0.4j * scaled)


def _stretched(spectrum: Array, edge: Array, band: Band, dictionary: Dictionary) -> Array:
    """x, (record, band, level, height and lag, time), with noise of about unit power."""
    xp = band.xp
    margin = 2e-3
    signal = fourier.ifft(phasor(band.frequency * (2 * math.pi * (edge[:, None] - margin))) * spectrum, band.points)
    time = xp.arange(band.points, dtype=np.float32) * (band.duration / band.points)
    end = xp.minimum(band.duration - edge[:, None], SPAN) + margin
    padded = next_fast_len(int(max(0.4 / band.duration, 1) * band.points), real=True)
    fine = fourier.fft(signal * smooth_step(time / 1e-3) * smooth_step((end - time) / 2e-3), padded)
    hertz = band.points / (band.duration * padded)
    cutoff = model.cutoff_of(dictionary.log_height)[:, None]
    index = xp.minimum(xp.rint(dictionary.scaled[:, None] * cutoff / hertz), padded - 1)  # (band, height, point)
    advance = phasor(index * (2 * math.pi * hertz * margin)) * xp.sqrt(band.duration * cutoff * STEP)
    values = fine[:, index.astype(np.int64)] * (advance * (index < padded - 1))
    waves = fourier.ifft(values[:, :, :, None] * dictionary.shifts, norm="ortho")
    return waves.reshape(len(waves), len(BAND_STARTS), len(dictionary.nodes), -1, POINTS)


def best_trials(
    spectrum: Array, edge: Array, band: Band, table: Table, dictionary: Dictionary, count: int
) -> model.Trial:
    """The `count` best trials, from different valleys, for each whitened `spectrum`. Rows are (record, trial)."""
    xp, records = namespace(spectrum), len(spectrum)
    waves = _stretched(spectrum, edge, band, dictionary)
    strength = power(waves)
    weight = 1 / (1 + MISTRUST**2 / 4 * (2 * strength + xp.roll(strength, 1, axis=4) + xp.roll(strength, -1, axis=4)))
    waves *= weight
    shape = records, *waves.shape[2:4], dictionary.power.shape[3]
    match, energy = xp.zeros(shape, np.float32), xp.zeros(shape, np.float32)
    for at in range(len(BAND_STARTS)):
        match += xp.abs(waves[:, at] @ dictionary.conjugate[at])
        energy += weight[:, at] @ dictionary.power[at]
    log_height, log_reach = dictionary.log_height, dictionary.log_reach
    score = (match * match / energy).reshape(
        records, len(log_height), -1, len(log_reach)
    )  # The third axis is (lag, node).
    best, record, found = score.max(axis=2), xp.arange(records), []
    for rank in range(count):
        place = best.reshape(records, -1).argmax(axis=1)
        height, reach = place // len(log_reach), place % len(log_reach)
        found.append(xp.stack([height, reach, score[record, height, :, reach].argmax(axis=1)]))
        near_height = xp.abs(log_height - log_height[height, None]) < VALLEY[0] * (1 + WIDENING * rank)
        near_reach = xp.abs(log_reach - log_reach[reach, None]) < VALLEY[1] * (1 + WIDENING * rank)
        best = best * ~(near_height[:, :, None] & near_reach[:, None])
    height, reach, rest = xp.stack(found, axis=2).reshape(3, -1)
    nodes = dictionary.nodes.shape[1]
    early = (LAGS[0] + (LAGS[1] - LAGS[0]) * (rest // nodes).astype(np.float32)) / model.cutoff_of(log_height[height])
    return _trials(
        table,
        _node_at(dictionary, height, rest % nodes),
        log_reach[reach],
        log_height[height],
        edge.repeat(count) - early,
    )


def _node_at(dictionary: Dictionary, height: Array, which: Array | int) -> Array:
    """The table's node for one of the dictionary's, at the level that serves the trial height with this index."""
    return dictionary.nodes[height * len(dictionary.nodes) // len(dictionary.log_height), which]


def _trials(table: Table, node: Array, log_reach: Array, log_height: Array, onset: Array) -> model.Trial:
    values = namespace(node).zeros((len(node), len(model.UNKNOWNS)), np.float32)
    values[:, model.GUIDE] = table.centre[node]
    values[:, model.REACH], values[:, model.HEIGHT] = log_reach, log_height
    return model.Trial(values, node, onset)


def with_traced(trials: model.Trial, curves: Curves, found: Array, table: Table, dictionary: Dictionary) -> model.Trial:
    """`trials`, with each record's last replaced by its traced harmonics, where those were `found`.

    A far stroke's pulse is weak and often clipped, and most of its tail lies beyond the dictionary's span. Such long
    tails come from the east, so the guide is a westward one.
    """
    xp, height = namespace(found), mode_heights(curves.cutoff)[:, 0]
    log_height = xp.log(height / KILOMETRE)
    nearest = xp.abs(dictionary.log_height - log_height[:, None]).argmin(axis=1)
    node = _node_at(dictionary, nearest, dictionary.westward)
    traced = _trials(table, node, xp.log(math.pi * curves.distance / height), log_height, curves.onset)
    last = slice(len(trials.node) // len(found) - 1, None, len(trials.node) // len(found))
    for column, own in zip(trials, traced, strict=True):
        column[last] = xp.where(found.reshape(-1, *[1] * (own.ndim - 1)), own, column[last])
    return trials

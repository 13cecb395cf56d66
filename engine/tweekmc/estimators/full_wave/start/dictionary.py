"""The tweeks that the search compares a record with: a few β and azimuths, at every distance, for each moment.

In units of mode 1's cutoff, one h′ stands for all that are near it.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.fft import next_fast_len

from tweekmc.backend.arrays import Array, namespace, single, smooth_step
from tweekmc.estimators.full_wave import model
from tweekmc.estimators.full_wave.table.station import FIRST, SPACING, ModeTable
from tweekmc.estimators.full_wave.unknowns import AT, GUIDE
from tweekmc.estimators.steps.band import Band
from tweekmc.physics.constants import KILOMETRE, MILLISECOND
from tweekmc.tuning.full_wave import FIT

BAND_STARTS, POINTS, STEP = (0.8, 1.76, 2.8, 3.84), 80, 0.016
"""Each band has `POINTS` values of ν, `STEP` apart. It then spans 62.5 cycles of the cutoff, about 38 ms."""


LEAD = 3.0
"""The onset is put this many cycles into a band's span."""

USUAL_HEIGHT = 92e3
"""In metres. It turns the searched distances into R."""


STRETCHES = (0, 2, 3, 4, 5, 6, 7, 8, 10, 13, 17, 24, 34, 50, POINTS)
"""The energy is summed over the times between these. The weights change quickly only at the pulse."""


class LowRank(NamedTuple):
    """Matrices (…, time, tweek), each as the product of two thin ones. Multiplying by these is far quicker."""

    basis: Array  # (…, time, rank)
    weights: Array  # (…, rank, tweek)


class Dictionary(NamedTuple):
    """Tweeks over (ζ, direction, distance). Each level is one h′ of the table, and serves its share of the heights."""

    conjugate: LowRank  # m*, as (band, level, time, moment × tweek)
    products: LowRank  # The nine real parts of m* mᵀ, likewise, but constant within each of the `STRETCHES`.
    nodes: Array  # (level, ζ, direction): their places in the table, with the most westward first
    sines: Array  # (direction,): of the azimuth
    log_distance: Array  # (distance,): ln R
    log_height: Array  # (height,): ln H, level after level
    places: Array  # (band, height, point): the bin of the record's fine spectrum at each ν
    shifts: Array  # (band, height, point): the band's taper, times the delay that puts the onset at `LEAD`


def dictionary_of(
    band: Band,
    table: ModeTable,
    nodes: np.ndarray,
    distances: tuple[float, float],
    heights: np.ndarray,
    electric: bool,
) -> Dictionary:
    """For `nodes` (level, ζ, direction) of a `table` on the host, and the ranges of distance and H in metres."""
    xp, (nearest, farthest) = band.xp, np.cbrt(distances)
    distance = (
        math.pi / USUAL_HEIGHT * np.linspace(nearest, farthest, 2 + int((farthest - nearest) / FIT.distance_step)) ** 3
    )
    node = nodes.repeat(len(distance))
    tweeks = trials_at(table, node, np.tile(np.log(distance), nodes.size), None, np.zeros(len(node), np.float32))
    waves = _in_bands(table, tweeks, electric)
    waves = waves.reshape(len(nodes), -1, *waves.shape[1:]).transpose(3, 0, 4, 2, 1)
    conjugate = _principal_parts(waves.conj().reshape(*waves.shape[:3], -1))
    # G must be that of the very waveforms that are matched, or a small error in them could explain anything.
    z, x, y = np.moveaxis((conjugate.basis @ conjugate.weights).conj().reshape(waves.shape), 3, 0)
    crossed = [first.conj() * second for first, second in ((z, x), (z, y), (x, y))]
    products = [np.abs(wave) ** 2 for wave in (z, x, y)] + [
        part for product in crossed for part in (product.real, product.imag)
    ]
    stretches = np.diff(np.arange(POINTS)[:, None] < STRETCHES, axis=1)
    per_level = math.ceil(math.log(heights[1] / heights[0]) / (FIT.height_step * len(nodes))) + 1
    log_height = np.log(np.geomspace(heights[0], heights[1], per_level * len(nodes)) / KILOMETRE)
    places, shifts = _stretching(band, log_height)
    return Dictionary(
        conjugate=LowRank(*(single(xp, part) for part in conjugate)),
        products=LowRank(single(xp, stretches), single(xp, stretches.T @ np.concatenate(products, axis=3))),
        nodes=xp.asarray(nodes),
        sines=single(xp, table.centre[nodes[0, 0], AT.sin_azimuth - GUIDE.start]),
        log_distance=single(xp, np.log(distance)),
        log_height=single(xp, log_height),
        places=places,
        shifts=shifts,
    )


def _in_bands(table: ModeTable, tweeks: model.Trial, electric: bool) -> np.ndarray:
    """The waveforms, (tweek, moment, band, time). Each moment's have unit energy over all bands."""
    grid = model.grid_of(np, 2 / STEP)  # Twice as fine as a band, so that tails do not wrap round.
    index = np.rint((np.array(BAND_STARTS)[:, None] - SPACING * FIRST) / (STEP / 2)).astype(int) + np.arange(2 * POINTS)
    fields = model.mode_sum(table, tweeks, grid, model.Wanted(electric))[:, :, 0]
    scaled = grid.scaled[index]
    gain = _taper(2 * POINTS) * _usual_stroke(scaled) * np.exp(-2j * math.pi * scaled * LEAD)
    cycles = tweeks.values[:, AT.delay] * MILLISECOND * model.cutoff_of(tweeks.values[:, AT.log_height])
    gain = gain * np.exp(-2j * math.pi * scaled.real * cycles[:, None, None, None])
    waves = scipy.fft.ifft(fields[:, :, index] * single(np, gain))[..., :POINTS]
    waves *= np.exp(-2 * math.pi * scaled[0, 0].imag * np.arange(POINTS) / (POINTS * STEP))
    return waves / np.linalg.norm(waves, axis=(2, 3), keepdims=True)


def _principal_parts(waves: np.ndarray) -> LowRank:
    """The `FIT.dictionary_rank` waveforms that best make up `waves` (band, level, time, tweek)."""
    size = np.sqrt((np.abs(waves) ** 2).mean(axis=3, keepdims=True))
    size += FIT.faintest_tail * size.max(axis=2, keepdims=True)
    even = waves / size
    basis = np.linalg.eigh(even @ even.conj().swapaxes(2, 3))[1][..., -FIT.dictionary_rank :]
    return LowRank(basis * size, basis.conj().swapaxes(2, 3) @ even)


def _taper(points: int) -> np.ndarray:
    """Across one band. It is open by the cutoff, and fades where the next harmonic's tail lies."""
    place = np.arange(points) / points
    return smooth_step(place / 0.15) * smooth_step((1 - place) / 0.3)


def _usual_stroke(scaled: np.ndarray) -> np.ndarray:
    """The spectrum of a current that decays in 40 µs."""
    return 1 / (1 + 0.4j * scaled)


def fine_points(band: Band) -> int:
    """The length of the transform from whose bins the stretched records are picked."""
    return next_fast_len(int(max(0.4 / band.duration, 1) * band.points), real=True)


def _stretching(band: Band, log_height: np.ndarray) -> tuple[Array, Array]:
    """The `places` and the `shifts` of a `Dictionary`."""
    points, cutoff = fine_points(band), model.cutoff_of(log_height)[:, None]
    hertz = band.points / (band.duration * points)
    scaled = np.add.outer(BAND_STARTS, STEP * np.arange(POINTS))[:, None]
    place = np.minimum(np.rint(scaled * cutoff / hertz), points - 1).astype(int)
    turns = place * (hertz * FIT.search_margin) - scaled * LEAD
    shifts = (
        _taper(POINTS) * np.exp(2j * math.pi * turns) * np.sqrt(band.duration * cutoff * STEP) * (place < points - 1)
    )
    return band.xp.asarray(place), single(band.xp, shifts)


def trials_at(
    table: ModeTable, node: Array, log_distance: Array, log_height: Array | None, onset: Array
) -> model.Trial:
    """Trials in the guides of these nodes, with ln R, and with another ln H if that is given."""
    values = namespace(node).zeros((len(node), len(AT)), np.float32)
    values[:, GUIDE], values[:, AT.log_scaled_distance] = table.centre[node], log_distance
    values[:, AT.delay] = -FIT.edge_lag * namespace(node).exp(log_distance)
    if log_height is not None:
        values[:, AT.log_height] = log_height
    return model.Trial(values, node, onset)

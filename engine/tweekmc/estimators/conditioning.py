"""From a raw record to a whitened spectrum and an onset, with hum and other strokes turned down."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.interpolate import BSpline

from tweekmc.backend.arrays import (
    Array,
    Namespace,
    namespace,
    power,
    single,
    smooth_step,
    transforms,
    update_rows,
)
from tweekmc.estimators.options import Options

LOW_EDGE = (600.0, 1400.0)
"""The band fades in between these frequencies, in hertz: below the lowest cutoff, and gently."""

NOISE_BLOCK = 800.0
"""The width in hertz over which the noise is taken as level."""

NOISE_FLOOR = 3e-6
"""The least noise assumed, over the mean power. No model is trusted further."""

COLOUR_FLOOR = 5e-3
"""Colour below this part of the mean power is ignored: in a quiet record it is the tweek's own tail."""

CENSOR = 5.0
"""Bins this many times above the noise are signal."""

LINE_LEVEL = 10.0
"""A steady line is notched when it has this many times the noise's power."""

STROKE_BLOCK = 0.8e-3
STROKE_NEIGHBOURS, WIDE_STRIDE = 5, 3
STROKE_LEVEL = 5.0
"""A block of time with this many times the power of those around it holds another stroke."""

OVERLAP = 0.15
"""A record is overlapped when other strokes held this part of its energy."""

STROKE_SPLIT = (3500.0, 5500.0)
"""Most sferics lie above these frequencies, so the two sides are blanked separately."""


@dataclass(frozen=True, eq=False)
class Band:
    """The frequencies that estimators use, for one shape of record, with the tables that go with them."""

    xp: Namespace
    duration: float
    top: float
    frequency: Array
    taper: Array
    windows: Array  # on each third of the record, and on its second half
    sharpening: Array
    blocks: slice
    block_bins: int
    spread: Array  # (block, bin): interpolation
    sides: Array

    @property
    def points(self) -> int:
        """The length of the band's own transform."""
        return self.windows.shape[1]


class Conditioned(NamedTuple):
    """Records ready to fit. `spectrum` is the record's times `weight`, so that its noise has unit power."""

    spectrum: Array
    weight: Array
    onset: Array
    overlapped: Array


class _Noise(NamedTuple):
    power: Array


@lru_cache(maxsize=16)
def band_of(xp: Namespace, sample_rate: float, samples: int, highest: float) -> Band:
    """The band for records of this rate and length."""
    duration = samples / sample_rate
    top = min(highest, 0.49 * sample_rate)
    frequency = np.arange(int(top * duration)) / duration
    rising = smooth_step((frequency - LOW_EDGE[0]) / (LOW_EDGE[1] - LOW_EDGE[0]))
    points = next_fast_len(frequency.size, real=True)
    position = np.arange(points) / points
    spans = (0, 1 / 3), (1 / 3, 2 / 3), (2 / 3, 1), (1 / 2, 1)
    windows = np.array([smooth_step(np.minimum(position - a, b - position) / 0.12) for a, b in spans])
    block_bins = round(NOISE_BLOCK * duration)
    first = round(0.85 * LOW_EDGE[1] * duration)
    count = max(1, (int(0.96 * frequency.size) - first) // block_bins)
    centres = first + block_bins * (np.arange(count) + 0.5)
    upper = smooth_step((frequency - STROKE_SPLIT[0]) / (STROKE_SPLIT[1] - STROKE_SPLIT[0]))
    return Band(
        xp=xp,
        duration=duration,
        top=top,
        frequency=single(xp, frequency),
        taper=single(xp, rising * smooth_step((top - frequency) / (0.04 * top))),
        windows=single(xp, windows / np.sqrt(np.mean(windows**2, axis=1, keepdims=True))),
        sharpening=single(xp, np.sin(np.pi * frequency / top) ** 1.5),
        blocks=slice(first, first + count * block_bins),
        block_bins=block_bins,
        spread=single(xp, [np.interp(np.arange(frequency.size), centres, row) for row in np.eye(count)]),
        sides=single(xp, [1 - upper, upper]),
    )


def spline_basis(position: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Cubic B-splines, (spline, position), with `knots` from 0 to 1 across the rising `position`."""
    scaled = (position - position[0]) / (position[-1] - position[0])
    return BSpline.design_matrix(scaled, np.r_[[0] * 3, knots, [1] * 3], 3, extrapolate=True).toarray().T


def condition(records: Array, band: Band, options: Options) -> Conditioned:
    """Whiten finite records, find their onsets, and blank the other strokes in them."""
    fft = transforms(band.xp)
    spectrum = fft.rfft(records)[:, : band.frequency.size] * band.taper
    weight = _whitening(spectrum, band)
    spectrum *= weight
    onset = _onset(spectrum, band, options)
    sides = fft.ifft(spectrum[:, None] * band.sides, band.points)
    gate = _stroke_gate(sides, onset, band)

    def blanked(rows: Array) -> Conditioned:
        kept = (sides[rows] * _between_blocks(gate[rows], band)).sum(axis=1)
        cleaned = fft.fft(kept)[:, : band.frequency.size]
        again = _whitening(cleaned, band)
        overlapped = power(cleaned).sum(axis=1) < (1 - OVERLAP) * power(spectrum[rows]).sum(axis=1)
        return Conditioned(cleaned * again, weight[rows] * again * band.taper, onset[rows], overlapped)

    untouched = Conditioned(spectrum, weight * band.taper, onset, band.xp.zeros(len(onset), bool))
    return update_rows(untouched, gate.min(axis=(1, 2)) < 1, blanked)


def _whitening(spectrum: Array, band: Band) -> Array:
    """One over the noise's amplitude in each bin, read from the record's second half."""
    xp, fft = band.xp, transforms(band.xp)
    signal = fft.ifft(spectrum, band.points)
    late = power(fft.fft(signal * band.windows[3])[:, : band.frequency.size])
    mean = power(spectrum).mean(axis=1, keepdims=True) + 1e-14
    blocks = late[:, band.blocks].reshape(len(late), -1, band.block_bins) + NOISE_FLOOR * mean[..., None]
    medians = xp.sort(blocks)[..., band.block_bins // 2] / math.log(2)
    local = xp.log(xp.maximum(medians, COLOUR_FLOOR * mean))
    typical = local.mean(axis=1, keepdims=True)

    # A block's level scatters by 40%. Unless the blocks differ by more, pooling them is far better.
    level = xp.exp(xp.log(medians).mean(axis=1, keepdims=True))
    for _ in range(2):
        quiet = blocks < CENSOR * level[..., None]
        kept = (blocks * quiet).sum(axis=(1, 2)) / quiet.sum(axis=(1, 2)).astype(np.float32)
        level = kept[:, None] / (1 - CENSOR / math.expm1(CENSOR))
    colour = smooth_step((xp.sqrt(((local - typical) ** 2).mean(axis=1, keepdims=True)) - 0.65) / 0.25)
    padded = xp.concatenate([local[:, :1], local, local[:, -1:]], axis=1)
    smoothed = 0.6 * local + 0.2 * (padded[:, 2:] + padded[:, :-2])
    logarithm = colour * smoothed + (1 - colour) * xp.log(level)
    noise = xp.exp((logarithm[:, None] @ band.spread)[:, 0])

    lines = late > LINE_LEVEL * noise

    # A steady line is the same in every third, in size and phase. A tweek's tail is not.
    def notched(rows: Array) -> _Noise:
        thirds = fft.fft(signal[rows, None] * band.windows[:3])[..., : band.frequency.size]
        steady = lines[rows] & (power(thirds[:, :2] - thirds[:, 2:]).sum(axis=1) < 0.3 * late[rows])
        return _Noise(xp.where(steady, 2 * late[rows], noise[rows]))

    return 1 / xp.sqrt(update_rows(_Noise(noise), lines.any(axis=1), notched).power)


def _onset(spectrum: Array, band: Band, options: Options) -> Array:
    """The centre in seconds of the first arrival of the strongest early stroke."""
    xp = band.xp
    points = 4 * band.points
    step = band.duration / points
    reach = min(int((options.max_onset_ms * 1e-3 + 0.5e-3) / step), points // 2 + int(0.5e-3 / step))
    # Strong low frequencies would give the envelope a long precursor, and they arrive late.
    envelope = xp.abs(transforms(xp).ifft(spectrum * band.sharpening, points)[:, :reach])
    index = xp.arange(reach, dtype=np.int32)
    peak, height = envelope.argmax(axis=1)[:, None], envelope.max(axis=1, keepdims=True)
    noise = math.sqrt(0.42 * band.frequency.size) / points
    level = xp.minimum(xp.maximum(0.5 * height, 3 * noise), 0.9 * height)
    first = ((envelope >= level) & (index >= peak - int(1e-3 / step))).argmax(axis=1)[:, None]
    above = xp.take_along_axis(envelope, first, 1)
    below = xp.take_along_axis(envelope, xp.maximum(first - 1, 0), 1)
    edge = first.astype(np.float32) - xp.clip((above - level) / xp.maximum(above - below, 1e-20), 0, 1)
    # The band's own response reaches half its height about 1/bandwidth before its centre.
    return edge[:, 0] * step + 0.9 / band.top


def _stroke_blocks(band: Band) -> tuple[int, int]:
    length = round(STROKE_BLOCK * band.points / band.duration)
    return band.points // length, length


def _stroke_gate(sides: Array, onset: Array, band: Band) -> Array:
    """The gain, (record, side, block of time), that brings other strokes down to their surroundings."""
    xp = band.xp
    count, length = _stroke_blocks(band)
    level = power(sides[..., : count * length]).reshape(len(sides), 2, count, length).mean(axis=3)
    block = xp.arange(count)
    delay = (block.astype(np.float32) + 0.5) * (length * band.duration / band.points) - onset[:, None]

    def median_around(stride: int) -> Array:
        around = block[:, None] + stride * xp.arange(-STROKE_NEIGHBOURS, STROKE_NEIGHBOURS + 1)
        return xp.sort(level[..., count - 1 - xp.abs(count - 1 - xp.abs(around))])[..., STROKE_NEIGHBOURS]

    # A far stroke lasts for many blocks. Clear of the main pulse, a wider look sees past it.
    clear = delay[:, None] > 4e-3 + WIDE_STRIDE * STROKE_NEIGHBOURS * STROKE_BLOCK
    noise = ((band.sides * band.taper) ** 2).sum(axis=1)[:, None] / band.points**2
    usual = xp.maximum(xp.where(clear, median_around(WIDE_STRIDE), median_around(1)), noise) + 1e-20
    # The transform wraps the main pulse's precursor round to the record's end.
    other = ((delay > 4e-3) & (delay < band.duration - 2e-3)) | (delay < -2e-3)
    stroke = other[:, None] & (level > STROKE_LEVEL * usual)
    return xp.where(stroke, usual / (level + 1e-20), np.float32(1))


def _between_blocks(gate: Array, band: Band) -> Array:
    """`gate` at every sample: flat across a blanked block, and sloping back to one beside it."""
    xp = namespace(gate)
    count, length = _stroke_blocks(band)
    padded = xp.concatenate([gate[..., :1], gate, gate[..., -1:]], axis=2)
    edges = xp.minimum(padded[..., 1:], padded[..., :-1])
    sample = xp.arange(band.points)
    block = xp.minimum(sample // length, count - 1)
    within = xp.minimum((sample - block * length).astype(np.float32) / length, 1)
    return edges[..., block] * (1 - within) + edges[..., block + 1] * within

"""The spectrum of a record's noise, read from the record itself.

The tweek has mostly died away in the record's second half, so that half gives the noise. Its power is
taken as level within blocks of frequency, and as much higher in the single bins of steady lines.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Index, namespace, power, single, smooth_step, update_rows
from tweekmc.backend.fusion import BOTH, fused
from tweekmc.estimators.steps.band import Band
from tweekmc.tuning.conditioning import WHITENING


class _Tables(NamedTuple):
    thirds: Array  # (3, time): a window of unit mean square on each third of the record
    second_half: Array  # (time,)
    blocks: slice  # The bins that the blocks cover.
    block_bins: int
    interpolation: Array  # (block, bin)


class _Noise(NamedTuple):
    power: Array  # (record, bin)


@lru_cache(maxsize=16)
def _tables(band: Band) -> _Tables:
    position, bins = np.arange(band.points) / band.points, band.frequency.size
    spans = (0, 1 / 3), (1 / 3, 2 / 3), (2 / 3, 1), (1 / 2, 1)
    shapes = np.array([smooth_step(np.minimum(position - start, end - position) / 0.12) for start, end in spans])
    windows = single(band.xp, shapes / np.sqrt(np.mean(shapes**2, axis=1, keepdims=True)))
    block_bins = round(WHITENING.block_width * band.duration)
    first = round(0.85 * WHITENING.low_edge[1] * band.duration)
    count = max(1, (int(0.96 * bins) - first) // block_bins)
    centres = first + block_bins * (np.arange(count) + 0.5)
    return _Tables(
        thirds=windows[:3],
        second_half=windows[3],
        blocks=slice(first, first + count * block_bins),
        block_bins=block_bins,
        interpolation=single(band.xp, [np.interp(np.arange(bins), centres, row) for row in np.eye(count)]),
    )


def whitening(spectrum: Array, band: Band) -> Array:
    """One over the noise's amplitude in each bin of `spectrum`. Both are (record, bin)."""
    xp, tables = band.xp, _tables(band)
    signal = fourier.ifft(spectrum, band.points)
    late = power(fourier.fft(signal * tables.second_half)[:, : band.frequency.size])
    log_noise = _smooth_log_noise(late, power(spectrum).mean(axis=1, keepdims=True) + 1e-14, tables)
    noise, lines = _noise_and_lines(log_noise, late)

    def notched(rows: Index) -> _Noise:
        thirds = fourier.fft(signal[rows, None] * tables.thirds)[..., : band.frequency.size]
        return _with_steady_lines(thirds, lines[rows], late[rows], noise[rows])

    return _weight(update_rows(_Noise(noise), xp.any(lines, axis=1), notched).power)


@fused(on_cpu=False, noise=BOTH)
def _weight(noise: Array) -> Array:
    return 1 / namespace(noise).sqrt(noise)


@fused(on_cpu=False, log_noise=BOTH, late=BOTH)
def _noise_and_lines(log_noise: Array, late: Array) -> tuple[Array, Array]:
    """The smooth noise's power, and whether the power of the second half is so much higher that it may be a line's."""
    noise = namespace(late).exp(log_noise)
    return noise, late > WHITENING.line_level * noise


@fused(on_cpu=False, thirds=BOTH, lines=BOTH, late=BOTH, noise=BOTH)
def _with_steady_lines(thirds: Array, lines: Array, late: Array, noise: Array) -> _Noise:
    """A line counts as noise if it is the same in the spectra of the record's `thirds`, (record, 3, bin)."""
    change = power(thirds[:, :2] - thirds[:, 2:]).sum(axis=1)
    steady = lines & (change < WHITENING.line_change * late)
    return _Noise(namespace(late).where(steady, 2 * late, noise))


def _smooth_log_noise(late: Array, mean_power: Array, tables: _Tables) -> Array:
    """ln of the noise's power, (record, bin), from that of the second half and the whole record's mean, (record, 1)."""
    xp = namespace(late)
    blocks = (
        late[:, tables.blocks].reshape(len(late), -1, tables.block_bins) + WHITENING.noise_floor * mean_power[..., None]
    )
    levels, usual_level = _levels(xp.sort(blocks)[..., tables.block_bins // 2])
    pooled = _censored_mean(blocks, start=usual_level)
    return (_log_noise(levels, pooled, mean_power)[:, None] @ tables.interpolation)[:, 0]


@fused(on_cpu=False)
def _levels(medians: Array) -> tuple[Array, Array]:
    """Each block's mean power, (record, block), and their geometric mean.

    The power in a bin is exponentially distributed, so its median is ln 2 times its mean.
    """
    xp, levels = namespace(medians), medians / math.log(2)
    return levels, xp.exp(xp.log(levels).mean(axis=1, keepdims=True))


@fused()
def _log_noise(levels: Array, pooled: Array, mean_power: Array) -> Array:
    """The logarithm of the noise's power, (record, block): the blocks' own `levels` if they are coloured."""
    xp = namespace(levels)
    log_level = xp.log(xp.maximum(levels, WHITENING.colour_floor * mean_power))
    scatter = xp.sqrt(((log_level - log_level.mean(axis=1, keepdims=True)) ** 2).mean(axis=1, keepdims=True))
    coloured = smooth_step((scatter - WHITENING.white_scatter) / WHITENING.colour_range)
    padded = xp.concatenate([log_level[:, :1], log_level, log_level[:, -1:]], axis=1)
    smoothed = 0.6 * log_level + 0.2 * (padded[:, 2:] + padded[:, :-2])
    return coloured * smoothed + (1 - coloured) * xp.log(pooled)


def _censored_mean(blocks: Array, start: Array) -> Array:
    """The mean, (record, 1), of exponentially distributed powers (record, block, bin), without the loudest."""
    level = start
    for _ in range(2):
        kept, quiet = _quiet(blocks.reshape(len(blocks), -1), level)
        level = _uncensored(*(values.reshape(blocks.shape).sum(axis=(1, 2)) for values in (kept, quiet)))
    return level


@fused(on_cpu=False, powers=BOTH)
def _quiet(powers: Array, level: Array) -> tuple[Array, Array]:
    """The `powers` with zeros for the loudest, and which are left."""
    quiet = powers < WHITENING.censor * level
    return powers * quiet, quiet


@fused(on_cpu=False)
def _uncensored(total: Array, count: Array) -> Array:
    """The whole distribution's mean, from the sum and the number of the powers that were left."""
    return (total / count.astype(np.float32))[:, None] / (1 - WHITENING.censor / math.expm1(WHITENING.censor))

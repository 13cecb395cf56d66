"""From a raw record to a whitened spectrum and an onset, with other strokes turned down."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend import fourier
from tweekmc.backend.arrays import Array, Index, gather, namespace, power, single, smooth_step, take_rows, update_rows
from tweekmc.backend.fusion import BINS, BOTH, ROWS, fused
from tweekmc.estimators.options import Options
from tweekmc.estimators.steps.band import Band
from tweekmc.estimators.steps.receiver.whitening import whitening
from tweekmc.tuning.conditioning import BLANKING


class Conditioned(NamedTuple):
    """Records ready to fit."""

    spectrum: Array  # (record, bin): the record's spectrum times `weight`. Its noise has unit power.
    weight: Array  # (record, bin)
    onset: Array  # (record,) s
    overlapped: Array  # (record,) bool


class _Blocks(NamedTuple):
    level: Array  # (record, side, block): the mean power
    neighbours: Array  # (record, side, neighbour, block): theirs, which is no less than the noise's
    stroke: Array  # (record, side, block) bool


@lru_cache(maxsize=16)
def _filters(band: Band) -> tuple[Array, Array]:
    """The gain (bin,) that sharpens a pulse, and the gains (2, bin) below and above `BLANKING.split`."""
    frequency = np.arange(band.frequency.size) / band.duration
    upper = smooth_step((frequency - BLANKING.split[0]) / (BLANKING.split[1] - BLANKING.split[0]))
    # Strong low frequencies would give the envelope a long precursor, and they arrive late.
    return single(band.xp, np.sin(np.pi * frequency / band.top) ** 1.5 + 0j), single(band.xp, [1 - upper + 0j, upper])


def condition(records: Array, band: Band, options: Options, onset: Array | None = None) -> Conditioned:
    """Whiten finite records (record, sample), find their `onset` unless it is given, and blank other strokes."""
    spectrum = fourier.rfft(records)[:, : band.frequency.size] * band.taper
    weight = whitening(spectrum, band)
    spectrum *= weight
    edge = leading_edge(spectrum, band, options) if onset is None else onset
    sides = fourier.ifft(spectrum[:, None] * _filters(band)[1], band.points)
    blocks = _blocks(sides, edge, band)

    def blanked(rows: Index) -> Conditioned:
        kept = (sides[rows] * _between_blocks(_gate(take_rows(blocks, rows)), band)).sum(axis=1)
        cleaned = fourier.fft(kept)[:, : band.frequency.size]
        overlapped = power(cleaned).sum(axis=1) < (1 - BLANKING.overlap) * power(spectrum[rows]).sum(axis=1)
        whitened = _whitened_again(cleaned, whitening(cleaned, band), weight[rows], band.taper)
        return Conditioned(*whitened, onset=edge[rows], overlapped=overlapped)

    untouched = Conditioned(spectrum, weight * band.taper, edge, overlapped=band.xp.zeros(len(edge), bool))
    return update_rows(untouched, band.xp.any(blocks.stroke, axis=(1, 2)), blanked)


@fused(on_cpu=False, spectrum=BOTH, again=BOTH, weight=BOTH, taper=BINS)
def _whitened_again(spectrum: Array, again: Array, weight: Array, taper: Array) -> tuple[Array, Array]:
    """The `spectrum` and the `weight` of `Conditioned`, after a second whitening."""
    return spectrum * again, weight * again * taper


def leading_edge(
    spectrum: Array, band: Band, options: Options, part: float = 0.5, length: float = BLANKING.pulse_length
) -> Array:
    """The onset, (record,) in seconds: where the envelope first reaches a `part` of the strongest early pulse's height.

    It is sought no more than `length` seconds before that pulse's peak. `spectrum` is (record, [channel,] bin).
    """
    xp = band.xp
    points = 4 * band.points
    step = band.duration / points
    reach = min(int((options.max_onset_ms * 1e-3 + 0.5e-3) / step), points // 2 + int(0.5e-3 / step))
    envelope = xp.abs(fourier.ifft(spectrum * _filters(band)[0], points)[..., :reach])
    envelope = envelope if envelope.ndim == 2 else xp.sqrt((envelope**2).sum(axis=1))
    noise = math.sqrt(0.42 * band.frequency.size) / points  # 0.42 is the sharpening's mean square.
    peak, height = envelope.argmax(axis=1)[:, None], envelope.max(axis=1, keepdims=True)
    level = _edge_level(height, part, (3 if part >= 0.5 else 4.5) * noise)
    first = _risen(envelope, xp.arange(reach, dtype=np.int32), level, peak, int(length / step)).argmax(axis=1)[:, None]
    # The band's own response reaches half its height about 1/bandwidth before its centre.
    return _crossing(first, level, envelope, step, 0.9 / band.top)


@fused(on_cpu=False)
def _edge_level(height: Array, part: float, least: float) -> Array:
    xp = namespace(height)
    return xp.minimum(xp.maximum(part * height, least), 0.9 * height)


@fused(on_cpu=False, envelope=BOTH, sample=BINS)
def _risen(envelope: Array, sample: Array, level: Array, peak: Array, reach: int) -> Array:
    """Whether each sample has reached the `level`, and lies no more than `reach` before the `peak`."""
    return (envelope >= level) & (sample >= peak - reach)


@fused(on_cpu=False, envelope=ROWS)
def _crossing(first: Array, level: Array, envelope: Array, step: float, lag: float) -> Array:
    """In seconds: the `lag` after the envelope crosses the `level`, which is just before the sample `first`."""
    xp = namespace(level)
    above, below = gather(envelope, first), gather(envelope, xp.maximum(first - 1, 0))
    edge = first.astype(np.float32) - xp.clip((above - level) / xp.maximum(above - below, 1e-20), 0, 1)
    return edge[:, 0] * step + lag


def _stroke_blocks(band: Band) -> tuple[int, int]:
    """The number of blocks in a record, and the samples in each."""
    length = round(BLANKING.block * band.points / band.duration)
    return band.points // length, length


@lru_cache(maxsize=16)
def _block_tables(band: Band) -> tuple[Array, Array, Array]:
    """Each block's time, its neighbours at both strides (2, neighbour, block), and each side's noise."""
    count, length = _stroke_blocks(band)
    block = np.arange(count)
    offsets = np.arange(-BLANKING.neighbours, BLANKING.neighbours + 1)
    around = block + np.multiply.outer([1, BLANKING.wide_stride], offsets)[..., None]
    mirrored = count - 1 - np.abs(count - 1 - np.abs(around))
    noise = ((_filters(band)[1].real * band.taper) ** 2).sum(axis=1)[:, None] / band.points**2 + 1e-20
    return single(band.xp, (block + 0.5) * length * band.duration / band.points), band.xp.asarray(mirrored), noise


def _blocks(sides: Array, onset: Array, band: Band) -> _Blocks:
    """The blocks of `sides` (record, side, time), and which of them hold another stroke."""
    xp = band.xp
    count, length = _stroke_blocks(band)
    time, around, noise = _block_tables(band)
    level = xp.einsum("rsbt->rsb", power(sides)[..., : count * length].reshape(len(sides), 2, count, length)) / length
    near, wide = xp.maximum(level, noise).take(around, axis=2).transpose(2, 0, 1, 3, 4)
    return _Blocks(level, *_beside_neighbours(level, near, wide, time, onset, band.duration))


@fused(on_cpu=False, level=BOTH, near=BOTH, wide=BOTH, time=BINS)
def _beside_neighbours(
    level: Array, near: Array, wide: Array, time: Array, onset: Array, duration: float
) -> tuple[Array, Array]:
    """The `neighbours` and `stroke` of `_Blocks`. Far from the pulse a block has the `wide` neighbours."""
    delay = (time - onset[:, None])[:, None]
    clear_of_pulse = delay > BLANKING.own_pulse[1] + BLANKING.wide_stride * BLANKING.neighbours * BLANKING.block
    neighbours = namespace(level).where(clear_of_pulse[:, None], wide, near)
    # The transform wraps the pulse's precursor round to the record's end.
    outside_pulse = ((delay > BLANKING.own_pulse[1]) & (delay < duration + BLANKING.own_pulse[0])) | (
        delay < BLANKING.own_pulse[0]
    )
    # To exceed the median is to exceed more than half, and counting is far quicker than sorting.
    exceeded = (neighbours < level[:, :, None] / BLANKING.level).sum(axis=2)
    return neighbours, outside_pulse & (exceeded > BLANKING.neighbours)


def _gate(blocks: _Blocks) -> Array:
    """The gain, (record, side, block), that turns each stroke down to the median of its neighbours."""
    xp = namespace(blocks.level)
    usual = xp.sort(blocks.neighbours, axis=2)[:, :, BLANKING.neighbours]
    return xp.where(blocks.stroke, usual / (blocks.level + 1e-20), np.float32(1))


def _between_blocks(gate: Array, band: Band) -> Array:
    """`gate` at every sample, (record, side, time): flat across a blanked block, and sloping back beside it."""
    xp = namespace(gate)
    padded = xp.concatenate([gate[..., :1], gate, gate[..., -1:]], axis=2)
    return _sloping(*_places_in_blocks(band), xp.minimum(padded[..., 1:], padded[..., :-1]))


@lru_cache(maxsize=16)
def _places_in_blocks(band: Band) -> tuple[Array, Array]:
    """Each sample's block, and how far through that it lies."""
    count, length = _stroke_blocks(band)
    sample = np.arange(band.points)
    block = np.minimum(sample // length, count - 1)
    within = np.minimum((sample - block * length).astype(np.float32) / length, 1)
    return band.xp.asarray(block), band.xp.asarray(within)


@fused(on_cpu=False, block=BINS, within=BINS, edges=ROWS)
def _sloping(block: Array, within: Array, edges: Array) -> Array:
    """Straight between the values at the blocks' `edges`, (record, side, edge)."""
    return edges[..., block] * (1 - within) + edges[..., block + 1] * within

"""A plain array inside a file, as MAT and `.npy` files hold one. It is read in pieces."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.sound.recording import MOST_CHANNELS, Channels, Piece, Recording, columns_of, renumbered, samples_of
from tweekmc.sound.source import READ_BYTES, Bytes, Source


class StoredArray(NamedTuple):
    """An array whose `shape` has the axis that varies fastest last. `open` gives a stream at its first value.

    One that is `open_ended` goes on to the end of its stream, whatever its shape says.
    """

    open: Callable[[], Bytes]
    dtype: np.dtype
    shape: tuple[int, int]
    open_ended: bool = False

    def first(self, count: int) -> np.ndarray:
        """Up to `count` of its first values."""
        raw = self.open().read(min(count, math.prod(self.shape)) * self.dtype.itemsize)
        return np.frombuffer(raw, self.dtype, len(raw) // self.dtype.itemsize)


def _frames(source: Source, matrix: StoredArray, skipped: int, width: int, count: int) -> Iterator[np.ndarray]:
    """Rows of `width` values, after some values that are `skipped`. There should be `count` of them."""
    stream, row = matrix.open(), width * matrix.dtype.itemsize
    stream.skip(skipped * matrix.dtype.itemsize)
    step = max(READ_BYTES // row, 1)
    while (count > 0 or matrix.open_ended) and (
        raw := stream.read(row * (step if matrix.open_ended else min(step, count)))
    ):
        yield np.frombuffer(raw, matrix.dtype, len(raw) // row * width).reshape(-1, width)
        count -= len(raw) // row
    if count > 0:
        source.warn_damaged()


def matrix_recording(source: Source, matrix: StoredArray, channel: Channels) -> Recording:
    """Time is the longer axis."""
    outer, inner = matrix.shape
    channels, frames = (max(inner, outer, 1), 0) if matrix.open_ended and not outer * inner else sorted(matrix.shape)
    if not 0 < channels <= MOST_CHANNELS:
        raise InputError(f"It holds an array of shape {matrix.shape}, which is empty or has too many channels.")
    if inner == channels or channels == 1:
        rows = _frames(source, matrix, 0, channels, frames)
        return Recording(None, frames, channels, (Piece(samples_of(part, channel)) for part in rows))
    if matrix.open_ended:
        source.warn("has more samples than its header says. They cannot be assigned to channels, and are not used.")
    columns = range(min(channels, 3)) if channel is None else columns_of(channel, channels)
    each = [_frames(source, matrix._replace(open_ended=False), column * frames, 1, frames) for column in columns]
    joined = (np.hstack([part[: len(parts[-1])] for part in parts]) for parts in zip(*each, strict=False))
    return Recording(None, frames, channels, (Piece(samples_of(part, renumbered(channel))) for part in joined))

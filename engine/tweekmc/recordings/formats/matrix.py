"""A plain array inside a file, as MAT and `.npy` files hold one. It is read in pieces."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.recording import Recording, channel_index, raw_pieces

MOST_CHANNELS = 1024


class Matrix(NamedTuple):
    """Where an array lies in its file, and its first value if that was read."""

    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    first: float = math.nan


def matrix_recording(path: Path, matrix: Matrix, by_columns: bool, channel: int) -> Recording:
    """Time is the longer axis."""
    outer, inner = matrix.shape[::-1] if by_columns else matrix.shape
    channels, frames = min(outer, inner), max(outer, inner)
    if not 0 < channels <= MOST_CHANNELS:
        raise InputError(f"It holds an array of shape {matrix.shape}, which is empty or has too many channels.")
    column = channel_index(channel, channels)
    skip, stride = (column, channels) if outer >= inner else (column * frames, 1)
    return Recording(
        None,
        frames,
        raw_pieces(path, matrix.offset + skip * matrix.dtype.itemsize, matrix.dtype, frames, stride),
    )

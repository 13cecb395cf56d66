"""What every reader gives: one channel, a piece at a time."""

import datetime
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tweekmc.errors import InputError

READ_BYTES = 1 << 20
"""Readers take about this much at once, whatever a header claims."""


class Piece(NamedTuple):
    """Consecutive single-precision samples. `resumes_at` is their time in seconds if a break precedes them."""

    samples: np.ndarray
    resumes_at: float | None = None


class Recording(NamedTuple):
    """An open recording. The rate and the start in UTC are None if unknown, and `frames` may be a guess."""

    sample_rate: Any
    frames: int
    pieces: Iterator[Piece]
    start: datetime.datetime | None = None


def channel_index(channel: int, channels: int) -> int:
    """The column of a channel, which users count from 1."""
    if not 1 <= channel <= channels:
        raise InputError(f"It has no channel {channel}. Channels count from 1, and it has {channels}.")
    return channel - 1


def warn_truncated(path: Path) -> None:
    """Say that a file ends early."""
    warnings.warn(f"{path} is truncated or damaged. Only its readable part is used.", stacklevel=1)


def from_unix(seconds: float) -> datetime.datetime | None:
    """The moment in UTC, or None if no calendar has it."""
    try:
        return datetime.datetime.fromtimestamp(seconds, datetime.UTC) if 0 < seconds < 2**34 else None
    except (ValueError, OverflowError, OSError):
        return None


def as_samples(values: np.ndarray) -> np.ndarray:
    """`values` in single precision. What is too large for it becomes infinite, and is dealt with later."""
    with np.errstate(all="ignore"):
        return values.astype(np.float32)


def raw_pieces(path: Path, offset: int, dtype: np.dtype, frames: int, stride: int = 1) -> Iterator[Piece]:
    """Every `stride`-th value of a plain array in a file, as far as the file goes."""
    with path.open("rb") as file:
        file.seek(min(offset, path.stat().st_size))
        while frames > 0:
            wanted = min(frames, max(READ_BYTES // (dtype.itemsize * stride), 1))
            raw = file.read(wanted * stride * dtype.itemsize)
            values = np.frombuffer(raw, dtype, len(raw) // dtype.itemsize)[::stride]
            yield Piece(as_samples(values))
            if len(values) < wanted:
                return warn_truncated(path)
            frames -= wanted

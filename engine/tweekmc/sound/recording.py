"""What every reader gives: one channel or a pair, a piece at a time."""

import datetime
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tweekmc.errors import InputError

MOST_CHANNELS = 1024

Channels = tuple[int, ...] | None
"""Which to read, counted from 1: one, a pair of loops, or with None the two of I and Q."""


class Piece(NamedTuple):
    """Consecutive single-precision samples, (time, channel).

    A format with a clock of its own gives their `time` in seconds from the start, and perhaps their own rate. Pieces
    `after_break` do not follow on from the one before.
    """

    samples: np.ndarray
    time: float | None = None
    sample_rate: float | None = None
    after_break: bool = False


class Recording(NamedTuple):
    """An open recording. The rate and the start in UTC are None if unknown, and `frames` may be a guess."""

    sample_rate: Any
    frames: int
    channels: int
    pieces: Iterator[Piece]
    start: datetime.datetime | None = None
    highest_frequency: float = np.inf  # Where that is less than its rate allows.
    is_iq: bool = False  # Whether the file itself says so.
    chosen: tuple[int, ...] = (1,)
    start_from: str = "header"  # What gave the start.
    close: Callable[[], None] = lambda: None  # For one whose pieces are not all read.


def columns_of(chosen: tuple[int, ...], channels: int) -> list[int]:
    """The columns of the chosen channels, which users count from 1."""
    for channel in chosen:
        if not 1 <= channel <= channels:
            loops = " Two loops need two." if len(chosen) > 1 else ""
            raise InputError(f"It has no channel {channel}. Channels count from 1, and it has {channels}.{loops}")
    return [channel - 1 for channel in chosen]


def renumbered(chosen: Channels) -> Channels:
    """The same choice, from frames that hold no other channels."""
    return chosen and tuple(range(1, len(chosen) + 1))


def from_unix(seconds: float) -> datetime.datetime | None:
    """The moment in UTC, or None if no calendar has it."""
    try:
        return datetime.datetime.fromtimestamp(seconds, datetime.UTC) if 0 < seconds < 2**34 else None
    except (ValueError, OverflowError, OSError):
        return None


def samples_of(frames: np.ndarray, channel: Channels) -> np.ndarray:
    """The chosen channels of `frames` (time, channel) in single precision, or with None one of I + jQ.

    What is too large for single precision becomes infinite, and is dealt with later.
    """
    with np.errstate(all="ignore"):
        if channel is not None:
            return frames[:, columns_of(channel, frames.shape[1])].astype(np.float32)
        if frames.shape[1] != 2:
            raise InputError(f"--tuning-hz is for two channels of I and Q, and it has {frames.shape[1]}.")
        return np.ascontiguousarray(frames, np.float32).view(np.complex64)

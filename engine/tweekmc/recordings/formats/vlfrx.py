"""The `.vt` streams of vlfrx-tools."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.recording import (
    Piece,
    Recording,
    as_samples,
    channel_index,
    from_unix,
    warn_truncated,
)

HEADER = struct.Struct("<iIIIIIIiiid")
MAGIC = struct.pack("<i", 27859)
TYPES = {0: "<f8", 2: "<f4", 4: "i1", 6: "<i2", 8: "<i4"}
LARGEST_BLOCK = 64 << 20
BREAK = 1e-3
"""A block whose time is off by more seconds than this follows a break."""


class _Header(NamedTuple):
    magic: int
    flags: int
    frames: int
    channels: int
    nominal_rate: int
    seconds: int
    nanoseconds: int
    valid: int
    used: int
    spare: int
    calibration: float

    @property
    def block_bytes(self) -> int:
        return self.frames * self.channels * np.dtype(TYPES[self.flags & 14]).itemsize


def _parse(raw: bytes) -> _Header | None:
    if len(raw) < HEADER.size or not raw.startswith(MAGIC):
        return None
    header = _Header(*HEADER.unpack(raw))
    sound = header.flags & 14 in TYPES and 0 < header.block_bytes <= LARGEST_BLOCK
    return header if sound and 0 <= header.used <= header.frames and 0.5 < header.calibration < 2 else None


def open_vlfrx(path: Path, channel: int) -> Recording:
    """Open a `.vt` file. Its blocks' own times place whatever follows a break."""
    with path.open("rb") as file:
        first = _parse(file.read(HEADER.size))
    if first is None:
        raise InputError("It is corrupt: its first vlfrx-tools header is incomplete or impossible.")
    column, rate = channel_index(channel, first.channels), first.nominal_rate * first.calibration

    def pieces() -> Iterator[Piece]:
        expected = 0.0
        with path.open("rb") as file:
            while raw := file.read(HEADER.size):
                header = _parse(raw)
                if header is None or (header.channels, header.nominal_rate) != (
                    first.channels,
                    first.nominal_rate,
                ):
                    return warn_truncated(path)
                block, dtype = file.read(header.block_bytes), np.dtype(TYPES[header.flags & 14])
                values = np.frombuffer(block, dtype, len(block) // dtype.itemsize)[column :: header.channels][
                    : header.used
                ]
                if header.valid:
                    time = header.seconds - first.seconds + 1e-9 * (header.nanoseconds - first.nanoseconds)
                    broken = abs(time - expected) > BREAK
                    yield Piece(as_samples(values), time if broken else None)
                    expected = (time if broken else expected) + len(values) / rate
                if len(block) < header.block_bytes:
                    return warn_truncated(path)

    start = None if first.flags & 1 else from_unix(first.seconds + 1e-9 * first.nanoseconds)
    return Recording(rate, first.frames * (path.stat().st_size // (HEADER.size + first.block_bytes)), pieces(), start)

"""The `.vt` streams of vlfrx-tools."""

import itertools
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.parameters import HIGHEST_SAMPLE_RATE
from tweekmc.sound.recording import Channels, Piece, Recording, from_unix, samples_of
from tweekmc.sound.source import READ_BYTES, Source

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

    @property
    def rate(self) -> float:
        return self.nominal_rate * self.calibration


def _parse(raw: bytes, place: int = 0) -> _Header | None:
    if len(raw) < place + HEADER.size or not raw.startswith(MAGIC, place):
        return None
    header = _Header(*HEADER.unpack_from(raw, place))
    sound = header.flags & 14 in TYPES and 0 < header.block_bytes <= LARGEST_BLOCK and 0 <= header.used <= header.frames
    return header if sound and 0.5 < header.calibration < 2 and 0 < header.rate <= HIGHEST_SAMPLE_RATE else None


def find_header(raw: bytes) -> int | None:
    """The place of the first sound header in these bytes."""
    place = raw.find(MAGIC)
    while place >= 0 and not _parse(raw, place):
        place = raw.find(MAGIC, place + 1)
    return place if place >= 0 else None


def _blocks(source: Source) -> Iterator[tuple[_Header, np.ndarray]]:
    """Each block's header and frames (time, channel). After damage, reading goes on at the next sound header."""
    while start := source.peek(HEADER.size):
        if not (header := _parse(start)):
            source.warn_damaged()
            source.skip(find_header(source.peek(READ_BYTES + HEADER.size)) or READ_BYTES)
            continue
        source.skip(HEADER.size)
        block = source.read(_length(source, header))
        if len(block) < header.block_bytes:
            source.warn_damaged()
        dtype = np.dtype(TYPES[header.flags & 14])
        whole = min(len(block) // (dtype.itemsize * header.channels), header.used)
        yield header, np.frombuffer(block, dtype, whole * header.channels).reshape(whole, header.channels)


def _length(source: Source, header: _Header) -> int:
    """The bytes up to the next header. A block that has lost some must not swallow that."""
    ahead = source.peek(header.block_bytes + HEADER.size)
    return header.block_bytes if _parse(ahead, header.block_bytes) or (found := find_header(ahead)) is None else found


def open_vlfrx(source: Source, channel: Channels) -> Recording:
    """Open a `.vt` stream. Each block has its own time, and its own calibration of the rate."""
    blocks = (block for block in _blocks(source) if block[0].valid)
    if (opening := next(blocks, None)) is None:
        raise InputError("It is corrupt: it has no valid block of vlfrx-tools.")
    first = opening[0]

    def pieces() -> Iterator[Piece]:
        expected = 0.0
        for header, frames in itertools.chain([opening], blocks):
            if header.channels != first.channels and header.channels < max(channel or [2]):
                source.warn_damaged()
                continue
            time = header.seconds - first.seconds + 1e-9 * (header.nanoseconds - first.nanoseconds)
            yield Piece(samples_of(frames, channel), time, header.rate, abs(time - expected) > BREAK)
            expected = time + len(frames) / header.rate

    start = None if first.flags & 1 else from_unix(first.seconds + 1e-9 * first.nanoseconds)
    frames = first.frames * ((source.size or 0) // (HEADER.size + first.block_bytes))
    return Recording(first.rate, frames, first.channels, pieces(), start)

"""FLAC, Ogg, MP3 and whatever else libsndfile decodes.

libsndfile stops at the length that a header declares, at the end of the first of several joined streams, and at any
damage. So each stream is given to it alone, with a header that declares too much, and is taken up again after damage.
"""

import io
import itertools
import mmap
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

from tweekmc.errors import InputError
from tweekmc.recordings.recording import Piece, Recording, samples_of
from tweekmc.recordings.source import Source

FRAMES_PER_READ = 4096
"""Few, because a decoder that meets damage loses the whole read."""

UNREAD_BYTES = 1 << 14
"""A decoder may leave this much of a sound stream unread: tags and pictures apart, there is nothing else at its end."""

STREAM_STARTS = {b"fLaC": rb"fLaC[\x00\x80]\x00\x00\x22", b"OggS": rb"OggS\x00\x02"}
MP3_START = re.compile(rb"\xff[\xfb\xfa\xf3\xf2\xe3\xe2]")
ENDLESS_MP3_FRAMES = 1 << 30


class _Stream(NamedTuple):
    """The bytes from `start` to `end` of a file, after `prefix`. `declared` frames are all that it should have."""

    start: int
    end: int
    prefix: bytes = b""
    declared: int | None = None  # None leaves it to libsndfile, and 0 is unknown.
    unfinished: bool = False


class _View(io.RawIOBase):
    """A `_Stream` as a file."""

    def __init__(self, file: io.BufferedReader, stream: _Stream) -> None:
        self._file, self._stream, self._at = file, stream, 0
        self.size = len(stream.prefix) + stream.end - stream.start

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self.size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        count, prefix = max(min(len(buffer), self.size - self._at), 0), self._stream.prefix
        data = prefix[self._at : self._at + count]
        self._file.seek(self._stream.start + min(max(self._at - len(prefix), 0), self.size))
        data += self._file.read(count - len(data))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


class _Decoder(soundfile.SoundFile):
    """soundfile seeks after each read from a file that allows it. That fails where the declared length is wrong."""

    def seekable(self) -> bool:
        return False


def _flac(data: mmap.mmap, start: int, end: int) -> _Stream:
    """The length is the low 36 bits before byte 26. Zero means unknown."""
    head = data[start : start + 26].ljust(26, b"\0")
    declared = int.from_bytes(head[21:]) & ((1 << 36) - 1)
    return _Stream(min(start + 26, end), end, head[:21] + bytes([head[21] & 0xF0, 0, 0, 0, 0]), declared)


def _ogg(data: mmap.mmap, start: int, end: int) -> _Stream:
    """A recorder that died leaves the last page incomplete."""
    last = data.rfind(b"OggS", start, end)
    page = data[last : min(last + (1 << 16), end)]
    return _Stream(start, end, unfinished=len(page) < 27 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]))


def _mp3(data: mmap.mmap, start: int, end: int) -> _Stream:
    """The length is in a first frame with no sound, marked Xing or Info. Without one libsndfile guesses it."""
    head = data[start : start + 64].ljust(64, b"\0")
    first_version, mono = bool(head[1] & 0x08), head[3] >> 6 == 3
    mark = 4 + ((17 if mono else 32) if first_version else (9 if mono else 17))
    endless = struct.pack(">II", ENDLESS_MP3_FRAMES, min(end - start, 2**32 - 1))
    if head[mark : mark + 4] in (b"Xing", b"Info") and head[mark + 7] & 3 == 3:
        frames = int.from_bytes(head[mark + 8 : mark + 12]) - 4  # Gapless decoding trims up to four.
        return _Stream(start + mark + 16, end, head[: mark + 8] + endless, max(frames, 0) * 576 * (1 + first_version))
    rate = (44100, 48000, 32000, 48000)[head[2] >> 2 & 3] // (1 if first_version else 2 if head[1] & 0x10 else 4)
    header = bytes([0xFF, head[1] | 1, 0x90 | head[2] & 0x0C, head[3]])  # 128 kbit/s, or 80 in the later versions.
    frame = header.ljust(mark, b"\0") + b"Xing" + struct.pack(">II", 1, ENDLESS_MP3_FRAMES)
    return _Stream(start, end, frame.ljust((144 * 128_000 if first_version else 72 * 80_000) // rate, b"\0"), 0)


def _streams(file: io.BufferedReader) -> list[_Stream]:
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        first = 10 + sum(byte << 7 * at for at, byte in enumerate(data[6:10][::-1])) if data[:3] == b"ID3" else 0
        kind = data[first : first + 4]
        if MP3_START.match(kind):
            return [_mp3(data, first, len(data))]
        if kind == b".snd" and len(data) > 12:
            declared = int.from_bytes(data[8:12])
            unfinished = declared != 0xFFFFFFFF and int.from_bytes(data[4:8]) + declared > len(data)
            return [_Stream(12, len(data), data[:8] + b"\xff" * 4, unfinished=unfinished)]
        if kind not in STREAM_STARTS:
            return [_Stream(0, len(data))]
        edges = [*sorted({first, *_places(file, STREAM_STARTS[kind])}), len(data)]
        return [(_flac if kind == b"fLaC" else _ogg)(data, *span) for span in itertools.pairwise(edges)]


def _places(file: io.BufferedReader, pattern: bytes) -> Iterator[int]:
    """Where a short pattern begins in a file of any size."""
    for start in range(0, file.seek(0, io.SEEK_END), 1 << 20):
        file.seek(start)
        yield from (start + found.start() for found in re.finditer(pattern, file.read((1 << 20) + 8)))


def _next_read(left: int) -> int:
    """A read stops at the declared end, since a tag may follow."""
    return left if 0 < left < FRAMES_PER_READ else FRAMES_PER_READ


def _decoded(file: io.BufferedReader, stream: _Stream, source: Source) -> Iterator[tuple[Any, int, int]]:
    """A stream's frames (time, channel), the place of the first, and their rate."""
    place, jump = 0, 0
    while place + jump <= (stream.declared or 1 << 36):
        view = _View(file, stream)
        try:
            with _Decoder(view) as decoder:
                declared = decoder.frames if stream.declared is None else stream.declared
                place, jump = decoder.seek(place + jump) if jump else 0, 0
                while len(frames := decoder.read(_next_read(declared - place), "float32", always_2d=True)):
                    yield frames, place, decoder.samplerate
                    place += len(frames)
            if stream.unfinished or place < declared < 1 << 60 or view.size - view.tell() > UNREAD_BYTES:
                source.warn_damaged()
            return
        except soundfile.SoundFileError:
            if stream.declared and place == stream.declared:
                return  # What follows the sound is a tag.
            source.warn_damaged()
            jump = max(2 * jump, 2 * FRAMES_PER_READ)


def open_compressed(source: Source, channel: int | None) -> Recording:
    """Open a sound file. A pipe is read to its end first."""
    file = source.resources.enter_context(Path.open(source.whole(), "rb"))
    streams = _streams(file)
    try:
        with _Decoder(_View(file, streams[0])) as first:
            rate, channels = first.samplerate, first.channels
            length = first.frames if streams[0].declared is None else streams[0].declared
    except (soundfile.SoundFileError, ValueError) as error:
        raise InputError(
            f"It is corrupt, or in no format that tweekmc reads ({getattr(error, 'error_string', error)})"
        ) from None

    def pieces() -> Iterator[Piece]:
        time = 0.0
        for stream in streams:
            begins, expected = time, 0
            for frames, place, own_rate in _decoded(file, stream, source):
                yield Piece(samples_of(frames, channel), begins + place / own_rate, own_rate, place != expected)
                expected = place + len(frames)
                time = begins + expected / own_rate

    return Recording(rate, length * (length < 1 << 60), channels, pieces())

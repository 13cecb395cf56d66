"""Plain samples in a file of chunks: WAV with its relatives RF64 and Wave64, AIFF and CAF.

A recorder that dies or writes to a pipe leaves wrong sizes. So a size is believed only where another chunk follows it.
"""

import io
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.sound.formats import notes
from tweekmc.sound.recording import MOST_CHANNELS, Channels, Piece, Recording, samples_of
from tweekmc.sound.source import READ_BYTES, Source

LARGEST_NOTE = 1 << 24
"""A chunk after the sound is no larger than this, in a pipe whose length is unknown."""

MOST_NOTES = 256
WEEK = 7 * 86400


class _Dialect(NamedTuple):
    opening: int  # Bytes before the first chunk.
    header: struct.Struct  # A chunk's name and size.
    alignment: int
    counts_header: bool = False  # Whether the size includes the header.


_WAV = _Dialect(12, struct.Struct("<4sI"), 2)
_BIG_ENDIAN = _Dialect(12, struct.Struct(">4sI"), 2)
DIALECTS = {
    **dict.fromkeys((b"RIFF", b"RF64", b"BW64"), _WAV),
    **dict.fromkeys((b"RIFX", b"FORM"), _BIG_ENDIAN),
    b"riff": _Dialect(40, struct.Struct("<4s12xQ"), 8, counts_header=True),
    b"caff": _Dialect(8, struct.Struct(">4sQ"), 1),
}
WAV_CODES = {1: "PCM", 3: "float", 6: "ALAW", 7: "ULAW"}
APPLE_CODES = {b"none": "PCM", b"twos": "PCM", b"sowt": "PCM", b"lpcm": "PCM", b"in24": "PCM", b"in32": "PCM"}
APPLE_CODES |= {b"fl32": "float", b"fl64": "float", b"alaw": "ALAW", b"ulaw": "ULAW"}


class _Layout(NamedTuple):
    rate: float
    channels: int
    sample_bytes: int
    code: str  # Empty if the samples are compressed.
    big_endian: bool
    unsigned_bytes: bool = False

    def decode(self, raw: bytes) -> np.ndarray:
        """Whole frames, (time, channel), with full scale at 1."""
        import soundfile  # Workers need not have libsndfile.

        integers = f"PCM_{8 * self.sample_bytes}"
        if self.sample_bytes == 1:
            integers = "PCM_U8" if self.unsigned_bytes else "PCM_S8"
        subtype = {"PCM": integers, "float": "DOUBLE" if self.sample_bytes == 8 else "FLOAT"}.get(self.code, self.code)
        form = {"format": "RAW", "subtype": subtype, "endian": "BIG" if self.big_endian else "LITTLE"}
        return soundfile.read(
            io.BytesIO(raw), -1, 0, None, "float32", True, samplerate=1, channels=self.channels, **form
        )[0]

    @property
    def is_plain(self) -> bool:
        """Whether `decode` can read it."""
        sizes = {"PCM": (1, 2, 3, 4), "float": (4, 8), "ALAW": (1,), "ULAW": (1,)}
        return self.sample_bytes in sizes.get(self.code, ()) and 0 < self.channels <= MOST_CHANNELS


def _layout(name: bytes, body: bytes, dialect: _Dialect) -> _Layout:
    """What the format's chunk says: `fmt ` in WAV, `COMM` in AIFF and `desc` in CAF."""
    body = body.ljust(32, b"\0")
    if name == b"fmt ":
        order = dialect.header.format[0]
        code, channels, rate, _, frame, bits, extended = struct.unpack_from(f"{order}HHIIHH8xH", body)
        width = frame // channels if channels and frame >= channels * bits / 8 else -(-bits // 8)
        return _Layout(
            rate, channels, width, WAV_CODES.get(extended if code == 0xFFFE else code, ""), order == ">", True
        )
    if name == b"COMM":
        channels, bits, exponent, mantissa, kind = struct.unpack_from(">H4xHHQ4s", body)
        kind = kind.lower().strip(b"\0") or b"none"
        rate = math.ldexp(mantissa, min(exponent - 16446, 0))
        width = 1 if kind.endswith(b"law") else -(-bits // 8)
        return _Layout(rate, channels, width, APPLE_CODES.get(kind, ""), kind != b"sowt")
    rate, kind, flags, channels, bits = struct.unpack_from(">d4sI8xII", body)
    return _Layout(rate, channels, bits // 8, "float" if flags & 1 else APPLE_CODES.get(kind, ""), not flags & 2)


def is_placeholder(size: int, bits: int) -> bool:
    """Whether a size is one of those, near the greatest, that stand for "unknown"."""
    return size >= 1 << 62 or (bits == 32 and (0x7EFF0000 <= size <= 0x80010000 or size >= 0xFFFF0000))


def is_chunk(name: bytes, size: int, room: int) -> bool:
    """Whether these are a chunk's name and size, and no mere samples, with `room` bytes left in the file."""
    return name in (b"data", b"kiwi", b"LIST") or bool(re.fullmatch(rb"[\w ]{4}", name) and size < room)


@dataclass
class _Walk:
    """One pass through the chunks. The attributes hold what has been met so far."""

    source: Source
    dialect: _Dialect
    layout: _Layout | None = None
    notes: dict[bytes, bytes] = field(default_factory=dict)  # The chunks that may tell the start, by name.
    gps_seconds: float | None = None  # A KiwiSDR's time for the next samples.
    is_kiwi: bool = False
    long_size: int | None = None  # RF64's.

    def _header(self, offset: int = 0) -> tuple[bytes, int]:
        header = self.dialect.header
        name, size = header.unpack(self.source.peek(offset + header.size)[offset:].ljust(header.size, b"\0"))
        return name, max(size - header.size * self.dialect.counts_header, 0)

    def to_sound(self) -> int | None:
        """Go on to the next samples. The result is their declared bytes, −1 if unknown, or None at the end."""
        source, dialect = self.source, self.dialect
        while len(source.peek(dialect.header.size)) == dialect.header.size:
            if DIALECTS.get(source.peek(4)) == dialect:  # The start, or that of another file that was joined on.
                source.skip(dialect.opening)
                continue
            name, size = self._header()
            if name == b"\0\0\0\0":
                break
            source.skip(dialect.header.size)
            if name in (b"data", b"SSND"):
                preamble = 8 + int.from_bytes(source.peek(4)) if name == b"SSND" else 4 * (dialect.opening == 8)
                source.skip(preamble)
                size, bits = (self.long_size, 64) if self.long_size is not None else (size, 32)
                unknown = is_placeholder(size, bits if dialect.header.size == 8 else 64) and size != source.left
                return -1 if unknown else max(size - preamble, 0)
            self._note(name, source.peek(min(size, 4096)))
            source.skip(size + -size % dialect.alignment)
        return None

    def _note(self, name: bytes, body: bytes) -> None:
        if name in (b"fmt ", b"COMM", b"desc"):
            self.layout = _layout(name, body, self.dialect)
        elif name in notes.CHUNKS:
            self.notes[name] = self.notes.get(name, b"") + body
        elif name == b"ds64":
            self.long_size = int.from_bytes(body[8:16], "little")
        elif name == b"kiwi" and len(body) >= 10:
            _, _, second, nanoseconds = struct.unpack_from("<BBII", body)
            self.is_kiwi, self.gps_seconds = True, second + 1e-9 * nanoseconds or None

    def _chunk_follows(self, padding: int) -> bool:
        """Whether the sound really ends here. If so, any padding is passed over."""
        source = self.source
        for offset in {padding: None, 0: None}:  # Some writers leave the padding out.
            name, size = self._header(offset)
            room = LARGEST_NOTE if source.left is None else source.left
            joined = DIALECTS.get(name) == self.dialect
            if joined or is_chunk(name, size, room) or len(source.peek(offset + 8)) < offset + 8:
                source.skip(offset)
                return True
        return False

    def frames(self, size: int) -> Iterator[np.ndarray]:
        """The samples, (time, channel), of the chunk that `to_sound` has reached, and any beyond its declared end."""
        source, layout = self.source, self.layout
        assert layout
        frame = layout.channels * layout.sample_bytes
        step, left = max(READ_BYTES // frame, 1) * frame, size - size % frame
        while size >= 0 and left:
            raw = source.read(wanted := min(step, left))
            yield layout.decode(raw)
            left -= len(raw)
            if len(raw) < wanted:
                return source.warn_damaged()
        if size < 0 or not self._chunk_follows(size % frame + -size % self.dialect.alignment):
            while raw := source.read(step):
                yield layout.decode(raw)


def _all_notes(source: Source) -> dict[bytes, bytes]:
    """Those of a WAV file, with any that follow the sound."""
    found: dict[bytes, bytes] = {}
    with source.path.open("rb") as file:
        file.seek(_WAV.opening)
        for _ in range(MOST_NOTES):
            name, size = _WAV.header.unpack(file.read(8).ljust(8, b"\0"))
            body = file.read(min(size, 4096)) if name in notes.CHUNKS else b""
            found |= {name: found.get(name, b"") + body} if body else {}
            file.seek(size + size % 2 - len(body), io.SEEK_CUR)
    return found


def _pieces(walk: _Walk, size: int | None, channel: Channels, rate: float) -> Iterator[Piece]:
    """A KiwiSDR's chunks are placed by their GPS times, since it drops some when the network is slow."""
    first, time, count, gps = walk.layout, 0.0, 0, None
    while size is not None:
        if not (walk.layout and first and walk.layout.is_plain and walk.layout[:2] == first[:2]):
            return walk.source.warn("goes on at another rate or in another format. Only its first part is used.")
        step = (walk.gps_seconds - gps) % WEEK if gps and walk.gps_seconds else math.inf
        step = step if 0.9 * count / rate <= step < 3600 else count / rate
        if broken := step > 1.1 * count / rate:
            walk.source.warn("has gaps, where its receiver dropped samples. The times after them are right.")
        time, count, gps = time + step, 0, walk.gps_seconds
        for frames in walk.frames(size):
            yield Piece(samples_of(frames, channel), time + count / rate if walk.is_kiwi else None, None, broken)
            count, broken = count + len(frames), False
        size = walk.to_sound()


def open_chunked(source: Source, channel: Channels) -> Recording | None:
    """Open a file whose first bytes are among the `DIALECTS`. It is None if its samples are compressed."""
    from_file = source.size is not None
    walk = _Walk(source, DIALECTS[source.peek(4)])
    size, layout = walk.to_sound(), walk.layout
    if size is None or not layout or not layout.is_plain:
        if from_file:
            return None
        raise InputError("It is corrupt, or its samples are compressed. Pipe plain samples, or name the file itself.")
    noted = (_all_notes(source) if from_file and walk.dialect == _WAV else {}) or walk.notes
    rate = notes.spectrum_lab(noted).get("sr") or layout.rate
    frames = (source.left or 0) // (layout.channels * layout.sample_bytes)
    start, start_from = notes.start_in(noted, layout.rate)
    pieces = _pieces(walk, size, channel, rate or 1)
    is_iq = walk.is_kiwi and layout.channels == 2
    return Recording(rate, frames, layout.channels, pieces, start, is_iq=is_iq, start_from=start_from)

"""Where the streams of a compressed file lie, each with a header that does not stop its decoder early."""

import io
import itertools
import mmap
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from tweekmc.sound.formats.chunked import DIALECTS, MOST_NOTES, is_chunk, is_placeholder

STREAM_STARTS = {b"fLaC": rb"fLaC[\x00\x80]\x00\x00\x22", b"OggS": rb"OggS\x00\x02"}
MP3_START = re.compile(rb"\xff[\xfb\xfa\xf3\xf2\xe3\xe2]")
ENDLESS_MP3_FRAMES = 1 << 30
OGG_SOUND = re.compile(rb"\x01vorbis|OpusHead|\x7fFLAC")

MP3_KILOBITS = (
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
)
"""A second, by a frame's code: in the later versions of MPEG, and in the first."""

LONGEST_MP3_FRAME, MP3_SEARCH_BYTES, MP3_PROOF_FRAMES = 1441, 1 << 16, 4


class Stream(NamedTuple):
    """The bytes from `start` to `end` of a file, after `prefix`. `declared` frames are all that it should have."""

    start: int
    end: int
    prefix: bytes = b""
    declared: int | None = None  # None leaves it to libsndfile, and 0 is unknown.
    unfinished: bool = False
    skipped: tuple[tuple[int, int], ...] = ()  # Spans between those that are no part of it.


def _flac(data: mmap.mmap, start: int, end: int) -> Stream:
    """The length is the low 36 bits before byte 26. Zero means unknown."""
    head = data[start : start + 26].ljust(26, b"\0")
    declared = int.from_bytes(head[21:]) & ((1 << 36) - 1)
    return Stream(min(start + 26, end), end, head[:21] + bytes([head[21] & 0xF0, 0, 0, 0, 0]), declared)


def _ogg(data: mmap.mmap, start: int, end: int) -> Stream:
    """A recorder that died leaves the last page incomplete. Pages of other streams may be woven in, such as stamps."""
    last = data.rfind(b"OggS", start, end)
    unfinished = last + _page_length(data, last) > end
    pages = _pages(data, start, end)
    firsts = list(itertools.takewhile(lambda page: data[page[0] + 5 : page[0] + 6] == b"\x02", pages))
    if len(firsts) < 2:
        return Stream(start, end, unfinished=unfinished)
    sound = next((first for first, stop in firsts if OGG_SOUND.search(data[first:stop])), start)
    serial = data[sound + 14 : sound + 18]
    others = (page for page in _pages(data, start, end) if data[page[0] + 14 : page[0] + 18] != serial)
    return Stream(start, end, unfinished=unfinished, skipped=tuple(others))


def _page_length(data: mmap.mmap, start: int) -> int:
    """Of the Ogg page that begins there. Its header of 27 bytes ends with the number of lengths that follow."""
    count = sum(data[start + 26 : start + 27])
    return 27 + count + sum(data[start + 27 : start + 27 + count])


def _pages(data: mmap.mmap, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Where each Ogg page begins and ends."""
    while (start := data.find(b"OggS", start, end)) >= 0:
        stop = min(start + _page_length(data, start), end)
        yield start, stop
        start = stop


def _mp3(data: mmap.mmap, start: int, end: int) -> Stream:
    """The length is in a first frame with no sound, marked Xing or Info. Without one libsndfile guesses it."""
    head = data[start : start + 64].ljust(64, b"\0")
    first_version, mono = bool(head[1] & 0x08), head[3] >> 6 == 3
    for_mono, for_stereo = (17, 32) if first_version else (9, 17)  # The bytes of a frame's side information.
    mark = 4 + (for_mono if mono else for_stereo)
    endless = struct.pack(">II", ENDLESS_MP3_FRAMES, min(end - start, 2**32 - 1))
    if head[mark : mark + 4] in (b"Xing", b"Info") and head[mark + 7] & 3 == 3:
        frames = int.from_bytes(head[mark + 8 : mark + 12]) - 4  # Gapless decoding trims up to four.
        return Stream(start + mark + 16, end, head[: mark + 8] + endless, max(frames, 0) * 576 * (1 + first_version))
    header = bytes([0xFF, head[1] | 1, 0x90 | head[2] & 0x0C, head[3]])  # 128 kbit/s, or 80 in the later versions.
    frame = header.ljust(mark, b"\0") + b"Xing" + struct.pack(">II", 1, ENDLESS_MP3_FRAMES)
    return Stream(start, end, frame.ljust(_mp3_frame_bytes(header), b"\0"), 0)


def _mp3_frame_bytes(header: bytes) -> int:
    """The length of the frame that begins so, or 0 if none does."""
    if len(header) < 4 or not MP3_START.match(header):
        return 0
    first_version, padding = bool(header[1] & 0x08), header[2] >> 1 & 1
    rate = (44100, 48000, 32000, 48000)[header[2] >> 2 & 3]
    if not first_version:  # MPEG-2 halves those rates, and MPEG-2.5 halves them again.
        rate //= 2 if header[1] & 0x10 else 4
    kilobits = MP3_KILOBITS[first_version][header[2] >> 4]
    return kilobits and 72_000 * (1 + first_version) * kilobits // rate + padding


def _late_mp3(data: mmap.mmap, start: int) -> Stream | None:
    """MP3 after padding, or taken from a live stream in the middle of a frame. Several frames in a row prove it."""
    for found in MP3_START.finditer(data[start : start + MP3_SEARCH_BYTES]):
        first = place = start + found.start()
        for _ in range(MP3_PROOF_FRAMES):
            place += (length := _mp3_frame_bytes(data[place : place + 4]))
        if length:
            damaged = len(data[start:first].strip(b"\0")) > LONGEST_MP3_FRAME
            return _mp3(data, first, len(data))._replace(unfinished=damaged)
    return None


def _wav(data: mmap.mmap, start: int, end: int) -> Stream:
    """Compressed samples, such as a voice recorder's ADPCM. Their size is believed only if another chunk follows."""
    after = start + 12
    for _ in range(MOST_NOTES):
        sound, size = after + 8, int.from_bytes(data[after + 4 : after + 8], "little")
        name, after = data[after : after + 4], sound + size + size % 2
        if name != b"data":
            continue
        next_name = data[after : after + 4]
        next_size = int.from_bytes(data[after + 4 : after + 8], "little")
        if after + 8 > end or is_chunk(next_name, next_size, end - after):
            return Stream(start, end, unfinished=sound + size > end and not is_placeholder(size, 32))
        whole, samples = (struct.pack("<I", min(end - first, 2**32 - 1)) for first in (start + 8, sound))
        return Stream(sound, end, b"RIFF" + whole + data[start + 8 : sound - 4] + samples)
    return Stream(start, end)


def streams_of(file: io.BufferedReader) -> list[Stream]:
    """The streams of a file, in order. There are several where files were joined."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        first = 10 + sum(byte << 7 * index for index, byte in enumerate(data[6:10][::-1])) if data[:3] == b"ID3" else 0
        kind = data[first : first + 4]
        if kind == b"RIFF":
            return [_wav(data, first, len(data))]
        if MP3_START.match(kind):
            return [_mp3(data, first, len(data))]
        if kind == b".snd" and len(data) > 12:
            declared = int.from_bytes(data[8:12])
            unfinished = declared != 0xFFFFFFFF and int.from_bytes(data[4:8]) + declared > len(data)
            return [Stream(12, len(data), data[:8] + b"\xff" * 4, unfinished=unfinished)]
        if kind not in STREAM_STARTS:
            return [(kind not in DIALECTS and _late_mp3(data, first)) or Stream(0, len(data))]
        starts = {first, *_places(file, STREAM_STARTS[kind])}
        if kind == b"OggS":  # Streams that are woven together begin together, with a page each.
            starts -= {start + _page_length(data, start) for start in starts}
        edges = [*sorted(starts), len(data)]
        return [(_flac if kind == b"fLaC" else _ogg)(data, *span) for span in itertools.pairwise(edges)]


def _places(file: io.BufferedReader, pattern: bytes) -> Iterator[int]:
    """Where a short pattern begins in a file of any size."""
    for start in range(0, file.seek(0, io.SEEK_END), 1 << 20):
        file.seek(start)
        yield from (start + found.start() for found in re.finditer(pattern, file.read((1 << 20) + 8)))

"""WAV, FLAC, Ogg and whatever else libsndfile reads, with Spectrum Lab's rate and time."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from tweekmc.errors import InputError
from tweekmc.recordings.recording import Piece, Recording, channel_index, from_unix, warn_truncated

FRAMES_PER_READ = 4096
"""Few, because a decoder that meets damage loses the whole read."""

UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)
"""What piped recorders leave as the size of the data."""

MOST_CHUNKS = 256


def _riff_notes(path: Path) -> tuple[dict[str, float], bool]:
    """The numbers in a WAV's `inf1` chunk, and whether its data ends early."""
    notes: dict[str, float] = {}
    size, position, short = path.stat().st_size, 12, False
    with path.open("rb") as file:
        for _ in range(MOST_CHUNKS):
            file.seek(position)
            if len(header := file.read(8)) < 8:
                break
            name, length = struct.unpack("<4sI", header)
            if name == b"inf1":
                pairs = re.findall(
                    r"\b(sr|ut)=(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)",
                    file.read(min(length, 4096)).decode("latin-1"),
                )
                notes = {key: float(value.replace(",", ".")) for key, value in pairs}
            elif name == b"data":
                if length in UNKNOWN_SIZES:
                    break
                short = position + 8 + length > size
            position += 8 + length + length % 2
    return notes, short


def _ogg_is_short(path: Path) -> bool:
    """Whether the last page is incomplete or lacks the end-of-stream flag."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - (1 << 16), 0))
        tail = file.read()
    page = tail[tail.rfind(b"OggS") :]
    return len(page) < 27 or not page[5] & 4 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])


def open_audio(path: Path, channel: int, magic: bytes) -> Recording:
    """Open a sound file that begins with `magic`."""
    try:
        about = soundfile.info(path)
    except (soundfile.SoundFileError, ValueError) as error:
        raise InputError(
            f"It is corrupt, or in no format that tweekmc reads ({getattr(error, 'error_string', error)})"
        ) from None
    column = channel_index(channel, about.channels)
    notes, short = (
        _riff_notes(path) if magic.startswith(b"RIFF") else ({}, magic.startswith(b"OggS") and _ogg_is_short(path))
    )

    def pieces() -> Iterator[Piece]:
        damaged = short
        try:
            with soundfile.SoundFile(path) as file:
                while len(block := file.read(FRAMES_PER_READ, "float32", always_2d=True)):
                    yield Piece(np.ascontiguousarray(block[:, column]))
        except soundfile.SoundFileError:
            damaged = True
        if damaged:
            warn_truncated(path)

    return Recording(notes.get("sr") or about.samplerate, about.frames, pieces(), from_unix(notes.get("ut", 0)))

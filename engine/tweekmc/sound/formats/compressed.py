"""FLAC, Ogg, MP3 and whatever else libsndfile decodes.

libsndfile stops at the length that a header declares, at the end of the first of several joined streams, and at any
damage. So each stream is given to it alone, with a header that declares too much, and is taken up again after damage.
"""

import bisect
import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import soundfile

from tweekmc.errors import InputError
from tweekmc.sound.foreign import UNKNOWN
from tweekmc.sound.formats.streams import Stream, streams_of
from tweekmc.sound.recording import Channels, Piece, Recording, samples_of
from tweekmc.sound.source import Source

FRAMES_PER_READ = 4096
"""Few, because a decoder that meets damage loses the whole read."""

UNREAD_BYTES = 1 << 14
"""A decoder may leave this much of a sound stream unread: tags and pictures apart, there is nothing else at its end."""


class _View(io.RawIOBase):
    """A `Stream` as a file."""

    def __init__(self, file: io.BufferedReader, stream: Stream) -> None:
        self._file, self._prefix, self._at = file, stream.prefix, 0
        edges = [stream.start, *itertools.chain(*stream.skipped), stream.end]
        self._spans = list(zip(edges[::2], edges[1::2], strict=True))
        lengths = (end - start for start, end in self._spans)
        self._begins = list(itertools.accumulate(lengths, initial=len(stream.prefix)))  # Where each span lies here.
        self.size = self._begins[-1]

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self.size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self.size - self._at), 0)
        data = self._prefix[self._at : self._at + count]
        while len(data) < count:
            place = self._at + len(data)
            span = bisect.bisect_right(self._begins, place) - 1
            self._file.seek(self._spans[span][0] + place - self._begins[span])
            if not (more := self._file.read(min(count - len(data), self._begins[span + 1] - place))):
                break
            data += more
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


class _Decoder(soundfile.SoundFile):
    """soundfile seeks after each read from a file that allows it. That fails where the declared length is wrong."""

    def seekable(self) -> bool:
        return False


def _next_read(left: int) -> int:
    """A read stops at the declared end, since a tag may follow."""
    return left if 0 < left < FRAMES_PER_READ else FRAMES_PER_READ


def _decoded(file: io.BufferedReader, stream: Stream, source: Source) -> Iterator[tuple[Any, int, int]]:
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


def open_compressed(source: Source, channel: Channels) -> Recording:
    """Open a sound file. A pipe is read to its end first."""
    file = source.resources.enter_context(Path.open(source.whole(), "rb"))
    streams = streams_of(file)
    try:
        with _Decoder(_View(file, streams[0])) as first:
            rate, channels = first.samplerate, first.channels
            length = first.frames if streams[0].declared is None else streams[0].declared
    except (soundfile.SoundFileError, ValueError) as error:
        raise InputError(UNKNOWN.format(getattr(error, "error_string", str(error)).rstrip("."))) from None

    def pieces() -> Iterator[Piece]:
        time = 0.0
        for stream in streams:
            begins, expected = time, 0
            for frames, place, own_rate in _decoded(file, stream, source):
                yield Piece(samples_of(frames, channel), begins + place / own_rate, own_rate, place != expected)
                expected = place + len(frames)
                time = begins + expected / own_rate

    return Recording(rate, length * (length < 1 << 60), channels, pieces())

"""Opening a recording in whatever format it has. A file's first bytes count for more than its name."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from tweekmc.errors import InputError
from tweekmc.estimators.options import check_sample_rate
from tweekmc.recordings.foreign import foreign
from tweekmc.recordings.formats import npy, vlfrx
from tweekmc.recordings.formats.chunked import DIALECTS, open_chunked
from tweekmc.recordings.formats.columns import has_columns, open_columns
from tweekmc.recordings.formats.iq import from_iq
from tweekmc.recordings.formats.matlab import is_matlab, open_matlab
from tweekmc.recordings.recording import Piece, Recording, channel_index
from tweekmc.recordings.source import READ_BYTES, Source

SOUND_MARKS = (b"fLaC", b"OggS", b".snd", b"ID3", *(bytes([0xFF, second]) for second in b"\xfb\xfa\xf3\xf2\xe3\xe2"))
SOUND_SUFFIXES = (".wav", ".flac", ".ogg", ".mp3")
OWN_SUFFIXES = (".vt", ".npy", ".mat")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
FOREIGN_SUFFIXES = (".m4a", ".mp4", ".aac", ".wma", ".webm", ".wv", ".amr", ".raw", ".pcm", ".h5", ".gz")
START_BYTES = 512


def open_recording(
    path: Path, channel: int = 1, sample_rate: float | None = None, tuning: float | None = None
) -> Recording:
    """One channel of a file or a pipe, from 1. `sample_rate` replaces its own. With `tuning` it holds I and Q."""
    with ExitStack() as on_error:
        resources = on_error.enter_context(ExitStack())
        try:
            source = Source(path, resources)
            recording = _by_format(source, channel if tuning is None else None, sample_rate is not None)
        except OSError as error:
            raise InputError(f"It cannot be read: {error.strerror}.") from None
        if recording.is_iq and tuning is None:
            raise InputError(
                "It is a KiwiSDR file of I and Q, which does not say its tuning. Give that with --tuning-hz, or with "
                "tuning_hz= in Python. It is often in the file's name."
            )
        if sample_rate is None and recording.sample_rate is None:
            raise InputError("It does not say its sampling rate. Give it with --sample-rate-hz.")
        channel_index(channel, recording.channels if tuning is None else 1)
        rate = check_sample_rate(recording.sample_rate if sample_rate is None else sample_rate)
        pieces = _pieces(recording.pieces, on_error.pop_all(), sample_rate is not None)
    recording = recording._replace(sample_rate=rate, pieces=pieces, channel=channel)
    return recording if tuning is None else from_iq(recording, tuning)


def _pieces(pieces: Iterator[Piece], resources: ExitStack, rate_is_given: bool) -> Iterator[Piece]:
    """A rate that the user gives replaces the file's own clock, except after a break."""
    with resources:
        for piece in pieces:
            if rate_is_given:
                piece = piece._replace(sample_rate=None, time=piece.time if piece.after_break else None)
            yield piece


def _by_format(source: Source, channel: int | None, rate_is_given: bool) -> Recording:
    start, suffix = source.peek(START_BYTES), source.path.suffix.lower()
    if not start:
        raise InputError("It is empty.")
    if start.startswith(vlfrx.MAGIC):
        return vlfrx.open_vlfrx(source, channel)
    if start.startswith(npy.MAGIC):
        return npy.open_npy(source, channel)
    if start[:4] in DIALECTS and start[8:12] != b"AVI " and (recording := open_chunked(source, channel)):
        return recording
    if error := foreign(source.path, start):
        raise error
    if is_matlab(start):
        return open_matlab(source, channel)
    if start.startswith((*SOUND_MARKS, *DIALECTS)) or suffix in SOUND_SUFFIXES:
        from tweekmc.recordings.formats.compressed import open_compressed  # Workers need not have libsndfile.

        return open_compressed(source, channel)
    if suffix == ".vt" or vlfrx.find_header(source.peek(4 * READ_BYTES)):  # Its first block is damaged.
        return vlfrx.open_vlfrx(source, channel)
    if suffix in OWN_SUFFIXES:
        raise InputError(f"It is corrupt: it does not begin as a {source.path.suffix} file does.")
    return open_columns(source, channel, rate_is_given)


def _is_recording(path: Path) -> bool:
    """By its name or its first bytes. Text must hold a table of numbers, unlike notes or our lists of events."""
    if path.suffix.lower() in (*SOUND_SUFFIXES, *OWN_SUFFIXES, *FOREIGN_SUFFIXES):
        return True
    try:
        with path.open("rb") as file:
            start = file.read(START_BYTES)
        marked = start.startswith((*SOUND_MARKS, *DIALECTS, vlfrx.MAGIC, npy.MAGIC)) or is_matlab(start)
        listed = start.startswith(b"file,onset_s,")
        return marked or (path.suffix.lower() in TEXT_SUFFIXES and not listed and has_columns(path, start))
    except OSError:
        return True  # So that it gets its message.


def recordings_in(folder: Path) -> list[Path]:
    """The recordings in a folder and its subfolders, by name. Any other path stands for itself.

    Files that are no recordings are named in a warning.
    """
    if not os.path.isdir(folder):  # noqa: PTH112 (it never raises)
        return [folder]
    files = []
    for place, folders, names in os.walk(folder, onerror=_warn_unread):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files += [Path(place, name) for name in names if not name.startswith(".") and Path(place, name).is_file()]
    found = set(filter(_is_recording, files))
    if others := sorted(path.name for path in files if path not in found and path.suffix != ".png"):
        shown = ", ".join(others[:5]) + f" and {len(others) - 5} more" * (len(others) > 5)
        warnings.warn(f"In {folder}, these are no recordings and are passed over: {shown}.", stacklevel=1)
    if not found:
        raise InputError(f"{folder}: It is a folder with no recording in it.")
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def _warn_unread(error: OSError) -> None:
    warnings.warn(f"{error.filename} cannot be read: {error.strerror}.", stacklevel=1)

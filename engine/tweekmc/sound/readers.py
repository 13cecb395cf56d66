"""Opening a recording in whatever format it has. A file's first bytes count for more than its name."""

import collections
import heapq
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from tweekmc.errors import InputError
from tweekmc.parameters import check_sample_rate
from tweekmc.sound.foreign import foreign
from tweekmc.sound.formats import npy, vlfrx
from tweekmc.sound.formats.chunked import DIALECTS, open_chunked
from tweekmc.sound.formats.columns import has_columns, open_columns
from tweekmc.sound.formats.iq import from_iq
from tweekmc.sound.formats.matlab import is_matlab, open_matlab
from tweekmc.sound.recording import Channels, Piece, Recording, columns_of
from tweekmc.sound.source import READ_BYTES, Source
from tweekmc.text.moments import moment_in_name

SOUND_MARKS = (b"fLaC", b"OggS", b".snd", b"ID3", *(bytes([0xFF, second]) for second in b"\xfb\xfa\xf3\xf2\xe3\xe2"))
SOUND_SUFFIXES = (".wav", ".flac", ".ogg", ".mp3")
OWN_SUFFIXES = (".vt", ".npy", ".mat")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
FOREIGN_SUFFIXES = (".m4a", ".mp4", ".aac", ".wma", ".webm", ".wv", ".amr", ".raw", ".pcm", ".h5", ".gz")
START_BYTES = 512
OWN_TABLES = [
    f"{name}.{form}" for name in ("network", "ionosphere", "changes", "nights") for form in ("csv", "md", "tex")
]
OWN_NAMES = {"events.zarr", ".night-files", *OWN_TABLES}
"""What a search writes. It may lie among the recordings, and is passed over without a word."""

OWN_LISTS = (b"file,onset_s,", b"time,lat,lon,storm,")
"""How our lists of events, and of made strokes, begin."""


def open_recording(
    path: Path, channel: int = 1, sample_rate: float | None = None, tuning: float | None = None, loops: bool = False
) -> Recording:
    """One channel of a file or a pipe, from 1, and for two `loops` the next one too.

    `sample_rate` replaces the recording's own. With `tuning` it holds I and Q.
    """
    chosen = tuple(range(channel, channel + 1 + loops))
    with ExitStack() as on_error:
        resources = on_error.enter_context(ExitStack())
        try:
            source = Source(path, resources)
            recording = _by_format(source, chosen if tuning is None else None, sample_rate is not None)
        except OSError as error:
            raise InputError(f"It cannot be read: {error.strerror}.") from None
        if loops and tuning is not None:
            raise InputError("I and Q come from one antenna, so they cannot be two loops. Leave out --loops.")
        if recording.is_iq and tuning is None:
            raise InputError(
                "It is a KiwiSDR file of I and Q, which does not say its tuning. Give that with --tuning-hz, or with "
                "tuning_hz= in Python. It is often in the file's name."
            )
        if sample_rate is None and recording.sample_rate is None:
            raise InputError("It does not say its sampling rate. Give it with --sample-rate-hz.")
        columns_of(chosen, recording.channels if tuning is None else 1)
        rate = check_sample_rate(recording.sample_rate if sample_rate is None else sample_rate)
        opened = on_error.pop_all()
    pieces = _pieces(recording.pieces, opened, sample_rate is not None)
    recording = recording._replace(sample_rate=rate, pieces=pieces, chosen=chosen)
    named, has_zone = moment_in_name(path.name)
    # A `bext` chunk has no zone. Where it is hours from a name that has one, it holds the local time.
    local = named and has_zone and recording.start and abs((recording.start - named).total_seconds()) > 600
    if named and (not recording.start or (local and recording.start_from == "bext")):
        recording = recording._replace(start=named, start_from="name")
    return (recording if tuning is None else from_iq(recording, tuning))._replace(close=opened.close)


def _pieces(pieces: Iterator[Piece], resources: ExitStack, rate_is_given: bool) -> Iterator[Piece]:
    """A rate that the user gives replaces the file's own clock, except after a break."""
    with resources:
        for piece in pieces:
            if rate_is_given:
                piece = piece._replace(sample_rate=None, time=piece.time if piece.after_break else None)
            yield piece


def _by_format(source: Source, channel: Channels, rate_is_given: bool) -> Recording:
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
        from tweekmc.sound.formats.compressed import open_compressed  # Workers need not have libsndfile.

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
        listed = start.startswith(OWN_LISTS)
        return marked or (path.suffix.lower() in TEXT_SUFFIXES and not listed and has_columns(path, start))
    except OSError:
        return True  # So that it gets its message.


def _identity(path: Path) -> object:
    """What all names and links of one file or folder share."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _walk(folder: Path, seen: set[object], skipped: dict[str, list[Path]]) -> Iterator[Path]:
    """Each file below a folder, once. Links come last, so that a file keeps its own name."""
    waiting, above = [(False, folder)], set(map(_identity, folder.resolve().parents))
    while waiting:
        _, path = heapq.heappop(waiting)
        try:
            if path.name in OWN_NAMES or path.name.startswith(".lock"):
                continue
            if path != folder and path.name.startswith("."):
                skipped["are hidden"].append(path)
            elif (identity := _identity(path)) in seen or identity in above:
                skipped["lead to what is searched already, or to a folder above"].append(path)
            else:
                seen.add(identity)
                if path.is_dir():
                    for part in path.iterdir():
                        heapq.heappush(waiting, (part.is_symlink(), part))
                yield from () if path.is_dir() else [path]
        except OSError as error:
            skipped[f"cannot be read ({error.strerror})"].append(path)


def recordings_in(folder: Path, seen: set[object] | None = None) -> list[Path]:
    """The recordings in a folder and its subfolders, by name. Any other path stands for itself.

    None counts twice, nor if it was `seen` in an earlier call. What is passed over is named in a warning.
    """
    seen = set() if seen is None else seen
    if not os.path.isdir(folder):  # noqa: PTH112 (it never raises)
        identity = _identity(folder) if os.path.isfile(folder) else None  # noqa: PTH113
        if identity in seen and ("named", identity) not in seen:  # A file that is named twice is meant twice.
            warnings.warn(f"{folder} was given already, within a folder, and is searched once.", stacklevel=1)
            return []
        seen |= {identity, ("named", identity)}
        return [folder]
    skipped: dict[str, list[Path]] = collections.defaultdict(list)
    repeated, found = _identity(folder) in seen, []
    for path in _walk(folder, seen, skipped):
        if path.is_file() and _is_recording(path):
            found.append(path)
        elif path.suffix != ".png" and path.name != "strokes.csv":  # Our own figures may be thousands.
            skipped["are no recordings"].append(path)
    for reason, paths in skipped.items():
        shown = ", ".join(sorted(str(path.relative_to(folder)) for path in paths))
        warnings.warn(f"In {folder}, these {reason} and are passed over: {shown}.", stacklevel=1)
    if not (found or repeated):
        raise InputError(f"{folder}: It is a folder with no recording in it.")
    return sorted(found, key=name_order)


def name_order(path: Path) -> list[str]:
    """A key that puts rec.wav before rec-1.wav, and that before rec-10.wav, in any letter case."""
    names = (*path.parent.parts, path.stem, path.suffix)
    return [*(re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()) for name in names), str(path)]

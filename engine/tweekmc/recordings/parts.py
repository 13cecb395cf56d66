"""The files of a night, each with its start. Those that follow on without a gap are parts of one recording.

Each part is still searched on its own, so that several cores can share them. It reads on into the next, and keeps
the tweeks up to `HANDOVER` into that.
"""

import datetime
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from tweekmc.errors import InputError
from tweekmc.recordings.search import Search
from tweekmc.sound.readers import name_order
from tweekmc.sound.recording import Piece, Recording
from tweekmc.sound.source import is_pipe

HANDOVER, READ_ON = 0.4373, 1.0
"""In seconds. By the first, a part has heard enough to judge a tweek as the whole recording would."""

SLACK, CLOCK_ERROR = 2e-3, 1e-4
"""Fine stamps leave no gap if they agree with the samples to these seconds, plus this part of the file's length."""

STAMP_ERROR = 1.0
"""In seconds. Files that seem to overlap by less may only have had their stamps cut short."""

ROUGH = 3.0
"""A file is measured only if its header's length ends within these seconds of the next one's start."""


class Part(NamedTuple):
    """One file or pipe. Without a `start` it has its own, if any."""

    path: Path
    start: datetime.datetime | None = None
    start_from: str = ""
    elapsed: float = 0.0  # The seconds from the stamp that its start is counted from.
    follows: bool = False  # Whether the part before searches its beginning.
    seconds: float = float("inf")  # Its length, if another follows on.
    following: tuple["Part", ...] = ()  # Those that it reads on into.

    def owns(self, time: float) -> bool:
        """Whether a tweek at these seconds from its start is for this part to report."""
        return (time >= HANDOVER or not self.follows) and time < self.seconds + HANDOVER

    def holder(self, time: float) -> tuple["Part", float]:
        """The part in which those seconds lie, and the seconds from its own start."""
        for part in (self, *self.following):
            if time < part.seconds or part is (self, *self.following)[-1]:
                break
            time -= part.seconds
        return part, time


def header_of(path: Path, search: Search) -> Recording | None:
    """A file's rate, start and so on, without its sound. One that cannot be read gets its message later."""
    with warnings.catch_warnings(action="ignore"), suppress(InputError, OSError):
        if not is_pipe(path):
            with closing(search.open(path)) as recording:
                return recording
    return None


def _length(path: Path, search: Search) -> float:
    """In seconds, by reading it all, or 0. Headers are often wrong."""
    with warnings.catch_warnings(action="ignore"), suppress(InputError, OSError):
        recording = search.open(path)
        end, rate = 0.0, recording.sample_rate
        for piece in recording.pieces:
            rate = piece.sample_rate or rate
            end = (end if piece.time is None else piece.time) + len(piece.samples) / rate
        return end
    return 0


def _joined(before: Part, old: Recording, part: Part, new: Recording, search: Search) -> tuple[Part, Part] | None:
    """Both as parts of one recording, if the second's stamp leaves no room for a gap.

    A stamp in whole seconds may have been cut short. The samples then tell the time better.
    """
    if not before.start or old.channels != new.channels or abs(old.sample_rate / new.sample_rate - 1) > 1e-3:
        return None
    step = (part.start - before.start).total_seconds() if part.start else None
    unlikely = step is not None and old.frames and step > old.frames / old.sample_rate + ROUGH
    if (
        unlikely
        or (new.start and old.start and new.start <= old.start)
        or not (seconds := _length(before.path, search))
    ):
        return None
    coarse = not (new.start and new.start.microsecond) and not (old.start and old.start.microsecond)
    slack = SLACK + CLOCK_ERROR * seconds
    if step is not None and not -slack < seconds - step < (1 - SLACK if coarse else slack):
        return None
    if step is None or coarse:
        start = before.start + datetime.timedelta(seconds=seconds)
        part = part._replace(
            start=start, start_from=part.start_from or "previous file", elapsed=before.elapsed + seconds
        )
    return before._replace(seconds=seconds), part._replace(follows=True)


def _is_next_piece(before: Path, old: Recording, path: Path, new: Recording) -> bool:
    """Whether two files were cut from one recording, and have both kept its stamp in their names."""

    def without_numbers(name: str) -> str:
        return re.sub(r"[-_. (]*\d+\)?", "", name)

    def channel(name: str) -> list[str]:
        return re.findall(r"(?:ch(?:an(?:nel)?)?|loop|ant(?:enna)?|rx)[-_ ]?(\d+)", name.lower())

    one_stamp = old.start == new.start and old.start_from == new.start_from == "name"
    alike = before.parent == path.parent and without_numbers(before.name) == without_numbers(path.name)
    return one_stamp and alike and before.name != path.name and channel(before.name) == channel(path.name)


def parts_of(paths: Sequence[Path], search: Search) -> list[Part]:
    """The user's start is that of the first. It moves the others' own starts as much, and those without follow on."""
    if len(paths) < 2:
        return [Part(path, search.start, "given") for path in paths]
    headers = [header_of(path, search) for path in paths]
    shift, first = datetime.timedelta(), headers[0]
    if search.start and first and first.start:
        shift = search.start - first.start

    def by_own_stamp(path: Path, header: Recording | None) -> Part:
        return Part(path, header.start + shift, header.start_from) if header and header.start else Part(path)

    parts = [Part(paths[0], search.start, "given") if search.start else by_own_stamp(paths[0], first)]
    pieces = []
    for (before, old), (path, new) in itertools.pairwise(zip(paths, headers, strict=True)):
        is_piece = bool(old and new and new.start and _is_next_piece(before, old, path, new))
        if new and is_piece:
            new = new._replace(start=None)
            pieces.append(path)
        part = by_own_stamp(path, new)
        may_follow = part.start or search.start or is_piece
        if old and new and may_follow and (pair := _joined(parts[-1], old, part, new, search)):
            parts[-1:] = pair
        else:
            parts.append(part)
    for words in _doubts(parts, headers, pieces, search):
        warnings.warn(words, stacklevel=1)
    return [part._replace(following=tuple(_following(parts, index))) for index, part in enumerate(parts)]


def _doubts(parts: list[Part], headers: list[Recording | None], pieces: list[Path], search: Search) -> Iterator[str]:
    """What the user should know of how the files were laid out in time."""
    if pieces:
        yield (
            f"{len(pieces):,} numbered files, such as {pieces[0]}, have the same time in their names as the file "
            "before. Each is taken to follow on from that."
        )
    for before, part in itertools.pairwise(parts):
        in_one_folder = before.path.parent == part.path.parent
        if part.start_from == "previous file" and in_one_folder and name_order(part.path) < name_order(before.path):
            yield f"{part.path} is taken to follow {before.path}, as given. Name their folder to have them sorted."
            break
    dated = [
        (part.start, part.path, header) for part, header in zip(parts, headers, strict=True) if part.start and header
    ]
    for (start, earlier, old), (later, path, _) in itertools.pairwise(sorted(dated, key=lambda own: own[0])):
        room = (later - start).total_seconds() + (0 if later == start else STAMP_ERROR)
        if (not old.frames or old.frames / old.sample_rate > room) and _length(earlier, search) > room:
            yield (
                f"{path} begins at {later:%H:%M:%S}, before {earlier} has ended, so their events overlap in time. "
                "If they follow one another, mend their names. If they are two receivers, invert each by itself."
            )
            break


def _following(parts: list[Part], index: int) -> Iterator[Part]:
    seconds = 0.0
    while seconds < READ_ON and (index := index + 1) < len(parts) and parts[index].follows:
        yield parts[index]
        seconds += parts[index].seconds


def open_part(part: Part, search: Search) -> tuple[Part, Recording]:
    """The part with its start, and its sound with the beginning of what follows."""
    recording = search.open(part.path)
    if not part.start:
        part = part._replace(start=recording.start, start_from=recording.start_from)
    return part, recording._replace(pieces=itertools.chain(recording.pieces, _read_on(part, search)))


def _read_on(part: Part, search: Search) -> Iterator[Piece]:
    pieces: list[Piece] = []
    for later in part.following:
        with warnings.catch_warnings(action="ignore"), closing(search.open(later.path)) as recording:
            for piece in recording.pieces:
                left = round(READ_ON * recording.sample_rate) - sum(len(own.samples) for own in pieces)
                if piece.after_break or left <= 0:
                    break
                pieces.append(Piece(piece.samples[:left]))
    yield from pieces

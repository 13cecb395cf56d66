"""The files of a night, each with its start. Those that follow on without a gap are parts of one recording.

Each part is still searched on its own, so that several cores can share them. It reads on into the next, and keeps
the tweeks up to `HANDOVER` into that. A long file is cut into several parts, so that an interruption loses little.
"""

import datetime
import itertools
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tweekmc.recordings.survey import FileFacts
from tweekmc.sound.readers import name_order

HANDOVER, READ_ON = 0.4373, 1.0
"""In seconds. By the first, a part has heard enough to judge a tweek as the whole recording would."""

SLACK, CLOCK_ERROR = 2e-3, 1e-4
"""Fine stamps leave no gap if they agree with the samples to these seconds, plus this part of the file's length."""

STAMP_ERROR = 1.0
"""In seconds. Files that seem to overlap by less may only have had their stamps cut short."""

STRETCH, MOST_STRETCHES = 600.0, 48
"""A file is cut after every multiple of these seconds. Each part reads past all that come before it, so a file that
would have more parts gets longer ones."""


class Part(NamedTuple):
    """One file or pipe, or a stretch of a file. Without a `start` it has its own, if any."""

    path: Path
    start: datetime.datetime | None = None
    start_from: str = ""
    elapsed: float = 0.0  # The seconds from the stamp that its start is counted from.
    follows: bool = False  # Whether the part before searches its beginning.
    seconds: float = float("inf")  # Its length, if another follows on.
    following: tuple["Part", ...] = ()  # Those that it reads on into.
    first_s: float = 0.0  # Its stretch, in seconds from the file's start.
    last_s: float = float("inf")

    def owns(self, time: float) -> bool:
        """Whether a tweek at these seconds from its start is for this part to report."""
        earliest = self.first_s + HANDOVER if self.follows else -math.inf
        return earliest <= time < min(self.seconds, self.last_s) + HANDOVER

    def holder(self, time: float) -> tuple["Part", float]:
        """The part in which those seconds lie, and the seconds from its own start."""
        for part in (self, *self.following):
            if time < part.seconds or part is (self, *self.following)[-1]:
                break
            time -= part.seconds
        return part, time


def _joined(before: Part, old: FileFacts, part: Part, new: FileFacts) -> tuple[Part, Part] | None:
    """Both as parts of one recording, if the second's stamp leaves no room for a gap.

    A stamp in whole seconds may have been cut short. The samples then tell the time better.
    """
    if not before.start or old.channels != new.channels or abs(old.sample_rate / new.sample_rate - 1) > 1e-3:
        return None
    step = (part.start - before.start).total_seconds() if part.start else None
    if (new.start and old.start and new.start <= old.start) or not (seconds := old.seconds):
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


def _is_next_piece(before: Path, old: FileFacts, path: Path, new: FileFacts) -> bool:
    """Whether two files were cut from one recording, and have both kept its stamp in their names."""

    def without_numbers(name: str) -> str:
        return re.sub(r"[-_. (]*\d+\)?", "", name)

    def channel(name: str) -> list[str]:
        return re.findall(r"(?:ch(?:an(?:nel)?)?|loop|ant(?:enna)?|rx)[-_ ]?(\d+)", name.lower())

    one_stamp = old.start == new.start and old.start_from == new.start_from == "name"
    alike = before.parent == path.parent and without_numbers(before.name) == without_numbers(path.name)
    return one_stamp and alike and before.name != path.name and channel(before.name) == channel(path.name)


def parts_of(paths: Sequence[Path], facts: Sequence[FileFacts | None], start: datetime.datetime | None) -> list[Part]:
    """The user's `start` is that of the first. It moves the others' own as much, and those without one follow on."""
    if not paths:
        return []
    shift, first = datetime.timedelta(), facts[0]
    if start and first and first.start:
        shift = start - first.start

    def by_own_stamp(path: Path, own: FileFacts | None) -> Part:
        return Part(path, own.start + shift, own.start_from) if own and own.start else Part(path)

    parts = [Part(paths[0], start, "given") if start else by_own_stamp(paths[0], first)]
    pieces = []
    for (before, old), (path, new) in itertools.pairwise(zip(paths, facts, strict=True)):
        is_piece = bool(old and new and new.start and _is_next_piece(before, old, path, new))
        if new and is_piece:
            new = new._replace(start=None)
            pieces.append(path)
        part = by_own_stamp(path, new)
        may_follow = part.start or start or is_piece
        if old and new and may_follow and (pair := _joined(parts[-1], old, part, new)):
            parts[-1:] = pair
        else:
            parts.append(part)
    for words in _doubts(parts, facts, pieces):
        warnings.warn(words, stacklevel=1)
    files = (part._replace(following=tuple(_following(parts, index))) for index, part in enumerate(parts))
    return [part for file, own in zip(files, facts, strict=True) for part in _stretches(file, own)]


def _stretches(file: Part, facts: FileFacts | None) -> Iterator[Part]:
    """The parts of one file. The last takes what is left over. One whose clock jumps stays whole."""
    seconds = facts.seconds if facts and facts.unbroken else 0
    length = STRETCH * max(math.ceil(seconds / STRETCH / MOST_STRETCHES), 1)
    count = max(math.floor(seconds / length + 0.5), 1)
    for number in range(count):
        part = file._replace(first_s=number * length, follows=file.follows or number > 0)
        is_last = number == count - 1
        yield part if is_last else part._replace(last_s=(number + 1) * length, seconds=math.inf, following=())


def _doubts(parts: list[Part], facts: Sequence[FileFacts | None], pieces: list[Path]) -> Iterator[str]:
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
    dated = [(part.start, part.path, own) for part, own in zip(parts, facts, strict=True) if part.start and own]
    for (start, earlier, old), (later, path, _) in itertools.pairwise(sorted(dated, key=lambda own: own[0])):
        if old.seconds > (later - start).total_seconds() + (0 if later == start else STAMP_ERROR):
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

"""What must be known of each file before a night can be laid out in time. It takes one reading of the file."""

import datetime
import hashlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tweekmc.errors import InputError
from tweekmc.notices import no_notices
from tweekmc.recordings.search import Search


class FileFacts(NamedTuple):
    """Of a recording that can be opened."""

    sample_rate: float
    channels: int
    start: datetime.datetime | None
    start_from: str
    seconds: float  # By its samples, since headers are often wrong. It is 0 if they cannot all be read.
    unbroken: bool  # Whether its samples all follow on.
    checksum: str = ""  # The SHA-256 of its bytes, if that was asked for.


def facts_of(path: Path, search: Search, with_checksum: bool) -> FileFacts | None:
    """One that cannot be opened has none. It gets its message when it is searched."""
    facts = None
    with no_notices(), suppress(InputError, OSError):
        checksum = ""
        if with_checksum:
            with search.located(path).open("rb") as file:
                checksum = hashlib.file_digest(file, "sha256").hexdigest()
        recording = search.open(path)
        end, rate, breaks = 0.0, recording.sample_rate, 0
        facts = FileFacts(rate, recording.channels, recording.start, recording.start_from, 0.0, False, checksum)
        for piece in recording.pieces:
            rate, breaks = piece.sample_rate or rate, breaks + (piece.after_break and end > 0)
            end = (end if piece.time is None else piece.time) + len(piece.samples) / rate
        facts = facts._replace(seconds=end, unbroken=not breaks)
    return facts

"""The files and the parts of a search in plain data, and the key under which each part's result is stored."""

import datetime
import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tweekmc.recordings.parts import Part
from tweekmc.recordings.search import Search
from tweekmc.recordings.survey import FileFacts


class KnownFile(NamedTuple):
    """A file that has been read once."""

    given: str  # Its path as the user named it.
    stamp: list[int]  # While this stays the same, it is not read again.
    facts: FileFacts


def stamp_of_file(path: Path) -> list[int] | None:
    """Its size, and when it was last written and last changed in any way. There is none if it cannot be reached."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _plain(value: Any) -> Any:
    """JSON has no dates, paths or infinity."""
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    if isinstance(value, Path):
        return str(value)
    return None if value == math.inf else value


def _moment(text: str | None) -> datetime.datetime | None:
    return datetime.datetime.fromisoformat(text) if text else None


def file_as_table(file: KnownFile) -> dict[str, Any]:
    """For JSON."""
    facts = {name: _plain(value) for name, value in file.facts._asdict().items()}
    return {"given": file.given, "stamp": file.stamp} | facts


def file_from_table(table: dict[str, Any]) -> KnownFile:
    """The reverse."""
    facts = {name: table[name] for name in FileFacts._fields}
    return KnownFile(table["given"], table["stamp"], FileFacts(**facts)._replace(start=_moment(table["start"])))


def part_as_table(part: Part) -> dict[str, Any]:
    """For JSON."""
    table = {name: _plain(value) for name, value in part._asdict().items()}
    return table | {"following": list(map(part_as_table, part.following))}


def part_from_table(table: dict[str, Any]) -> Part:
    """The reverse."""
    fields = {name: table[name] for name in Part._fields}
    fields |= {name: math.inf for name in ("seconds", "last_s") if table[name] is None}
    fields |= {"path": Path(table["path"]), "start": _moment(table["start"])}
    return Part(**fields)._replace(following=tuple(map(part_from_table, table["following"])))


def key_of(*identity: Any) -> str:
    """A name for whatever JSON can hold."""
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:32]


def key_of_part(part: Part, facts: Mapping[Path, FileFacts | None], search: Search) -> str:
    """It holds all that the part's numbers depend on, but for the settings. Its start counts only by the year."""
    files = [(own.path.name, (known := facts[own.path]) and known.checksum) for own in (part, *part.following)]
    year = part.start.year if part.start and search.station else None
    return key_of(files, part.follows, *map(_plain, (part.seconds, part.first_s, part.last_s)), year)

"""A list of strokes as JSON: an object for each stroke or flash, on a line each or in an array.

An object's keys are read as a table's headings are. Its own time and place count, never those of a sensor in it.
"""

import json
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.network import columns
from tweekmc.recordings.network.layouts import ADVICE, Layout, Listed
from tweekmc.recordings.network.tables import Unread, check_length
from tweekmc.text.files import detect_encoding

Object = dict[str, Any]

BEGINNING = re.compile(r'^[\s\[,"]*\{\s*"', re.MULTILINE)
SENSORS = re.compile(r"sig|sta|sensor|detect|receiv|observ|site|node|solution|ellipse|bbox|bound|meta", re.IGNORECASE)
"""Under such a key lies what heard a stroke, or how it was located."""

STROKES = re.compile(r"portion|pulse|stroke|strike|flash|event|feature|data|result|record|item|response", re.IGNORECASE)
"""Under such a key lies a list of strokes. They count in place of the object that holds them."""

PIECE, LARGEST_OBJECT = 1 << 20, 64 << 20
DECODER = json.JSONDecoder(parse_float=str, parse_int=str)


def is_json(start: bytes) -> bool:
    """By a file's first bytes."""
    return bool(BEGINNING.search(start.decode(detect_encoding(start), "replace")))


def _objects(file: TextIO) -> Iterator[Object | str]:
    """Each outermost one. Where one is broken, it is the rest of that line."""
    text, place, ended = "", 0, False
    while True:
        if (begins := text.find("{", place)) >= 0:
            try:
                found, place = DECODER.raw_decode(text, begins)
                yield found
                continue
            except json.JSONDecodeError as error:
                is_broken = ended or "\n" in text[error.pos :]  # Otherwise it may go on in the next piece.
            except RecursionError:
                is_broken = True
            if is_broken:
                line = text[begins:].partition("\n")[0]
                place = begins + len(line)
                yield line
                continue
        if ended:
            return
        text, place = text[begins:] if begins >= 0 else "", 0
        if len(text) > LARGEST_OBJECT:
            raise InputError(f"It has an object of over {LARGEST_OBJECT >> 20} MB. Save one stroke on each line.")
        more = file.read(max(PIECE, len(text)))
        text, ended = text + more, not more


def _cells(found: Object) -> dict[str, str]:
    """Its plain values. If it has no time or no place of its own, those of the objects within it are added."""
    cells = {key: value for key, value in found.items() if isinstance(value, str)}
    if isinstance(pair := found.get("coordinates"), list) and len(pair) > 1:  # GeoJSON's.
        cells |= {"longitude": str(pair[0]), "latitude": str(pair[1])}
    inner = {key: value for key, value in found.items() if isinstance(value, dict) and not SENSORS.match(key)}
    lacking = {"time", "latitude", "longitude"} - _meanings(cells) if inner else set()
    given_by: dict[str, str] = {}
    for key, value in inner.items() if lacking else ():
        own = _cells(value)
        for meaning in _meanings(own) & lacking:
            if given_by.setdefault(meaning, key) != key:
                raise InputError(f"Both {given_by[meaning]!r:.30} and {key!r:.30} hold a {meaning}. Keep one.")
        if key in given_by.values():
            has_already = _meanings(cells)
            cells |= {name: cell for name, cell in own.items() if columns.meaning_of(name) not in has_already}
    return cells


def _meanings(cells: dict[str, str]) -> set[str]:
    return set(filter(None, map(columns.meaning_of, cells)))


def _strokes(found: Object) -> Iterator[dict[str, str]]:
    """The cells of each stroke that an object holds, or else its own."""
    within = []
    for key, value in found.items():
        if isinstance(value, list) and not SENSORS.match(key):
            inner = [cells for part in value if isinstance(part, dict) for cells in _strokes(part)]
            if any(_meanings(cells) & {"time", "latitude"} for cells in inner):
                if not STROKES.search(key):
                    raise InputError(f"Its {key!r:.40} holds times or places, which may be strokes or not. {ADVICE}")
                within += inner
    yield from within or [_cells(found)]


def read_objects(path: Path, start: bytes) -> Listed:
    """The strokes of a file that begins with these bytes."""
    values, unread = array("d"), Unread()
    layouts: dict[tuple[str, ...], Layout | None] = {}
    with path.open(encoding=detect_encoding(start), errors="replace") as file:
        for number, found in enumerate(_objects(file), 1):
            check_length(len(values) // 3)
            for stroke in [{}] if isinstance(found, str) else _strokes(found):
                keys, cells = tuple(stroke), list(stroke.values())
                try:
                    if not (
                        layout := layouts.get(keys) or layouts.setdefault(keys, columns.by_headings(keys, [cells]))
                    ):
                        raise ValueError(keys)
                    values.extend(layout.stroke(cells))
                except InputError:
                    raise
                except (ValueError, IndexError):
                    unread.add(f"object {number}", found if isinstance(found, str) else json.dumps(stroke))
    unread.judge(path, len(values) // 3)
    return Listed(np.frombuffer(values).reshape(-1, 3))

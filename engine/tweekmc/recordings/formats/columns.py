"""Columns of numbers, as a spreadsheet or an oscilloscope saves them."""

import itertools
import re
from array import array
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc import textfile
from tweekmc.errors import InputError
from tweekmc.recordings.foreign import UNKNOWN
from tweekmc.recordings.formats import clock
from tweekmc.recordings.recording import Piece, Recording, channel_index, from_unix, samples_of
from tweekmc.recordings.source import Source
from tweekmc.textfile import LONGEST_LINE, detect_encoding, fields_of, filled_lines

LARGEST_FILE = 200 << 20
SAMPLE_LINES = 400
"""The layout is read from the second half of this many lines, below any titles."""


def number_in(fields: list[str], column: int) -> float | None:
    """The number in one of the fields, or the seconds of a time stamp there."""
    number = textfile.number_in(fields, column)
    return clock.seconds_in(fields[column]) if number is None and column < len(fields) else number


class _Layout(NamedTuple):
    separator: str  # Empty for runs of spaces.
    columns: list[int]  # Those that hold numbers.


def _layout(lines: list[str]) -> _Layout:
    for separator in (";", "\t", "|", "", ","):
        rows = [fields_of(line, separator) for line in lines]
        if separator not in ("", ",") and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            continue
        if not separator and (any(row[0].endswith(",") for row in rows if row) or not _commas_are_decimal(rows, lines)):
            continue
        width = min(max(map(len, rows), default=0), 1024)
        columns = [at for at in range(width) if sum(number_in(row, at) is not None for row in rows) > 0.8 * len(rows)]
        if columns:
            return _Layout(separator, columns)
    raise InputError(UNKNOWN.format("it is no sound file and has no columns of numbers"))


def _commas_are_decimal(rows: list[list[str]], lines: list[str]) -> bool:
    """For lines split at spaces. A lone `12,5` may be one number or two."""
    if not any("," in line for line in lines):
        return True
    if 2 * sum(all(number_in([cell], 0) is not None for cell in row if "," in cell) for row in rows) <= len(rows):
        return False
    if any(len(row) > 1 for row in rows) or any(
        re.match(r'\s*("[^"]*,[^"]*"\s*$|-0,|.*,0\d|.*,\d+[eE])', line) for line in lines
    ):
        return not any(re.search(r",\s*-", line) for line in lines)
    firsts = [number_in(line.split(","), 0) for line in lines]
    if any(re.search(r",\s*-", line) for line in lines) or firsts == sorted(set(firsts) - {None}):  # type: ignore[type-var]
        return False
    raise InputError(f"{lines[0].strip()!r:.40} may be one number or two. Save it with decimal points or semicolons.")


def _read(source: Source, lines: Iterable[tuple[int, str]], layout: _Layout, wanted: list[int]) -> np.ndarray:
    """The wanted columns, (row, column), of lines that begin with the first row."""
    values, stray = array("d"), None
    for number, line in lines:
        fields = fields_of(line, layout.separator)
        row = [number_in(fields, at) for at in wanted]
        if None in row:
            stray = stray or (None if line.lstrip().startswith("#") else (number, line))
        elif stray:
            raise InputError(
                f"Line {stray[0]} has no number where the rows around it have one: {stray[1]!r:.60}. Mend or remove it."
            )
        else:
            values.extend(row)  # type: ignore[arg-type]
    if stray:
        source.warn(f"has no samples from line {stray[0]} on. Only the part before it is used.")
    return np.frombuffer(values).reshape(-1, len(wanted))


def _count_titles(source: Source, head: list[tuple[int, str]], layout: _Layout) -> int:
    """How many lines come before the first row. A first row of 0, 1, 2 … is the headings that pandas makes up."""
    rows = [[number_in(fields_of(line, layout.separator), at) for at in layout.columns] for _, line in head]
    count = next((at for at, row in enumerate(rows) if None not in row), 0)
    count += len(layout.columns) > 1 and head[count][1] == layout.separator.join(map(str, layout.columns))
    broken = (
        count > 1 and None in rows[count - 1] and rows[count - 1][-1] is not None and set(rows[count - 2]) == {None}
    )
    if broken and head[count - 1][1][0] != layout.separator and not clock.titled_rate(head[count - 1][1].lower()):
        source.warn(f"has a line {head[count - 1][0]} that is not all numbers, and is taken as a title.")
    return count


def _headings(titles: list[str], layout: _Layout, width: int) -> dict[int, str]:
    """What the last two titles have over each column, in lower case: often a name, and then a unit."""
    rows = [fields_of(title.lower().lstrip("#% "), layout.separator) for title in titles[-2:]]
    if not layout.separator:  # A unit in brackets belongs to the word before it, and an index may have no heading.
        rows = [re.findall(r"\S+(?: (?:[\[(][^\])]*[\])]|[mnuµμ]?s\b))?", " ".join(row)) for row in rows]
        rows = [[""] * (len(row) == width - 1) + row for row in rows if len(row) <= width]
    return {at: " ".join(row[at].strip() for row in rows if at < len(row)) for at in layout.columns}


def _time_columns(rows: list[list[str]], layout: _Layout, headings: dict[int, str]) -> list[int]:
    """The columns that count or tell the time, the best clock first.

    Those are the ones that never fall, and the steady ones that hold stamps or are headed as times.
    """
    ranked = []
    for column in layout.columns:
        values = np.array([value for row in rows if (value := number_in(row, column)) is not None])
        stamps = any(":" in row[column] for row in rows if column < len(row))
        named = stamps or bool(clock.TIME_HEADINGS.match(headings[column])) or clock.unit_of(headings[column]) != 1
        with np.errstate(all="ignore"):
            steps = np.diff(values)
        restarts = len(steps) > 50 and np.count_nonzero(steps <= 0) == 1 and np.ptp(steps[steps > 0]) < steps.max() / 4
        if stamps or restarts or ((steps >= 0).all() and (named or steps.any() or values[0] > clock.UNIX_TIMES[0])):
            counts = (steps == 1).all() and clock.unit_of(headings[column]) == 1
            ranked.append((counts, not steps.any(), not named, column))
    return [column for *_, column in sorted(ranked)]


def has_columns(path: Path, start: bytes) -> bool:
    """Whether a text file that begins with `start` has many rows of numbers."""
    lines = [line for _, line in itertools.islice(filled_lines(path, detect_encoding(start)), SAMPLE_LINES)]
    try:
        return len(lines) == SAMPLE_LINES and bool(_layout(lines[SAMPLE_LINES // 2 :]))
    except InputError as error:
        return "one number or two" in str(error)


def open_columns(source: Source, channel: int | None, rate_is_given: bool) -> Recording:
    """Open a text file. Its channels are the columns of numbers that are no index and no time."""
    encoding, path = detect_encoding(source.peek(512)), source.whole(LARGEST_FILE)
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"It is no sound file, and too large for text: the limit is {LARGEST_FILE >> 20} MB. "
            "Convert it to WAV or .npy."
        )
    head = list(itertools.islice(filled_lines(path, encoding), SAMPLE_LINES))
    sample = [line for _, line in head[len(head) // 2 :]]
    layout = _layout(sample)
    if sum(len(line) == LONGEST_LINE for _, line in head) > len(head) / 2:
        raise InputError("Its lines are too long. Save the samples as a column, one to a line, and not as a row.")
    rows = [fields_of(line, layout.separator) for line in sample]
    titles = [line for _, line in head[: _count_titles(source, head, layout)]]
    if "on db scale" in (title := "\n".join(titles).lower()):
        raise InputError("Its samples are in decibels, which have lost their signs. Export them on a linear scale.")
    headings = _headings(titles, layout, len(rows[-1]))
    times = _time_columns(rows, layout, headings)
    channels = [column for column in layout.columns if column not in times]
    if not channels:
        raise InputError(f"Its only column of plain numbers is the time, in rows such as {sample[0]!r:.60}.")
    signals = channels if channel is None else [channels[channel_index(channel, len(channels))]]
    lines = itertools.islice(filled_lines(path, encoding), len(titles), None)
    table = _read(source, lines, layout, [*signals, *times[:1]])

    rate, start = clock.titled_rate(title), None
    if times and len(table) > 1:
        first, column, unit = "".join(rows[0][times[0] :][:1]), table[:, -1], clock.unit_of(headings[times[0]])
        if ":" in first:
            start, column = clock.moment_in(head[len(titles)][1]), clock.unwrapped(column, first)
        elif (own := clock.unix_unit(column[0])) and unit in (1, own):
            start, unit = from_unix(own * column[0]), own
        rate = None if rate_is_given else clock.rate_of(column, unit, rate)
    samples = samples_of(table[:, : len(signals)], channel and 1)
    return Recording(rate or clock.implied_rate(title), len(table), len(channels), iter([Piece(samples)]), start)

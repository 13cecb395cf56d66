"""Columns of numbers, as a spreadsheet or an oscilloscope saves them."""

import re
from pathlib import Path

import numpy as np

from tweekmc.errors import InputError
from tweekmc.sound.foreign import UNKNOWN
from tweekmc.sound.recording import Channels, Piece, Recording, columns_of, from_unix, renumbered, samples_of
from tweekmc.sound.source import Source
from tweekmc.text import clock
from tweekmc.text.cells import TextFile
from tweekmc.text.files import LONGEST_LINE
from tweekmc.text.moments import UNIX_TIMES, unix_unit
from tweekmc.text.numbers import number_in
from tweekmc.text.table import NoTableError, RowForm, TextTable, table_in

LARGEST_FILE = 200 << 20
SAMPLE_LINES = 400
"""The layout is read from this many lines."""

DECIBELS = r"\bdb(?:fs|v|m|u)?\b"


def _number_or_stamp(cell: str) -> float | None:
    number = number_in(cell)
    return clock.seconds_in(cell) if number is None else number


def _table(path: Path, start: bytes) -> TextTable:
    try:
        return table_in(TextFile(path, start, SAMPLE_LINES), RowForm(fewest=1, parse=_number_or_stamp))
    except NoTableError:
        raise InputError(UNKNOWN.format("it is no sound file and has no columns of numbers")) from None


def _time_columns(table: TextTable) -> list[int]:
    """The columns that count or tell the time, the best clock first.

    Those are the ones that only rise or only fall, that hold stamps, or that are headed as times.
    """
    ranked, rows = [], table.rows[len(table.rows) // 2 :]
    for column in table.columns:
        cells = [row[column] for row in rows if column < len(row)]
        heading = table.headings[column]
        values = np.array([value for cell in cells if (value := _number_or_stamp(cell)) is not None])
        stamps = any(":" in cell for cell in cells)
        named = stamps or bool(clock.TIME_HEADINGS.match(heading)) or clock.unit_of(heading) != 1
        with np.errstate(all="ignore"):
            steps = np.diff(values)
        restarts = len(steps) > 50 and np.count_nonzero(steps <= 0) == 1 and np.ptp(steps[steps > 0]) < steps.max() / 4
        one_way = (steps >= 0).all() or (steps <= 0).all()
        headed = bool(clock.TIME_HEADINGS.match(heading)) and len(table.columns) > 1
        unix = (values[:1] > UNIX_TIMES[0]).any()
        if stamps or restarts or headed or (one_way and (named or steps.any() or unix)):
            counts = (np.abs(steps) == 1).all() and clock.unit_of(heading) == 1
            ranked.append((counts, not steps.any(), not named, column))
    return [column for *_, column in sorted(ranked)]


def has_columns(path: Path, start: bytes) -> bool:
    """Whether a text file that begins with `start` has many rows of numbers."""
    try:
        return len(_table(path, start).head) == SAMPLE_LINES
    except InputError as error:
        return "one number or two" in str(error)


def open_columns(source: Source, channel: Channels, rate_is_given: bool) -> Recording:
    """Open a text file. Its channels are the columns of numbers that are no index and no time."""
    start, path = source.peek(512), source.whole(LARGEST_FILE)
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"It is no sound file, and too large for text: the limit is {LARGEST_FILE >> 20} MB. "
            "Convert it to WAV or .npy."
        )
    table = _table(path, start)
    if sum(len(line) == LONGEST_LINE for _, line in table.head) > len(table.head) / 2:
        raise InputError("Its lines are too long. Save the samples as a column, one to a line, and not as a row.")
    if (doubtful := table.doubtful_title) and not clock.titled_rate(doubtful[1].lower()):
        source.warn(f"has a line {doubtful[0]} that is not all numbers, and is taken as a title.")
    times, title = _time_columns(table), "\n".join(table.titles)
    if not (channels := [column for column in table.columns if column not in times]):
        raise InputError(f"Its only column of plain numbers is the time, in rows such as {table.head[-1][1]!r:.60}.")
    signals = channels if channel is None else [channels[column] for column in columns_of(channel, len(channels))]
    in_heading = any(re.search(DECIBELS, table.headings[column].replace("_", " ")) for column in signals)
    if "on db scale" in title or (in_heading and table.width > 1):
        raise InputError("Its samples are in decibels, which have lost their signs. Export them on a linear scale.")
    values, stray = table.read([*signals, *times[:1]])
    if stray:
        source.warn(f"has no samples from line {stray[0]} on. Only the part before it is used.")

    rate, moment = clock.titled_rate(title), None
    if times and len(values) > 1:
        first = table.rows[0][times[0]]
        column = values[:, -1]
        unit = clock.unit_of(table.headings[times[0]])
        if ":" in first:
            moment = clock.moment_in(table.head[table.first][1])
            column = clock.unwrapped(column, first)
        elif (own := unix_unit(column[0])) and unit in (1, own):
            moment, unit = from_unix(own * column[0]), own
        if column[-1] < column[0] and (np.diff(column) <= 0).all():
            _falling(source, rate_is_given)
            moment = None
        rate = None if rate_is_given else clock.rate_of(column, unit, rate)
    samples = samples_of(values[:, : len(signals)], renumbered(channel))
    return Recording(rate or clock.implied_rate(title), len(values), len(channels), iter([Piece(samples)]), moment)


def _falling(source: Source, rate_is_given: bool) -> None:
    """Either the rows are in reverse, or the times count down to a trigger."""
    if not rate_is_given:
        raise InputError(
            "Its times fall. If the last row is the earliest, sort the rows by time. If the first is, give "
            "--sample-rate-hz."
        )
    source.warn("has times that fall. Its first row is taken as the earliest; if it is the latest, sort the rows.")

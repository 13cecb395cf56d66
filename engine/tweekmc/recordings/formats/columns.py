"""Columns of numbers, as a spreadsheet or an oscilloscope saves them."""

import itertools
import re
import warnings
from array import array
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.recordings.recording import Piece, Recording, as_samples, channel_index
from tweekmc.textfile import detect_encoding, fields_of, filled_lines, number_in

LARGEST_FILE = 200 << 20
SAMPLE_LINES = 400
"""The layout is read from the second half of this many lines, below any titles."""

TIME_UNITS = {
    "ms": 1e-3,
    "мс": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "\ufffds": 1e-6,
    "мкс": 1e-6,
    "ns": 1e-9,
}
TIME_WORDS = {"milli": "ms", "msec": "ms", "micro": "us", "usec": "us", "nano": "ns"}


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
    raise InputError(
        "It is corrupt, or in no format that tweekmc reads: it is no sound file and has no columns of numbers."
    )


def _commas_are_decimal(rows: list[list[str]], lines: list[str]) -> bool:
    """For lines split at spaces. A lone `12,5` may be one number or two."""
    if not any("," in line for line in lines):
        return True
    if 2 * sum(all(number_in(row, at) is not None for at in range(len(row))) for row in rows) <= len(rows):
        return False
    if any(len(row) > 1 for row in rows) or any(
        re.match(r'\s*("[^"]*,[^"]*"\s*$|-0,|.*,0\d|.*,\d+[eE])', line) for line in lines
    ):
        return not any(re.search(r",\s*-", line) for line in lines)
    firsts = [number_in(line.split(","), 0) for line in lines]
    if any(re.search(r",\s*-", line) for line in lines) or firsts == sorted(set(firsts) - {None}):  # type: ignore[type-var]
        return False
    raise InputError(f"{lines[0].strip()!r:.40} may be one number or two. Save it with decimal points or semicolons.")


def _read(
    path: Path, lines: Iterable[tuple[int, str]], layout: _Layout, wanted: list[int]
) -> tuple[np.ndarray, list[str]]:
    """The wanted columns, (row, column), and the fields of the last two titles that stand over the first."""
    titles: list[str] = []
    values, stray, broken, heading = array("d"), None, 0, False
    for number, line in lines:
        fields = fields_of(line, layout.separator)
        row = [number_in(fields, at) for at in (wanted if values else layout.columns)]
        if None in row:
            if not values:
                broken = number if titles and row[-1] is not None and heading else 0
                heading = row.count(None) == len(row)
                titles = [*titles[-1:], " ".join(fields[wanted[0] :][: 1 if layout.separator else 2])]
            elif not line.lstrip().startswith("#"):
                stray = stray or (number, line)
        elif stray:
            raise InputError(
                f"Line {stray[0]} has no number where the rows around it have one: {stray[1]!r:.60}. Mend or remove it."
            )
        else:
            values.extend(row if values else [number_in(fields, at) for at in wanted])  # type: ignore[arg-type, misc]
    if broken:
        warnings.warn(f"Line {broken} of {path} is not all numbers, and is taken as a title.", stacklevel=1)
    if stray:
        warnings.warn(f"{path} has no samples from line {stray[0]} on. Only the part before it is used.", stacklevel=1)
    return np.frombuffer(values).reshape(-1, len(wanted)), titles


def _rate(times: np.ndarray, titles: list[str]) -> float | None:
    """The rate of a time column, or None if the column merely counts."""
    heading = " ".join(titles).lower()
    words = [
        *re.findall(r"(?:[^\W\d_]|\ufffd)+", heading),
        *(unit for word, unit in TIME_WORDS.items() if word in heading),
    ]
    unit = next((TIME_UNITS[word] for word in words if word in TIME_UNITS), 1.0)
    index = np.arange(len(times)) - (len(times) - 1) / 2
    elapsed = times - times[0]
    with np.errstate(all="ignore"):
        step = index @ elapsed / (index @ index)
        wander = np.abs(elapsed - elapsed.mean() - step * index)
        if not wander.max() < 0.75 * step:
            row = int(np.nan_to_num(np.abs(np.diff(times) - step), nan=np.inf).argmax()) + 2
            raise InputError(
                f"Its times are uneven or too coarsely rounded, most of all at sample {row}. "
                "Mend them, or give --sample-rate-hz."
            )
        if step == 1 and unit == 1:
            return None
        rate = float(1 / (step * unit))
    # The times are rounded. A whole rate that fits them as well is the true one.
    close = np.isfinite(rate) and abs(round(rate) / rate - 1) * len(times) * step <= 2 * wander.max() + 1e-9 * step
    return float(round(rate)) if close else rate


def _rises(rows: list[list[str]], column: int) -> bool:
    values = [value for row in rows if (value := number_in(row, column)) is not None]
    return values == sorted(values) and values[-1] > values[0]


def open_columns(path: Path, channel: int, magic: bytes, rate_is_given: bool) -> Recording:
    """Open a text file. The first column that never falls is the time, and the others are the channels."""
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"It is no sound file, and too large for text: the limit is {LARGEST_FILE >> 20} MB. "
            "Convert it to WAV or .npy."
        )
    encoding = detect_encoding(magic)
    head = [line for _, line in itertools.islice(filled_lines(path, encoding), SAMPLE_LINES)]
    sample = head[len(head) // 2 :]
    layout = _layout(sample)
    rows = [fields_of(line, layout.separator) for line in sample]
    times = [column for column in layout.columns if _rises(rows, column)][:1]
    channels = [column for column in layout.columns if column not in times]
    if not channels:
        raise InputError(f"Its only column of plain numbers is the time, in rows such as {sample[0]!r:.60}.")
    signal = channels[channel_index(channel, len(channels))]
    table, titles = _read(path, filled_lines(path, encoding), layout, [*(times or [signal]), signal])
    rate = _rate(table[:, 0], titles) if times and len(table) > 1 and not rate_is_given else None
    return Recording(rate, len(table), iter([Piece(as_samples(table[:, 1]))]))

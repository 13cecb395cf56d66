"""A network's strokes, and when each arrives at the station."""

import csv
import os
import re
import warnings
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.physics.constants import KILOMETRE, LIGHT_SPEED
from tweekmc.physics.earth import geodesic
from tweekmc.recordings.network.layouts import A_TIME, layout_of
from tweekmc.text.cells import ARCHIVES, COMMENT, NumberedLine, TextFile
from tweekmc.tuning.network import MATCHING

LARGEST_FILE, MOST_STROKES = 8 << 30, 30_000_000
SAMPLE_LINES, PIECE = 200, 1 << 18

UNREAD = 0.1
"""If more than this part of the rows are no strokes, the list is refused."""

COARSEST, FEWEST_JUDGED = 1e-3, 20
"""Times must be given to these seconds. With fewer strokes than the second, round times may be chance."""

FARTHEST = 10_000e3
"""In metres. No tweek comes from farther away."""


class Strokes(NamedTuple):
    """Those within reach of a station, in the order of their arrival there. Times are Unix seconds."""

    arrival: np.ndarray  # At the speed of light along the ground.
    distance: np.ndarray  # km
    latitude: np.ndarray
    longitude: np.ndarray
    resolution: float  # s: of the list's times
    span: tuple[float, float]  # The first and the last time in the list, within reach or not.


def read_list(path: Path) -> np.ndarray:
    """(stroke, 3): the Unix time, the latitude and the longitude, in the file's own order."""
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"It is over {LARGEST_FILE >> 30} GB, the limit for a list. Cut it to the night.")
        if not (path.is_file() or path.is_dir()):
            raise InputError("It is a pipe. Save the list as a file.")
        with path.open("rb") as file:
            start = file.read(512)
        if start.startswith(ARCHIVES):
            raise InputError("It is an archive, a workbook or HDF5. Unpack it, or save it as CSV.")
        return _rows(path, TextFile(path, start, SAMPLE_LINES))
    except OSError as error:
        raise InputError(f"{path}: It cannot be read: {error.strerror}.") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _rows(path: Path, file: TextFile) -> np.ndarray:
    layout, first = layout_of(file)
    width = len(layout.cells(file.head[first][1]))
    # A broken first row is no title. Titles may come again, where lists were joined.
    titles = {line for _, line in file.head[:first] if not re.search(A_TIME, line) or len(layout.cells(line)) < width}
    values, unread = array("d"), 0
    example: NumberedLine = (0, "")
    for number, line in file.lines():
        if number > MOST_STROKES:
            raise InputError(f"It has over {MOST_STROKES:,} rows, the limit for a list. Cut it to the night.")
        if line in titles:
            continue
        try:
            values.extend(layout.stroke(line))
        except InputError:
            raise
        except (ValueError, IndexError):
            if line.lstrip("\ufeff") in titles or COMMENT.match(line) or line.lstrip().startswith("]"):
                continue
            example = example if unread else (number, line)
            unread += 1
    words = (
        f"{unread:,} of its rows have no time, latitude and longitude, such as line {example[0]}: {example[1]!r:.70}."
    )
    if unread > max(1, UNREAD * len(values) / 3):
        raise InputError(f"{words} Mend or remove them.")
    if unread:
        warnings.warn(f"{path}: {words} They are left out.", stacklevel=1)
    return np.frombuffer(values).reshape(-1, 3)


def _resolution(path: Path, times: np.ndarray) -> float:
    microseconds = np.rint(times[:100_000] % 1 * 1e6).astype(int)
    step = 1e-6 * max(unit for unit in 10 ** np.arange(7) if not (microseconds % unit).any())
    if len(times) >= FEWEST_JUDGED and step > 1.1 * COARSEST:
        raise InputError(
            f"{path}: Its times are rounded to {step:g} s, and matching needs a millisecond at least. A spreadsheet "
            "drops those digits, so use the network's own file."
        )
    return min(step, COARSEST)


def strokes_near(station: geodesic.Position | None, given: Any) -> Strokes:
    """From one list or several."""
    names = given if isinstance(given, list | tuple) else [given]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(f"Give the strokes as the path of a network's list, not {given!r:.60}.")
    if not station:
        raise InputError("A list of strokes needs the station, for the time that each takes to arrive. Add --station.")
    parts, resolution, ends = [], 0.0, []
    for path in map(Path, names):
        rows = read_list(path)
        resolution = max(resolution, _resolution(path, rows[:, 0]))
        ends += [rows[:, 0].min(), rows[:, 0].max()]
        for time, latitude, longitude in (rows[start : start + PIECE].T for start in range(0, len(rows), PIECE)):
            metres = geodesic.distances_to(station, latitude, longitude)
            parts.append(np.array([time + metres / LIGHT_SPEED, metres, latitude, longitude])[:, metres < FARTHEST])
    del rows, time, latitude, longitude
    arrival, metres, latitude, longitude = _once_each(parts)
    return Strokes(arrival, metres / KILOMETRE, latitude, longitude, resolution, (min(ends), max(ends)))


def _once_each(parts: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The rows of the `parts`, joined, in the order of arrival and without twins."""
    order = np.argsort(np.concatenate([part[0] for part in parts]), kind="stable")
    columns = [np.concatenate([part[row] for part in parts])[order] for row in range(4)]
    (arrival, metres, latitude, _), twin = columns, np.zeros(len(order), bool)
    for back in (1, 2):
        close = np.flatnonzero(
            arrival[back:] - arrival[:-back] < MATCHING.twin_seconds + MATCHING.twin_metres / LIGHT_SPEED
        )
        same = (np.abs(metres[close + back] - metres[close]) < MATCHING.twin_metres) & (
            np.abs(latitude[close + back] - latitude[close]) < 0.5
        )
        twin[close[same] + back] = True
    for row, column in enumerate(columns):
        columns[row] = column[~twin]
    return columns

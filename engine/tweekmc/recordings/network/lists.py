"""A network's strokes, and when each arrives at the station."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.physics.constants import KILOMETRE, LIGHT_SPEED
from tweekmc.physics.earth import geodesic
from tweekmc.recordings.network import glm
from tweekmc.recordings.network.layouts import Listed
from tweekmc.recordings.network.objects import is_json, read_objects
from tweekmc.recordings.network.tables import read_table
from tweekmc.text.cells import ARCHIVES
from tweekmc.tuning.network import MATCHING

LARGEST_FILE, PIECE = 8 << 30, 1 << 18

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
    guessed: tuple[str, ...] = ()  # The files in which nothing says that the latitude comes first.


def read_list(path: Path) -> np.ndarray:
    """(stroke, 3): the Unix time, the latitude and the longitude, in the file's own order."""
    return _listed_in(path).rows


def _listed_in(path: Path) -> Listed:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"It is over {LARGEST_FILE >> 30} GB, the limit for a list. Cut it to the night.")
        if not (path.is_file() or path.is_dir()):
            raise InputError("It is a pipe. Save the list as a file.")
        with path.open("rb") as file:
            start = file.read(512)
        if start.startswith(glm.MAGIC):
            return glm.read_glm(path)
        if start.startswith((*ARCHIVES, b"CDF\x01", b"CDF\x02")):
            raise InputError("It is an archive, a workbook or netCDF. Unpack it, or save it as CSV.")
        return read_objects(path, start) if is_json(start) else read_table(path, start)
    except OSError as error:
        raise InputError(f"{path}: It cannot be read: {error.strerror}.") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _files_in(path: Path) -> list[Path]:
    """Those of a folder, which may hold a satellite's thousands of short files. Any other path stands for itself."""
    if not os.path.isdir(path):  # noqa: PTH112 (it never raises)
        return [path]
    if not (files := sorted(part for part in path.rglob("[!.]*") if part.is_file())):
        raise InputError(f"{path}: It is a folder with no list in it.")
    return files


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
    """From one list or several, or from a folder of them."""
    names = given if isinstance(given, list | tuple) else [given]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(f"Give the strokes as the path of a network's list, not {given!r:.60}.")
    if not station:
        raise InputError("A list of strokes needs the station, for the time that each takes to arrive. Add --station.")
    parts, resolution, ends, guessed = [], 0.0, [], []
    for path in (path for name in names for path in _files_in(Path(name))):
        listed = _listed_in(path)
        resolution = max(resolution, listed.resolution or _resolution(path, listed.rows[:, 0]))
        ends += [listed.rows[:, 0].min(), listed.rows[:, 0].max()] if len(listed.rows) else []
        guessed += [str(path)] if listed.guessed else []
        parts += [_arrivals(station, listed.rows[start : start + PIECE]) for start in range(0, len(listed.rows), PIECE)]
        del listed
    if not ends:
        raise InputError(f"{names[0]}: It lists no stroke.")
    arrival, metres, latitude, longitude = _once_each(parts)
    span = min(ends), max(ends)
    return Strokes(arrival, metres / KILOMETRE, latitude, longitude, resolution, span, tuple(guessed))


def _arrivals(station: geodesic.Position, rows: np.ndarray) -> np.ndarray:
    """The arrivals, the metres, the latitudes and the longitudes of those within reach."""
    time, latitude, longitude = rows.T
    metres = geodesic.distances_to(station, latitude, longitude)
    return np.array([time + metres / LIGHT_SPEED, metres, latitude, longitude])[:, metres < FARTHEST]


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

"""The cells of a row that give a stroke's time and place, and how they are read."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.text.moments import unix_seconds, unix_unit, zone_seconds
from tweekmc.text.numbers import number_in, number_of

ADVICE = 'Give times such as 2026-03-14T22:00:01.204518 and degrees north and east, headed "time", "lat" and "lon".'

DECIMALS = re.compile(r"(?::\d*|^\s*\d+)[.,](\d+)[^:]*?(?:[-+]\d\d?:\d\d)?\s*$")
"""The digits after the whole seconds of a stamp, or after the units of a number."""


class Listed(NamedTuple):
    """What a file holds."""

    rows: np.ndarray  # (stroke, 3): the Unix time, the latitude and the longitude
    guessed: bool = False  # Whether nothing says which of the last two comes first.
    resolution: float | None = None  # s: of the times, unless their digits tell it


class Digits(NamedTuple):
    """A column with more digits of the time."""

    place: int
    unit: float  # s
    name: str


class Layout(NamedTuple):
    """The places of the cells. `time` has one stamp, a date and a time of day, or six numbers."""

    time: tuple[int, ...]
    latitude: int
    longitude: int
    guessed: bool = False
    month_first: bool | None = None
    digits: tuple[Digits, ...] = ()  # The coarsest comes first.
    half: int | None = None  # AM or PM.
    zone: int | None = None
    north_or_south: int | None = None
    east_or_west: int | None = None

    def stroke(self, cells: Sequence[str]) -> tuple[float, float, float]:
        """The Unix time, the latitude and the longitude. Other rows raise a ValueError or an IndexError."""
        latitude, longitude = cells[self.latitude], cells[self.longitude]
        if self.north_or_south is not None:
            latitude += cells[self.north_or_south].strip()[:1]
        if self.east_or_west is not None:
            longitude += cells[self.east_or_west].strip()[:1]
        return self.seconds(cells), _degrees(latitude, "NS", 90), _degrees(longitude, "EW", 360)

    def stamp(self, cells: Sequence[str]) -> str:
        """The cells of `time` as one text."""
        time = self.time
        if len(time) == 1:
            return cells[time[0]]
        if len(time) == 2:
            return f"{cells[time[0]]} {cells[time[1]]}"
        return "{}-{}-{} {}:{}:{}".format(*[cells[place].strip() for place in time])

    def seconds(self, cells: Sequence[str]) -> float:
        """The Unix time."""
        stamp = self.stamp(cells)
        if self.half is None:
            seconds = unix_seconds(stamp, self.month_first)
        else:
            seconds = unix_seconds(f"{stamp.rstrip()} {cells[self.half].strip()}", self.month_first)
        if self.digits:
            step = last_digit(stamp)
            for column in self.digits:
                seconds, step = _with_digits(seconds, step, column, cells)
        return seconds if self.zone is None else seconds - zone_seconds(cells[self.zone])


def last_digit(stamp: str) -> float:
    """The seconds that the last digit of a time counts."""
    unit = 1.0 if ":" in stamp else unix_unit(number_of(stamp)) or 1.0
    decimals = DECIMALS.search(stamp)
    return unit * 10.0 ** -len(decimals[1]) if decimals else unit


def _with_digits(seconds: float, step: float, column: Digits, cells: Sequence[str]) -> tuple[float, float]:
    """The time, whose last digit counts `step`, with a `column` that continues its digits or repeats them."""
    extra, fraction = number_of(cells[column.place]) * column.unit, seconds % 1
    finest = min(step, column.unit)
    if 0 <= extra < 1 and (extra < step * (1 - 1e-12) or not fraction):
        return seconds + extra, finest
    if abs(extra - fraction) < max(step, column.unit) + 1e-6:
        return seconds - fraction + extra if column.unit < step else seconds, finest
    raise InputError(
        f"Its column {column.name!r:.40} does not fit the digits of its times. Join the two, or remove it."
    )


def _degrees(cell: str, sides: str, most: float) -> float:
    """A number, perhaps with a degree sign and one of two `sides` of the compass. The second of those is negative."""
    if (value := number_in(cell)) is None:
        text = unicodedata.normalize("NFKC", cell).upper().replace("°", "").strip()
        if "-" in text and text.strip(sides) != text and sides[1] not in text:
            raise ValueError(cell)
        value = -abs(number_of(text.strip(sides))) if sides[1] in text else number_of(text.strip(sides))
    if not abs(value) <= most:
        raise ValueError(cell)
    return value


def reads(layout: Layout, cells: Sequence[str]) -> bool:
    """Whether the cells are a stroke. What could be read in two ways still raises its error."""
    try:
        layout.stroke(cells)
    except InputError:
        raise
    except (ValueError, IndexError):
        return False
    return True

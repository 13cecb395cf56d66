"""Where a list of strokes has its times, latitudes and longitudes. Headings decide, and otherwise the cells' forms.

Without headings, the latitude and the longitude follow the time. That holds for WWLLN, GLD360, NLDN and UALF.
"""

import contextlib
import re
import unicodedata
from typing import NamedTuple

from tweekmc.errors import InputError
from tweekmc.text.cells import COMMENT, TextFile, cells_of
from tweekmc.text.moments import DATE, is_month_first, unix_seconds
from tweekmc.text.numbers import number_in, number_of
from tweekmc.text.table import NoTableError, RowForm, TextTable, tables_in

JSON = "{"
"""This stands in the place of a separator, for a list with one object on each line."""

JSON_KEYS = re.compile(r'"(time|lat|lon)(?:stamp|g?itude)?"\s*:\s*"?([^,"}]*)', re.IGNORECASE)
INNER_LIST = re.compile(r":\s*\[.*\]")
"""Blitzortung's `sig` has a time and a place for each station that heard the stroke."""

CALENDAR = ("year", "month", "day", "hour", "minute", "second")
FRACTIONS = {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
HEADINGS = {
    "latitude": r"lat(?:itude)?|breite\w*|широта",
    "longitude": r"lon(?:g|gitude)?|lng|länge\w*|долгота",
    "date": r"date|datum|дата",
    "time": r"(?:date ?)?time(?: ?stamp)?|t|epoch|unix|zeit|uhrzeit|время",
    **{"year": r"year|yyyy|yr", "month": r"month|mon?", "day": r"day|dd", "hour": r"hours?|hh|hr"},
    **{"minute": r"min(?:utes?|s)?", "second": r"sec(?:onds?|s)?|ss"},
    **{
        "millisecond": r"ms(?:ec)?|milli\w*",
        "microsecond": r"[uµ]s(?:ec)?|micro\w*",
        "nanosecond": r"ns(?:ec)?|nano\w*",
    },
}
FILLERS = r"[\[(].*?[\])]|\b(?:stroke|strike|flash|event|lightning|deg(?:rees?)?|north|east|[ne]|utc?|gmt|iso|wgs84)\b"
"""What a heading may add without changing its meaning."""

MISLEADING = {"time": r"local|\b(?:lt|gps|[cew]e?s?t|[a-z][sd]t)\b|utc ?[-+]", "latitude": r"\b(?:rad\w*|s|south)\b"}
MISLEADING["longitude"] = r"\b(?:rad\w*|w|west)\b"

OF_TIME = r"^(?:(?:local|unix|epoch|gps) )?(?:time(?:stamp)?|epoch|unix)(?: (?:[mnuµ]?s|seconds|[a-z]{1,3}t|local))?$"
STAMP = rf"(?:{DATE})[ t_].*:.*|\d{{9,19}}(?:[.,]\d+)?$"
A_TIME = r"\d{4}|\d:\d\d"
TWO_LETTERS = r"[^\W\d].*[^\W\d]"
LONGITUDE_FIRST = r"\blo?ng?\w*\b.*\blat|(?:\b|_)lon.*lat|\bx\W+y\b"
MOST_TITLES = 5
ADVICE = 'Give times such as 2026-03-14T22:00:01.204518 and degrees north and east, headed "time", "lat" and "lon".'

UALF_FIELDS = 20
"""A row with a calendar and at least so many fields is UALF's, whose seventh number counts nanoseconds."""


def _json_cells(line: str) -> list[str]:
    """An object's time, latitude and longitude."""
    values = {key.lower(): value for key, value in JSON_KEYS.findall(INNER_LIST.sub(":0", line))}
    return [values.get("time", ""), values.get("lat", ""), values.get("lon", "")]


def _degrees(cell: str, sides: str, most: float) -> float:
    """A number, perhaps with a degree sign and one of two `sides` of the compass. The second of those is negative."""
    if (value := number_in(cell)) is None:
        text = unicodedata.normalize("NFKC", cell).upper().replace("°", "").strip()
        if "-" in text and text.strip(sides) != text:
            raise ValueError(cell)
        value = -number_of(text.strip(sides)) if sides[1] in text else number_of(text.strip(sides))
    if not abs(value) <= most:
        raise ValueError(cell)
    return value


def _some_value(cell: str) -> float | None:
    """Any number for a cell that could be a part of a stroke: a number, an angle, a date or a time."""
    if re.match(rf"\s*(?:{DATE}|\d\d?:\d\d?:)", cell.lower()):
        return 0
    return number_in(cell.upper().strip(" °NSEW"))


STROKE_ROWS = RowForm(fewest=3, parse=_some_value, among_words=True)


class Layout(NamedTuple):
    """The places of the cells. `time` has one stamp, a date and a time of day, or six numbers."""

    separator: str
    time: tuple[int, ...]
    latitude: int
    longitude: int
    fraction: tuple[int, float] | None = None  # A further cell of the time, and its unit in seconds.
    month_first: bool | None = None

    def cells(self, line: str) -> list[str]:
        """Those of one of the list's lines."""
        return _json_cells(line) if self.separator == JSON else cells_of(line, self.separator)

    def stroke(self, line: str) -> tuple[float, float, float]:
        """The Unix time, the latitude and the longitude. Other lines raise a ValueError or an IndexError."""
        time, cells = self.time, self.cells(line)
        if len(time) == 1:
            stamp = cells[time[0]]
        elif len(time) == 2:
            stamp = f"{cells[time[0]]} {cells[time[1]]}"
        else:
            stamp = "{}-{}-{} {}:{}:{}".format(*[cells[place].strip() for place in time])
        seconds = unix_seconds(stamp, self.month_first)
        if self.fraction:
            seconds += int(cells[self.fraction[0]]) * self.fraction[1]
        return seconds, _degrees(cells[self.latitude], "NS", 90), _degrees(cells[self.longitude], "EW", 360)


def _bare(heading: str) -> str:
    """A heading without the words that leave its meaning as it is."""
    words = " ".join(re.sub(FILLERS, " ", heading).split()) or heading.replace("utc", "time")
    return re.sub(OF_TIME, "time", words)


def _places(headings: list[str]) -> dict[str, int]:
    """The column of each of the `HEADINGS` that is there, if a latitude and a longitude are."""
    places = {
        name: [place for place, heading in enumerate(headings) if re.fullmatch(words, _bare(heading))]
        for name, words in HEADINGS.items()
    }
    if not (places["latitude"] and places["longitude"]):
        return {}
    for name, words in MISLEADING.items():
        plain = [place for place in places[name] if not re.search(words, headings[place])]
        if places[name] and not plain:
            shown = headings[places[name][0]]
            raise InputError(f"Its heading {shown!r:.40} is not of UTC, or of degrees north and east. Convert it.")
        if len(plain) > 1:
            raise InputError(f"It has {len(plain)} columns that may be the {name}. Keep one.")
        places[name] = plain
    return {name: found[0] for name, found in places.items() if found}


def _by_headings(line: str, row: list[str], separator: str) -> Layout | None:
    """For a line of headings, and a row below it."""
    line = line.lstrip("#%/ \ufeff")
    headings = cells_of(line if separator else re.sub(r" +(?=[\[(])", "", line), separator)
    column = _places([heading.replace("_", " ").strip() for heading in headings])
    if not column or max(column.values()) >= len(row):
        return None
    if not separator and "time" in column and "date" not in column and re.fullmatch(DATE, row[column["time"]]):
        # Between spaces, one stamp is two cells.
        column = {name: place + (place >= column["time"]) for name, place in column.items()} | {"date": column["time"]}
    elif separator and any(cell.strip() for cell in row[len(headings) :]):
        raise InputError("Its rows have more cells than it has headings. Use decimal points, and head each column.")
    whole = "time" in column and re.match(rf"\s*(?:{STAMP})", row[column["time"]].lower())
    ways = [("time",)] if whole else [("date", "time"), CALENDAR, ("date",), ("time",)]
    for names in ways:
        if column.keys() >= set(names):
            fraction = next(((column[name], unit) for name, unit in FRACTIONS.items() if name in column), None)
            if re.search(r"\d[.,]\d+\D*$|^\s*\d{12}", row[column[names[-1]]]):
                fraction = None  # It only repeats the digits that the time has already.
            time = tuple(column[name] for name in names)
            return Layout(separator, time, column["latitude"], column["longitude"], fraction)
    raise InputError('It has no column of times. Give the date and the time in UTC, headed "time".')


def _by_forms(row: list[str], separator: str) -> Layout | None:
    """For a row without headings."""
    row = [cell.strip().lower() for cell in row]
    for index, cell in enumerate(row[:4]):
        month_first = True if re.match(r"\d\d/\d\d/\d\d\b", cell) and row[-1] in ("g", "c") else None  # NLDN's.
        if re.fullmatch(DATE, cell) and ":" in "".join(row[index + 1 : index + 2]):
            return Layout(separator, (index, index + 1), index + 2, index + 3, month_first=month_first)
        if re.fullmatch(STAMP, cell):
            return Layout(separator, (index,), index + 1, index + 2, month_first=month_first)
        if re.fullmatch(r"(?:19|20)\d\d(?: \d\d?){5}(?:[.,]\d+)?", " ".join(row[index : index + 6])):
            calendar = tuple(range(index, index + 6))
            if len(row) >= UALF_FIELDS and row[index + 6].isdigit():
                return Layout(separator, calendar, index + 7, index + 8, fraction=(index + 6, 1e-9))
            # After whole seconds, the next number may be their fraction as well as the latitude.
            return None if row[index + 5].isdigit() else Layout(separator, calendar, index + 6, index + 7)
    return None


def _with_order(layout: Layout, rows: list[list[str]]) -> Layout:
    """Any date among the rows that shows its order settles that of all."""
    dates = (re.match(DATE, row[layout.time[0]].strip().lower()) for row in rows if len(row) > layout.time[0])
    orders = {is_month_first(date[0]) for date in dates if date} - {None}
    return layout._replace(month_first=orders.pop()) if len(orders) == 1 and layout.month_first is None else layout


def _reads(layout: Layout, line: str) -> bool:
    try:
        layout.stroke(line)
    except InputError:
        raise
    except (ValueError, IndexError):
        return False
    return True


def _from_row(table: TextTable, first: int) -> Layout | None:
    """The layout, if the line in this place of the table's head is a stroke."""
    line, separator = table.head[first][1], table.separator
    row = cells_of(line, separator)
    if len(row) < STROKE_ROWS.fewest or COMMENT.match(line) or not re.search(A_TIME, line):
        return None
    titles = [title.lower() for _, title in table.head[:first] if re.search(TWO_LETTERS, title)][-MOST_TITLES:]
    headed = next(filter(None, (_by_headings(title, row, separator) for title in reversed(titles))), None)
    if not (layout := headed or _by_forms(row, separator)):
        return None
    if not _reads(layout := _with_order(layout, table.rows), line):
        return None
    if not headed and any(re.search(LONGITUDE_FIRST, title) for title in titles):
        raise InputError(f"Its headings are not understood. {ADVICE}")
    return layout


def layout_of(file: TextFile) -> tuple[Layout, int]:
    """From a list's first lines. The number is the place of the first stroke among them."""
    lines = [line for _, line in file.head]
    for first, line in enumerate(lines):
        if line.lstrip(' [,"').startswith(JSON) and _reads(layout := Layout(JSON, (0,), 1, 2), line):
            return layout, first
    tables: list[TextTable] = []
    with contextlib.suppress(NoTableError):
        tables.extend(tables_in(file, STROKE_ROWS))
    for first in range(len(lines)):
        for table in tables:
            if first >= table.first and (found := _from_row(table, first)):
                return found, first
    if lines and lines[0].lstrip().startswith("["):
        raise InputError("It is a JSON array. Save it with one object on each line, or as CSV.")
    last = f" One line reads {lines[-1]!r:.70}." if lines else ""
    raise InputError(f"It has no rows with a time, a latitude and a longitude that are understood.{last} {ADVICE}")

"""Which columns of a list hold its times and places. Headings decide, and otherwise the cells' forms.

Any other column that could change a time or a place is either used, or the list is refused by that column's name.
Without headings the place follows the time. Most networks put the latitude first, so that is the guess.
"""

import contextlib
import re
from collections.abc import Sequence
from functools import lru_cache

from tweekmc.errors import InputError
from tweekmc.recordings.network.layouts import ADVICE, Digits, Layout, last_digit, reads
from tweekmc.text.moments import DATE, ZONE, ZONE_NAMES, is_month_first, unix_seconds, zone_seconds
from tweekmc.text.numbers import number_in

Rows = Sequence[Sequence[str]]
"""The cells of a list's first rows. The first of them may be a stroke, and the others are."""

CALENDAR = ("year", "month", "day", "hour", "minute", "second")
FRACTIONS = {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
HEADINGS = {
    "latitude": r"lat(?:itude)?|breite\w*|широта",
    "longitude": r"lon(?:g|gitude)?|lng|länge\w*|долгота",
    "date": r"date|datum|дата",
    "time": r"(?:date ?)?time(?: ?stamp)?|t|epoch|unix|zeit|uhrzeit|время",
    "year": r"year|yyyy|yr",
    "month": r"month|mon?",
    "day": r"day|dd",
    "hour": r"hours?|hh|hr",
    "minute": r"min(?:utes?|s)?",
    "second": r"sec(?:onds?|s)?|ss",
    "millisecond": r"ms(?:ecs?)?|milli(?:s|sec\w*)?",
    "microsecond": r"[uµμ]s(?:ecs?)?|micro(?:s|sec\w*)?",
    "nanosecond": r"ns(?:ecs?)?|nano(?:s|sec\w*)?",
}
BRACKETS = r"[\[(](.*?)[\])]"
FILLERS = (
    rf"{BRACKETS}|\b(?:stroke|strike|flash|event|lightning|deg(?:rees?)?|north|east|[ne]|utc?|gmt|iso|wgs84"
    r"|str(?:ing)?)\b"
)
"""What a heading may add without changing its meaning."""

OF_TIME = r"^(?:(?:local|unix|epoch|gps) )?(?:time(?:stamp)?|epoch|unix)(?: (?:[mnuµ]?s|seconds|[a-z]{1,3}t|local))?$"
NOT_UTC = rf"local|\b(?:lt|gps|tai|{ZONE_NAMES})\b|(?:utc|gmt) ?[-+] ?0?[1-9]"
MISLEADING = {
    "time": NOT_UTC,
    "date": NOT_UTC,
    "latitude": r"\b(?:rad\w*|s|south)\b",
    "longitude": r"\b(?:rad\w*|w|west)\b",
}
USUAL_TIME = (
    r"(?:utc?|gmt|z|zulu|iso ?(?:8601)?|unix|epoch|since|from|1970(?:-01-01)?|[mnuµμ]?s(?:ec\w*)?|"
    r"(?:milli|micro|nano)\w*|[ymdhsftz]+|str\w*|text|[-+]00?(?::?00)?|[-/:., ])*"
)
USUAL_ANGLE = r"(?:deg\w*|dec\w*|grad|dd|wgs ?84|north\w*|east\w*|pos\w*|[ne°\ufffd]|[-+±,.\d ]|to)*"
USUAL_BRACKETS = {"time": USUAL_TIME, "date": USUAL_TIME, "latitude": USUAL_ANGLE, "longitude": USUAL_ANGLE}
"""Anything else in a heading's brackets may be a zone or a unit."""

ZONE_HEADING = r"\b(?:tz\w*|time ?zone|zeitzone|(?:utc|gmt) ?(?:offset|diff\w*))\b"
SIDE_HEADING = r"\b(?:n ?/? ?s|e ?/? ?w|hemi\w*|lat\w*|lon\w*)\b"
CHANGING = (
    rf"{ZONE_HEADING}|\b(?:zone|offset|dst|am ?/? ?pm|meridiem|hemi\w*|sub ?sec\w*|frac\w*)\b"
    r"|\b(?:time\w*|t|date|epoch|sec\w*) (?:[mnuµμ]s(?:ec)?|milli\w*|micro\w*|nano\w*|corr\w*|shift|delta|decimals?)\b"
    r"|\b(?:lat(?:itude)?|lon(?:g|gitude)?) (?:min|sec|sign|dir|ref)\w*\b"
)
"""The heading of a column that may change a time or a place."""

HARMLESS = r"err|sig|std|resid|uncert|rise|fall|peak|dur|qual|cloud|area|mod|creat|updat|station|sensor"
"""Unless it has one of these too."""

A_ZONE = (
    rf"(?:utc|gmt)[-+][\d:]+|[-+]\d\d:\d\d|(?:africa|america|asia|atlantic|australia|europe|pacific)/\w+|{ZONE_NAMES}"
)
HALVES = r"[ap]\.?m\.?"
AFTER_TIME = rf"{HALVES}|z|utc?|gmt|{A_ZONE}"
STAMP = rf"(?:{DATE})[ t_].*:.*|\d{{9,19}}(?:[.,]\d+)?$"

UALF_FIELDS = 20
"""A row with a calendar and at least so many fields is UALF's, whose seventh number counts nanoseconds."""


def plain_heading(heading: str) -> str:
    """In lower case, with spaces between its words, also where capitals parted them."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])(?!(?<=\b[a-zµ]).\b)", " ", heading).replace("_", " ").lower().strip()


@lru_cache(maxsize=1024)
def meaning_of(heading: str) -> str | None:
    """Which of the `HEADINGS` it is."""
    heading = plain_heading(heading)
    words = " ".join(re.sub(FILLERS, " ", heading).split()) or heading.replace("utc", "time")
    bare = re.sub(OF_TIME, "time", re.sub(r"\b(time|nano|micro|milli) (stamp|sec\w*)$", r"\1\2", words))
    return next((name for name, pattern in HEADINGS.items() if re.fullmatch(pattern, bare)), None)


def _is_misleading(name: str, heading: str) -> bool:
    unusual = any(not re.fullmatch(USUAL_BRACKETS[name], words) for words in re.findall(BRACKETS, heading))
    return unusual or bool(re.search(MISLEADING[name], heading))


def _finest_time(places: list[int], row: Sequence[str]) -> list[int]:
    """Of several columns that all give one time, that with the most digits. Otherwise they all stay."""
    readings: list[list[float]] = [[] for _ in places]
    for place, own in zip(places, readings, strict=True):
        for month_first in (True, False):
            with contextlib.suppress(ValueError, IndexError):
                own.append(unix_seconds(row[place], month_first))
    if not all(readings):
        return places
    finest = min(places, key=lambda place: last_digit(row[place]))
    time = readings[places.index(finest)][0]
    return [finest] if all(min(abs(time - reading) for reading in own) <= 1 for own in readings) else places


def _places(headings: Sequence[str], row: Sequence[str]) -> dict[str, int]:
    """The column of each of the `HEADINGS` that is there, if a latitude and a longitude are."""
    meanings = [meaning_of(heading) for heading in headings]
    if "latitude" not in meanings or "longitude" not in meanings:
        return {}
    for place, cell in enumerate(row[: len(meanings)]):  # Under "NS" may stand north or south, and no nanoseconds.
        meanings[place] = None if meanings[place] in FRACTIONS and cell.strip().isalpha() else meanings[place]
    found = {}
    for name in filter(None, dict.fromkeys(meanings)):
        places = [place for place, meaning in enumerate(meanings) if meaning == name]
        if name in MISLEADING:
            first, places = places[0], [at for at in places if not _is_misleading(name, plain_heading(headings[at]))]
            if not places:
                raise InputError(
                    f"Its heading {headings[first]!r:.40} is not of UTC, or of degrees north and east. Convert it."
                )
        places = _finest_time(places, row) if name == "time" and len(places) > 1 else places
        if len(places) > 1:
            shown = " and ".join(repr(headings[place][:30]) for place in places[:2])
            raise InputError(f"It has {len(places)} columns that may be the {name}, such as {shown}. Keep one.")
        found[name] = places[0]
    return found


def by_headings(headings: Sequence[str], rows: Rows) -> Layout | None:
    """The layout, if the `headings` name a latitude and a longitude."""
    row, column = rows[0], _places(headings, rows[0])
    if not column or max(column.values()) >= len(row):
        return None
    whole = "time" in column and re.match(rf"\s*(?:{STAMP})", row[column["time"]].lower())
    ways = [("time",)] if whole else [("date", "time"), CALENDAR, ("date",), ("time",)]
    names = next((names for names in ways if column.keys() >= set(names)), None)
    if not names:
        raise InputError('It has no column of times. Give the date and the time in UTC, headed "time".')
    time = tuple(column[name] for name in names)
    digits = tuple(
        Digits(column[name], unit, headings[column[name]]) for name, unit in FRACTIONS.items() if name in column
    )
    layout = Layout(time, column["latitude"], column["longitude"], digits=digits)
    layout = _with_further_columns(_with_order_of_dates(layout, rows), headings, rows)
    for name in {"minute", "second"} & column.keys() - set(names):
        _check_repeat(layout, row, name, column[name], headings)
    return layout


def _check_repeat(layout: Layout, row: Sequence[str], name: str, place: int, headings: Sequence[str]) -> None:
    """Minutes or seconds beside a whole stamp must only repeat it. They could be those of an angle."""
    if (value := number_in(row[place])) is None or not reads(layout, row):
        return
    seconds = layout._replace(zone=None).seconds(row)
    own = seconds // 60 % 60 if name == "minute" else seconds % 60
    if not (abs(value - own) < 2e-6 or (value.is_integer() and 0 <= own - value < 1)):
        raise _unknown_effect(headings[place])


def by_forms(rows: Rows) -> Layout | None:
    """The layout of rows without headings."""
    row = [cell.strip().lower() for cell in rows[0]]
    if not (found := _time_by_form(row)):
        return None
    time, digits = found
    place = max([*time, *(column.place for column in digits)]) + 1
    while place < len(row) and re.fullmatch(AFTER_TIME, row[place]):
        place += 1
    second = place + 2 if row[place + 1 : place + 2] in (["n"], ["s"], ["e"], ["w"]) else place + 1
    if second >= len(row):
        return None
    if re.fullmatch(r"[-+]?\d+", row[place]) and re.search(r"\d[.,]\d", "".join(row[second + 1 : second + 2])):
        raise InputError(f"It has no headings, and the {row[place]!r:.20} after its time is no latitude. {ADVICE}")
    is_nldn = re.match(r"\d\d/\d\d/\d\d\b", row[time[0]]) and row[-1] in ("g", "c")
    layout = Layout(time, place, second, guessed=not digits, month_first=True if is_nldn else None, digits=digits)
    names = [f"column {number}" for number in range(1, len(row) + 1)]
    return _with_further_columns(_with_order_of_angles(_with_order_of_dates(layout, rows), rows), names, rows)


def _time_by_form(row: list[str]) -> tuple[tuple[int, ...], tuple[Digits, ...]] | None:
    """The places of a time that begins in one of the first cells."""
    for index, cell in enumerate(row[:4]):
        if re.fullmatch(DATE, cell) and ":" in "".join(row[index + 1 : index + 2]):
            return (index, index + 1), ()
        if re.fullmatch(STAMP, cell):
            return (index,), ()
        if re.fullmatch(r"(?:19|20)\d\d(?: \d\d?){4} (?:\d\d?|\d{0,2}[.,]\d+)", " ".join(row[index : index + 6])):
            calendar = tuple(range(index, index + 6))
            if len(row) >= UALF_FIELDS and row[index + 6].isdigit():
                return calendar, (Digits(index + 6, 1e-9, f"column {index + 7}"),)
            # After whole seconds, the next number may be their fraction as well as the latitude.
            return None if row[index + 5].isdigit() else (calendar, ())
    return None


def _cells(rows: Rows, place: int) -> list[str]:
    """A column's cells that are filled, in lower case."""
    return [cell for row in rows if place < len(row) and (cell := row[place].strip().lower())]


def _with_order_of_dates(layout: Layout, rows: Rows) -> Layout:
    """Any date among the rows that shows its order settles that of all."""
    dates = (re.match(DATE, cell) for cell in _cells(rows, layout.time[0]))
    orders = {is_month_first(date[0]) for date in dates if date} - {None}
    return layout._replace(month_first=orders.pop()) if len(orders) == 1 and layout.month_first is None else layout


def _with_order_of_angles(layout: Layout, rows: Rows) -> Layout:
    """A longitude shows itself by its letter, or by values beyond 90°. One such value may be a mistake."""

    def shows_longitudes(place: int) -> bool:
        cells, following = _cells(rows, place), _cells(rows, place + 1)
        beyond = sum(90 < abs(number_in(cell) or 0) <= 360 for cell in cells)
        lettered = all(re.search("^[ew]|[ew]$", cell) for cell in cells) or set(following) in ({"e"}, {"w"}, {"e", "w"})
        return lettered or beyond > len(cells) / 10

    first, second = shows_longitudes(layout.latitude), shows_longitudes(layout.longitude)
    if first and not second:
        return layout._replace(latitude=layout.longitude, longitude=layout.latitude)
    return layout._replace(guessed=layout.guessed and not second)


def _unknown_effect(name: str) -> InputError:
    return InputError(
        f"Its column {name.removeprefix('column ')!r:.40} may change the times or the places, in a way that is not "
        f"understood. Apply it and remove it. {ADVICE}"
    )


def _with_further_columns(layout: Layout, names: Sequence[str], rows: Rows) -> Layout:
    """With any that give AM or PM, a zone, or a side of the equator or of Greenwich."""
    used = {*layout.time, layout.latitude, layout.longitude, *(column.place for column in layout.digits)}
    for place, name in enumerate(names):
        heading, cells = plain_heading(name), _cells(rows, place)
        if place in used or not cells:
            continue

        def all_are(pattern: str, cells: list[str] = cells) -> bool:
            return sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > 0.9 * len(cells)

        is_side = bool(re.search(SIDE_HEADING, heading))
        if all_are(HALVES):
            layout = layout._replace(half=place)
        elif all_are("n|s|north|south") and (is_side or place == layout.latitude + 1):
            layout = layout._replace(north_or_south=place)
        elif all_are("e|w|east|west") and (is_side or place == layout.longitude + 1):
            layout = layout._replace(east_or_west=place)
        elif re.search(ZONE_HEADING, heading) or all_are(rf"z|utc?|gmt|{A_ZONE}"):
            layout = _with_zone(layout, place, names, rows)
        elif re.search(CHANGING, heading) and not re.search(HARMLESS, heading) and not all_are(r"0+(?:[.,]0*)?"):
            raise _unknown_effect(name)
    return layout


def _with_zone(layout: Layout, place: int, names: Sequence[str], rows: Rows) -> Layout:
    """A time that says its own zone needs no other. The column then only tells where the stroke was."""
    stamp = layout.stamp(rows[0]).strip().lower()
    in_utc = re.search(r"\b(?:utc?|gmt)\b", plain_heading(names[layout.time[-1]]))
    if in_utc or ":" not in stamp or re.search(rf":[\d.,]+ ?(?:[ap]m ?)?(?:{ZONE})$", stamp):
        return layout
    try:
        offsets = [zone_seconds(cell) for cell in _cells(rows, place)]
    except ValueError:
        raise _unknown_effect(names[place]) from None
    if any(offsets) and re.search(r"\b(?:min|sec|s\b)", plain_heading(names[place])):
        raise _unknown_effect(names[place])
    return layout._replace(zone=place)

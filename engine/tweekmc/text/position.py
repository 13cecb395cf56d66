"""A place as maps and GPS receivers show it: 50.1,-3.5 or 50°06'N 3°30'W or N50 06.0 W003 30.0."""

import re
from typing import Any

from tweekmc.errors import InputError
from tweekmc.parameters import Parameter
from tweekmc.text.numbers import number_of

LATITUDE = Parameter("The station's latitude", 0.0, "", low=-90, high=90)
LONGITUDE = Parameter("The station's longitude", 0.0, "", low=-180, high=360)

SPELLINGS = {r"[−–‐]": "-", r"NORTH": "N", r"SOUTH": "S", r"EAST": "E", r"WEST": "W", r"^GEO:|^@|[()\[\]]": ""}
SPELLINGS |= {r"\bLAT(ITUDE)?\b[:=.]?": "", r"DEG(REES)?|[º˚]": "°", r"''|[″”“]": '"', r"[′’´`]": "'"}

_NUMBER = r"\d+(?:[.,]\d+|\.)?"
ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[+-])? ?(?P<degrees>{_NUMBER}) ?°?"
    rf"""(?:(?:(?<=[° ]) ?|:)(?P<minutes>{_NUMBER}) ?'?(?:(?:(?<=[' ]) ?|:)(?P<seconds>{_NUMBER}) ?"?)?)?"""
    r" ?(?P<after>[NSEW])?"
)


def _angle(text: str) -> tuple[float, str, int] | None:
    """The degrees, any side of the compass, and the number of parts, if the text is one angle."""
    if not (found := ANGLE.fullmatch(text.strip())) or (found["before"] and found["after"]):
        return None
    parts = [part for part in found.group("degrees", "minutes", "seconds") if part]
    side = found["before"] or found["after"] or ""
    if not all(part.isdigit() for part in parts[:-1]) or any(number_of(part) >= 60 for part in parts[1:]):
        return None
    if side and found["sign"] == "-":
        return None
    size = sum(number_of(part) / 60**place for place, part in enumerate(parts))
    return size * (-1 if found["sign"] == "-" or side in ("S", "W") else 1), side, len(parts)


def _readings(text: str) -> set[tuple[float, float]]:
    """Every way to cut the text into a latitude and a longitude of the same form."""
    text = " ".join(text.upper().split())
    for spelling, plain in SPELLINGS.items():
        text = re.sub(spelling, plain, text)
    text, found = re.sub(r"\bLO?NG?(ITUDE)?\b[:=.]?", "", text), set()
    for cut in re.finditer(r" ?[,;/] ?| |(?<=[NS])(?=\d)|(?<=[\d°'\"])(?=[EW])", text):
        first, second = _angle(text[: cut.start()]), _angle(text[cut.end() :])
        # A bare comma cannot both part the two and mark their decimals.
        if not (first and second) or first[2] != second[2] or (cut[0] == "," and text.count(",") > 1 and not first[1]):
            continue
        if (first[1], second[1]) in (("", ""), ("N", "E"), ("N", "W"), ("S", "E"), ("S", "W"), ("N", ""), ("S", "")):
            found.add((first[0], second[0]))
        elif first[1] + second[1] in ("EN", "ES", "WN", "WS"):
            found.add((second[0], first[0]))
        elif not first[1] and second[1] in ("E", "W"):
            found.add((first[0], second[0]))
    return found


def position_of(station: Any) -> tuple[float, float]:
    """The latitude and the longitude in degrees, from a pair of numbers or from text."""
    given = station
    if isinstance(station, list | tuple) and len(station) == 2 and all(isinstance(part, str) for part in station):
        station = ";".join(station)
    if isinstance(station, str) and len(station) < 200 and len(readings := _readings(station)) == 1:
        station = [round(angle, 9) for angle in readings.pop()]
    if isinstance(station, str | dict) or not hasattr(station, "__len__") or len(station) != 2:
        raise InputError(
            f"Give the station as its latitude and longitude, such as 50.1,-3.5 or 50°06'N 3°30'W, not {given!r:.60}."
        )
    latitude, longitude = station
    return float(LATITUDE.check(latitude)), float(LONGITUDE.check(longitude))

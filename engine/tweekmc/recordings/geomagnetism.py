"""The geomagnetic field over a station, from the International Geomagnetic Reference Field."""

import datetime
import math
import re
from typing import Any, NamedTuple

from tweekmc.errors import InputError
from tweekmc.parameters import PARAMETERS, Parameter
from tweekmc.physics.constants import ELECTRON_CHARGE, ELECTRON_MASS

LATITUDE = Parameter("The station's latitude", 0.0, "", low=-90, high=90)
LONGITUDE = Parameter("The station's longitude", 0.0, "", low=-180, high=360)

HEIGHT_KM = 90.0
YEARS, USUAL_YEAR = (1900, 2030), 2025
"""Those that the reference field covers, and the one taken for a recording that has no date."""

ANGLE = r"\s*([+-]?\d+\.?\d*)\s*°?\s*([{}]?)\s*"


class Field(NamedTuple):
    """Rounded, so that nearby stations and years share the table of the `full-wave` estimator."""

    field_ut: int
    dip_deg: int

    @property
    def gyrofrequency(self) -> float:
        """Of electrons, in hertz."""
        return ELECTRON_CHARGE * self.field_ut * 1e-6 / (2 * math.pi * ELECTRON_MASS)


def position_of(station: Any) -> tuple[float, float]:
    """The latitude and the longitude in degrees, from a pair of numbers or from text such as "33.9S, 18.4E"."""
    if isinstance(station, str):
        found = re.fullmatch(ANGLE.format("NS") + r"[,;\s]" + ANGLE.format("EW"), station.upper().replace("−", "-"))
        halves = [found.group(1, 2), found.group(3, 4)] if found else []
        if halves and not any(side and number.startswith("-") for number, side in halves):
            station = [float(number) * (-1 if side in ("S", "W") else 1) for number, side in halves]
    if isinstance(station, str) or not hasattr(station, "__len__") or len(station) != 2:
        raise InputError(
            f"Give the station as its latitude and longitude in degrees, such as 50.1,-3.5, not {station!r:.60}."
        )
    latitude, longitude = station
    return float(LATITUDE.check(latitude)), float(LONGITUDE.check(longitude))


def field_over(position: tuple[float, float], moment: datetime.datetime | None = None) -> Field:
    """The field where tweeks are reflected, in the year of `moment`."""
    import ppigrf  # It is slow to import, and only a station needs it.

    year = min(max(moment.year, YEARS[0]), YEARS[1]) if moment else USUAL_YEAR
    latitude = min(max(position[0], -89.99), 89.99)  # At a pole, east has no direction.
    east, north, up = (
        one.item() for one in ppigrf.igrf(position[1], latitude, HEIGHT_KM, datetime.datetime(year, 1, 1))
    )
    return Field(
        field_ut=max(round(math.hypot(east, north, up) / 1e3), int(PARAMETERS["field_ut"].low)),
        dip_deg=round(math.degrees(math.atan2(-up, math.hypot(east, north)))),
    )

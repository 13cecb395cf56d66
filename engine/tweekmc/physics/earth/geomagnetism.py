"""The geomagnetic field where tweeks are reflected, from the International Geomagnetic Reference Field (IGRF)."""

import datetime
import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline

from tweekmc.parameters import PARAMETERS
from tweekmc.physics.constants import ELECTRON_CHARGE, ELECTRON_MASS
from tweekmc.physics.earth.geodesic import Position, Waypoints, along

HEIGHT_KM = 90.0
YEARS, USUAL_YEAR = (1900, 2030), 2025
"""Those that the reference field covers, and the one taken for a path, or for a recording that has no date."""

POLE = 89.99
"""In degrees. At the pole itself, east has no direction."""


class Field(NamedTuple):
    """Rounded, so that nearby stations and years share the table of the `full-wave` estimator."""

    field_ut: int
    dip_deg: int

    @property
    def gyrofrequency(self) -> float:
        """Of electrons, in hertz."""
        return ELECTRON_CHARGE * self.field_ut * 1e-6 / (2 * math.pi * ELECTRON_MASS)


class PathField(NamedTuple):
    """The field at some places, as a wave that travels toward the station meets it."""

    strength: np.ndarray  # T
    dip: np.ndarray  # rad
    azimuth: np.ndarray  # rad: the direction of travel, clockwise from the magnetic north there


def _igrf(latitude: np.ndarray, longitude: np.ndarray, year: int) -> np.ndarray:
    """East, north and up in tesla, (3, …)."""
    import ppigrf  # It is slow to import, and only a station needs it.

    parts = ppigrf.igrf(longitude, latitude.clip(-POLE, POLE), HEIGHT_KM, datetime.datetime(year, 1, 1))
    return 1e-9 * np.concatenate(parts)


@cache
def _over(position: Position, year: int) -> Field:
    east, north, up = _igrf(np.array(position[:1]), np.array(position[1:]), year)[:, 0]
    return Field(
        field_ut=max(round(math.hypot(east, north, up) * 1e6), int(PARAMETERS["field_ut"].low)),
        dip_deg=round(math.degrees(math.atan2(-up, math.hypot(east, north)))),
    )


def field_over(position: Position, moment: datetime.datetime | None = None) -> Field:
    """The field over a station, in the year of `moment`."""
    return _over(position, min(max(moment.year, YEARS[0]), YEARS[1]) if moment else USUAL_YEAR)


@cache
def _world() -> list[RectBivariateSpline]:
    """The field's three parts over latitude and longitude. One call of the library costs as much as half a guide."""
    latitude, longitude = np.linspace(-90, 90, 46), np.linspace(-200, 200, 81)
    parts = _igrf(*np.meshgrid(latitude, longitude, indexing="ij"), USUAL_YEAR)
    return [RectBivariateSpline(latitude, longitude, part) for part in parts]


def field_along(points: Waypoints) -> PathField:
    """The field at the places of a path."""
    east, north, up = (part.ev(points.latitude, points.longitude) for part in _world())
    level = np.hypot(east, north)
    azimuth = np.radians(points.heading + 180) - np.arctan2(east, north)
    return PathField(np.hypot(level, up), np.arctan2(-up, level), azimuth % (2 * math.pi))


@lru_cache(maxsize=2048)
def distance_to_low_dip(station: Position, bearing: float, farthest: float, least_dip: float) -> float:
    """The metres along a path, up to the `farthest`, before its dip first falls under `least_dip` degrees."""
    metres = np.linspace(0, farthest, 2 + int(farthest / 250e3))
    dip = np.degrees(field_along(along(station, bearing, metres)).dip)
    excess = dip * np.sign(dip[0]) - least_dip
    if excess.min() >= 0:
        return farthest
    first = int((excess < 0).argmax())
    return float(np.interp(0, excess[[first, first - 1]], metres[[first, first - 1]])) if first else 0.0

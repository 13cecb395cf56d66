"""Paths on the WGS84 ellipsoid. A sphere would be off by up to 0.5%, which is more than our errors.

Angles are in degrees here, as on a map.
"""

from typing import NamedTuple

import numpy as np
from geographiclib.geodesic import Geodesic

Position = tuple[float, float]
"""The latitude and the longitude."""


class Waypoints(NamedTuple):
    """Places along a path from a station."""

    latitude: np.ndarray
    longitude: np.ndarray
    heading: np.ndarray  # Away from the station, clockwise from true north.


def along(station: Position, bearing: float, distances: np.ndarray) -> Waypoints:
    """The places at these `distances`, in metres, on the geodesic that leaves the station at a `bearing`."""
    line = Geodesic.WGS84.Line(*station, bearing)
    found = [line.Position(distance) for distance in distances.tolist()]
    return Waypoints(*(np.array([point[name] for point in found]) for name in ("lat2", "lon2", "azi2")))


def between(station: Position, place: Position) -> tuple[float, float]:
    """The distance in metres, and the bearing from the station."""
    line = Geodesic.WGS84.Inverse(*station, *place)
    return line["s12"], line["azi1"] % 360


def distances_to(station: Position, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """In metres, for millions of places, by Lambert's formula. It is right to 20 m over a quarter of the globe."""
    flattening = Geodesic.WGS84.f
    own, other = (np.arctan((1 - flattening) * np.tan(np.radians(value))) for value in (station[0], latitude))
    middle, half_gap = np.sin((own + other) / 2) ** 2, np.sin((other - own) / 2) ** 2
    haversine = half_gap + np.cos(own) * np.cos(other) * np.sin(np.radians(longitude - station[1]) / 2) ** 2
    haversine = haversine.clip(1e-18, 1 - 1e-9)
    angle = 2 * np.arcsin(np.sqrt(haversine))
    first = (angle - np.sin(angle)) * middle * (1 - half_gap) / (1 - haversine)
    second = (angle + np.sin(angle)) * (1 - middle) * half_gap / haversine
    return Geodesic.WGS84.a * (angle - flattening / 2 * (first + second))

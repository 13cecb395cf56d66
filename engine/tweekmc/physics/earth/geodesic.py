"""Paths on the WGS84 ellipsoid. A sphere would be off by up to 0.5%, which is more than our errors.

Angles are in degrees here, as on a map.
"""

from typing import NamedTuple

import numpy as np
from geographiclib.geodesic import Geodesic

Position = tuple[float, float]
"""The latitude and the longitude."""


class Points(NamedTuple):
    """Places along a path from a station."""

    latitude: np.ndarray
    longitude: np.ndarray
    heading: np.ndarray  # Away from the station, clockwise from true north.


def along(station: Position, bearing: float, distances: np.ndarray) -> Points:
    """The places at these `distances`, in metres, on the geodesic that leaves the station at a `bearing`."""
    line = Geodesic.WGS84.Line(*station, bearing)
    found = [line.Position(distance) for distance in distances.tolist()]
    return Points(*(np.array([point[name] for point in found]) for name in ("lat2", "lon2", "azi2")))

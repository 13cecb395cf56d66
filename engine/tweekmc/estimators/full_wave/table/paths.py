"""The mean field along the paths to a station, by bearing and distance. It may be far from the station's own."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, namespace
from tweekmc.physics.earth import geodesic
from tweekmc.physics.earth.geomagnetism import field_along

BEARINGS, DISTANCES, SPACING_KM = 72, 33, 250.0


class Paths(NamedTuple):
    """Each is (distance, bearing). Without a station there is one distance, and north is magnetic north."""

    turn: Array  # rad: the azimuth of travel from magnetic north, less the bearing's opposite
    dip: Array  # rad
    log_field: Array  # ln T

    def at(self, distance_km: Array) -> "Paths":
        """For each row's distance, (row, bearing)."""
        xp = namespace(distance_km)
        place = xp.clip(xp.rint(xp.nan_to_num(distance_km) * (1 / SPACING_KM)), 0, len(self.turn) - 1).astype(np.int64)
        return Paths(*(table[place] for table in self))


@lru_cache(maxsize=4)
def paths_to(station: geodesic.Position | None, field: float, dip: float) -> Paths:
    """On the host. Without a station, every path has this `field` in tesla and this `dip`."""
    if station is None:
        return Paths(*(np.full((1, BEARINGS), value) for value in (0, dip, math.log(field))))
    metres = 1e3 * SPACING_KM * np.arange(DISTANCES)
    bearings = np.arange(BEARINGS) * (360 / BEARINGS)
    fields = [field_along(geodesic.along(station, bearing, metres)) for bearing in bearings.tolist()]
    strength, dips, azimuth = np.transpose(fields, (1, 2, 0))

    def mean(values: np.ndarray) -> np.ndarray:
        """From the station to each distance, by the trapezoid rule."""
        total = np.cumsum(values[1:] + values[:-1], axis=0) / 2
        return np.r_[values[:1], total / np.arange(1, DISTANCES)[:, None]]

    level = np.cos(dips) * np.exp(1j * (azimuth - np.radians(bearings + 180)))
    return Paths(np.angle(mean(level)), mean(dips), mean(np.log(strength)))

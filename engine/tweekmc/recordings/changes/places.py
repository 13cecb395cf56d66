"""Events that come from one place, and so share a path and its errors."""

import numpy as np
from scipy.spatial import KDTree

from tweekmc.tuning.events import MEANS

MOST_CENTRES = 1000


def coordinates_of(distance_km: np.ndarray, bearing_deg: np.ndarray) -> np.ndarray:
    """(event, coordinate), in which a storm is about as wide each way. Without any bearing there is only one."""
    coordinates = np.log(distance_km)[:, None]
    if np.isfinite(bearing_deg).any():
        coordinates = np.c_[coordinates, np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))]
    return coordinates


def places_of(coordinates: np.ndarray, most: int, fewest_events: float) -> np.ndarray:
    """Each event's place, from 1 for the busiest, or 0. The densest cluster is taken first, and then the next."""
    place = np.zeros(len(coordinates), int)
    left = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
    for number in range(1, most + 1):
        if len(left) < fewest_events:
            break
        tree, centres = KDTree(coordinates[left]), coordinates[left[:: 1 + len(left) // MOST_CENTRES]]
        densest = centres[tree.query_ball_point(centres, MEANS.storm_radius / 2, return_length=True).argmax()]
        members = tree.query_ball_point(densest, MEANS.storm_radius)
        if len(members) < fewest_events:
            break
        place[left[members]], left = number, np.delete(left, members)
    return place

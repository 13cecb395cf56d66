"""Storms: events that come from one place, and so share a path and its errors."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tweekmc.quantities import BEARING
from tweekmc.tuning.events import MEANS

MOST_STORMS, MOST_CENTRES = 7, 1000


def storms_of(events: pd.DataFrame) -> np.ndarray:
    """Each event's storm, from 1 for the busiest, or 0. Without bearings, only the distance tells storms apart."""
    places = np.log(events[["distance_km"]].to_numpy(float))
    if BEARING in events and events[BEARING].notna().any():
        bearing = np.radians(events[BEARING].to_numpy(float))
        places = np.c_[places, np.cos(bearing), np.sin(bearing)]
    storm = np.zeros(len(events), int)
    left = np.flatnonzero(np.isfinite(places).all(axis=1))
    for number in range(1, MOST_STORMS + 1):
        if len(left) < MEANS.storm_events:
            break
        tree, centres = KDTree(places[left]), places[left[:: 1 + len(left) // MOST_CENTRES]]
        densest = centres[tree.query_ball_point(centres, MEANS.storm_radius / 2, return_length=True).argmax()]
        members = tree.query_ball_point(densest, MEANS.storm_radius)
        if len(members) < max(MEANS.storm_events, len(events) / 50):
            break
        storm[left[members]], left = number, np.delete(left, members)
    return storm

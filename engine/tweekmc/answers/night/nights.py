"""Events night by night. Storms and changes are sought within one night, and never across a day."""

import math

import numpy as np
import pandas as pd

from tweekmc.quantities import BEARING
from tweekmc.recordings.changes.finding import Change, changes_in, edges_of
from tweekmc.recordings.changes.observed import OwnFit
from tweekmc.recordings.changes.places import coordinates_of, places_of
from tweekmc.recordings.rows import IN_PART, OF_ALONE
from tweekmc.recordings.search import Search
from tweekmc.recordings.table import PART, SECONDS, is_dated
from tweekmc.tuning.events import MEANS

DAY = 86_400
NIGHT, PLACE = "_night", "_place"
"""The Unix time of the date on whose evening an event's night began, and its storm's place within that night."""

MOST_PLACES, LEAST_SHARE = 7, 0.02
"""A night's storms that are told apart in its figures and its means, and the part of its events that each must have."""


def solar_offset(search: Search) -> float:
    """The station's mean solar time less UTC, in seconds. Without a station it is 0."""
    return ((search.station[1] + 180) % 360 - 180) / 360 * DAY if search.station else 0.0


def nights_of(events: pd.DataFrame, search: Search) -> np.ndarray:
    """Each event's `NIGHT`, which runs from noon to noon. Without a station, midnight is when most events come."""
    seconds = events[SECONDS].to_numpy()
    if not is_dated(events):
        return np.zeros(len(events))
    offset = solar_offset(search)
    if not search.station:
        offset = -np.angle(np.exp(2j * math.pi * seconds / DAY).sum()) / (2 * math.pi) * DAY
    return (seconds + offset - DAY / 2) // DAY * DAY


def _rows_by_night(night: np.ndarray) -> list[np.ndarray]:
    return list(pd.Series(night).groupby(night).indices.values())


def places_by_night(events: pd.DataFrame) -> np.ndarray:
    """Each event's `PLACE`, from 1 for the busiest, or 0."""
    distance = events["distance_km"].to_numpy()
    bearing = events[BEARING].to_numpy() if BEARING in events else np.full(len(events), math.nan)
    place = np.zeros(len(events), int)
    for rows in _rows_by_night(events[NIGHT].to_numpy()):
        fewest = max(MEANS.storm_events, LEAST_SHARE * len(rows))
        place[rows] = places_of(coordinates_of(distance[rows], bearing[rows]), MOST_PLACES, fewest)
    return place


def changes_by_night(events: pd.DataFrame, search: Search) -> list[Change]:
    """Those of every night, in order."""
    seconds, alone = events[SECONDS].to_numpy(), events[list(OF_ALONE)].to_numpy()
    nights = _rows_by_night(nights_of(events, search))
    return [change for rows in nights for change in changes_in(seconds[rows], OwnFit(*alone[rows].T))]


def breaks_in_storms(events: pd.DataFrame, search: Search) -> dict[int, list[float]]:
    """For each part in which a storm was fitted across a change, the changes' edges in seconds from its start."""
    edges = np.array(edges_of(changes_by_night(events, search)))
    grouped = events.loc[events["storm"] >= 0, ["storm", PART, SECONDS]]
    sides = pd.Series(np.searchsorted(edges, grouped[SECONDS]), grouped.index).groupby(grouped["storm"])
    breaks = {}
    for place in np.unique(grouped[PART][sides.transform("nunique") > 1]).tolist():
        seconds, in_part = events.loc[events[PART] == place, [SECONDS, IN_PART]].to_numpy().T
        within = edges[(edges > seconds.min()) & (edges < seconds.max())]
        breaks[place] = (within - seconds[0] + in_part[0]).round(4).tolist()
    return breaks

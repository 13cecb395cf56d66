"""A night, reduced: its events, their mean ionosphere and its changes, and their errors against a network's list."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tweekmc.answers.night import checks, network
from tweekmc.answers.night.ionosphere import PROFILE, Mean, Weighed, mean_of, usual_interval, weighed
from tweekmc.answers.night.nights import NIGHT, PLACE, changes_by_night, nights_of, places_by_night
from tweekmc.recordings.changes.finding import Change
from tweekmc.recordings.loops.faults import LoopsCompared
from tweekmc.recordings.network.lists import Strokes
from tweekmc.recordings.rows import columns_of
from tweekmc.recordings.search import Search
from tweekmc.recordings.table import SECONDS, is_dated


class Period(NamedTuple):
    """An interval, or a night."""

    start_s: float  # For a night, that of the date on whose evening it began.
    middle_s: float  # The mean time of its events.
    events: int
    means: dict[str, Mean]


class Reduction(NamedTuple):
    """`events` has a row for each. Their times are Unix times if all are `dated`."""

    search: Search
    events: pd.DataFrame
    columns: tuple[str, ...]  # Those that users get.
    dated: bool
    means: dict[str, Mean]  # Of the blind values and of those at the network's distance, where there are any.
    interval_s: float | None
    interval_is_given: bool
    intervals: list[Period]
    nights: list[Period]  # Only if there are several.
    changes: list[Change]
    timing: network.Timing | None
    errors: dict[str, network.Errors]
    loops: LoopsCompared | None


def columns_for(search: Search, with_strokes: bool) -> tuple[str, ...]:
    """The fields of an event."""
    listed = network.STROKE_COLUMNS if with_strokes else ()
    return (*columns_of(search), *listed, *([checks.LOOP_FAULT] if search.loops else []))


def _periods(seconds: np.ndarray, starts: np.ndarray, profile: dict[str, Weighed]) -> list[Period]:
    """One for each value among the events' `starts`."""
    periods = []
    for start, rows in pd.Series(starts).groupby(starts).indices.items():
        means = {name: mean_of(own, rows) for name, own in profile.items()}
        periods.append(Period(float(start), float(seconds[rows].mean()), len(rows), means))
    return periods


def reduce(
    events: pd.DataFrame,
    search: Search,
    interval_s: float | None = None,
    strokes: Strokes | None = None,
    locate: Callable[[pd.DataFrame], None] | None = None,
) -> Reduction:
    """The `events` gain columns. `locate` fits those that match one of the `strokes` again, at its distance."""
    said: list[str] = []
    if search.loops:
        checks.mark_loop_faults(events)
        said += checks.loop_warnings(events, search)
    timing = network.add_strokes(events, search, strokes) if strokes else None
    if timing and locate:
        locate(events)
    said += checks.list_warnings(events, strokes, timing, search) if strokes else []
    for words in said:
        warnings.warn(words, stacklevel=1)
    events[NIGHT] = nights_of(events, search)
    events[PLACE] = places_by_night(events)
    names = [prefix + name for prefix in ("", "stroke_") for name in PROFILE]
    profile = {
        name: own for name in names if name in events and np.isfinite((own := weighed(events, name)).value).any()
    }
    seconds, night = events[SECONDS].to_numpy(), events[NIGHT].to_numpy()
    length = interval_s or usual_interval(seconds)
    return Reduction(
        search=search,
        events=events,
        columns=columns_for(search, strokes is not None),
        dated=is_dated(events),
        means={name: mean_of(own) for name, own in profile.items()},
        interval_s=length,
        interval_is_given=interval_s is not None,
        intervals=_periods(seconds, seconds // length * length, profile) if length else [],
        nights=_periods(seconds, night, profile) if len(np.unique(night)) > 1 else [],
        changes=changes_by_night(events, search),
        timing=timing,
        errors=network.errors_against(events) if timing else {},
        loops=checks.compare_loops(events),
    )

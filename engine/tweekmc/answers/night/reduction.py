"""A night, reduced: its events, their mean ionosphere, and their errors if a network has listed the strokes."""

import contextlib
import datetime
import itertools
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tweekmc.answers.night import checks, network
from tweekmc.answers.night.ionosphere import PROFILE, Mean, intervals_of, mean_of
from tweekmc.answers.night.storms import storms_of
from tweekmc.errors import InputError
from tweekmc.quantities import BEARING
from tweekmc.recordings.events import Event, StormNumbers, events_in
from tweekmc.recordings.loops.faults import LoopsCompared
from tweekmc.recordings.network.lists import Strokes, strokes_near
from tweekmc.recordings.parts import Part, header_of, parts_of
from tweekmc.recordings.rows import FLAGS, PROVENANCE, columns_of, provenance
from tweekmc.recordings.search import Search, plan_search
from tweekmc.sound.readers import recordings_in
from tweekmc.text.moments import unix_seconds

WORDS = ("file", "status", "start_from", "stroke_match", checks.LOOP_FAULT)


class Reduction(NamedTuple):
    """`events` has their rows, with each one's `storm` and its `seconds`. Those are Unix times if all are `dated`."""

    search: Search
    events: pd.DataFrame
    dated: bool
    timing: network.Timing | None
    errors: dict[str, network.Errors]
    loops: LoopsCompared | None

    @property
    def profile(self) -> list[str]:
        """The columns that are averaged: the blind ones, and those at the network's distance."""
        names = [prefix + name for prefix in ("", "stroke_") for name in PROFILE]
        return [name for name in names if name in self.events and mean_of(self.events, name).events]

    def means(self, events: pd.DataFrame | None = None) -> dict[str, Mean]:
        """Over the night, or over some of its events."""
        return {name: mean_of(self.events if events is None else events, name) for name in self.profile}


def columns_for(search: Search, strokes: Strokes | None) -> tuple[str, ...]:
    """The fields of an event."""
    listed = () if strokes is None else network.STROKE_COLUMNS
    return (*columns_of(search), *listed, *([checks.LOOP_FAULT] if search.loops else []))


@contextlib.contextmanager
def spool_for(search: Search, strokes: Strokes | None, parts: Sequence[Part]) -> Iterator[Path | None]:
    """A folder for the events' records, if they will be fitted again. A lone file with no start is refused now."""
    lone = header_of(parts[0].path, search) if strokes and len(parts) == 1 else None
    if lone and not (lone.start or search.start):
        raise InputError(f"{parts[0].path} does not say {checks.NO_START}")
    if not (strokes and search.estimator.fits_at_distances):
        yield None
        return
    with tempfile.TemporaryDirectory(prefix="tweekmc-") as folder:
        yield Path(folder)


def reduce(found: Sequence[Event], search: Search, strokes: Strokes | None, lengths: Mapping[str, float]) -> Reduction:
    """With `strokes`, the events' rows gain their columns. Undated files are laid end to end, by their `lengths`."""
    said: list[str] = []
    if search.loops:
        checks.mark_loop_faults(found)
        said += checks.loop_warnings(found, search)
    timing = network.add_strokes(found, search, strokes) if strokes else None
    events = pd.DataFrame([event.row for event in found], columns=columns_for(search, strokes))
    if dated := bool(events["time_utc"].notna().all()):
        events["seconds"] = np.array([unix_seconds(stamp) for stamp in events["time_utc"]], float)
    else:
        starts = dict(zip(lengths, itertools.accumulate(lengths.values(), initial=0), strict=False))
        events["seconds"] = events["file"].map(starts) + events["onset_s"]
    events["storm"] = storms_of(events)
    said += checks.list_warnings(events, strokes, timing, search) if strokes else []
    for words in said:
        warnings.warn(words, stacklevel=1)
    errors = network.errors_against(events) if timing else {}
    return Reduction(search, events, dated, timing, errors, checks.compare_loops(found))


def _attributes(night: Reduction) -> dict[str, Any]:
    """What the command prints below the events."""
    found: dict[str, Any] = {}
    intervals = {start: night.means(events) for start, events in intervals_of(night.events)[1].items()}
    for name, mean in night.means().items():
        found |= {
            f"mean_{name}": mean.value,
            f"mean_{name}_sigma": mean.sd,
            f"mean_{name}_shared_sigma": mean.shared_sd,
        }
        if intervals:
            found["interval_start_s"] = list(intervals)
            found[f"interval_{name}"] = [means[name].value for means in intervals.values()]
            found[f"interval_{name}_sigma"] = [means[name].sd for means in intervals.values()]
    if night.timing:
        found |= {f"clock_{name}": getattr(night.timing, name) for name in ("offset_s", "drift_ppm", "scatter_us")}
    if night.loops:
        gain, delay, _ = night.loops
        found |= {"loops_gain_db": gain.value, "loops_gain_db_sigma": gain.sd}
        found |= {"loops_delay_us": 1e6 * delay.value, "loops_delay_us_sigma": 1e6 * delay.sd}
    for quantity, errors in night.errors.items():
        found |= {f"{quantity}_{name}": value for name, value in errors.statistics().items()}
    if BEARING in night.errors:
        found["loops_offset_deg"], found["loops_offset_deg_sigma"], _ = network.loops_offset(night.events)
    return found


def _variable(name: str, values: list[Any]) -> np.ndarray:
    if name.endswith("time_utc"):
        return np.array([stamp and stamp.removesuffix("Z") for stamp in values], "datetime64[ns]")
    if name in WORDS:
        return np.array([word or "" for word in values], object)
    if name == "storm":
        return np.array(values, int)
    return np.array(values, bool if name in FLAGS else float)


def find_tweeks(
    path: str | os.PathLike[str],
    estimator: str | Callable[..., Any] | None = None,
    *,
    channel: int = 1,
    sample_rate_hz: float | None = None,
    gyrofrequency_hz: float | None = None,
    station: tuple[float, float] | str | None = None,
    tuning_hz: float | None = None,
    loops: tuple[float, float] | None = None,
    strokes: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    start: str | datetime.datetime | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find and invert the tweeks in a recording of any length, or in a folder of them, as `tweekmc invert` does.

    The result has the columns of that command's CSV as variables over `event`, with `file` only for a folder. Its
    attributes say what made it, and hold the night's means and any errors against the `strokes` of a network's list.

    Channels count from 1. `station` is the latitude and the longitude in degrees. With it the default estimator is
    "full-wave", under the geomagnetic field there, and without it "matched". `loops` are the true bearings of the
    planes of `channel` and of the next one. `start` is in UTC. `tuning_hz` is for a recording of I and Q.
    Further keywords are the estimator's options.
    """
    flags: dict[str, Any] = {"channel": channel, "sample_rate_hz": sample_rate_hz, "gyrofrequency_hz": gyrofrequency_hz}
    search = plan_search(estimator, options, station=station, tuning_hz=tuning_hz, loops=loops, start=start, **flags)
    listed = None if strokes is None else strokes_near(search.station, strokes)
    files, found, lengths = recordings_in(Path(path)), [], {}
    is_folder, parts = files != [Path(path)], parts_of(files, search)
    storms = StormNumbers()
    with spool_for(search, listed, parts) as spool:
        for part in parts:
            steps: list[float] = []
            try:
                for event in storms.renumbered(seen.event for seen in events_in(part, search, spool, steps.append)):
                    found.append(event)
            except InputError as error:
                if not is_folder:
                    raise
                warnings.warn(str(error), stacklevel=2)
            lengths[str(part.path)] = sum(steps)
        night = reduce(found, search, listed, lengths)
    names = [name for name in columns_for(search, listed)[0 if is_folder else 1 :] if name not in PROVENANCE]
    made_by = found[0].row if found else provenance(search, search.start)
    return xr.Dataset(
        {name: ("event", _variable(name, [event.row[name] for event in found])) for name in names},
        attrs={"file": str(path), "channel": search.channel}
        | {name: made_by[name] for name in PROVENANCE if made_by[name] is not None}
        | _attributes(night),
    )

"""A night's events as Python users get them, from a search or from a store."""

import os
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tweekmc.answers.night import checks, network
from tweekmc.answers.night.reduction import Period, Reduction, reduce
from tweekmc.quantities import BEARING
from tweekmc.recordings.rows import PROVENANCE, provenance
from tweekmc.recordings.table import events_table, rows_of
from tweekmc.store.events.settings import search_from
from tweekmc.store.events.zarr_events import EventStore
from tweekmc.store.folder import local_path

WORDS = ("file", "status", "start_from", "stroke_match", checks.LOOP_FAULT)


def _of_periods(kind: str, periods: list[Period]) -> dict[str, Any]:
    found: dict[str, Any] = {f"{kind}_start_s": [period.start_s for period in periods]}
    found[f"{kind}_events"] = [period.events for period in periods]
    for name in periods[0].means:
        found[f"{kind}_{name}"] = [period.means[name].value for period in periods]
        found[f"{kind}_{name}_sigma"] = [period.means[name].sd for period in periods]
    return found


def _attributes(night: Reduction) -> dict[str, Any]:
    """What the command prints below the events."""
    found: dict[str, Any] = {}
    for name, mean in night.means.items():
        found |= {
            f"mean_{name}": mean.value,
            f"mean_{name}_sigma": mean.sd,
            f"mean_{name}_shared_sigma": mean.shared_sd,
        }
    for kind, periods in (("interval", night.intervals), ("night", night.nights)):
        found |= _of_periods(kind, periods) if periods and night.means else {}
    fields = {"start_s": "start_s", "end_s": "end_s", "h_prime_km": "size_km", "h_prime_km_sigma": "size_sd_km"}
    found |= {f"change_{name}": [getattr(change, own) for change in night.changes] for name, own in fields.items()}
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


def _variable(name: str, column: pd.Series) -> np.ndarray:
    if name.endswith("time_utc"):
        return np.array([stamp and stamp.removesuffix("Z") for stamp in column], "datetime64[ns]")
    if name in WORDS:
        return np.array([word or "" for word in column], object)
    return column.to_numpy()


def as_dataset(night: Reduction, given: str, with_file: bool) -> xr.Dataset:
    """`given` is the path that the user named. Only the events of several files need the variable `file`."""
    events, search = night.events, night.search
    names = [name for name in night.columns if name not in PROVENANCE and (with_file or name != "file")]
    made_by = next(rows_of(events.head(1), PROVENANCE), None) or provenance(search, search.start)
    return xr.Dataset(
        {name: ("event", _variable(name, events[name])) for name in names},
        attrs={"file": given, "channel": search.channel}
        | {name: value for name, value in made_by.items() if value is not None}
        | _attributes(night),
    )


def open_events(out: str | os.PathLike[str]) -> xr.Dataset:
    """The events that `tweekmc invert --out` or `find_tweeks(out=...)` has stored, as `find_tweeks` gives them.

    Of a search that is under way or was interrupted, it gives those found so far, with a warning. They are not yet
    matched with any list of strokes. No recording is read, and no code of a user's is run.
    """
    store = EventStore.found_at(local_path(out))
    if store.complete:
        return store.read_events()
    search, asked, planned = search_from(store.settings), store.attributes["asked"], store.read_plan()
    found = [(part, result) for part, key in planned if (result := store.read_part(key))]
    warnings.warn(
        f"The search in {out} is not finished. These are the events of {len(found):,} of its {len(planned):,} files "
        "or stretches of files.",
        stacklevel=2,
    )
    night = reduce(events_table(found, search), search, asked["interval_s"])
    return as_dataset(night, asked["given"], asked["with_file"])

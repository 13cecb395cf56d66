"""The events of a night against time."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from tweekmc.report.figures import style

HEIGHTS = {"h_prime_km": "h′", "mode1_height_km": "Mode 1", "mode2_height_km": "Mode 2"}
MEDIAN_EVENTS = (5, 201)
"""A running median spans a tenth of the events, within these limits."""

PAUSE = 0.1
"""Its line is broken where no event comes for this part of the whole time, or longer among few events."""


def _times(events: pd.DataFrame, seconds: Mapping[str, float]) -> tuple[pd.Series, str]:
    """UTC if every event has it. Otherwise the files are laid end to end."""
    if events["time_utc"].notna().all():
        return pd.to_datetime(events["time_utc"].str.removesuffix("Z")), "UTC"
    starts = dict(zip(seconds, itertools.accumulate(seconds.values(), initial=0), strict=False))
    time = events["file"].map(starts) + events["onset_s"]
    size, unit = (3600, "h") if time.max() > 7200 else (60, "min") if time.max() > 300 else (1, "s")
    return time / size, f"Time from the start, {unit}" + " (the files end to end)" * (len(seconds) > 1)


def _draw(axes: Any, values: pd.Series, width: int, colour: str, label: str) -> None:
    """Each event as a dot, and their running median as a line."""
    if values.empty:
        return
    size, alpha = (3, 0.7) if len(values) < 300 else (1.2, 0.25)
    axes.plot(values.index, values, "o", color=colour, markersize=size, alpha=alpha, markeredgewidth=0)
    pauses = values.index.to_series().diff() > PAUSE * (values.index[-1] - values.index[0]) * max(1, 200 / len(values))
    for _, run in values.groupby(pauses.cumsum().to_numpy()):
        axes.plot(run.index, run.rolling(width, 3, center=True).median(), color=colour, label=label)


def night_figure(rows: Sequence[Mapping[str, Any]], seconds: Mapping[str, float]) -> Figure:
    """Heights and distances, with running medians. `seconds` holds the length of each file, in their order."""
    events = pd.DataFrame(rows)
    time, label = _times(events, seconds)
    events = events[["distance_km", *HEIGHTS]].astype(float).set_index(time).sort_index()
    width = int(np.clip(len(events) // 20 * 2 + 1, *MEDIAN_EVENTS))
    with style.styled():
        figure, (heights, distances) = style.panels(2, height=1.7, width=7, sharex=True)
        for at, (name, series) in enumerate(HEIGHTS.items()):
            _draw(heights, events[name].dropna(), width, style.COLOURS[at], series)
        _draw(distances, events["distance_km"].dropna(), width, "black", "Distance")
        heights.set(ylabel="Height, km")
        distances.set(xlabel=label, ylabel="Distance, km", ylim=(0, 1.08 * np.nanmax([100, *events["distance_km"]])))
        if label == "UTC":
            distances.xaxis.set_major_formatter(dates.ConciseDateFormatter(distances.xaxis.get_major_locator()))
        figure.suptitle(f"Events: {len(events):,}. The lines are running medians of {width}.")
        figure.align_ylabels()
        style.legend(figure)
    return figure

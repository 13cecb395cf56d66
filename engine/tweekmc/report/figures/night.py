"""The events of a night: against time, on a map, and against a lightning network."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from tweekmc.answers.night.ionosphere import intervals_of
from tweekmc.answers.night.network import POSITION
from tweekmc.answers.night.reduction import Reduction
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth import geodesic
from tweekmc.quantities import BEARING
from tweekmc.report.figures import style
from tweekmc.report.figures.distributions import draw_histogram

PANELS = {"h_prime_km": "h′, km", "mode1_height_km": "Mode 1 height, km", "distance_km": "Distance, km"}
PANELS[BEARING] = "Bearing, deg"
COLOURS = ("0.6", *style.COLOURS[:6], style.OTHER_COLOURS[1])
MOST_BARS = 400
"""With more events than this, only some have their error bars drawn."""

TIME_UNITS = ((3600, "h", 7200), (60, "min", 300))
"""The seconds in each, its name, and the length of a night beyond which it is used."""

GRATICULE = 10
"""In degrees."""


def _storms(events: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The events of each storm with its look, and first those of none."""
    crowded = len(events) > MOST_BARS
    for storm, own in events.groupby("storm"):
        place = f"{own['distance_km'].median():.0f} km"
        if BEARING in own and own[BEARING].notna().any():
            place += f", {np.degrees(np.angle(np.exp(1j * np.radians(own[BEARING].astype(float))).sum())) % 360:.0f}°"
        look: dict[str, Any] = {"color": COLOURS[storm], "marker": style.MARKERS[storm]}
        unplaced = "Other events" if events["storm"].any() else "Events"
        look["label"] = f"Storm at {place}" if storm else unplaced
        yield own, look | {"markersize": 1.2 if crowded else 2.5, "markeredgewidth": 0, "linestyle": ""}


def _time_axis(night: Reduction) -> tuple[Any, str]:
    """A function from seconds to the axis's values, and its label."""
    if night.dated:
        return lambda seconds: pd.to_datetime(np.asarray(seconds), unit="s"), "UTC"
    last = night.events["seconds"].max()
    size, unit = next(((size, unit) for size, unit, beyond in TIME_UNITS if last > beyond), (1, "s"))
    joined = " (the files end to end)" if night.events["file"].nunique() > 1 else ""
    return lambda seconds: np.asarray(seconds) / size, f"Time from the start, {unit}{joined}"


def _draw_means(axes: Any, night: Reduction, name: str, on_axis: Any) -> None:
    mean, intervals = night.means()[name], intervals_of(night.events)[1].values()
    axes.axhspan(mean.value - mean.sd, mean.value + mean.sd, color="0.88", zorder=0, label="Night's mean ± SD")
    if intervals:
        values, own_sds, *_ = np.transpose([night.means(events)[name] for events in intervals])
        times = on_axis([events["seconds"].mean() for events in intervals])
        look = {"color": "black", "marker": "_", "capsize": 2, "zorder": 5}
        axes.errorbar(times, values, own_sds, label="Interval's mean ± its own SD", **look)


def overview(night: Reduction) -> Figure:
    """Heights, distances and bearings against time, each with one SD, and by storm."""
    events, (on_axis, label) = night.events, _time_axis(night)
    names = [name for name in PANELS if name == "distance_km" or (name in events and events[name].notna().any())]
    with style.styled():
        figure, panels = style.panels(len(names), height=1.4, width=7, sharex=True)
        for axes, name in zip(panels, names, strict=True):
            for own, look in _storms(events):
                time = on_axis(own["seconds"])
                values, sds = own[[name, f"{name}_sigma"]].to_numpy(float).T
                axes.plot(time, values, **look)
                barred = slice(None, None, math.ceil(len(events) / MOST_BARS))
                low, high = values[barred] - sds[barred], values[barred] + sds[barred]
                axes.vlines(time[barred], low, high, color=look["color"], linewidth=0.4, alpha=0.6)
            if name in night.profile:
                _draw_means(axes, night, name, on_axis)
            axes.set_ylabel(PANELS[name])
            if name == BEARING:
                axes.set(ylim=(-10, 370), yticks=range(0, 361, 90))
        panels[names.index("distance_km")].set_ylim(0, 1.1 * np.nanmax([100, *events["distance_km"].astype(float)]))
        panels[-1].set_xlabel(label)
        if night.dated:
            panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))
        figure.suptitle(f"Events: {len(events):,}. Bars are one SD.")
        figure.align_ylabels()
        style.legend(figure)
    return figure


def _projected(distance: Any, bearing: Any) -> tuple[np.ndarray, np.ndarray]:
    """East and north in km, on the projection that keeps distances and bearings from the station."""
    distance, bearing = np.asarray(distance, float), np.radians(np.asarray(bearing, float))
    return distance * np.sin(bearing), distance * np.cos(bearing)


def _draw_graticule(axes: Any, station: geodesic.Position, reach: float) -> None:
    """Each line is labelled where it comes nearest to the station."""
    latitudes, longitudes = np.arange(-80, 81, 2.5), np.arange(-180, 181, 2.5)
    lines = {
        f"{abs(own)}°{'SN'[own >= 0]}": (np.full_like(longitudes, own), longitudes) for own in range(-80, 81, GRATICULE)
    }
    lines |= {
        f"{abs(own)}°{'WE'[own >= 0]}": (latitudes, np.full_like(latitudes, own))
        for own in range(-160, 181, 2 * GRATICULE)
    }
    for label, (latitude, longitude) in lines.items():
        near = geodesic.distances_to(station, latitude, longitude) < 1.6 * reach * KILOMETRE
        polar = np.full((len(near), 2), np.nan)
        polar[near] = np.reshape(
            [geodesic.between(station, place) for place in zip(latitude[near], longitude[near], strict=True)], (-1, 2)
        )
        east, north = _projected(polar[:, 0] / KILOMETRE, polar[:, 1])
        axes.plot(east, north, color="0.85", linewidth=0.4, zorder=0)
        if near.any() and max(abs(east[nearest := np.nanargmin(polar[:, 0])]), abs(north[nearest])) < 0.93 * reach:
            axes.text(east[nearest], north[nearest], label, color="0.5", fontsize=5, ha="center", va="center", zorder=1)


def stroke_map(night: Reduction) -> Figure:
    """Each event's place, with one SD along the path and across it, and the network's places."""
    events, station = night.events.dropna(subset="latitude_deg"), night.search.station
    assert station
    reach, steps = 1.12 * events["distance_km"].max(), np.linspace(-1, 1, 15)[:, None]
    with style.styled():
        figure, (axes,) = style.panels(1, height=4.4, width=5)
        _draw_graticule(axes, station, reach)
        for own, look in _storms(events):
            axes.plot(*_projected(own["distance_km"], own[BEARING]), **look)
            barred = own.iloc[:: math.ceil(len(events) / MOST_BARS)]
            axis = "axis_deg_sigma" if "axis_deg_sigma" in own else f"{BEARING}_sigma"
            distance, distance_sd, bearing, axis_sd = (
                barred[["distance_km", "distance_km_sigma", BEARING, axis]].to_numpy(float).T
            )
            for bar in ((distance + steps * distance_sd, bearing), (distance, bearing + steps * axis_sd)):
                axes.plot(*_projected(*bar), color=look["color"], linewidth=0.4, alpha=0.6)
        if len(unsure := events[events[f"{BEARING}_sigma"] > 90]):
            ring: dict[str, Any] = {"markersize": 5, "markerfacecolor": "none", "markeredgewidth": 0.4, "color": "0.3"}
            axes.plot(*_projected(unsure["distance_km"], unsure[BEARING]), "o", label="May lie opposite", **ring)
        if night.errors:
            listed = _projected(events["stroke_distance_km"], events[f"stroke_{BEARING}"])
            axes.plot(*listed, "k+", markersize=2, markeredgewidth=0.3, label="Network")
        axes.plot(0, 0, "k*", markersize=7, label="Station")
        axes.set(xlabel="East, km", ylabel="North, km", xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
        figure.suptitle("Strokes around {:g}°, {:g}°, with distances and bearings true from there".format(*station))
        style.legend(figure)
    return figure


def error_histograms(night: Reduction) -> Figure:
    """Our estimates less the network's."""
    shown = {quantity: own.errors for quantity, own in night.errors.items() if quantity != POSITION}
    with style.styled():
        figure, panels = style.panels(1, len(shown), 1.45)
        for axes, (quantity, errors) in zip(panels, shown.items(), strict=True):
            draw_histogram(axes, quantity, errors, None, style.COLOURS[1], fewest=5)
        panels[0].set_ylabel("Events")
        figure.suptitle("Errors against the network")
        style.legend(figure)
    return figure

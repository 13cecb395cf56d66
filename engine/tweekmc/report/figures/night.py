"""The events of a night: against time, on a map, and against a lightning network."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from tweekmc.answers.night.ionosphere import mean_of, weighed
from tweekmc.answers.night.network import POSITION
from tweekmc.answers.night.nights import DAY, NIGHT, PLACE, solar_offset
from tweekmc.answers.night.reduction import Reduction
from tweekmc.physics.constants import KILOMETRE
from tweekmc.physics.earth import geodesic
from tweekmc.quantities import BEARING
from tweekmc.recordings.table import SECONDS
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


MOST_POINTS = 20_000
"""Of more events than this, an even choice is drawn."""

MOST_LABELS = 5
"""So many changes have their size written beside them."""

LOCAL_BIN = 0.5
"""In hours."""


def _shown(night: Reduction) -> pd.DataFrame:
    """The events that are drawn. Each night has its own storms, so those of several nights are not told apart."""
    events = night.events.iloc[:: math.ceil(len(night.events) / MOST_POINTS)]
    return events.assign(**{PLACE: 0}) if night.nights else events


def _thinning(night: Reduction) -> str:
    step = math.ceil(len(night.events) / MOST_POINTS)
    return f", of which one in {step} is drawn" if step > 1 else ""


def _storms(events: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The events of each storm with its look, and first those of none."""
    crowded = len(events) > MOST_BARS
    for storm, own in events.groupby(PLACE):
        place = f"{own['distance_km'].median():.0f} km"
        if BEARING in own and own[BEARING].notna().any():
            place += f", {np.degrees(np.angle(np.exp(1j * np.radians(own[BEARING].astype(float))).sum())) % 360:.0f}°"
        look: dict[str, Any] = {"color": COLOURS[storm], "marker": style.MARKERS[storm]}
        unplaced = "Other events" if events[PLACE].any() else "Events"
        look["label"] = f"Storm at {place}" if storm else unplaced
        yield own, look | {"markersize": 1.2 if crowded else 2.5, "markeredgewidth": 0, "linestyle": ""}


def _time_axis(night: Reduction) -> tuple[Any, str]:
    """A function from seconds to the axis's values, and its label."""
    if night.dated:
        return lambda seconds: pd.to_datetime(np.asarray(seconds), unit="s"), "UTC"
    last = night.events[SECONDS].max()
    size, unit = next(((size, unit) for size, unit, beyond in TIME_UNITS if last > beyond), (1, "s"))
    joined = " (the files end to end)" if night.events["file"].nunique() > 1 else ""
    return lambda seconds: np.asarray(seconds) / size, f"Time from the start, {unit}{joined}"


def _draw_means(axes: Any, night: Reduction, name: str, on_axis: Any) -> None:
    mean, whole = night.means[name], "Mean of all nights" if night.nights else "Night's mean"
    axes.axhspan(mean.value - mean.sd, mean.value + mean.sd, color="0.88", zorder=0, label=f"{whole} ± SD")
    if night.intervals:
        values, own_sds, *_ = np.transpose([own.means[name] for own in night.intervals])
        times = on_axis([own.middle_s for own in night.intervals])
        look = {"color": "black", "marker": "_", "capsize": 2, "zorder": 5, "linestyle": "" if night.nights else "-"}
        axes.errorbar(times, values, own_sds, label="Interval's mean ± its own SD", **look)


def _mark_changes(axes: Any, night: Reduction, on_axis: Any) -> None:
    for change in night.changes:
        start, middle, end = on_axis([change.start_s, (change.start_s + change.end_s) / 2, change.end_s])
        axes.axvspan(start, end, color="#f0c24b", alpha=0.35, linewidth=0.5, zorder=0.5, label="Sudden change of h′")
        if len(night.changes) <= MOST_LABELS:
            size = f"{change.size_km:+.2f} ± {change.size_sd_km:.2f} km".replace("-", "−")
            axes.text(middle, 0.99, size, transform=axes.get_xaxis_transform(), ha="center", va="top", fontsize=6.5)
            axes.set_ymargin(0.15)


def over_nights(night: Reduction) -> Figure:
    """Each night's mean h′ against its date, and h′ against the local time."""
    events, colour = night.events, style.COLOURS[1]
    h_prime = weighed(events, "h_prime_km")
    hours = (events[SECONDS] + solar_offset(night.search) - events[NIGHT]).to_numpy() * 24 / DAY
    bins = pd.Series(hours).groupby(hours // LOCAL_BIN).indices.values()
    with style.styled():
        figure, (by_date, by_hour) = style.panels(2, height=1.7, width=7)
        values, own_sds, *_ = np.transpose([own.means["h_prime_km"] for own in night.nights])
        days = pd.to_datetime([own.start_s for own in night.nights], unit="s")
        by_date.errorbar(days, values, own_sds, color="black", marker="o", linestyle="", capsize=2)
        few_days = (days[-1] - days[0]).days < 8
        by_date.xaxis.set_major_locator(dates.DayLocator() if few_days else dates.AutoDateLocator())
        by_date.xaxis.set_major_formatter(dates.ConciseDateFormatter(by_date.xaxis.get_major_locator()))
        by_date.set(xlabel="Date of the evening", ylabel="Night's mean h′, km")
        some = slice(None, None, math.ceil(len(events) / MOST_POINTS))
        dots = {"markersize": 1.2 if len(events) > MOST_BARS else 2.5, "markeredgewidth": 0, "alpha": 0.5}
        by_hour.plot(hours[some], events["h_prime_km"][some], "o", color=colour, label="Events", **dots)
        values, own_sds, *_ = np.transpose([mean_of(h_prime, rows) for rows in bins])
        middles = [hours[rows].mean() for rows in bins]
        look = {"color": "black", "marker": "o", "linestyle": "", "capsize": 2}
        by_hour.errorbar(middles, values, own_sds, label="Mean ± its own SD", **look)
        by_hour.xaxis.set_major_formatter(lambda hour, _: "{:02}:{:02}".format(*divmod(round(60 * hour) % 1440, 60)))
        by_hour.set(xlabel="Local solar time at the station" if night.search.station else "UTC", ylabel="h′, km")
        figure.suptitle(f"Nights: {len(night.nights):,}. Events: {len(events):,}{_thinning(night)}.")
        figure.align_ylabels()
        style.legend(figure)
    return figure


def overview(night: Reduction) -> Figure:
    """Heights, distances and bearings against time, each with one SD, and by storm."""
    events, (on_axis, label) = _shown(night), _time_axis(night)
    names = [name for name in PANELS if name == "distance_km" or (name in events and events[name].notna().any())]
    with style.styled():
        figure, panels = style.panels(len(names), height=1.4, width=7, sharex=True)
        for axes, name in zip(panels, names, strict=True):
            for own, look in _storms(events):
                time = on_axis(own[SECONDS])
                values, sds = own[[name, f"{name}_sigma"]].to_numpy(float).T
                axes.plot(time, values, **look)
                barred = slice(None, None, math.ceil(len(events) / MOST_BARS))
                low, high = values[barred] - sds[barred], values[barred] + sds[barred]
                axes.vlines(time[barred], low, high, color=look["color"], linewidth=0.4, alpha=0.6)
            if name in night.means:
                _draw_means(axes, night, name, on_axis)
            if name == "h_prime_km":
                _mark_changes(axes, night, on_axis)
            axes.set_ylabel(PANELS[name])
            if name == BEARING:
                axes.set(ylim=(-10, 370), yticks=range(0, 361, 90))
        panels[names.index("distance_km")].set_ylim(0, 1.1 * np.nanmax([100, *events["distance_km"].astype(float)]))
        panels[-1].set_xlabel(label)
        if night.dated:
            panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))
        figure.suptitle(f"Events: {len(night.events):,}{_thinning(night)}. Bars are one SD.")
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
    events, station = _shown(night).dropna(subset="latitude_deg"), night.search.station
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

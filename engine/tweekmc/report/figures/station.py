"""The map of a station: what is found, and how wrong it is, over bearing and distance."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tweekmc.estimators.result import Status
from tweekmc.physics.constants import EARTH_RADIUS, KILOMETRE
from tweekmc.quantities import BEARING
from tweekmc.report.figures import style
from tweekmc.report.figures.sweeps import log_ticks
from tweekmc.report.view import FEWEST_DETECTED, FEWEST_SAMPLES, View

POLAR = ("bearing_deg", "distance_km")
MOST_BINS = (12, 5)
"""Of a bearing and of a distance that are drawn."""

FEWEST_ERRORS = FEWEST_SAMPLES // 2
MOST_ESTIMATORS = 3


class _Samples(NamedTuple):
    bearing: np.ndarray  # (realisation,) degrees
    distance: np.ndarray  # km
    errors: np.ndarray  # (estimator, realisation, quantity)
    outside: np.ndarray  # (realisation,): whether it lies outside the model


def has_map(view: View) -> bool:
    """Whether the study has a station, and strokes in several directions."""
    return bool(view.plan.station and len(set(view.plan.extremes(POLAR[0]))) > 1 and view.stored)


def _samples(view: View) -> _Samples:
    """Those of all cells that differ from the detailed one only in bearing and distance."""
    plan, parts = view.plan, []
    axes, drawn = ([name for name in POLAR if name in table] for table in (plan.axes, plan.draws))
    for along in itertools.product(*(range(len(plan.axes[name])) for name in axes)):
        place = view.place | dict(zip(axes, along, strict=True))
        if view.summary["n_done"].isel(place).any():
            errors, status, *draws = view.errors("status", *drawn, place=place, with_outside=True)
            values = plan.fixed | plan.cell(tuple(place.values())) | dict(zip(drawn, draws, strict=True))
            where = (np.broadcast_to(values.get(name, plan.parameter(name).default), errors.shape[1]) for name in POLAR)
            parts.append((*where, errors.swapaxes(0, 1), (status == Status.OUTSIDE_MODEL.value).any(axis=0)))
    empty = np.zeros(0), np.zeros(0), np.zeros((0, len(view.estimators), len(view.quantities))), np.zeros(0, bool)
    bearing, distance, errors, outside = map(np.concatenate, zip(empty, *parts, strict=True))
    return _Samples(bearing, distance, errors.swapaxes(0, 1), outside)


def _edges(view: View, name: str, bins: int) -> np.ndarray:
    """Halfway between the values of an axis or a list, or even bins over a range."""
    draw = view.plan.draws.get(name)
    if draw and draw.distribution != "choice":
        return np.linspace(*draw.extremes, bins + 1)
    values = np.unique(view.plan.given(name) or view.plan.extremes(name))
    gaps = np.diff(values) / 2 if len(values) > 1 else 0.2 * values
    return np.r_[values[0] - gaps[0], values[:-1] + gaps[: len(values) - 1], values[-1] + gaps[-1]]


def position_errors(distance: np.ndarray, distance_error: np.ndarray, bearing_error: np.ndarray) -> np.ndarray:
    """In km, by the law of haversines, for a distance and its error in km, and a bearing's error in degrees."""
    radius = EARTH_RADIUS / KILOMETRE
    across = (
        np.sin(distance / radius)
        * np.sin((distance + distance_error) / radius)
        * np.sin(np.radians(bearing_error) / 2) ** 2
    )
    return 2 * radius * np.arcsin(np.sqrt(np.clip(np.sin(distance_error / (2 * radius)) ** 2 + across, 0, 1)))


def _found(sizes: np.ndarray) -> float:
    return 100 * np.isfinite(sizes).mean() if len(sizes) >= FEWEST_ERRORS else np.nan


def _median(sizes: np.ndarray) -> float:
    found = sizes[np.isfinite(sizes)]
    return float(np.median(found)) if len(found) >= max(FEWEST_ERRORS, FEWEST_DETECTED * len(sizes)) else np.nan


def station_maps(view: View) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """The edges in bearing and in distance, and each map, (estimator, distance, bearing), by its label.

    Last comes whether each cell lies mostly outside the model.
    """
    bearing, distance, errors, outside = _samples(view)
    part = min((len(bearing) / (2 * FEWEST_SAMPLES * np.prod(MOST_BINS))) ** 0.5, 1)
    turns, rings = (_edges(view, name, max(round(part * bins), 2)) for name, bins in zip(POLAR, MOST_BINS, strict=True))
    sector = np.searchsorted(turns[1:-1], bearing)
    ring = np.searchsorted(rings[1:-1], distance)
    errors = errors[:MOST_ESTIMATORS]
    subjects = {
        "Found, %": (_found, errors[..., 0]),
        "Distance error, %": (_median, 100 * np.abs(errors[..., 0]) / distance),
        "h′ error, km": (_median, np.abs(errors[..., view.quantities.index("h_prime_km")])),
    }
    if BEARING in view.quantities and np.isfinite(errors[..., -1]).any():
        subjects["Position error, km"] = _median, position_errors(distance, errors[..., 0], errors[..., -1])
    cells = [[(ring == up) & (sector == across) for across in range(len(turns) - 1)] for up in range(len(rings) - 1)]
    maps = {
        label: np.array([[[statistic(own[cell & ~outside]) for cell in row] for row in cells] for own in sizes])
        for label, (statistic, sizes) in subjects.items()
    }
    return (
        turns,
        rings.clip(0),
        maps,
        np.array([[2 * outside[cell].sum() > cell.sum() for cell in row] for row in cells]),
    )


def _draw(axes: Any, turns: np.ndarray, rings: np.ndarray, values: np.ndarray, look: dict[str, Any]) -> Any:
    """Each sector is cut into slivers, since Matplotlib would draw its arcs as straight lines."""
    slivers = np.interp(np.arange(0, len(turns) - 0.95, 0.1), range(len(turns)), np.radians(turns))
    mesh = axes.pcolormesh(slivers, rings, values.repeat(10, axis=1), rasterized=True, **look)
    axes.set(theta_zero_location="N", theta_direction=-1, facecolor="0.88", ylim=(0, rings[-1]), xlim=(0, 2 * np.pi))
    axes.set_xticks(np.radians([0, 90, 180, 270]), "NESW")
    axes.yaxis.set_major_locator(MaxNLocator(4, prune="lower", steps=[1, 2, 5, 10]))
    axes.tick_params(pad=-3)
    axes.tick_params(axis="y", labelsize=5.5)
    axes.set_rlabel_position(20)
    for text in axes.get_yticklabels():
        text.set_bbox({"facecolor": "white", "alpha": 0.75, "pad": 0.5, "linewidth": 0})
    axes.grid(linewidth=0.3, color="0.3")
    return mesh


def station_figure(view: View) -> Figure:
    """A row of maps for each estimator. Each column has one scale."""
    turns, rings, maps, outside = station_maps(view)
    rows, polar = min(len(view.estimators), MOST_ESTIMATORS), {"projection": "polar"}
    figure, panels = style.panels(rows, len(maps), 1.75, 2 * style.COLUMN_INCHES, subplot_kw=polar)
    for column, (label, values) in zip(panels.reshape(rows, -1).T, maps.items(), strict=True):
        known, is_rate = values[values > 0], label.startswith("Found")
        scale = LogNorm(0.9 * known.min(), 1.1 * known.max()) if len(known) and not is_rate else Normalize(0, 100)
        for axes, own in zip(column, values, strict=True):
            mesh = _draw(axes, turns, rings, own, {"norm": scale, "cmap": "viridis" if is_rate else "magma_r"})
            for up, across in np.argwhere(outside & np.isnan(own)):
                arc = np.radians(np.linspace(turns[across], turns[across + 1], 11))
                axes.fill_between(arc, rings[up], rings[up + 1], **style.OUTSIDE)
        bar = figure.colorbar(mesh, ax=column, label=label, location="bottom", shrink=0.85, pad=0.04 / rows)
        if isinstance(scale, LogNorm):
            log_ticks(bar.ax.xaxis)
    for axes, name in zip(panels[:: len(maps)], view.estimators, strict=False):
        axes.set_ylabel(style.plain(name), labelpad=12)
    figure.suptitle(view.heading(POLAR, "Station {:g}°, {:g}°".format(*view.plan.station or ())))
    return figure

"""Figures of the statistics across a study's axes."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from tweekmc.parameters import Value
from tweekmc.report.figures import style
from tweekmc.report.published import is_papers_case, published
from tweekmc.report.view import FEWEST_SAMPLES, View, enough, label, name_and_unit, records_in, setting, value_text
from tweekmc.study.statistics.errors import NORMAL_95

MOST_LINES = 4
MOST_MARKERS = 20
MOST_TICKS = 7
MOST_ESTIMATORS = 6
"""In a figure that gives each its own panels. More would not fit on a page."""


FLAT = 0.03
"""A line or a map is flat if it changes by less than this part: of the RMSE, or for a rate, of all records."""


class Subject(NamedTuple):
    """What a panel or a map shows."""

    statistic: str
    quantity: str
    axis_label: str
    words: str


RATES = (
    Subject("detection_rate", "distance_km", "Distance found, %", "a distance is found"),
    Subject("detection_rate", "h_prime_km", "h′ and β found, %", "h′ and β are found"),
    Subject("coverage", "distance_km", "Coverage, %", "the distance's 95% interval holds the truth"),
)
MAPS = {
    "rmse": Subject("rmse", "distance_km", "Distance RMSE, km", "The RMSE of the distance"),
    "h_prime": Subject("rmse", "h_prime_km", "h′ RMSE, km", "The RMSE of h′"),
    "detection": RATES[0]._replace(words="How often a distance is found"),
}


class SweepLine(NamedTuple):
    """A summary over `quantity` and `_x`, which gives where its points are drawn."""

    name: str
    data: xr.Dataset
    look: dict[str, Any]

    def draw(self, axes: Any, values: Any) -> None:
        """Plot a value at each of its places."""
        bare = {"marker": ""} if len(values) > MOST_MARKERS else {}
        axes.plot(self.data["_x"].to_numpy(), values, label=style.plain(self.name), **self.look | bare)


class Sweep(NamedTuple):
    """The lines of a figure."""

    name: str
    values: Sequence[Value]
    lines: list[SweepLine]
    heading: str
    own_bounds: bool = False  # Whether each line has other records, and so its own bound.


def _line(data: xr.Dataset, dimension: str, places: np.ndarray) -> xr.Dataset:
    return data.assign_coords(_x=(dimension, places)).swap_dims({dimension: "_x"}).sortby("_x")


def along_axis(view: View, axis: str) -> Sweep:
    """A line for each estimator, or for each value of a short second axis if there is just one."""
    values = view.plan.axes[axis]
    short = [name for name, others in view.plan.axes.items() if name != axis and 1 < len(others) <= MOST_LINES]
    if len(view.estimators) == 1 and short:
        data = _line(view.along(axis, short[0]).isel(estimator=0), axis, _positions(values))
        names = [setting(short[0], value) for value in view.plan.axes[short[0]]]
        looks = style.shades(view.looks[0]["color"], len(names))
        lines = [SweepLine(name, data.isel({short[0]: index}), looks[index]) for index, name in enumerate(names)]
        return Sweep(axis, values, lines, view.heading([axis, short[0]], view.estimators[0]), own_bounds=True)
    data = _line(view.along(axis), axis, _positions(values))
    lines = [
        SweepLine(name, data.isel(estimator=index), view.looks[index]) for index, name in enumerate(view.estimators)
    ]
    return Sweep(axis, values, lines, view.heading([axis]))


def along_option(view: View, option: str) -> Sweep:
    """A line through each set of estimators that differ only in an option that was swept with `each`."""
    given = {
        index: estimator.swept[option]
        for index, estimator in enumerate(view.plan.estimators)
        if option in estimator.swept
    }
    numeric = all(type(value) in (int, float) for value in given.values())
    shown = {index: value if numeric else str(value) for index, value in given.items()}
    values, members = list(dict.fromkeys(shown.values())), defaultdict(list)
    for index in given:
        one = view.plan.estimators[index]
        others = [setting(key, str(value)) for key, value in one.swept.items() if key != option]
        members[", ".join([(one.family or {})["label"], *others])].append(index)
    lines = []
    looks = style.estimator_looks([view.plan.estimators[rows[0]].name for rows in members.values()])
    for (text, rows), look in zip(members.items(), looks, strict=True):
        places = _positions(values)[[values.index(shown[row]) for row in rows]]
        lines.append(SweepLine(text, _line(view.along().isel(estimator=rows), "estimator", places), look))
    return Sweep(option, values, lines, view.heading())


def _positions(values: Sequence[Value]) -> np.ndarray:
    """Where an axis's values are drawn."""
    return np.arange(len(values)) if isinstance(values[0], str) else np.array(values, float)


def _is_logarithmic(places: np.ndarray) -> bool:
    """Whether rising values come in even ratios, or crowd at the low end of a wide range."""
    if len(places) < 3 or places[0] <= 0:
        return False
    ratios = places[1:] / places[:-1]
    return bool(
        np.allclose(ratios, ratios[0], 1e-3) or (places[-1] > 8 * places[0] and np.median(places) < 0.3 * places[-1])
    )


def varies(sweep: Sweep, statistic: str, quantity: str) -> bool:
    """Whether any line changes along the sweep by more than its Monte Carlo error, and by enough to be seen."""
    for line in sweep.lines:
        data = line.data.sel(quantity=quantity)
        trusted = (records_in(data) >= FEWEST_SAMPLES if statistic == "detection_rate" else enough(data)).to_numpy()
        values, mcse = (data[name].to_numpy()[trusted] for name in (statistic, f"{statistic}_mcse"))
        if np.isfinite(values + mcse).sum() < 2:
            continue
        visible = FLAT * (np.nanmin(data["rmse"].to_numpy()[trusted]) if statistic in ("rmse", "bias") else 1)
        if (
            np.nanmax(values - NORMAL_95 * mcse) > np.nanmin(values + NORMAL_95 * mcse)
            and np.nanmax(values) - np.nanmin(values) > visible
        ):
            return True
    return False


def log_ticks(axis: Any) -> None:
    """Plain numbers on a logarithmic axis, and enough of them."""
    low, high = sorted(axis.get_view_interval())
    if high / low < 1.6:
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())
        return
    by_ratio = ((300, (1,)), (40, (1, 3)), (4, (1, 2, 5)))
    steps = next((own for least, own in by_ratio if high / low > least), (1, 1.5, 2, 3, 4, 6, 8))
    axis.set_major_locator(LogLocator(subs=steps, numticks=20))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _finish(figure: Figure, sweep: Sweep) -> Figure:
    values, bottom = sweep.values, figure.axes[-1]
    bottom.set_xlabel(style.plain(label(sweep.name)))
    places = np.sort(_positions(values))
    bottom.update_datalim(np.c_[places, places], updatey=False)
    bottom.autoscale_view(scaley=False)
    if isinstance(values[0], str):
        slanted: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(len(str(value)) + 2 for value in values) > 45 else {}
        )
        bottom.set_xticks(places, [style.plain(str(value)) for value in values], **slanted)
    elif all(isinstance(value, int) for value in values) and np.ptp(places) < MOST_MARKERS:
        bottom.locator_params(axis="x", integer=True)
    elif _is_logarithmic(places):
        bottom.set_xscale("log")
        log_ticks(bottom.xaxis)
    else:
        bottom.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    figure.suptitle(sweep.heading)
    figure.align_ylabels()
    style.legend(figure)
    return figure


def note_if_empty(axes: Any, values: Any) -> bool:
    """Say so on a panel that has nothing to draw."""
    empty = not np.isfinite(values).any()
    if empty:
        axes.text(0.5, 0.5, "too few estimates", transform=axes.transAxes, ha="center", va="center")
        axes.set_yticks([])
    return empty


def error_figure(view: View, sweep: Sweep, statistic: str, quantities: Sequence[str]) -> Figure:
    """`bias` or `rmse` against an axis, with its 95% Monte Carlo band, the bound and the paper's values."""
    figure, panels = style.panels(len(quantities), sharex=True)
    for axes, quantity in zip(panels, quantities, strict=True):
        name, unit = name_and_unit(quantity)
        axes.set_ylabel(f"{name}\n{'RMSE' if statistic == 'rmse' else 'bias'}, {unit}")
        lines = [line.data.where(enough(line.data)).sel(quantity=quantity) for line in sweep.lines]
        for series, line in zip(sweep.lines, lines, strict=True):
            series.draw(axes, line[statistic].to_numpy())
        if note_if_empty(axes, np.concatenate([line[statistic] for line in lines])):
            continue
        for index, (series, line) in enumerate(zip(sweep.lines, lines, strict=True)):
            x = line["_x"].to_numpy()
            y, band = line[statistic].to_numpy(), NORMAL_95 * line[f"{statistic}_mcse"].to_numpy()
            lower = np.maximum(y - band, y / 3) if statistic == "rmse" else y - band
            axes.fill_between(x, lower, y + band, color=series.look["color"], alpha=0.2, linewidth=0)
            if sweep.own_bounds or index == 0:
                colour = series.look["color"] if sweep.own_bounds else "black"
                bound = series.data["crlb"].sel(quantity=quantity)
                if statistic == "rmse" and (bound > 0).any():
                    axes.plot(x, bound.where(bound > 0), "--", color=colour, linewidth=0.8)
                    axes.plot([], [], "--", color="black", linewidth=0.8, label="bound")
                _mark_published(axes, view, line, quantity, statistic, x, colour)
        if statistic == "bias":
            axes.axhline(0, color="0.6", linewidth=0.5, zorder=0)
        elif np.nanmin(np.concatenate([line["rmse"] for line in lines])) > 0 and axes.dataLim.y1 > 3 * axes.dataLim.y0:
            axes.set_yscale("log")
            log_ticks(axes.yaxis)
    return _finish(figure, sweep)


def _mark_published(
    axes: Any, view: View, line: xr.Dataset, quantity: str, statistic: str, x: np.ndarray, colour: str
) -> None:
    if not is_papers_case(view):
        return
    keys = (
        np.broadcast_to(line.coords.get(name, view.plan.extremes(name)[0]), x.shape)
        for name in ("noise_ratio", "distance_km")
    )
    entries = [published().get((noise, distance, quantity)) for noise, distance in zip(*keys, strict=True)]
    if any(entries):
        y = [getattr(entry, statistic) if entry else math.nan for entry in entries]
        axes.plot(x, y, "x", color=colour, markersize=4)
        axes.plot([], [], "x", color="black", markersize=4, label=style.PUBLISHED)


def detection_figure(sweep: Sweep, rates: Sequence[Subject]) -> Figure:
    """Some of the `RATES` against an axis."""
    figure, panels = style.panels(len(rates), sharex=True)
    for axes, (statistic, quantity, text, _) in zip(panels, rates, strict=True):
        for line in sweep.lines:
            trusted = enough(line.data) if statistic == "coverage" else records_in(line.data) >= FEWEST_SAMPLES
            line.draw(axes, 100 * line.data[statistic].where(trusted).sel(quantity=quantity).to_numpy())
        axes.set(ylabel=text, ylim=(-5, 105))
        note_if_empty(axes, np.concatenate([drawn.get_ydata() for drawn in axes.lines]))
        if statistic == "coverage":
            axes.axhline(95, color="0.4", linewidth=0.6, linestyle=":", label="95%")
    return _finish(figure, sweep)


def _on_map(view: View, subject: Subject, across: str, up: str) -> xr.Dataset:
    orders = {name: np.argsort(_positions(view.plan.axes[name])) for name in (across, up)}
    data = view.along(across, up).sel(quantity=subject.quantity).isel(estimator=slice(MOST_ESTIMATORS))
    return data.isel(orders).transpose("estimator", up, across)


def map_values(view: View, subject: Subject, across: str, up: str) -> np.ndarray:
    """(estimator, up, across), with both axes rising. Rates are in per cent."""
    data = _on_map(view, subject, across, up)
    if subject.statistic == "rmse":
        return data["rmse"].where(enough(data)).to_numpy()
    return 100 * data[subject.statistic].where(records_in(data) >= FEWEST_SAMPLES).to_numpy()


def has_colours(values: np.ndarray, subject: Subject) -> bool:
    """Whether any estimator's map of these `map_values` has more than one."""
    known = [own[np.isfinite(own)] for own in values]
    return any(
        len(own) and np.ptp(own) > FLAT * (5 * own.max() if subject.statistic == "rmse" else 100) for own in known
    )


def _map_ticks(values: Sequence[Value]) -> tuple[Any, list[str]]:
    """Places among a map's cells, and their labels. A logarithmic range gets round numbers."""
    rising = np.sort(_positions(values))
    if (
        not isinstance(values[0], str)
        and _is_logarithmic(rising)
        and any(float(f"{value:.3g}") != value for value in rising)
    ):
        for steps in ((1, 1.5, 2, 3, 4, 6, 8), (1, 2, 5), (1,)):
            ticks = LogLocator(subs=steps, numticks=99).tick_values(rising[0], rising[-1])
            ticks = [tick for tick in ticks if 0.999 * rising[0] < tick < 1.001 * rising[-1]]
            if 1 < len(ticks) <= MOST_TICKS:
                return np.interp(np.log(ticks), np.log(rising), range(len(rising))), [f"{tick:g}" for tick in ticks]
    shown = range(0, len(rising), -(-len(rising) // MOST_TICKS))
    return shown, [
        style.plain(str(values[shown_index]))
        if isinstance(values[0], str)
        else value_text(float(f"{rising[shown_index]:.4g}"))
        for shown_index in shown
    ]


def map_figure(view: View, subject: Subject, across: str, up: str) -> Figure:
    """One of the `MAPS` over two axes, with a row for each estimator."""
    values, data = map_values(view, subject, across, up), _on_map(view, subject, across, up)
    outside = (data["n_outside"] > records_in(data)).to_numpy() & np.isnan(values)
    positive, is_rate = values[values > 0], subject.statistic != "rmse"
    wide = not is_rate and len(positive) and positive.max() > 10 * positive.min()
    norm = (
        LogNorm(positive.min(), positive.max())
        if wide
        else Normalize(0, 100 if is_rate else positive.max(initial=1e-9))
    )
    figure, panels = style.panels(len(values), height=1.15 if len(values) > 1 else 1.7, sharex=True)
    for axes, name, table, hatched in zip(panels, view.estimators, values, outside, strict=False):
        for row, column in np.argwhere(hatched):
            axes.fill_between([column - 0.5, column + 0.5], row - 0.5, row + 0.5, **style.OUTSIDE)
        image = axes.imshow(table, origin="lower", aspect="auto", norm=norm, cmap="viridis", interpolation="nearest")
        axes.set(title=style.plain(name), ylabel=style.plain(label(up)), facecolor="0.85")
        for ticks, axis in ((axes.xaxis, across), (axes.yaxis, up)):
            ticks.set_ticks(*_map_ticks(view.plan.axes[axis]))
    panels[-1].set_xlabel(style.plain(label(across)))
    text = subject.axis_label + (" (grey: too few)" if (np.isnan(values) & ~outside).any() else "")
    text += "\nHatched: outside the model" if outside.any() else ""
    bar = figure.colorbar(image, ax=panels, label=text, aspect=14 * len(values))
    if wide:
        log_ticks(bar.ax.yaxis)
    figure.suptitle(view.heading((across, up)))
    return figure

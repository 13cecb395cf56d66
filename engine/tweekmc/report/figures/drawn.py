"""Figures of one cell's errors against its drawn parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from tweekmc.report.driving import Ranking
from tweekmc.report.figures import style
from tweekmc.report.figures.sweeps import MOST_ESTIMATORS, log_ticks, note_if_empty
from tweekmc.report.view import FEWEST_DETECTED, FEWEST_SAMPLES, View, label, name_and_unit
from tweekmc.study.statistics.errors import NORMAL_95

MOST_BINS, MOST_MAP_BINS = 10, 7
PERCENTILES = (10, 50, 90)


def _is_logarithmic(view: View, parameter: str) -> bool:
    return view.plan.draws[parameter].distribution == "log_uniform"


def _groups(drawn: np.ndarray, bins: int) -> np.ndarray:
    """Each realisation's bin. The bins are equally full, or are the values of a short list."""
    distinct = np.unique(drawn)
    edges = distinct if len(distinct) <= MOST_BINS else np.quantile(drawn, np.arange(bins) / bins)
    return np.searchsorted(edges, drawn, "right") - 1


def _percentiles(sizes: np.ndarray, fewest: int = FEWEST_SAMPLES) -> np.ndarray:
    found = sizes[np.isfinite(sizes)]
    enough = len(found) >= max(fewest, FEWEST_DETECTED * len(sizes))
    return np.percentile(found, PERCENTILES) if enough else np.full(len(PERCENTILES), np.nan)


def _name_axis(view: View, axis: Any, parameter: str) -> None:
    axis.set_label_text(style.plain(label(parameter)))
    if choices := view.plan.parameter(parameter).choices:
        axis.set_ticks(range(len(choices)), list(map(style.plain, choices)))
    elif _is_logarithmic(view, parameter):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        log_ticks(axis)


def bands_figure(view: View, parameter: str, quantities: Sequence[str]) -> Figure:
    """The median size of the error, and the band between its `PERCENTILES`, in bins of a drawn parameter."""
    errors, drawn = view.errors(parameter)
    groups = _groups(drawn, int(np.clip(len(drawn) // (2 * FEWEST_SAMPLES), 1, MOST_BINS)))
    members = [groups == group for group in np.unique(groups)]
    x = [np.median(drawn[rows]) for rows in members]
    figure, panels = style.panels(len(quantities), sharex=True)
    for axes, quantity in zip(panels, quantities, strict=True):
        axes.set_ylabel("{}\n|error|, {}".format(*name_and_unit(quantity)))
        sizes = np.abs(errors)[..., view.quantities.index(quantity)]
        table = np.array([[_percentiles(own[rows]) for rows in members] for own in sizes])
        if note_if_empty(axes, table):
            continue
        for name, look, (lower, median, upper) in zip(view.estimators, view.looks, table.swapaxes(1, 2), strict=True):
            axes.plot(x, median, label=style.plain(name), **look)
            axes.fill_between(x, lower, upper, color=look["color"], alpha=0.2, linewidth=0)
        if np.nanmin(table) > 0:
            axes.set_yscale("log")
            log_ticks(axes.yaxis)
    _name_axis(view, panels[-1].xaxis, parameter)
    figure.suptitle(view.heading())
    figure.align_ylabels()
    style.legend(figure)
    return figure


def shares_figure(view: View, ranked: Ranking) -> Figure:
    """Each parameter's share with its 95% interval, the greatest at the top."""
    order = np.argsort(np.nan_to_num(ranked.share).max(axis=0))
    count = min(len(view.estimators), MOST_ESTIMATORS)
    figure, (axes,) = style.panels(1, height=0.3 + len(order) * (0.12 + 0.06 * count))
    for index in range(count):
        places = np.arange(len(order)) + 0.8 * ((count - 1) / 2 - index) / count
        bars = {"xerr": 100 * NORMAL_95 * ranked.mcse[index, order], "error_kw": {"linewidth": 0.6}}
        look = {"color": view.looks[index]["color"], "label": style.plain(view.estimators[index])}
        axes.barh(places, 100 * ranked.share[index, order], 0.8 / count, **bars, **look)
    axes.set_yticks(range(len(order)), [style.plain(name_and_unit(ranked.names[place])[0]) for place in order])
    axes.set(xlabel="Share of the variance of ln|error|, %", xlim=(0, None))
    figure.suptitle(view.heading())
    style.legend(figure)
    return figure


def _edges(drawn: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Halfway between neighbouring bins."""
    least, greatest = (
        np.array([pick(drawn[groups == group]) for group in np.unique(groups)], float) for pick in (np.min, np.max)
    )
    gaps = (least[1:] - greatest[:-1]) / 2 if len(least) > 1 else np.array([0.5])
    return np.r_[least[0] - gaps[0], (least[1:] + greatest[:-1]) / 2, greatest[-1] + gaps[-1]]


def map_figure(view: View, ranked: Ranking, across: str, up: str) -> Figure:
    """The median size of the error over two drawn parameters, with a panel and a scale for each estimator."""
    errors, *drawn = view.errors(across, up)
    sizes = np.abs(errors)[:MOST_ESTIMATORS, :, view.quantities.index(ranked.quantity)]
    bins = int(np.clip((len(drawn[0]) / FEWEST_SAMPLES) ** 0.5, 2, MOST_MAP_BINS))
    column, row = (_groups(values, bins) for values in drawn)
    figure, panels = style.panels(len(sizes), height=1.5, sharex=True)
    for axes, name, own in zip(panels, view.estimators, sizes, strict=False):
        cells = [[own[(row == y) & (column == x)] for x in np.unique(column)] for y in np.unique(row)]
        medians = np.array([[_percentiles(cell, FEWEST_SAMPLES // 2)[1] for cell in line] for line in cells])
        axes.set(title=style.plain(name), facecolor="0.85")
        if not note_if_empty(axes, np.where(medians > 0, medians, np.nan)):
            mesh = axes.pcolormesh(_edges(drawn[0], column), _edges(drawn[1], row), medians, norm=LogNorm())
            bar = figure.colorbar(mesh, ax=axes, label=f"Median |error|, {name_and_unit(ranked.quantity)[1]}")
            log_ticks(bar.ax.yaxis)
        _name_axis(view, axes.yaxis, up)
    _name_axis(view, panels[-1].xaxis, across)
    figure.suptitle(view.heading())
    return figure

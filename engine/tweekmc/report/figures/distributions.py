"""Figures of one cell's realisations."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tweekmc.estimators.result import QUANTITIES
from tweekmc.report.figures import style
from tweekmc.report.figures.sweeps import MOST_ESTIMATORS, note_if_empty
from tweekmc.report.view import FEWEST_DETECTED, FEWEST_SAMPLES, MAIN_QUANTITIES, View, label, name_and_unit

MOST_BINS, DRAWN_BINS = 40, 10


def _histogram(axes: Any, quantity: str, values: np.ndarray, truth: np.ndarray, colour: str) -> None:
    """The estimates with the truth marked, or the errors where the truth is drawn. Nothing falls off the ends.

    The bins have the width of Freedman and Diaconis's rule, so that a small sample gets few and wide ones.
    """
    varies = bool(np.ptp(truth) > 0)
    values, centre = (values - truth, 0.0) if varies else (values.astype(float), truth[0])
    axes.set_xlabel(label(quantity, "error" * varies))
    found = values[np.isfinite(values)]
    if note_if_empty(axes, found[: len(found) * (len(found) >= max(FEWEST_SAMPLES, FEWEST_DETECTED * len(values)))]):
        axes.set_xticks([])
        return
    lower, median, upper = np.quantile(found, [0.25, 0.5, 0.75])
    spread = upper - lower or np.ptp(found) or 1e-3
    low, high = np.clip([found.min(), found.max()], lower - 3 * spread, upper + 3 * spread)
    count = int(np.clip((high - low) * len(found) ** (1 / 3) / (2 * spread), 4, min(MOST_BINS, len(found) ** 0.5 + 1)))
    edges = np.linspace(low, high, count + 1) if high > low else median + spread * np.array([-1, 1])
    axes.stairs(np.histogram(found.clip(edges[0], edges[-1]), edges)[0], edges, color=colour, fill=True)
    if np.isfinite(centre):
        axes.axvline(centre, color="black", linestyle="--", linewidth=0.8, label="truth")
    axes.margins(x=0.1)
    axes.xaxis.set_major_locator(MaxNLocator(3 - (axes.figure.get_figwidth() < 1.5 * axes.get_gridspec().ncols)))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def histograms(view: View, quantities: Sequence[str]) -> Figure:
    """One estimator's `quantities`, or the first four for each of several. Each has its own axes."""
    estimates, truths = view.samples("estimate", "truth")
    count = min(len(estimates), MOST_ESTIMATORS)
    shown = [(quantity, at) for quantity in quantities[: None if count == 1 else 4] for at in range(count)]
    columns = max(count, 2)
    figure, panels = style.panels(len(shown) // columns, columns, 1.3, style.COLUMN_INCHES * (1 + (columns > 2)))
    for axes, (quantity, at) in zip(panels, shown, strict=True):
        place = QUANTITIES.index(quantity)
        _histogram(axes, quantity, estimates[at, :, place], truths[:, place], view.looks[at]["color"])
        if columns > 4:
            axes.set_xlabel(textwrap.fill(axes.get_xlabel(), 14))
    for axes, name in zip(panels, view.estimators[: count * (count > 1)], strict=False):
        axes.set_title(style.plain(textwrap.fill(name, 16)) + "\n")
    for axes in panels[::columns]:
        axes.set_ylabel("Realisations")
    figure.suptitle(view.heading(lead=view.estimators[0] * (count == 1)))
    figure.align_ylabels()
    style.legend(figure)
    return figure


def drawn_figure(view: View, parameter: str) -> Figure:
    """The mean error, and the band of one SD about it, in bins of a drawn parameter."""
    estimates, truths, drawn = view.samples("estimate", "truth", parameter)
    distinct = np.unique(drawn)
    bins = int(np.clip(len(drawn) // (1.5 * FEWEST_SAMPLES), 1, DRAWN_BINS))
    edges = distinct if len(distinct) <= DRAWN_BINS else np.quantile(drawn, np.arange(bins) / bins)
    groups = np.searchsorted(edges, drawn, "right") - 1
    members = [groups == group for group in np.unique(groups)]
    x = [drawn[rows].mean() for rows in members]
    figure, panels = style.panels(len(MAIN_QUANTITIES), sharex=True)
    for at, (axes, quantity) in enumerate(zip(panels, MAIN_QUANTITIES, strict=True)):
        axes.set_ylabel("{}\nerror, {}".format(*name_and_unit(quantity)))
        errors = np.ma.masked_invalid(estimates[..., at] - truths[:, at])
        for rows in members:
            few = errors[:, rows].count(axis=1) < max(FEWEST_SAMPLES, FEWEST_DETECTED * rows.sum())
            errors[np.ix_(few, rows)] = np.ma.masked
        if note_if_empty(axes, errors.filled(np.nan)):
            continue
        mean, sd = (
            np.ma.stack([method(errors[:, rows], axis=1) for rows in members], 1).filled(np.nan)
            for method in (np.ma.mean, np.ma.std)
        )
        for index, name in enumerate(view.estimators):
            axes.plot(x, mean[index], label=style.plain(name), **view.looks[index])
            axes.fill_between(
                x,
                (mean - sd)[index],
                (mean + sd)[index],
                color=view.looks[index]["color"],
                alpha=0.2,
                linewidth=0,
            )
        axes.axhline(0, color="0.6", linewidth=0.5, zorder=0)
    panels[-1].set_xlabel(style.plain(label(parameter)))
    if choices := view.plan.parameter(parameter).choices:
        panels[-1].set_xticks(range(len(choices)), list(map(style.plain, choices)))
    figure.suptitle(view.heading())
    figure.align_ylabels()
    style.legend(figure)
    return figure

"""Figures of one cell's realisations."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from tweekmc.quantities import BEARING
from tweekmc.report.figures import style
from tweekmc.report.figures.sweeps import MOST_ESTIMATORS, log_ticks, note_if_empty
from tweekmc.report.forms.table import justified
from tweekmc.report.view import FEWEST_DETECTED, FEWEST_SAMPLES, View, label, name_and_unit

MOST_BINS = 40


def draw_histogram(
    axes: Any, quantity: str, values: np.ndarray, truth: float | None, colour: str, fewest: int = FEWEST_SAMPLES
) -> None:
    """Estimates with their `truth` marked, or without one, errors. Nothing falls off the ends.

    The bins have the width of Freedman and Diaconis's rule, so that a small sample gets few and wide ones.
    """
    axes.set_xlabel(label(quantity, ("error" if truth is None else "")))
    found, centre = values[np.isfinite(values)], truth or 0.0
    if note_if_empty(axes, found[: len(found) * (len(found) >= max(fewest, FEWEST_DETECTED * len(values)))]):
        axes.set_xticks([])
        return
    lower, median, upper = np.quantile(found, [0.25, 0.5, 0.75])
    spread = upper - lower or np.ptp(found) or 1e-3
    low, high = np.clip([found.min(), found.max()], lower - 3 * spread, upper + 3 * spread)
    count = int(np.clip((high - low) * len(found) ** (1 / 3) / (2 * spread), 4, min(MOST_BINS, len(found) ** 0.5 + 1)))
    edges = np.linspace(low, high, count + 1) if high > low else median + spread * np.array([-1, 1])
    axes.stairs(np.histogram(found.clip(edges[0], edges[-1]), edges)[0], edges, color=colour, fill=True)
    if np.isfinite(centre):
        axes.axvline(centre, ymax=0.7, color="black", linestyle="--", linewidth=0.8, label="truth")
    sd = found.std(ddof=1)
    bias, spread_text = (justified(value, sd / len(found) ** 0.5) for value in (found.mean() - centre, sd))
    words = f"n = {len(found):,}\nbias {bias}\nSD {spread_text}"
    axes.text(0.04, 1, words, transform=axes.transAxes, va="top", fontsize=6, linespacing=1)
    axes.set_ylim(0, 1.45 * axes.dataLim.y1)
    axes.margins(x=0.1)
    axes.xaxis.set_major_locator(MaxNLocator(3 - (axes.figure.get_figwidth() < 1.5 * axes.get_gridspec().ncols)))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def histograms(view: View, quantities: Sequence[str]) -> Figure:
    """One estimator's `quantities`, or the main ones for each of several. Each has its own axes."""
    errors, estimates, truths = view.errors("estimate", "truth")
    count = min(len(estimates), MOST_ESTIMATORS)
    shown = [
        (quantity, index) for quantity in quantities[: None if count == 1 else len(view.main)] for index in range(count)
    ]
    columns = max(count, 2)
    figure, panels = style.panels(-(-len(shown) // columns), columns, 1.45, style.COLUMN_INCHES * (1 + (columns > 2)))
    for axes, (quantity, index) in zip(panels, shown, strict=False):
        place = view.quantities.index(quantity)
        varies = bool(np.ptp(truths[:, place]) > 0) or quantity == BEARING
        values, truth = (errors, None) if varies else (estimates, truths[0, place])
        draw_histogram(axes, quantity, values[index, :, place].astype(float), truth, view.looks[index]["color"])
        if columns > 4:
            axes.set_xlabel(textwrap.fill(axes.get_xlabel(), 14))
    for axes, name in zip(panels, view.estimators[: count * (count > 1)], strict=False):
        axes.set_title(style.plain(textwrap.fill(name, 16)) + "\n")
    for axes in panels[::columns]:
        axes.set_ylabel("Realisations")
    for axes in panels[len(shown) :]:
        axes.remove()
    return _finished(view, figure, view.estimators[0] * (count == 1))


def tails(view: View, quantities: Sequence[str]) -> Figure:
    """The part of each estimator's errors that exceed a size."""
    (table,) = view.errors()
    figure, panels = style.panels(len(quantities), height=1.45)
    for axes, quantity in zip(panels, quantities, strict=True):
        axes.set(xlabel=label(quantity, "|error|"), ylabel="Larger errors, %")
        for name, look, errors in zip(
            view.estimators, view.looks, table[..., view.quantities.index(quantity)], strict=True
        ):
            sizes = np.sort(np.abs(errors[np.isfinite(errors)]))[::-1]
            if len(sizes) >= FEWEST_SAMPLES and sizes[0] > 0:
                rank = np.unique(np.geomspace(1, 0.97 * np.count_nonzero(sizes), 300).round().astype(int).clip(1))
                axes.plot(sizes[rank - 1], 100 * rank / len(sizes), label=style.plain(name), **look | {"marker": ""})
        if not note_if_empty(axes, np.ones(len(axes.lines))):
            axes.set(xscale="log", yscale="log")
            for part in (50, 10):
                axes.axhline(part, color="0.7", linewidth=0.5, zorder=0)
            log_ticks(axes.xaxis)
            log_ticks(axes.yaxis)
    return _finished(view, figure)


def intervals(view: View, quantities: Sequence[str]) -> Figure:
    """How often each estimator's interval holds the truth, against how often it should."""
    errors, uncertainties = view.errors("uncertainty")
    stated = np.arange(0, 1, 0.01)
    figure, panels = style.panels(len(quantities), height=1.45, sharex=True)
    for axes, quantity in zip(panels, quantities, strict=True):
        with np.errstate(all="ignore"):
            in_sds = np.abs(errors / uncertainties)[..., view.quantities.index(quantity)]
        for name, look, own in zip(view.estimators, view.looks, in_sds, strict=True):
            if len(known := np.sort(own[~np.isnan(own)])) >= FEWEST_SAMPLES:
                held = np.searchsorted(known, ndtri((1 + stated) / 2), "right") / len(known)
                axes.plot(100 * stated, 100 * held, label=style.plain(name), **look | {"marker": ""})
        axes.set(ylabel=f"{name_and_unit(quantity)[0]}\nheld, %", xlim=(0, 100), ylim=(-3, 103))
        if not note_if_empty(axes, np.ones(len(axes.lines))):
            axes.plot([0, 100], [0, 100], ":", color="0.3", linewidth=0.7, label="honest")
    panels[-1].set_xlabel("Confidence that is stated, %")
    return _finished(view, figure)


def _finished(view: View, figure: Figure, lead: str = "") -> Figure:
    figure.suptitle(view.heading(lead=lead))
    figure.align_ylabels()
    style.legend(figure)
    return figure

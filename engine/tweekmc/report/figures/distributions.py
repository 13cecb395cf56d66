"""Figures of one cell's realisations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tweekmc.estimators.result import QUANTITIES
from tweekmc.report.figures import style
from tweekmc.report.figures.sweeps import note_if_empty
from tweekmc.report.view import MAIN_QUANTITIES, View, label, name_and_unit

BINS = 40
DRAWN_BINS = 10


def histograms(view: View, quantities: Sequence[str]) -> Figure:
    """The estimates with the truth marked, or the errors where the truth is drawn. Nothing falls off the ends."""
    estimates, truths = view.samples("estimate", "truth")
    figure, panels = style.panels(-(-len(quantities) // 2), 2, height=1.3)
    for axes, quantity in zip(panels, quantities, strict=False):
        values, truth = estimates[..., QUANTITIES.index(quantity)], truths[:, QUANTITIES.index(quantity)]
        varies = np.ptp(truth) > 0
        values, centre = (values - truth, 0.0) if varies else (values.astype(float), truth[0])
        axes.set_xlabel(label(quantity, "error" * bool(varies)))
        if note_if_empty(axes, values):
            axes.set_xticks([])
            continue
        limits = np.array([np.nanquantile(row, [0.005, 0.995]) for row in values if np.isfinite(row).any()])
        low, high = min(limits.min(), centre), max(limits.max(), centre)
        margin = 0.15 * (high - low) or 1e-3
        edges = np.linspace(low - margin, high + margin, BINS + 1)
        for index, (name, row) in enumerate(zip(view.estimators, values, strict=True)):
            counts = np.histogram(np.clip(row[np.isfinite(row)], edges[0], edges[-1]), edges)[0]
            axes.stairs(
                counts,
                edges,
                label=style.plain(name),
                color=style.line(index)["color"],
                fill=len(values) == 1,
            )
        axes.axvline(centre, color="black", linestyle="--", linewidth=0.8, label="truth")
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    for axes in panels[::2]:
        axes.set_ylabel("Realisations")
    figure.suptitle(view.heading())
    figure.align_ylabels()
    style.legend(figure)
    return figure


def drawn_figure(view: View, parameter: str) -> Figure:
    """The mean error, and the band of one SD about it, in bins of a drawn parameter."""
    estimates, truths, drawn = view.samples("estimate", "truth", parameter)
    distinct = np.unique(drawn)
    edges = distinct if len(distinct) <= DRAWN_BINS else np.quantile(drawn, np.arange(DRAWN_BINS) / DRAWN_BINS)
    groups = np.searchsorted(edges, drawn, "right") - 1
    members = [groups == group for group in np.unique(groups)]
    x = [drawn[rows].mean() for rows in members]
    figure, panels = style.panels(len(MAIN_QUANTITIES), sharex=True)
    for at, (axes, quantity) in enumerate(zip(panels, MAIN_QUANTITIES, strict=True)):
        axes.set_ylabel("{}\nerror, {}".format(*name_and_unit(quantity)))
        errors = np.ma.masked_invalid(estimates[..., at] - truths[:, at])
        if note_if_empty(axes, errors.filled(np.nan)):
            continue
        mean, sd = (
            np.ma.stack([method(errors[:, rows], axis=1) for rows in members], 1).filled(np.nan)
            for method in (np.ma.mean, np.ma.std)
        )
        for index, name in enumerate(view.estimators):
            axes.plot(x, mean[index], label=style.plain(name), **style.line(index))
            axes.fill_between(
                x,
                (mean - sd)[index],
                (mean + sd)[index],
                color=style.line(index)["color"],
                alpha=0.2,
                linewidth=0,
            )
        axes.axhline(0, color="0.6", linewidth=0.5, zorder=0)
    panels[-1].set_xlabel(label(parameter))
    if choices := view.plan.parameter(parameter).choices:
        panels[-1].set_xticks(range(len(choices)), list(map(style.plain, choices)))
    figure.suptitle(view.heading())
    figure.align_ylabels()
    style.legend(figure)
    return figure

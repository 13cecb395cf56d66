"""The tables that any study has."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tweekmc.quantities import QUANTITIES
from tweekmc.report.forms.table import MISSING, Table, justified, percent
from tweekmc.report.view import View, label, value_text
from tweekmc.study.statistics.errors import DESCRIPTIONS, NORMAL_95, OUTSIDE_DESCRIPTIONS, PAIRED_DESCRIPTIONS
from tweekmc.study.statistics.storms import STORM_DESCRIPTIONS
from tweekmc.study.stopping import FEWEST_FOUND

MOST_ROWS = 400
"""Of a table for readers, for each quantity. The CSV has every row."""


def _keys(view: View) -> Iterator[tuple[Any, ...]]:
    return itertools.product(view.estimators, *view.plan.axes.values())


def _columns(view: View) -> dict[str, np.ndarray]:
    names = DESCRIPTIONS | OUTSIDE_DESCRIPTIONS | STORM_DESCRIPTIONS
    return {name: view.summary[name].to_numpy().reshape(-1, len(view.quantities)) for name in names}


def _rounded(values: Sequence[Any]) -> list[Any]:
    return [value if isinstance(value, int) else float(f"{value:.6g}") for value in values]


def full_rows(view: View) -> Iterator[Sequence[Any]]:
    """The whole summary for programs, with its header. `n_done` below `realisations` marks a partial cell."""
    optional = [*(STORM_DESCRIPTIONS if view.has_storms else ()), *(OUTSIDE_DESCRIPTIONS if view.has_outside else ())]
    yield ["estimator", *view.plan.axes, "quantity", *DESCRIPTIONS, "realisations", *optional]
    columns, needed = _columns(view), view.store.targets.count.tolist()
    for row, key in enumerate(_keys(view)):
        for place, quantity in enumerate(view.quantities):
            usual, further = ([columns[name].item(row, place) for name in names] for names in (DESCRIPTIONS, optional))
            yield [*key, quantity, *_rounded(usual), needed[row % len(needed)], *_rounded(further)]


def _pairs(view: View, paired: xr.Dataset, quantity: str) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...]]]:
    """Each estimator and cell, with its paired statistics."""
    columns = [paired[name].sel(quantity=quantity).to_numpy().ravel().tolist() for name in PAIRED_DESCRIPTIONS]
    keys = itertools.product(paired["estimator"].to_numpy(), *view.plan.axes.values())
    return zip(keys, zip(*columns, strict=True), strict=True)


def paired_rows(view: View, paired: xr.Dataset) -> Iterator[Sequence[Any]]:
    """A whole comparison for programs, with its header."""
    yield ["a", "b", *view.plan.axes, "quantity", *PAIRED_DESCRIPTIONS]
    for quantity in view.quantities:
        for (estimator, *cell), values in _pairs(view, paired, quantity):
            yield [estimator, paired.attrs["reference"], *cell, quantity, *_rounded(values)]


def paired_table(view: View, paired: xr.Dataset) -> Table:
    """Estimators beside a reference on the same records, with a verdict where the difference is clear."""
    reference, rows = paired.attrs["reference"], []
    for quantity in view.main:
        if not paired["n_paired"].sel(quantity=quantity).any() and quantity != QUANTITIES[0]:
            continue
        for (estimator, *cell), values in itertools.islice(_pairs(view, paired, quantity), MOST_ROWS):
            ratio, ratio_mcse, gap, gap_mcse, count = values
            clear = count >= FEWEST_FOUND and abs(ratio - 1) > NORMAL_95 * ratio_mcse
            figures = justified(ratio, ratio_mcse, show_error=True), justified(gap, gap_mcse, show_error=True)
            direction = "smaller" if ratio < 1 else "larger"
            verdict = direction if clear else MISSING
            rows.append([label(quantity), estimator, *map(value_text, cell), *figures, f"{count:,}", verdict])
    header = ["Quantity", "Estimator", *map(label, view.plan.axes), "RMSE ratio", "Bias difference", "Pairs", "RMSE is"]
    text = (
        f"Each estimator against {reference}, on the records where both give an estimate. An RMSE ratio below 1 means "
        "that it is the better one. Brackets give the Monte Carlo standard error in the last digits. The last column "
        f"is filled where the difference is significant at 5%, with at least {FEWEST_FOUND} pairs."
    )
    if paired["n_paired"][..., 0].size > MOST_ROWS:
        text += f" These are each quantity's first {MOST_ROWS} rows."
    return Table(view.caption(text), header, rows, 2 + len(view.plan.axes), grouped=True)


def capped_table(view: View) -> Table:
    """The cells that have not reached the study's precision, each with the estimator that is least well known."""
    columns, count = _columns(view), len(view.estimators)
    first = np.arange(len(columns["n_valid"])), (columns["n_valid"] > 0).argmax(axis=1)  # Usually the distance.
    with np.errstate(divide="ignore", invalid="ignore"):
        reached = np.nan_to_num(columns["rmse_mcse"][first] / columns["rmse"][first]).reshape(count, -1)
    found = columns["n_valid"][first].reshape(count, -1)
    ours = [[estimator.built_in] for estimator in view.plan.estimators]
    worst = np.where((found < FEWEST_FOUND) & ((found > 0) | ours), np.inf, reached).argmax(axis=0)
    rows = [
        [
            *map(value_text, cell),
            view.estimators[worst[index]],
            f"{found[worst[index], index]:,}",
            percent(reached[worst[index], index]) if found[worst[index], index] >= FEWEST_FOUND else MISSING,
        ]
        for index, cell in enumerate(itertools.product(*view.plan.axes.values()))
        if not view.store.targets.reached[index]
    ]
    text = (
        f"{len(rows):,} of {len(worst):,} cells have not reached the precision of "
        f"{percent(view.study.precision or 0)}% within the cap of {view.study.realisations:,} realisations."
    )
    header = [*map(label, view.plan.axes), "Least precise", "Estimates", "Precision, %"]
    return Table(view.caption(text), header, rows[:MOST_ROWS], len(view.plan.axes) + 1)


def _by_cell(
    view: View,
    quantities: Sequence[str],
    most_rows: int,
    text: str,
    headings: Sequence[str],
    cells: Callable[[dict[str, float]], list[str]],
) -> Table:
    """A row for every quantity, estimator and cell. `cells` gives its figures from its statistics."""
    columns, rows = _columns(view), []
    for quantity in quantities:
        at = view.quantities.index(quantity)
        if not columns["n_valid"][:, at].any() and quantity != quantities[0]:
            continue
        for row, (estimator, *cell) in enumerate(itertools.islice(_keys(view), most_rows)):
            figures = cells({name: float(column[row, at]) for name, column in columns.items()})
            rows.append([label(quantity), estimator, *map(value_text, cell), *figures])
    header = ["Quantity", "Estimator", *map(label, view.plan.axes), *headings]
    labels = 2 + len(view.plan.axes)
    text += " Brackets give the Monte Carlo standard error in the last digits."
    if len(columns["bias"]) > most_rows:
        text += f" These are the first {most_rows} of {len(columns['bias']):,} rows; summary.csv has them all."
    if len(quantities) == 1:
        return Table(view.caption(f"{label(quantities[0])}. {text}"), header[1:], [row[1:] for row in rows], labels - 1)
    return Table(view.caption(text), header, rows, labels, grouped=True)


def _with_error(statistics: dict[str, float], name: str, factor: float = 1) -> str:
    return justified(factor * statistics[name], factor * statistics[f"{name}_mcse"], show_error=True)


def error_table(view: View, quantities: Sequence[str], most_rows: int = MOST_ROWS) -> Table:
    """Bias, SD and RMSE beside the bound, for every estimator and cell."""

    def cells(statistics: dict[str, float]) -> list[str]:
        bound = f"{float(format(statistics['crlb'], '.2g')):g}" if statistics["crlb"] > 0 else MISSING
        rates = [percent(statistics[name]) for name in ("detection_rate", "outlier_rate", "coverage")]
        outside = [f"{statistics['n_outside']:,.0f}"] if view.has_outside else []
        return [*(_with_error(statistics, name) for name in ("bias", "sd", "rmse")), bound, *rates, *outside]

    counts = " to ".join(f"{count:,}" for count in np.unique(np.sort(view.store.targets.count)[[0, -1]]))
    headings = ["Bias", "SD", "RMSE", "Bound", "Found, %", "Outliers, %", "Coverage, %"]
    headings += ["Outside the model"] if view.has_outside else []
    return _by_cell(view, quantities, most_rows, f"Errors over {counts} realisations a cell.", headings, cells)


def percentile_table(view: View, quantities: Sequence[str], most_rows: int = MOST_ROWS) -> Table:
    """How bad the errors get, and whether their uncertainties say so."""

    def cells(statistics: dict[str, float]) -> list[str]:
        kinds = itertools.product((("abs", 1), ("relative", 100)), ("median", "p90"))
        sizes = [_with_error(statistics, f"{name}_{kind}_error", factor) for (kind, factor), name in kinds]
        return [*sizes, _with_error(statistics, "uncertainty_ratio")]

    text = "The median and the 90th percentile of |error|, and the ratio of stated uncertainty to actual error."
    return _by_cell(
        view, quantities, most_rows, text, ["Median", "90th", "Median, %", "90th, %", "Stated / actual"], cells
    )


def storm_table(view: View, quantities: Sequence[str], most_rows: int = MOST_ROWS) -> Table:
    """The error that the strokes of a storm share, and that by which they differ."""

    def cells(statistics: dict[str, float]) -> list[str]:
        return [_with_error(statistics, name) for name in ("within_storm_sd", "storm_rmse")]

    text = "The SD of the errors about their storm's mean error, and the RMS of that mean."
    return _by_cell(view, quantities, most_rows, text, ["SD within a storm", "RMSE of a storm"], cells)


def realisation_table(replayed: xr.Dataset) -> Table:
    """One realisation's truth beside each estimator's answer."""
    estimates, spreads = (replayed[name].to_numpy().astype(float).T for name in ("estimate", "uncertainty"))
    rows = [
        [
            label(quantity),
            f"{truth:.6g}",
            *(justified(*pair, show_error=True) for pair in zip(values, sds, strict=True)),
        ]
        for quantity, truth, values, sds in zip(
            replayed["quantity"].to_numpy(), replayed["truth"].to_numpy(), estimates, spreads, strict=True
        )
    ]
    header = ["Quantity", "Truth", *replayed["estimator"].to_numpy()]
    return Table("", header, [*rows, ["Status", "", *replayed["status"].to_numpy()]], 1)

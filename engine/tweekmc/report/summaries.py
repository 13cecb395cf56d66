"""The tables that any study has."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tweekmc.estimators.result import QUANTITIES
from tweekmc.report.table import MISSING, Table, justified, percent
from tweekmc.report.view import View, label, value_text
from tweekmc.study.statistics import DESCRIPTIONS

MOST_ROWS = 400
"""Of a table for readers, for each quantity. The CSV has every row."""


def _keys(view: View) -> Iterator[tuple[Any, ...]]:
    return itertools.product(view.estimators, *view.plan.axes.values())


def _columns(view: View) -> dict[str, np.ndarray]:
    return {name: view.summary[name].to_numpy().reshape(-1, len(QUANTITIES)) for name in DESCRIPTIONS}


def full_rows(view: View) -> Iterator[Sequence[Any]]:
    """The whole summary for programs, with its header. `n_done` below `realisations` marks a partial cell."""
    yield ["estimator", *view.plan.axes, "quantity", *DESCRIPTIONS, "realisations"]
    columns = _columns(view).values()
    for row, key in enumerate(_keys(view)):
        for quantity, *values in zip(QUANTITIES, *(column[row].tolist() for column in columns), strict=True):
            yield [
                *key,
                quantity,
                *(value if isinstance(value, int) else float(f"{value:.6g}") for value in values),
                view.study.realisations,
            ]


def error_table(view: View, quantities: Sequence[str], most_rows: int = MOST_ROWS) -> Table:
    """Bias, SD and RMSE beside the bound, for every estimator and cell."""
    columns, rows = _columns(view), []
    for quantity in quantities:
        at = QUANTITIES.index(quantity)
        if not columns["n_valid"][:, at].any() and quantity != quantities[0]:
            continue
        for row, (estimator, *cell) in enumerate(itertools.islice(_keys(view), most_rows)):
            one = {name: float(column[row, at]) for name, column in columns.items()}
            errors = [justified(one[name], one[f"{name}_mcse"], show_error=True) for name in ("bias", "sd", "rmse")]
            bound = f"{float(format(one['crlb'], '.2g')):g}" if np.isfinite(one["crlb"]) else MISSING
            rates = [percent(one[name]) for name in ("detection_rate", "outlier_rate", "coverage")]
            rows.append([label(quantity), estimator, *map(value_text, cell), *errors, bound, *rates])
    header = [
        "Quantity",
        "Estimator",
        *map(label, view.plan.axes),
        "Bias",
        "SD",
        "RMSE",
        "Bound",
        "Found, %",
        "Outliers, %",
        "Coverage, %",
    ]
    text = (
        f"Errors over {view.study.realisations:,} realisations a cell. "
        "Brackets give the Monte Carlo standard error in the last digits."
    )
    if len(columns["bias"]) > most_rows:
        text += f" These are the first {most_rows} of {len(columns['bias']):,} rows; summary.csv has them all."
    if len(quantities) == 1:
        return Table(view.caption(f"{label(quantities[0])}. {text}"), header[1:], [row[1:] for row in rows], 1)
    return Table(view.caption(text), header, rows, 2)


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
            QUANTITIES, replayed["truth"].to_numpy(), estimates, spreads, strict=True
        )
    ]
    header = ["Quantity", "Truth", *replayed["estimator"].to_numpy()]
    return Table("", header, [*rows, ["Status", "", *replayed["status"].to_numpy()]], 1)

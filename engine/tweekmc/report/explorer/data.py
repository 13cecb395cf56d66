"""What the explorer is given: the summary, cut to a size that a browser takes, and its plotting library."""

import base64
import gzip
import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex
from plotly.offline import get_plotlyjs

from tweekmc.report.view import FEWEST_SAMPLES, View, enough, label, name_and_unit, noun, records_in, value_text

MOST_NUMBERS = 5_000_000
"""They take up to 27 MB of the page."""


class Statistic(NamedTuple):
    """`kind` is "error" in the quantity's unit, "part" for a part of the truth, or "rate" for one of the records."""

    name: str
    words: str
    kind: str = "error"


STATISTICS = (
    Statistic("rmse", "RMSE"),
    Statistic("bias", "Bias"),
    Statistic("sd", "SD"),
    Statistic("median_abs_error", "Median error"),
    Statistic("p90_abs_error", "90th percentile"),
    Statistic("median_relative_error", "Median error", "part"),
    Statistic("p90_relative_error", "90th percentile", "part"),
    Statistic("detection_rate", "Found", "rate"),
    Statistic("coverage", "Coverage", "rate"),
)
OF_STORMS = (Statistic("within_storm_sd", "SD within a storm"), Statistic("storm_rmse", "RMSE of a storm"))


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


@cache
def library() -> str:
    """Plotly's script, packed."""
    return _packed(get_plotlyjs().encode())


def _cut_to_size(view: View, axes: list[str], columns: int) -> tuple[xr.Dataset, list[str]]:
    """The summary that has at most `MOST_NUMBERS` in so many `columns`, and what it leaves out, in words."""
    measured = [name for name in view.quantities if view.summary["n_valid"].sel(quantity=name).any()]
    summary = view.summary.sel(quantity=measured or list(view.quantities[:1]))
    fitting = max(MOST_NUMBERS // (columns * summary["rmse"][..., 0].size), 1)
    left_out = [f"the {noun(name)}" for name in measured[fitting:]]
    summary = summary.isel(quantity=slice(fitting))
    while columns * summary["rmse"].size > MOST_NUMBERS:
        longest = max(axes, key=summary.sizes.__getitem__)
        summary = summary.isel({longest: slice(None, None, 2)})
    for name in axes:
        if lost := len(view.plan.axes[name]) - summary.sizes[name]:
            left_out.append(f"{lost:,} of the {len(view.plan.axes[name]):,} values of the {noun(name)}")
    return summary, left_out


def _table(summary: xr.Dataset, statistics: tuple[Statistic, ...]) -> dict[str, xr.DataArray]:
    """Parts and rates are in per cent. What rests on too few is NaN, as it is in the figures."""
    columns = {"estimates": summary["n_valid"], "records": records_in(summary), "outside": summary["n_outside"]}
    for name, _, kind in statistics:
        trusted = records_in(summary) >= FEWEST_SAMPLES if name == "detection_rate" else enough(summary)
        for column in (name, f"{name}_mcse"):
            columns[column] = summary[column].where(trusted) * (1 if kind == "error" else 100)
    return columns


def _axis(view: View, summary: xr.Dataset, name: str) -> dict[str, Any]:
    values, usual = summary[name].to_numpy().tolist(), view.plan.axes[name][view.place[name]]
    return {
        "label": label(name),
        "texts": list(map(value_text, values)),
        "numbers": None if isinstance(values[0], str) else values,
        "usual": values.index(usual) if usual in values else 0,
    }


def explorer_data(view: View) -> dict[str, Any] | None:
    """It is fit for JSON. A study of one cell has nothing to explore.

    `numbers` are packed floats of four bytes, over (quantity, column, estimator, axes…). Numeric axes rise.
    """
    axes = [name for name, values in view.plan.axes.items() if len(values) > 1]
    if not axes or not view.stored:
        return None
    statistics = STATISTICS + (OF_STORMS if view.has_storms else ())
    summary, left_out = _cut_to_size(view, axes, 3 + 2 * len(statistics))
    summary = summary.sortby([name for name in axes if not isinstance(view.plan.axes[name][0], str)])
    columns = _table(summary, statistics)
    numbers = np.stack([column.transpose("quantity", ...).to_numpy() for column in columns.values()], axis=1)
    with np.errstate(over="ignore"):
        numbers = numbers.astype("<f4")
    notice = f"A page holds {MOST_NUMBERS:,} numbers, so this leaves out {', '.join(left_out)}. summary.csv has all."
    return {
        "axes": [_axis(view, summary, name) for name in axes],
        "estimators": [
            {"label": name, "colour": to_hex(look["color"])}
            for name, look in zip(view.estimators, view.looks, strict=False)
        ],
        "quantities": [
            dict(zip(("label", "unit"), name_and_unit(name), strict=True)) for name in summary["quantity"].to_numpy()
        ],
        "statistics": [statistic._asdict() for statistic in statistics],
        "columns": list(columns),
        "numbers": _packed(np.where(np.isfinite(numbers), numbers, np.float32(math.nan)).tobytes()),
        "left_out": notice if left_out else "",
    }

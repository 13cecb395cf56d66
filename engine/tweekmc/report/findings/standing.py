"""How the estimators stand in each cell."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from tweekmc.parameters import Value
from tweekmc.quantities import ALL_QUANTITIES
from tweekmc.report.forms.table import MISSING
from tweekmc.report.view import FEWEST_SAMPLES, View, enough, records_in, setting

LEAST_FOUND, WIDEST_ERROR = 0.5, 0.1
"""An estimator fails in a cell where it answers less often than the first, or its RMSE is more than the second part of
the distance."""

PERCENTILES = ("median_abs_error", "p90_abs_error", "median_relative_error", "p90_relative_error")


class Standing(NamedTuple):
    """The estimators on the records of one model. Arrays are (estimator, cell), over the cells that can be judged."""

    model: str  # Empty unless the model is an axis.
    quantity: str
    cells: list[dict[str, str]]  # Each cell's settings in words, by axis.
    data: dict[str, np.ndarray]  # The summary, (estimator, cell, quantity).
    rmse: np.ndarray  # Of `quantity`. Infinite where it is found too seldom, and NaN where too few tell.
    fails: np.ndarray
    axes: dict[str, tuple[Value, ...]]
    judged: np.ndarray  # Over those axes.
    cell_count: int  # Of those that are not wholly outside the model.

    def too_few(self, estimator: int) -> int:
        """In how many cells its estimates are too few to tell whether it fails."""
        return self.cell_count - len(self.cells) + int(np.isnan(self.rmse[estimator]).sum())

    def typical(self, quantity: str, statistic: str = "trusted_rmse") -> np.ndarray:
        """Each estimator's median over the cells in which any does well enough.

        One in which it is found too seldom counts as worst, and one with too few to tell does not count.
        """
        rmse = self.data["trusted_rmse"][..., ALL_QUANTITIES.index(quantity)]
        usable = np.isfinite(rmse).any(axis=0)
        values = np.where(np.isfinite(rmse), self.data[statistic][..., ALL_QUANTITIES.index(quantity)], np.inf)
        counted = usable & ~np.isnan(rmse)
        return np.array(
            [np.median(row[own]) if own.any() else np.inf for row, own in zip(values, counted, strict=True)]
        )

    def order(self) -> list[int]:
        """The estimators, the best first."""
        return list(np.lexsort((self.fails.sum(axis=1), self.typical(self.quantity))).tolist())


def _standing(view: View, summary: xr.Dataset, model: str) -> Standing:
    axes = [name for name in view.plan.axes if name in summary.dims]
    trusted = summary["rmse"].where(enough(summary)).where(summary["detection_rate"] >= LEAST_FOUND, np.inf)
    all_outside = (summary["n_outside"] > 0) & (records_in(summary) == 0)
    summary = summary.assign(trusted_rmse=trusted, n_done=records_in(summary))
    names = ("trusted_rmse", "rmse_mcse", "n_valid", "n_done", "coverage", *PERCENTILES)
    data = {name: summary[name].to_numpy().reshape(len(view.estimators), -1, len(view.quantities)) for name in names}
    judged = data["n_done"][..., 0].min(axis=0) >= FEWEST_SAMPLES
    data = {name: values[:, judged] for name, values in data.items()}
    places = [place for place, kept in zip(np.ndindex(summary["rmse"].shape[1:-1]), judged, strict=True) if kept]
    values = [{name: view.plan.axes[name][index] for name, index in zip(axes, place, strict=True)} for place in places]
    at = int(np.isfinite(data["trusted_rmse"]).any(axis=(0, 1)).argmax())
    rmse, farthest = data["trusted_rmse"][..., at], view.plan.extremes("distance_km")[-1]
    widest = [WIDEST_ERROR * float(cell.get("distance_km", farthest)) if at == 0 else math.inf for cell in values]
    varied = [name for name in axes if len(view.plan.axes[name]) > 1]
    cells = [{name: setting(name, cell[name]) for name in varied} for cell in values]
    return Standing(
        model=model,
        quantity=view.quantities[at],
        cells=cells,
        data=data,
        rmse=rmse,
        fails=np.isinf(rmse) | (rmse > np.array(widest)),
        axes={name: view.plan.axes[name] for name in axes},
        judged=judged.reshape(summary["rmse"].shape[1:-1]),
        cell_count=int((~all_outside[0, ..., 0]).sum()),
    )


def standings_of(view: View) -> list[Standing]:
    """One for each model."""
    if len(models := view.plan.axes.get("model", ())) > 1:
        return [
            _standing(view, view.summary.isel(model=index), view.plan.model(str(model)).title)
            for index, model in enumerate(models)
        ]
    return [_standing(view, view.summary, "")]


def rounded(value: float) -> str:
    """To two digits."""
    if not math.isfinite(value):
        return MISSING
    return f"{float(f'{value:.2g}'):,.{max(1 - math.floor(math.log10(value or 1)), 0)}f}"


def listed(words: list[str], last: str) -> str:
    """Such as "a, b and c", if the `last` link is "and"."""
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]

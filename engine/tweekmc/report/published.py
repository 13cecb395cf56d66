"""Our errors beside the paper's Table 1."""

import csv
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from tweekmc import bundle
from tweekmc.parameters import PARAMETERS
from tweekmc.quantities import HEIGHTS, QUANTITIES
from tweekmc.report.forms.table import MISSING, Table, justified, percent
from tweekmc.report.view import View, label

TABLE_QUANTITIES = (QUANTITIES[0], *QUANTITIES[HEIGHTS])
LEAST_DETECTION = 0.5
"""A quantity that we find less often than this is not compared: its errors are those of the luckiest records."""


class Entry(NamedTuple):
    """One published pair, in kilometres."""

    bias: float
    sd: float
    misprint: bool

    @property
    def rmse(self) -> float:
        """NaN for the misprinted entry, which is left out of comparisons."""
        return math.nan if self.misprint else math.hypot(self.bias, self.sd)


class Table1Row(NamedTuple):
    """One row of `table1.csv`."""

    estimator: str
    noise_ratio: float
    distance_km: float
    quantity: str
    detection_rate: float
    bias: float
    bias_mcse: float
    sd: float
    sd_mcse: float
    rmse: float
    paper_bias: float
    paper_sd: float
    paper_rmse: float
    rmse_over_paper: float
    note: str


@cache
def published() -> dict[tuple[float, float, str], Entry]:
    """Table 1, by noise ratio, distance and quantity."""
    with (bundle.folder("studies") / "published_table1.csv").open(encoding="utf-8") as file:
        return {
            (float(row["noise_ratio"]), float(row["distance_km"]), row["quantity"]): Entry(
                float(row["bias"]), float(row["sd"]), bool(row["note"])
            )
            for row in csv.DictReader(file)
        }


def is_papers_case(view: View) -> bool:
    """Whether the study varies nothing but the distance and the noise from the paper's case."""
    others = PARAMETERS.keys() - {"distance_km", "noise_ratio"}
    changed = view.plan.draws or view.plan.simulator or view.plan.response or view.plan.search
    return not changed and all(view.plan.extremes(name) == (PARAMETERS[name].default,) * 2 for name in others)


def comparisons(view: View) -> Iterator[Table1Row]:
    """Every cell at one of the paper's noise ratios and distances, whether or not both sides have a figure."""
    if not is_papers_case(view):
        return
    noises, distances = {key[0] for key in published()}, {key[1] for key in published()}
    values = {name: view.plan.axes.get(name, view.plan.extremes(name)[:1]) for name in ("noise_ratio", "distance_km")}
    for estimator in view.estimators:
        for noise in sorted(noises.intersection(values["noise_ratio"])):
            for distance in sorted(distances.intersection(values["distance_km"])):
                wanted = {
                    name: value
                    for name, value in (("noise_ratio", noise), ("distance_km", distance))
                    if name in view.plan.axes
                }
                cell = view.along(*wanted).sel(estimator=estimator, **wanted)  # type: ignore[arg-type]
                for quantity in TABLE_QUANTITIES:
                    rate, *ours = (cell[name].sel(quantity=quantity).item() for name in Table1Row._fields[4:10])
                    theirs = published().get((noise, distance, quantity))
                    paper = theirs or Entry(math.nan, math.nan, False)
                    ratio = ours[-1] / paper.rmse if rate >= LEAST_DETECTION else math.nan
                    note = _note(theirs, rate, (noise, distance, QUANTITIES[0]) in published())
                    yield Table1Row(
                        estimator,
                        noise,
                        distance,
                        quantity,
                        rate,
                        *ours,
                        paper.bias,
                        paper.sd,
                        paper.rmse,
                        ratio,
                        note,
                    )  # type: ignore[call-arg]


def _note(theirs: Entry | None, rate: float, row_is_published: bool) -> str:
    if theirs is None and not row_is_published:
        return "no such row in the paper"
    if theirs is None:
        return "found here only" if rate >= LEAST_DETECTION else ""
    if theirs.misprint:
        return "paper's SD is a likely misprint"
    return "" if rate >= LEAST_DETECTION else "mostly missed here"


def comparison_table(view: View, rows: list[Table1Row]) -> Table:
    """Table 1, ours beside the published values."""
    header = [
        "Estimator",
        "Noise",
        "Distance, km",
        "Quantity",
        "Found, %",
        "Bias",
        "SD",
        "Paper's bias",
        "Paper's SD",
        "RMSE ratio",
        "Note",
    ]
    cells = [
        [
            row.estimator,
            f"{row.noise_ratio:g}",
            f"{row.distance_km:g}",
            label(row.quantity),
            percent(row.detection_rate),
            justified(row.bias, row.bias_mcse),
            justified(row.sd, row.sd_mcse),
            *(_printed(value, 0 if row.quantity == QUANTITIES[0] else 2) for value in (row.paper_bias, row.paper_sd)),
            _printed(row.rmse_over_paper, 2),
            row.note,
        ]
        for row in rows
        if row.detection_rate > 0 or math.isfinite(row.paper_sd)
    ]
    skip = int(len(view.estimators) == 1)
    text = (
        "Table 1 of Shvets et al. "
        "(2013), ours beside the published values. The ratio is our RMSE over the paper's, where we find the "
        "quantity in at least half the records."
    )
    return Table(view.caption(text), header[skip:], [row[skip:] for row in cells], 4 - skip, grouped=not skip)


def is_about_the_paper(view: View, rows: list[Table1Row]) -> bool:
    """Whether the study asks for the paper's figures, or has every row of its table."""
    ours = {(row.noise_ratio, row.distance_km, row.quantity) for row in rows}
    return bool(rows) and (view.study.paper_figures or ours >= published().keys())


def as_printed(view: View, rows: list[Table1Row], estimator: str) -> Table:
    """One estimator's errors as the paper prints its Table 1: distances down, and modes across."""
    names = ["Distance", *(f"Mode {mode}" for mode in range(1, len(TABLE_QUANTITIES)))]
    lines: dict[tuple[float, float], list[str]] = {}
    for row in (row for row in rows if row.estimator == estimator):
        line = lines.setdefault(
            (row.noise_ratio, row.distance_km), [f"Noise ratio {row.noise_ratio:g}", f"{row.distance_km:g}"]
        )
        fewest, large = (0, 3) if row.quantity == QUANTITIES[0] else (2, 0.03)
        decimals = fewest if row.sd >= large else fewest + 1
        line += [
            _printed(value, decimals) if row.detection_rate >= LEAST_DETECTION else "" for value in (row.bias, row.sd)
        ]
    text = (
        f"The bias and the SD in km of the distance, and of each mode's effective height, by {estimator}. The layout "
        "is that of Table 1 of Shvets et al. (2013). A blank is a mode found in under half the records."
    )
    header = ["Noise", "True, km", *(f"{name} {figure}" for name in names for figure in ("bias", "SD"))]
    return Table(view.caption(text), header, list(lines.values()), 2, True, [("", 1), *((name, 2) for name in names)])


def _printed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−") if math.isfinite(value) else MISSING


def ratio_table(view: View, rows: list[Table1Row]) -> Table:
    """How our RMSE compares with the paper's over all its rows."""
    cells = []
    for estimator in view.estimators:
        for quantity in TABLE_QUANTITIES:
            own = [row for row in rows if (row.estimator, row.quantity) == (estimator, quantity)]
            ratios = [row.rmse_over_paper for row in own if row.rmse_over_paper > 0]
            figures = (np.exp(np.log(ratios).mean()), max(ratios)) if ratios else (math.nan, math.nan)
            counts = (
                len(ratios),
                *(sum(row.note == note for row in own) for note in ("mostly missed here", "found here only")),
            )
            cells.append(
                [
                    estimator,
                    label(quantity).removesuffix(", km"),
                    *(_printed(figure, 2) for figure in figures),
                    *map(str, counts),
                ]
            )
    header = [
        "Estimator",
        "Quantity",
        "Geometric mean",
        "Worst row",
        "Rows compared",
        "Only in the paper",
        "Only here",
    ]
    caption = "The ratio of our RMS error to the paper's, over the rows of its Table 1."
    return Table(view.caption(caption), header, cells, 2)

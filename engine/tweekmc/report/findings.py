"""What a study found, in a few sentences and one table."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from tweekmc.answers.summary import outside_in_words
from tweekmc.estimators.choice import Estimator
from tweekmc.parameters import COMPONENTS, LOOPS, Role, Value, names_with
from tweekmc.quantities import ALL_QUANTITIES, BEARING, QUANTITIES
from tweekmc.report import driving
from tweekmc.report.forms.table import MISSING, Table, percent
from tweekmc.report.view import FEWEST_SAMPLES, View, enough, name_and_unit, noun, records_in, setting, value_text
from tweekmc.study import informing
from tweekmc.study.plan import Plan
from tweekmc.study.statistics import NORMAL_95

LEAST_FOUND, WIDEST_ERROR = 0.5, 0.1
"""An estimator fails in a cell where it answers less often than the first, or its RMSE is more than the second part of
the distance."""

PERCENTILES = ("median_abs_error", "p90_abs_error", "median_relative_error", "p90_relative_error")


class _Standing(NamedTuple):
    """The estimators on the records of one model. Arrays are (estimator, cell), over the cells that can be judged."""

    model: str  # Empty unless the model is an axis.
    quantity: str
    cells: list[dict[str, str]]  # Each cell's settings in words, by axis.
    data: dict[str, np.ndarray]  # The summary, (estimator, cell, quantity).
    rmse: np.ndarray  # Of `quantity`. Infinite where there are too few estimates.
    fails: np.ndarray

    def typical(self, quantity: str, statistic: str = "trusted_rmse") -> np.ndarray:
        """Each estimator's median over the cells in which any does well enough. A missing one counts as worst."""
        rmse = self.data["trusted_rmse"][..., ALL_QUANTITIES.index(quantity)]
        usable = np.isfinite(rmse).any(axis=0)
        values = np.where(np.isfinite(rmse), self.data[statistic][..., ALL_QUANTITIES.index(quantity)], np.inf)
        return np.median(values[:, usable], axis=1) if usable.any() else np.full(len(rmse), np.inf)

    def order(self) -> list[int]:
        """The estimators, the best first."""
        return list(np.lexsort((self.fails.sum(axis=1), self.typical(self.quantity))).tolist())


def _standing(view: View, summary: xr.Dataset, model: str) -> _Standing:
    axes = [name for name in view.plan.axes if name in summary.dims]
    summary = summary.assign(
        trusted_rmse=summary["rmse"].where(enough(summary) & (summary["detection_rate"] >= LEAST_FOUND)).fillna(np.inf)
    )
    summary["n_done"] = records_in(summary)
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
    return _Standing(model, view.quantities[at], cells, data, rmse, np.isinf(rmse) | (rmse > np.array(widest)))


def _standings(view: View) -> list[_Standing]:
    if len(models := view.plan.axes.get("model", ())) > 1:
        return [
            _standing(view, view.summary.isel(model=index), view.plan.model(str(model)).title)
            for index, model in enumerate(models)
        ]
    return [_standing(view, view.summary, "")]


def _rounded(value: float) -> str:
    """To two digits."""
    if not math.isfinite(value):
        return MISSING
    return f"{float(f'{value:.2g}'):,.{max(1 - math.floor(math.log10(value or 1)), 0)}f}"


def _listed(words: list[str], last: str) -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]


def _truth(view: View) -> str:
    first, *others = sorted(view.plan.models, key=lambda model: model.magnetised)
    if not others:
        return f"The truth was {first.described()}{first.remarks(view.plan)}"
    rest = _listed([model.described() for model in others], "or")
    return f"The truth was {first.described()} for some records, and {rest} for the others."


def _of_the_search(view: View) -> str:
    if view.plan.search:
        return "A record counts as found only if the search for events finds it too."
    return "The rates found leave out the search for events, which misses more in a recording. search = true adds it."


def _misinformed(view: View) -> Iterator[str]:
    """For each estimator that assumes a station, what it was told wherever that differs from the truth."""
    for estimator in (estimator for estimator in view.plan.estimators if estimator.magnetised):
        options = estimator.options
        held = [setting(name, options[name]) for name in names_with(Role.SET_BY_STATION) if name in options]
        if held and view.plan.station and "station" not in options:
            given = _listed(held, "and")
            yield f"The estimator {estimator.label} was told {given}, where the truth changed along each path."
        parts = []
        for name, pairs in _wrong_assumptions(view, estimator).items():
            assumed, true = zip(*pairs, strict=True)
            parts.append(f"{noun(name)} {_span(name, assumed)} where the truth was {_span(name, true)}")
        if parts:
            yield f"The estimator {estimator.label} was told {_listed(parts, 'and')}."


def _wrong_assumptions(view: View, estimator: Estimator) -> dict[str, list[tuple[Value, Value]]]:
    """For each parameter, the pairs of an assumed and a true value that differ."""
    assert estimator.entry
    plan, names = view.plan, names_with(Role.KNOWN_TO_STATION | Role.ASSUMED)
    was_told = int(view.store.versions.estimators[estimator.label]) >= estimator.entry.told_from_version
    wrong: dict[str, list[tuple[Value, Value]]] = {}
    for values in informing.combinations(plan, names):
        settings = (informing.informed(estimator, plan, values) if was_told else estimator).settings
        for name in names:
            assumed, true = getattr(settings, name), values[name]
            if assumed is None or not _has_one_truth(plan, name, values) or (true, assumed) == (LOOPS, COMPONENTS[0]):
                continue
            from_a_range = name in plan.draws and plan.draws[name].distribution != "choice"
            if assumed != true or from_a_range:
                wrong.setdefault(name, []).append((assumed, true))
    return wrong


def _has_one_truth(plan: Plan, name: str, values: dict[str, Value]) -> bool:
    """Whether a parameter describes the records with these `values`. A simulator has a field only if one was given."""
    if plan.station and name in names_with(Role.SET_BY_STATION):
        return False
    if plan.simulator and name in names_with(Role.MAGNETISED):
        return bool(plan.given(name))
    return name not in plan.model(str(values["model"])).ignored(loops=False)


def _span(name: str, values: tuple[Value, ...]) -> str:
    """Such as "45 to 70°"."""
    least, greatest = min(values), max(values)
    start = "" if least == greatest else f"{value_text(least)} {'or' if isinstance(least, str) else 'to'} "
    return start + setting(name, greatest).removeprefix(f"{noun(name)} ")


def _where_it_fails(standing: _Standing, best: int) -> str:
    fails, cells = standing.fails[best], standing.cells
    if not fails.any():
        worst, unit = int(standing.rmse[best].argmax()), name_and_unit(standing.quantity)[1]
        place = ", ".join(cells[worst].values())
        largest = f" Its largest RMSE is {_rounded(standing.rmse[best, worst])} {unit}, at {place}."
        return f"It fails in none of the {len(cells):,} cells.{largest}" if len(cells) > 1 else ""
    if fails.all():
        return "It nevertheless fails in every cell."
    spared = {words for cell, failed in zip(cells, fails, strict=True) if not failed for words in cell.values()}
    fatal = list(dict.fromkeys(words for cell in cells for words in cell.values() if words not in spared))[:4]
    others = [index for index in np.flatnonzero(fails) if not set(cells[index].values()) & set(fatal)]
    places = [f"all those with {_listed(fatal, 'or')}"] if fatal else []
    if others:
        example = ", ".join(cells[max(others, key=lambda at: standing.rmse[best, at])].values())
        several = "others such as that" if fatal else "for example that"
        places.append(f"{'that' if len(others) == 1 else several} with {example}")
    return f"It fails in {fails.sum():,} of the {len(cells):,} cells: {', and '.join(places)}."


def _of_the_bearing(view: View, standing: _Standing) -> Iterator[str]:
    median, p90 = (standing.typical(BEARING, statistic) for statistic in PERCENTILES[:2])
    if math.isfinite(median[best := int(median.argmin())]):
        yield (
            f"With two loops, half of the bearings by {view.estimators[best]} are within {_rounded(median[best])}°, "
            f"and nine in ten within {_rounded(p90[best])}°."
        )


def _sentences(view: View, standing: _Standing) -> Iterator[str]:
    opening = f"In {standing.model}, " if standing.model else ""
    if not standing.cells:
        yield f"{opening}{'no' if opening else 'No'} cell has the {FEWEST_SAMPLES} realisations that a finding needs."
        return
    typical = standing.typical(standing.quantity)
    name = noun(standing.quantity)
    unit = name_and_unit(standing.quantity)[1]
    best, *others = standing.order()
    if math.isinf(typical[best]):
        yield f"{opening}{'no' if opening else 'No'} estimator answers often enough to be judged."
        return
    usually = "typically " if len(standing.cells) > 1 else ""
    error = f"Its RMSE is {usually}{_rounded(typical[best])} {unit}"
    if standing.quantity == QUANTITIES[0] and math.isfinite(h_prime := standing.typical("h_prime_km")[best]):
        error += f" in distance and {_rounded(h_prime)} km in h′"
    median, p90, median_part, p90_part = (standing.typical(standing.quantity, statistic) for statistic in PERCENTILES)
    half = "Typically half" if usually else "Half"
    parts = " and ".join(f"{_rounded(100 * part[best])}%" for part in (median_part, p90_part))
    sizes = (
        f"{half} of its errors are under {_rounded(median[best])} {unit}, and nine in ten under "
        f"{_rounded(p90[best])} {unit}. As parts of the truth, that is {parts}"
    )
    # For normal errors the RMSE is 0.61 of the 90th percentile.
    ruled = typical[best] > 1.01 * p90[best]
    error = (
        f"{sizes}. Outliers rule its RMSE, which is {error.removeprefix('Its RMSE is ')}"
        if ruled
        else f"{error}. {sizes}"
    )
    role = f"the best estimator of the {name} is" if others else f"the {name} was estimated by"
    yield f"{opening}{role if opening else 'T' + role[1:]} {view.estimators[best]}. {error}."
    yield _where_it_fails(standing, best)
    if typical[rival := int(median.argmin())] > 1.01 * p90[rival] and p90[rival] < p90[best] and rival != best:
        yield (
            f"Outliers rule the RMSE of {view.estimators[rival]}, but most of its errors are smaller: half are under "
            f"{_rounded(median[rival])} {unit}, and nine in ten under {_rounded(p90[rival])} {unit}."
        )
    if BEARING in view.quantities and standing.quantity != BEARING:
        yield from _of_the_bearing(view, standing)
    if others and math.isfinite(typical[others[0]]):
        relative_mcse = standing.data["rmse_mcse"][best, :, ALL_QUANTITIES.index(standing.quantity)] / (
            standing.rmse[best] + 1e-30
        )
        close = typical[others[0]] <= typical[best] * (
            1 + NORMAL_95 * np.median(relative_mcse[np.isfinite(standing.rmse[best])])
        )
        remark = ", which is as good within the Monte Carlo error" if close else ""
        yield f"The next best is {view.estimators[others[0]]}, with {_rounded(typical[others[0]])} {unit}{remark}."


def findings(view: View) -> tuple[list[str], Table]:
    """A paragraph on the truth and one for each model, and the table that they rest on."""
    standings, rows = _standings(view), []
    shown = list(dict.fromkeys([standings[0].quantity, "h_prime_km", "mode1_height_km"]))
    for standing in standings:
        at = ALL_QUANTITIES.index(shown[0])
        typical = [standing.typical(quantity) for quantity in shown]
        typical[:0] = [standing.typical(shown[0], statistic) for statistic in PERCENTILES[:2]]
        found, done = (standing.data[name][..., at] for name in ("n_valid", "n_done"))
        coverage = standing.data["coverage"][..., at]
        counted = np.where(np.isfinite(coverage), found, 0).sum(axis=1)
        covered = np.nansum(coverage * found, axis=1) / np.where(counted < FEWEST_SAMPLES, np.nan, counted)
        for row, name in enumerate(view.estimators if standing.cells else ()):
            rates = percent(found[row].sum() / done[row].sum()), percent(covered[row])
            failed = f"{standing.fails[row].sum():,} / {len(standing.cells):,}"
            rows.append([f"In {standing.model}", name, *(_rounded(figure[row]) for figure in typical), *rates, failed])
    errors = ["{} RMSE, {}".format(*name_and_unit(quantity)) for quantity in shown]
    errors[:0] = [f"{name} error, {name_and_unit(shown[0])[1]}" for name in ("Median", "90th percentile")]
    header = ["Truth", "Estimator", *errors, "Found, %", "Coverage, %", "Cells failed"]
    caption = (
        f"Each error is the median over the cells. The percentiles, found and coverage are for the {noun(shown[0])}. "
        "Coverage is how often the 95% interval holds the truth. An estimator fails in a cell where it finds under "
        f"{LEAST_FOUND:.0%}, or where its RMSE is over {WIDEST_ERROR:.0%} of the distance."
    )
    skip = int(len(standings) == 1)
    table = Table(view.caption(caption), header[skip:], [row[skip:] for row in rows], 2 - skip, grouped=not skip)
    paragraphs = [" ".join([_truth(view), *_misinformed(view), _of_the_search(view)])]
    paragraphs += filter(None, [outside_in_words(view.store, view.summary)])
    paragraphs += [" ".join(filter(None, _sentences(view, standing))) for standing in standings]
    if ranked := driving.ranking(view):
        paragraphs.append(driving.in_words(view, ranked, standings[view.place.get("model", 0)].order()[0]))
    return paragraphs, table

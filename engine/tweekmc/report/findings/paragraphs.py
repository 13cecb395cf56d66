"""Which estimator is best, and the findings as a whole."""

import math
from collections.abc import Iterator

import numpy as np

from tweekmc.answers.summary import outside_in_words
from tweekmc.quantities import ALL_QUANTITIES, BEARING, QUANTITIES
from tweekmc.report import driving
from tweekmc.report.findings.cells import axes_ranked, best_and_worst, where_it_fails
from tweekmc.report.findings.standing import (
    LEAST_FOUND,
    PERCENTILES,
    WIDEST_ERROR,
    Standing,
    rounded,
    standings_of,
)
from tweekmc.report.findings.truth import truth_in_words
from tweekmc.report.forms.table import Table, percent
from tweekmc.report.view import FEWEST_SAMPLES, View, name_and_unit, noun
from tweekmc.study.statistics.errors import NORMAL_95


def _of_the_bearing(view: View, standing: Standing) -> Iterator[str]:
    median, p90 = (standing.typical(BEARING, statistic) for statistic in PERCENTILES[:2])
    if math.isfinite(median[best := int(median.argmin())]):
        yield (
            f"With two loops, half of the bearings by {view.estimators[best]} are within {rounded(median[best])}°, "
            f"and nine in ten within {rounded(p90[best])}°."
        )


def _sentences(view: View, standing: Standing) -> Iterator[str]:
    opening = f"In {standing.model}, " if standing.model else ""
    if not standing.cells:
        yield f"{opening}{'no' if opening else 'No'} cell has the {FEWEST_SAMPLES} realisations that a finding needs."
        return
    typical = standing.typical(standing.quantity)
    name = noun(standing.quantity)
    unit = name_and_unit(standing.quantity)[1]
    best, *others = standing.order()
    if math.isinf(typical[best]):
        unsure = ": the estimates are too few to tell" if not standing.fails.all() else ""
        yield f"{opening}{'no' if opening else 'No'} estimator answers often enough to be judged{unsure}."
        return
    usually = "typically " if len(standing.cells) > 1 else ""
    error = f"Its RMSE is {usually}{rounded(typical[best])} {unit}"
    if standing.quantity == QUANTITIES[0] and math.isfinite(h_prime := standing.typical("h_prime_km")[best]):
        error += f" in distance and {rounded(h_prime)} km in h′"
    median, p90, median_part, p90_part = (standing.typical(standing.quantity, statistic) for statistic in PERCENTILES)
    half = "Typically half" if usually else "Half"
    parts = " and ".join(f"{rounded(100 * part[best])}%" for part in (median_part, p90_part))
    sizes = (
        f"{half} of its errors are under {rounded(median[best])} {unit}, and nine in ten under "
        f"{rounded(p90[best])} {unit}. As parts of the truth, that is {parts}"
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
    yield where_it_fails(standing, best)
    yield from best_and_worst(standing, best)
    yield axes_ranked(standing, best)
    if typical[rival := int(median.argmin())] > 1.01 * p90[rival] and p90[rival] < p90[best] and rival != best:
        yield (
            f"Outliers rule the RMSE of {view.estimators[rival]}, but most of its errors are smaller: half are under "
            f"{rounded(median[rival])} {unit}, and nine in ten under {rounded(p90[rival])} {unit}."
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
        yield f"The next best is {view.estimators[others[0]]}, with {rounded(typical[others[0]])} {unit}{remark}."


def findings(view: View) -> tuple[list[str], Table]:
    """A paragraph on the truth and one for each model, and the table that they rest on."""
    standings, rows = standings_of(view), []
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
            failed = f"{standing.fails[row].sum():,} / {standing.cell_count:,}"
            failed += f", and {unsure:,} too few to tell" if (unsure := standing.too_few(row)) else ""
            rows.append([f"In {standing.model}", name, *(rounded(figure[row]) for figure in typical), *rates, failed])
    errors = ["{} RMSE, {}".format(*name_and_unit(quantity)) for quantity in shown]
    errors[:0] = [f"{name} error, {name_and_unit(shown[0])[1]}" for name in ("Median", "90th percentile")]
    header = ["Truth", "Estimator", *errors, "Found, %", "Coverage, %", "Cells failed"]
    caption = (
        f"Each error is the median over the cells. The percentiles, found and coverage are for the {noun(shown[0])}. "
        "Coverage is how often the 95% interval holds the truth. An estimator fails in a cell where it finds under "
        f"{LEAST_FOUND:.0%}, or where its RMSE is over {WIDEST_ERROR:.0%} of the distance. Otherwise, under "
        f"{FEWEST_SAMPLES} estimates are too few to tell."
    )
    skip = int(len(standings) == 1)
    table = Table(view.caption(caption), header[skip:], [row[skip:] for row in rows], 2 - skip, grouped=not skip)
    paragraphs = [truth_in_words(view)]
    paragraphs += filter(None, [outside_in_words(view.store, view.summary)])
    paragraphs += [" ".join(filter(None, _sentences(view, standing))) for standing in standings]
    if ranked := driving.ranking(view):
        paragraphs.append(driving.in_words(view, ranked, standings[view.place.get("model", 0)].order()[0]))
    return paragraphs, table

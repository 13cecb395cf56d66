"""Which estimator is best, and the findings as a whole."""

import math
import re
from collections.abc import Iterator

import numpy as np

from tweekmc.answers.summary import outside_in_words
from tweekmc.quantities import ALL_QUANTITIES, BEARING, QUANTITIES
from tweekmc.report import driving
from tweekmc.report.findings.cells import axes_ranked, best_and_worst, where_it_fails
from tweekmc.report.findings.overview import overview_table
from tweekmc.report.findings.standing import (
    PERCENTILES,
    Standing,
    rounded,
    standings_of,
)
from tweekmc.report.findings.truth import truth_in_words
from tweekmc.report.forms.table import Table
from tweekmc.report.view import FEWEST_SAMPLES, View, name_and_unit, quoted, with_article
from tweekmc.study.statistics.errors import NORMAL_95


def _of_the_bearing(view: View, standing: Standing) -> Iterator[str]:
    median, p90 = (standing.typical(BEARING, statistic) for statistic in PERCENTILES[:2])
    if math.isfinite(median[best := int(median.argmin())]):
        yield (
            f"For the bearing from two loops, the median error of {quoted(view.estimators[best])} is "
            f"{rounded(median[best])}°, and the 90th percentile is {rounded(p90[best])}°."
        )


def _outliers_dominate(standing: Standing, estimator: int) -> bool:
    """For normal errors the RMSE is only 0.61 of the 90th percentile."""
    rmse, p90 = (standing.typical(standing.quantity, name)[estimator] for name in ("trusted_rmse", "p90_abs_error"))
    return bool(rmse > 1.01 * p90)


def _size_of_errors(standing: Standing, best: int) -> Iterator[str]:
    unit = name_and_unit(standing.quantity)[1]
    median, p90, median_part, p90_part = (standing.typical(standing.quantity, name)[best] for name in PERCENTILES)
    yield (
        f"{'In a typical cell, half' if len(standing.cells) > 1 else 'Half'} of its errors are under {rounded(median)} "
        f"{unit} ({rounded(100 * median_part)}%), and 90% are under {rounded(p90)} {unit} ({rounded(100 * p90_part)}%)."
    )
    rmse = f"{rounded(standing.typical(standing.quantity)[best])} {unit}"
    if standing.quantity == QUANTITIES[0] and math.isfinite(h_prime := standing.typical("h_prime_km")[best]):
        rmse += f" in distance and {rounded(h_prime)} km in h′"
    lead = "Outliers raise its RMS error to" if _outliers_dominate(standing, best) else "Its RMS error is"
    yield f"{lead} {rmse}."


def _of_the_rivals(view: View, standing: Standing) -> Iterator[str]:
    (best, *others), unit = standing.order(), name_and_unit(standing.quantity)[1]
    typical = standing.typical(standing.quantity)
    if others and math.isfinite(typical[others[0]]):
        mcse = standing.data["rmse_mcse"][best, :, ALL_QUANTITIES.index(standing.quantity)]
        relative_mcse = np.median((mcse / (standing.rmse[best] + 1e-30))[np.isfinite(standing.rmse[best])])
        close = typical[others[0]] <= typical[best] * (1 + NORMAL_95 * relative_mcse)
        size = f"{rounded(typical[others[0]])} {unit}"
        remark = ", which is as good within the Monte Carlo error" if close else ""
        yield f"The next best is {quoted(view.estimators[others[0]])}, with an RMS error of {size}{remark}."
    median, p90 = (standing.typical(standing.quantity, name) for name in PERCENTILES[:2])
    if (rival := int(median.argmin())) != best and _outliers_dominate(standing, rival) and p90[rival] < p90[best]:
        yield (
            f"Apart from its outliers, {quoted(view.estimators[rival])} does better: half of its errors are under "
            f"{rounded(median[rival])} {unit}, and 90% are under {rounded(p90[rival])} {unit}."
        )


def _of_other_subjects(view: View, standing: Standing) -> Iterator[str]:
    """The quantities that the study sweeps, beside the one that ranks the estimators."""
    for quantity in view.subjects():
        typical = standing.typical(quantity)
        if quantity not in (standing.quantity, BEARING) and math.isfinite(typical[best := int(typical.argmin())]):
            size = f"{rounded(typical[best])} {name_and_unit(quantity)[1].removeprefix('1')}"
            yield f"For {with_article(quantity)}, the least RMS error is {size}, by {quoted(view.estimators[best])}."
    if BEARING in view.quantities and standing.quantity != BEARING:
        yield from _of_the_bearing(view, standing)


def _paragraphs_of(view: View, standing: Standing) -> list[list[str]]:
    """The sentences on which estimator is best and how good it is, and then those on where."""

    def opening(text: str) -> str:
        if standing.model:
            return f"In {standing.model}, {text}"
        return re.sub("^(the|no) ", lambda word: word[0].capitalize(), text)  # h′ and β keep their case.

    if not standing.cells:
        return [[opening(f"no cell has the {FEWEST_SAMPLES} realisations that a finding needs.")]]
    best, *others = standing.order()
    if math.isinf(standing.typical(standing.quantity)[best]):
        unsure = ": the estimates are too few to tell" if not standing.fails.all() else ""
        return [[opening(f"no estimator answers often enough to be judged{unsure}.")]]
    name = with_article(standing.quantity)
    role = f"the best estimator of {name} is" if others else f"{name} was estimated by"
    how_good = [opening(f"{role} {quoted(view.estimators[best])}."), *_size_of_errors(standing, best)]
    where = [where_it_fails(standing, best, quoted(view.estimators[best])), *best_and_worst(standing, best)]
    return [
        [*how_good, *_of_the_rivals(view, standing), *_of_other_subjects(view, standing)],
        list(filter(None, where)),
        [axes_ranked(standing, best)],
    ]


def findings(view: View) -> tuple[list[str], Table]:
    """The paragraphs, of which the first is on how the records were made, and the table that they rest on."""
    standings = standings_of(view)
    paragraphs = [truth_in_words(view), outside_in_words(view.store, view.summary)]
    paragraphs += [" ".join(sentences) for standing in standings for sentences in _paragraphs_of(view, standing)]
    if ranked := driving.ranking(view):
        paragraphs.append(driving.in_words(view, ranked, standings[view.place.get("model", 0)].order()[0]))
    return list(filter(None, paragraphs)), overview_table(view, standings)

"""Each estimator's errors in a typical cell: one wide table for the page, and narrow ones for a terminal."""

from collections.abc import Iterator, Sequence

import numpy as np

from tweekmc.quantities import ALL_QUANTITIES
from tweekmc.report.findings.standing import LEAST_FOUND, PERCENTILES, WIDEST_ERROR, Standing, rounded, standings_of
from tweekmc.report.forms.table import Table, percent
from tweekmc.report.view import FEWEST_SAMPLES, View, name_and_unit, noun

FAILING = (
    f"An estimator fails in a cell if it finds under {LEAST_FOUND:.0%} of the tweeks, or if its RMSE is over "
    f"{WIDEST_ERROR:.0%} of the distance."
)


def _rates(standing: Standing, quantity: str, estimator: int) -> list[str]:
    """The per cent found and the coverage, over all cells."""
    at = estimator, slice(None), ALL_QUANTITIES.index(quantity)
    found, done, coverage = (standing.data[name][at] for name in ("n_valid", "n_done", "coverage"))
    counted = found[np.isfinite(coverage)].sum()
    covered = np.nansum(coverage * found) / counted if counted >= FEWEST_SAMPLES else np.nan
    return [percent(found.sum() / done.sum()), percent(covered)]


def _failures(standing: Standing, estimator: int) -> str:
    unsure = standing.too_few(estimator)
    count = f"{standing.fails[estimator].sum():,} / {standing.cell_count:,}"
    return f"{count}, and {unsure:,} too few to tell" if unsure else count


def overview_table(view: View, standings: Sequence[Standing]) -> Table:
    """A row for each model and estimator."""
    first, rows = standings[0].quantity, []
    shown = list(dict.fromkeys([first, "h_prime_km", "mode1_height_km", *view.subjects()]))
    for standing in standings:
        typical = [*(standing.typical(first, name) for name in PERCENTILES[:2]), *map(standing.typical, shown)]
        for row, name in enumerate(view.estimators if standing.cells else ()):
            figures = [*(rounded(own[row]) for own in typical), *_rates(standing, first, row)]
            rows.append([f"In {standing.model}", name, *figures, _failures(standing, row)])
    errors = [f"{name} error, {name_and_unit(first)[1]}" for name in ("Median", "90th percentile")]
    errors += ["{} RMSE, {}".format(*name_and_unit(quantity)) for quantity in shown]
    header = ["Truth", "Estimator", *errors, "Found, %", "Coverage, %", "Cells failed"]
    caption = (
        "The errors in a typical cell, which are the medians over all cells. RMSE is the RMS error. The other columns "
        f"are for the {noun(first)}. Coverage is how often the 95% interval holds the truth. {FAILING} Otherwise, "
        f"under {FEWEST_SAMPLES} estimates are too few to tell."
    )
    skip = int(len(standings) == 1)
    return Table(view.caption(caption), header[skip:], [row[skip:] for row in rows], 2 - skip, grouped=not skip)


def narrow_tables(view: View) -> Iterator[Table]:
    """One for each quantity that the study is about, and each model."""
    standings = [standing for standing in standings_of(view) if standing.cells]
    for quantity in view.subjects():
        unit = name_and_unit(quantity)[1]
        header = ["Estimator", *(f"{name}, {unit}" for name in ("Median", "90th percentile", "RMSE"))]
        header += ["Found, %", "Coverage, %"]
        for standing in standings:
            typical = [standing.typical(quantity, name) for name in (*PERCENTILES[:2], "trusted_rmse")]
            rows = [
                [name, *(rounded(own[row]) for own in typical), *_rates(standing, quantity, row)]
                for row, name in enumerate(view.estimators)
            ]
            caption = f"Errors in {noun(quantity)}" + (f", in {standing.model}" if standing.model else "")
            caption += f", as medians over {len(standing.cells):,} cells." if len(standing.cells) > 1 else "."
            yield Table(f"{view.partial} {caption}".strip(), header, rows, 1)

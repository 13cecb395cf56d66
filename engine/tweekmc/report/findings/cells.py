"""Which axes matter to an estimator, and in which cells it does best, does worst and fails."""

import math
from collections.abc import Iterator

import numpy as np

from tweekmc.quantities import ALL_QUANTITIES
from tweekmc.report.findings.axes import axis_effect, least_and_rivals
from tweekmc.report.findings.standing import (
    LEAST_FOUND,
    Standing,
    listed,
)
from tweekmc.report.forms.table import plus_minus
from tweekmc.report.view import name_and_unit, noun, quoted, setting, value_text, with_article


def where_it_fails(standing: Standing, best: int, name: str) -> str:
    """For the estimator in this place, which has this `name`."""
    fails, cells, unsure = standing.fails[best], standing.cells, standing.too_few(best)
    too_few = f" In {unsure:,} of the cells its estimates are too few to tell." if unsure else ""
    if not fails.any():
        verdict = f"The estimator {name} fails in none of the {standing.cell_count:,} cells.{too_few}"
        return verdict if standing.cell_count > 1 else ""
    if fails.all() and not unsure:
        return f"Even so, {name} fails in every cell."
    spared = {words for cell, failed in zip(cells, fails, strict=True) if not failed for words in cell.values()}
    fatal = list(dict.fromkeys(words for cell in cells for words in cell.values() if words not in spared))[:4]
    others = [index for index in np.flatnonzero(fails) if not set(cells[index].values()) & set(fatal)]
    places = [f"all those with {listed(fatal, 'or')}"] if fatal else []
    if others:
        example = listed(list(cells[max(others, key=lambda at: standing.rmse[best, at])].values()) or [""], "and")
        several = "others, such as the one" if fatal else "for example the one"
        places.append(f"{'the one' if len(others) == 1 else several} at {example}")
    count = f"{fails.sum():,} of the {standing.cell_count:,}"
    return f"The estimator {name} fails in {count} cells: {', and '.join(places)}.{too_few}"


def _logarithms(standing: Standing, best: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the RMSE in each cell that can be judged, and their standard errors."""
    rmse, mcse = standing.rmse[best], standing.data["rmse_mcse"][best, :, ALL_QUANTITIES.index(standing.quantity)]
    rmse = np.where(np.isfinite(rmse), np.maximum(rmse, 1e-30), np.nan)
    return np.log(rmse), mcse / rmse


def _extreme(standing: Standing, best: int, word: str, places: np.ndarray) -> str:
    """For the best or the worst cell, which is the first of the `places`. The others are its rivals."""
    first, unit = standing.cells[places[0]], name_and_unit(standing.quantity)[1]
    mcse = standing.data["rmse_mcse"][best, places[0], ALL_QUANTITIES.index(standing.quantity)]
    rmse, where = f"{plus_minus(standing.rmse[best, places[0]], mcse)} {unit}", listed(list(first.values()), "and")
    if len(places) == 1:
        return f"It does {word} at {where}, with an RMS error of {rmse}."
    shared = [words for name, words in first.items() if all(standing.cells[at][name] == words for at in places)]
    common = f", {'both' if len(places) == 2 else 'all'} with {listed(shared, 'and')}" if shared else ""
    return (
        f"No one cell is clearly the {word}: {len(places):,} tie within their Monte Carlo errors{common}. One is at "
        f"{where}, with an RMS error of {rmse}."
    )


def best_and_worst(standing: Standing, best: int) -> Iterator[str]:
    """Among the cells in which the estimator in this place has a trusted RMSE."""
    y, mcse = _logarithms(standing, best)
    if (known := np.count_nonzero(np.isfinite(y))) < 2:
        return
    least, greatest = least_and_rivals(y, mcse), least_and_rivals(-y, mcse)
    if len(least) == len(greatest) == known:
        yield f"Its RMS error is the same in all {known:,} cells, within their Monte Carlo errors."
        return
    yield _extreme(standing, best, "best", least)
    yield _extreme(standing, best, "worst", greatest)


def axes_ranked(standing: Standing, best: int) -> str:
    """By how far they move the RMSE of the estimator in this place. A lone axis has no rank."""
    if sum(len(values) > 1 for values in standing.axes.values()) < 2:
        return ""
    y, mcse = np.full((2, *map(len, standing.axes.values())), np.nan)
    y[standing.judged], mcse[standing.judged] = _logarithms(standing, best)
    # Otherwise an axis that loses the tweeks would look idle, since only its luckier cells have an RMSE.
    lost = np.zeros(y.shape, bool)
    lost[standing.judged] = np.isinf(standing.rmse[best])
    y[lost], mcse[lost] = np.nanmax(y), 0
    effects = {name: effect for axis, name in enumerate(standing.axes) if (effect := axis_effect(y, mcse, axis))}
    clear = sorted((name for name in effects if effects[name].sure > 0), key=lambda name: -effects[name].rise)
    sentences = []
    for rank, name in enumerate(clear):
        effect, values = effects[name], standing.axes[name]
        factor = plus_minus(math.exp(effect.rise), math.exp(effect.rise) * effect.mcse)
        end = setting(name, values[effect.worst]).removeprefix(f"{noun(name)} ")
        change = f"{with_article(name)} from {quoted(value_text(values[effect.best]))} to {end}"
        if not rank:
            sentences.append(f"Changing {change} has the greatest effect: it multiplies the RMS error by {factor}.")
            continue
        tie = ", which is too close to the last factor to rank" if effect.is_close_to(effects[clear[rank - 1]]) else ""
        sentences.append(f"Changing {change} multiplies it by {factor}{tie}.")
    if clear and lost.any():
        sentences.append(f"In these factors, a cell with under {LEAST_FOUND:.0%} found counts as the worst cell.")
    if idle := [with_article(name) for name in effects if name not in clear]:
        sentences.append(f"Changing {listed(idle, 'or')} has no effect beyond the Monte Carlo error.")
    return " ".join(sentences)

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
from tweekmc.report.forms.table import justified
from tweekmc.report.view import name_and_unit, noun, setting, value_text


def where_it_fails(standing: Standing, best: int) -> str:
    """For the estimator in this place."""
    fails, cells, unsure = standing.fails[best], standing.cells, standing.too_few(best)
    too_few = f" In {unsure:,} its estimates are too few to tell." if unsure else ""
    if not fails.any():
        return f"It fails in none of the {standing.cell_count:,} cells.{too_few}" if standing.cell_count > 1 else ""
    if fails.all() and not unsure:
        return "It nevertheless fails in every cell."
    spared = {words for cell, failed in zip(cells, fails, strict=True) if not failed for words in cell.values()}
    fatal = list(dict.fromkeys(words for cell in cells for words in cell.values() if words not in spared))[:4]
    others = [index for index in np.flatnonzero(fails) if not set(cells[index].values()) & set(fatal)]
    places = [f"all those with {listed(fatal, 'or')}"] if fatal else []
    if others:
        example = ", ".join(cells[max(others, key=lambda at: standing.rmse[best, at])].values())
        several = "others such as that" if fatal else "for example that"
        places.append(f"{'that' if len(others) == 1 else several} with {example}")
    return f"It fails in {fails.sum():,} of the {standing.cell_count:,} cells: {', and '.join(places)}.{too_few}"


def _logarithms(standing: Standing, best: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the RMSE in each cell that can be judged, and their standard errors."""
    rmse, mcse = standing.rmse[best], standing.data["rmse_mcse"][best, :, ALL_QUANTITIES.index(standing.quantity)]
    rmse = np.where(np.isfinite(rmse), np.maximum(rmse, 1e-30), np.nan)
    return np.log(rmse), mcse / rmse


def _extreme(standing: Standing, best: int, word: str, places: np.ndarray) -> str:
    """For the best or the worst cell, which is the first of the `places`. The others are its rivals."""
    first, unit = standing.cells[places[0]], name_and_unit(standing.quantity)[1]
    mcse = standing.data["rmse_mcse"][best, places[0], ALL_QUANTITIES.index(standing.quantity)]
    rmse = f"{justified(standing.rmse[best, places[0]], mcse, show_error=True)} {unit}"
    if len(places) == 1:
        return f"Its {word} cell has {', '.join(first.values())}, with an RMSE of {rmse}."
    shared = [words for name, words in first.items() if all(standing.cells[at][name] == words for at in places)]
    common = f" All of those have {listed(shared, 'and')}." if shared else ""
    return (
        f"No cell is clearly its {word}: {len(places):,} are within chance of the {rmse} at "
        f"{', '.join(first.values())}.{common}"
    )


def best_and_worst(standing: Standing, best: int) -> Iterator[str]:
    """Among the cells in which the estimator in this place has a trusted RMSE."""
    y, mcse = _logarithms(standing, best)
    if (known := np.count_nonzero(np.isfinite(y))) < 2:
        return
    least, greatest = least_and_rivals(y, mcse), least_and_rivals(-y, mcse)
    if len(least) == len(greatest) == known:
        yield f"Its {known:,} cells with an RMSE are all within chance of one another."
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
    parts = []
    for rank, name in enumerate(clear):
        effect, values = effects[name], standing.axes[name]
        factor = justified(math.exp(effect.rise), math.exp(effect.rise) * effect.mcse, show_error=True)
        close = ", within chance of the last" if rank and effect.is_close_to(effects[clear[rank - 1]]) else ""
        end = setting(name, values[effect.worst]).removeprefix(f"{noun(name)} ")
        parts.append(f"{noun(name)} × {factor}, from {value_text(values[effect.best])} to {end}{close}")
    text = (
        f"The axes typically raise its RMSE by these factors, the greatest first: {'; '.join(parts)}." if parts else ""
    )
    if parts and lost.any():
        text += f" For those, a cell where it finds under {LEAST_FOUND:.0%} counts as its worst."
    if idle := [f"the {noun(name)}" for name in effects if name not in clear]:
        text += f" No effect beyond chance shows for {listed(idle, 'or')}."
    return text.strip()

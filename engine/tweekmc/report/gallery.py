"""Which figures a study has, their captions, and which of them tell enough to be in its report."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from tweekmc.errors import OutsideModelError
from tweekmc.quantities import BEARING, QUANTITIES
from tweekmc.report import driving, published
from tweekmc.report.figures import distributions, drawn, guide, paper, station, sweeps
from tweekmc.report.view import FEWEST_DETECTED, FEWEST_SAMPLES, View, enough, noun, records_in

TOO_FEW = f"A point needs {FEWEST_SAMPLES} estimates, and {FEWEST_DETECTED:.0%} of the records."
MOST_DRIVERS = 4


class Picture(NamedTuple):
    """The stem of a figure's files, its caption, how to draw it, and whether it tells anything."""

    stem: str
    caption: str
    draw: Callable[[], Figure]
    telling: bool = True


def pictures(view: View, everything: bool = False) -> Iterator[Picture]:
    """The figures and panels that tell something, or else `everything`."""
    one_cell, across = _of_one_cell(view, everything), _across_axes(view, everything)
    of_the_guide = _of_the_guide(view) if guide.has_one_guide(view) else ()
    parts = (_of_the_paper(), one_cell, across) if view.study.paper_figures else (across, one_cell)
    return (
        picture
        for part in (_of_the_station(view), *parts, of_the_guide)
        for picture in part
        if everything or picture.telling
    )


def drawn_pictures(view: View, everything: bool = False) -> Iterator[tuple[Picture, Figure]]:
    """Those with their figures. One that would show a guide outside the model is left out."""
    for picture in pictures(view, everything):
        with contextlib.suppress(OutsideModelError):
            yield picture, picture.draw()


def _first_estimators(view: View) -> str:
    return (
        f" Only the first {sweeps.MOST_ESTIMATORS} are shown." if len(view.estimators) > sweeps.MOST_ESTIMATORS else ""
    )


def _lettered(subjects: Sequence[str]) -> str:
    """Such as "(a) the distance and (b) h′"."""
    parts = [f"({letter}) {subject}" for letter, subject in zip("abcde", subjects, strict=False)]
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(subjects)


def _panels(quantities: Sequence[str]) -> str:
    return _lettered(
        [noun(quantity) if quantity in QUANTITIES[1:3] else f"the {noun(quantity)}" for quantity in quantities]
    )


def _of_the_station(view: View) -> Iterator[Picture]:
    if station.has_map(view):
        caption = (
            "What the station finds, and its median errors, by the stroke's true bearing and its distance in km. Grey "
            f"cells have under {station.FEWEST_ERRORS} estimates."
        )
        if view.has_outside:
            caption += " Hatched ones lie outside the model."
        if len(view.estimators) > station.MOST_ESTIMATORS:
            caption += f" Only the first {station.MOST_ESTIMATORS} estimators are shown."
        yield Picture("station-map", caption, partial(station.station_figure, view))


def _of_the_guide(view: View) -> Iterator[Picture]:
    if len(view.plan.axes.get("azimuth_deg", ())) > 1:
        caption = (
            f"The median errors of the distance, h′ and the height of mode 1 against the direction of travel. {TOO_FEW}"
        )
        yield Picture("error-by-direction", caption, partial(guide.direction_figure, view))
    caption = (
        "One stroke without noise, (a) in the paper's model, and in the full-wave model (b) westward and (c) eastward."
    )
    if any(view.plan.profiles):
        caption += " The paper's model has its default ionosphere."
    yield Picture("two-models", caption, partial(guide.two_models_figure, view))
    caption = "The attenuation of each mode of the full-wave guide, (a) westward and (b) eastward."
    yield Picture("attenuation", caption, partial(guide.attenuation_figure, view))


def _of_the_paper() -> Iterator[Picture]:
    caption = "Fig. 1. (a) The spectrum and (b) the waveform at 1200 km."
    yield Picture("fig1-waveform", caption, paper.spectrum_and_waveform)
    caption = "Fig. 2. The dynamic spectrum at 1200 km, with the extracted branches."
    yield Picture("fig2-dynamic-spectrum", caption, paper.dynamic_spectrum)
    caption = "Fig. 4. The first harmonic on a spherical Earth minus that on a flat one. Markers show τ0."
    yield Picture("fig4-sphericity", caption, paper.sphericity)
    caption = (
        "Fig. 5. The heights recovered without noise at (a) 300 km and (b) 3000 km, and the curve h1 fitted to them."
    )
    yield Picture("fig5-heights", caption, paper.recovered_heights)


def _of_one_cell(view: View, everything: bool) -> Iterator[Picture]:
    cell = view.along()
    if not records_in(cell).any():
        return
    measured = [quantity for quantity in view.quantities if enough(cell.sel(quantity=quantity)).any()]
    main = [quantity for quantity in view.main if quantity in measured] or list(view.main)
    leading = list(dict.fromkeys([*main[:2], *(quantity for quantity in main if quantity == BEARING)]))
    if view.plan.draws:
        yield from _of_the_draws(view, list(view.main) if everything else leading)
    caption = "The estimates in one cell. The end bins hold all that lies beyond them."
    if len(view.estimators) > 1:
        caption += " Each estimator has a column, with its own scales."
    stem, opening, shown = (
        ("fig6-histograms", "Fig. 6. ", published.TABLE_QUANTITIES)
        if view.study.paper_figures
        else ("histograms", "", tuple(dict.fromkeys([*view.main, *view.quantities])))
    )
    shown = (
        shown if everything or not measured else tuple(quantity for quantity in shown if quantity in measured) or shown
    )
    yield Picture(stem, opening + caption + _first_estimators(view), partial(distributions.histograms, view, shown))
    caption = f"How often the error of {_panels(leading)} is larger than a given size, in one cell."
    yield Picture("error-distribution", caption, partial(distributions.tails, view, leading), bool(measured))
    caption = (
        f"Whether the intervals of {_panels(leading)} are honest, in one cell. Below the diagonal they are too "
        "narrow, and above it too wide."
    )
    stated = bool((enough(cell) & cell["coverage"].notnull()).any())
    yield Picture("intervals", caption, partial(distributions.intervals, view, leading), stated)


def _of_the_draws(view: View, quantities: list[str]) -> Iterator[Picture]:
    ranked = driving.ranking(view)
    assert ranked
    leaders, error = ranked.overall(), f"the {noun(ranked.quantity)} error"
    caption = f"What drives {error}: each drawn parameter's share, with its 95% Monte Carlo interval."
    known = bool(np.isfinite(ranked.share).any()) and len(ranked.names) > 1
    yield Picture("drivers", caption + _first_estimators(view), partial(drawn.shares_figure, view, ranked), known)
    for name in dict.fromkeys([*leaders, *ranked.names]):
        caption = (
            f"The size of the error of {_panels(quantities)}, against the drawn {noun(name)}. Lines are medians, and "
            f"bands run from the 10th to the 90th percentile. {TOO_FEW}"
        )
        figure = partial(drawn.bands_figure, view, name, quantities)
        yield Picture(f"error-by-{name}", caption, figure, name in leaders[:MOST_DRIVERS])
    if len(ranked.names) > 1:
        across, up, *_ = dict.fromkeys([*leaders, *ranked.names])
        caption = f"The median size of {error} over its first two drivers. Grey cells have too few estimates."
        figure = partial(drawn.map_figure, view, ranked, across, up)
        yield Picture("map-drivers", caption + _first_estimators(view), figure, len(leaders) > 1)


def _across_axes(view: View, everything: bool) -> Iterator[Picture]:
    axes = [name for name, values in view.plan.axes.items() if len(values) > 1]
    swept = {axis: sweeps.along_axis(view, axis) for axis in axes}
    for option in dict.fromkeys(name for estimator in view.plan.estimators for name in estimator.swept):
        stem = re.sub(r"\W", "_", option, flags=re.ASCII)[:60]
        swept[f"option-{stem}" if stem in swept else stem] = sweeps.along_option(view, option)
    has_distances = bool(enough(view.summary)[..., 0].any())
    for stem, sweep in swept.items():
        against = f"against the {noun(sweep.name)}"
        bands = f"Bands are 95% Monte Carlo intervals. {TOO_FEW}"
        bound = " The bound is that of Cramér and Rao." if (view.summary["crlb"] > 0).any() else ""
        for statistic, name, more in (("rmse", "RMSE", bound), ("bias", "bias", "")):
            always = view.main if everything else view.main[:1] * (statistic == "rmse" and has_distances)
            shown = [own for own in view.main if own in always or sweeps.varies(sweep, statistic, own)]
            caption = f"The {name} of {_panels(shown)}, {against}. {bands}{more}"
            figure = partial(sweeps.error_figure, view, sweep, statistic, shown)
            yield Picture(f"{statistic}-by-{stem}", caption, figure, bool(shown))
        rates = [rate for rate in sweeps.RATES if everything or sweeps.varies(sweep, rate.statistic, rate.quantity)]
        caption = f"How often {_lettered([rate.words for rate in rates])}, {against}."
        yield Picture(f"detection-by-{stem}", caption, partial(sweeps.detection_figure, sweep, rates), bool(rates))
    polar = set(axes[:2]) == set(station.POLAR)  # The station's own map shows those.
    if len(axes) > 1:
        for stem, subject in sweeps.MAPS.items():
            values = sweeps.map_values(view, subject, axes[0], axes[1])
            caption = f"{subject.words}, over the {noun(axes[0])} and the {noun(axes[1])}, for each estimator."
            figure = partial(sweeps.map_figure, view, subject, axes[0], axes[1])
            yield Picture(
                f"map-{stem}",
                caption + _first_estimators(view),
                figure,
                not polar and sweeps.has_colours(values, subject),
            )

"""Which figures a study's report has, and their captions."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from tweekmc.estimators.result import QUANTITIES
from tweekmc.parameters import FULL_WAVE
from tweekmc.report import published
from tweekmc.report.figures import distributions, guide, paper, sweeps
from tweekmc.report.view import FEWEST_DETECTED, FEWEST_SAMPLES, View, noun

PANELS = "(a) the distance, (b) h′, (c) β and (d) the height of mode 1"
TOO_FEW = f"A point needs {FEWEST_SAMPLES} estimates, and {FEWEST_DETECTED:.0%} of the records."


class Picture(NamedTuple):
    """A figure, and the stem of its files."""

    stem: str
    caption: str
    figure: Figure


def pictures(view: View) -> Iterator[Picture]:
    """Each is drawn when it is asked for."""
    if view.study.paper_figures:
        yield from _of_the_paper()
        yield from _of_one_cell(view)
    yield from _across_axes(view)
    if FULL_WAVE in view.plan.models:
        yield from _of_the_guide(view)
    if not view.study.paper_figures:
        yield from _of_one_cell(view)


def _first_estimators(view: View) -> str:
    return f" Only the first {sweeps.MOST_ESTIMATORS} are shown." * (len(view.estimators) > sweeps.MOST_ESTIMATORS)


def _of_the_guide(view: View) -> Iterator[Picture]:
    if len(view.plan.axes.get("azimuth_deg", ())) > 1:
        caption = (
            f"The median errors of the distance, h′ and the height of mode 1 against the direction of travel. {TOO_FEW}"
        )
        yield Picture("error-by-direction", caption, guide.direction_figure(view))
    caption = (
        "One stroke without noise, (a) in the paper's model, and in the full-wave model (b) westward and (c) eastward."
    )
    caption += " The paper's model has its default ionosphere." * bool(view.plan.profile)
    yield Picture("two-models", caption, guide.two_models_figure(view))
    caption = "The attenuation of each mode of the full-wave guide, (a) westward and (b) eastward."
    yield Picture("attenuation", caption, guide.attenuation_figure(view))


def _of_the_paper() -> Iterator[Picture]:
    yield Picture(
        "fig1-waveform", "Fig. 1. (a) The spectrum and (b) the waveform at 1200 km.", paper.spectrum_and_waveform()
    )
    caption = "Fig. 2. The dynamic spectrum at 1200 km, with the extracted branches."
    yield Picture("fig2-dynamic-spectrum", caption, paper.dynamic_spectrum())
    caption = "Fig. 4. The first harmonic on a spherical Earth minus that on a flat one. Markers show τ0."
    yield Picture("fig4-sphericity", caption, paper.sphericity())
    caption = (
        "Fig. 5. The heights recovered without noise at (a) 300 km and (b) 3000 km, and the curve h1 fitted to them."
    )
    yield Picture("fig5-heights", caption, paper.recovered_heights())


def _of_one_cell(view: View) -> Iterator[Picture]:
    if not view.along()["n_done"].any():
        return
    caption = "The estimates in one cell. The end bins hold all that lies beyond them."
    caption += " Each estimator has a column, with its own scales." * (len(view.estimators) > 1) + _first_estimators(
        view
    )
    if view.study.paper_figures:
        yield Picture(
            "fig6-histograms", f"Fig. 6. {caption}", distributions.histograms(view, published.TABLE_QUANTITIES)
        )
    else:
        yield Picture("histograms", caption, distributions.histograms(view, QUANTITIES))
    for name in view.plan.draws:
        caption = (
            f"The mean error of {PANELS}, against the drawn {noun(name)}. Bands are one SD wide each way. {TOO_FEW}"
        )
        yield Picture(f"error-by-{name}", caption, distributions.drawn_figure(view, name))


def _across_axes(view: View) -> Iterator[Picture]:
    axes = [name for name, values in view.plan.axes.items() if len(values) > 1]
    swept = {axis: sweeps.along_axis(view, axis) for axis in axes}
    for option in dict.fromkeys(name for one in view.plan.estimators for name in one.swept):
        stem = re.sub(r"\W", "_", option, flags=re.ASCII)[:60]
        swept[f"option-{stem}" if stem in swept else stem] = sweeps.along_option(view, option)
    for stem, sweep in swept.items():
        against = f"against the {noun(sweep.name)}"
        bands = f"Bands are 95% Monte Carlo intervals. {TOO_FEW}"
        bound = " The bound is that of Cramér and Rao." * bool((view.summary["crlb"] > 0).any())
        for statistic, name, more in (("rmse", "RMSE", bound), ("bias", "bias", "")):
            caption = f"The {name} of {PANELS}, {against}. {bands}{more}"
            yield Picture(f"{statistic}-by-{stem}", caption, sweeps.error_figure(view, sweep, statistic))
        caption = (
            f"How often (a) a distance and (b) h′ and β are found, and (c) how often the distance's 95% interval holds "
            f"the truth, {against}. In (c) a{TOO_FEW[1:]}"
        )
        yield Picture(f"detection-by-{stem}", caption, sweeps.detection_figure(sweep))
    for stem, figure in sweeps.map_figures(view, *axes[:2]) if len(axes) > 1 else ():
        subject = "The RMSE of the distance" if stem == "rmse" else "How often a distance is found"
        caption = f"{subject}, over the {noun(axes[0])} and the {noun(axes[1])}, for each estimator."
        yield Picture(f"map-{stem}", caption + _first_estimators(view), figure)

"""What a study's report holds, and writing it."""

import base64
import json
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from tweekmc.errors import RunError
from tweekmc.estimators.result import QUANTITIES
from tweekmc.parameters import FULL_WAVE
from tweekmc.report import published, summaries
from tweekmc.report.figures import distributions, guide, paper, style, sweeps
from tweekmc.report.table import Table, to_csv, to_latex, to_markdown
from tweekmc.report.view import View
from tweekmc.store.folder import replace_report
from tweekmc.store.summary import failures
from tweekmc.store.zarr_store import Store
from tweekmc.study.definition import as_table

PAGE = "report.html"


def _guide_figures(view: View) -> Iterator[tuple[str, str, Figure]]:
    if len(view.plan.axes.get("azimuth_deg", ())) > 1:
        yield "error-by-direction", "The median errors against the direction of travel.", guide.direction_figure(view)
    against = " The paper's model has its default ionosphere." * bool(view.plan.profile)
    yield "two-models", f"One stroke without noise, in both models.{against}", guide.two_models_figure(view)
    yield "attenuation", "The attenuation of each mode of the full-wave guide.", guide.attenuation_figure(view)


def _figures(view: View) -> Iterator[tuple[str, str, Figure]]:
    """Each figure, with its file's stem and its caption."""
    if FULL_WAVE in view.plan.models:
        yield from _guide_figures(view)
    if view.study.paper_figures:
        yield "fig1-waveform", "Fig. 1. Spectrum and waveform at 1200 km.", paper.spectrum_and_waveform()
        yield (
            "fig2-dynamic-spectrum",
            "Fig. 2. Dynamic spectrum at 1200 km, with the extracted branches.",
            paper.dynamic_spectrum(),
        )
        yield (
            "fig4-sphericity",
            "Fig. 4. The first harmonic on a spherical Earth minus that on a flat one. Markers show τ0.",
            paper.sphericity(),
        )
        yield (
            "fig5-heights",
            "Fig. 5. Heights recovered without noise, and the curve h1 fitted to them.",
            paper.recovered_heights(),
        )
    if view.along()["n_done"].any():
        ends = "The end bins hold all that lies beyond them."
        if view.study.paper_figures:
            yield (
                "fig6-histograms",
                f"Fig. 6. The distance and each mode's height. {ends}",
                distributions.histograms(view, published.TABLE_QUANTITIES),
            )
        else:
            yield (
                "histograms",
                f"The estimates in one cell. {ends}",
                distributions.histograms(view, QUANTITIES),
            )
        for name in view.plan.draws:
            yield (
                f"error-by-{name}",
                f"Mean error ± one SD against the drawn {name}.",
                distributions.drawn_figure(view, name),
            )
    axes = [name for name, values in view.plan.axes.items() if len(values) > 1]
    few = f"Cells with under {sweeps.FEWEST_DETECTED:.0%} detected are left out."
    swept = {axis: sweeps.along_axis(view, axis) for axis in axes}
    for option in dict.fromkeys(name for one in view.plan.estimators for name in one.swept):
        stem = re.sub(r"\W", "_", option, flags=re.ASCII)[:60]
        swept[f"option-{stem}" if stem in swept else stem] = sweeps.along_option(view, option)
    for axis, sweep in swept.items():
        against = f"against {sweep.name}"
        yield (
            f"rmse-by-{axis}",
            f"RMSE {against}, with its 95% Monte Carlo band and the Cramér–Rao bound. {few}",
            sweeps.error_figure(view, sweep, "rmse"),
        )
        yield (
            f"bias-by-{axis}",
            f"Bias {against}, with its 95% Monte Carlo band. {few}",
            sweeps.error_figure(view, sweep, "bias"),
        )
        yield (
            f"detection-by-{axis}",
            f"Detection, and coverage of the 95% intervals, {against}.",
            sweeps.detection_figure(sweep),
        )
    if len(axes) > 1:
        for name, figure in sweeps.map_figures(view, *axes[:2]):
            yield (
                f"map-{name}",
                f"The distance's {'RMSE' if name == 'rmse' else name} over {axes[0]} and {axes[1]}.",
                figure,
            )


def _tables(view: View) -> tuple[dict[str, Table], dict[str, list[Any]]]:
    """The tables for readers, and those for programs, by their files' stems."""
    readable: dict[str, Table] = {}
    data: dict[str, Any] = {"summary": summaries.full_rows(view)}
    if rows := list(published.comparisons(view)):
        readable = {
            "ratios": published.ratio_table(view, rows),
            "table1": published.comparison_table(view, rows),
        }
        rounded = [[float(f"{value:.5g}") if isinstance(value, float) else value for value in row] for row in rows]
        data["table1"] = [
            published.Comparison._fields,
            *([*row[:-1], f"{view.partial} {row[-1]}".strip()] for row in rounded),
        ]
    readable["summary"] = summaries.error_table(view, QUANTITIES)
    if len(view.estimators) > 1:
        paired = view.paired(range(1, len(view.estimators)), 0)
        readable["comparison"], data["comparison"] = (
            summaries.paired_table(view, paired),
            summaries.paired_rows(view, paired),
        )
    if view.study.precision and not view.store.targets.reached.all():
        readable["capped"] = summaries.capped_table(view)
    return readable, data


def headline(view: View) -> list[Table]:
    """The tables that a command prints."""
    if view.study.paper_figures and (rows := list(published.comparisons(view))):
        return [published.comparison_table(view, rows), published.ratio_table(view, rows)]
    return [summaries.error_table(view, QUANTITIES[:1], most_rows=60)]


def write(view: View) -> Path:
    """Write the report into the store's folder, and return its page."""
    folder, names, pictures = view.store.home, [PAGE], []
    readable, data = _tables(view)
    texts = {f"{stem}.csv": to_csv(rows) for stem, rows in data.items()}
    for stem, table in readable.items():
        texts |= {f"{stem}.md": to_markdown(table), f"{stem}.tex": to_latex(table)}
    try:
        folder.mkdir(exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", errors="replace")
        with style.styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for stem, caption, figure in _figures(view):
                style.save(figure, folder / f"{stem}.png")
                figure.set_layout_engine("none")  # The layout is found, and finding it takes half the time.
                style.save(figure, folder / f"{stem}.pdf")
                names += [f"{stem}.png", f"{stem}.pdf"]
                pictures.append((caption, base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()))
        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("tweekmc.report", "."), autoescape=True, trim_blocks=True
        )
        study = as_table(view.study)
        settings = {
            key: json.dumps(value, ensure_ascii=False)
            for key, value in (study | study["parameters"] | study["simulator_parameters"]).items()
            if key not in ("parameters", "simulator_parameters") and value not in (None, {})
        }
        if view.plan.profile:
            settings["profile"] = f"{len(view.plan.profile.heights)} heights, kept in the store"
        if view.plan.response:
            settings["response"] = f"{len(view.plan.response.gain)} frequencies, kept in the store"
        page = pages.get_template("page.html").render(
            view=view,
            pictures=pictures,
            tables=readable.values(),
            settings=settings,
            failures=list(failures(view.store, view.summary)),
        )
        (folder / PAGE).write_text(page, encoding="utf-8", errors="replace")
        replace_report(folder, [*names, *texts])
    except OSError as error:
        raise RunError(f"Cannot write the report in {folder}: {error.strerror}. The store is untouched.") from None
    return folder / PAGE


def write_report(out: str | os.PathLike[str], at: Mapping[str, Any] | None = None) -> Path:
    """Write the tables, figures and HTML page for the store in `out`, and return the page's path.

    `at` picks the cell for the histograms, at which figures also hold their other axes.
    """
    return write(View(Store(out), at))


def figures(out: str | os.PathLike[str], at: Mapping[str, Any] | None = None) -> dict[str, Figure]:
    """The report's figures, by their files' stems."""
    with style.styled():
        return {stem: figure for stem, _, figure in _figures(View(Store(out), at))}


def tables(out: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """The report's CSV tables, by their files' stems."""
    rows = {stem: list(table) for stem, table in _tables(View(Store(out)))[1].items()}
    return {stem: pd.DataFrame(table[1:], columns=table[0]) for stem, table in rows.items()}

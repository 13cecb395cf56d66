"""What a study's report holds, and writing it."""

import base64
import itertools
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from tweekmc.answers.summary import failures
from tweekmc.errors import RunError
from tweekmc.report import published, summaries
from tweekmc.report.explorer.data import explorer_data, library
from tweekmc.report.figures import style
from tweekmc.report.findings.overview import narrow_tables
from tweekmc.report.findings.paragraphs import findings
from tweekmc.report.forms.printing import sheet_of, to_latex
from tweekmc.report.forms.table import Table, markdown_text, to_csv, to_markdown
from tweekmc.report.forms.terminal import paragraph, to_text
from tweekmc.report.gallery import drawn_pictures
from tweekmc.report.view import View
from tweekmc.store.folder import replace_report
from tweekmc.store.zarr_store import Store
from tweekmc.study.definition import as_table

PAGE = "report.html"
FIRST_ROWS = 8
"""The terminal gets so many of a long table, if the cells are too small for findings."""


def _tables(view: View, everything: bool = False) -> tuple[dict[str, Table], dict[str, Iterable[Any]]]:
    """The tables for readers, and those for programs, by their files' stems. The paper's are only for studies of it."""
    readable: dict[str, Table] = {}
    data: dict[str, Any] = {"summary": summaries.full_rows(view)}
    rows = list(published.comparisons(view))
    if rows and (everything or published.is_about_the_paper(view, rows)):
        for number, estimator in enumerate(view.estimators, 1):
            readable["table1-as-printed" + (f"-{number}" if number > 1 else "")] = published.as_printed(
                view, rows, estimator
            )
        readable |= {"ratios": published.ratio_table(view, rows), "table1": published.comparison_table(view, rows)}
        rounded = [[float(f"{value:.5g}") if isinstance(value, float) else value for value in row] for row in rows]
        data["table1"] = [
            published.Table1Row._fields,
            *([*row[:-1], f"{view.partial} {row[-1]}".strip()] for row in rounded),
        ]
    readable["summary"] = summaries.error_table(view, view.quantities)
    readable["percentiles"] = summaries.percentile_table(view, view.main)
    if view.has_storms:
        readable["storms"] = summaries.storm_table(view, view.main)
    if len(view.estimators) > 1:
        paired = view.paired(range(1, len(view.estimators)), 0)
        readable["comparison"] = summaries.paired_table(view, paired)
        data["comparison"] = summaries.paired_rows(view, paired)
    if view.study.precision and not view.store.targets.reached.all():
        readable["capped"] = summaries.capped_table(view)
    return readable, data


def _by_cell(view: View, most_rows: int) -> list[Table]:
    """The tables that a command prints if it has the room."""
    if view.study.paper_figures and (rows := list(published.comparisons(view))):
        return [published.as_printed(view, rows, view.estimators[0]), published.ratio_table(view, rows)]
    kinds = [summaries.error_table, summaries.percentile_table, *([summaries.storm_table] if view.has_storms else [])]
    return [table(view, [quantity], most_rows) for table in kinds for quantity in view.subjects()]


def for_terminal(view: View, most_lines: int) -> tuple[str, str]:
    """The tables and the findings as text. The findings get their room first, then the tables while they fit.

    Each cell gets a row if that fits for every quantity that the study is about. Otherwise each estimator gets one.
    """
    said = "\n\n".join(map(paragraph, findings(view)[0])).splitlines()

    def those_that_fit(tables: Iterable[Table]) -> list[str]:
        texts = [f"{paragraph(table.caption)}\n{to_text(table)}" for table in tables]
        lines = itertools.accumulate(len(text.splitlines()) + 1 for text in texts)
        return [text for text, needed in zip(texts, lines, strict=True) if needed + len(said) < most_lines]

    wanted = _by_cell(view, most_lines)
    shown = those_that_fit(wanted)
    if len(shown) < len(wanted):
        if len(shown) < (1 if wanted[0].spans else len(view.subjects())):
            first_rows = summaries.error_table(view, view.subjects()[:1], FIRST_ROWS)
            shown = those_that_fit(list(narrow_tables(view)) or [first_rows])
        said = [*said[: most_lines - 2], "The report has all findings and the whole tables."]
    return "\n\n".join(shown), "\n".join(said)


def write(view: View) -> Path:
    """Write the report into the store's folder, and return its page."""
    folder, names, shown = view.store.home, [PAGE], []
    readable, data = _tables(view)
    texts = {f"{stem}.csv": to_csv(rows) for stem, rows in data.items()}
    paragraphs, lead = findings(view)
    for stem, table in (readable | {"findings": lead}).items():
        texts |= {f"{stem}.md": to_markdown(table), f"{stem}.tex": to_latex(table, stem)}
    texts["findings.md"] = "".join(f"{markdown_text(text)}\n\n" for text in paragraphs) + texts["findings.md"]
    try:
        folder.mkdir(exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", errors="replace")
        with style.styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for (stem, caption, *_), figure in drawn_pictures(view):
                style.save(figure, folder / f"{stem}.png")
                style.save(figure, folder / f"{stem}.pdf")
                names += [f"{stem}.png", f"{stem}.pdf"]
                encoded = base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()
                shown.append((caption, figure.get_figwidth(), encoded))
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
        if any(view.plan.profiles) and view.plan.scenarios:
            settings["scenarios"] = json.dumps(view.plan.scenarios, ensure_ascii=False, default=str)
        if view.plan.response:
            settings["response"] = f"{len(view.plan.response.gain)} frequencies, kept in the store"
        page = pages.get_template("page.html").render(
            view=view,
            paragraphs=paragraphs,
            lead=sheet_of(lead),
            pictures=shown,
            sheets=map(sheet_of, readable.values()),
            settings=settings,
            explorer=explorer_data(view),
            library=library,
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
    """The study's figures, by name, with those figures and panels that tell too little for its report."""
    with style.styled():
        return {picture.stem: figure for picture, figure in drawn_pictures(View(Store(out), at), everything=True)}


def tables(out: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """The study's CSV tables by name, with any comparison with the paper that its report leaves out."""
    rows = {stem: list(table) for stem, table in _tables(View(Store(out)), everything=True)[1].items()}
    return {stem: pd.DataFrame(table[1:], columns=table[0]) for stem, table in rows.items()}

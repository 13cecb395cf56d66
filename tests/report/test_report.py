import csv
import html
import math
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import tweekmc
from tweekmc.report.figures import style
from tweekmc.report.forms.printing import to_latex
from tweekmc.report.forms.table import Table, justified, to_csv
from tweekmc.report.gallery import pictures
from tweekmc.report.view import View
from tweekmc.store.zarr_store import Store

TITLE = r"<script>alert(1)</script> 100% a_b =SUM(A1) Гроза $x^ \input{x} | 雷"
LABEL = "=SUM(A1)_<b>$^$ Я%"


def report(folder, client, parameters, realisations=6, **keys):
    tweekmc.run(tweekmc.Study(realisations=realisations, parameters=parameters, **keys), folder, client)
    return tweekmc.write_report(folder)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("report") / "a folder with spaces"
    report(
        folder,
        client,
        {"noise_ratio": 0.2},
        title=TITLE,
        estimators=[{"name": "regression", "label": LABEL}],
        paper_figures=True,
    )
    return folder


def test_users_text_stays_text(awkward):
    page = (awkward / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>" not in page and TITLE in html.unescape(page)
    assert 'src="data:image/png' in page and "http:" not in page and "https:" not in page
    with (awkward / "summary.csv").open(encoding="utf-8") as file:
        assert {row["estimator"] for row in csv.DictReader(file)} == {f"'{LABEL}"}
    markdown = (awkward / "summary.md").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in markdown and r"a\_b" in markdown and "Гроза" in markdown
    latex = (awkward / "summary.tex").read_text(encoding="utf-8")
    assert r"100\% a\_b" in latex and r"\input" not in latex and r"\toprule" in latex


def assert_fits(path, folder):
    """It must give A4 pages with nothing over the margins."""
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-jobname=table", path]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout[-1500:]
    assert "a4paper" in path.read_text(encoding="utf-8")


needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


@needs_latex
@pytest.mark.parametrize("name", ["summary", "percentiles", "table1", "table1-as-printed", "ratios", "findings"])
def test_the_latex_compiles_and_fits_its_page(awkward, tmp_path, name):
    assert_fits(awkward / f"{name}.tex", tmp_path)


@needs_latex
@pytest.mark.parametrize("axes", [1, 4, 8, 16])
def test_long_labels_and_many_axes_still_fit_a4(tmp_path, axes):
    header = ["Quantity", "Estimator", *["Ground conductivity, S/m"] * axes, *["Coverage, %"] * 7]
    row = ["h′, km", "W" * 25 + " my_estimator_with_a_long_name Гроза", *["0.000123"] * axes, *["−1234.5(12)"] * 7]
    (tmp_path / "t.tex").write_text(to_latex(Table("W" * 200, header, [row] * 60, 2, True)), encoding="utf-8")
    assert_fits(tmp_path / "t.tex", tmp_path)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"noise_ratio": 500}, {"histograms"}),
        (
            {"noise_ratio": [300, 500], "distance_km": [900]},
            {"histograms", "rmse-by-noise_ratio", "bias-by-noise_ratio", "detection-by-noise_ratio"},
        ),
        (
            {"geometry": {"choice": ["flat", "spherical"]}, "h_prime_km": {"normal": [88, 1]}},
            {"histograms", "error-by-geometry", "error-by-h_prime_km"},
        ),
    ],
)
def test_any_study_gets_its_figures_but_the_report_omits_empty_ones(tmp_path, client, parameters, expected):
    report(tmp_path, client, parameters, estimators=["regression", "matched"])
    assert tweekmc.figures(tmp_path).keys() >= expected
    assert [path.stem for kind in ("png", "pdf") for path in tmp_path.glob(f"*.{kind}")] == ["histograms"] * 2


@pytest.mark.long
def test_figures_over_three_axes_draw_the_summary_of_the_chosen_cell(tmp_path, client):
    parameters = {"distance_km": [2000, 700], "component": ["magnetic", "electric"], "noise_ratio": [0, 0.3, 400]}
    summary = tweekmc.run(tweekmc.Study(realisations=20, parameters=parameters), tmp_path, client)
    figures = tweekmc.figures(tmp_path, at={"noise_ratio": 0})
    expected = summary["rmse"].sel(estimator="regression", quantity="distance_km", noise_ratio=0).sortby("distance_km")
    np.testing.assert_array_equal(figures["rmse-by-distance_km"].axes[0].lines[0].get_ydata(), expected[:, 0])
    np.testing.assert_array_equal(figures["map-rmse"].axes[0].images[0].get_array(), expected.T)
    for figure in figures.values():
        with style.styled():
            box = figure.draw_without_rendering() or figure.get_tightbbox()
        assert figure.get_figwidth() < 3.5
        assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= figure.get_figwidth() and box.y1 <= figure.get_figheight()


@pytest.mark.long
def test_flat_panels_one_colour_maps_and_the_papers_tables_are_left_out(tmp_path, client):
    parameters = {"distance_km": [1000, 2000], "current_ka": [10, 20], "noise_ratio": 0.1, "sample_rate_hz": 32000}
    report(tmp_path / "a", client, parameters, realisations=60)
    written = {path.stem for path in (tmp_path / "a").glob("*.png")}
    assert "rmse-by-distance_km" in written and not written & {"bias-by-current_ka", "map-detection"}
    assert [own.caption[:28] for own in pictures(View(Store(tmp_path / "a"))) if own.stem == "rmse-by-current_ka"] == [
        "The RMSE of the distance, ag"
    ]
    assert {"bias-by-current_ka", "map-detection", "map-h_prime"} < tweekmc.figures(tmp_path / "a").keys()
    report(tmp_path / "b", client, {"noise_ratio": 0.2})
    assert not list((tmp_path / "b").glob("table1*")) and "table1" in tweekmc.tables(tmp_path / "b")


def test_table_1_is_laid_out_as_the_paper_prints_it(awkward):
    *_, heading, _, row = (awkward / "table1-as-printed.md").read_text(encoding="utf-8").splitlines()
    assert "| Distance bias | Distance SD | Mode 1 bias |" in heading and row.startswith("| Noise ratio 0.2 | 1200 |")
    assert r"\label{tab:table1-as-printed}" in (awkward / "table1-as-printed.tex").read_text(encoding="utf-8")


@pytest.mark.long
def test_the_papers_report_has_its_figures_and_every_difference(tmp_path, client):
    tweekmc.run("paper", tmp_path, client, realisations=16)
    assert [name[:4] for name in tweekmc.figures(tmp_path) if name.startswith("fig")] == [
        "fig1",
        "fig2",
        "fig4",
        "fig5",
        "fig6",
    ]
    table = tweekmc.tables(tmp_path)["table1"].set_index(["noise_ratio", "distance_km", "quantity"])
    assert table["paper_sd"].notna().sum() == 57
    row = table.loc[0.2, 1200, "distance_km"]
    assert row["rmse_over_paper"] == pytest.approx(row["rmse"] / math.hypot(16, 31), rel=1e-3)
    misprint = table.loc[0.2, 1500, "mode4_height_km"]
    assert misprint["paper_sd"] == 0.99 and "misprint" in misprint["note"] and math.isnan(misprint["rmse_over_paper"])
    assert (table["detection_rate"][table["paper_sd"].notna()] > 0.3).all()


@pytest.mark.long
@pytest.mark.parametrize("lost", ["c.0.1.*", "c.*"])
def test_a_partial_store_says_so_everywhere(tmp_path, client, cli, lost):
    tweekmc.run(tweekmc.Study(realisations=300, parameters={"noise_ratio": 0.2}), tmp_path, client)
    for chunk in (tmp_path / "results.zarr/samples/estimate").glob(lost):
        chunk.unlink()
    assert "partial" in cli("status", tmp_path).out
    assert "Partial results" in cli("report", tmp_path).out
    for name in ("report.html", "summary.md", "summary.tex"):
        assert "Partial results" in (tmp_path / name).read_text(encoding="utf-8")
    assert all("Partial" in figure.get_suptitle() for figure in tweekmc.figures(tmp_path).values())


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.3456, 0.031, "12.35(3)"),
        (12.3456, 0.012, "12.346(12)"),
        (-0.001, 0.3, "0.0(3)"),
        (5237, 44, "5240(40)"),
        (-2.5, math.nan, "−2.5"),
        (math.nan, 1, "–"),
    ],
)
def test_digits_are_those_that_the_error_justifies(value, error, text):
    assert justified(value, error, show_error=True) == text


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1))
@example("a\r=1+1")
def test_no_csv_cell_begins_a_formula(text):
    cell, number = next(csv.reader([to_csv([[text, -1.5]])]))
    assert cell in (text, f"'{text}") and not cell.startswith(("=", "+", "-", "@")) and number == "-1.5"

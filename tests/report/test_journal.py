"""What makes a report fit to publish."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

import tweekmc
from tweekmc.report.figures import paper, style
from tweekmc.report.findings.paragraphs import findings
from tweekmc.report.view import View
from tweekmc.store.zarr_store import Store


def offset(records, sample_rate_hz, km, fewest_noise):
    """`km` too far from 1000 km. Above that noise it answers for one record in five."""
    quiet = records[:, :30].std(axis=1) < fewest_noise * records.std(axis=1)
    lucky = np.abs(records[:, 0]) > 1.3 * records.std(axis=1)
    distance = np.where(quiet | lucky, 1000.0 + km, np.nan)
    return {"distance_km": distance, "distance_km_sigma": np.full(len(records), 10.0)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    out = tmp_path_factory.mktemp("journal")
    own = [{"name": offset, "label": label, "km": km, "fewest_noise": 0.4} for label, km in (("far", 30), ("near", 2))]
    parameters = {"distance_km": 1000, "noise_ratio": [0.05, 0.1, 100], "sample_rate_hz": 25600, "record_ms": 25}
    tweekmc.run(tweekmc.Study(realisations=60, estimators=[*own, "matched"], parameters=parameters), out, client)
    tweekmc.write_report(out)
    return out


@pytest.fixture(scope="module")
def figures(folder):
    return tweekmc.figures(folder)


def test_the_page_opens_with_the_finding(folder):
    opening = html.unescape((folder / "report.html").read_text(encoding="utf-8").split("<nav")[0])
    assert "The records were simulated with the paper's model" in opening and opening.count("<table") == 1
    assert "best estimator of the distance is near." in opening and "Its RMS error is 2.0 km" in opening
    assert "fails in 1 of the 3 cells: all those with noise ratio 100." in opening
    far, near, _ = findings(View(Store(folder)))[1].rows
    assert (far[1], far[-2], far[-1]) == ("30", "0", "1 / 3") and near[-2] == "100"


def test_a_handful_of_realisations_is_no_finding(tmp_path, client):
    tweekmc.run(tweekmc.Study(realisations=3), tmp_path, client)
    assert findings(View(Store(tmp_path)))[0][1].startswith("No cell has the 20 realisations")


def test_no_curve_shows_a_statistic_from_too_few(folder, figures):
    counts = tweekmc.open_results(folder)["summary"]["n_valid"].sel(estimator="far", quantity="distance_km")
    assert 3 < counts[-1] < 20
    for name, panel in (("rmse", 0), ("bias", 0), ("detection", 2)):
        drawn = figures[f"{name}-by-noise_ratio"].axes[panel].lines[0].get_ydata()
        assert np.isfinite(drawn).tolist() == [True, True, False]
    assert figures["detection-by-noise_ratio"].axes[0].lines[0].get_ydata()[-1] == pytest.approx(counts[-1] / 0.6)


def test_an_estimator_keeps_its_colour_in_any_company():
    names = ["regression", "curve-fit", "matched", "waveform", "full-wave", "mine:fit", "matched"]
    together = style.estimator_looks(names)
    assert [look["color"] for look in together] == [style.estimator_looks([name])[0]["color"] for name in names]
    assert len({look["color"] for look in together}) == 6 and together[2] != together[-1]


def test_panels_have_letters_and_histograms_suit_their_samples(figures):
    assert [axes.get_title("left") for axes in figures["rmse-by-noise_ratio"].axes] == ["(a)", "(b)", "(c)", "(d)"]
    counts = figures["histograms"].axes[2].patches[0].get_data().values
    assert counts.sum() == 60 and 4 <= len(counts) <= 9


def test_captions_are_in_words_and_pictures_have_300_dpi(folder):
    captions = re.findall("<figcaption>(.*)</figcaption>", (folder / "report.html").read_text(encoding="utf-8"))
    assert len(captions) == 5 and not any("_" in caption for caption in captions)
    assert imread(folder / "rmse-by-noise_ratio.png").shape[1] == round(300 * style.COLUMN_INCHES)


def test_the_dynamic_spectrum_has_a_colour_bar():
    assert "dB" in paper.dynamic_spectrum().axes[0].images[0].colorbar.ax.get_ylabel()


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("chromium") and shutil.which("pdftotext")), reason="needs Chromium and Poppler")
def test_the_printed_page_keeps_every_row_and_column(tmp_path, client):
    parameters = {"distance_km": list(range(500, 3000, 50)), "noise_ratio": [0.1, 0.2]}
    label = "an estimator with a label that is as long as it may ever be"
    study = tweekmc.Study(realisations=4, estimators=[{"name": "matched", "label": label}], parameters=parameters)
    tweekmc.run(study, tmp_path, client)
    command = ["chromium", "--headless", "--no-sandbox", f"--user-data-dir={tmp_path}/browser", "--print-to-pdf=p.pdf"]
    subprocess.run([*command, tweekmc.write_report(tmp_path)], cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.run(["pdftotext", "-layout", "p.pdf", "-"], cwd=tmp_path, capture_output=True, text=True).stdout
    rows = [line.strip("| ").split(" | ") for line in (tmp_path / "summary.md").read_text("utf-8").splitlines()[4:]]
    printed = " ".join(text.split())
    assert len(rows) >= 400 and [row for row in rows if " ".join(row[2:]).replace("&lt;", "<") not in printed] == []

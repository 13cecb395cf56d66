"""The accuracy targets, with enough realisations to judge them. `-s` prints the figures."""

import numpy as np
import pytest

import tweekmc

pytestmark = pytest.mark.slow
MAIN = ["distance_km", "h_prime_km", "beta_per_km"]
STUDIES = {
    "the paper's grid": {"distance_km": [500, 1000, 1200, 1500, 2000, 2500, 3000], "noise_ratio": [0.2, 0.4]},
    "off it": {
        "distance_km": [730, 1350, 2250],
        "h_prime_km": [84, 92],
        "beta_per_km": [0.35, 0.8],
        "noise_ratio": 0.2,
        "onset_ms": 6.3,
    },
}


def span(values):
    return f"{float(values.min()):.3f} to {float(values.max()):.3f}"


@pytest.mark.parametrize("name", STUDIES)
def test_the_bound_the_coverage_and_the_papers_errors(tmp_path, name):
    study = tweekmc.Study(
        seed=11, realisations=400, estimators=["regression", "matched", "waveform"], parameters=STUDIES[name]
    )
    summary = tweekmc.run(study, tmp_path).sel(quantity=MAIN)
    excess = (summary["rmse"] / summary["crlb"]).sel(estimator="waveform")
    coverage = summary["coverage"].sel(estimator=["matched", "waveform"])
    print(f"{name}: waveform over the bound {span(excess)}; coverage {span(coverage[0])} and {span(coverage[1])}")
    print(excess.to_series().nlargest(3), coverage.to_series().nsmallest(3), coverage.to_series().nlargest(3), sep="\n")
    assert summary["detection_rate"].sel(quantity="distance_km").min() >= 0.99
    # The worst of dozens of cells is judged, so each is allowed two Monte Carlo standard errors.
    assert ((summary["rmse"] - 2 * summary["rmse_mcse"]) / summary["crlb"]).sel(estimator="waveform").max() <= 1.3
    slack = 2 * np.sqrt(coverage * (1 - coverage) / summary["n_valid"])
    assert (coverage + slack).min() >= 0.90 and (coverage - slack).max() <= 0.98
    if table := [rows for stem, rows in tweekmc.tables(tmp_path).items() if stem == "table1"]:
        ratios = table[0].set_index(["estimator", "quantity"])["rmse_over_paper"].dropna().sort_index()
        mean = np.exp(np.log(ratios).groupby(level=[0, 1]).mean())
        for quantity in ("distance_km", "mode1_height_km", "mode2_height_km"):
            assert len(ratios["regression", quantity]) == 12
            assert mean["regression", quantity] <= 1.1 and ratios["regression", quantity].max() <= 2
        assert mean["matched", "distance_km"] <= 0.4 and mean["matched", "mode1_height_km"] <= 0.6


def test_waveform_with_an_unexpected_source_and_receiver(tmp_path):
    hardware = {"decay_us": [20, 100], "highpass_hz": [240, 360], "lowpass_hz": [10400, 15600]}
    parameters = {"distance_km": [500, 1500, 3000], "noise_ratio": 0.2, "current_ka": -20, **hardware}
    study = tweekmc.Study(seed=12, realisations=150, estimators=["waveform"], parameters=parameters)
    summary = tweekmc.run(study, tmp_path).sel(quantity=MAIN)
    print(f"waveform over the bound {span(summary['rmse'] / summary['crlb'])}")
    assert (summary["rmse"] / summary["crlb"]).max() <= 1.6


@pytest.mark.long
def test_every_entry_of_table_1_has_ours_beside_it(tmp_path):
    tweekmc.run("paper", tmp_path, realisations=300)
    table = tweekmc.tables(tmp_path)["table1"].dropna(subset="paper_sd")
    assert len(table) == 57 and (table["detection_rate"] >= 0.5).all()
    assert table.query("quantity != 'distance_km'")["rmse_over_paper"].max() < 1.5

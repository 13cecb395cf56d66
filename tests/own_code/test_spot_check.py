"""Stored results of the user's code are reused only if it still gives them."""

import os
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import tweekmc
from execution.test_runs import samples
from tweekmc.report.findings.paragraphs import findings
from tweekmc.report.view import View
from tweekmc.store.zarr_store import Store

SMALL = {"sample_rate_hz": 8000, "record_ms": 25, "noise_ratio": 0.1, "distance_km": [800, 1600]}


@pytest.fixture
def run(tmp_path, client, monkeypatch):
    """A run's summary and its warnings. The user's code reads the file `offset`."""
    monkeypatch.chdir(tmp_path)
    Path("offset").write_text("0")

    def call(*estimators, out="out", reuse=(), parameters=SMALL, **keys):
        study = tweekmc.Study(**{"realisations": 30} | keys, estimators=estimators, parameters=parameters)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", UserWarning)
            summary = tweekmc.run(study, out, client, reuse=reuse)
        return summary.sel(quantity="distance_km"), " ".join(str(warning.message) for warning in said)

    return call


def reads(records, sample_rate_hz):
    with Path("calls").open("a") as file:
        file.write("." * len(records))
    return {"distance_km": 1000 + float(Path("offset").read_text()) + records.std(axis=1)}


def mean(records, sample_rate_hz):
    return {"distance_km": records.mean(axis=1)}


def median(records, sample_rate_hz):
    return {"distance_km": np.median(records, axis=1)}


def calls_of(action):
    Path("calls").write_text("")
    action()
    return len(Path("calls").read_text())


@pytest.mark.long
@pytest.mark.parametrize("offset", [0.01, 500])
def test_a_change_that_no_fingerprint_shows_is_found_and_can_be_undone(run, offset):
    before, _ = run(reads)
    assert calls_of(lambda: run(reads)) == 8
    Path("offset").write_text(str(offset))
    after, said = run(reads)
    np.testing.assert_allclose(after["bias"] - before["bias"], offset, rtol=0.02)
    assert "'reads' changed" in said and Path("out/earlier-1.zarr").exists()
    Path("offset").write_text("0")
    assert calls_of(lambda: run(reads)) <= 32
    assert tweekmc.open_results("out")["summary"]["bias"][..., 0].equals(
        before["bias"].assign_coords(quantity="distance_km")
    )


def test_renaming_a_keyword_is_an_edit(run):
    def lower(records, sample_rate_hz):
        return {"distance_km": np.zeros(len(records)).clip(min=9)}

    def upper(records, sample_rate_hz):
        return {"distance_km": np.zeros(len(records)).clip(max=9)}

    assert run(lower)[0]["bias"][0, 0] - run(upper)[0]["bias"][0, 0] == 9


def test_opening_reporting_and_comparing_run_no_code(run):
    run(reads, mean)
    uses = (tweekmc.open_results, tweekmc.tables, lambda out: tweekmc.compare(out, "reads", "mean"))
    assert calls_of(lambda: [use("out") for use in uses]) == 0


@pytest.mark.long
def test_parts_are_joined_by_their_folder_or_a_pattern_and_a_changed_one_is_not(run, cli):
    for distance in (800, 1600):
        Path("offset").write_text(str(1600 - distance))
        run(reads, out=f"parts/a/{distance}", parameters=SMALL | {"distance_km": distance})
    Path("parts/a/failed").mkdir()
    for out, reuse in (("by-folder", "parts"), ("by-pattern", "parts/*/*")):
        Path("calls").write_text("")
        summary, said = run(reads, out=out, reuse=reuse)
        assert 30 < len(Path("calls").read_text()) <= 30 + 32
        assert "800/results.zarr was written, the estimator 'reads' changed" in said and "failed" in said
        np.testing.assert_allclose(summary["bias"][0], [200, -600], atol=0.01)


def test_a_shell_may_expand_the_parts_on_either_side_of_the_study(run, cli):
    for distance in (800, 1600):
        run("regression", out=f"parts/{distance}", parameters=SMALL | {"distance_km": distance})
    Path("s.toml").write_text("realisations = 30\n[parameters]\n" + "\n".join(f"{k} = {v}" for k, v in SMALL.items()))
    for arguments in (
        ["s.toml", "--reuse", "parts/800", "parts/1600"],
        ["--reuse", "parts/800", "parts/1600", "s.toml"],
    ):
        assert "of which 0 to compute" in cli("run", "--dry-run", *arguments).out
    assert "--reuse before them" in cli("run", "s.toml", "parts/800", code=2).err


def test_results_from_another_backend_are_kept(run, client):
    def late_phase(records, sample_rate_hz):
        return {"distance_km": records[:, 90] / records.std(axis=1)}

    study = tweekmc.Study(realisations=30, estimators=[late_phase], parameters=SMALL)
    tweekmc.run(study, "out", client, backend="numpy")
    assert "changed" not in run(late_phase)[1]


@pytest.mark.long
@pytest.mark.parametrize(
    "estimator",
    [
        lambda records, rate: {"distance_km": np.random.default_rng().random(len(records))},
        lambda records, rate: {"distance_km": records[:, 40] / records.std()},
    ],
)
def test_an_estimator_that_does_not_repeat_itself_is_named_and_its_results_stay(run, estimator):
    run(estimator)
    before = samples("out")
    assert "does not repeat itself" in run(estimator)[1] and samples("out").equals(before)


@pytest.mark.parametrize("seed", [None, 0])
def test_a_random_simulators_new_records_never_meet_old_truth(run, seed):
    def levels(parameters, sample_rate_hz, samples):
        distance = np.random.default_rng(seed).uniform(500, 3000, len(parameters["distance_km"]))
        return distance[:, None] * np.ones(samples), {"distance_km": distance}

    run(mean, simulator=levels)
    summary, said = run(mean, median, simulator=levels)
    assert summary["rmse"].max() < 0.01 and "simulator" in said and "does not repeat itself" in said


def test_a_simulator_that_reads_a_changed_file_is_found_by_its_records(run):
    def level(parameters, sample_rate_hz, samples):
        return (parameters["distance_km"][:, None] + float(Path("offset").read_text())) * np.ones(samples)

    run(mean, simulator=level)
    Path("offset").write_text("7")
    summary, said = run(mean, median, simulator=level)
    assert "the simulator" in said
    np.testing.assert_allclose(summary["bias"], 7, atol=0.01)


@pytest.mark.parametrize("realisations", [30, 40])
def test_failed_records_are_tried_again_and_no_others(run, realisations, counted):
    def busy(records, sample_rate_hz):
        if Path("busy").exists() and (records[:, 5] > 0).any():
            raise MemoryError
        return {"distance_km": records[:, 5]}

    Path("busy").touch()
    failed = int(run(busy)[0]["n_failed"].sum())
    Path("busy").unlink()
    counted.clear()
    summary, said = run(busy, realisations=realisations)
    assert 0 < failed == sum(counted) - 2 * (realisations - 30) and not summary["n_failed"].any() and not said
    run(busy, out="at-once", realisations=realisations)
    assert samples("out").equals(samples("at-once")) and not tweekmc.open_results("out").attrs.get("failures")


def test_precision_judges_an_estimator_without_a_distance_by_what_it_measures(run):
    def height(records, sample_rate_hz):
        return {"mode1_height_km": 80 + records[:, 0]}

    def nothing(records, sample_rate_hz):
        return {"peak": records.max(axis=1)}

    summary, said = run(mean, height, nothing, realisations=900, precision=0.2)
    assert summary["n_done"].max() == 200 and "hit the cap" not in said


def test_the_findings_rank_by_the_true_median(run):
    def lucky(records, sample_rate_hz):
        return {"distance_km": np.full(len(records), 801.0)}

    def level(parameters, sample_rate_hz, samples):
        return (parameters["distance_km"][:, None] + 30) * np.ones(samples)

    run(lucky, mean, simulator=level)
    text = " ".join(findings(View(Store("out")))[0])
    assert "best estimator of the distance is mean" in text and "lucky, with an RMS error of 400 km" in text


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="It runs cat")
def test_a_program_that_an_estimator_starts_has_no_input(tmp_path):
    def wrapper(records, sample_rate_hz):
        return {"distance_km": np.full(len(records), subprocess.run(["cat"], timeout=20, check=True).returncode)}

    study = tweekmc.Study(realisations=1, estimators=[wrapper])
    assert tweekmc.run(study, tmp_path, workers=1)["n_valid"][0, 0] == 1

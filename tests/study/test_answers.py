"""Percentiles, drivers and exports, on errors that are built with known properties."""

import json
import os
import time
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import tweekmc
from tweekmc.answers.drivers import shares
from tweekmc.report.findings.paragraphs import findings
from tweekmc.report.forms.table import Table
from tweekmc.report.forms.terminal import to_text
from tweekmc.report.view import View
from tweekmc.store.replay import find_place
from tweekmc.store.zarr_store import Store
from tweekmc.study.definition import plan_of
from tweekmc.study.plan import make_plan
from tweekmc.study.statistics.errors import size_statistics

SHARES = np.array([0.4, 0.25, 0.1, 0])
LABEL = '=A1, "Гроза" #1'


def log_error(first, second, third, noise):
    """Of unit variance, for uniform parameters. The second acts by a whole wave, and the third by a step."""
    parts = (first - 0.5) * 12**0.5, np.cos(2 * np.pi * second) * 2**0.5, np.sign(third - 0.5)
    return sum(share**0.5 * part for share, part in zip(SHARES, parts, strict=False)) + 0.5 * noise


def test_shares_and_their_standard_errors_over_200_repeats():
    generator, found = np.random.default_rng(0), []
    for _ in range(200):
        drawn = generator.random((4, 4000))
        errors = np.exp(log_error(*drawn[:3], generator.standard_normal(4000)))[:, None]
        drawn[2] = drawn[2] > 0.5
        found.append(shares(errors, np.ones_like(errors), drawn)[..., 0])
    share, mcse = np.swapaxes(found, 0, 1)
    np.testing.assert_allclose(share.mean(axis=0), SHARES, atol=0.003)
    assert (abs(share - SHARES) < 0.03).mean() > 0.98
    np.testing.assert_allclose(mcse.mean(axis=0), share.std(axis=0), rtol=0.15)


@pytest.mark.parametrize("count", [100, 2000])
@pytest.mark.parametrize("freedom", [2, 1000])
def test_percentiles_are_numpys_and_their_errors_are_the_true_spread(count, freedom):
    generator = np.random.default_rng(1)
    sizes = abs(generator.standard_t(freedom, (600, count)))
    sizes[:, ::10] = np.nan
    found = size_statistics(sizes.copy(), sizes / generator.uniform(500, 3000, sizes.shape), sizes / 2)
    np.testing.assert_allclose(
        [found["median_abs_error"], found["p90_abs_error"]], np.nanpercentile(sizes, [50, 90], axis=1)
    )
    assert freedom == 2 or found["uncertainty_ratio"].mean() == pytest.approx(2, rel=0.03)
    for name in (name for name in found if not name.endswith("_mcse")):
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std(), rel=0.15), name


def built(parameters, sample_rate_hz, samples):
    size = np.exp(3 * log_error(parameters["a"], parameters["b"], parameters["c"], parameters["hidden"]))
    return np.repeat((parameters["distance_km"] + size)[:, None], samples, axis=1)


def level(records, sample_rate_hz):
    return {"distance_km": records[:, 0], "distance_km_sigma": 0 * records[:, 0] + 1, "höhe x": records[:, 1]}


@pytest.fixture(scope="module")
def driven(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("driven")
    study = tweekmc.Study(
        title='A "title", # with signs',
        realisations=1500,
        estimators=[level, {"name": level, "label": LABEL}],
        simulator=built,
        parameters={
            "sample_rate_hz": 6000,
            "record_ms": 22,
            "distance_km": [300, 200],
            "geometry": {"choice": ["flat", "spherical"]},
        },
        simulator_parameters={name: {"uniform": [0, 1]} for name in "abc"} | {"hidden": {"normal": [0, 1]}},
    )
    tweekmc.run(study, folder, client)
    return folder


def test_drivers_come_from_the_store_and_lead_the_findings(driven):
    found = tweekmc.drivers(driven)
    assert found["share"].dims == ("estimator", "distance_km", "parameter", "quantity")
    np.testing.assert_allclose(found["share"].sel(parameter=["a", "b", "c", "geometry"])[0, 0, :, 0], SHARES, atol=0.05)
    text = " ".join(findings(View(Store(driven)))[0])
    assert text.index("half of its errors") < text.index("Outliers raise its RMS error") < text.index("A explains")
    assert {"drivers", "map-drivers", "error-by-geometry", "intervals", "error-distribution"} < tweekmc.figures(
        driven
    ).keys()


def test_too_few_samples_and_no_draws_are_said(tmp_path, client):
    tweekmc.run(tweekmc.Study(realisations=9, parameters={"distance_km": {"uniform": [500, 900]}}), tmp_path, client)
    with pytest.warns(UserWarning, match="too few samples"):
        assert tweekmc.drivers(tmp_path)["share"].isnull().all()
    assert "too few samples" in findings(View(Store(tmp_path)))[0][-1]
    tweekmc.run(tweekmc.Study(realisations=1), tmp_path, client)
    with pytest.raises(tweekmc.InputError, match="draws no parameter"):
        tweekmc.drivers(tmp_path)


def test_the_frame_is_the_store(driven):
    frame, samples = tweekmc.to_dataframe(driven), tweekmc.open_results(driven)["samples"].to_dataset()
    row = frame.set_index(["estimator", "distance_km", "realisation"]).loc[LABEL, 200, 1234]
    own = samples.sel(estimator=LABEL, distance_km=200, realisation=1234, quantity="distance_km")
    assert len(frame) == 6000 and (row["status"], row["geometry"]) == (
        "ok",
        ["flat", "spherical"][int(own["geometry"])],
    )
    assert (row["a"], row["distance_km_estimate"], row["record_ms"]) == (own["a"], own["estimate"], 22)
    assert row["distance_km_error"] == pytest.approx(float(own["estimate"]) - 200)


@pytest.mark.parametrize("suffix", ["csv", "NC", "mat"])
def test_an_export_reads_back_equal_with_its_study_and_versions(driven, cli, suffix):
    cli("export", driven, f"a.{suffix}")
    if suffix == "csv":
        found = pd.read_csv("a.csv", float_precision="round_trip")
        about = found.iloc[0]
        found["estimator"] = found["estimator"].replace(f"'{LABEL}", LABEL)
    elif suffix == "NC":
        found = xr.load_dataset("a.NC", engine="scipy")
        about = found.attrs
    else:
        found = about = scipy.io.loadmat("a.mat", squeeze_me=True)
    for name, column in tweekmc.to_dataframe(driven).items():
        values = np.asarray(found[name if suffix == "csv" or name.isascii() else "h_he_x"])
        if column.dtype == "category":
            assert [text.rstrip() for text in values] == list(column)
        else:
            np.testing.assert_array_equal(values.astype(column.dtype), column)
    assert json.loads(about["study"])["title"] == 'A "title", # with signs'
    assert json.loads(about["versions"])["tweekmc"] == tweekmc.__version__


def test_a_bad_export_is_refused(driven, cli):
    assert ".csv, .nc or .mat" in cli("export", driven, "a.xlsx", code=2).err
    assert "Cannot write" in cli("export", driven, "absent/a.csv", code=2).err


def test_status_gives_the_rate_and_the_time_left(tmp_path, client, cli):
    with warnings.catch_warnings(action="ignore"):
        tweekmc.run(tweekmc.Study(realisations=1024, estimators=[level]), tmp_path, client)
    for layer, file in enumerate(sorted((tmp_path / "results.zarr/samples/status").glob("c.*"))):
        os.utime(file, (0, time.time() + 8 * layer)) if layer < 3 else file.unlink()
    facts = json.loads(cli("status", tmp_path, "--json").out)
    assert (facts["state"], facts["stored"], facts["total"]) == ("partial", 768, 1024)
    assert [facts["rate_per_s"], facts["seconds_left"]] == pytest.approx([32, 8], rel=0.02)
    assert "Time left: about 0:00:08" in cli("status", tmp_path).out


@pytest.mark.parametrize("labels", [1, 3, 14])
def test_any_table_fits_80_columns_and_keeps_its_figures(labels):
    header = ["Ground conductivity, S/m"] * labels + [f"Heading {number}" for number in range(15)]
    rows = [["a_long_label_" * 4] * labels + [f"−{row}{column:03}.5(12)" for column in range(15)] for row in range(3)]
    text = to_text(Table("", header, rows, labels))
    assert max(map(len, text.splitlines())) <= 80 and all(cell in text for row in rows for cell in row[labels:])


def test_a_heading_is_broken_only_before_its_unit():
    names = ["Median error", "90th percentile", "Mode 1 height RMSE", "Distance RMSE", "Stated / actual", "h′ RMSE"]
    text = to_text(Table("", ["Estimator", *(f"{name}, km" for name in names)], [["matched", *"123456"]], 1))
    assert all(name in text for name in names) and set(text.splitlines()[1].split()) == {"km"}


def test_a_value_is_accepted_as_it_is_printed():
    axes = {
        "noise_ratio": {"start": 0.01, "stop": 1, "num": 9, "log": True},
        "distance_km": [900, 1200],
        "dip_deg": [5, -45],
    }
    plan = plan_of(tweekmc.Study(parameters=axes | {"model": "full-wave"}))
    for noise in (0.0177828, 0.01778):
        assert set(find_place(plan, {"noise_ratio": noise, "distance_km": "1,200 km", "dip_deg": "−45°"}).values()) == {
            1
        }
    with pytest.raises(tweekmc.InputError, match=r"0\.01, 0\.0177828"):
        find_place(plan, {"noise_ratio": 0.02})


@pytest.mark.long
def test_exports_suit_the_programs_that_read_them(tmp_path, client, cli):
    """The estimator gives each record's first sample, which costs next to nothing."""
    gains = np.random.default_rng(0).uniform(1, 2, 3000).tolist()
    study = tweekmc.Study(
        realisations=9000,
        estimators=[lambda records, rate: {"distance_km": records[:, 0]}],
        parameters={"sample_rate_hz": 6000, "record_ms": 22},
        scenarios={"calme": {"noise_ratio": 0.1}, "été": {"noise_ratio": 0.3}},
        response={"frequency_hz": list(range(3000)), "gain": gains},
    )
    tweekmc.run(study, tmp_path / "out", client)
    with pytest.warns(UserWarning, match="all of it is in a.study.json"):
        cli("export", "out", "a.csv")
    with warnings.catch_warnings(action="error"):
        table = pd.read_csv("a.csv")
    assert json.loads(table["study"][0])["realisations"] == 9000 and table["study"].str.len().max() <= 32767
    assert json.loads((tmp_path / "a.study.json").read_text())["response"]["gain"] == gains

    cli("export", "out", "a.mat")
    names = scipy.io.loadmat("a.mat")["scenario"]
    assert names.dtype == object and (names[0, 0].item(), names[-1, 0].item()) == ("calme", "été")

    cli("export", "out", "a.nc")
    found = xr.load_dataset("a.nc", engine="scipy")
    assert all(variable.attrs["long_name"] for variable in found.values())
    assert found["beta_per_km_sigma"].attrs == {"long_name": "β: stated standard deviation", "units": "km-1"}
    assert (found["record_ms"].attrs["units"], found["noise_ratio"].attrs["units"]) == ("ms", "1")


@pytest.mark.parametrize(("typed", "place"), [("48,000", 0), ("100,000", 1), ("100 000 Hz", 1), ("200,000", 2)])
def test_an_axis_value_may_have_marks_for_thousands(typed, place):
    plan = make_plan(0, {"sample_rate_hz": [48000, 100_000, 200_000]})
    assert find_place(plan, {"sample_rate_hz": typed}) == {"sample_rate_hz": place}

"""A study goes on past the paths and guides for which the model has no record."""

import numpy as np
import pytest

import tweekmc
from tweekmc import InputError, RunError, Study
from tweekmc.estimators.result import Status
from tweekmc.execution.inventory import prepare
from tweekmc.report.figures.station import station_maps
from tweekmc.report.view import View
from tweekmc.store.zarr_store import Store
from tweekmc.study.definition import changed, load_study
from tweekmc.study.task import Task, compute

QUICK = {"sample_rate_hz": 20000, "record_ms": 24, "noise_ratio": 0.05}
ALLAHABAD = (25.4, 81.9)
UNSOLVED = {"model": "full-wave", "h_prime_km": 94.3, "beta_per_km": 0.3, "noise_ratio": 0.05}


def first_sample(records, sample_rate_hz):
    return {"distance_km": 1000 + records[:, 0] / records.std(axis=1)}


def broken(records, sample_rate_hz):
    raise ValueError("no")


def test_paths_that_meet_the_dip_equator_are_outside_and_the_rest_are_as_if_alone(tmp_path, client):
    def study(bearings):
        parameters = QUICK | {"bearing_deg": bearings, "distance_km": [1000, 3000]}
        return Study(station=ALLAHABAD, realisations=24, estimators=[first_sample], parameters=parameters)

    with pytest.warns(UserWarning, match="24 of 96 realisations lie outside.* all of 1 of the 4 cells.* under 5°"):
        summary = tweekmc.run(study([0, 180]), tmp_path / "a", client).sel(quantity="distance_km").squeeze()
    outside = summary["n_outside"].transpose("bearing_deg", "distance_km")
    assert outside.to_numpy().tolist() == [[0, 0], [0, 24]] and (summary["n_done"] == 24).all()
    assert (summary["detection_rate"] == 1).sum() == 3 and summary["detection_rate"].isnull().sum() == 1
    alone = tweekmc.run(study([0]), tmp_path / "b", client).sel(quantity="distance_km").squeeze()
    np.testing.assert_array_equal(alone["bias"], summary["bias"].sel(bearing_deg=0))

    assert (tweekmc.to_dataframe(tmp_path / "a")["status"] == "outside_model").sum() == 24
    assert tweekmc.tables(tmp_path / "a")["summary"].query("quantity == 'distance_km'")["n_outside"].sum() == 24
    *_, maps, hatched = station_maps(View(Store(tmp_path / "a")))
    assert hatched.tolist() == [[False, False], [False, True]]
    np.testing.assert_array_equal(maps["Found, %"][0], [[100, 100], [100, np.nan]])
    with pytest.raises(InputError, match="outside the model"):
        tweekmc.replay(tmp_path / "a", 0, bearing_deg=180, distance_km=3000)


@pytest.mark.long
def test_a_guide_that_cannot_be_solved_spoils_only_its_own_storms(tmp_path, client):
    parameters = UNSOLVED | {"beta_per_km": {"choice": [0.3, 0.6]}, "storm_strokes": 2, "azimuth_deg": [270]}
    study = Study(realisations=24, estimators=["regression", first_sample], parameters=parameters)
    with pytest.warns(UserWarning, match="lie outside the model.* cannot solve the guide with h′ 94.3 km, β 0.3 "):
        summary = tweekmc.run(study, tmp_path, client).sel(quantity="distance_km").isel(estimator=1)
    samples = tweekmc.open_results(tmp_path)["samples"]
    outside = samples["status"] == Status.OUTSIDE_MODEL
    assert (outside == (samples["beta_per_km"] == 0.3)).all() and 0 < summary["n_outside"] < 24
    assert summary["detection_rate"] == 1 and summary["n_valid"] + summary["n_outside"] == 24
    task = Task(prepare(study).plan, [{"azimuth_deg": 270.0}], range(5, 9))
    np.testing.assert_array_equal(compute(np, task)["status"], samples["status"].squeeze()[:, 5:9])
    assert "lie outside the model" in tweekmc.write_report(tmp_path).read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        pytest.param({"parameters": UNSOLVED}, "cannot solve.* Choose another", marks=pytest.mark.long),
        ({"estimators": [broken]}, "failed on every record"),
    ],
)
def test_a_failure_that_would_repeat_does_not_advise_running_again(tmp_path, client, keys, message):
    with pytest.raises(RunError, match=message) as stopped:
        tweekmc.run(Study(realisations=4, **keys), tmp_path, client)
    assert "again" not in str(stopped.value) and "would fail in the same way" in str(stopped.value)


STATIONS = {
    "Allahabad": ALLAHABAD,
    "Suva": (-18.15, 178.45),
    "Tay Nguyen": (12.65, 108.02),
    "Selangor": (2.55, 101.46),
    "Suizhou": (31.57, 113.32),
    "Palmas": (-10.2, -48.3),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STATIONS)
def test_the_bundled_station_runs_where_much_tweek_work_is_done(tmp_path, name):
    study = changed(load_study("station")[0], station=STATIONS[name], realisations=1)
    with pytest.warns(UserWarning, match="outside the model"):
        summary = tweekmc.run(study, tmp_path).sel(quantity="distance_km")
    outside, found = int(summary["n_outside"].sum()), int(summary["n_valid"].sum())
    print(name, outside, "outside,", found, "found, median error", float(summary["median_relative_error"].median()))
    assert 0 < outside < 45 and found > (60 - outside) / 3
    assert tweekmc.write_report(tmp_path).exists()


@pytest.mark.slow
def test_guides_at_the_corners_of_the_accepted_ranges_run_to_the_end(tmp_path):
    corners = {
        "h_prime_km": [72, 95],
        "beta_per_km": [0.3, 1],
        "field_ut": [20, 70],
        "dip_deg": [-90, -5, 0, 30, 90],
        "ground_s_per_m": [0.001, 6],
        "ceiling_per_cm3": [1000, 100_000],
        "geometry": ["flat", "spherical"],
    }
    drawn = {name: {"choice": values} for name, values in corners.items()} | {"azimuth_deg": {"uniform": [0, 360]}}
    with pytest.warns(UserWarning, match="outside the model"):
        summary = tweekmc.run(Study(realisations=400, parameters={"model": "full-wave"} | drawn), tmp_path)
    rows = tweekmc.to_dataframe(tmp_path)
    unsolved = rows[rows["status"] == "outside_model"]
    print(len(unsolved), unsolved.groupby(["h_prime_km", "beta_per_km", "ceiling_per_cm3", "field_ut"]).size())
    assert (summary["n_done"] == 400).all() and (unsolved["beta_per_km"] == 0.3).all()

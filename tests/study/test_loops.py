"""Studies of two loops, which alone have the quantity `bearing_deg`."""

import numpy as np
import pytest

import tweekmc

SMALL = {"sample_rate_hz": 24000, "record_ms": 25, "noise_ratio": 0.1}


def axis_of_the_peak(records, sample_rate_hz):
    """It takes every stroke to lie in the northern half."""
    if records.ndim == 2:
        return {"distance_km": np.full(len(records), 1000)}
    peak = np.hypot(*records.swapaxes(0, 1)).argmax(axis=1)
    north, east = records[np.arange(len(records)), :, peak].T
    return {"bearing_deg": np.degrees(np.arctan(east / north)) % 360, "bearing_deg_sigma": np.full(len(peak), 2)}


def study(**parameters):
    return tweekmc.Study(realisations=30, estimators=[axis_of_the_peak, "regression"], parameters=SMALL | parameters)


@pytest.mark.long
def test_a_bearings_errors_wrap_round_in_every_answer(tmp_path, client):
    summary = tweekmc.run(study(component="loops", azimuth_deg=180), tmp_path, client)
    bearing = summary.sel(quantity="bearing_deg", estimator="axis_of_the_peak")
    assert 0.1 < bearing["rmse"] < 3 and bearing["coverage"] > 0.9 and np.isnan(bearing["median_relative_error"])
    assert summary["rmse"].sel(quantity="distance_km", estimator="regression") < 100
    rows = tweekmc.to_dataframe(tmp_path).dropna(subset="bearing_deg_error")
    assert rows["bearing_deg_estimate"].max() > 350 and rows["bearing_deg_error"].abs().max() < 8
    assert tweekmc.replay(tmp_path, 3)["record"].dims == ("channel", "time")
    assert "two loops, the median error of axis_of_the_peak" in tweekmc.write_report(tmp_path).read_text(
        encoding="utf-8"
    )


def test_a_study_of_one_loop_grows_to_two_and_back(tmp_path, client, counted):
    one = tweekmc.run(study(), tmp_path / "a", client)
    both = tweekmc.run(study(component=["magnetic", "loops"]), tmp_path / "a", client)
    again = tweekmc.run(study(), tmp_path / "b", client, reuse=[tmp_path / "a"])
    assert sum(counted) == 2 * 2 * 30 and "bearing_deg" not in one["quantity"]
    assert both["n_valid"].sel(quantity="bearing_deg", estimator="axis_of_the_peak").values.tolist() == [0, 30]
    np.testing.assert_array_equal(again["rmse"], one["rmse"])


@pytest.mark.parametrize("estimator", ["regression", "matched"])
def test_the_older_estimators_take_the_field_across_the_path(estimator):
    two = tweekmc.invert(tweekmc.synthesise(component="loops", azimuth_deg=305), 100e3, estimator)
    one = tweekmc.invert(tweekmc.synthesise(), 100e3, estimator)
    np.testing.assert_allclose(two["estimate"][0], [*one["estimate"][0], np.nan], rtol=1e-3)

"""Scenarios, options swept with `each`, and axes from `numpy.arange`."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tweekmc
from execution.test_growing import SHORT, scaled
from execution.test_runs import quick, samples
from tweekmc import InputError, Study
from tweekmc.store.zarr_store import Store
from tweekmc.study.definition import as_table, from_table, plan_of

NIGHTS = {"Quiet $1": {"h_prime_km": 85, "beta_per_km": 0.7}, "<storm>": {"H_Prime_km": 80, "noise_ratio": 0.4}}


@pytest.mark.long
def test_a_scenario_is_the_cell_of_its_values(tmp_path, client, counted):
    shared = SHORT | {"distance_km": [600, 900], "noise_ratio": 0.2}
    summary = tweekmc.run(quick(4, shared, scenarios=NIGHTS), tmp_path, client)
    assert summary["scenario"].to_numpy().tolist() == list(NIGHTS)
    for name, values in NIGHTS.items():
        alone = quick(4, shared | {key.lower(): value for key, value in values.items()})
        tweekmc.run(alone, tmp_path / "alone", client, reuse=[tmp_path])
        xr.testing.assert_identical(samples(tmp_path / "alone"), samples(tmp_path).sel(scenario=name, drop=True))
    assert sum(counted) == 16
    replayed = tweekmc.replay(tmp_path, 3, scenario="quiet $1", distance_km=900)
    assert replayed["record"][-1] * np.float32(1e6) == replayed["estimate"][0, 0]
    assert "<storm>" not in tweekmc.write_report(tmp_path).read_text(encoding="utf-8")


def test_values_of_different_scenarios_never_meet():
    scenarios = {
        "fast": {"rise_us": 1, "decay_us": 5, "distance_km": 100},
        "slow": {"rise_us": 20, "decay_us": 90, "model": "full-wave", "component": "along", "dip_deg": 40},
    }
    study = Study(scenarios=scenarios)
    assert plan_of(from_table(as_table(study))).sharing_axes == [0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scenarios": {"a": {"h_prime": 80}}}, "Scenario 'a': Unknown parameter.*h_prime_km"),
        ({"scenarios": {"a": {"h_prime_km": [80, 81]}}}, "one value here"),
        ({"scenarios": {"a": {"h_prime_km": 80}}, "parameters": {"h_prime_km": [81]}}, "also swept"),
        ({"scenarios": {"a": {"rise_us": 50}}}, "Scenario 'a': rise_us"),
        ({"scenarios": {"a": {"dip_deg": 50}}}, "needs model"),
        ({"scenarios": {"h_prime_km": 80}}, r"\[scenarios\.quiet\]"),
        ({"estimators": [{"name": "matched", "max_mode": {"each": []}}]}, "takes a list"),
        ({"estimators": [{"name": "matched", "max_mode": {"each": [1, 1]}}]}, "twice"),
        ({"estimators": [{"name": "matched", "max_mode": {"each": [1, 99]}}]}, "max_mode must be"),
        ({"estimators": [{"name": "matched", "min_snr_db": {"each": list(range(40))}}]}, "more than 32"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        Study(**keys)


@pytest.mark.long
def test_each_gives_an_estimator_for_every_value_and_a_figure_against_the_option(tmp_path, client, counted):
    parameters = SHORT | {"noise_ratio": 0.2}
    tweekmc.run(quick(20, parameters, estimators=[{"name": scaled, "gain": 2}]), tmp_path, client)
    estimators = [{"name": scaled, "gain": {"each": [4, 1, 2]}}, {"name": "regression", "MAX_MODE": {"each": [1, 5]}}]
    summary = tweekmc.run(quick(20, parameters, estimators=estimators), tmp_path, client)
    assert sum(counted) == 5 * 20
    assert Store(tmp_path).plan.estimators[-1].label == summary["estimator"][-1] == "regression (max_mode=5)"
    figures = tweekmc.figures(tmp_path)
    x, y = figures["rmse-by-gain"].axes[0].lines[0].get_data()
    assert list(x) == [1, 2, 4] and list(y) == list(summary["rmse"][[1, 2, 0], 0])
    assert "bias-by-max_mode" in figures


def test_a_plain_list_stays_a_value():
    assert [one.options for one in plan_of(Study(estimators=[{"name": "a:b", "taps": [1, 2]}])).estimators] == [
        {"taps": [1, 2]}
    ]


@given(st.integers(-30, 30), st.integers(1, 9), st.integers(1, 3), st.sampled_from([np.float64, np.float32, list]))
def test_an_axis_from_arange_has_the_values_that_one_would_type(start, step, decimals, kind):
    typed = [float(f"{start + at * step}e-{decimals}") for at in range(8)]
    values = np.arange(typed[0], typed[-1] + step / 2 / 10**decimals, step / 10**decimals)
    given = values.tolist() if kind is list else values.astype(kind)
    assert list(plan_of(Study(parameters={"current_ka": given})).axes["current_ka"]) == typed


def test_other_values_are_left_as_they_are():
    values = [1 / 3, np.pi, 1e-9, 123.456789012]
    assert list(plan_of(Study(parameters={"noise_ratio": values})).axes["noise_ratio"]) == values

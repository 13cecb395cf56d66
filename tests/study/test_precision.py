"""Stopping at a precision, and comparing estimators."""

import numpy as np
import pytest
import xarray as xr

import tweekmc
from execution.test_growing import SHORT
from execution.test_runs import quick, samples
from tweekmc import InputError, Study
from tweekmc.study.statistics.errors import paired_statistics, paired_sums
from tweekmc.study.stopping import FEWEST, Targets

REPEATS = 1000
ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "biased": lambda rng, n: 2 + rng.normal(size=n),
    "Laplace": lambda rng, n: rng.laplace(size=n),
    "2% outliers": lambda rng, n: rng.normal(size=n) * np.where(rng.random(n) < 0.02, 4, 1),
}
TRUE_RMSE = {"normal": 1, "biased": 5**0.5, "Laplace": 2**0.5, "2% outliers": (0.98 + 0.02 * 16) ** 0.5}


@pytest.mark.parametrize("kind", ERRORS)
def test_stopping_reaches_the_precision_and_hardly_biases_the_rmse(kind):
    rng, found = np.random.default_rng(0), []
    for _ in range(REPEATS):
        errors, targets = ERRORS[kind](rng, (1, 12_000)), Targets.first(np.ones(1, int), 12_000, 0.03)
        targets.judge(0, errors)
        assert targets.settled[0] and targets.count[0] >= FEWEST
        found.append(np.sqrt(np.mean(errors[0, : targets.count[0]] ** 2)) / TRUE_RMSE[kind])
    assert abs(np.mean(found) - 1) < 0.01 and np.std(found) < 0.04


@pytest.mark.parametrize("kind", ERRORS)
@pytest.mark.parametrize("shared", [0, 0.9])
def test_the_standard_errors_of_a_comparison_are_the_true_spread(kind, shared):
    rng = np.random.default_rng(1)
    a, other = (ERRORS[kind](rng, (REPEATS, 1000)) for _ in range(2))
    b = np.where(rng.random(a.shape) < 0.1, np.nan, shared * a + 0.6 * other)
    found = paired_statistics(paired_sums(a, b))
    for name in ("rmse_ratio", "bias_difference"):
        assert np.sqrt(np.mean(found[f"{name}_mcse"] ** 2)) == pytest.approx(found[name].std(), rel=0.1)


def noise(records, sample_rate_hz, power=1, at=0):
    """An error that is a power of one sample of noise before the onset, so that its tails can be set."""
    return {"distance_km": 1200 + 10 * (records[:, at] / records[:, -60:].std(axis=1)) ** power}


def shy(records, sample_rate_hz):
    """It finds nothing where the noise is strong."""
    clear = np.abs(records).max(axis=1) > 5 * records[:, -60:].std(axis=1)
    return {"distance_km": np.where(clear, noise(records, sample_rate_hz, at=1)["distance_km"] + 5, np.nan)}


def precise(cap=900, precision=0.04, estimators=(noise, shy)):
    return quick(cap, SHORT | {"noise_ratio": [0.5, 50]}, estimators=estimators, precision=precision)


@pytest.mark.long
def test_a_cell_stops_at_the_same_count_however_it_got_there_and_the_capped_are_named(tmp_path, client, counted):
    with pytest.warns(UserWarning, match="1 of 2 cells hit the cap of 900 .*: noise_ratio = 50"):
        summary = tweekmc.run(precise(), tmp_path / "once", client)
    first, second = summary["n_done"][0, :, 0].to_numpy()
    assert FEWEST < first < second == 900 and sum(counted) == 2 * (first + second)
    assert summary["precision_reached"].to_numpy().tolist() == [True, False]
    assert ((summary["rmse_mcse"] / summary["rmse"])[:, 0, 0] <= 0.04).all()
    assert tweekmc.open_results(tmp_path / "once").attrs["complete"]
    assert "1 of 2 cells have not reached" in tweekmc.write_report(tmp_path / "once").read_text(encoding="utf-8")

    counted.clear()
    with pytest.warns(UserWarning, match="cap"):
        for study in (precise(250, 0.1), precise(900, None, [shy]), precise()):
            tweekmc.run(study, tmp_path / "grown", client)
        tweekmc.run(precise(), tmp_path / "two", workers=2)
    assert sum(counted) == (first + second + 2 * 900) + 2 * (first + second)
    for other in ("grown", "two"):
        xr.testing.assert_identical(samples(tmp_path / other), samples(tmp_path / "once"))


def test_a_far_cap_costs_nothing(tmp_path, client):
    study = quick(2_000_000, SHORT | {"noise_ratio": np.linspace(1, 2, 5)}, estimators=[noise], precision=0.2)
    assert (tweekmc.run(study, tmp_path, client)["n_done"] == FEWEST).all()


@pytest.mark.parametrize("value", [3, 0, "3%", True])
def test_a_precision_is_a_part(value):
    with pytest.raises(InputError, match=r"0\.03 means 3%"):
        Study(precision=value)


def test_compare_pairs_the_records_on_which_both_answer(tmp_path, client, cli):
    summary = tweekmc.run(quick(300, SHORT | {"noise_ratio": [0.5, 2]}, estimators=[noise, shy]), tmp_path, client)
    found, data = tweekmc.compare(tmp_path, "shy", "noise"), samples(tmp_path)
    errors = data["estimate"] - data["truth"]
    b, a = errors.where(errors.notnull().all("estimator")).drop_vars("estimator")
    assert found["rmse_ratio"].dims == ("noise_ratio", "quantity") and 0 < found["n_paired"][1, 0] < 300
    np.testing.assert_array_equal(found["n_paired"], a.count("realisation"))
    np.testing.assert_allclose(found["rmse_ratio"], ((a**2).mean("realisation") / (b**2).mean("realisation")) ** 0.5)
    np.testing.assert_allclose(found["bias_difference"], (a - b).mean("realisation"))
    part = summary["detection_rate"][1, 1, 0]
    assert summary["detection_rate_mcse"][1, 1, 0] == pytest.approx((part * (1 - part) / 300) ** 0.5)

    assert "RMSE ratio" in cli("compare", tmp_path, "SHY", "noise").out
    assert "Did you mean 'shy'" in cli("compare", tmp_path, "shi", "noise", code=2).err
    np.testing.assert_allclose(tweekmc.tables(tmp_path)["comparison"]["rmse_ratio"][0], found["rmse_ratio"][0, 0], 1e-5)

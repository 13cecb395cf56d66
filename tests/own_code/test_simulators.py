"""A user's own forward model in a study."""

import numpy as np
import pytest

import tweekmc
from execution.test_growing import SHORT
from execution.test_runs import samples
from tweekmc import InputError, RunError, Study


def tone(parameters, sample_rate_hz, samples):
    """Its first sample tells the distance, and its second the parameter `ledge_km`."""
    records = np.sin(np.arange(samples)) * np.ones((len(parameters["distance_km"]), 1))
    records[:, 0], records[:, 1] = parameters["distance_km"], parameters["ledge_km"]
    return records, {"mode1_height_km": parameters["ledge_km"]}


def reader(records, sample_rate_hz):
    return {"distance_km": records[:, 0], "mode1_height_km": records[:, 1]}


def study(simulator=tone, own=None, parameters=(), **keys):
    keys = {"realisations": 20, "estimators": [reader], "simulator_parameters": own or {"ledge_km": 80}} | keys
    return Study(simulator=simulator, parameters=SHORT | {"noise_ratio": 0} | dict(parameters), **keys)


@pytest.mark.long
def test_its_records_get_our_noise_and_it_has_no_bound(tmp_path, client):
    summary = tweekmc.run(study(parameters={"noise_ratio": 0.5}, realisations=2000), tmp_path, client)
    assert summary["rmse"][0, 0] == pytest.approx(0.5 * 0.5**0.5, rel=0.05)
    assert summary["crlb"].isnull().all() and summary["n_valid"][0].to_numpy().tolist() == [
        2000,
        0,
        0,
        2000,
        0,
        0,
        0,
        0,
    ]
    assert tweekmc.tables(tmp_path)["summary"]["crlb"].isna().all()
    assert ") | – | 100 |" in (tweekmc.write_report(tmp_path).parent / "summary.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("given", [[70, 80], {"start": 70, "stop": 80, "num": 3}, {"normal": [75, 2]}])
def test_its_own_parameters_are_swept_and_drawn_like_the_rest(tmp_path, client, given):
    own = {"ledge_km": given, "shape": {"choice": ["soft", "sharp"]}}
    summary = tweekmc.run(study(own=own, parameters={"distance_km": [700, 900]}), tmp_path, client)
    found = samples(tmp_path)
    assert (summary["rmse"].sel(quantity=["distance_km", "mode1_height_km"]) < 1e-4).all()
    assert (found["truth"].sel(quantity="mode1_height_km") == found["ledge_km"]).all() and found["ledge_km"].std() > 1
    assert found["shape"].attrs["flag_meanings"] == "soft sharp" and set(np.unique(found["shape"])) == {0, 1}
    assert any("ledge_km" in name for name in tweekmc.figures(tmp_path))


def test_a_scenario_may_set_its_parameters(tmp_path, client):
    tweekmc.run(study(scenarios={"low": {"ledge_km": 60}, "usual": {}}), tmp_path, client)
    assert samples(tmp_path)["truth"][:, 0, 3].to_numpy().tolist() == [60, 80]


def test_an_edited_simulator_is_never_pooled_and_replay_needs_the_very_code(tmp_path, client, counted):
    def shifted(parameters, sample_rate_hz, samples):
        return tone(parameters, sample_rate_hz, samples)[0] + 1

    for _ in range(2):
        tweekmc.run(study(), tmp_path, client)
    assert tweekmc.replay(tmp_path, 3, simulator=tone)["record"][0] == 1200
    with pytest.raises(InputError, match="not the code that made"):
        tweekmc.replay(tmp_path, 3, simulator=shifted)
    with pytest.warns(UserWarning, match="the simulator changed"):
        assert tweekmc.run(study(shifted, realisations=30), tmp_path, client)["bias"][0, 0] == 1
    assert sum(counted) == 20 + 30 and (tmp_path / "earlier-1.zarr").exists()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda records: records.T, r"\(record, time\) = \(20, 264\).*shape \(264, 20\)"),
        (lambda records: None, "It returned None"),
        (lambda records: records * 1j, "real records"),
        (lambda records: records * np.nan, "NaN or infinity for distance_km = 1200.*ledge_km = 80"),
        (lambda records: (records, {"distance": 1}), "Did you mean 'distance_km'"),
        (lambda records: (records, {"distance_km": [1, 2]}), "one true distance_km for each"),
        (lambda records: records[99], r"IndexError.*test_simulators.py, line"),
    ],
)
def test_a_wrong_answer_is_a_clear_error(tmp_path, client, spoil, words):
    with pytest.raises(RunError, match=words):
        tweekmc.run(study(lambda *arguments: spoil(tone(*arguments)[0])), tmp_path, client)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"simulator": None}, "needs simulator"),
        ({"simulator": "tweeks"}, "my_model:tweeks"),
        ({"own": {"distance_km": 5}}, r"under \[parameters\]"),
        ({"own": {"bias": 5}}, "use the name bias"),
        ({"own": {"a/b": 5}}, "needs a name"),
        ({"parameters": {"ledge_km": 5}}, "simulator_parameters"),
        ({"parameters": {"model": "full-wave"}}, "model has no effect"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        study(**keys)

"""A user's own estimator in a study."""

import functools
import shutil
import sys

import numpy as np
import pytest
import xarray as xr

import tweekmc
from commands import tweekmc_command
from execution.test_growing import SHORT
from execution.test_runs import quick, samples
from tweekmc import InputError, RunError

NOISY = SHORT | {"noise_ratio": 0.2}


def constant(records, sample_rate_hz, value=1200.0):
    return {"distance_km": np.full(len(records), value)}


def is_hard(records):
    return records[:, -1] > 2 * records[:, -60:].std(axis=1)


def flaky(records, sample_rate_hz):
    if is_hard(records).any():
        raise RuntimeError("the <fit> did not converge")
    return constant(records, sample_rate_hz)


def marks(records, sample_rate_hz):
    return {"distance_km": is_hard(records), "h_prime_km": records[:, 40]}


class Guess:
    def __init__(self, value):
        self.value, self.calls = value, 0

    def __call__(self, records, sample_rate_hz):
        self.calls += 1
        return constant(records, sample_rate_hz, self.value)


@pytest.fixture
def run(tmp_path, client):
    def call(*estimators, realisations=10, parameters=NOISY, out=tmp_path, **keys):
        summary = tweekmc.run(quick(realisations, parameters, estimators=estimators), out, client, **keys)
        return summary.sel(quantity="distance_km")

    return call


def test_an_edited_estimator_alone_is_computed_again_and_the_old_store_is_kept(run, tmp_path, counted):
    run(lambda records, rate: constant(records, rate, 1100.0), marks)
    with pytest.warns(UserWarning, match="the estimator '<lambda>' changed.*earlier-1.zarr"):
        assert run(lambda records, rate: constant(records, rate, 1200.0), marks, realisations=20)["bias"][0] == 0
    assert sum(counted) == 2 * 10 + 20 + 10
    assert tweekmc.open_results(tmp_path / "earlier-1.zarr")["summary"]["bias"][0, 0] == -100


@pytest.mark.parametrize(
    "make", [lambda value: functools.partial(constant, value=value), Guess, lambda value: Guess(value).__call__]
)
def test_any_callable_works_and_what_it_is_given_counts(run, counted, make):
    estimator = make(1100.0)
    assert run(estimator)["bias"] == run(estimator)["bias"] == -100 and sum(counted) == 10
    with pytest.warns(UserWarning, match="changed"):
        assert run(make(1300.0))["bias"] == 100


@pytest.mark.long
def test_just_the_records_that_raise_have_failed(run, tmp_path, cli):
    with pytest.warns(UserWarning, match=r"(?s)'flaky' failed on \d+ of 300.*Traceback.*in flaky.*did not converge"):
        summary = run(flaky, marks, realisations=300)
    found = samples(tmp_path)
    hard = found["estimate"][1, :, 0] == 1
    np.testing.assert_array_equal(found["status"][0], np.where(hard, 7, 0))
    assert found["status"].attrs["flag_meanings"].split()[7] == "failed"
    assert summary["bias"][0] == 0 and 1 < summary["n_failed"][0] == hard.sum() < 15
    assert "the &lt;fit&gt; did not converge" in tweekmc.write_report(tmp_path).read_text(encoding="utf-8")
    assert "Failed on some records: flaky" in cli("status", tmp_path).out
    with pytest.warns(UserWarning, match="did not converge"):
        run(flaky, realisations=200, out=tmp_path / "part", reuse=tmp_path)


def test_an_estimator_that_always_fails_stops_the_run_with_its_file_and_line(run, counted):
    def broken(records, sample_rate_hz):
        return np.linalg.inv(records[0])

    line = broken.__code__.co_firstlineno + 1
    with pytest.raises(RunError, match=rf"'broken'.*LinAlgError.*test_estimators.py, line {line}"):
        run(broken, realisations=100_000)
    assert sum(counted) < 10_000


def test_a_cell_where_it_always_fails_does_not_stop_the_others(run):
    def fussy(records, sample_rate_hz):
        return constant(records, sample_rate_hz) if records.shape[1] < 300 else sys.exit("too long")

    with pytest.warns(UserWarning, match="failed on 256 of 512"):
        summary = run(fussy, realisations=256, parameters=NOISY | {"record_ms": [100, 22]})
    assert summary["detection_rate"].to_numpy().tolist() == [[0, 1]]


def test_it_cannot_spoil_the_records_for_the_others(run, tmp_path):
    def vandal(records, sample_rate_hz):
        records[:] = 0
        np.seterr(all="raise")
        return constant(records, sample_rate_hz)

    run(vandal, marks, "regression", out=tmp_path / "with")
    run(marks, "regression", out=tmp_path / "without")
    np.testing.assert_array_equal(samples(tmp_path / "with")["estimate"][1:], samples(tmp_path / "without")["estimate"])


def test_extra_outputs_are_stored_and_follow_the_results(run, tmp_path):
    def talkative(records, sample_rate_hz):
        return constant(records, sample_rate_hz) | {"chi2": records[:, 40], "status": 3, "a/b": is_hard(records)}

    run(marks, talkative, realisations=300, out=tmp_path / "first")
    xr.open_datatree(tmp_path / "first/results.zarr", engine="zarr").to_zarr(
        tmp_path / "saved.zarr", consolidated=False
    )
    assert (
        run(talkative, marks, realisations=400, out=tmp_path / "grown", reuse=tmp_path / "saved.zarr")["bias"][0] == 0
    )
    for found in (samples(tmp_path / "first"), samples(tmp_path / "saved.zarr"), samples(tmp_path / "grown")):
        own, other = found.sel(estimator="talkative"), found.sel(estimator="marks")
        np.testing.assert_array_equal(own["chi2"], other["estimate"][:, 1])
        assert other["chi2"].isnull().all() and (own["status"] == 0).all() and (own["extra_status"] == 3).all()
    assert tweekmc.invert(tweekmc.synthesise(), 100_000, talkative)["extra_status"] == 3


@pytest.mark.parametrize("name", ["distance", "Distance_km", "distnace_km", "distance_m"])
def test_a_near_miss_of_a_name_gets_a_hint(run, name):
    with pytest.warns(UserWarning, match="Did you mean 'distance_km'"):
        run(lambda records, rate: {name: records[:, 0], "h_prime_km": records[:, 0]})
    with pytest.raises(RunError, match="Did you mean 'distance_km'"):
        run(lambda records, rate: {name: records[:, 0]}, overwrite=True)


@pytest.mark.parametrize("answer", [[1.0], {"distance_km": [1.0, 2.0]}, {"distance_km": "far"}, {"distance_km": 1.0}])
def test_an_answer_of_the_wrong_form_is_explained(run, answer):
    with pytest.raises(RunError, match="must return"):
        run(lambda records, rate: answer)


def write_files(folder, guess=1190):
    folder.mkdir(exist_ok=True)
    (folder / "guess.py").write_text(f"def guess(count): return [{guess}] * count")
    (folder / "mine.py").write_text("from guess import guess\ndef fit(x, rate): return {'distance_km': guess(len(x))}")
    (folder / "mine.toml").write_text("realisations = 4\nestimators = ['mine:fit']")
    return folder / "mine.toml"


@pytest.mark.long
def test_a_file_may_import_its_neighbours_and_an_edit_to_one_is_noticed(tmp_path, client, counted):
    tweekmc_command("run", write_files(tmp_path / "code"), "--out", "out", "--no-report", "--workers", 1, cwd=tmp_path)
    assert tweekmc.run(tmp_path / "code/mine.toml", tmp_path / "out", client)["bias"][0, 0] == -10 and not counted
    with pytest.warns(UserWarning, match="the estimator 'fit' changed"):
        assert tweekmc.run(write_files(tmp_path / "code", 1180), tmp_path / "out", client)["bias"][0, 0] == -20


def test_reading_a_store_never_runs_its_code(tmp_path, client, cli):
    (tmp_path / "watched.py").write_text(
        f"open({str(tmp_path / 'imported')!r}, 'w').close()\n"
        "import numpy as np\n"
        "def fit(x, rate, km): return {'distance_km': km + x[:, 0]}\n"
        "def model(values, rate, samples): return np.sin(np.outer(values['distance_km'], range(samples)))"
    )
    (tmp_path / "s.toml").write_text(
        'realisations = 3\nsimulator = "watched:model"\nestimators = [{ name = "watched:fit", km = { each = [1, 2] } }]'
    )
    tweekmc.run(tmp_path / "s.toml", tmp_path, client)
    (tmp_path / "imported").unlink()
    del sys.modules["watched"]
    shutil.copytree(tmp_path / "results.zarr", tmp_path / "copy.zarr")
    for arguments in (["status", "."], ["report", "."], ["compare", "copy.zarr", "fit (km=1)", "fit (km=2)"]):
        cli(*arguments)
    assert "never run unasked" in cli("replay", ".", code=2).err
    assert tweekmc.open_results(tmp_path).attrs["complete"] and not (tmp_path / "imported").exists()
    assert "Realisation" in cli("replay", ".", "--simulator", "watched:model").out


def test_code_that_cannot_be_imported_or_sent_is_refused_before_any_work(run, tmp_path):
    (tmp_path / "typo.py").write_text("x = 1\ny = z")
    (tmp_path / "s.toml").write_text("estimators = ['typo:fit']")
    with pytest.raises(InputError, match=r"NameError.*typo.py, line 2"):
        tweekmc.run(tmp_path / "s.toml", tmp_path / "out")
    with (tmp_path / "log").open("w") as log, pytest.raises(InputError, match="cannot be sent"):
        run(lambda records, rate: log.write("called"), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()

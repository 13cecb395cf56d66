import errno
import hashlib
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
import xarray as xr
import zarr

import tweekmc
from tweekmc import InputError, RunError, Study
from tweekmc.execution import devices, dispatch, runner, worker
from tweekmc.execution.forecast import forecast
from tweekmc.execution.inventory import prepare
from tweekmc.execution.resources import Resources
from tweekmc.store.zarr_store import Store

GRID = {"distance_km": [600, 1400], "noise_ratio": 0.2, "sample_rate_hz": 25600, "record_ms": 25}


def fingerprint(records, sample_rate_hz):
    """No estimator, but a quick way to see which records a study made."""
    return {"distance_km": records[:, -1] * 1e6, "h_prime_km": records[:, 0] * 1e6}


def quick(realisations=300, parameters=GRID, **keys):
    return Study(
        **{"seed": 1, "realisations": realisations, "estimators": [fingerprint], "parameters": parameters, **keys}
    )


def samples(out):
    return tweekmc.open_results(out)["samples"].to_dataset().load()


def contents(out):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in out.rglob("*") if path.is_file()}


def test_the_store_opens_with_plain_xarray_and_its_summary_follows_from_its_samples(tmp_path, client):
    parameters = {
        "component": ["magnetic", "electric"],
        "noise_ratio": [0.2, 2.5],
        "beta_per_km": {"uniform": [0.4, 0.7]},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        summary = tweekmc.run(
            Study(realisations=20, estimators=["regression", "matched"], parameters=parameters), tmp_path, client
        )
        tree = xr.open_datatree(tmp_path / "results.zarr", engine="zarr").load()
    found = tree["samples"]
    assert found["estimate"].dims == ("estimator", "component", "noise_ratio", "realisation", "quantity")
    assert (tree.attrs["format_version"], tree.attrs["backend"]) == (3, "compiled")
    xr.testing.assert_equal(tree["summary"].to_dataset(), summary)
    np.testing.assert_array_equal(found["truth"].sel(quantity="beta_per_km"), found["beta_per_km"])
    error = found["estimate"] - found["truth"]
    count = error.notnull().sum("realisation")
    expected = {
        "bias": error.mean("realisation"),
        "rmse": np.sqrt((error**2).mean("realisation")),
        "detection_rate": count / 20,
        "coverage": (abs(error) <= 1.959964 * found["uncertainty"]).sum("realisation") / count.where(count > 0),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(summary[name], values, rtol=1e-4, atol=1e-6)
    assert 0 < summary["detection_rate"].mean() < 1 and (summary["crlb"] > 0).all()


@pytest.mark.long
def test_extending_computes_only_the_new_and_equals_a_fresh_run(tmp_path, client, counted):
    tweekmc.run(quick(130), tmp_path / "a", client)
    before = samples(tmp_path / "a")
    tweekmc.run(quick(130), tmp_path / "a", client, realisations=1001)
    tweekmc.run(quick(1001), tmp_path / "a", client)
    assert sum(counted) == 2 * 1001
    tweekmc.run(quick(1001), tmp_path / "b", client)
    xr.testing.assert_identical(samples(tmp_path / "a").isel(realisation=slice(130)), before)
    xr.testing.assert_identical(samples(tmp_path / "a"), samples(tmp_path / "b"))


@pytest.mark.parametrize("estimator", [fingerprint, "waveform"])
def test_a_cell_is_the_same_alone_as_in_a_grid(tmp_path, client, estimator):
    drawn = {"onset_ms": {"uniform": [1, 5]}, "hum_ratio": 0.1}
    grid = {"noise_ratio": [0.1, 0.2], "distance_km": [2000, 1200, 700], **drawn}
    tweekmc.run(quick(3, grid, estimators=["regression", estimator]), tmp_path / "grid", client)
    tweekmc.run(quick(5, {"noise_ratio": 0.2, **drawn}, estimators=[estimator]), tmp_path / "alone", client)
    inside = samples(tmp_path / "grid")["estimate"][1].sel(noise_ratio=0.2, distance_km=1200)
    np.testing.assert_array_equal(inside, samples(tmp_path / "alone")["estimate"][0, :3])


@pytest.mark.parametrize("variable", ["estimate", "status", "truth"])
@pytest.mark.parametrize(
    "damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-9]), lambda path: path.write_bytes(b"")]
)
def test_a_lost_or_truncated_chunk_is_noticed_and_alone_made_again(tmp_path, client, counted, variable, damage):
    tweekmc.run(quick(), tmp_path, client)
    whole = samples(tmp_path)
    damage(min((tmp_path / "results.zarr/samples" / variable).glob("c.*")))
    partial = tweekmc.open_results(tmp_path)
    assert not partial.attrs["complete"]
    assert partial["summary"]["n_done"][0, :, 0].to_numpy().tolist() == [44, 300]
    tweekmc.run(quick(), tmp_path, client)
    assert sum(counted) == 600 + 256
    xr.testing.assert_identical(samples(tmp_path), whole)


def test_a_rerun_mends_coordinates_and_the_summary_without_computing(tmp_path, client, counted):
    tweekmc.run(quick(5), tmp_path, client)
    whole = xr.open_datatree(tmp_path / "results.zarr", engine="zarr").load()
    for array in ("samples/realisation", "samples/distance_km", "summary/bias"):
        min(path for path in (tmp_path / "results.zarr" / array / "c").rglob("*") if path.is_file()).write_bytes(b"x")
    tweekmc.run(quick(5), tmp_path, client)
    assert sum(counted) == 10
    xr.testing.assert_identical(xr.open_datatree(tmp_path / "results.zarr", engine="zarr"), whole)


@pytest.mark.parametrize("writes", [0, 4, 8, 12, 19])
def test_a_full_disk_at_any_write_loses_nothing(tmp_path, client, monkeypatch, writes):
    original, left = Path.write_bytes, [writes]

    def failing(*arguments):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        original(*arguments)

    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"No space left.*resume"):
        patch.setattr(Path, "write_bytes", failing)
        tweekmc.run(quick(), tmp_path / "a", client)
    xr.testing.assert_identical(
        tweekmc.run(quick(), tmp_path / "a", client), tweekmc.run(quick(), tmp_path / "b", client)
    )
    xr.testing.assert_identical(samples(tmp_path / "a"), samples(tmp_path / "b"))


@pytest.mark.long
def test_overwrite_removes_only_what_we_wrote(tmp_path, client):
    tweekmc.run(quick(5, {}, seed=3), tmp_path, client)
    tweekmc.run(quick(5, {}), tmp_path, client)
    tweekmc.write_report(tmp_path)
    (tmp_path / "notes.png").write_text("mine")
    tweekmc.run(quick(5, seed=2), tmp_path, client, overwrite=True)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"notes.png", "results.zarr"}


def test_a_store_that_is_not_ours_is_never_removed(tmp_path, client):
    zarr.create_group(tmp_path / "results.zarr")
    with pytest.raises(InputError, match="did not write it"):
        tweekmc.run(quick(5), tmp_path, client, overwrite=True)
    assert (tmp_path / "results.zarr/zarr.json").exists()


def test_a_task_that_always_fails_names_its_cell_and_the_cause(tmp_path, client, monkeypatch):
    def fussy(xp, batch, clean):
        if batch.equal("distance_km", 4000).any():
            raise ZeroDivisionError("too faint")
        return 0

    monkeypatch.setattr("tweekmc.simulation.making.bound", fussy)
    with pytest.raises(RunError, match=r"the cell distance_km = 4000.*ZeroDivisionError: too faint"):
        tweekmc.run(quick(4, {"distance_km": [500, 4000, 600]}), tmp_path, client)


def test_a_worker_with_another_version_is_refused_by_name(tmp_path, client, monkeypatch):
    monkeypatch.setattr(dispatch, "__version__", "0.1")
    with pytest.raises(
        RunError, match=f"Worker 0 .tcp://127.0.0.1.* has tweekmc {tweekmc.__version__}, and this run has tweekmc 0.1"
    ):
        tweekmc.run(quick(5), tmp_path, client)


def test_an_estimator_beside_the_study_gets_its_options_and_is_never_imported_again(tmp_path, client):
    (tmp_path / "my_guess.py").write_text(
        "def guess(records, rate, km):\n    return {'distance_km': km + 0 * records[:, 0]}"
    )
    (tmp_path / "s.toml").write_text('realisations = 3\nestimators = [{ name = "my_guess:guess", km = 1250 }]')
    assert tweekmc.run(tmp_path / "s.toml", tmp_path, client)["bias"][0, 0] == 50
    del sys.modules["my_guess"]
    tweekmc.write_report(tmp_path)
    tweekmc.replay(tmp_path, 0)
    assert tweekmc.open_results(tmp_path).attrs["complete"] and "my_guess" not in sys.modules


def test_replay_rebuilds_the_record_that_was_inverted(tmp_path, client):
    tweekmc.run(quick(300, GRID | {"beta_per_km": {"uniform": [0.3, 0.9]}}), tmp_path, client)
    replayed = tweekmc.replay(tmp_path, 277, distance_km=1400)
    assert replayed["record"][-1] * np.float32(1e6) == replayed["estimate"][0, 0]
    for number, cell, words in (
        (300, {"distance_km": 600}, "0 to 299"),
        (0, {}, "which cell"),
        (0, {"distance_km": 700}, "600"),
    ):
        with pytest.raises(InputError, match=words):
            tweekmc.replay(tmp_path, number, **cell)


def test_a_background_is_resampled_scaled_and_pinned_by_its_checksum(tmp_path, client):
    soundfile.write(tmp_path / "night.wav", 0.3 * np.sin(2 * np.pi * 5000 * np.arange(32000) / 32000), 32000)
    study = quick(3, {"background_ratio": 0.5}, background=tmp_path / "night.wav")
    tweekmc.run(study, tmp_path, client)
    replayed, clean = tweekmc.replay(tmp_path, 1), tweekmc.synthesise().to_numpy()
    added = replayed["record"].to_numpy() - clean
    assert replayed["record"][-1] * np.float32(1e6) == replayed["estimate"][0, 0]
    assert added.std() == pytest.approx(0.5 * clean[200:2200].std(), rel=0.01)
    assert np.abs(np.fft.rfft(added)).argmax() / 0.04096 == pytest.approx(5000, abs=25)
    soundfile.write(tmp_path / "night.wav", np.random.default_rng(0).normal(0, 0.1, 32000), 32000)
    with pytest.raises(InputError, match="has changed"):
        tweekmc.replay(tmp_path, 1)
    tweekmc.run(study, tmp_path, client)
    assert (samples(tmp_path)["estimate"][..., 0] != samples(tmp_path / "earlier-1.zarr")["estimate"][..., 0]).all()


def test_a_resume_checks_each_stored_chunk_once(tmp_path, client, monkeypatch):
    tweekmc.run(quick(600), tmp_path, client)
    min((tmp_path / "results.zarr/samples/status").glob("c.*")).unlink()
    reads, read, summarise = [], Store._read, runner.summarise
    monkeypatch.setattr(Store, "_read", lambda store, *chunk: reads.append(chunk) or read(store, *chunk))
    monkeypatch.setattr("tweekmc.store.spot_check._spots", lambda *_: [])  # It reads a few blocks of its own.
    before_summary = []
    monkeypatch.setattr(runner, "summarise", lambda store: before_summary.extend(reads) or summarise(store))
    tweekmc.run(quick(600), tmp_path, client)
    assert len(before_summary) == len(set(before_summary)) == 5 * (2 * 3 - 1)  # Variables, and blocks.


@pytest.mark.parametrize("backend", ["auto", "cupy"])
def test_a_dry_run_counts_the_tasks_that_a_remote_run_sends(tmp_path, client, counted, monkeypatch, backend):
    monkeypatch.setattr(worker, "choose_backend", lambda _: devices.Backend(np, "numpy"))
    for realisations in (600, 2300):
        job, resources = prepare(quick(realisations)), Resources(backend, client=client)
        expected = forecast(job, tmp_path, resources, overwrite=False)
        counted.clear()
        runner.execute(job, tmp_path, resources)
        assert (expected.tasks, expected.missing) == (len(counted), sum(counted))


def test_drawn_whole_numbers_and_words_are_stored_as_drawn(tmp_path, client):
    drawn = {"filter_order": {"uniform": [3, 5]}, "component": {"choice": ["electric", "magnetic"]}}
    tweekmc.run(quick(40, GRID | drawn), tmp_path, client)
    found = samples(tmp_path)
    assert np.unique(found["filter_order"]).tolist() == [3, 4, 5] and np.unique(found["component"]).tolist() == [0, 1]

"""A run keeps whatever matches, from its own folder and from others, and computes only the rest."""

import errno
import itertools
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import tweekmc
from execution.test_runs import GRID, contents, fingerprint, quick, samples
from tweekmc import InputError, RunError
from tweekmc.estimators import table
from tweekmc.simulation.models.paper import PaperModel

SHORT = {"sample_rate_hz": 12000, "record_ms": 22}
VALUES = {"distance_km": [600, 1200, 1400, 2000], "noise_ratio": [0.1, 0.2, 0.3], "h_prime_km": [86, 88]}


def scaled(records, sample_rate_hz, gain):
    return {"distance_km": records[:, 100] * gain, "distance_km_sigma": abs(records[:, 101]) * gain}


ESTIMATORS = {
    "own": {"name": fingerprint},
    "one": {"name": scaled, "gain": 1e6},
    "two": {"name": scaled, "gain": 2e6},
    "regression": {"name": "regression"},
    "curve-fit": {"name": "curve-fit"},
}


def some_of(values, most):
    return st.lists(st.sampled_from(values), min_size=1, max_size=most, unique=True)


@st.composite
def steps(draw):
    """A study's grid in any order, in which a parameter may be an axis or fixed, and its estimators and count."""
    grid = {name: draw(some_of(VALUES[name], 3)) for name in draw(st.permutations(list(VALUES)))}
    fixed = {name for name, values in grid.items() if len(values) == 1 and draw(st.booleans())}
    count = draw(st.sampled_from([1, 3, 17, 40, 270]))
    names = draw(some_of(list(ESTIMATORS)[: 3 if count > 20 else 5], 3))
    return grid, fixed, names, count, draw(st.sampled_from(["", " again"]))


@pytest.mark.long
@settings(max_examples=8)
@given(st.lists(steps(), min_size=2, max_size=4), st.sampled_from([{}, {"onset_ms": {"uniform": [1, 2]}}]))
def test_a_study_grown_in_any_steps_equals_one_run_at_once_and_computes_nothing_twice(client, counted, history, drawn):
    known = set()
    with tempfile.TemporaryDirectory() as scratch:
        for at, (grid, fixed, names, count, suffix) in enumerate(history):
            parameters = {name: values[0] if name in fixed else values for name, values in grid.items()}
            estimators = [ESTIMATORS[name] | {"label": name + suffix} for name in names]
            study = quick(count, parameters | SHORT | drawn, estimators=estimators)
            wanted = set(itertools.product(names, *(grid[name] for name in VALUES), range(count)))
            counted.clear()
            grown = tweekmc.run(study, f"{scratch}/grown", client)
            assert sum(counted) == len(wanted - known)
            known |= wanted
            xr.testing.assert_identical(grown, tweekmc.run(study, f"{scratch}/{at}", client))
            xr.testing.assert_identical(samples(f"{scratch}/grown"), samples(f"{scratch}/{at}"))


def stores(folder):
    return sorted(path.name for path in folder.glob("*.zarr"))


@pytest.mark.long
def test_asking_for_less_deletes_nothing_and_a_superseded_store_goes(tmp_path, client, counted):
    whole = tweekmc.run(quick(20), tmp_path, client)
    for study in (quick(10), quick(20, GRID | {"distance_km": 600}), quick(20, seed=2)):
        tweekmc.run(study, tmp_path, client)
    assert sum(counted) == 2 * 40
    xr.testing.assert_identical(tweekmc.run(quick(20), tmp_path, client), whole)
    assert sum(counted) == 2 * 40
    assert stores(tmp_path) == ["earlier-4.zarr", "results.zarr"]  # That of the other seed.


def test_a_store_to_which_the_user_has_added_is_never_deleted(tmp_path, client):
    tweekmc.run(quick(5), tmp_path, client)
    xr.Dataset({"mine": 1}).to_zarr(tmp_path / "results.zarr", group="notes", consolidated=False)
    tweekmc.run(quick(6), tmp_path, client)
    assert (tmp_path / "earlier-1.zarr/notes").exists()


@pytest.mark.long
def test_parts_from_other_machines_are_joined_without_a_cluster_and_only_read(tmp_path, client, counted, cli):
    for name, distance in (("a", 600), ("b", 1400)):
        tweekmc.run(quick(9, GRID | {"distance_km": distance}, estimators=["regression"]), name, client)
    shutil.make_archive("b", "zip", ".", "b")
    before = contents(tmp_path / "a")
    lines = ["seed = 1", "realisations = 9", "[parameters]", *(f"{key} = {value}" for key, value in GRID.items())]
    Path("s.toml").write_text("\n".join(lines))
    said = cli("run", "s.toml", "--reuse", "a", "--dry-run").out
    assert "18, of which 9 to compute" in said and "Results kept: 9 of regression" in said
    assert not Path("results").exists()
    cli("run", "s.toml", "--reuse", "a", "--reuse", "b.zip", "--no-report")
    assert sum(counted) == 18 and contents(tmp_path / "a") == before
    xr.testing.assert_identical(samples("results/s").sel(distance_km=1400, drop=True), samples("b"))
    assert tweekmc.open_results("results/s").attrs["backend"] == "compiled"


def test_a_reused_store_that_cannot_help_is_pointed_out(tmp_path, client):
    tweekmc.run(quick(3), tmp_path / "a", client)
    with pytest.warns(UserWarning, match="Nothing in .* can be reused"):
        tweekmc.run(quick(3, seed=2), tmp_path / "b", client, reuse=[tmp_path / "a"])
    with pytest.raises(InputError, match=r"--reuse: .* holds no results\.zarr"):
        tweekmc.run(quick(3), tmp_path / "c", client, reuse=[tmp_path / "none"])
    with pytest.raises(InputError, match="would delete"):
        tweekmc.run(quick(3), tmp_path / "a", client, reuse=[tmp_path / "a"], overwrite=True)
    assert not (tmp_path / "c").exists()


def test_a_hole_in_a_source_is_all_that_is_computed(tmp_path, client, counted):
    tweekmc.run(quick(600), tmp_path / "a", client)
    (tmp_path / "a/results.zarr/samples/estimate/c.0.0.1.0").write_bytes(b"torn")
    tweekmc.run(quick(600, GRID | {"distance_km": [1400, 600]}), tmp_path / "b", client, reuse=tmp_path / "a")
    assert sum(counted) == 1200 + 256
    assert samples(tmp_path / "b")["estimate"][..., 0].notnull().all()


@pytest.mark.parametrize("changed", ["estimator", "model"])
def test_two_versions_are_never_pooled(tmp_path, client, counted, monkeypatch, changed):
    estimators = ["regression", "curve-fit"]
    tweekmc.run(quick(4, estimators=estimators), tmp_path, client)
    before = contents(tmp_path / "results.zarr")
    if changed == "model":
        monkeypatch.setattr(PaperModel, "version", 99)
    else:
        monkeypatch.setitem(table.BUILT_IN, "regression", table.BuiltIn(table.BUILT_IN["regression"].solver, 99))
    counted.clear()
    with pytest.warns(UserWarning, match=f"another version of the {changed}.*left as it is"):
        tweekmc.run(quick(4, estimators=estimators), tmp_path, client)
    assert not counted and contents(tmp_path / "results.zarr") == before
    with pytest.warns(UserWarning, match=f"the {changed} .* changed.*earlier-1.zarr"):
        tweekmc.run(quick(5, estimators=estimators), tmp_path, client)
    assert sum(counted) == (20 if changed == "model" else 10 + 2)
    assert sorted(contents(tmp_path / "earlier-1.zarr").values()) == sorted(before.values())


@pytest.mark.parametrize("stride", [pytest.param(3, marks=pytest.mark.long), pytest.param(1, marks=pytest.mark.slow)])
def test_a_failure_at_any_step_of_growing_loses_nothing(tmp_path, client, counted, monkeypatch, stride):
    """Every file and every store gets its name by a rename, so a full disk or a kill falls between two of those."""
    small, large = quick(20), quick(30, GRID | {"distance_km": [1400, 900, 600]})
    tweekmc.run(small, tmp_path / "small", client)
    tweekmc.run(large, tmp_path / "large", client)
    expected, left = samples(tmp_path / "large"), [np.inf]

    def failing(original):
        def call(*arguments, **keywords):
            left[0] -= 1
            if left[0] < 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return original(*arguments, **keywords)

        return call

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, failing(getattr(os, name)))
    for allowed in itertools.count(0, stride):
        out = shutil.copytree(tmp_path / "small", tmp_path / str(allowed))
        left[0] = allowed
        try:
            tweekmc.run(large, out, client)
        except RunError as error:
            assert "No space left" in str(error)
        else:
            break
        left[0] = np.inf
        counted.clear()
        tweekmc.run(large, out, client)
        assert sum(counted) <= 90 - 40
        xr.testing.assert_identical(samples(out), expected)
        assert stores(out) == ["results.zarr"]
    assert allowed > 30

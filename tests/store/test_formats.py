"""Stores of every released format open, and so do those that have travelled."""

import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import tweekmc
from execution.test_runs import GRID, contents, quick, samples
from tweekmc import InputError
from tweekmc.store.layout import FORMAT_VERSION
from tweekmc.store.zarr_store import Store

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("format-*"))


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_format_opens_whole_and_extends_with_the_same_noise(tmp_path, client, fixture):
    """`fixtures/README.md` says how each was made. Their records must never change."""
    out = shutil.copytree(fixture, tmp_path / "old")
    old, plain = tweekmc.open_results(out).load(), xr.open_datatree(out / "results.zarr", engine="zarr").load()
    assert old.attrs["complete"] and old.attrs["format_version"] == int(fixture.name[-1])
    xr.testing.assert_identical(old["samples"].to_dataset(), plain["samples"].to_dataset())
    xr.testing.assert_allclose(old["summary"].to_dataset()[list(plain["summary"])], plain["summary"].to_dataset())
    cell = {name: values[-1] for name, values in Store(out).plan.axes.items()}
    again = tweekmc.replay(out, 2, **cell)["record"]
    np.testing.assert_allclose(again, np.load(fixture / "record.npy"), atol=1e-3 * float(again.std()))
    assert tweekmc.run(Store(out).study, out, client, realisations=5)["n_done"].min() == 5
    for name in ("truth", "beta_per_km"):
        np.testing.assert_allclose(samples(out)[name].isel(realisation=slice(3)), old["samples"][name], rtol=1e-9)


def test_format_1_is_left_alone_when_finished_and_kept_beside_its_extension(tmp_path, client, counted):
    out = shutil.copytree(FIXTURES[0], tmp_path / "old")
    before, study = contents(out / "results.zarr"), Store(out).study
    with pytest.warns(UserWarning, match="another version .* left as it is"):
        tweekmc.run(study, out, client)
    assert contents(out / "results.zarr") == before and not counted
    assert "another version of the model" in tweekmc.write_report(out).read_text(encoding="utf-8")
    with pytest.warns(UserWarning, match="computed again"):
        tweekmc.run(study, out, client, realisations=5)
    tweekmc.run(study, tmp_path / "fresh", client, realisations=5)
    xr.testing.assert_identical(samples(out), samples(tmp_path / "fresh"))
    xr.testing.assert_identical(samples(out / "earlier-1.zarr"), samples(FIXTURES[0]))


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    zarr.create_group(tmp_path / "results.zarr", attributes={"format_version": FORMAT_VERSION + 1})
    with pytest.raises(InputError, match="Upgrade"):
        tweekmc.open_results(tmp_path)


def saved(change=lambda tree: tree, **options):
    def save(store, target):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            change(xr.open_datatree(store, engine="zarr")).to_zarr(target / "results.zarr", **options)
        return target

    return save


def bare(tree):
    return tree.map_over_datasets(lambda data: data.drop_encoding())


JOURNEYS = {
    "renamed": lambda store, target: shutil.copytree(store, target / "june"),
    "renamed, by its folder": lambda store, target: shutil.copytree(store, target / "june.zarr").parent,
    "zipped from inside": lambda store, target: shutil.make_archive(target / "a", "zip", store),
    "zipped by name": lambda store, target: shutil.make_archive(target / "a", "zip", store.parent, store.name),
    "zipped with its folder": lambda store, target: shutil.make_archive(target / "a", "zip", store.parents[1], "first"),
    "saved again": saved(),
    "in other chunks": saved(bare),
    "as Zarr 2": saved(bare, zarr_format=2),
    "transposed": saved(lambda tree: bare(tree).map_over_datasets(lambda data: data.transpose())),
}
STUDY = quick(270, GRID | {"component": {"choice": ["magnetic", "electric"]}})


@pytest.fixture(scope="module")
def first(tmp_path_factory, client):
    out = tmp_path_factory.mktemp("home") / "first"
    return out / "results.zarr", tweekmc.run(STUDY, out, client)


@pytest.mark.parametrize("journey", JOURNEYS)
def test_a_store_that_has_travelled_opens_and_is_reused(tmp_path, client, first, counted, journey):
    store, summary = first
    moved = JOURNEYS[journey](store, tmp_path)
    tree = tweekmc.open_results(moved)
    assert tree.attrs["complete"]
    xr.testing.assert_allclose(tree["summary"].to_dataset(), summary, rtol=1e-9)
    assert tweekmc.replay(moved, 269, distance_km=600)["status"].item() == "ok"
    xr.testing.assert_identical(tweekmc.run(STUDY, tmp_path / "joined", client, reuse=[moved]), summary)
    assert not counted


@pytest.mark.long
def test_a_zip_is_reported_beside_itself(tmp_path, first):
    archive = JOURNEYS["zipped by name"](first[0], tmp_path)
    assert tweekmc.write_report(archive) == tmp_path / "a-report/report.html"


def test_a_store_saved_again_is_extended_in_its_folder(tmp_path, client, first, counted):
    tweekmc.run(STUDY, saved()(first[0], tmp_path), client, realisations=271)
    assert sum(counted) == 2


def test_a_store_that_was_cut_is_refused(tmp_path, first):
    with pytest.raises(InputError, match="cut or sorted along distance_km"):
        tweekmc.open_results(saved(lambda tree: bare(tree).isel(distance_km=[1, 0]))(first[0], tmp_path))


@pytest.mark.parametrize("url", ["s3://bucket/run", "gs://bucket", "https://example.invalid/a", "zip::s3://bucket/a"])
def test_a_url_is_refused_and_nothing_is_written(cli, tmp_path, url):
    assert "is a URL" in cli("run", "paper", "--out", url, code=2).err
    with pytest.raises(InputError, match="is a URL"):
        tweekmc.run("paper", url)
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_report_says_when_its_store_has_moved_on(tmp_path, client, cli):
    study = quick(3, GRID | {"distance_km": 600})
    tweekmc.run(study, tmp_path, client)
    page = tweekmc.write_report(tmp_path)

    def stale():
        texts = [path.read_text(encoding="utf-8") for path in (page, tmp_path / "summary.md", tmp_path / "summary.tex")]
        return {"out of date" in text.lower() for text in (*texts, cli("status", tmp_path).out)}

    tweekmc.run(study, tmp_path, client)
    assert stale() == {False}
    tweekmc.run(study, tmp_path, client, realisations=4)
    assert stale() == {True}
    tweekmc.write_report(tmp_path)
    assert stale() == {False}


@pytest.mark.parametrize("group", ["samples", "summary"])
def test_one_group_of_a_store_is_not_called_damaged(group):
    with pytest.raises(InputError, match="only one group"):
        tweekmc.open_results(FIXTURES[-1] / "results.zarr" / group)


def test_a_store_records_the_commit_of_a_clone(first):
    root = Path(tweekmc.__file__).parents[2]
    head = (
        subprocess.run(["git", "rev-parse", "HEAD"], cwd=root, capture_output=True, text=True)
        if shutil.which("git")
        else None
    )
    expected = head.stdout.strip() if head and (root / ".git").exists() else ""
    assert tweekmc.open_results(first[0]).attrs["versions"].get("commit", "").removesuffix("+edits") == expected

"""A store that lacks any of its files never opens as complete, and the next run mends it."""

import shutil

import numpy as np
import pytest

import tweekmc
from tweekmc import InputError
from tweekmc.store.zarr_store import Store


def with_peak(records, sample_rate_hz):
    return {"distance_km": records[:, 50], "peak": records.max(axis=1)}


STUDY = tweekmc.Study(
    realisations=3,
    estimators=[with_peak],
    parameters={"sample_rate_hz": 8000, "distance_km": [800, 1600], "noise_ratio": {"uniform": [0.1, 0.2]}},
)


def opens_complete(path):
    try:
        return Store(path).complete
    except InputError:
        return False


def test_no_file_can_be_lost_unnoticed(tmp_path, client):
    tweekmc.run(STUDY, tmp_path, client)
    store = tmp_path / "results.zarr"
    files = [
        path for path in store.rglob("*") if path.is_file() and (path.parts[-3] != "summary" or "rmse" in path.parts)
    ]
    assert len(files) > 25 and opens_complete(store)
    for file in files:
        file.rename(tmp_path / "aside")
        assert not opens_complete(store), file
        (tmp_path / "aside").rename(file)


@pytest.mark.parametrize("lost", ["samples/distance_km/c/0", "samples/estimate/c.0.0.0.0", "samples/peak/c.0.0.0"])
def test_a_loss_shows_in_a_zip_too_and_is_mended(tmp_path, client, lost):
    tweekmc.run(STUDY, tmp_path / "out", client)
    whole = tweekmc.open_results(tmp_path / "out")["samples"].to_dataset().load()
    (tmp_path / "out/results.zarr" / lost).unlink()
    for path in (tmp_path / "out", shutil.make_archive(tmp_path / "zipped", "zip", tmp_path / "out")):
        tree = tweekmc.open_results(path)
        assert not tree.attrs["complete"]
        np.testing.assert_array_equal(tree["samples"]["distance_km"], [800, 1600])
    tweekmc.run(STUDY, tmp_path / "out", client)
    tree = tweekmc.open_results(tmp_path / "out")
    assert tree.attrs["complete"] and tree["samples"].to_dataset().equals(whole)

"""Stores of events of every released format open. `fixtures/README.md` says how each was made."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import tweekmc
from tweekmc.store.events.zarr_events import VERSION

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("events-*"))


def changed_copy(fixture, folder, **attributes):
    path = shutil.copytree(fixture, folder / "out") / "events.zarr/zarr.json"
    node = json.loads(path.read_bytes())
    path.write_text(json.dumps(node | {"attributes": node["attributes"] | attributes}))
    return folder / "out"


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_released_format_opens_whole_whether_finished_or_not(fixture, tmp_path):
    events = tweekmc.open_events(fixture)
    assert events["distance_km"].to_numpy() == pytest.approx([1000, 2000], rel=0.02)
    assert (events["time_utc"].dt.day == [14, 15]).all() and events.attrs["night_events"] == [1, 1]
    plain = xr.load_dataset(fixture / "events.zarr", engine="zarr", group="events", consolidated=False)
    assert set(plain) == set(events) and all((plain[name] == events[name]).all() for name in ("file", "h_prime_km"))
    with pytest.warns(UserWarning, match="not finished"):
        unfinished = tweekmc.open_events(changed_copy(fixture, tmp_path, complete=False))
    assert unfinished[list(events)].equals(events)


def test_each_part_is_a_plain_array_with_named_columns():
    parts = zarr.open_group(FIXTURES[-1] / "events.zarr/parts", mode="r")
    arrays = [parts[entry["key"]] for entry in parts.attrs["plan"]]
    distances = [array[0, array.attrs["columns"].index("distance_km")] for array in arrays]
    np.testing.assert_array_equal(distances, tweekmc.open_events(FIXTURES[-1])["distance_km"])


def test_todays_format_has_a_fixture_and_a_later_one_is_refused(tmp_path):
    assert FIXTURES[-1].name == f"events-{VERSION}"
    with pytest.raises(tweekmc.InputError, match="later release"):
        tweekmc.open_events(changed_copy(FIXTURES[-1], tmp_path, format_version=VERSION + 1))

"""The cache of stations' tables. A made-up node stands for the solved one, so that its solvings can be counted."""

import errno
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tweekmc.estimators.full_wave.table import cache
from tweekmc.estimators.full_wave.table.station import ModeTable, Station
from tweekmc.flock import flocked

STATION, PLACES = Station(50e-6, 1.0, 4.0, True), tuple((83.0, 1.5, east / 10) for east in range(6))


@pytest.fixture
def solved(tmp_path, monkeypatch):
    calls = []

    def solve(station, place):
        calls.append(place)
        time.sleep(0.02)
        return ModeTable(*(np.full(300, place[2] + station.dip + at) for at in range(len(ModeTable._fields))))

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "solve_node", solve)
    return calls


def is_right(station=STATION):
    table = cache.table_of.__wrapped__(station, PLACES, "numpy")
    return np.allclose(table, np.add.outer(np.arange(len(table)), station.dip + np.arange(6) / 10)[..., None])


def test_a_table_is_built_once_for_each_station_and_version(solved, monkeypatch, capsys):
    assert is_right() and is_right() and len(solved) == 6
    assert capsys.readouterr().err.count("Building the table") == 1
    assert is_right(STATION._replace(dip=1 + 1e-9)) and len(solved) == 12
    monkeypatch.setattr(cache, "__version__", "99")
    assert is_right() and len(solved) == 18


def test_damaged_files_are_solved_again(solved, tmp_path):
    is_right()
    empty, cut, flipped, swapped, missing, sound = sorted(tmp_path.rglob("*.node"))
    whole = flipped.read_bytes()
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:3000])
    flipped.write_bytes(whole[:2000] + bytes([whole[2000] ^ 64]) + whole[2001:])
    swapped.write_bytes(sound.read_bytes())
    missing.unlink()
    assert is_right() and is_right() and solved[6:] == list(PLACES[:5])


def test_a_folder_that_cannot_be_written_costs_a_warning(solved, tmp_path):
    (tmp_path / "tweekmc").write_text("a file in the way")
    with pytest.warns(UserWarning, match="cannot be kept.*XDG_CACHE_HOME"):
        assert is_right()


def test_builders_at_the_same_time_share_the_work(solved):
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(is_right, [STATION] * 3))
    assert sorted(solved) == list(PLACES)


def test_a_builder_that_hangs_is_not_waited_for_long(solved, monkeypatch):
    monkeypatch.setattr(cache, "PATIENCE", 0.1)
    lock = cache._file(STATION, PLACES[0], "numpy").with_suffix(".lock")
    lock.parent.mkdir(parents=True, exist_ok=True)
    with flocked(lock):
        assert is_right() and solved[-1] == PLACES[0]


def test_a_file_system_without_locks_does_no_harm(solved, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert is_right() and is_right() and len(solved) == 6

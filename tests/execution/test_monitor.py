"""Months of recordings: the store of events, resuming, workers and signals."""

import csv
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import xarray as xr

import tweekmc
from commands import COMMAND, tweekmc_command
from recordings.files import RATE, two_tweeks, with_tweeks
from tweekmc.execution.night import tasks
from tweekmc.recordings import parts

SAMPLES = two_tweeks()


def save(folder, number, day=14, gap=0):
    """One second with two tweeks, and noise of its own. Without a `gap` it follows on from the number before."""
    folder.mkdir(exist_ok=True)
    moment = pd.Timestamp(2026, 3, day, 22) + pd.Timedelta(seconds=number * (1 + gap))
    samples = SAMPLES + np.random.default_rng([day, number]).normal(0, 50, RATE).astype(np.int16)
    soundfile.write(path := folder / f"{moment:%Y%m%dT%H%M%S}Z.wav", samples, RATE)
    return path


@pytest.fixture
def night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [save(Path("night"), number) for number in range(4)]


@pytest.fixture
def searches(monkeypatch):
    """The names of the files that are searched, in this process."""
    names, events_in = [], tasks.events_in
    monkeypatch.setattr(tasks, "events_in", lambda part, *rest: names.append(part.path.name) or events_in(part, *rest))
    return names


@pytest.fixture
def stored(client):
    return lambda path="night", **flags: tweekmc.find_tweeks(path, out="out", client=client, **flags)


@pytest.mark.long
def test_a_store_gives_what_a_plain_search_gives_and_only_new_files_are_searched(night, stored, searches):
    first = stored(interval_s=2)
    assert first.sizes["event"] == 8 and first.identical(tweekmc.open_events("out"))
    assert first.dtypes == tweekmc.open_events("out/events.zarr").dtypes
    assert first.identical(tweekmc.find_tweeks("night", interval_s=2))
    searches.clear()
    assert stored(interval_s=2).identical(first) and searches == []
    apart, following = save(Path("night"), 30), save(Path("night"), 4)
    grown = stored()
    assert sorted(searches) == [night[3].name, following.name, apart.name]  # The first now reads on into the second.
    assert grown.identical(tweekmc.find_tweeks("night")) and grown.identical(tweekmc.open_events("out"))
    assert len(list(Path("out/events.zarr/parts").glob("*/"))) == 6


def test_another_start_moves_the_stored_events_without_a_search(night, stored, searches):
    first = stored()
    later = stored(start="2026-03-14T23:00:00Z")
    assert len(searches) == 4 and (later["time_utc"] - first["time_utc"] == np.timedelta64(1, "h")).all()


def scaled(samples, rate):
    return {"distance_km": np.full(len(samples), SCALE)}


SCALE = 1000.0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"estimator": "regression"}, "estimator was matched and is now regression"),
        ({"geometry": "spherical"}, "options was none and is now .*spherical"),
        ({"sample_rate_hz": 32001}, "sample_rate_hz was none"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_lost(night, stored, flags, words):
    first = stored()
    with pytest.raises(tweekmc.InputError, match=f"{words}.*--overwrite"):
        stored(**flags)
    assert tweekmc.open_events("out").identical(first)


def test_a_users_estimator_runs_on_workers_and_its_changed_code_is_refused(night, stored, monkeypatch):
    assert (stored(estimator=scaled)["distance_km"] == 1000).all()
    monkeypatch.setitem(globals(), "SCALE", 2000.0)
    with pytest.raises(tweekmc.InputError, match="the estimator's code has changed"):
        stored(estimator=scaled)


def test_a_changed_file_is_named_and_searched_again_even_with_its_old_size_and_date(night, stored, searches):
    stored()
    status = night[0].stat()
    soundfile.write(night[0], np.r_[SAMPLES[: RATE // 2], SAMPLES[: RATE // 4], SAMPLES[: RATE // 4]], RATE)
    os.utime(night[0], ns=(status.st_atime_ns, status.st_mtime_ns))
    night[2].touch()
    searches.clear()
    with pytest.warns(UserWarning, match=f"{night[0].name} has changed"):
        again = stored()
    assert searches == [night[0].name] and again.sizes["event"] == 7


def test_archived_files_keep_their_events_and_moved_ones_count_once(night, stored, searches):
    first = stored()
    searches.clear()
    Path("night").rename("moved")
    with pytest.warns(UserWarning, match="taken to have moved"):
        assert stored("moved").drop_vars("file").equals(first.drop_vars("file")) and searches == []
    shutil.rmtree("moved")
    save(Path("moved"), 4)
    with pytest.warns(UserWarning, match="not among those given: 4.*are kept"):
        grown = stored("moved")
    assert len(searches) == 1 and grown["onset_s"][:8].equals(first["onset_s"]) and grown.sizes["event"] >= 9


@pytest.mark.long
def test_a_bad_file_is_named_each_time_and_searched_once_it_is_mended(night, cli):
    Path("night/z.wav").write_bytes(b"RIFF" + bytes(99))
    for _ in range(2):
        assert "z.wav: It is corrupt" in cli("invert", "night", "--out", "out", "--workers", 1, code=2).err
        assert tweekmc.open_events("out").sizes["event"] == 8
    soundfile.write("night/z.wav", SAMPLES, RATE)
    assert "4 of 5 files are kept" in cli("invert", "night", "--out", "out").err
    cli("invert", "night", "--out", "out", "--workers", 1, "--estimator", "regression", "--overwrite")
    assert tweekmc.open_events("out").attrs["estimator"] == "regression"


def test_an_interrupted_store_opens_and_resumes(night, cli, searches, monkeypatch):
    def interrupted(part, *rest, events_in=tasks.events_in):
        if len(searches) == 2:
            searches.append("interrupted")
            raise KeyboardInterrupt
        return events_in(part, *rest)

    monkeypatch.setattr(tasks, "events_in", interrupted)
    assert "to resume" in cli("invert", "night", "--out", "out", "--workers", 1, code=130).err
    with pytest.warns(UserWarning, match="not finished.* 2 of its 4"):
        assert tweekmc.open_events("out").sizes["event"] == 5
    cli("invert", "night", "--out", "out", "--workers", 1)
    assert len(searches) == 5 and tweekmc.open_events("out").identical(tweekmc.find_tweeks("night"))


@pytest.mark.parametrize("lost", ["parts/*/c.0.0", "parts/*/zarr.json", "events/onset_s/c/0", "files/zarr.json"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-3])])
def test_damage_is_never_read_as_events_and_the_same_search_mends_it(night, stored, lost, damage):
    first = stored()
    damage(next(Path("out/events.zarr").glob(lost)))
    if lost.startswith("events"):
        with pytest.raises(tweekmc.InputError, match="damaged"):
            tweekmc.open_events("out")
    assert stored().identical(first) and tweekmc.open_events("out").identical(first)


def test_a_store_among_the_recordings_and_one_without_events_serve(tmp_path, cli, recwarn):
    (tmp_path / "night").mkdir()
    soundfile.write(tmp_path / "night/a.wav", SAMPLES[: RATE // 4], RATE)
    for _ in range(2):
        assert "No tweeks" in cli("invert", "night", "--out", "night").out
    assert tweekmc.open_events(tmp_path / "night").sizes["event"] == 0
    assert not [warning for warning in recwarn if "passed over" in str(warning.message)]


def test_what_cannot_be_stored_or_opened_is_refused(night, cli):
    os.mkfifo("pipe")
    assert "A pipe cannot be resumed" in cli("invert", "pipe", "--out", "out", code=2).err
    assert "needs --out" in cli("invert", "night", "--overwrite", code=2).err
    with pytest.raises(tweekmc.InputError, match=r"holds no events\.zarr"):
        tweekmc.open_events("night")


def test_a_long_file_in_stretches_gives_the_events_of_the_whole(tmp_path, monkeypatch, searches):
    onsets = [1, 9.95, 10.43, 10.6, 19.99, 20.44, 28]
    noise = np.random.default_rng(0).normal(0, 0.005, 29 * RATE)
    soundfile.write(tmp_path / "a.wav", with_tweeks(noise, onsets, [1500] * 7, 0.06), RATE)
    whole = tweekmc.find_tweeks(tmp_path / "a.wav")
    monkeypatch.setattr(parts, "STRETCH", 10.0)
    xr.testing.assert_allclose(tweekmc.find_tweeks(tmp_path / "a.wav"), whole, rtol=1e-5)
    assert len(searches) == 4 and whole["onset_s"].to_numpy() == pytest.approx(onsets, abs=2e-4)


def test_several_nights_get_their_own_means_and_a_figure(tmp_path, cli):
    for day, number in np.ndindex(3, 2):
        save(tmp_path / "nights", number, 14 + day, gap=3 * 3600)  # The second file of each lies after midnight.
    flags = ["--station", "50,0", "--estimator", "matched", "--plot", "plots", "--no-event-plots", "--workers", 1]
    assert "2026-03-16" in cli("invert", "nights", "--out", "out", *flags).out
    about = tweekmc.open_events(tmp_path / "out").attrs
    assert list(pd.to_datetime(about["night_start_s"], unit="s").day) == [14, 15, 16]
    assert about["night_events"] == [4, 4, 4] and about["night_h_prime_km"] == pytest.approx([88] * 3, abs=1)
    assert sorted(path.name for path in tmp_path.glob("plots/*.png")) == ["nights.png", "overview.png"]
    assert (tmp_path / "out/nights.png").read_bytes() == (tmp_path / "plots/nights.png").read_bytes()


@pytest.mark.long
@pytest.mark.parametrize(("how", "workers"), [(signal.SIGTERM, 1), (signal.SIGHUP, 1), (signal.SIGTERM, 2)])
def test_a_signal_keeps_what_was_found_without_a_store(tmp_path, how, workers):
    for number in range(60):
        save(tmp_path / "night", number, gap=5)
    command = [*COMMAND, "invert", "night", "--format", "csv", "--plot", "plots", "--workers", str(workers)]
    command = ["env", "--default-signal", *command]  # Under nohup it would rightly ignore SIGHUP.
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and len(list(tmp_path.glob("plots/2*.png"))) < 12:
            time.sleep(0.1)
        process.send_signal(how)
        printed, said = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in said
    assert 6 <= len(list(csv.DictReader(printed.splitlines()))) < 120


def killed_and_resumed(folder, workers, kills, longest):
    """The events after so many kills, each up to the `longest` seconds after the store's first sign of life."""
    flags = ["invert", "night", "--out", f"out-{workers}", "--workers", str(workers), "--interval", "10s"]
    generator, unfinished = np.random.default_rng(workers), 0
    for _ in range(kills):
        mark = folder / f"out-{workers}/events.zarr/zarr.json"
        before = mark.stat().st_mtime_ns if mark.exists() else 0
        with subprocess.Popen([*COMMAND, *flags], cwd=folder, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None and not (mark.exists() and mark.stat().st_mtime_ns > before):
                time.sleep(0.01)
            time.sleep(generator.uniform(0, longest))
            process.send_signal(generator.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]))
        unfinished += '"complete": false' in mark.read_text()
    tweekmc_command(*flags, cwd=folder)
    print(f"{unfinished} of {kills} kills on {workers} left the store unfinished")
    assert unfinished
    return tweekmc.open_events(folder / f"out-{workers}")


@pytest.mark.parametrize(
    ("files", "kills", "longest"),
    [pytest.param(20, 2, 1, marks=pytest.mark.long), pytest.param(1000, 20, 5, marks=pytest.mark.slow)],
)
def test_kills_on_one_worker_or_two_leave_the_events_of_one_clean_run(tmp_path, monkeypatch, files, kills, longest):
    monkeypatch.chdir(tmp_path)
    for number in range(files):
        save(tmp_path / "night", number)
    clean = tweekmc.find_tweeks("night", interval_s=10)
    for workers in (1, 2):
        assert killed_and_resumed(tmp_path, workers, kills, longest).identical(clean)


def fatal(samples, rate):
    if np.abs(samples).max() > 0.9:
        os._exit(1)
    return {"distance_km": np.full(len(samples), 1000.0)}


@pytest.mark.slow
def test_a_file_that_kills_its_workers_is_named_and_passed_over(night):
    soundfile.write("night/z.wav", SAMPLES / np.abs(SAMPLES).max() * 0.95, RATE)
    with pytest.warns(UserWarning, match=r"z\.wav: It killed every worker"):
        assert tweekmc.find_tweeks("night", fatal, out="out").sizes["event"] == 8


@pytest.mark.long
def test_a_scheduler_whose_workers_have_another_folder_finds_the_files(night, client, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    expected = tweekmc.find_tweeks("night")
    os.chdir("elsewhere")
    tweekmc_command("invert", "night", "--out", "out", "--scheduler", client.scheduler.address, cwd=tmp_path)
    assert tweekmc.open_events(tmp_path / "out").identical(expected)

"""Folders, pipes and workers."""

import csv
import json
import os
import signal
import subprocess
import threading

import numpy as np
import psutil
import pytest
import soundfile

from commands import COMMAND, tweekmc_command
from recordings.files import ONSETS, RATE, two_tweeks, vt_bytes, write
from tweekmc import find_tweeks

SAMPLES = two_tweeks()


@pytest.fixture
def night(tmp_path):
    (tmp_path / "night/later").mkdir(parents=True)
    for name in ("10.wav", "9.FLAC", "later/1.vt"):
        write(tmp_path / "night" / name, SAMPLES)
    (tmp_path / "night/notes.txt").write_text("Rain from 23:00\n")
    (tmp_path / "night/broken.wav").write_bytes(b"RIFF" + bytes(99))
    (tmp_path / "night/cut.wav").write_bytes((tmp_path / "night/10.wav").read_bytes()[:40_000])
    return tmp_path


@pytest.mark.long
def test_a_folder_gives_the_same_on_any_number_of_workers(night):
    one, two = (
        tweekmc_command("invert", "night", "--format", "csv", *flags, cwd=night, code=2)
        for flags in ([], ["--workers", 2, "--plot", "plots"])
    )
    assert (one.stdout, one.stderr) == (two.stdout, two.stderr)
    files = [row["file"].removeprefix("night/") for row in csv.DictReader(one.stdout.splitlines())]
    assert files == ["9.FLAC"] * 2 + ["10.wav"] * 2 + ["cut.wav"] + ["later/1.vt"] * 2
    assert all(words in one.stderr for words in ("notes.txt", "broken.wav: It is corrupt", "cut.wav is truncated"))
    assert len(list((night / "plots").glob("*s.png"))) == 7 and (night / "plots/overview.png").exists()


def test_a_folder_in_python(night):
    with pytest.warns(UserWarning) as caught:
        found = find_tweeks(night / "night")
    assert len(set(found["file"].to_numpy())) == 4 and len(caught) == 3


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.vt", "a.mat", "a.csv"])
def test_a_pipe_gives_what_the_file_gives(tmp_path, name):
    raw = write(tmp_path / name, SAMPLES).read_bytes()
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[raw], daemon=True).start()
    assert find_tweeks(tmp_path / "pipe").equals(find_tweeks(tmp_path / name))


@pytest.mark.long
@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_events_are_printed_while_the_pipe_is_still_open(form):
    command = [*COMMAND, "invert", "-", "--format", form]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        process.stdin.write(vt_bytes(np.tile(SAMPLES, 7)))
        process.stdin.flush()
        early = [process.stdout.readline() for _ in range(10)]
        watchdog.cancel()
        process.stdin.close()
        text = (b"".join(early) + process.stdout.read()).decode()
    assert process.returncode == 0 and b"0.300" in b"".join(early[:2])
    if form != "table":
        rows = json.loads(text) if form == "json" else list(csv.DictReader(text.splitlines()))
        onsets = [float(row["onset_s"]) for row in rows]
        np.testing.assert_allclose(onsets, np.add.outer(np.arange(7), ONSETS).ravel(), atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_the_command(tmp_path, how):
    soundfile.write(tmp_path / "a.wav", np.tile(SAMPLES, 600), RATE)
    command = [*COMMAND, "invert", *["a.wav"] * 8, "--workers", "2"]
    with psutil.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while sum(child.cpu_times().user > 2 for child in process.children()) < 2:
            psutil.wait_procs([process], 0.1)
        children = process.children()
        process.send_signal(how)
        assert b"Traceback" not in process.stderr.read()
    alive = psutil.wait_procs(children, 5)[1]
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []

"""Real processes that are killed, interrupted and lost."""

import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import tweekmc
from commands import COMMAND, tweekmc_command
from tweekmc.store.zarr_store import Store

STUDY = "realisations = 1200\n[parameters]\ndistance_km = [700, 1500]\nnoise_ratio = 0.2\nsample_rate_hz = 48000\n"
RUN = ["run", "s.toml", "--out", "out", "--no-report"]


def samples(out):
    return tweekmc.open_results(out)["samples"].to_dataset().load()


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def blocks(folder):
    return len(list(folder.glob("out/results.zarr/samples/status/c.*")))


def gone(processes):
    def dead(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(dead, processes))


@contextmanager
def started(command, folder):
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.kill()
        process.wait()
        process.stderr.close()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """From one worker, started by a script with no `__main__` guard."""
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "s.toml").write_text(STUDY)
    (folder / "script.py").write_text(
        "import tweekmc\nprint(tweekmc.run('s.toml', 'out', workers=1)['n_done'].max().item())"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, check=True)
    assert done.stdout == "1200\n"
    return samples(folder / "out")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path


@pytest.mark.long
def test_ctrl_c_then_kill_9_then_a_killed_worker_change_nothing(folder, undisturbed):
    for stop in (signal.SIGINT, signal.SIGKILL, None):
        before = blocks(folder)
        with started([*COMMAND, *RUN, "--workers", "2"], folder) as run:
            wait_until(lambda before=before: blocks(folder) > before)
            run.suspend()  # Or it might finish while its sockets are listed.
            workers = run.children()
            listening = [
                one.laddr.ip
                for process in (run, *workers)
                for one in process.net_connections()
                if one.status == "LISTEN"
            ]
            run.resume()
            run.send_signal(stop) if stop else workers[0].kill()
            message = run.communicate(timeout=20 if stop else 120)[1]
        assert len(workers) == 2 and set(listening) == {"127.0.0.1"}
        assert run.returncode == {signal.SIGINT: 130, signal.SIGKILL: -9, None: 0}[stop] and "Traceback" not in message
        assert ("to resume" in message) == (stop == signal.SIGINT)
        wait_until(lambda workers=workers: gone(workers), 10)
    xr.testing.assert_identical(samples(folder / "out"), undisturbed)


@pytest.mark.long
def test_it_runs_inside_an_event_loop_with_an_estimator_typed_there(tmp_path):
    """As in a notebook."""
    cell = (
        "import asyncio, tweekmc\n"
        "def mine(records, rate): return {'distance_km': 1207 + 0 * records[:, 0]}\n"
        "async def cell(): return tweekmc.run(tweekmc.Study(realisations=2, estimators=[mine]), 'out')\n"
        "print(asyncio.run(cell())['bias'][0, 0].item())"
    )
    assert (
        subprocess.run([sys.executable, "-c", cell], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        == "7.0\n"
    )


@pytest.mark.slow
def test_kill_9_at_20_random_moments(folder, undisturbed):
    generator, kills = random.Random(0), 0
    while kills < 20:
        with started([*COMMAND, *RUN, "--workers", "1"], folder) as run:
            wait_until(lambda: (folder / "out").exists())
            before = blocks(folder)
            if kills % 2:  # Every other kill comes while blocks are being written.
                wait_until(lambda before=before: blocks(folder) != before or run.poll() is not None)
            time.sleep(generator.uniform(0, 0.5 if kills % 2 else 3))
            if run.poll() is None:
                workers = run.children()
                run.kill()
                kills += 1
                wait_until(lambda workers=workers: gone(workers), 15)
            else:
                xr.testing.assert_identical(samples(folder / "out"), undisturbed)
                (folder / "out").rename(folder / f"finished-{kills}")
    tweekmc_command(*RUN, cwd=folder)
    xr.testing.assert_identical(samples(folder / "out"), undisturbed)


@pytest.mark.slow
def test_a_real_full_disk(folder, undisturbed):
    """A small file system is filled while the study runs."""
    (folder / "out").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", folder / "out"], check=False).returncode:
        pytest.skip("mounting a file system needs root")
    try:
        with started([*COMMAND, *RUN], folder) as run:
            wait_until(lambda: blocks(folder))
            with pytest.raises(OSError, match="No space"):
                (folder / "out/ballast").write_bytes(os.urandom(3 << 20))
            message = run.communicate(timeout=60)[1]
        assert run.returncode == 1 and "No space left" in message and "Traceback" not in message
        (folder / "out/ballast").unlink()
        tweekmc_command(*RUN, cwd=folder)
        xr.testing.assert_identical(samples(folder / "out"), undisturbed)
    finally:
        subprocess.run(["umount", folder / "out"], check=True)


@pytest.mark.slow
def test_a_tls_scheduler_is_waited_for_then_lost_and_the_run_resumes(folder, undisturbed):
    from distributed import Security

    keys = Security.temporary()
    (folder / "cert.pem").write_text(keys.tls_ca_file)
    (folder / "key.pem").write_text(keys.tls_client_key)
    tls = [
        "--tls-ca-file",
        str(folder / "cert.pem"),
        "--tls-cert",
        str(folder / "cert.pem"),
        "--tls-key",
        str(folder / "key.pem"),
    ]
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", *tls]
    address = f"tls://127.0.0.1:{port}"
    (folder / "elsewhere").mkdir()
    with (
        started([*dask, "scheduler", "--port", str(port), *private], folder) as scheduler,
        started([*COMMAND, *RUN, "--scheduler", address, *tls], folder) as run,
    ):
        assert "Waiting for workers" in run.stderr.readline()
        with started([*dask, "worker", address, "--nthreads", "1", "--no-nanny", *private], folder / "elsewhere"):
            wait_until(lambda: blocks(folder))
            scheduler.kill()
            message = run.communicate(timeout=30)[1]
    assert run.returncode == 1 and "scheduler was lost" in message and "Traceback" not in message
    tweekmc_command(*RUN, cwd=folder)
    xr.testing.assert_identical(samples(folder / "out"), undisturbed)


@pytest.mark.slow
def test_a_task_that_kills_every_worker_stops_the_run(folder):
    (folder / "fatal.py").write_text("import os\ndef crash(records, rate): os._exit(3)")
    (folder / "s.toml").write_text('realisations = 2\nestimators = ["fatal:crash"]\n[parameters]\ndistance_km = [700]')
    assert (
        "distance_km = 700 (realisations 0 to 1) killed every worker"
        in tweekmc_command(*RUN, cwd=folder, code=1).stderr
    )


def test_an_unreachable_scheduler_is_a_clear_error(cli, folder, monkeypatch):
    monkeypatch.setattr("tweekmc.execution.clusters.CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert (
            "Cannot reach the scheduler" in cli(*RUN, "--scheduler", f"127.0.0.1:{closed.getsockname()[1]}", code=1).err
        )
    assert "tcp://host:8786" in cli(*RUN, "--scheduler", "somewhere", code=2).err


def _finished_results(folder):
    """Every result that any of the folder's stores of the current format holds, with its value."""
    found = {}
    for path in folder.glob("*.zarr"):
        if (store := Store(path)).attributes["format_version"] == 1:
            continue
        for block in store.done:
            values, rows = store.stored(block, "estimate")["estimate"], np.argwhere(~store.pending(block))
            cells, numbers = store.tiling.cells(block), store.tiling.numbers(block)
            for at, cell, number in rows:
                key = store.plan.estimators[at].label, store.plan.cell(cells[cell])["distance_km"], numbers[number]
                found[key] = values[at, cell, number].tobytes()
    return found


@pytest.mark.slow
@pytest.mark.parametrize("start", ["format 1", "a smaller study"])
def test_twenty_kills_while_a_study_grows_lose_nothing(tmp_path, start):
    """Each kill falls at a random time after the run has taken its folder, most of them before any computing."""
    fixture, out = Path(__file__).parents[1] / "fixtures/format-1", tmp_path / "out"
    shared = "[parameters]\nbeta_per_km = { uniform = [0.4, 0.7] }\nnoise_ratio = 0.2\nhum_ratio = 0.1\n"
    shared += "sample_rate_hz = 25600\nrecord_ms = 25\n"

    def write(count, distances):
        (tmp_path / "s.toml").write_text(f"seed = 7\nrealisations = {count}\n{shared}distance_km = {distances}")

    if start == "format 1":
        shutil.copytree(fixture, out)
    else:
        write(2000, [700, 1500])
        tweekmc_command(*RUN, cwd=tmp_path)
    rng, known = random.Random(0), _finished_results(out)
    for kill in range(20):
        write(2000 + 10 * kill, [[1500, 900, 700], [700, 1500, 900]][kill % 2])
        claims = set(out.glob(".lock-*"))
        with started([*COMMAND, *RUN], tmp_path) as run:
            wait_until(lambda claims=claims: set(out.glob(".lock-*")) - claims)
            time.sleep(rng.uniform(0, 0.5 if kill % 3 else 4))
            run.kill()
        now = _finished_results(out)
        assert known.items() <= now.items()
        known = now
    tweekmc_command(*RUN, cwd=tmp_path)
    tweekmc_command(*RUN, "--out", "fresh", cwd=tmp_path)
    xr.testing.assert_identical(samples(out), samples(tmp_path / "fresh"))
    earlier = list(out.glob("earlier-*"))
    assert len(earlier) == (start == "format 1")
    for path in earlier:
        xr.testing.assert_identical(samples(path), samples(fixture))

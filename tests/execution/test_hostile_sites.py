"""Local runs whose workers die, under a site's own Dask settings, and with Windows' encoding."""

import contextlib
import os
import random
import subprocess
import threading
import time

import psutil
import pytest

import tweekmc
from commands import COMMAND, tweekmc_command
from execution.test_runs import samples
from tweekmc.execution import dispatch

STUDY = "realisations = 24\n[parameters]\nnoise_ratio = 0.1\ndistance_km = 1500\n"


def slowly(records, sample_rate_hz):
    time.sleep(0.03)
    return {"distance_km": records[:, 60]}


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_workers_that_are_killed_at_50_random_moments_neither_hang_a_run_nor_change_it(tmp_path, client, workers):
    parameters = {"sample_rate_hz": 6000, "record_ms": 22, "noise_ratio": 0.2, "distance_km": list(range(500, 600))}
    study = tweekmc.Study(realisations=256, estimators=[slowly], parameters=parameters)
    tweekmc.run(study, tmp_path / "whole", client, backend="numpy")
    generator, killed, ended = random.Random(workers), [], threading.Event()

    def kill():
        while len(killed) < 50 and not ended.wait(0.02):
            for process in psutil.Process().children():
                with contextlib.suppress(psutil.Error):
                    if "tweekmc.execution.worker" in process.cmdline() and process.net_connections():
                        time.sleep(generator.uniform(0, 1.2))
                        process.kill()
                        killed.append(process.pid)

    killer = threading.Thread(target=kill)
    killer.start()
    try:
        while len(killed) < 50:
            tweekmc.run(study, tmp_path / "killed", workers=workers, backend="numpy", overwrite=True)
            assert samples(tmp_path / "killed").equals(samples(tmp_path / "whole"))
    finally:
        ended.set()
        killer.join()


@pytest.mark.long
def test_the_only_worker_may_die_just_before_its_result_is_fetched(tmp_path, monkeypatch):
    result, killed = dispatch.Future.result, []

    def fatal(future):
        for process in [] if killed else psutil.Process().children():
            if "tweekmc.execution.worker" in process.cmdline():
                process.kill()
                killed.append(process)
        return result(future)

    monkeypatch.setattr(dispatch.Future, "result", fatal)
    assert tweekmc.run(tweekmc.Study(realisations=2), tmp_path, workers=1)["n_done"].min() == 2 and killed


@pytest.mark.long
def test_a_sites_settings_do_not_reach_a_local_run_and_a_minus_survives_cp1252(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    site = {"DASK_TEMPORARY_DIRECTORY": str(tmp_path / "s.toml/scratch"), "PYTHONIOENCODING": "cp1252"}
    site |= {f"DASK_DISTRIBUTED__{part}__PRELOAD": "['absent']" for part in ("WORKER", "SCHEDULER", "CLIENT")}
    command = [*COMMAND, "run", "s.toml", "--workers", "1", "--no-report"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | site, capture_output=True, check=True, timeout=90)
    assert b"regression  -" in b"  ".join(done.stdout.split()) and b"?" not in done.stdout + done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "words"),
    [("distributed: {comm: {require-encryption: true}}", "require-encryption"), ("a: [", "site.yaml")],
)
def test_a_setting_that_cannot_be_met_is_named(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(STUDY)
    (tmp_path / "site.yaml").write_text(text)
    done = tweekmc_command("run", "s.toml", cwd=tmp_path, env={"DASK_CONFIG": str(tmp_path / "site.yaml")}, code=2)
    assert words in done.stderr and "Traceback" not in done.stderr

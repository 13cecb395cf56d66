import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """One worker in this process, on loopback, which spares most tests the start of a cluster."""
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, worker_dashboard_address="127.0.0.1:0", **loopback
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """The command, in this process and in a scratch folder. It returns the output and the messages."""
    from tweekmc.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["tweekmc", *map(str, arguments)])
        found, output = main._exit_code(), capsys.readouterr()
        assert found == code, output.err
        return output

    return call


@pytest.fixture(scope="session")
def recordings():
    if not os.environ.get("TWEEKMC_RECORDINGS"):
        pytest.skip("TWEEKMC_RECORDINGS does not name the folder of real recordings, which state no licence")
    return Path(os.environ["TWEEKMC_RECORDINGS"])


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Stations' tables are built afresh for each run of the tests, and shared by its processes."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
        yield


@pytest.fixture
def counted(monkeypatch):
    """The results that each task is sent to compute."""
    from tweekmc.execution import dispatch

    sent, pack = [], dispatch._pack

    def counting(task, *arguments):
        sent.append(len(task.plan.estimators) * task.size if task.wanted is None else int(task.wanted.sum()))
        return pack(task, *arguments)

    monkeypatch.setattr(dispatch, "_pack", counting)
    return sent

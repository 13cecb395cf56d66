import errno
import fcntl
import os
import subprocess
import sys
import threading

import pytest

import tweekmc
from execution.test_runs import quick
from tweekmc import InputError
from tweekmc.store import lock

HOLDER = """
import fcntl, pathlib, sys
from tweekmc.store.lock import locked
fcntl.flock = lambda *_: None
with locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


@pytest.fixture(params=[0, errno.ENOSYS, errno.ENOLCK], ids=["flock", "ENOSYS", "ENOLCK"])
def any_file_system(request, monkeypatch):
    def missing(*_):
        raise OSError(request.param, os.strerror(request.param))

    if request.param:
        monkeypatch.setattr(fcntl, "flock", missing)


def test_a_run_works_and_keeps_a_second_out(tmp_path, client, any_file_system):
    with lock.locked(tmp_path), pytest.raises(InputError, match="in use"):
        assert lock.in_use(tmp_path)
        tweekmc.run(quick(5), tmp_path, client)
    assert not lock.in_use(tmp_path)
    assert tweekmc.run(quick(5), tmp_path, client)["n_done"].min() == 5


def test_the_claim_of_a_killed_run_is_void(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as run:
        run.stdout.readline()
        with pytest.raises(InputError, match="in use"), lock.locked(tmp_path):
            pass
        run.kill()
    with lock.locked(tmp_path):
        assert len(list(tmp_path.glob(".lock-*"))) == 1


def test_a_claim_from_another_machine_holds_while_it_is_touched(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.04)
    claim, ended = tmp_path / ".lock-elsewhere-1-1-a", threading.Event()
    claim.touch()

    def beat():
        while not ended.wait(0.02):
            claim.touch()

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(InputError, match="in use"), lock.locked(tmp_path):
            pass
    finally:
        ended.set()
        heart.join()
    monkeypatch.setattr(lock, "SILENT_SECONDS", 0.1)
    with lock.locked(tmp_path):
        assert not claim.exists()


def test_without_a_system_lock_a_claim_survives_a_step_of_the_clock(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.04)
    started = lock.psutil.Process().create_time()
    with lock.locked(tmp_path):
        monkeypatch.setattr(lock.psutil.Process, "create_time", lambda _: started + 60)
        with pytest.raises(InputError, match="in use"), lock.locked(tmp_path):
            pass

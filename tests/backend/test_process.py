"""A library call leaves its caller's process as it found it."""

import ctypes
import platform
import subprocess
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import tweekmc
from tweekmc.own_code.loading import searching


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_calls_that_overlap_in_two_threads_give_blas_its_threads_back():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    record, seen = tweekmc.synthesise(1), []

    def call(entered, awaited):
        def estimator(records, rate):
            entered.set()
            assert awaited.wait(30)
            seen.append(blas_threads())
            return {"distance_km": np.ones(len(records))}

        tweekmc.invert(record, 1e5, estimator)

    with threadpool_limits(2, "blas"):
        first, second = (
            threading.Thread(target=call, args=own) for own in [(first_in, second_in), (second_in, first_out)]
        )
        first.start()
        assert first_in.wait(30)
        second.start()
        first.join()
        first_out.set()
        second.join()
        assert (seen, blas_threads()) == ([{1}, {1}], {2})


def test_the_order_of_the_callers_import_path_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    before = list(sys.path)
    for first in (False, True):
        with searching(tmp_path, first):
            assert len(sys.path) == len(before) + 2
        assert sys.path == before


CALLS = """
import ctypes, gc, logging, os, random, signal, sys, warnings
import dask, distributed, matplotlib, numpy as np, soundfile, threadpoolctl, tweekmc

for name in tweekmc.__all__:
    getattr(tweekmc, name)


def is_mapped(size):
    '''Whether glibc takes a block of this size straight from the system.'''
    libc = ctypes.CDLL(None)
    libc.malloc.restype = ctypes.c_void_p
    return bool(ctypes.c_size_t.from_address(libc.malloc(size) - 8).value & 2)


def state():
    return {
        "allocator": is_mapped(30 << 20),
        "threads": {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()},
        "errors": np.geterr(),
        "environment": dict(os.environ),
        "path": list(sys.path),
        "folder": os.getcwd(),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)],
        "logging": [logging.root.manager.disable, logging.getLogger("distributed").level],
        "plots": {key: repr(value) for key, value in dict.items(matplotlib.rcParams)},
        "dask": repr(dask.config.config),
        "collector": (gc.isenabled(), gc.get_freeze_count()),
        "random": np.random.get_state()[1].tolist(),
    }


loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", **loopback) as cluster:
    with distributed.Client(cluster, set_as_default=False) as client:
        before = state()
        record = tweekmc.synthesise(1, noise_ratio=0.1)
        tweekmc.invert(record, 1e5)
        soundfile.write("a.wav", record / abs(record).max(), 100_000)
        tweekmc.find_tweeks("a.wav")
        tweekmc.run(tweekmc.Study(realisations=2), "in this process", client)
        tweekmc.run(tweekmc.Study(realisations=2), "in a worker", workers=1)
        tweekmc.write_report("in a worker")
        print([name for name, value in state().items() if value != before[name]])
        from tweekmc.backend.process import keep_freed_memory
        keep_freed_memory()
        print([name for name, value in state().items() if value != before[name]])
"""


@pytest.mark.long
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc" or ctypes.sizeof(ctypes.c_size_t) != 8, reason="reads glibc")
def test_no_library_call_changes_a_setting_of_the_process(tmp_path):
    done = subprocess.run([sys.executable, "-c", CALLS], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout == "[]\n['allocator']\n", done.stderr


NO_EXECUTABLE_MEMORY = """
import ctypes, sys
if ctypes.CDLL(None).prctl(65, *map(ctypes.c_ulong, (1, 0, 0, 0))):  # PR_SET_MDWE, for this process alone.
    sys.exit(77)
import tweekmc
from tweekmc.backend.host import best_backend
print(best_backend(), tweekmc.synthesise().size)
"""


@pytest.mark.skipif(platform.system() != "Linux", reason="The limit is one of Linux")
def test_where_memory_may_not_be_executable_numpy_does_the_work():
    done = subprocess.run([sys.executable, "-c", NO_EXECUTABLE_MEMORY], capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("This kernel cannot set the limit")
    assert (done.returncode, done.stdout) == (0, "numpy 4096\n")


@pytest.mark.parametrize("kind", [np.longdouble, ">f8", np.float16])
def test_records_may_have_any_kind_of_float(kind):
    record = tweekmc.synthesise(1, noise_ratio=0.1).to_numpy()
    found = tweekmc.invert((record / record.max()).astype(kind), 1e5)
    assert found["estimate"][0, 0].item() == pytest.approx(1200, rel=0.01)

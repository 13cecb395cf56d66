"""Timing on a machine whose speed drifts: the two sides of a ratio take turns, and the median counts."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster

FIRST_RELEASE, SECOND_RELEASE, THIRD_RELEASE = "24b6ee4", "7078ed9", "9507639"


def unpacked(commit, folder):
    """Write the project as it was at `commit` into `folder`, and give the path that its package imports from."""
    archive = subprocess.run(
        ["git", "archive", commit], cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, check=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Path(folder) / "engine"


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ratio(work, yardstick, rounds):
    """The median, over the rounds, of the time of `work` over that of `yardstick` just before and after."""
    work()
    ratios, before = [], seconds(yardstick)
    for _ in range(rounds):
        taken, after = seconds(work), seconds(yardstick)
        ratios.append(2 * taken / (before + after))
        before = after
    return float(np.median(ratios))


def watched(*arguments, folder, program=("-m", "tweekmc")):
    """Run the command. Its seconds, and the peak resident MB of its main process and of any worker."""
    start = time.perf_counter()
    command = [sys.executable, *program, *map(str, arguments)]
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    main = worker = 0
    while process.poll() is None:
        try:
            main = max(main, process.memory_info().rss)
            worker = max([worker, *(child.memory_info().rss for child in process.children())])
        except psutil.Error:
            pass
        time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"{command} exited with {process.returncode}")
    return time.perf_counter() - start, main / 1e6, worker / 1e6


def show(name, value, unit="", most=None, least=None):
    target = f"at most {most}" if most else f"at least {least}" if least else ""
    missed = (most and value > most) or (least and value < least)
    print(f"{name:58} {value:9.3g} {unit:8} {target} {'MISSED' if missed else ''}".rstrip(), flush=True)


@contextmanager
def one_worker():
    """A client of a cluster that Dask itself starts, on loopback."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        yield client

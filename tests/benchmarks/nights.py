"""What 1,024 random nights ask of a GPU and of its host, counted on the stand-in with 4 GiB."""

import signal
import time

import cupy

from benchmarks.floors import NIGHTS, floors
from benchmarks.measure import seconds, show
from tweekmc.backend.host import on_host
from tweekmc.estimators.choice import choose
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

RECORDS = 1024


def host_seconds(work):
    """The time that `work` spends outside the stand-in, by sampling."""
    outside, last = 0, time.perf_counter()

    def sample(_, frame):
        nonlocal outside, last
        while frame and frame.f_code.co_filename != cupy.__file__:
            frame = frame.f_back
        outside += 0 if frame else time.perf_counter() - last
        last = time.perf_counter()

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 5e-4, 5e-4)
    work()
    signal.setitimer(signal.ITIMER_REAL, 0)
    return outside


if __name__ == "__main__":
    plan, cupy.limits["free"] = make_plan(1, NIGHTS, (choose("full-wave"),)), 1 << 32
    with on_host():
        compute(cupy, Task(plan, [{}], range(RECORDS, RECORDS + 16)))  # Kernels and tables are made once for a run.
        cupy.counts.clear()
        host = host_seconds(lambda: compute(cupy, Task(plan, [{}], range(RECORDS))))
        floor = seconds(lambda: floors(20)) / (20 * 256)
    show("a random night, launches", cupy.counts["launches"] / RECORDS, most=10)
    show("  waits", cupy.counts["downloads"] / RECORDS)
    show("  the host's time", host / floor / RECORDS, "floors", most=20)

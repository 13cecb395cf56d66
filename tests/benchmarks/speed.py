"""The cost of synthesis, of Dask and Zarr, and of starting the command."""

import subprocess
import sys
import tempfile

import numpy as np

import reference
import tweekmc
from benchmarks.measure import one_worker, ratio, seconds, show
from tweekmc.backend.host import on_host
from tweekmc.backend.process import keep_freed_memory
from tweekmc.estimators.choice import choose
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import synthesise_clean
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

GRID = {"distance_km": [500, 1000, 1200, 1500, 2000, 2500, 3000], "noise_ratio": [0.2, 0.4]}


def task_of(estimator, cells, realisations):
    plan = make_plan(1, GRID, (choose(estimator),))
    return Task(plan, [plan.cell(place) for place in cells], range(realisations))


def synthesis():
    draws = {"distance_km": [500, 3000], "h_prime_km": [84, 92], "beta_per_km": [0.3, 0.9]}
    plan = make_plan(1, {name: {"uniform": limits} for name, limits in draws.items()})
    batch = realisations_of(plan, [{}], range(64))
    cost = ratio(lambda: synthesise_clean(np, batch), lambda: reference.record(points=32768), 15)
    show("batched synthesis over a SciPy mode sum", 64 / cost, "times", least=60)


def overhead(realisations=3072):
    """Whole runs, with their start-up and summary, between two timings of the same tasks in this process."""
    study = tweekmc.Study(seed=1, realisations=realisations, parameters=GRID)

    def bare():
        return seconds(lambda: [compute(np, task_of("regression", [at], 512)) for at in np.ndindex(7, 2)])

    def run(workers):
        with tempfile.TemporaryDirectory() as folder:
            return seconds(lambda: tweekmc.run(study, folder, workers=workers, backend="compiled"))

    def run_on_a_cluster():
        """Dask starts this worker, with its own settings, as it does in a batch job. It has had a task before."""
        with one_worker() as client, tempfile.TemporaryDirectory() as folder:
            tweekmc.run(study, f"{folder}/first", client, backend="compiled", realisations=1)
            return seconds(lambda: tweekmc.run(study, f"{folder}/timed", client, backend="compiled"))

    first, two, middle, one, last = bare(), run(2), bare(), run(1), bare()
    scale = realisations / 512 / 2
    show("one worker's rate over the bare rate", (middle + last) * scale / one, least=0.9)
    show("two workers' rate over one's", one / (middle + last) * (first + middle) / two, least=1.7)
    remote, after = run_on_a_cluster(), bare()
    show("a cluster's worker's rate over the bare rate", (last + after) * scale / remote)


def start_up():
    command = [sys.executable, "-m", "tweekmc", "--help"]
    times = [seconds(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(9)]
    show("tweekmc --help", np.median(times), "s", most=0.5)


if __name__ == "__main__":
    keep_freed_memory()
    with on_host():
        for benchmark in (synthesis, overhead, start_up):
            if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
                benchmark()

"""The cost of a realisation, of synthesis, of Dask and Zarr, and of starting the command."""

import itertools
import os
import subprocess
import sys
import tempfile
from unittest import mock

import numpy as np
import scipy.fft

import reference
import tweekmc
from benchmarks.measure import one_worker, ratio, seconds, show
from tweekmc.backend.slicing import one_core
from tweekmc.estimators.choice import apply, choose
from tweekmc.simulation.guides import guides_of
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import add_noise, synthesise_clean
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

GRID = {"distance_km": [500, 1000, 1200, 1500, 2000, 2500, 3000], "noise_ratio": [0.2, 0.4]}
GENERATOR = np.random.default_rng(0)


def floors(batches):
    for _ in range(batches):
        scipy.fft.rfft(GENERATOR.standard_normal((256, 4096), dtype=np.float32))


def task_of(estimator, cells, realisations):
    plan = make_plan(1, GRID, (choose(estimator),))
    return Task(plan, [plan.cell(place) for place in cells], range(realisations))


def estimators():
    """Noise and inversion, in batches of 256, averaged over the cells of the paper's grid."""
    plan = make_plan(1, GRID)
    batches = [realisations_of(plan, [plan.cell(place)], range(256)) for place in np.ndindex(plan.shape)]
    cleans = [synthesise_clean(np, batch) for batch in batches]

    def cost(name, batch, clean):
        def work():
            apply([choose(name)], add_noise(np, batch, clean, None), 100e3)

        return 4 * ratio(work, lambda: floors(4), rounds=2 if name == "waveform" else 5)

    for name, budget in (("regression", 6.5), ("curve-fit", None), ("matched", 14), ("waveform", 60)):
        costs = [cost(name, *pair) for pair in zip(batches, cleans, strict=True)]
        show(f"{name}, a realisation", np.mean(costs), "floors", most=budget)
    show("a floor", min(seconds(lambda: floors(1)) for _ in range(20)) / 256e-6, "µs")


def synthesis():
    draws = {"distance_km": [500, 3000], "h_prime_km": [84, 92], "beta_per_km": [0.3, 0.9]}
    plan = make_plan(1, {name: {"uniform": limits} for name, limits in draws.items()})
    batch = realisations_of(plan, [{}], range(64))
    cost = ratio(lambda: synthesise_clean(np, batch), lambda: reference.record(points=32768), 15)
    show("batched synthesis over a SciPy mode sum", 64 / cost, "times", least=60)


def full_wave():
    """Through `synthesise`, as users pay for it. The bound and the true heights are timed apart."""
    fresh = itertools.count(1)

    def new_guide(**parameters):
        h_prime = 85 + next(fresh) / 100
        return tweekmc.synthesise(model="full-wave", geometry="spherical", h_prime_km=h_prime, **parameters)

    def whole_guide():
        plan = make_plan(1, {"model": "full-wave", "geometry": "spherical", "h_prime_km": 85 + next(fresh) / 100})
        guides_of(realisations_of(plan, [{}], range(1)))[0][0].complete()

    def other_distances():
        for _ in range(20):
            tweekmc.synthesise(model="full-wave", geometry="spherical", distance_km=500 + next(fresh))

    def cost(work):
        return 2560 * ratio(work, lambda: floors(10), 5)

    show("a new full-wave guide, westward", cost(new_guide), "floors", most=15_000)
    show("the same, eastward", cost(lambda: new_guide(azimuth_deg=90)), "floors", most=15_000)
    show("the same, at a dip of 3 degrees", cost(lambda: new_guide(dip_deg=3)), "floors")
    show("a new guide with its bound and true heights", cost(whole_guide), "floors")
    show("another distance in a guide", cost(other_distances) / 20, "floors", most=100)


def full_wave_estimator():
    """A new station's table in a cache of its own, and then records from all round that station."""
    plan = make_plan(
        1,
        {"model": "full-wave", "geometry": "spherical", "h_prime_km": 85, "noise_ratio": 0.05}
        | {"distance_km": {"uniform": [500, 3500]}, "azimuth_deg": {"choice": [0, 60, 120, 200, 270]}},
    )
    batch, chosen = realisations_of(plan, [{}], range(20)), choose("full-wave")
    records = add_noise(np, batch, synthesise_clean(np, batch), None)
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, XDG_CACHE_HOME=folder):
        show("a new station's table", seconds(chosen.prepare), "s", most=180)
    apply([chosen], records[:1], 1e5)
    cost = 2560 * ratio(lambda: apply([chosen], records, 1e5), lambda: floors(10), 5) / len(records)
    show("inversion by full-wave", cost, "floors", most=2000)


def overhead(realisations=3072):
    """Whole runs, with their start-up and summary, between two timings of the same tasks in this process."""
    study = tweekmc.Study(seed=1, realisations=realisations, parameters=GRID)

    def bare():
        return seconds(lambda: [compute(np, task_of("regression", [at], 512)) for at in np.ndindex(7, 2)])

    def run(workers):
        with tempfile.TemporaryDirectory() as folder:
            return seconds(lambda: tweekmc.run(study, folder, workers=workers, backend="numpy"))

    def run_on_a_cluster():
        """Dask starts this worker, with its own settings, as it does in a batch job. It has had a task before."""
        with one_worker() as client, tempfile.TemporaryDirectory() as folder:
            tweekmc.run(study, f"{folder}/first", client, backend="numpy", realisations=1)
            return seconds(lambda: tweekmc.run(study, f"{folder}/timed", client, backend="numpy"))

    first, two, middle, one, last = bare(), run(2), bare(), run(1), bare()
    scale = realisations / 512 / 2
    show("one worker's rate over the bare rate", (middle + last) * scale / one, least=0.85)
    show("two workers' rate over one's", one / (middle + last) * (first + middle) / two, least=1.7)
    remote, after = run_on_a_cluster(), bare()
    show("a cluster's worker's rate over the bare rate", (last + after) * scale / remote)


def start_up():
    command = [sys.executable, "-m", "tweekmc", "--help"]
    times = [seconds(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(9)]
    show("tweekmc --help", np.median(times), "s", most=0.5)


if __name__ == "__main__":
    with one_core():
        for benchmark in (estimators, synthesis, full_wave, full_wave_estimator, overhead, start_up):
            if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
                benchmark()

"""Whether the host can feed a fast card: whole runs with the device's work taken out, against each release."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import numpy as np

from benchmarks.measure import FIRST_RELEASE, SECOND_RELEASE, THIRD_RELEASE, one_worker, show, unpacked

RELEASES = {"1.0.0": FIRST_RELEASE, "1.1.0": SECOND_RELEASE, "1.2.0": THIRD_RELEASE}
STUDIES = {
    "two drawn parameters": (2_000_000, {"distance_km": {"uniform": [500, 3000]}, "h_prime_km": {"uniform": [84, 92]}}),
    "14 cells": (150_000, {"distance_km": [500, 1000, 1200, 1500, 2000, 2500, 3000], "noise_ratio": [0.2, 0.4]}),
    "10,000 cells": (
        200,
        {"distance_km": {"start": 500, "stop": 3000, "num": 100}, "h_prime_km": {"start": 84, "stop": 92, "num": 100}},
    ),
}


def take_out_the_device():
    """On a worker of any release: what a card would compute comes at once, in slices as large as a card's."""
    import importlib
    import types

    from tweekmc.backend import random
    from tweekmc.estimators.result import Estimates
    from tweekmc.physics import noise
    from tweekmc.study import task

    old = importlib.util.find_spec("tweekmc.execution") is None
    home = "tweekmc.study.realisations" if old else "tweekmc.simulation.records"
    records = importlib.import_module(home)
    if not hasattr(records, "cramer_rao"):
        records = importlib.import_module("tweekmc.simulation.models.scenes")
    worker = importlib.import_module("tweekmc.study.worker" if old else "tweekmc.execution.worker")
    values = np.random.default_rng(0).random((2, 1 << 16, 8), np.float32)  # As incompressible as real estimates.

    def estimates(estimators, noisy, *_, **__):
        count = len(noisy)
        columns = {"estimate": values[0, :count], "uncertainty": values[1, :count], "extras": values[0, :count, :0]}
        blank = np.zeros(count, np.uint8)
        found = Estimates(*(columns.get(name, blank) for name in Estimates._fields))
        return [found if old else (found, {})]

    worker.choose_backend = lambda _: types.SimpleNamespace(xp=np, name="cupy", warning="", host="numpy")
    task.CPU_SAMPLES, task.apply = 8192 * 4096, estimates
    records.clean_records = lambda scene, *_, **__: scene.distance[:, None]
    records.at_antenna = lambda _, scene, *__: (scene.distance[:, None, None], None)
    records.cramer_rao = lambda scene, *_: values[0, : len(scene.distance)]
    noise.signal_sd = lambda clean, *_: clean[:, 0]
    random.add_normals = lambda clean, which, sigma, *_: sigma[:, None]
    if importlib.util.find_spec("tweekmc.physics.earth"):
        maker = task if hasattr(task, "add_noise") else importlib.import_module("tweekmc.simulation.making")
        maker.add_noise = lambda xp, batch, clean, _: clean.signal_sd[clean.which, None]


def rates():
    """With one worker, as for one card. The clock covers `run` whole, from the study to its summary."""
    import tweekmc

    with one_worker() as client:
        client.run(take_out_the_device)
        for realisations, parameters in [(10, {}), *STUDIES.values()]:
            study = tweekmc.Study(realisations=realisations, parameters={"noise_ratio": 0.2} | parameters)
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                summary = tweekmc.run(study, folder, client, backend="cupy")
                print(int(summary["n_done"][..., 0].sum()) / (time.perf_counter() - start))


def measured(*path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([*map(str, path), *sys.path])}
    command = [sys.executable, "-m", "benchmarks.host", "rates"]
    return np.array(
        subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout.split()[1:], float
    )


if __name__ == "__main__" and sys.argv[1:] == ["rates"]:
    rates()
elif __name__ == "__main__":
    with ExitStack() as stack:
        engines = [
            [unpacked(commit, stack.enter_context(tempfile.TemporaryDirectory()))] for commit in RELEASES.values()
        ]
        *earlier, now = np.median([[measured(*path) for path in (*engines, [])] for _ in range(3)], axis=0)
    for place, name in enumerate(STUDIES):
        show(f"the host alone, {name}", now[place] / 1e3, "thousand a second", least=1000)
        for release, then in zip(RELEASES, earlier, strict=True):
            show(f"  over the rate of {release}", now[place] / then[place], "times")

"""What each step costs on one core, in floors: compiled and with NumPy, beside releases 1.1.0 and 1.2.0.

A floor is the time to draw 4096 normal numbers and to take their FFT. Each column is measured in a process of its
own, with an empty cache. Name some rows' functions as arguments to measure those alone.
"""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import scipy.fft

import tweekmc
from benchmarks.measure import SECOND_RELEASE, THIRD_RELEASE, ratio, seconds, show, unpacked
from nights import natural_night
from tweekmc.estimators.choice import apply, choose
from tweekmc.parameters import PARAMETERS
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import add_noise, synthesise_clean
from tweekmc.study.plan import make_plan
from tweekmc.study.task import Task, compute

GRID = {"distance_km": [500, 1000, 1200, 1500, 2000, 2500, 3000], "noise_ratio": [0.2, 0.4]}
NIGHTS = {"model": "full-wave", "geometry": "spherical", "noise_ratio": 0.05}
NIGHTS |= {"distance_km": {"uniform": [500, 3500]}, "azimuth_deg": {"uniform": [0, 360]}}
NIGHTS |= {"h_prime_km": {"uniform": [75, 92]}, "beta_per_km": {"uniform": [0.3, 0.9]}}
GENERATOR = np.random.default_rng(0)
TABLE = "a station's table"
MOST = {"regression": 4.5, "matched": 9, "waveform": 40, "a new guide, westward": 800, "the same, eastward": 800}
MOST |= {"the same, at a dip of 3 degrees": 6000, "another distance in a guide": 100, "inversion by full-wave": 350}
MOST |= {
    "natural strokes on one loop": 350,
    "the same on two loops": 550,
    "a random path": 4000,
    "a rough ceiling, at 5000 km": 2000,
    "a random night, with truth, bound and inversion": 1200,
}


def floors(batches):
    for _ in range(batches):
        scipy.fft.rfft(GENERATOR.standard_normal((256, 4096), dtype=np.float32))


def cost(work, rounds=5, batches=10):
    return 256 * batches * ratio(work, lambda: floors(batches), rounds)


def estimators():
    """Noise and inversion, in batches of 256, averaged over the cells of the paper's grid."""
    plan = make_plan(1, GRID)
    batches = [realisations_of(plan, [plan.cell(place)], range(256)) for place in np.ndindex(plan.shape)]
    cleans = [synthesise_clean(np, batch) for batch in batches]

    def of_cell(name, batch, clean):
        def work():
            apply([choose(name)], add_noise(np, batch, clean, None), 100e3)

        return cost(work, rounds=1 if name == "waveform" else 3, batches=2) / 256

    for name in ("regression", "curve-fit", "matched", "waveform"):
        yield name, np.mean([of_cell(name, *pair) for pair in zip(batches, cleans, strict=True)])


def guides():
    """Through `synthesise`, as users pay for it."""
    fresh, guide = itertools.count(1), {"model": "full-wave", "geometry": "spherical"}

    def new_guide(**parameters):
        return cost(lambda: tweekmc.synthesise(h_prime_km=85 + next(fresh) / 100, **guide, **parameters), 3, 5)

    yield "a new guide, westward", new_guide()
    yield "the same, eastward", new_guide(azimuth_deg=90)
    yield "the same, at a dip of 3 degrees", new_guide(dip_deg=3)
    distances = cost(lambda: [tweekmc.synthesise(distance_km=500 + next(fresh), **guide) for _ in range(20)])
    yield "another distance in a guide", distances / 20


def nights():
    """A new station's table, once its kernels are compiled, and then random nights at that station."""
    chosen, plan = choose("full-wave"), make_plan(1, NIGHTS, (choose("full-wave"),))
    choose({"name": "full-wave", "dip_deg": 50, "azimuth_deg": 270, "min_h_prime_km": 90}).prepare()
    before, table, after = seconds(lambda: floors(20)), seconds(chosen.prepare), seconds(lambda: floors(20))
    yield TABLE, table / (before + after) * 40 * 256

    batch = realisations_of(plan, [{}], range(32))
    records = add_noise(np, batch, synthesise_clean(np, batch), None)
    yield "inversion by full-wave", cost(lambda: apply([chosen], records, 1e5), rounds=3, batches=20) / len(records)
    tasks = (Task(plan, [{}], range(first, first + 16)) for first in itertools.count(48, 16))
    yield "a random night, with truth, bound and inversion", cost(lambda: compute(np, next(tasks)), 2, 20) / 16


def strokes():
    """Inverting equal parts of every kind of stroke but the plain one. Release 1.1.0 had none of them."""
    if "loop_deg" not in PARAMETERS:
        return
    ones, twos, _ = zip(*(row for seed in range(8) for row in list(natural_night(seed, 50, 60))[1:]), strict=True)
    for name, records in (("natural strokes on one loop", np.array(ones)), ("the same on two loops", np.array(twos))):
        yield name, cost(partial(apply, [choose("full-wave")], records, 1e5), rounds=3, batches=20) / len(records)


def paths():
    """Random paths to a station under undulating FIRI nights, each with its truth, bound and inversion."""
    if "bearing_deg" not in PARAMETERS:
        return
    night = {"bearing_deg": {"uniform": [0, 360]}, "ionosphere": "firi", "undulation_km": 1, "noise_ratio": 0.05}
    plan = make_plan(1, night | {"distance_km": NIGHTS["distance_km"]}, (choose("full-wave"),), station=(50.1, -3.5))
    tasks = (Task(plan, [{}], range(first, first + 16)) for first in itertools.count(0, 16))
    yield "a random path", cost(lambda: compute(np, next(tasks)), 2, 20) / 16


def storms():
    """Ten strokes on one path. Earlier releases had no storms."""
    if "storm_strokes" not in PARAMETERS:
        return
    night = {"model": "full-wave", "geometry": "spherical", "h_prime_km": 85, "noise_ratio": 0.1, "storm_strokes": 10}
    night |= {"horizontal_km": 4, "horizontal_deg": {"uniform": [0, 360]}}
    for km, length in ((1500, 40.96), (5000, 80)):
        own = night | {"distance_km": km, "storm_extent_km": 0.03 * km, "record_ms": length}
        batch = realisations_of(make_plan(1, own), [{}], range(10))
        records = add_noise(np, batch, synthesise_clean(np, batch), None)
        alone, together = (partial(apply, [choose(name)], records, 1e5, strokes=10) for name in ("full-wave", "storm"))
        yield f"a stroke by storm, at {km} km", cost(together, rounds=3) / 10
        yield f"the same by full-wave, at {km} km", cost(alone, rounds=3) / 10
        yield f"a rough ceiling, at {km} km", records_cost(own | {"roughness_km": 1}) - records_cost(own)


def records_cost(parameters):
    """Of the clean records of a new storm of ten strokes."""
    plan, firsts = make_plan(1, parameters), itertools.count(0, 10)
    batches = (realisations_of(plan, [{}], range(first, first + 10)) for first in firsts)
    return cost(lambda: synthesise_clean(np, next(batches)), rounds=5)


def column(names, path=(), **variables):
    with tempfile.TemporaryDirectory() as cache:
        variables |= {"PYTHONPATH": os.pathsep.join([*map(str, path), *sys.path]), "XDG_CACHE_HOME": cache}
        command = [sys.executable, "-m", "benchmarks.floors", "--column", *names]
        return json.loads(subprocess.run(command, env=os.environ | variables, capture_output=True, check=True).stdout)


def measure(names):
    try:
        from tweekmc.backend.host import on_host
    except ImportError:
        from tweekmc.backend.slicing import one_core as on_host
    with contextlib.suppress(ImportError):  # As in a worker. Earlier releases did that in every call.
        from tweekmc.backend.process import keep_freed_memory

        keep_freed_memory()
    with on_host():
        print(json.dumps({row: value for name in names for row, value in globals()[name]()}))


def compare(names):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        latest = column(names, [unpacked(THIRD_RELEASE, other)])
        compiled, plain = column(names), column(names, TWEEKMC_NO_COMPILER="1")
        released = column(names, [unpacked(SECOND_RELEASE, folder)])
    for row, value in compiled.items():
        show(row, value, "floors", most=MOST.get(row))
        if row in latest:
            show("  over that of 1.2.0", value / latest[row])
        if row == TABLE:
            show("  over that of 1.1.0", value / released[row], most=0.167)
        show("  with NumPy", plain[row], "floors")
        if row in released:
            show("  with NumPy, over that of 1.1.0", plain[row] / released[row])


if __name__ == "__main__" and sys.argv[1:2] == ["--column"]:
    measure(sys.argv[2:])
elif __name__ == "__main__":
    for chosen in sys.argv[1:] or ["estimators", "guides", "nights", "strokes", "paths", "storms"]:
        compare([chosen])
    show("a floor", min(seconds(lambda: floors(1)) for _ in range(20)) / 256e-6, "µs")

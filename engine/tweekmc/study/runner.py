"""Running a study: only what its folder lacks, on whichever cluster was asked for."""

import datetime
import math
import os
import platform
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from distributed import Client

from tweekmc.errors import InputError, RunError
from tweekmc.physics.constants import MILLISECOND
from tweekmc.progress import Meter
from tweekmc.study import folder as folders
from tweekmc.study.background import Background, load_background
from tweekmc.study.blocks import Block, tile
from tweekmc.study.definition import Study, changed, differences, load_study, plan_of
from tweekmc.study.dispatch import dispatch
from tweekmc.study.plan import Plan
from tweekmc.study.resources import Resources, client_for
from tweekmc.study.store import NAME, Store
from tweekmc.study.summary import summarise
from tweekmc.study.task import Outcome, Task
from tweekmc.study.worker import perform
from tweekmc.version import __version__

LIBRARIES = ("numpy", "scipy", "distributed", "xarray", "zarr")
RESUME = "What was finished is kept. Run the same command again to resume."
TRIAL_CELLS, TRIAL_REALISATIONS = 4, 64


class Prepared(NamedTuple):
    """A checked study, with its estimators imported and its background read."""

    study: Study
    plan: Plan
    background: Background | None


class Forecast(NamedTuple):
    """What a run would take. `seconds` is for one worker, measured on a few realisations here."""

    cells: int
    tasks: int
    realisations: int
    missing: int
    disk_bytes: int
    seconds: float
    backend: str


def prepare(source: str | os.PathLike[str] | Study, realisations: int | None = None) -> Prepared:
    """Load and check everything that a study needs, before any work."""
    study, home = load_study(source)
    if realisations is not None:
        study = changed(study, realisations=realisations)
    plan = plan_of(study)
    plan = replace(plan, estimators=tuple(estimator.loaded(home) for estimator in plan.estimators))
    longest = plan.extremes("record_ms")[1] * MILLISECOND
    background = load_background(study.background, study.background_channel, longest) if study.background else None
    return Prepared(study, plan, background)


def _resumable(folder: Path, job: Prepared) -> Store:
    store = Store(folder, writable=True)
    found = differences(store.study, job.study)
    if store.attributes["background_sha256"] != (job.background.checksum if job.background else ""):
        found.append("the background recording has other samples")
    if found:
        raise InputError(
            f"{folder} holds a different study: {'; '.join(found)}. Choose another folder, or replace it with "
            "--overwrite."
        )
    return store


def forecast(job: Prepared, folder: Path, resources: Resources, overwrite: bool) -> Forecast:
    """Size up a run, and time a sample of it in this process. Nothing is written."""
    plan, count = job.plan, job.study.realisations
    tiling, stored = tile(plan.shape, count, resources.gpus > 0), 0
    if (folder / NAME).exists() and not overwrite:
        store = _resumable(folder, job)
        tiling, stored = replace(tiling, chunk=store.tiling.chunk), store.progress()[0]
    total, cells = math.prod(tiling.shape), math.prod(plan.shape)
    folders.check_room(folder, plan, tiling, 1 - stored / total)
    places = {tuple(length * (2 * at + 1) // (2 * TRIAL_CELLS) for length in plan.shape) for at in range(TRIAL_CELLS)}
    trial = Task(
        plan,
        [plan.cell(place) for place in places],
        range(min(count, TRIAL_REALISATIONS * TRIAL_CELLS // len(places))),
    )
    backend = resources.backend if resources.local else "auto"
    perform(replace(trial, numbers=range(1)), backend, job.background)  # Fills the caches.
    start = time.perf_counter()
    outcome = perform(trial, backend, job.background)
    each = (time.perf_counter() - start) / (len(places) * len(trial.numbers))
    needed = folders.disk_needed(plan, tiling)
    return Forecast(
        cells,
        math.prod(tiling.counts),
        total,
        total - stored,
        needed,
        each * (total - stored),
        outcome.backend,
    )


def execute(job: Prepared, folder: Path, resources: Resources, overwrite: bool = False) -> Store:
    """Bring the folder's store up to date with the study."""
    tiling = tile(job.plan.shape, job.study.realisations, resources.gpus > 0 or resources.backend == "cupy")
    if overwrite or not (folder / NAME).exists():
        folders.check_room(folder, job.plan, tiling)
    with folders.locked(folder):
        try:
            if overwrite and (folder / NAME).exists():
                Store(folder, writable=True).remove()
                folders.replace_report(folder, [])
            if (folder / NAME).exists():
                store = _resumable(folder, job)
                stored, total = store.progress()[0], math.prod(tiling.shape)
                folders.check_room(folder, job.plan, replace(tiling, chunk=store.tiling.chunk), 1 - stored / total)
                store = store.reopen(job.study)
            else:
                checksum = job.background.checksum if job.background else ""
                store = Store.create(folder, job.study, tiling, {"background_sha256": checksum, "runs": []})
            _fill(store, job, resources)
            store.finish(summarise(store))
        except OSError as error:
            raise RunError(f"Cannot write to {folder}: {error.strerror or error}. {RESUME}") from None
        except RunError as error:
            raise RunError(f"{error}\n{RESUME}") from None
    return store


def _fill(store: Store, job: Prepared, resources: Resources) -> None:
    """Compute and store every realisation that is missing."""
    tiling, done = store.tiling, store.done
    stored, total = store.progress()
    if stored == total:
        return
    versions = {"tweekmc": __version__, "python": platform.python_version()} | {
        name: metadata.version(name) for name in LIBRARIES
    }
    if others := {run["versions"]["tweekmc"] for run in store.attributes["runs"]} - {__version__}:
        warnings.warn(f"This store was begun with tweekmc {min(others)}, whose estimators may differ.", stacklevel=1)
    started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    record: dict[str, Any] = {"started": started, "versions": versions, "backends": []}
    earlier, warned, tended = store.attributes["runs"], set(), [float(stored)]

    def missing() -> Iterator[tuple[Block, Task]]:
        for block in tiling.blocks():
            if numbers := tiling.numbers(block)[done[block] :]:
                cells = [job.plan.cell(place) for place in tiling.cells(block)]
                yield block, Task(replace(job.plan, axes={}), cells, numbers)

    def keep(block: Block, task: Task, outcome: Outcome) -> None:
        if outcome.warning and outcome.warning not in warned:
            warned.add(outcome.warning)
            warnings.warn(outcome.warning, stacklevel=1)
        if outcome.backend not in record["backends"]:
            record["backends"].append(outcome.backend)
            runs = [*earlier, record]
            store.note(
                runs=runs,
                versions=versions,
                backend="+".join(sorted({name for run in runs for name in run["backends"]})),
            )
            meter.say(
                f"Backend: {outcome.backend}" + (" (chosen automatically)" if resources.backend == "auto" else "")
            )
        store.write(block, task.numbers, outcome.samples)
        done[block] += len(task.numbers)
        meter.advance(len(task.cells) * len(task.numbers))

    def watch(threads: int) -> None:
        tend(meter.completed > tended[0])
        tended[0] = meter.completed
        meter.wait(
            "" if threads else "Starting workers" if resources.local else "Waiting for workers: they may be queued"
        )

    tasks = sum(done[block] < len(tiling.numbers(block)) for block in tiling.blocks())
    with client_for(resources, int(tasks)) as (client, tend), Meter("realisations", total, stored) as meter:
        if stored:
            meter.say(f"Resuming: {stored:,} of {total:,} realisations are stored.")
        dispatch(client, missing(), resources.backend, job.background, keep, watch)


def run(
    study: str | os.PathLike[str] | Study,
    out: str | os.PathLike[str],
    client: Client | None = None,
    *,
    realisations: int | None = None,
    workers: int | None = None,
    backend: str = "auto",
    overwrite: bool = False,
) -> xr.Dataset:
    """Run a study, or finish or extend the one in `out`, and return its summary.

    Parameters
    ----------
    study
        A bundled study's name, the path of a study file, or a `Study`.
    out
        The folder for the store. `write_report` adds the tables and figures.
    client
        A Dask client. Without one a local cluster runs for the length of the call.
    realisations
        Replaces the study's own number for each cell.
    workers
        Of the local cluster. The default is one a GPU, or else one a core.
    backend
        "auto", "numpy" or "cupy".
    overwrite
        Delete the store and report in `out` first.
    """
    job = prepare(study, realisations)
    return summarise(execute(job, Path(out), Resources(backend, workers, client), overwrite))

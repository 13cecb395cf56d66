"""Running a study: only what its folder lacks, on whichever cluster was asked for."""

import datetime
import os
import platform
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client

from tweekmc.errors import RunError
from tweekmc.execution.backlog import Backlog, Prepared, find_backlog, prepare
from tweekmc.execution.dispatch import dispatch
from tweekmc.execution.resources import Resources, client_for
from tweekmc.progress import Meter
from tweekmc.store import folder as folders
from tweekmc.store.summary import summarise
from tweekmc.store.zarr_store import NAME, Store
from tweekmc.study.blocks import Block
from tweekmc.study.definition import Study
from tweekmc.study.task import Outcome, Task
from tweekmc.version import __version__

LIBRARIES = ("numpy", "scipy", "distributed", "xarray", "zarr")
RESUME = "What was finished is kept. Run the same command again to resume."


def execute(job: Prepared, folder: Path, resources: Resources, overwrite: bool = False) -> tuple[Store, xr.Dataset]:
    """Bring the folder's store up to date with the study. The result is the store and its summary."""
    if not folder.exists():  # A study that is refused must not leave a folder behind.
        find_backlog(job, folder, resources, overwrite)
    with folders.locked(folder):
        try:
            backlog = find_backlog(job, folder, resources, overwrite)
            store = backlog.store.reopen(job.study) if backlog.store else _new_store(job, folder, backlog)
            _fill(store, job, backlog, resources)
            summary = summarise(store)
            store.finish(summary)
        except OSError as error:
            raise RunError(f"Cannot write to {folder}: {error.strerror or error}. {RESUME}") from None
        except RunError as error:
            raise RunError(f"{error}\n{RESUME}") from None
    return store, summary


def _new_store(job: Prepared, folder: Path, backlog: Backlog) -> Store:
    if (folder / NAME).exists():
        Store(folder, writable=True).remove()
        folders.replace_report(folder, [])
    checksum = job.background.checksum if job.background else ""
    return Store.create(folder, job.study, backlog.tiling, {"background_sha256": checksum, "runs": []})


def _fill(store: Store, job: Prepared, backlog: Backlog, resources: Resources) -> None:
    """Compute and store every realisation that is missing."""
    if not backlog.missing:
        return
    for estimator in job.plan.estimators:
        estimator.prepare()
    stored, total = store.progress()
    versions = {"tweekmc": __version__, "python": platform.python_version()} | {
        name: metadata.version(name) for name in LIBRARIES
    }
    if others := {run["versions"]["tweekmc"] for run in store.attributes["runs"]} - {__version__}:
        warnings.warn(f"This store was begun with tweekmc {min(others)}, whose estimators may differ.", stacklevel=1)
    started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    record: dict[str, Any] = {"started": started, "versions": versions, "backends": []}
    earlier, warned, tended = store.attributes["runs"], set(), [float(stored)]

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
        store.write(block, task.numbers, outcome.chunks)
        store.done[block] += len(task.numbers)
        meter.advance(len(task.cells) * len(task.numbers))

    def watch(threads: int) -> None:
        tend(meter.completed > tended[0])
        tended[0] = meter.completed
        meter.wait(
            "" if threads else "Starting workers" if resources.local else "Waiting for workers: they may be queued"
        )

    with client_for(resources, backlog.count_tasks()) as (client, tend), Meter("realisations", total, stored) as meter:
        if stored:
            meter.say(f"Resuming: {stored:,} of {total:,} realisations are stored.")
        dispatch(client, backlog.tasks(), resources.request, job.background, keep, watch)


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
    return execute(job, Path(out), Resources(backend, workers, client), overwrite)[1]

"""Running a study: keeping every result that exists, and computing the rest on the cluster that was asked for."""

import datetime
import itertools
import math
import os
import platform
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

from tweekmc.answers.summary import failures, outside_in_words, summarise
from tweekmc.backend.host import on_host
from tweekmc.errors import LastingError, RunError
from tweekmc.execution.devices import host_backend
from tweekmc.execution.dispatch import dispatch, study_calls
from tweekmc.execution.inventory import Inventory, Prepared, prepare, survey
from tweekmc.execution.pending import PendingTasks, check_size, disk_needed
from tweekmc.execution.resources import Resources, client_for, watcher
from tweekmc.progress import Meter
from tweekmc.store import chunks, writing
from tweekmc.store import folder as folders
from tweekmc.store.lock import locked
from tweekmc.store.reuse import ReusedStore
from tweekmc.store.zarr_store import Store
from tweekmc.study import informing
from tweekmc.study.blocks import Block
from tweekmc.study.definition import Study, as_table
from tweekmc.study.plan import describe_cell
from tweekmc.study.task import Outcome, Task
from tweekmc.version import __version__, commit

LIBRARIES = ("numpy", "scipy", "distributed", "xarray", "zarr")
RESUME = "What was finished is kept. Run the same command again to resume."
MEND = "What was finished is kept. The run would fail in the same way until that is mended."
CELLS_NAMED = 5


def check_fit(job: Prepared, folder: Path, inventory: Inventory) -> None:
    """Refuse a study that is too large, or that might not fit on the disk."""
    missing = int(inventory.targets.count.sum()) - (inventory.store.progress()[0] if inventory.store else 0)
    folders.check_room(folder, disk_needed(job.plan, inventory.tiling, missing))
    check_size(inventory.tiling, inventory.targets.count)


def execute(
    job: Prepared, folder: Path, resources: Resources, overwrite: bool = False, reuse: Sequence[Path] = ()
) -> tuple[Store, xr.Dataset]:
    """Bring the folder's store up to date with the study. The result is the store and its summary."""
    if not folder.exists() or folders.is_store(folder):  # A study that is refused must leave nothing behind.
        check_fit(job, folder, survey(job, folder, resources.on_gpus, overwrite, reuse))
    with locked(folder):
        try:
            inventory = survey(job, folder, resources.on_gpus, overwrite, reuse, host_backend(resources.request))
            check_fit(job, folder, inventory)
            for notice in inventory.notices:
                warnings.warn(notice, stacklevel=1)
            if inventory.store and inventory.left_alone:
                return inventory.store, summarise(inventory.store)
            store = _begin(job, folder, inventory, overwrite)
            _Run(store, job, inventory.sources, resources).fill(inventory.retries)
            summary = summarise(store)
            writing.finish(store, summary)
            _prune(store, inventory.sources)
        except OSError as error:
            raise RunError(f"Cannot write to {folder}: {error.strerror or error}. {RESUME}") from None
        except LastingError as error:
            raise RunError(f"{error}\n{MEND}") from None
        except RunError as error:
            raise RunError(f"{error}\n{RESUME}") from None
    _warn_of_capped_cells(store)
    if outside := outside_in_words(store, summary):
        warnings.warn(outside, stacklevel=1)
    for sentence, traceback in failures(store, summary):
        warnings.warn(f"{sentence}\n{traceback}", stacklevel=1)
    return store, summary


def _begin(job: Prepared, folder: Path, inventory: Inventory, overwrite: bool) -> Store:
    """The store to fill: the folder's own if it is this study's, or else a new one."""
    store = inventory.store
    if overwrite:
        for path in reversed(folders.stores_in(folder)):
            if path.name == folders.NAME or folders.EARLIER.fullmatch(path.name):
                writing.remove(path)
        folders.replace_report(folder, [])
    if inventory.retries or not (store and store.complete and as_table(store.study) == as_table(job.study)):
        folders.mark_report_stale(folder)
    if not store:
        replaced = next(
            (source.store for source in inventory.sources if source.store.path == folder / folders.NAME), None
        )
        return writing.create(folder, job.study, inventory.tiling, job.versions, replaced)
    writing.reopen(store, job.study)
    return store


def _prune(store: Store, sources: list[ReusedStore]) -> None:
    """Delete the folder's earlier stores whose every result is now in the finished one."""
    beside = [source for source in sources if source.store.path.parent == store.path.parent]
    if superseded := [source for source in beside if source.superseded(store.targets.count)]:
        writing.flush(store)
    for source in superseded:
        writing.remove(source.store.path)


def _warn_of_capped_cells(store: Store) -> None:
    capped = np.flatnonzero(~store.targets.reached)
    if not (store.study.precision and len(capped)):
        return
    plan = store.plan
    places = [np.unravel_index(cell, plan.shape) for cell in capped[:CELLS_NAMED]] if plan.axes else []
    names = "; ".join(describe_cell(plan.labels(tuple(map(int, place)))) for place in places)
    listed = f": {names}" if names else ""
    if len(capped) > CELLS_NAMED:
        listed += "; and more"
    warnings.warn(
        f"{len(capped):,} of {len(store.targets.count):,} cells hit the cap of {store.study.realisations:,} "
        f"realisations before they reached the precision{listed}. Raise realisations to go on.",
        stacklevel=1,
    )


class _Run:
    """The filling of one store. The cluster starts only once something must be computed."""

    def __init__(self, store: Store, job: Prepared, sources: list[ReusedStore], resources: Resources) -> None:
        self.store, self.job, self.resources = store, job, resources
        self.sources = [source for source in sources if source.matches]
        self.meter = Meter("realisations", 0)
        self._warned: set[str] = set()
        self._record: dict[str, Any] = {
            "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "versions": {"tweekmc": __version__, "python": platform.python_version()}
            | ({"commit": commit()} if commit() else {})
            | {name: metadata.version(name) for name in LIBRARIES},
            "backends": [],
        }

    def fill(self, retry: bool) -> None:
        """Store every result that is missing. With `precision` that takes rounds, since the results set the counts.

        If asked to `retry`, the first round computes the stored failures again.
        """
        store = self.store
        cluster: tuple[Client, Callable[[bool], None]] | None = None
        with ExitStack() as stack:
            while retry or not store.computed:
                self._copy()
                pending_tasks = PendingTasks(
                    self.job.plan, store.tiling, store.targets.count, partial(store.pending, or_failed=retry)
                )
                if pending_tasks.missing:
                    self.meter.expect(pending_tasks.total, pending_tasks.total - pending_tasks.missing)
                    cluster = cluster or self._start(stack, pending_tasks)
                    self._compute(pending_tasks, *cluster)
                if retry:  # The counts were judged without those results.
                    del store.targets
                    retry = False
                store.judge(store.targets)
                if not store.targets.settled.all():
                    stored, total = store.progress()
                    folders.check_room(store.path, disk_needed(store.plan, store.tiling, total - stored))

    def _copy(self) -> None:
        """Take from the sources whatever the store needs now."""
        store, counts = self.store, self.store.targets.count
        if self.sources:
            for block in store.tiling.blocks(counts):
                wanted = store.pending(block) & store.tiling.below(block, counts)
                results = {"status": chunks.blank("uint8", wanted.shape)}
                if givers := [source for source in self.sources if source.give(store.tiling, block, wanted, results)]:
                    for giver in givers:
                        self._adopt_notes(giver)
                    writing.add(store, block, results)

    def _adopt_notes(self, giver: ReusedStore) -> None:
        """Take over what a source says of the results that it gave."""
        store, noted = self.store, giver.store.attributes
        runs = store.attributes["runs"]
        label = giver.relabelled([estimator.label for estimator in store.plan.estimators])
        if others := [run for run in noted["runs"] if run not in runs]:
            writing.note_runs(store, [*others, *runs])
        failures = noted.get("failures", {})
        writing.note_failures(store, {label[there]: failures[there] for there in failures.keys() & label.keys()})
        writing.note_outside(store, noted.get("outside", {}))
        writing.note_only_extras(store, (label[there] for there in label.keys() & noted.get("only_extras", ())))

    def _start(self, stack: ExitStack, pending_tasks: PendingTasks) -> tuple[Client, Callable[[bool], None]]:
        with on_host(host_backend(self.resources.request)):
            for estimator in itertools.compress(self.job.plan.estimators, pending_tasks.by_estimator):
                for variant in informing.variants(estimator, self.job.plan):
                    variant.prepare()
        tasks = len(pending_tasks) if self.store.targets.settled.all() else math.prod(self.store.tiling.counts)
        cluster = stack.enter_context(client_for(self.resources, tasks))
        stack.enter_context(self.meter)
        results = pending_tasks.total * len(pending_tasks.by_estimator)
        if kept := results - pending_tasks.by_estimator.sum():
            self.meter.say(f"Resuming: {kept:,} of {results:,} results are kept.")
        return cluster

    def _compute(self, pending_tasks: PendingTasks, client: Client, tend: Callable[[bool], None]) -> None:
        work, plan = pending_tasks.tasks(), self.job.plan
        calls = study_calls(client, work, self.resources.request, plan, self.job.background)
        watch = watcher(self.resources, tend, self.meter)
        dispatch(client, calls, self._keep, watch)

    def _keep(self, label: tuple[Block, Task], outcome: Outcome) -> None:
        block, task = label
        for warning in sorted({outcome.warning, *outcome.remarks.hints} - {"", *self._warned}):
            self._warned.add(warning)
            warnings.warn(warning, stacklevel=1)
        writing.note_failures(self.store, outcome.remarks.tracebacks)
        writing.note_outside(self.store, outcome.remarks.outside)
        writing.note_only_extras(self.store, outcome.remarks.only_extras)
        if outcome.backend not in self._record["backends"]:
            self._record["backends"].append(outcome.backend)
            others = [run for run in self.store.attributes["runs"] if run is not self._record]
            writing.note_runs(self.store, [*others, self._record])
            self.meter.say(
                f"Backend: {outcome.backend}" + (" (chosen automatically)" if self.resources.backend == "auto" else "")
            )
        writing.add_packed(self.store, block, outcome.chunks)
        self.meter.advance(task.size)


def run(
    study: str | os.PathLike[str] | Study,
    out: str | os.PathLike[str],
    client: Client | None = None,
    *,
    realisations: int | None = None,
    workers: int | None = None,
    backend: str = "auto",
    overwrite: bool = False,
    reuse: Sequence[str | os.PathLike[str]] = (),
) -> xr.Dataset:
    """Run a study and return its summary. Any of its results that `out` or `reuse` holds are kept, not computed.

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
        "cupy", "compiled" or "numpy". "auto" takes the first of those that works.
    overwrite
        Delete the stores and the report in `out` first.
    reuse
        Other results folders, stores or zips of them, folders of such parts, or patterns. They are only read.
    """
    folder = folders.local_path(out)
    others = [folders.local_path(path) for path in ([reuse] if isinstance(reuse, str | os.PathLike) else reuse or ())]
    return execute(prepare(study, realisations), folder, Resources(backend, workers, client), overwrite, others)[1]

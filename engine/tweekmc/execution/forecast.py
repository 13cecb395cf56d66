"""`--dry-run`: the size of a run, and its time as measured on a sample."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.execution.devices import host_backend
from tweekmc.execution.inventory import Inventory, Prepared, survey
from tweekmc.execution.pending import PendingTasks, check_size, disk_needed, trial_cells_of
from tweekmc.execution.resources import Resources
from tweekmc.execution.runner import check_fit
from tweekmc.execution.worker import perform
from tweekmc.parameters import Value
from tweekmc.simulation.background import Background
from tweekmc.simulation.realisations import realisations_of
from tweekmc.simulation.records import BOUND_EVERY
from tweekmc.study.blocks import Block
from tweekmc.study.plan import Plan
from tweekmc.study.stopping import typical_count
from tweekmc.study.task import Outcome, Task

TRIAL_CELLS, TRIAL_RECORDS = 4, 256
TRIAL_SECONDS = 2.0
"""The largest trial is meant to take about this long."""


class Forecast(NamedTuple):
    """What a run would take. `tasks` and `pieces` of shared work are those left to do, and `seconds` is for one worker.

    `kept` counts each estimator's results that exist already, by its label.
    """

    cells: int
    tasks: int
    pieces: int
    pieces_name: str
    realisations: int
    missing: int
    disk_bytes: int
    seconds: float
    backend: str
    kept: dict[str, int]
    notices: list[str]


def _trial_cells(plan: Plan) -> list[dict[str, Value]]:
    """A few from along the grid's diagonal. Where each brings costly work of its own, there are two."""
    count = TRIAL_CELLS // 2 if plan.shared_work else TRIAL_CELLS
    places = {tuple(length * (2 * index + 1) // (2 * count) for length in plan.shape) for index in range(count)}
    return [plan.cell(place) for place in sorted(places)]


class _Timing(NamedTuple):
    outcome: Outcome
    each: float  # The seconds for one record.
    piece: float  # And for one piece of shared work.


def _timed(trial: Task, backend: str, background: Background | None) -> tuple[_Timing, float]:
    """With the seconds that the timing took. A piece costs what the trial takes longer when none is kept."""
    every, pieces = realisations_of(trial.plan, trial.cells, trial.numbers), 0
    for batch in map(every.take, every.batches()):
        if work := batch.model.shared_work:
            pieces += len(np.unique(work.piece_of(batch)))
            work.forget()
    start = time.perf_counter()
    outcome = perform(trial, backend, background)
    cold = warm = time.perf_counter() - start
    if pieces:
        perform(trial, backend, background)
        warm = time.perf_counter() - start - cold
    return _Timing(outcome, warm / trial.size, max(cold - warm, 0) / max(pieces, 1)), time.perf_counter() - start


def _measured(plan: Plan, realisations: int, backend: str, background: Background | None) -> _Timing:
    """From a trial that grows while it is quick, since records cost less in a batch."""
    cells, storm = _trial_cells(plan), max(plan.storm_sizes) if plan.fits_storms else 1
    most = min(realisations, TRIAL_RECORDS // len(cells))

    def trial(count: int) -> Task:
        # Where parameters are drawn, the first realisation has the costly bound, and would stand for too many.
        first = storm if count < min(BOUND_EVERY, most) else 0
        return Task(plan, cells, range(first, first + count), trial_cells=trial_cells_of(plan))

    count = min(storm, most)
    perform(replace(trial(count), numbers=range(1)), backend, background)  # It loads the kernels and the tables.
    while True:
        timing, taken = _timed(trial(count), backend, background)
        larger = min(int(count * TRIAL_SECONDS / taken) // storm * storm, most)
        if larger < 2 * count:
            return timing
        count = larger


def work_left(job: Prepared, inventory: Inventory) -> PendingTasks:
    """What no store holds. A cell whose count `precision` has yet to decide is taken to need a typical one."""
    targets, tiling = inventory.targets, inventory.tiling
    typical = typical_count(targets.precision, targets.cap) if targets.precision else targets.cap
    counts = np.where(targets.settled, targets.count, np.maximum(targets.count, typical))
    check_size(tiling, counts)

    def pending(block: Block) -> np.ndarray:
        wanted = inventory.pending(block, len(job.plan.estimators))
        for source in inventory.sources:
            source.give(tiling, block, wanted)
        return wanted

    return PendingTasks(job.plan, tiling, counts, pending)


def forecast(
    job: Prepared, folder: Path, resources: Resources, overwrite: bool, reuse: Sequence[Path] = ()
) -> Forecast:
    """Size up a run, and time a sample of it in this process. Nothing is written."""
    inventory = survey(job, folder, resources.on_gpus, overwrite, reuse, host_backend(resources.request))
    check_fit(job, folder, inventory)
    pending_tasks = work_left(job, inventory)
    shares = dict(
        zip((estimator.label for estimator in job.plan.estimators), pending_tasks.by_estimator.tolist(), strict=True)
    )
    plan = replace(
        job.plan, estimators=tuple(estimator for estimator in job.plan.estimators if shares[estimator.label])
    )
    backend = resources.request if resources.local else "auto"
    outcome, each, piece_seconds = _measured(plan, job.study.realisations, backend, job.background)
    pieces = pending_tasks.count_pieces()
    return Forecast(
        cells=math.prod(plan.shape),
        tasks=len(pending_tasks),
        pieces=pieces,
        pieces_name=" and ".join(work.name for work in plan.shared_work.values()),
        realisations=pending_tasks.total,
        missing=pending_tasks.missing,
        disk_bytes=disk_needed(job.plan, pending_tasks.tiling, pending_tasks.total),
        seconds=each * pending_tasks.missing + piece_seconds * pieces,
        backend=outcome.backend,
        kept={label: pending_tasks.total - share for label, share in shares.items()},
        notices=[*inventory.notices, *sorted(outcome.remarks.hints)],
    )

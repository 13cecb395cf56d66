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

TRIAL_CELLS, TRIAL_REALISATIONS = 3, 256
"""The most cells in a trial, and the most realisations in all of them together."""

TRIAL_SECONDS = 2.0
"""A trial gets no more realisations than are sure to take less than this."""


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
    """A few from along the grid's diagonal."""
    places = {
        tuple(length * (2 * index + 1) // (2 * TRIAL_CELLS) for length in plan.shape) for index in range(TRIAL_CELLS)
    }
    return [plan.cell(place) for place in sorted(places)]


def _forget_pieces(trial: Task) -> int:
    """Drop the pieces of shared work that this process keeps. The result is how many the trial needs."""
    every, pieces = realisations_of(trial.plan, trial.cells, trial.numbers), 0
    for batch in map(every.take, every.batches()):
        if work := batch.model.shared_work:
            pieces += len(np.unique(work.piece_of(batch)))
            work.forget()
    return pieces


def _timed(
    plan: Plan, realisations: int, on_gpus: bool, backend: str, background: Background | None
) -> tuple[Outcome, float, float]:
    """A trial's outcome, the seconds for one record, and those for one piece of shared work.

    The smallest possible trial tells how large a second one may be. A record's time is what that one takes longer for
    each further record. A piece's time is what it takes longer when no piece is kept from the time before.
    """

    def seconds(trial: Task) -> float:
        start = time.perf_counter()
        perform(trial, backend, background)
        return time.perf_counter() - start

    cells, most = _trial_cells(plan), TRIAL_REALISATIONS
    if plan.pieces_per_cell > 1 and not on_gpus:  # Nearly every realisation has costly work of its own.
        cells, most = cells[:: max(len(cells) - 1, 1)], BOUND_EVERY
    least = min(max(plan.storm_sizes) if plan.fits_storms else 1, realisations)
    small = Task(plan, cells, range(least), trial_cells=trial_cells_of(plan))
    outcome = perform(small, backend, background)  # It compiles the kernels, and fills the caches.
    small_seconds = seconds(small)

    affordable = most if on_gpus else least * int(TRIAL_SECONDS / small_seconds)
    count = min(affordable, most // len(cells) // least * least, realisations)
    large = replace(small, numbers=range(max(count, least)))
    pieces = _forget_pieces(large)
    with_pieces = seconds(large)
    large_seconds = seconds(large) if pieces or large.size > small.size else with_pieces
    each = large_seconds / large.size
    if realisations > count >= 4 * least:  # Otherwise the difference would be lost in chance.
        each = max(large_seconds - small_seconds, large_seconds / 4) / (large.size - small.size)
    return outcome, each, max(with_pieces - large_seconds, 0) / pieces if pieces else 0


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
    outcome, each, piece_seconds = _timed(plan, job.study.realisations, resources.on_gpus, backend, job.background)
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

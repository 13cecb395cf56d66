"""`--dry-run`: the size of a run, and its time as measured on a sample."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tweekmc.execution.backlog import Prepared, find_backlog
from tweekmc.execution.resources import Resources
from tweekmc.execution.worker import perform
from tweekmc.store.folder import disk_needed
from tweekmc.study.task import Task

TRIAL_CELLS, TRIAL_REALISATIONS = 4, 64


class Forecast(NamedTuple):
    """What a run would take. `tasks` are those left to do, and `seconds` is for one worker."""

    cells: int
    tasks: int
    realisations: int
    missing: int
    disk_bytes: int
    seconds: float
    backend: str


def forecast(job: Prepared, folder: Path, resources: Resources, overwrite: bool) -> Forecast:
    """Size up a run, and time a sample of it in this process. Nothing is written."""
    plan, backlog = job.plan, find_backlog(job, folder, resources, overwrite)
    places = {tuple(length * (2 * at + 1) // (2 * TRIAL_CELLS) for length in plan.shape) for at in range(TRIAL_CELLS)}
    numbers = range(min(job.study.realisations, TRIAL_REALISATIONS * TRIAL_CELLS // len(places)))
    trial = Task(plan, [plan.cell(place) for place in places], numbers)
    backend = resources.backend if resources.local else "auto"
    perform(replace(trial, numbers=range(1)), backend, job.background)  # Fills the caches.
    start = time.perf_counter()
    outcome = perform(trial, backend, job.background)
    each = (time.perf_counter() - start) / (len(places) * len(numbers))
    return Forecast(
        cells=math.prod(plan.shape),
        tasks=backlog.count_tasks(),
        realisations=backlog.total,
        missing=backlog.missing,
        disk_bytes=disk_needed(plan, backlog.tiling),
        seconds=each * backlog.missing,
        backend=outcome.backend,
    )

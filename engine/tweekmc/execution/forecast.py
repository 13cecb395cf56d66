"""`--dry-run`: the size of a run, and its time as measured on a sample."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.backend.slicing import one_core
from tweekmc.execution.backlog import Prepared, find_backlog
from tweekmc.execution.resources import Resources
from tweekmc.execution.worker import perform
from tweekmc.parameters import FULL_WAVE
from tweekmc.simulation.guides import guides_of
from tweekmc.simulation.realisations import realisations_of
from tweekmc.store.folder import disk_needed
from tweekmc.study.task import Task

TRIAL_CELLS, TRIAL_REALISATIONS, TRIAL_GUIDES = 4, 64, 6


class Forecast(NamedTuple):
    """What a run would take. `tasks` and `guides` are those left to do, and `seconds` is for one worker."""

    cells: int
    tasks: int
    guides: int
    realisations: int
    missing: int
    disk_bytes: int
    seconds: float
    backend: str


def _guide_seconds(trial: Task) -> float:
    """Solve the trial's guides, and give the time for one. Most drawn guides need no bound, and take less."""
    if FULL_WAVE not in trial.plan.models:
        return 0
    batch = realisations_of(trial.plan, trial.cells, trial.numbers)
    batch.values["model"] = np.full(len(batch.number), FULL_WAVE)  # The trial's cells may all be the paper's.
    guides, start = guides_of(batch)[0], time.perf_counter()
    with one_core():
        for solved in guides:
            solved.complete()
    return (time.perf_counter() - start) / len(guides)


def forecast(job: Prepared, folder: Path, resources: Resources, overwrite: bool) -> Forecast:
    """Size up a run, and time a sample of it in this process. Nothing is written."""
    plan, backlog = job.plan, find_backlog(job, folder, resources, overwrite)
    places = {tuple(length * (2 * at + 1) // (2 * TRIAL_CELLS) for length in plan.shape) for at in range(TRIAL_CELLS)}
    numbers = range(min(job.study.realisations, TRIAL_REALISATIONS * TRIAL_CELLS // len(places)))
    if plan.drawn_guides > 1:  # Nearly every realisation of a trial has a guide of its own to solve.
        places, numbers = {min(places)}, numbers[:TRIAL_GUIDES]
    trial = Task(plan, [plan.cell(place) for place in places], numbers)
    backend = resources.request if resources.local else "auto"
    guide_seconds = _guide_seconds(trial)
    perform(replace(trial, numbers=range(1)), backend, job.background)  # Fills the caches.
    start = time.perf_counter()
    outcome = perform(trial, backend, job.background)
    each, guides = (time.perf_counter() - start) / (len(places) * len(numbers)), backlog.count_guides()
    return Forecast(
        cells=math.prod(plan.shape),
        tasks=backlog.count_tasks(),
        guides=guides,
        realisations=backlog.total,
        missing=backlog.missing,
        disk_bytes=disk_needed(plan, backlog.tiling),
        seconds=each * backlog.missing + guide_seconds * guides,
        backend=outcome.backend,
    )

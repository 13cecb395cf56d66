"""`--dry-run`: the size of a run, and its time as measured on a sample."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.backend.slicing import one_core
from tweekmc.execution.backlog import Backlog, check_size, disk_needed, witnesses_of
from tweekmc.execution.holdings import Holdings, Prepared, survey
from tweekmc.execution.resources import Resources
from tweekmc.execution.runner import check_fit
from tweekmc.execution.worker import perform
from tweekmc.parameters import FULL_WAVE
from tweekmc.simulation.guides import guides_of
from tweekmc.simulation.realisations import realisations_of
from tweekmc.study.blocks import Block
from tweekmc.study.stopping import typical_count
from tweekmc.study.task import Task

TRIAL_CELLS, TRIAL_REALISATIONS, TRIAL_GUIDES = 4, 64, 6


class Forecast(NamedTuple):
    """What a run would take. `tasks` and `guides` are those left to do, and `seconds` is for one worker.

    `kept` counts each estimator's results that exist already, by its label.
    """

    cells: int
    tasks: int
    guides: int
    realisations: int
    missing: int
    disk_bytes: int
    seconds: float
    backend: str
    kept: dict[str, int]
    notices: list[str]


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


def _backlog(job: Prepared, holdings: Holdings) -> Backlog:
    """What no store holds. A cell whose count `precision` has yet to decide is taken to need a typical one."""
    targets, tiling = holdings.targets, holdings.tiling
    typical = typical_count(targets.precision, targets.cap) if targets.precision else targets.cap
    counts = np.where(targets.settled, targets.count, np.maximum(targets.count, typical))
    check_size(tiling, counts)

    def pending(block: Block) -> np.ndarray:
        wanted = holdings.pending(block, len(job.plan.estimators))
        for source in holdings.sources:
            source.give(tiling, block, wanted)
        return wanted

    return Backlog(job.plan, tiling, counts, pending)


def forecast(
    job: Prepared, folder: Path, resources: Resources, overwrite: bool, reuse: Sequence[Path] = ()
) -> Forecast:
    """Size up a run, and time a sample of it in this process. Nothing is written."""
    holdings = survey(job, folder, resources.on_gpus, overwrite, reuse)
    check_fit(job, folder, holdings)
    backlog = _backlog(job, holdings)
    shares = dict(zip((one.label for one in job.plan.estimators), backlog.by_estimator.tolist(), strict=True))
    plan = replace(job.plan, estimators=tuple(one for one in job.plan.estimators if shares[one.label]))
    places = {tuple(length * (2 * at + 1) // (2 * TRIAL_CELLS) for length in plan.shape) for at in range(TRIAL_CELLS)}
    numbers = range(min(job.study.realisations, TRIAL_REALISATIONS * TRIAL_CELLS // len(places)))
    if plan.drawn_guides > 1:  # Nearly every realisation of a trial has a guide of its own to solve.
        places, numbers = {min(places)}, numbers[:TRIAL_GUIDES]
    trial = Task(plan, [plan.cell(place) for place in places], numbers, witnesses=witnesses_of(plan))
    backend = resources.request if resources.local else "auto"
    guide_seconds = _guide_seconds(trial)
    perform(replace(trial, numbers=range(1)), backend, job.background)  # Fills the caches.
    start = time.perf_counter()
    outcome = perform(trial, backend, job.background)
    each, guides = (time.perf_counter() - start) / (len(places) * len(numbers)), backlog.count_guides()
    return Forecast(
        cells=math.prod(plan.shape),
        tasks=len(backlog),
        guides=guides,
        realisations=backlog.total,
        missing=backlog.missing,
        disk_bytes=disk_needed(job.plan, backlog.tiling, backlog.total),
        seconds=each * backlog.missing + guide_seconds * guides,
        backend=outcome.backend,
        kept={label: backlog.total - share for label, share in shares.items()},
        notices=[*holdings.notices, *sorted(outcome.remarks.hints)],
    )

"""What stops a run, and the words for it."""

from dataclasses import replace

import numpy as np

from tweekmc.backend.arrays import Namespace
from tweekmc.errors import InputError, LastingError, RunError
from tweekmc.estimators.own import Remarks
from tweekmc.estimators.result import Status
from tweekmc.simulation.background import Background
from tweekmc.study.task import Task, compute

TRIAL_REALISATIONS = 64
"""An estimator that fails on so many in the `trial_cells` is taken to be broken."""


def refuse_broken(
    xp: Namespace, task: Task, background: Background | None, status: np.ndarray, remarks: Remarks
) -> None:
    """Stop the run for an estimator that failed on all of the task's records, and fails in the trial cells too."""
    for estimator, own in zip(task.plan.estimators, status, strict=True):
        if estimator.label not in remarks.causes or np.isin(own, [Status.FAILED, Status.PENDING], invert=True).any():
            continue
        plan = replace(task.plan, estimators=(estimator,))
        cells = task.trial_cells or task.cells[:1]
        trials = (Task(plan, [cell], range(TRIAL_REALISATIONS // len(cells))) for cell in cells)
        if all((compute(xp, trial, background)["status"] == Status.FAILED.value).all() for trial in trials):
            raise LastingError(
                f"The estimator {estimator.label!r} ({estimator.name}) failed on every record that was tried, with "
                f"{remarks.causes[estimator.label]}. Mend it first."
            )


def refuse_outside(task: Task, status: np.ndarray, remarks: Remarks) -> None:
    """Stop the run if the whole study has one guide, and that cannot be solved."""
    plan = task.plan
    if not plan.sharing_axes and plan.pieces_per_cell == 1 and "model" not in plan.draws:
        computed = status[status != Status.PENDING.value]
        if remarks.outside and (computed == Status.OUTSIDE_MODEL.value).all():
            raise LastingError(f"{' '.join(remarks.outside.values())} Choose another, since the study has only that.")


def blame(xp: Namespace, task: Task, background: Background | None, error: Exception) -> RunError:
    """The error for a task that failed, naming the first of its cells that fails alone."""
    if len(task.cells) > 1:
        for index, cell in enumerate(task.cells):
            alone = Task(
                task.plan, [cell], task.numbers, wanted=None if task.wanted is None else task.wanted[:, [index]]
            )
            try:
                compute(xp, alone, background)
            except Exception as own:
                task, error = alone, own
                break
    cause = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
    kind = RunError if isinstance(error, MemoryError | OSError) else LastingError
    return kind(f"The task for {task.describe()} failed. {cause}")

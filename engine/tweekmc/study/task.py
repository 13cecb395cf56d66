"""One task: a block of cells and realisations, from parameters to estimates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tweekmc.backend.arrays import Array, Namespace, namespace
from tweekmc.backend.process import one_core
from tweekmc.backend.slicing import in_slices
from tweekmc.estimators.choice import apply
from tweekmc.estimators.own import Remarks
from tweekmc.estimators.result import Status
from tweekmc.parameters import Value
from tweekmc.quantities import widened
from tweekmc.simulation.background import Background
from tweekmc.simulation.making import Made, Maker
from tweekmc.simulation.realisations import Realisations, distinct_rows, in_whole_storms, realisations_of, setup_of
from tweekmc.study import informing
from tweekmc.study.blocks import MOST_PIECES, Extent
from tweekmc.study.plan import Plan, describe_cell
from tweekmc.study.search import found_by_search

CPU_SAMPLES = 1 << 20
"""Samples of noisy records that a CPU worker holds at once."""

Samples = dict[str, np.ndarray]
"""The store's variables for some realisations, which lie along the first axis after any estimator's."""

EXTRA = "extra:"
"""Before the name of a further output of a user's estimator, so that it is never taken for one of ours."""

OF_THE_RECORD = ("truth", "crlb")
"""With the drawn parameters, the variables that do not depend on the estimator."""


@dataclass(frozen=True)
class Task:
    """The realisations `numbers` of each of `cells`.

    `shared` has the values that decide each piece of the models' shared work, if other tasks need it too. `extent` is
    how the results lie in the store's chunks. `wanted`, over (estimator, cell, realisation), marks the results to
    compute if they are not all. `trial_cells` lie all over the study, and tell an estimator that fails here from one
    that fails everywhere.
    """

    plan: Plan
    cells: Sequence[dict[str, Value]]
    numbers: range
    shared: Sequence[dict[str, Value]] = ()
    extent: Extent | None = None
    wanted: np.ndarray | None = None
    trial_cells: Sequence[dict[str, Value]] = ()

    @property
    def size(self) -> int:
        """How many records it makes."""
        return len(self.cells) * len(self.numbers) if self.wanted is None else int(self.wanted.any(axis=0).sum())

    def describe(self) -> str:
        """Where in the study it lies."""
        first, last = describe_cell(self.cells[0]), describe_cell(self.cells[-1])
        where = f"the cell {first}" if first else "the only cell"
        if len(self.cells) > 1:
            where = f"the cells from {first} to {last}"
        return f"{where} (realisations {self.numbers[0]} to {self.numbers[-1]})"


class Outcome(NamedTuple):
    """What a worker sends back."""

    chunks: dict[str, bytes]
    backend: str
    warning: str
    remarks: Remarks


def compute(xp: Namespace, task: Task, background: Background | None = None, remarks: Remarks | None = None) -> Samples:
    """The task's samples. What is not wanted stays pending. `remarks` collects those on the user's estimators."""
    plan, remarks = task.plan, remarks or Remarks()
    every = realisations_of(plan, task.cells, task.numbers)
    if task.wanted is None:
        return _compute_all(xp, plan, every, background, remarks)
    wanted = task.wanted.reshape(len(plan.estimators), -1)
    samples: Samples = {}
    first, which = distinct_rows(list(wanted))
    for group, row in enumerate(first):  # Records that the same estimators lack are taken together.
        rows, members = np.flatnonzero(which == group), np.flatnonzero(wanted[:, row])
        if not len(members):
            continue
        some = replace(plan, estimators=tuple(plan.estimators[index] for index in members))
        for name, values in _compute_all(xp, some, every.take(rows), background, remarks).items():
            each = name not in (*OF_THE_RECORD, *plan.draws)
            shape = (*wanted.shape, *values.shape[2:]) if each else (len(which), *values.shape[1:])
            if name not in samples:
                samples[name] = np.full(shape, pending_value(values.dtype), values.dtype)
            samples[name][np.ix_(members, rows) if each else rows] = values
    return samples


def pending_value(kind: np.dtype | str) -> float:
    """What stands for a value that is not computed."""
    return Status.PENDING.value if np.dtype(kind) == np.uint8 else math.nan


def _compute_all(
    xp: Namespace, plan: Plan, every: Realisations, background: Background | None, remarks: Remarks
) -> Samples:
    """A storm that is fitted together is made whole, wherever its block or the study ends."""
    if not plan.fits_storms:
        return _compute_each(xp, plan, every, background, remarks)
    whole, rows = in_whole_storms(every)
    samples = _compute_each(xp, plan, whole, background, remarks)
    return {
        name: values.take(rows, 0 if name in (*OF_THE_RECORD, *plan.draws) else 1) for name, values in samples.items()
    }


def _compute_each(
    xp: Namespace, plan: Plan, every: Realisations, background: Background | None, remarks: Remarks
) -> Samples:
    shape = len(plan.estimators), len(every.number), len(plan.quantities)
    samples = {
        "estimate": np.full(shape, np.nan, np.float32),
        "uncertainty": np.full(shape, np.nan, np.float32),
        "status": np.full(shape[:2], Status.OUTSIDE_MODEL.value, np.uint8),  # Until its record is made.
        "truth": np.full(shape[1:], np.nan),
        "crlb": np.full(shape[1:], np.nan, np.float32),
    }
    for name in plan.draws:
        choices, drawn = plan.parameter(name).choices, every.storm_values[name]
        codes = (drawn[:, None] == np.array(choices)).argmax(axis=1) if choices else drawn
        samples[name] = codes.astype(np.uint8 if choices else np.float64)
    with one_core():
        for rows in every.batches(by_effects=not plan.fits_storms):
            _compute_batch(xp, plan, every, rows, background, remarks, samples)
    return samples


def _compute_batch(
    xp: Namespace,
    plan: Plan,
    every: Realisations,
    rows: np.ndarray,
    background: Background | None,
    remarks: Remarks,
    samples: Samples,
) -> None:
    """The `rows` have one shape. Where storms are fitted together, they may differ in their effects."""
    setup, strokes = setup_of(every.take(rows[:1])), int(every.ours("storm_strokes")[rows[0]])
    unit, make = strokes if plan.fits_storms else 1, Maker(xp, background, remarks.outside, bounds=True)

    def one_slice(units: slice) -> None:
        part = slice(units.start * unit, units.stop * unit)
        # Rows that follow one another are copied far more quickly as a slice.
        own = part if len(rows) == len(every.number) else rows[part]
        batch, inside = every.take(own), rows[part]
        if not (made := make(batch, inside)):
            return
        if sum(len(piece.rows) for piece in made) < len(inside):
            own = inside = np.sort(np.concatenate([piece.rows for piece in made]))
            batch = every.take(inside)
        for piece in made:
            places = own if len(made) == 1 else piece.rows
            samples["crlb"][places], samples["truth"][places] = piece.bound, piece.truth
        _invert(plan, batch, _in_order(xp, made), own, inside, remarks, samples)
        for piece in made if plan.search else ():
            for members, estimators in informing.groups(plan, piece.batch):
                searched = piece.batch.take(members), piece.clean._replace(which=piece.clean.which[members])
                _strike(samples, piece.rows[members], ~found_by_search(xp, *searched, background, estimators))

    size = setup.samples * len(setup.components) * (1 + 2 * setup.saturated)
    cpu_rows = CPU_SAMPLES // size
    if plan.pieces_per_cell > MOST_PIECES:  # The records, their truth and their bound must all find the pieces kept.
        cpu_rows = min(cpu_rows, MOST_PIECES * strokes)
    in_slices(xp, len(rows) // unit, one_slice, cpu_rows=cpu_rows // unit, row_bytes=80 * size * unit)


def _in_order(xp: Namespace, made: list[Made]) -> Array:
    if len(made) == 1:
        return made[0].records
    order = np.concatenate([piece.rows for piece in made]).argsort()
    return xp.concatenate([piece.records for piece in made])[xp.asarray(order)]


def _invert(
    plan: Plan,
    batch: Realisations,
    records: Array,
    own: np.ndarray | slice,
    rows: np.ndarray,
    remarks: Remarks,
    samples: Samples,
) -> None:
    """Put every estimator's answers into these `rows` of the `samples`. `own` is the same, as a slice if it can be."""
    xp, rate = namespace(records), batch.values["sample_rate_hz"][0].item()
    strokes = int(batch.ours("storm_strokes")[0])
    for members, estimators in informing.groups(plan, batch):
        given, places = (records, own) if isinstance(members, slice) else (records[xp.asarray(members)], rows[members])
        for index, (found, outputs) in enumerate(apply(estimators, given, rate, remarks, strokes=strokes)):
            samples["status"][index, places] = found.status
            for name in ("estimate", "uncertainty"):
                samples[name][index, places] = widened(getattr(found, name), len(plan.quantities))
            for name, values in outputs.items():
                if not np.isnan(values).all():
                    blank = np.full(samples["status"].shape, np.nan)
                    samples.setdefault(EXTRA + name, blank)[index, places] = values


def _strike(samples: Samples, rows: np.ndarray, missed: np.ndarray) -> None:
    """Take away the answers that the search for events has `missed`, (estimator, row)."""
    estimator, row = missed.nonzero()
    status = samples["status"][estimator, rows[row]]
    samples["status"][estimator, rows[row]] = np.where(status <= Status.POOR_FIT, Status.MISSED, status)
    for name in ("estimate", "uncertainty"):
        samples[name][estimator, rows[row]] = np.nan

"""What a run has to do: the study as it was asked for, less what its folder already holds."""

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tweekmc.errors import InputError
from tweekmc.execution.resources import Resources
from tweekmc.parameters import FULL_WAVE, PAPER, Value
from tweekmc.physics.constants import MILLISECOND
from tweekmc.simulation.background import Background, load_background
from tweekmc.store.folder import check_room
from tweekmc.store.zarr_store import NAME, Store
from tweekmc.study.blocks import Block, Tiling, tile
from tweekmc.study.definition import Study, changed, differences, load_study, plan_of
from tweekmc.study.plan import Plan
from tweekmc.study.task import Task


class Prepared(NamedTuple):
    """A checked study, with its estimators imported and its background read."""

    study: Study
    plan: Plan
    background: Background | None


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


@dataclass(frozen=True)
class Backlog:
    """`done` counts the stored realisation numbers of each block. `store` is None if the run starts afresh."""

    plan: Plan
    tiling: Tiling
    done: np.ndarray
    store: Store | None

    @property
    def total(self) -> int:
        """The study's realisations, over all cells."""
        return math.prod(self.tiling.shape)

    @property
    def missing(self) -> int:
        """Those that are not stored."""
        return self.total - self.tiling.realisations_in(self.done)

    def blocks(self) -> Iterator[tuple[Block, range]]:
        """Each unfinished block, with the realisation numbers that it lacks. Those with one guide come together."""
        axes = self.plan.guide_axes
        for block in sorted(self.tiling.blocks(), key=itemgetter(*axes)) if axes else self.tiling.blocks():
            if numbers := self.tiling.numbers(block)[self.done[block] :]:
                yield block, numbers

    def _by_guides(self) -> Iterator[tuple[list[dict[str, Value]], list[tuple[Block, range]]]]:
        """Each group of unfinished blocks that have the same full-wave guides, after a cell for each guide."""
        axes, names = self.plan.guide_axes, list(self.plan.axes)
        for _, group in itertools.groupby(self.blocks(), key=lambda entry: [entry[0][axis] for axis in axes]):
            blocks = list(group)
            region = self.tiling.region(blocks[0][0])
            values = itertools.product(*(self.plan.axes[names[axis]][region[axis]] for axis in axes))
            cells = [{names[axis]: value for axis, value in zip(axes, one, strict=True)} for one in values]
            yield [cell for cell in cells if FULL_WAVE in self.plan.models and cell.get("model") != PAPER], blocks

    def tasks(self) -> Iterator[tuple[Block, Task]]:
        """The task for each unfinished block."""
        plan = replace(self.plan, axes={})
        for guides, blocks in self._by_guides():
            shared = guides if len(blocks) > 1 and self.plan.drawn_guides == 1 else []
            for block, numbers in blocks:
                cells = [self.plan.cell(place) for place in self.tiling.cells(block)]
                extent = self.tiling.extent(block)
                extent = extent._replace(block=(*extent.block[:-1], len(numbers)))
                yield block, Task(plan, cells, numbers, shared, extent)

    def count_guides(self) -> int:
        """How many full-wave guides the tasks need. Where they are drawn from lists, it is the most."""
        total = 0.0
        for guides, blocks in self._by_guides():
            region = self.tiling.region(blocks[0][0])
            realisations = sum(len(self.tiling.cells(block)) * len(numbers) for block, numbers in blocks)
            each = realisations / math.prod(region[axis].stop - region[axis].start for axis in self.plan.guide_axes)
            total += len(guides) * min(self.plan.drawn_guides, each)
        return round(total)

    def count_tasks(self) -> int:
        """How many tasks there are."""
        return sum(1 for _ in self.blocks())


def find_backlog(job: Prepared, folder: Path, resources: Resources, overwrite: bool) -> Backlog:
    """Compare the study with its folder, and refuse it if it differs or cannot fit. Nothing is written."""
    tiling = tile(job.plan.shape, job.study.realisations, resources.on_gpus, job.plan.guide_axes, job.plan.drawn_guides)
    if overwrite or not (folder / NAME).exists():
        backlog = Backlog(job.plan, tiling, np.zeros(tiling.counts, np.int64), None)
    else:
        store = _resumable(folder, job)
        tiling = replace(tiling, chunk=store.tiling.chunk)
        backlog = Backlog(job.plan, tiling, store.done_in(tiling), store)
    check_room(folder, job.plan, tiling, backlog.missing / backlog.total)
    return backlog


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

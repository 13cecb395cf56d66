"""What is left to compute, and the tasks for it."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tweekmc.errors import InputError
from tweekmc.parameters import FULL_WAVE, PAPER, Value
from tweekmc.store.layout import bytes_per_realisation, variables
from tweekmc.study.blocks import Block, Tiling
from tweekmc.study.plan import Plan
from tweekmc.study.task import Task

MOST_BLOCKS = 500_000
FILE_BYTES = 4096
WITNESSES = 16

Guides = dict[tuple[tuple[str, Value], ...], int]
"""The values that decide each of some full-wave guides, and how many records it is needed for."""


def disk_needed(plan: Plan, tiling: Tiling, realisations: int) -> int:
    """The most bytes that so many realisations take in a store."""
    files = -(-realisations // math.prod(tiling.chunk)) * len(variables(plan))
    return realisations * bytes_per_realisation(plan) + files * FILE_BYTES


def check_size(tiling: Tiling, counts: np.ndarray) -> None:
    """Refuse a study with too many blocks."""
    blocks = sum(-(-int(counts[tiling.indices(place)].max()) // tiling.chunk[-1]) for place in tiling.places())
    if blocks > MOST_BLOCKS:
        raise InputError(f"The study has {blocks:,} tasks, and the limit is {MOST_BLOCKS:,}. Split it.")


def witnesses_of(plan: Plan) -> list[dict[str, Value]]:
    """A few cells from all over the grid. Steps by the golden ratio fall into step with no axis."""
    count = math.prod(plan.shape)
    spread = [0, count - 1, *(int(count * (0.618034 * index % 1)) for index in range(1, WITNESSES - 1))]
    chosen = range(count) if count <= WITNESSES else dict.fromkeys(spread)
    return [plan.cell(tuple(map(int, np.unravel_index(pulse, plan.shape)))) for pulse in chosen]


class PendingTasks:
    """The results that are `pending` among each cell's first `counts` realisations.

    `missing` counts the records that must be made for them, and `by_estimator` each estimator's share.
    """

    def __init__(self, plan: Plan, tiling: Tiling, counts: np.ndarray, pending: Callable[[Block], np.ndarray]) -> None:
        self.plan, self.tiling = plan, tiling
        self.total, self.missing = int(counts.sum()), 0
        self.by_estimator = np.zeros(len(plan.estimators), int)
        self._bits: dict[Block, np.ndarray | None] = {}  # None stands for a whole block.
        for block in tiling.blocks(counts):
            wanted = pending(block) & tiling.below(block, counts)
            if wanted.any():
                self._bits[block] = None if wanted.all() else np.packbits(wanted)
                self.missing += int(np.count_nonzero(wanted.any(axis=0)))
                self.by_estimator += np.count_nonzero(wanted, axis=(1, 2))

    def __len__(self) -> int:
        """How many tasks there are."""
        return len(self._bits)

    def _wanted(self, block: Block) -> np.ndarray | None:
        shape = len(self.plan.estimators), len(self.tiling.indices(block)), len(self.tiling.numbers(block))
        bits = self._bits[block]
        return None if bits is None else np.unpackbits(bits, count=math.prod(shape)).reshape(shape).astype(bool)

    def _cells(self, block: Block) -> list[dict[str, Value]]:
        return [self.plan.cell(place) for place in self.tiling.cells(block)]

    def _by_guides(self) -> Iterator[tuple[Guides, list[Block]]]:
        """Each group of blocks that can have the same full-wave guides, after the guides that it needs."""
        axes = self.plan.guide_axes

        def along_guides(block: Block) -> list[int]:
            return [block[axis] for axis in axes]

        for _, group in itertools.groupby(sorted(self._bits, key=along_guides), key=along_guides):
            blocks = list(group)
            yield self._guides(blocks) if FULL_WAVE in self.plan.models else {}, blocks

    def _guides(self, blocks: list[Block]) -> Guides:
        guides: Guides = {}
        usual = FULL_WAVE if "model" in self.plan.draws else self.plan.fixed.get("model", PAPER)
        for block in blocks:
            cells, wanted = self._cells(block), self._wanted(block)
            records = (
                [len(self.tiling.numbers(block))] * len(cells) if wanted is None else wanted.any(axis=0).sum(axis=1)
            )
            for cell, count in zip(cells, records, strict=True):
                if count and cell.get("model", usual) == FULL_WAVE:
                    guide = tuple((name, cell[name]) for name in self.plan.deciding if name in cell)
                    guides[guide] = guides.get(guide, 0) + int(count)
        return guides

    def tasks(self) -> Iterator[tuple[Block, Task]]:
        """The task for each unfinished block. Those with one guide come together."""
        # Of the grid a task needs only the components, which decide the quantities.
        plan = replace(self.plan, axes={"component": self.plan.given("component")}, scenarios={})
        witnesses = witnesses_of(self.plan) if plan.code_snapshots else []
        for guides, blocks in self._by_guides():
            shared = list(map(dict, guides)) if len(blocks) > 1 and self.plan.drawn_guides == 1 else []
            for block in blocks:
                numbers, extent = self.tiling.numbers(block), self.tiling.extent(block)
                yield block, Task(plan, self._cells(block), numbers, shared, extent, self._wanted(block), witnesses)

    def count_guides(self) -> int:
        """How many full-wave guides the tasks need. Where they are drawn from lists, it is the most."""
        drawn = self.plan.drawn_guides
        return round(sum(min(drawn, records) for guides, _ in self._by_guides() for records in guides.values()))

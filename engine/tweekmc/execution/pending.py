"""What is left to compute, and the tasks for it."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from tweekmc.errors import InputError
from tweekmc.parameters import Value
from tweekmc.store.layout import bytes_per_realisation, variables
from tweekmc.study.blocks import Block, Tiling
from tweekmc.study.plan import Plan
from tweekmc.study.task import Task

MOST_BLOCKS = 500_000
FILE_BYTES = 4096
TRIAL_CELLS = 16
GOLDEN_RATIO = 0.618034

Pieces = dict[tuple[tuple[str, Value], ...], int]
"""The values that decide each of some pieces of shared work, and how many storms it is needed for."""


def disk_needed(plan: Plan, tiling: Tiling, realisations: int) -> int:
    """The most bytes that so many realisations take in a store."""
    files = -(-realisations // math.prod(tiling.chunk)) * len(variables(plan))
    return realisations * bytes_per_realisation(plan) + files * FILE_BYTES


def check_size(tiling: Tiling, counts: np.ndarray) -> None:
    """Refuse a study with too many blocks."""
    blocks = sum(-(-int(counts[tiling.indices(place)].max()) // tiling.chunk[-1]) for place in tiling.places())
    if blocks > MOST_BLOCKS:
        raise InputError(f"The study has {blocks:,} tasks, and the limit is {MOST_BLOCKS:,}. Split it.")


def trial_cells_of(plan: Plan) -> list[dict[str, Value]]:
    """A few cells from all over the grid. Steps by the golden ratio fall into step with no axis."""
    count = math.prod(plan.shape)
    spread = [0, count - 1, *(int(count * (GOLDEN_RATIO * step % 1)) for step in range(1, TRIAL_CELLS - 1))]
    chosen = range(count) if count <= TRIAL_CELLS else dict.fromkeys(spread)
    return [plan.cell(tuple(map(int, np.unravel_index(index, plan.shape)))) for index in chosen]


class PendingTasks:
    """The results that are `pending` among each cell's first `counts` realisations.

    `missing` counts the records that must be made for them, and `by_estimator` each estimator's share.
    """

    def __init__(self, plan: Plan, tiling: Tiling, counts: np.ndarray, pending: Callable[[Block], np.ndarray]) -> None:
        self.plan, self.tiling = plan, tiling
        self._deciding = {model: work.decided_by(plan) for model, work in plan.shared_work.items()}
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

    def _groups(self) -> Iterator[tuple[Pieces, list[Block]]]:
        """Each group of blocks that can share work, after the pieces that it needs."""
        axes = self.plan.sharing_axes

        def along_axes(block: Block) -> list[int]:
            return [block[axis] for axis in axes]

        for _, group in itertools.groupby(sorted(self._bits, key=along_axes), key=along_axes):
            blocks = list(group)
            yield self._pieces(blocks) if self._deciding else {}, blocks

    def _pieces(self, blocks: list[Block]) -> Pieces:
        pieces: Pieces = {}
        for block in blocks:
            cells, wanted = self._cells(block), self._wanted(block)
            if wanted is None:
                records = [len(self.tiling.numbers(block))] * len(cells)
            else:
                records = wanted.any(axis=0).sum(axis=1).tolist()
            for cell, count in zip(cells, records, strict=True):
                if count:
                    for model in self._sharing_models(cell):
                        piece = (
                            ("model", model),
                            *((name, cell[name]) for name in self._deciding[model] if name in cell),
                        )
                        pieces[piece] = pieces.get(piece, 0) + math.ceil(count / self.plan.strokes_in(cell))
        return pieces

    def _sharing_models(self, cell: dict[str, Value]) -> list[str]:
        """Those with shared work that the cell's records may have."""
        if "model" in self.plan.draws:
            return list(self._deciding)
        own = cell.get("model", self.plan.fixed.get("model", self.plan.parameter("model").default))
        return [model for model in self._deciding if model == own]

    def tasks(self) -> Iterator[tuple[Block, Task]]:
        """The task for each unfinished block. Those that share work come together."""
        trial_cells = trial_cells_of(self.plan) if self.plan.code_snapshots else []
        foreseeable = self.plan.pieces_per_cell == 1
        for pieces, blocks in self._groups():
            shared = list(map(dict, pieces)) if len(blocks) > 1 and foreseeable else []
            for block in blocks:
                cells = self._cells(block)
                numbers = self.tiling.numbers(block)
                extent = self.tiling.extent(block)
                yield block, Task(self.plan, cells, numbers, shared, extent, self._wanted(block), trial_cells)

    def count_pieces(self) -> int:
        """How many pieces of shared work the tasks need. Where they are drawn from lists, it is the most."""
        per_cell = self.plan.pieces_per_cell
        return round(sum(min(per_cell, storms) for pieces, _ in self._groups() for storms in pieces.values()))

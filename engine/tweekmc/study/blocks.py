"""Cutting a study into blocks. A block is one task, and one chunk of every array in the store."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

SAMPLES_PER_BLOCK = (256, 4096)
"""The fewest and the most realisations, over all of a block's cells."""

GPU_FACTOR = 8
BLOCKS_WANTED = 100
FEWEST_NUMBERS = 16
"""Room along the realisations, so that a tiny study can be extended without a file for each."""

MOST_GUIDES, MOST_GPU_GUIDES = 16, 1024
"""Full-wave guides in one block. A CPU solves one at a time, and keeps twice as many. A GPU solves all at once."""

Place = tuple[int, ...]
"""Where some blocks lie along each axis. They hold the same cells."""

Block = tuple[int, ...]
"""A block's place, and then its layer: where it lies along the realisations."""


class Extent(NamedTuple):
    """A block's size, and that of its chunks, which is greater at the study's edges. Both are (axes…, realisation)."""

    block: tuple[int, ...]
    chunk: tuple[int, ...]


@dataclass(frozen=True)
class Tiling:
    """The sizes of the study and of a block, each over (axes…, realisation)."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of blocks along each dimension."""
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunk, strict=True))

    @cached_property
    def _cell_indices(self) -> np.ndarray:
        return np.arange(math.prod(self.shape[:-1])).reshape(self.shape[:-1])

    def places(self) -> Iterator[Place]:
        """Every place in the grid that has blocks."""
        return np.ndindex(self.counts[:-1])

    def indices(self, place: Place) -> np.ndarray:
        """The cells of a place or a block, counted through the whole grid."""
        return self._cell_indices[self.region(place)[: len(self.shape) - 1]].ravel()

    def blocks(self, counts: np.ndarray) -> list[Block]:
        """The blocks that hold each cell's first `counts` realisations.

        The first realisations of all cells come first, so that a partial store covers the grid.
        """
        layers = {place: -(-counts[self.indices(place)].max() // self.chunk[-1]) for place in self.places()}
        return sorted(
            ((*place, layer) for place, count in layers.items() for layer in range(count)), key=itemgetter(-1)
        )

    def below(self, block: Block, counts: np.ndarray) -> np.ndarray:
        """Which of the block's realisations, (cell, realisation), are among each cell's first `counts`."""
        numbers = self.numbers(block)
        return np.arange(numbers.start, numbers.stop) < counts[self.indices(block), None]

    def region(self, block: Block) -> tuple[slice, ...]:
        """The block's part of the study."""
        sizes = zip(block, self.chunk, self.shape, strict=False)
        return tuple(slice(index * step, min((index + 1) * step, size)) for index, step, size in sizes)

    def extent(self, block: Block) -> Extent:
        """How a block lies in its chunks."""
        return Extent(tuple(part.stop - part.start for part in self.region(block)), self.chunk)

    def cells(self, block: Block) -> list[tuple[int, ...]]:
        """The places in the grid of the block's cells."""
        return list(
            itertools.product(*(range(part.start, part.stop) for part in self.region(block)[: len(self.shape) - 1]))
        )

    def numbers(self, block: Block) -> range:
        """The numbers of the block's realisations."""
        part = self.region(block)[-1]
        return range(part.start, part.stop)


def tile(
    grid: tuple[int, ...],
    realisations: int,
    gpu: bool = False,
    guide_axes: Sequence[int] = (),
    drawn_guides: float = 1,
) -> Tiling:
    """Blocks that are enough to keep workers busy and few enough to cost little. Small cells are packed.

    Cells that differ along `guide_axes` have other full-wave guides, so they are packed last. Each cell draws
    `drawn_guides` different ones.
    """
    wanted = math.prod(grid) * realisations / BLOCKS_WANTED
    factor, most_guides = (GPU_FACTOR, MOST_GPU_GUIDES) if gpu else (1, MOST_GUIDES)
    size = 2 ** round(math.log2(np.clip(wanted, *SAMPLES_PER_BLOCK))) * factor
    if drawn_guides > most_guides:
        size = most_guides
    chunk = [1] * len(grid)

    def pack(axes: Sequence[int], room: int) -> int:
        for axis in reversed(axes):
            chunk[axis] = -(-grid[axis] // -(-grid[axis] // room))  # As even as can be.
            room //= chunk[axis]
        return room

    others = [axis for axis in range(len(grid)) if axis not in guide_axes]
    room = pack(others, max(size // max(realisations, FEWEST_NUMBERS), 1))
    guides = math.prod(grid[axis] for axis in guide_axes)
    pack(guide_axes, max(int(min(room, factor * guides / BLOCKS_WANTED, most_guides / drawn_guides)), 1))
    return Tiling((*grid, realisations), (*chunk, size // math.prod(chunk)))

"""Cutting a study into blocks. A block is one task, and one chunk of every array in the store."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

SAMPLES_PER_BLOCK = (256, 4096)
"""The fewest and the most realisations, over all of a block's cells."""

GPU_FACTOR = 8
BLOCKS_WANTED = 100
FEWEST_NUMBERS = 16
"""Room along the realisations, so that a tiny study can be extended without a file for each."""

MOST_GUIDES = 16
"""Full-wave guides in one block. Each takes a second or two, and a process keeps only twice as many."""

Block = tuple[int, ...]
"""A block's place: along each axis, then along the realisations."""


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

    def blocks(self) -> Iterator[Block]:
        """Every block, the first realisations of all cells first, so that a partial store covers the grid."""
        for layer in range(self.counts[-1]):
            for place in np.ndindex(self.counts[:-1]):
                yield (*place, layer)

    def region(self, block: Block) -> tuple[slice, ...]:
        """The block's part of the study."""
        sizes = zip(block, self.chunk, self.shape, strict=False)
        return tuple(slice(at * step, min((at + 1) * step, size)) for at, step, size in sizes)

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

    def realisations_in(self, numbers: np.ndarray) -> int:
        """The realisations over all cells, given how many realisation numbers each block has."""
        return sum(int(numbers[block]) * len(self.cells(block)) for block in map(tuple, np.argwhere(numbers)))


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
    size = 2 ** round(math.log2(np.clip(wanted, *SAMPLES_PER_BLOCK))) * (GPU_FACTOR if gpu else 1)
    if drawn_guides > MOST_GUIDES:
        size = MOST_GUIDES
    chunk = [1] * len(grid)

    def pack(axes: Sequence[int], room: int) -> int:
        for axis in reversed(axes):
            chunk[axis] = -(-grid[axis] // -(-grid[axis] // room))  # As even as can be.
            room //= chunk[axis]
        return room

    others = [axis for axis in range(len(grid)) if axis not in guide_axes]
    room = pack(others, max(size // max(realisations, FEWEST_NUMBERS), 1))
    guides = math.prod(grid[axis] for axis in guide_axes)
    pack(guide_axes, max(int(min(room, guides / BLOCKS_WANTED, MOST_GUIDES / drawn_guides)), 1))
    return Tiling((*grid, realisations), (*chunk, size // math.prod(chunk)))

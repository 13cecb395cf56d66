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

MOST_PIECES, MOST_GPU_PIECES = 16, 1024
"""Of a model's shared work, in one block. A CPU does one at a time, and keeps twice as many. A GPU does all at once."""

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
    sharing_axes: Sequence[int] = (),
    pieces_per_cell: float = 1,
    storm_sizes: Sequence[int] = (1,),
) -> Tiling:
    """Blocks that are enough to keep workers busy and few enough to cost little. Small cells are packed.

    Cells that differ along the `sharing_axes` need other pieces of the model's shared work, so they are packed last.
    Each cell draws `pieces_per_cell` different ones. A block holds whole storms, of all the `storm_sizes` if it can.
    """
    wanted = math.prod(grid) * realisations / BLOCKS_WANTED
    factor, most_pieces = (GPU_FACTOR, MOST_GPU_PIECES) if gpu else (1, MOST_PIECES)
    size = 2 ** round(math.log2(np.clip(wanted, *SAMPLES_PER_BLOCK))) * factor
    if pieces_per_cell > most_pieces:
        size = min(size, most_pieces * min(storm_sizes))
    chunk = [1] * len(grid)

    def pack(axes: Sequence[int], room: int) -> int:
        """Put up to `room` cells along these axes into a block, as evenly as can be. It gives the room that is left."""
        for axis in reversed(axes):
            blocks = math.ceil(grid[axis] / room)
            chunk[axis] = math.ceil(grid[axis] / blocks)
            room //= chunk[axis]
        return room

    others = [axis for axis in range(len(grid)) if axis not in sharing_axes]
    room = pack(others, max(size // max(realisations, FEWEST_NUMBERS), 1))
    pieces = math.prod(grid[axis] for axis in sharing_axes)
    pack(sharing_axes, max(int(min(room, factor * pieces / BLOCKS_WANTED, most_pieces / pieces_per_cell)), 1))
    whole = math.lcm(*storm_sizes)
    whole = whole if whole <= SAMPLES_PER_BLOCK[0] else max(storm_sizes)
    return Tiling((*grid, realisations), (*chunk, whole * math.ceil(size // math.prod(chunk) / whole)))

"""Cutting a batch into slices that fit the CPU's cache or the GPU's memory."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from tweekmc.backend import cuda
from tweekmc.backend.arrays import Array, Namespace
from tweekmc.backend.fusion import compiling

Result = TypeVar("Result")

DEVICE_SHARE = 0.6
"""The part of a GPU's free memory that one slice may plan to use."""


MOST_OPERATIONS = 4e10
"""In one launch. At 100 GFLOP/s that takes 0.4 s, and Windows resets a card that drives a display after 2 s."""


def in_slices(
    xp: Namespace,
    count: int,
    compute: Callable[[slice], Result],
    *,
    cpu_rows: int,
    row_bytes: int,
    row_operations: np.ndarray | float = 0,
) -> list[Result]:
    """`compute` on consecutive slices of `count` rows.

    The CPU takes `cpu_rows` at a time. A GPU takes as many as fit at `row_bytes` of working memory
    each, and halves the slice whenever it runs out all the same. Its slices are powers of two, so that they stay
    the same, and share their FFT plans, while the free memory drifts.

    `row_operations` are those in double precision that each row adds to the longest launch. A GPU's slice ends before
    they pass `MOST_OPERATIONS`.
    """
    rows = max(1, cpu_rows) if xp is np else _power_of_two(DEVICE_SHARE * cuda.free_bytes() / row_bytes)
    results: list[Result] = []
    work = np.r_[0, np.broadcast_to(0 if xp is np else row_operations, count).cumsum()]
    start = 0
    while start < count:
        affordable = int(np.searchsorted(work, work[start] + MOST_OPERATIONS, "right")) - 1
        stop = min(start + rows, max(affordable, start + 1))
        try:
            results.append(compute(slice(start, stop)))
            start = stop
            continue
        except Exception as error:
            if xp is np or stop - start == 1 or not cuda.is_out_of_memory(error):
                raise
        # Outside the handler, whose traceback keeps the failed slice's arrays alive.
        rows = _power_of_two(stop - start - 1)
        cuda.release_memory()
    return results


def in_pieces(like: Array, compute: Callable[[slice], Array], numpy_rows: int) -> Array:
    """`compute` for all rows of `like`, where it is one fused function.

    A kernel takes them at once. NumPy takes up to `numpy_rows`, so that its temporaries stay in the cache.
    """
    if not isinstance(like, np.ndarray) or compiling.get() or len(like) <= max(numpy_rows, 1):
        return compute(slice(None))
    rows = math.ceil(len(like) / math.ceil(len(like) / max(numpy_rows, 1)))
    return np.concatenate([compute(slice(start, start + rows)) for start in range(0, len(like), rows)])


def _power_of_two(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1

"""Cutting a batch into slices that fit the CPU's cache or the GPU's memory."""

import ctypes
import math
import platform
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from tweekmc.backend import cuda
from tweekmc.backend.arrays import Array, Namespace
from tweekmc.backend.fusion import compiling

Result = TypeVar("Result")

DEVICE_SHARE = 0.6
"""The part of a GPU's free memory that one slice may plan to use."""

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.
KEPT_BYTES = 32 << 20


def in_slices(
    xp: Namespace, count: int, compute: Callable[[slice], Result], *, cpu_rows: int, row_bytes: int
) -> list[Result]:
    """`compute` on consecutive slices of `count` rows.

    The CPU takes `cpu_rows` at a time. A GPU takes as many as fit at `row_bytes` of working memory
    each, and halves the slice whenever it runs out all the same. Its slices are powers of two, so that they stay
    the same, and share their FFT plans, while the free memory drifts.
    """
    rows = max(1, cpu_rows) if xp is np else _power_of_two(DEVICE_SHARE * cuda.free_bytes() / row_bytes)
    results: list[Result] = []
    start = 0
    while start < count:
        stop = min(start + rows, count)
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


@cache
def keep_freed_memory() -> None:
    """Let glibc use the memory of freed arrays again. Otherwise it asks the system afresh for every temporary one.

    These limits are the highest that glibc would reach by itself. On a cluster it never does, since Dask pins them low.
    """
    if platform.libc_ver()[0] == "glibc":
        for setting, size in ((M_MMAP_THRESHOLD, KEPT_BYTES), (M_TRIM_THRESHOLD, 2 * KEPT_BYTES)):
            ctypes.CDLL(None).mallopt(setting, size)


@cache
def _thread_pools() -> ThreadpoolController:
    keep_freed_memory()
    return ThreadpoolController()


def one_core() -> AbstractContextManager[Any]:
    """Keep BLAS on one thread: parallel work is Dask's job, and threads change the rounding."""
    return _thread_pools().limit(limits=1)

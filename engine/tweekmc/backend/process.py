"""Settings of the whole process: the threads of BLAS, and the memory allocator.

A library call must leave its caller's process as it found it. So it only borrows the first, and never sets the second.
"""

import contextlib
import ctypes
import os
import platform
import socket
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.
KEPT_BYTES = 32 << 20

Identity = tuple[str, int]


def this_process() -> Identity:
    """What tells it from all others of a cluster."""
    return socket.gethostname(), os.getpid()


@cache
def keep_freed_memory() -> None:
    """Let glibc use the memory of freed arrays again. Otherwise it asks the system afresh for every temporary one.

    These limits are the highest that glibc would reach by itself. On a cluster it never does, since Dask pins them low.
    They cannot be undone, so this is only for the `tweekmc` command and for workers in processes of their own.
    """
    if platform.libc_ver()[0] == "glibc":
        for setting, size in ((M_MMAP_THRESHOLD, KEPT_BYTES), (M_TRIM_THRESHOLD, 2 * KEPT_BYTES)):
            ctypes.CDLL(None).mallopt(setting, size)


@cache
def _thread_pools(per_thread: bool) -> list[Any]:
    """Those of OpenMP have a setting for each of our threads, and the others one for the whole process."""
    pools = ThreadpoolController().lib_controllers
    return [pool for pool in pools if ("openmp" in (pool.user_api, getattr(pool, "threading_layer", ""))) == per_thread]


def _set_threads(pool: Any, count: int) -> None:
    # From version 3.8, threadpoolctl lets the first thread that sets OpenBLAS keep it, and ignores all others.
    getattr(pool, "_real_set_num_threads", pool.set_num_threads)(count)


@contextlib.contextmanager
def _single_threaded(pools: list[Any]) -> Iterator[None]:
    before = [pool.get_num_threads() for pool in pools]
    for pool in pools:
        _set_threads(pool, 1)
    try:
        yield
    finally:
        for pool, count in zip(pools, before, strict=True):
            _set_threads(pool, count)


class _SharedPools:
    """Of several threads, the first to come lowers the process's setting, and the last to leave puts it back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._lowered = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._lowered.enter_context(_single_threaded(_thread_pools(per_thread=False)))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._lowered.close()


_SHARED_POOLS = _SharedPools()


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Keep BLAS and OpenMP on one thread: parallel work is Dask's job, and threads change the rounding."""
    with _SHARED_POOLS, _single_threaded(_thread_pools(per_thread=True)):
        yield

"""What runs on a worker: a task, and, as `python -m`, a whole worker of the local cluster."""

import asyncio
import logging
import os
import shutil
import sys
import threading
from collections.abc import Callable
from typing import Any

from tweekmc.execution.devices import choose_backend
from tweekmc.simulation.background import Background
from tweekmc.study.task import Outcome, Task, blame, compute


def perform(task: Task, request: str, background: Background | None) -> Outcome:
    """Compute a task on the backend that this process picks for `request`."""
    backend = choose_backend(request)
    try:
        return Outcome(compute(backend.xp, task, background), backend.name, backend.warning)
    except Exception as error:
        raise blame(backend.xp, task, background, error) from None


def entry_point() -> Callable[..., Any]:
    """The function that Dask runs. It travels by value, so even a worker without tweekmc can refuse in words."""

    def tweekmc_task(version: str, payload: bytes, background: bytes) -> Any:
        import importlib
        import pickle

        import distributed

        try:
            found = f"tweekmc {importlib.import_module('tweekmc').__version__}"
        except (ImportError, AttributeError):
            found = "no tweekmc"
        if found != f"tweekmc {version}":
            worker = distributed.get_worker()
            return (
                f"Worker {worker.name} ({worker.address}) has {found}, and this run has tweekmc {version}. "
                "Install the same on both."
            )
        return importlib.import_module("tweekmc.execution.worker").perform(
            *pickle.loads(payload), pickle.loads(background)
        )

    return tweekmc_task


def _serve(address: str, scratch: str) -> None:
    import dask
    from distributed import Worker

    def leave_with_parent() -> None:
        # The pipe closes however the parent ends, even by kill -9.
        while os.read(0, 1):
            pass
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    async def work() -> None:
        settings: dict[str, Any] = {
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "dashboard": False,
        }
        async with Worker(address, nthreads=1, memory_limit=0, local_directory=scratch, **settings) as worker:
            await worker.finished()

    threading.Thread(target=leave_with_parent, daemon=True).start()
    logging.disable(logging.CRITICAL)  # Failures reach the run through their tasks.
    dask.config.set({"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"})
    try:
        asyncio.run(work())
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
